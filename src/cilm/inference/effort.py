"""How much sampling a fit does, and how much of it an earlier fit can spare."""

from dataclasses import replace
from typing import NamedTuple

from cilm.inference.chains import FEWEST_DRAWS, Course, Settings
from cilm.inference.result import Fit
from cilm.inference.warm_start import WarmStart, warm_start
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.time_limit import TimeLimit

DRAWS = 2000
"""The default number of draws kept from each chain, with known times."""
WARMUP = 1000
"""The default number of draws of each chain that are spent on tuning, with known times."""
HIDDEN_DRAWS = 500
"""With hidden times, the number of draws that each chain starts with. It goes on until the fit converges."""
HIDDEN_WARMUP = 150
_SHORT_WARMUP = 0.4
"""The share of the usual warm-up that will do for chains that are handed the tuning of a near posterior."""


class Effort(NamedTuple):
    """What a fit may do beyond taking the draws that its settings ask for."""

    until_converged: bool
    """Whether chains with hidden times go on until they converge."""
    retry_if_divergent: bool
    """Whether it starts again with smaller steps if too many draws diverge."""
    score_and_check: bool
    """Whether it computes WAIC, and checks the priors and the way in which the record was kept."""
    limit: TimeLimit | None = None
    """When it must stop."""
    warm: WarmStart | None = None
    """Any start from an earlier fit."""

    @property
    def kept(self) -> Fit | None:
        """The earlier fit whose draws come first, if the chains go on from it."""
        return self.warm.earlier if self.warm is not None and self.warm.goes_on else None

    @property
    def course(self) -> Course:
        if self.warm is None:
            return Course(self.limit)
        earlier = self.warm.earlier
        return Course(
            self.limit, self.warm.states, f"after {earlier.settings.draws} to {earlier.window.last}"
        )


def start_from(
    earlier: Fit | None, bound: BoundModel, settings: Settings, target_accept: float | None
) -> WarmStart | None:
    """The start that an earlier fit gives. Its chains cannot go on if the user has asked for another step size."""
    if earlier is None:
        return None
    may_go_on = target_accept in (None, earlier.settings.target_accept)
    return warm_start(earlier, bound, settings.chains, may_go_on)


def has_enough(earlier: Fit, draws: int | None) -> bool:
    """Whether a fit of the same posterior has all the draws that are asked for: so many, or enough to converge."""
    if earlier.stopped is not None:
        return False
    return earlier.converged if draws is None else earlier.settings.draws >= draws


def settings_after(warm: WarmStart, settings: Settings, keep_warmup: bool) -> Settings:
    """The draws and the warm-up that are still to be made, after a start from an earlier fit."""
    earlier = warm.earlier
    if warm.goes_on:
        lacking = settings.draws - earlier.settings.draws
        if lacking <= 0 and earlier.stopped is None:  # It had them all, and they were not enough.
            lacking = settings.draws
        return replace(settings, warmup=0, draws=max(lacking, FEWEST_DRAWS))
    if warm.is_tuned and not keep_warmup and earlier.settings.warmup >= settings.warmup:
        return replace(settings, warmup=round(_SHORT_WARMUP * settings.warmup))
    return settings


def settings_reached(settings: Settings, points: Floats, effort: Effort) -> Settings:
    """The settings to record. The draws are those that it came to, and an inherited tuning keeps its warm-up."""
    earlier_warmup = effort.warm.earlier.settings.warmup if effort.warm and effort.warm.is_tuned else 0
    return replace(settings, draws=points.shape[1], warmup=max(settings.warmup, earlier_warmup))
