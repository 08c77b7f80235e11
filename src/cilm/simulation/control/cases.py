"""Measures on the cases themselves: finding them sooner, and removing them sooner."""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.compiled import subroutine
from cilm.simulation.control.phrases import Phrases
from cilm.simulation.detection import detect, remove
from cilm.simulation.random_numbers import ROUNDING, uniform
from cilm.simulation.start import DETECTIONS, Watch
from cilm.simulation.state import Epidemic


class Removal(NamedTuple):
    period: float = math.inf

    def words(self, say: Phrases) -> str:
        when = f"most {say.steps(self.period)} after {say.event}" if self.period else say.event
        return f"{say.host.remove.do} cases at {when}"


@subroutine(allocates=False, inline=True)
def remove_if_due(removal: Removal, state: Epidemic, j: int, t: int) -> None:
    if state.signal[j] + removal.period <= t:
        remove(state, j, float(t))


class FasterDetection(NamedTuple):
    """The wait from a case's onset to its detection passes `speed` times as fast.

    Where detections are not recorded, a case counts as found when it is removed.
    """

    speed: float = 1.0

    def words(self, say: Phrases) -> str:
        verb = "detect" if say.event == "detection" else f"find and {say.host.remove.do}"
        return f"{verb} cases {'twice' if self.speed == 2 else f'{self.speed:g} times'} as fast"


@subroutine(allocates=False, inline=True)
def hasten(
    faster: FasterDetection, watch: Watch, state: Epidemic, j: int, t: int, catch_up: bool, end: float
) -> None:
    """Once for each case: at its onset or, to `catch_up`, when the measure starts. It lapses after the step `end`."""
    if faster.speed == 1 or not (state.onset[j] == t or (catch_up and state.onset[j] < t)):
        return
    wait = (state.signal[j] if watch.kind == DETECTIONS else state.removed[j]) - t
    # Rounding at random keeps the mean. The step before the measure starts is past.
    shorter = max(wait / faster.speed, wait - (end - t) * (faster.speed - 1))
    shorter = max(np.floor(shorter + uniform(state.keys[ROUNDING], j)), 1.0 if catch_up else 0.0)
    if shorter < wait < np.inf:
        if watch.kind == DETECTIONS:
            detect(watch, state, j, t + shorter)
        else:
            remove(state, j, t + shorter)
