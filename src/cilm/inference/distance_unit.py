"""Whether the answer depends on the unit in which the positions were written.

The default priors, and the sparks between clusters, suit a unit like the distances between neighbours.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.data.outbreak import Outbreak
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.rates import Shared, over_routes
from cilm.likelihood.tabled.spacing import Spacing
from cilm.model.bound import BoundModel
from cilm.model.control.control import Control
from cilm.model.kernels import OffsetPower, Power, Recorded
from cilm.model.model import Model
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import number

_MOST_SHIFT = 0.75
"""A change of unit matters if it moves the cases' log rates by more than this many of their standard deviations."""
_MOST_WIDENING = 1.3
"""It also matters if it changes those standard deviations by more than this factor."""
_MOST_CASES = 2000
"""With more cases than this, the priors are swamped, and the second fit is not worth its time."""
_NUDGE = 0.01
"""The step of the finite differences, in posterior standard deviations."""
_METRES = {"mm": 1e-3, "cm": 0.01, "m": 1.0, "km": 1000.0}


def better_scale(spacing: Spacing | None) -> float | None:
    """The power of ten that would bring neighbours to about 1 apart, or None if the unit suits the map already.

    A factor of 1,000 is preferred where it will do, as between metres and kilometres.
    """
    if spacing is None or not spacing.typical or (spacing.typical < 5 and spacing.most > 2):
        return None
    for usual in (1e-3, 1e3):
        if 0.1 <= spacing.typical * usual < 5:
            return usual
    power = round(math.log10(spacing.typical))
    return None if power == 0 else 10.0**-power


class Rescaling(NamedTuple):
    """The options with which to read an outbreak again, so that its positions are multiplied by some scale."""

    words: str
    """The options as a remedy gives them."""
    options: dict[str, Any]
    """The same options, as arguments of `read_outbreak`."""

    @classmethod
    def of(cls, outbreak: Outbreak, scale: float) -> "Rescaling":
        words = f"--scale {scale:g}"
        options: dict[str, Any] = {"scale": outbreak.scale * scale}
        if outbreak.scale != 1:
            words += f" on top of the present scale, which makes --scale {outbreak.scale * scale:g}"
        if outbreak.distance_unit in _METRES:
            options["distance_unit"] = _name_of_unit(_METRES[outbreak.distance_unit] / scale)
            words += f" {option('distance_unit', options['distance_unit'])}"
        return cls(words, options)


def radii_reminder(model: Model, scale: float) -> str:
    """A sentence, with a space after it, if the model's response has radii that must be rescaled with the positions."""
    if not any(map(_radii, model.given_response)):
        return ""
    return f"Multiply the radii of the response by {scale:g} too. "


def _radii(control: Control) -> dict[str, Any]:
    """The settings of a measure that are distances."""
    names = ("zone_radius", "cull_radius", "vaccinate_radius")
    return {name: getattr(control, name) for name in names if getattr(control, name)}


def _name_of_unit(metres: float) -> str:
    for name, length in _METRES.items():
        if math.isclose(length, metres):
            return name
    return f"× {metres:g} m"


def unit_warnings(posterior: Posterior) -> list[Notice]:
    """Find the mode again in a better unit, and warn if the cases' fitted rates change much."""
    bound, timeline = posterior.likelihood.bound, posterior.likelihood.timeline
    spacing = timeline.spacing
    if spacing is None or not _can_change_unit(bound) or not 0 < len(timeline.cases.who) <= _MOST_CASES:
        return []
    if (scale := better_scale(spacing)) is None:
        return []
    try:
        rescaled = _in_another_unit(bound, scale)
        other = Posterior(AdaptiveLikelihood(rescaled, timeline.history))
    except InputError:
        return []
    if not _rates_differ(posterior, other):
        return []

    words, options = Rescaling.of(bound.outbreak, scale)
    remedy = f"Rescale the positions with {words}"
    if scale * bound.outbreak.scale == 1e-3:
        remedy += ", which would turn metres into kilometres"
    remedy = f"{remedy}. {radii_reminder(bound.model, scale)}".rstrip()
    if isinstance(rescaled.model.kernel, OffsetPower):
        options["kernel"] = f"offset-power:{rescaled.model.kernel.offset:g}"
        remedy += f" To keep the offset's length, add --kernel {options['kernel']}."
    cause = (
        f"The unit of distance moves the answer. Neighbours are about {number(spacing.typical, 2)} apart, and "
        "the model suits a unit in which that is nearer 1."
    )
    return [Notice(cause, remedy, code="unit-matters", options=options)]


def _can_change_unit(bound: BoundModel) -> bool:
    """Whether the model is free of any kernel, prior or fixed value that the user wrote in the file's unit."""
    kernel = bound.rate.kernel
    if isinstance(kernel, Recorded):
        return False
    set_by_user = {*bound.model.priors, *bound.model.fixed}
    if isinstance(kernel, Power | OffsetPower):
        set_by_user.discard("beta")  # a power has no unit
    return not set_by_user & {"alpha", *kernel.priors}


def _in_another_unit(bound: BoundModel, scale: float) -> BoundModel:
    """The same model, with the positions, any offset of the kernel and any radii multiplied by `scale`."""
    kernel = bound.rate.kernel
    if isinstance(kernel, OffsetPower):
        kernel = OffsetPower(kernel.offset * scale)
    outbreak = replace(bound.outbreak, positions=np.asarray(bound.outbreak.positions) * scale)
    response = [
        replace(control, **{name: radius * scale for name, radius in _radii(control).items()})
        for control in bound.model.response
    ]
    model = replace(bound.model_with_edges, kernel=kernel, response=response)
    return BoundModel(model, outbreak, bound.window, bound.partition)


def _rates_differ(one: Posterior, other: Posterior) -> bool:
    """Whether two posteriors disagree on the log rates of a tenth of the cases, in their centres or their spreads."""
    with np.errstate(all="ignore"):
        ours, our_sd = _log_rates(one)
        theirs, their_sd = _log_rates(other)
        shift = np.quantile(np.abs(ours - theirs) / np.minimum(our_sd, their_sd), 0.9)
        widening = np.exp(np.quantile(np.abs(np.log(our_sd / their_sd)), 0.9))
    return bool(shift > _MOST_SHIFT or widening > _MOST_WIDENING)


def _log_rates(posterior: Posterior) -> tuple[Floats, Floats]:
    """Each case's log rate at the mode, and its standard deviation by the delta method."""
    approx = posterior.likelihood.at(posterior.accuracy)
    mode, factor = posterior.laplace
    point = inputs(len(posterior.layout.names))
    shared = Shared.at(approx.timeline, posterior.layout.unpack(point))
    log_rates = Program(point, np.log(over_routes(approx.cases, shared)))
    nudged = np.vstack([mode, mode + _NUDGE * factor.T])
    values = log_rates.many(posterior.to_points.many(nudged))[:, np.argsort(approx.timeline.cases.who)]
    return values[0], np.linalg.norm(values[1:] - values[0], axis=0) / _NUDGE
