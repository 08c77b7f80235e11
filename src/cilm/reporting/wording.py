"""Numbers, models and parameters in a reader's words."""

import re
from collections.abc import Collection

from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak, Window
from cilm.inference.result import Fit
from cilm.reporting.quantities import bound_model
from cilm.runtime.errors import listing
from cilm.simulation.predict import Prediction
from cilm.text.wording import counted, decimal, fixed, interval

ROLES = {
    "susceptibility": "the rate of being infected",
    "transmissibility": "the rate of infecting others",
    "spark": "the rate of infection from outside",
}


def total(prediction: Prediction, scenario: str, quantity: str, named: bool = False) -> str:
    """A scenario's cases, culls, vaccinated or averted, with the interval."""
    median, low, high = (prediction.totals.at[scenario, f"{quantity}_{x}"] for x in ("median", "low", "high"))
    return interval(median, low, high, fixed, named)


def many(amount: str, noun: str) -> str:
    return f"{amount} {noun}{'s' * (amount != '1')}"


def article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def steps(number: int, outbreak: Outbreak) -> str:
    """For after 'the next' or 'the last'."""
    return counted(number, outbreak.calendar.unit) if number != 1 else outbreak.calendar.unit


def distance(value: float, outbreak: Outbreak) -> str:
    return f"{decimal(value)} {outbreak.distance_unit or 'distance unit' + 's' * (value != 1)}"


def set_aside(fits: Collection[Fit]) -> str:
    """What a chance by distance leaves out, such as 'with no alarm', or nothing."""
    parts = list({factor.aside: None for fit in fits for factor in bound_model(fit).rate.timed})
    parts += ["no network contact"] * any(fit.model.networks for fit in fits)
    return f"with {' and '.join(parts)}" if parts else ""


def span(window: Window, outbreak: Outbreak) -> str:
    """Such as 'time 30 to 50', or two dates."""
    ends = " to ".join(dict.fromkeys(map(outbreak.calendar.label, window)))
    return ends if outbreak.calendar.origin else f"{outbreak.calendar.time_unit or 'time'} {ends}"


def moment(step: int, outbreak: Outbreak) -> str:
    return span(Window(step, step), outbreak)


def whole_step(step: int, outbreak: Outbreak) -> str:
    """As `moment`, but a step of several days is not taken for its first."""
    calendar = outbreak.calendar
    return f"the {calendar.unit} from " * (calendar.step > 1 and not calendar.months) + moment(step, outbreak)


def by(outbreak: Outbreak) -> str:
    """For before `whole_step`, when all of that step is counted."""
    return "by the end of" if outbreak.calendar.step > 1 else "by"


def followed(fit: Fit) -> str:
    """What an alarm follows."""
    return _as_noticed("the number infectious", fit)


def _as_noticed(text: str, fit: Fit) -> str:
    """With hidden times, people can react only to the cases that they know of."""
    if not fit.has_hidden_times:
        return text
    return re.sub(r"(?i)\b(number|share) infectious", r"\1 found and not yet removed", text)


def unknown_times(outbreak: Outbreak) -> str:
    """What a fit with hidden times samples."""
    return "any times that the record leaves out" if outbreak.infections_dated else "the times of infection"


def prior(parameter: str, fit: Fit) -> str:
    """A parameter's prior, with long decimals rounded."""
    text = re.sub(r"\d+\.\d{3,}(e-?\d+)?", lambda found: decimal(float(found[0]), 3), fit.priors[parameter])
    bound = bound_model(fit)
    rescaled = bound.layout.singles[parameter].unit is not None and parameter not in fit.model.priors
    if rescaled and (measures := bound.layout.singles[parameter].measures):
        return f"{text}, on {measures}"
    if rescaled and (fit.model.alarm or any(effect.terms for effect in bound.rate.effects)):
        text += ", on its value in average conditions"
    if (shift := bound.layout.singles[parameter].shift) and parameter not in fit.model.priors:
        text += f", on its excess over {shift:g}"
    return text.replace("(-0,", "(0,")


def meaning(parameter: str, fit: Fit) -> str:
    text = bound_model(fit).layout.singles[parameter].meaning
    text = _as_noticed(text, fit) if parameter.startswith("alarm.") else text
    word = bound_model(fit).cluster_word
    return text.replace("between clusters, on", f"between {word}s, on") + f" (typical {word})" * (
        parameter in fit.model.vary
    )


def describe_model(fit: Fit) -> str:
    model, rate = fit.model, bound_model(fit).rate
    spark = rate.spark.words.format(name=model.spark)
    routes = [f"by distance ({model.kernel.name} kernel)"] if model.kernel is not None else []
    routes += [f"along the network {name}" for name in model.networks]
    text = f"Spread {listing(routes)}"
    if fit.partition is None:
        populations = fit.outbreak.populations
        text += f" between all {fit.outbreak.words.many}" + (
            f" of one {populations.column}" if populations else ""
        )
        text += f", with {spark}" * rate.spark.outside
    else:
        text += (
            f" within {counted(fit.partition.n_clusters, 'cluster')} ({_method(fit.partition)}), with {spark}"
        )
    parts = [
        f"{role.capitalize()} depends on {formula}"
        for role in ("susceptibility", "transmissibility")
        if (formula := getattr(model, role))
    ]
    parts += [f"The {bound_model(fit).cluster_word}s differ in {listing(model.vary)}"] if model.vary else []
    parts += [_as_noticed(factor.describe(), fit) for factor in reversed(rate.factors) if factor.describe()]
    if fit.has_hidden_times:
        parts.append(f"{unknown_times(fit.outbreak).capitalize()} are estimated with the rest")
    return ". ".join([text, *parts]) + "."


def describe_stages(fit: Fit) -> str:
    outbreak, uncertain = fit.outbreak, fit.model.uncertain
    unit, varying = outbreak.calendar.unit, "a time that varies between cases"
    if "latent" in uncertain:
        start = f"after infection, by {varying}"
    elif outbreak.latent is None:
        start = "at its recorded onset"
    else:
        start = f"{counted(outbreak.latent, unit)} after infection" if outbreak.latent else "on infection"
    if outbreak.period is None:
        end = "until its recorded removal, or else for good"
    else:
        end = f"for {varying if 'period' in uncertain else counted(outbreak.period, unit)}, unless removed sooner"
    text = f"A case's onset comes {start}. It is infectious from the next {unit}, {end}."
    if fit.model.delay is not None:
        text += " It is detected at its onset or later, with a delay that varies, unless it is removed first."
    if cryptic := fit.model.cryptic:
        wait = varying if "cryptic" in uncertain else counted(cryptic, unit)
        text += f" After its onset, it stays hidden from tests for {wait}: the cryptic period."
    elif fit.has_hidden_times and outbreak.tests is not None:
        text += " A test can show it from its onset on."
    return text


def _method(partition: Partition) -> str:
    used = int(partition.diagnostics.get("n_used", len(partition.labels)))
    return partition.method + f", learned from a sample of {used:,}" * (used < len(partition.labels))
