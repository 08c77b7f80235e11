"""Changes that let a model fit sound data which it would otherwise refuse, or be misled by."""

from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.closed_days import find_unmodelled_days
from cilm.data.outbreak import Outbreak
from cilm.evaluation.inexact import count_turned_negative
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import bind
from cilm.model.kernels import OffsetPower, Power
from cilm.model.model import Model
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.observation import ACCURACIES
from cilm.model.response.given import AUTO
from cilm.model.sparks import SPARKS
from cilm.model.variants import without_clusters
from cilm.runtime.errors import NoSource, SharedPositions, Unfittable
from cilm.runtime.notices import Notice, Severity
from cilm.text.shell import option

_SUITS_USUAL_OFFSET = (0.1, 10.0)
"""The range of typical distances between neighbours for which the kernel's usual offset of 1 is kept."""
_ACCURACY_PRIOR = "beta(18, 2)"
"""The prior of a test's sensitivity and specificity: about 90%, with the weight of 20 results."""


def with_closed_days(outbreak: Outbreak, window: Any) -> tuple[Outbreak, list[Notice]]:
    """The outbreak with any clear weekly pattern in its detections as closed days, and a note that says so.

    It is left as it is if the user has named the closed weekdays, or has said that there are none.
    """
    given = outbreak.closed
    if outbreak.detected is None or outbreak.closed_declined or (given is not None and given.weekly.any()):
        return outbreak, []
    found = find_unmodelled_days(outbreak, outbreak.detected, outbreak.window(window, hidden=True).last)
    if found is None:
        return outbreak, []
    calendar = outbreak.calendar
    closed = found.as_steps(calendar)
    if given is not None:
        closed = closed._replace(once=given.once)
    exceptions = " Those few count as emergencies, which did not wait." if found.n_recorded else ""
    note = Notice(
        f"{found.finding('detection', calendar)} So the model takes those days as closed "
        f"({option('closed', found.as_option(calendar))}): a case that falls due then is recorded on the next open "
        f"day.{exceptions}",
        "If they are not closed, give --closed none.",
        code="closed-days-found",
        severity=Severity.NOTE,
        options={"closed": "none"},
    )
    return replace(outbreak, closed=closed), [note]


def allowing_test_errors(model: Model, outbreak: Outbreak, window: Any) -> Model:
    """The model with the tests' accuracy to be estimated, if a positive turned negative: perfect tests cannot.

    It is left as it is if the user has said anything about that accuracy.
    """
    named = {*model.priors, *model.fixed}
    if any(getattr(model, name) is not None or name in named for name in ACCURACIES):
        return model
    if not count_turned_negative(outbreak, outbreak.window(window, hidden=True)):
        return model
    return replace(model, sensitivity=_ACCURACY_PRIOR, specificity=_ACCURACY_PRIOR)


def looking_for_rings(model: Model, outbreak: Outbreak) -> Model:
    """The model that works any ring culls out from the record, unless the user gave a response or declined.

    Each fit does that for itself, from the culls in its own window, and says what it found.
    """
    has_culls = (np.isfinite(outbreak.culled) & ~(outbreak.found <= outbreak.culled)).any()
    is_wanted = model.rings is None and not model.response and outbreak.positions is not None
    return replace(model, rings=AUTO) if is_wanted and has_culls else model


def check_fittable(full: Model, outbreak: Outbreak, window: Any) -> None:
    """Raise the refusal that a fit of a model without clusters would meet. This is much quicker than clustering."""
    bound = bind(full, outbreak, window, 0)
    if bound.observation is None:
        Timeline(bound, outbreak.history, bound.window)


def repair(model: Model, refusal: Unfittable, outbreak: Outbreak, window: Any) -> tuple[Model, Notice]:
    """A model that gets past a refusal, and a warning that says what changed. Failing that, raise the refusal."""
    if isinstance(refusal, SharedPositions) and isinstance(model.kernel, Power):
        kernel = _offset_kernel(model, outbreak, window)
        return replace(model, kernel=kernel), Notice(
            f"{refusal.cause} So the {kernel.name} kernel, which is finite there, takes its place.",
            "If those rows are one individual, or are in different plots or seasons, merge them or give --separate.",
            code="kernel-replaced",
            rows=refusal.notice.rows,
            options={"separate": None},
        )
    if isinstance(refusal, NoSource) and not SPARKS[model.spark].outside:
        return replace(model, spark="constant"), Notice(
            f"{refusal.cause} So the model allows a constant risk of infection from outside (--spark constant).",
            "If that is unlikely, check those times, --latent and --period, and look for a missed case.",
            code="spark-added",
            rows=refusal.notice.rows,
            options={"spark": "constant", "latent": None, "period": None},
        )
    raise refusal


def _offset_kernel(model: Model, outbreak: Outbreak, window: Any) -> OffsetPower:
    """An offset power kernel whose offset suits the distances between neighbours."""
    usual = replace(without_clusters(model), kernel=OffsetPower())
    bound = bind(usual, outbreak, window, 0)
    if bound.has_map_priors:
        return OffsetPower.on(typical_neighbourhood(outbreak))
    typical = measure_spacing(bound).typical
    least, most = _SUITS_USUAL_OFFSET
    if not typical or least <= typical <= most:
        return OffsetPower()
    return OffsetPower(float(f"{typical:.1g}"))
