"""Changes that let a model fit sound data which it would otherwise refuse."""

from dataclasses import replace
from typing import Any

from cilm.data.outbreak import Outbreak
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import bind
from cilm.model.kernels import OffsetPower, Power
from cilm.model.model import Model
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.sparks import SPARKS
from cilm.model.variants import without_clusters
from cilm.runtime.errors import NoSource, SharedPositions, Unfittable
from cilm.runtime.notices import Notice

_SUITS_USUAL_OFFSET = (0.1, 10.0)
"""The range of typical distances between neighbours for which the kernel's usual offset of 1 is kept."""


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
