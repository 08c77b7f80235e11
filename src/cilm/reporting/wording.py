"""Numbers, models and parameters in a reader's words."""

import re
from collections.abc import Collection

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
    return ends if outbreak.calendar.origin else f"time {ends}"


def prior(parameter: str, fit: Fit) -> str:
    """A parameter's prior, with long decimals rounded."""
    text = re.sub(r"\d+\.\d{3,}(e-?\d+)?", lambda found: decimal(float(found[0]), 3), fit.priors[parameter])
    bound = bound_model(fit)
    rescaled = bound.layout.singles[parameter].unit is not None and parameter not in fit.model.priors
    if rescaled and (fit.model.alarm or any(effect.terms for effect in bound.rate.effects)):
        text += ", on its value in average conditions"
    return text.replace("(-0,", "(0,")


def meaning(parameter: str, fit: Fit) -> str:
    return bound_model(fit).layout.singles[parameter].meaning + " (typical cluster)" * (
        parameter in fit.model.vary
    )


def describe_model(fit: Fit) -> str:
    model, rate = fit.model, bound_model(fit).rate
    spark = rate.spark.words.format(name=model.spark)
    routes = [f"by distance ({model.kernel.name} kernel)"] if model.kernel is not None else []
    routes += [f"along the network {name}" for name in model.networks]
    text = f"Spread {listing(routes)}"
    if fit.partition is None:
        text += " between all individuals" + f", with {spark}" * rate.spark.outside
    else:
        text += (
            f" within {counted(fit.partition.n_clusters, 'cluster')} ({fit.partition.method}), with {spark}"
        )
    parts = [
        f"{role.capitalize()} depends on {formula}"
        for role in ("susceptibility", "transmissibility")
        if (formula := getattr(model, role))
    ]
    parts += [f"The clusters differ in {listing(model.vary)}"] if model.vary else []
    parts += [factor.describe() for factor in reversed(rate.factors)]
    return ". ".join([text, *parts]) + "."


def describe_stages(outbreak: Outbreak) -> str:
    unit = outbreak.calendar.unit
    if outbreak.latent is None:
        start = "at its recorded onset"
    else:
        start = f"{counted(outbreak.latent, unit)} after infection" if outbreak.latent else "on infection"
    if outbreak.period is None:
        end = "until its recorded removal, or else for good"
    else:
        end = f"for {counted(outbreak.period, unit)}, unless removed sooner"
    return f"A case's onset comes {start}. It is infectious from the next {unit}, {end}."
