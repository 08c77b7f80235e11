"""Whether the answer depends on the unit in which the positions were written.

The default priors, and the sparks between clusters, suit a unit like the distances between neighbours.
"""

import math
from dataclasses import replace

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.data.outbreak import Outbreak
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.rates import Shared, over_routes
from cilm.likelihood.tabled.spacing import Spacing
from cilm.model.bound import BoundModel
from cilm.model.kernels import OffsetPower, Power, Recorded
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.shell import option
from cilm.text.wording import number

_MOST_SHIFT, _MOST_WIDENING = 0.75, 1.3  # of the log rates: in their standard deviations, and of those
_MOST_CASES = 2000  # with more, the priors are swamped and the second fit is not worth its time
_NUDGE = 0.01


def better_scale(spacing: Spacing | None) -> float | None:
    """A power of ten that brings neighbours to about 1 apart, if the unit is outside the map's range."""
    if spacing is None or not spacing.typical or (spacing.typical < 5 and spacing.most > 2):
        return None
    for usual in (1e-3, 1e3):
        if 0.1 <= spacing.typical * usual < 5:
            return usual
    return None if (power := round(math.log10(spacing.typical))) == 0 else 10.0**-power


def scale_options(outbreak: Outbreak, scale: float) -> str:
    """The options that multiply the present positions by `scale`."""
    metres = {"mm": 1e-3, "cm": 0.01, "m": 1.0, "km": 1000.0}
    options = f"--scale {scale:g}"
    if outbreak.scale != 1:
        options += f" on top of the present scale, which makes --scale {outbreak.scale * scale:g}"
    if (unit := outbreak.distance_unit) in metres:
        length = metres[unit] / scale
        name = next((name for name, each in metres.items() if math.isclose(each, length)), f"× {length:g} m")
        options += f" {option('distance_unit', name)}"
    return options


def unit_warnings(posterior: Posterior) -> list[str]:
    """Find the mode again in a better unit, and compare the cases' fitted rates."""
    bound, timeline = posterior.likelihood.bound, posterior.likelihood.timeline
    spacing, n_cases = timeline.spacing, len(timeline.cases.who)
    model, outbreak, kernel = bound.model, bound.outbreak, bound.rate.kernel
    # What the user wrote in the file's unit cannot be carried over.
    own = {*model.priors, *model.fixed} - ({"beta"} if isinstance(kernel, Power | OffsetPower) else set())
    if spacing is None or isinstance(kernel, Recorded) or own & {"alpha", *kernel.priors}:
        return []
    if not 0 < n_cases <= _MOST_CASES or (scale := better_scale(spacing)) is None:
        return []
    if isinstance(kernel, OffsetPower):
        kernel = OffsetPower(kernel.offset * scale)
    moved = replace(outbreak, positions=np.asarray(outbreak.positions) * scale)
    try:
        rescaled = replace(model, kernel=kernel, networks=bound.all_edges)
        other = Posterior(
            AdaptiveLikelihood(BoundModel(rescaled, moved, bound.window, bound.partition), timeline.history)
        )
    except InputError:
        return []
    with np.errstate(all="ignore"):
        (ours, our_sd), (theirs, their_sd) = _log_rates(posterior), _log_rates(other)
        shift = np.quantile(np.abs(ours - theirs) / np.minimum(our_sd, their_sd), 0.9)
        widening = np.exp(np.quantile(np.abs(np.log(our_sd / their_sd)), 0.9))
    if not (shift > _MOST_SHIFT or widening > _MOST_WIDENING):
        return []
    offset = ""
    if isinstance(kernel, OffsetPower):
        offset = f" To keep the offset's length, add --kernel offset-power:{kernel.offset:g}."
    return [
        f"The unit of distance moves the answer. Neighbours are about {number(spacing.typical, 2)} apart, and "
        "the model suits a unit in which that is nearer 1. Rescale the positions with "
        f"{scale_options(outbreak, scale)}"
        f"{', which would turn metres into kilometres' * (scale * outbreak.scale == 1e-3)}.{offset}"
    ]


def _log_rates(posterior: Posterior) -> tuple[Floats, Floats]:
    """Each case's log rate at the mode, and its standard deviation there."""
    approx, (mode, factor) = posterior.likelihood.at(posterior.accuracy), posterior.laplace
    point = inputs(len(posterior.layout.names))
    rates = Program(
        point, np.log(over_routes(approx.cases, Shared.at(approx.timeline, posterior.layout.unpack(point))))
    )
    nudged = np.vstack([mode, mode + _NUDGE * factor.T])
    values = rates.many(posterior.to_points.many(nudged))[:, np.argsort(approx.timeline.cases.who)]
    return values[0], np.linalg.norm(values[1:] - values[0], axis=0) / _NUDGE
