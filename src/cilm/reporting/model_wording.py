"""Models and their parameters in a reader's words."""

import re
from collections.abc import Collection

from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.inference.result import Fit
from cilm.model.control.settings import ESTIMATE
from cilm.model.crowding import DENSITY, FREQUENCY, SQUARE_ROOT, parse_crowding
from cilm.model.factors import SparkDrift
from cilm.model.response.given import ISOLATION
from cilm.runtime.errors import listing
from cilm.text.wording import counted, decimal

_VARYING = "a time that varies between cases"
_WITH_FOUR_TIMES_THE_NEIGHBOURS = {
    DENSITY: "four times as many",
    SQUARE_ROOT: "twice as many",
    FREQUENCY: "no more",
}


def set_aside(fits: Collection[Fit]) -> str:
    """What a chance by distance leaves out, such as "with no alarm". It is empty if nothing is left out."""
    timed = [factor for fit in fits for factor in fit.posterior.bound.rate.timed]
    parts = list(dict.fromkeys(factor.aside for factor in timed if not isinstance(factor, SparkDrift)))
    if any(control.zone_effect for fit in fits for control in fit.model.response):
        parts.append("no zone")
    if any(fit.model.isolation for fit in fits):
        parts.append("no isolation")
    if any(fit.model.networks for fit in fits):
        parts.append("no network contact")
    return f"with {listing(parts)}" if parts else ""


def event_followed(fit: Fit) -> str:
    """The event of a recorded case from which a fit times its response."""
    if not fit.has_hidden_times:
        return "onset"
    if fit.outbreak.detected is not None:
        return "detection"
    return "onset" if fit.outbreak.tests is None else "onset or first positive"


def describe_response(fit: Fit) -> str:
    """A fit's response and its isolation, as clauses with no full stop. It is empty if the model has neither."""
    model, outbreak, event = fit.model, fit.outbreak, event_followed(fit)
    units = outbreak.distance_unit, outbreak.calendar.unit
    measures = [control.in_words(outbreak.words, *units, event) for control in model.response]
    if model.isolation:
        share = fit.fixed.get(ISOLATION, model.isolation)
        by = "an estimated share" if share == ESTIMATE else f"an assumed {decimal(100 * float(share))}%"
        measures.append(f"cut each case's infectiousness by {by} after its {event}")
    return ". Also: ".join(measures)


def alarm_follows(fit: Fit) -> str:
    """What a fit's alarm rises and falls with."""
    return _as_noticed("the number infectious", fit)


def _as_noticed(text: str, fit: Fit) -> str:
    """Reword a text about an alarm. With hidden times, people can react only to the cases that they know of."""
    if not fit.has_hidden_times:
        return text
    return re.sub(r"(?i)\b(number|share) infectious", r"\1 found and not yet removed", text)


def unknown_times(outbreak: Outbreak) -> str:
    """What a fit with hidden times samples."""
    return "any times that the record leaves out" if outbreak.infections_dated else "the times of infection"


def prior(parameter: str, fit: Fit) -> str:
    """A parameter's prior, with long decimals rounded. A default prior also says what scale it is on."""
    text = re.sub(r"\d+\.\d{3,}(e-?\d+)?", lambda found: decimal(float(found[0]), 3), fit.priors[parameter])
    if parameter not in fit.model.priors:
        bound = fit.posterior.bound
        single = bound.layout.singles[parameter]
        is_rescaled = single.unit is not None
        if is_rescaled and single.measures:
            return f"{text}, on {single.measures}"
        if is_rescaled and (fit.model.alarm or any(effect.terms for effect in bound.rate.effects)):
            text += ", on its value in average conditions"
        if single.shift:
            text += f", on its excess over {single.shift:g}"
    return text.replace("(-0,", "(0,")


def meaning(parameter: str, fit: Fit) -> str:
    """What a parameter stands for in one fit."""
    bound = fit.posterior.bound
    text = bound.layout.singles[parameter].meaning
    if parameter.startswith("alarm."):
        text = _as_noticed(text, fit)
    text = text.replace("between clusters, on", f"between {bound.cluster_word}s, on")
    return f"{text} (typical {bound.cluster_word})" if parameter in fit.model.vary else text


def describe_crowding(fit: Fit) -> str:
    """How the number that a case infects grows with its neighbours, as a clause."""
    infects = _WITH_FOUR_TIMES_THE_NEIGHBOURS[parse_crowding(fit.model.crowding).form]
    return f"a case with four times as many {fit.outbreak.words.many} around it infects {infects}"


def describe_model(fit: Fit) -> str:
    """A fit's model in a few sentences: how infection spreads, and what changes its rate."""
    model, bound = fit.model, fit.posterior.bound
    sentences = [_describe_routes(fit)]
    if model.crowding is not None:
        sentences.append(f"{describe_crowding(fit).capitalize()} (crowding {model.crowding})")
    if model.susceptibility:
        sentences.append(f"Susceptibility depends on {model.susceptibility}")
    if model.transmissibility:
        sentences.append(f"Transmissibility depends on {model.transmissibility}")
    if model.vary:
        sentences.append(f"The {bound.cluster_word}s differ in {listing(model.vary)}")
    if model.spark_covariates:
        sentences.append(f"The spark depends on {model.spark_covariates}")
    for factor in reversed(bound.rate.factors):
        if description := factor.describe():
            sentences.append(_as_noticed(description, fit))
    if model.delay_covariates:
        sentences.append(f"The mean delay to detection depends on {model.delay_covariates}")
    if response := describe_response(fit):
        sentences.append(f"The response in force: {response}")
    if fit.has_hidden_times:
        sentences.append(f"{unknown_times(fit.outbreak).capitalize()} are estimated with the rest")
    return ". ".join(sentences) + "."


def _describe_routes(fit: Fit) -> str:
    model, spark = fit.model, fit.posterior.bound.rate.spark
    routes = [] if model.kernel is None else [f"by distance ({model.kernel.name} kernel)"]
    routes += [f"along the network {name}" for name in model.networks]
    text = f"Spread {listing(routes)}"
    with_spark = f", with {spark.words.format(name=model.spark)}"
    if fit.partition is not None:
        return f"{text} within {counted(fit.partition.n_clusters, 'cluster')} ({_method(fit.partition)}){with_spark}"
    text += f" between all {fit.outbreak.words.many}"
    if fit.outbreak.populations:
        text += f" of one {fit.outbreak.populations.column}"
    return text + with_spark if spark.outside else text


def _method(partition: Partition) -> str:
    n_used = int(partition.diagnostics.get("n_used", len(partition.labels)))
    if n_used < len(partition.labels):
        return f"{partition.method}, learned from a sample of {n_used:,}"
    return partition.method


def describe_stages(fit: Fit) -> str:
    """What a fit assumes of a case's course: when it is infectious, and when it can be found."""
    unit = fit.outbreak.calendar.unit
    text = f"A case's onset comes {_onset(fit)}. It is infectious from the next {unit}, {_infectious_period(fit)}."
    if fit.model.delay is not None:
        text += " It is detected at its onset or later, with a delay that varies, unless it is removed first."
        if fit.outbreak.closed is not None:
            text += f" A detection that falls due on a closed {unit} waits for the next open one."
    if fit.outbreak.flocks is not None:
        text += " An infection leaves with its stock, and new stock starts clean."
    if cryptic := fit.model.cryptic:
        wait = _VARYING if "cryptic" in fit.model.uncertain else counted(cryptic, unit)
        text += f" After its onset, it stays hidden from tests for {wait}: the cryptic period."
    elif fit.has_hidden_times and fit.outbreak.tests is not None:
        text += " A test can show it from its onset on."
    return text


def _onset(fit: Fit) -> str:
    latent = fit.outbreak.latent
    if "latent" in fit.model.uncertain:
        return f"after infection, by {_VARYING}"
    if latent is None:
        return "at its recorded onset"
    return f"{counted(latent, fit.outbreak.calendar.unit)} after infection" if latent else "on infection"


def until_when(outbreak: Outbreak) -> str:
    """How long a case with no infectious period stays infectious."""
    if outbreak.flocks is not None:
        return "until its recorded removal, or the end of its spell"
    return "until its recorded removal, or else for good"


def _infectious_period(fit: Fit) -> str:
    period = fit.outbreak.period
    if period is None:
        return until_when(fit.outbreak)
    length = _VARYING if "period" in fit.model.uncertain else counted(period, fit.outbreak.calendar.unit)
    return f"for {length}, unless removed sooner"
