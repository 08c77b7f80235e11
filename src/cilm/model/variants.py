"""Models made from other models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cilm.model.model import Model
from cilm.model.sparks import COMPOSITE_DEFAULT, FULL_DEFAULT, SPARKS


def without_clusters(model: Model) -> Model:
    """The full model that keeps every part of a composite one that does not need clusters."""
    if model.clusters is None:
        return model
    own_regions, spark = model.regions != "clusters", SPARKS[model.spark]
    dropped = {f"{name}.sd" for name in model.vary}
    dropped |= {parameter.name for parameter in spark.parameters if spark.between}

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        names = (n for n in settings if n not in dropped and (own_regions or not n.startswith("region.")))
        return {name: settings[name] for name in names}

    return replace(
        model,
        clusters=None,
        spark=FULL_DEFAULT if spark.between else model.spark,
        vary=(),
        regions=model.regions if own_regions else None,
        adjacency=model.adjacency if own_regions else None,
        alarm_count="population",
        priors=kept(model.priors),
        fixed=kept(model.fixed),
    )


def without_drift(model: Model) -> Model:
    """The same model at a steady level, without any prior or value for the drift's parameters."""

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if not name.startswith("drift.")}

    return replace(model, drift=False, priors=kept(model.priors), fixed=kept(model.fixed))


def needs_clusters(model: Model) -> bool:
    """Whether any part that the user asked for would go with them."""
    full = without_clusters(model)
    parts = ("vary", "regions", "alarm_count", "priors", "fixed")
    own_spark = model.spark != COMPOSITE_DEFAULT and SPARKS[model.spark].between
    return own_spark or any(getattr(model, part) != getattr(full, part) for part in parts)


def with_terms(model: Model, terms: Mapping[str, Sequence[str]]) -> Model:
    """With more terms in the formulas of some roles."""
    formulas: dict[str, Any] = {
        role: " + ".join(filter(None, [getattr(model, role), *own])) for role, own in terms.items() if own
    }
    return replace(model, **formulas)


def holding(model: Model, values: Mapping[str, float]) -> Model:
    priors = {name: prior for name, prior in model.priors.items() if name not in values}
    return replace(model, priors=priors, fixed={**values, **model.fixed})


def same_model(one: Model, other: Model) -> bool:
    """For variants of one model, which share their networks and any clusters."""
    alike = (one.clusters is None) == (other.clusters is None)
    return alike and all(
        x == vars(other)[n] for n, x in vars(one).items() if n not in ("clusters", "networks", "adjacency")
    )
