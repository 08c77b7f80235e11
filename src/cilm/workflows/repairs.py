"""Changes that let a model fit sound data which it would refuse."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from cilm.data.outbreak import Outbreak
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import bind
from cilm.model.kernels import OffsetPower, Power
from cilm.model.model import Model
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.sparks import SPARKS
from cilm.model.variants import without_clusters
from cilm.runtime.errors import NoSource, SharedPositions

Result = TypeVar("Result")
_NEAR_ONE = 0.1, 10.0  # typical distances between neighbours that suit the usual offset


def with_repairs(
    model: Model, outbreak: Outbreak, window: Any, work: Callable[[Model], Result]
) -> tuple[Result, list[str]]:
    """The result of some fitting, and a note on each change that it needed."""
    notes: list[str] = []
    while True:
        try:
            _refuse_early(without_clusters(model), outbreak, window)
            return work(model), notes
        except SharedPositions as error:
            if not isinstance(model.kernel, Power):
                raise
            model = replace(model, kernel=_offset_kernel(model, outbreak, window))
            notes.append(
                f"{error.cause} So the {model.kernel.name} kernel, which is finite there, takes its place. If those "
                "rows are one individual, or are in different plots or seasons, merge them or give --separate."
            )
        except NoSource as error:
            if SPARKS[model.spark].outside:
                raise
            model = replace(model, spark="constant")
            notes.append(
                f"{error.cause} So the model allows a constant risk of infection from outside (--spark constant). "
                "If that is unlikely, check those times, --latent and --period, and look for a missed case."
            )


def _refuse_early(full: Model, outbreak: Outbreak, window: Any) -> None:
    """Before a long clustering."""
    bound = bind(full, outbreak, window, 0)
    if bound.observation is None:
        Timeline(bound, outbreak.history, bound.window)


def _offset_kernel(model: Model, outbreak: Outbreak, window: Any) -> OffsetPower:
    usual = replace(without_clusters(model), kernel=OffsetPower())
    if (bound := bind(usual, outbreak, window, 0)).has_map_priors:
        return OffsetPower.on(typical_neighbourhood(outbreak))
    typical = measure_spacing(bound).typical
    return (
        OffsetPower()
        if not typical or _NEAR_ONE[0] <= typical <= _NEAR_ONE[1]
        else OffsetPower(float(f"{typical:.1g}"))
    )
