"""Numbers, models and parameters in a reader's words."""

import re
from collections.abc import Collection

from cilm.data.outbreak import Outbreak, Window
from cilm.inference.result import Fit
from cilm.reporting.quantities import bound_model
from cilm.runtime.errors import listing
from cilm.simulation.prediction import Prediction
from cilm.text.wording import counted, decimal, fixed, interval

_MEANINGS = {
    "alpha": "Overall rate of transmission",
    "beta": "How fast risk falls with distance",
    "scale": "Distance over which risk falls",
    "beta_between": "How fast risk falls with the distance between clusters",
    "epsilon": "Rate of infection from outside",
    "delta": "Power of the number infectious in another cluster",
    "region.sd": "Spread of the regional effects, on the log scale",
    "region.lambda": "Likeness of neighbouring regions",
    "alarm.rate": "How fast alarm grows with the number infectious",
    "alarm.max": "Highest alarm",
    "alarm.level": "Number infectious that sets off the alarm",
    "alarm.half": "Share infectious at which the alarm is half",
    "alarm.shape": "Steepness of the alarm",
}
ROLES = {
    "susceptibility": "the rate of being infected",
    "transmissibility": "the rate of infecting others",
    "spark": "the rate of infection from outside",
}
_SPARKS = {
    "none": "no infection between them",
    "constant": "a constant risk from outside",
    **{name: f"spread between them approximated by spark {name}" for name in ("m1", "m2", "m3", "m4")},
}


def total(prediction: Prediction, scenario: str, quantity: str, named: bool = False) -> str:
    """A scenario's cases, culls, vaccinated or averted, with the interval."""
    median, low, high = (prediction.totals.at[scenario, f"{quantity}_{x}"] for x in ("median", "low", "high"))
    return interval(median, low, high, fixed, named)


def distance(value: float, outbreak: Outbreak) -> str:
    return f"{decimal(value)} {outbreak.distance_unit or 'distance unit' + 's' * (value != 1)}"


def set_aside(fits: Collection[Fit]) -> str:
    """What a chance by distance leaves out, such as 'with no alarm', or nothing."""
    parts = ["alarm"] * any(fit.model.alarm for fit in fits)
    parts += ["network contact"] * any(fit.model.networks for fit in fits)
    return f"with no {' and no '.join(parts)}" if parts else ""


def span(window: Window, outbreak: Outbreak) -> str:
    """Such as 'time 30 to 50', or two dates."""
    ends = " to ".join(dict.fromkeys(map(outbreak.calendar.label, window)))
    return ends if outbreak.calendar.origin else f"time {ends}"


def prior(parameter: str, fit: Fit) -> str:
    """A parameter's prior, with long decimals rounded."""
    text = re.sub(r"\d+\.\d{3,}(e-?\d+)?", lambda found: decimal(float(found[0]), 3), fit.priors[parameter])
    bound = bound_model(fit)
    rescaled = bound.layout.singles[parameter].unit is not None and parameter not in fit.model.priors
    if rescaled and (bound.alarm or any(effect.terms for effect in bound.effects)):
        text += ", on its value in average conditions"
    return text.replace("(-0,", "(0,")


def meaning(parameter: str, fit: Fit) -> str:
    role, _, term = parameter.partition(".")
    if parameter in _MEANINGS:
        if parameter == "epsilon" and fit.model.spark == "m1":
            return "Rate of transmission between clusters"
        return _MEANINGS[parameter] + " (typical cluster)" * (parameter in fit.model.vary)
    if parameter.removesuffix(".sd") in fit.model.vary:
        return f"Spread of {parameter.removesuffix('.sd')} between clusters, on the log scale"
    if role in ROLES:
        if getattr(fit.model, f"{role}_form", None) == "power-sum" and term.endswith(".power"):
            return f"Power of {term.removesuffix('.power')}"
        is_log = getattr(fit.model, f"{role}_form", "log-linear") == "log-linear"
        return f"Log rate ratio for each unit of {term}" if is_log else f"Term in the sum for {role}"
    return f"Weight of a contact in {term}" if role == "network" else "Parameter of the kernel"


def describe_model(fit: Fit) -> str:
    model = fit.model
    routes = [f"by distance ({model.kernel.name} kernel)"] if model.kernel is not None else []
    routes += [f"along the network {name}" for name in model.networks]
    text = f"Spread {listing(routes)}"
    if fit.partition is None:
        text += " between all individuals" + ", with a constant risk from outside" * (
            model.spark == "constant"
        )
    else:
        clusters = counted(fit.partition.n_clusters, "cluster")
        text += f" within {clusters} ({fit.partition.method}), with {_SPARKS[model.spark]}"
    parts = [
        f"{role.capitalize()} depends on {formula}"
        for role in ("susceptibility", "transmissibility")
        if (formula := getattr(model, role))
    ]
    parts += [f"The clusters differ in {listing(model.vary)}"] if model.vary else []
    parts += [f"Susceptibility differs by region ({model.regions})"] if model.regions else []
    parts += [f"Behaviour follows the number infectious ({model.alarm} alarm)"] if model.alarm else []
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
