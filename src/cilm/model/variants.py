"""Models made from other models."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from cilm.model.model import Model
from cilm.model.response.given import EFFECT_PRIOR
from cilm.model.sparks import COMPOSITE_DEFAULT, FULL_DEFAULT, SPARKS


def without_settings(
    model: Model, names: Collection[str] = (), prefixes: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A model's `priors` and `fixed`, less the parameters that have one of these names or prefixes."""

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: value
            for name, value in settings.items()
            if name not in names and not name.startswith(prefixes)
        }

    return {"priors": kept(model.priors), "fixed": kept(model.fixed)}


def without_clusters(model: Model) -> Model:
    """The full model that keeps every part of a composite one that does not need clusters."""
    if model.clusters is None:
        return model
    changes: dict[str, Any] = {"clusters": None, "vary": (), "alarm_count": "population"}
    dropped = {f"{name}.sd" for name in model.vary}
    dropped_prefixes: tuple[str, ...] = ()
    if (spark := SPARKS[model.spark]).between:
        changes["spark"] = FULL_DEFAULT
        dropped |= {parameter.name for parameter in spark.parameters}
    if model.regions == "clusters":
        changes |= {"regions": None, "adjacency": None}
        dropped_prefixes = ("region.",)
    return replace(model, **changes, **without_settings(model, dropped, dropped_prefixes))


def without_drift(model: Model) -> Model:
    """The same model at a steady level, without any prior or value for the parameters of either walk."""
    return replace(
        model, drift=False, spark_drift=False, **without_settings(model, prefixes=("drift.", "spark_drift."))
    )


def with_effects_allowed_unseen(model: Model) -> Model:
    """The same model for an earlier window, in which the response may not have begun.

    Its effects keep their default priors, but as if the user had given them. An effect of which that window says
    nothing is then left at its prior, where a fit would refuse it.
    """
    names = [name for name in model.estimated_effects if name not in model.fixed]
    return replace(model, priors={**dict.fromkeys(names, EFFECT_PRIOR), **model.priors}) if names else model


def needs_clusters(model: Model) -> bool:
    """Whether dropping a model's clusters would also drop some other part that the user asked for."""
    full = without_clusters(model)
    parts = ("vary", "regions", "alarm_count", "priors", "fixed")
    own_spark = model.spark != COMPOSITE_DEFAULT and SPARKS[model.spark].between
    return own_spark or any(getattr(model, part) != getattr(full, part) for part in parts)


def with_terms(model: Model, terms: Mapping[str, Sequence[str]]) -> Model:
    """The same model, with more terms in the formulas of some roles."""
    formulas: dict[str, Any] = {}
    for role, added in terms.items():
        if added:
            given = getattr(model, role)
            formulas[role] = " + ".join([given, *added] if given else added)
    return replace(model, **formulas)


def holding(model: Model, values: Mapping[str, float]) -> Model:
    """The same model, with some parameters fixed at these values. Any that the user fixed keep their own."""
    priors = {name: prior for name, prior in model.priors.items() if name not in values}
    return replace(model, priors=priors, fixed={**values, **model.fixed})


def same_model(one: Model, other: Model) -> bool:
    """Whether two variants of one model are the same. They are assumed to share their networks and any clusters."""
    if (one.clusters is None) != (other.clusters is None):
        return False
    compared = [name for name in vars(one) if name not in ("clusters", "networks", "adjacency")]
    return all(getattr(one, name) == getattr(other, name) for name in compared)
