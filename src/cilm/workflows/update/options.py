"""Options as plain text, by which an update tells whether it is asked for the same analysis as before."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from cilm.clustering.methods import DPMM, KMeans
from cilm.data.closed_steps import weekdays_of
from cilm.data.outbreak import Outbreak
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.model.response.given import NONE
from cilm.workflows.hindsight import model_as_given
from cilm.workflows.plan import Plan


def model_options(model: Model) -> dict[str, str]:
    """The text of each of a model's options. It is the same after the model has been fitted, saved and loaded."""
    values: dict[str, Any] = {field.name: getattr(model, field.name) for field in fields(model)}
    if isinstance(model.clusters, DPMM | KMeans):
        values["clusters"] = repr(model.clusters)
    elif model.clusters is not None and not isinstance(model.clusters, str):
        values["clusters"] = "labels"
    values["kernel"] = None if model.kernel is None else model.kernel.name
    values["networks"] = sorted(model.networks)  # Their contacts are a part of the record.
    # Rings that are worked out from the record move with it, and are no change of options.
    values["response"] = [control.settings for control in model.given_response]
    values["rings"] = model.rings != NONE if model.rings else not model.response
    return {name: json.dumps(value, sort_keys=True, default=str) for name, value in values.items()}


def reading_options(outbreak: Outbreak) -> dict[str, str]:
    """The same for the options of reading that are assumptions of the model."""
    values = {
        "latent": outbreak.latent,
        "period": outbreak.period,
        "scale": outbreak.scale,
        "distance_unit": outbreak.distance_unit,
        "restocking": outbreak.flocks is not None,
        "tested_at_cull": bool(outbreak.tested_at_cull),
        "closed": _closed_weekdays(outbreak),
    }
    if (hosts := outbreak.hosts) is not None:
        values |= {"hosts": hosts.digest, "placing_seed": hosts.seed, "most_placed": hosts.most_placed}
    return {name: json.dumps(value, default=str) for name, value in values.items()}


def _closed_weekdays(outbreak: Outbreak) -> list[int]:
    """The days that are closed every week, whichever day is step 0. Single days are a part of the record."""
    if outbreak.closed is None or not outbreak.closed.weekly.any():
        return []
    return sorted(set(weekdays_of(outbreak.calendar, np.flatnonzero(outbreak.closed.weekly)).tolist()))


def fit_options(fit: Fit) -> dict[str, str]:
    """The options behind a fit. Its clusters go by their method, however the model came to hold them."""
    clusters = {"clusters": "" if fit.partition is None else fit.partition.method}
    return model_options(fit.model) | reading_options(fit.outbreak) | clusters


def plan_options(plan: Plan) -> dict[str, Any]:
    """All that decides which models an analysis fits, and how it chooses among them."""
    return {
        "models": {name: model_options(model) for name, model in plan.first_models.items()},
        "reading": reading_options(plan.asked.outbreak),
        "scope": [list(part) for part in plan.scope],
        "adds_hidden_times": bool(plan.why_hidden),
        "partitions": plan.asked.partitions,
        "use": plan.asked.use,
    }


def tracked_options(fit: Fit) -> dict[str, Any]:
    """All the options that decide the earlier forecasts of a fit's track record."""
    return {
        "model": model_options(model_as_given(fit)),
        "reading": reading_options(fit.outbreak),
        "scope": [list(part) for part in fit.choice.scope] if fit.choice else None,
        "first": fit.outbreak.calendar.label(fit.window.first),
    }


def differing(one: Mapping[str, str], other: Mapping[str, str]) -> tuple[str, ...]:
    """The names of the options whose texts differ."""
    return tuple(name for name in one if one[name] != other.get(name))
