"""How long simulated cases stay latent and infectious."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine
from cilm.runtime.limits import MAX_STEPS
from cilm.simulation.random_numbers import CULL, PERIOD, uniform


class Durations(NamedTuple):
    lengths: Floats
    """In rising order. The last is infinite, for a stage that never ends."""
    reaching: Floats
    """The probability of lasting each length or longer."""

    @classmethod
    def fixed(cls, length: float) -> "Durations":
        return cls(np.array([length, np.inf]), np.array([1.0, 0.0]))

    @classmethod
    def estimated(cls, began: Floats, ended: Floats, watched_until: Floats | float) -> "Durations":
        """The Kaplan–Meier estimate. Finished stages alone would favour the short ones."""
        finished = ended <= watched_until
        spans = np.where(finished, ended, watched_until) - began
        lengths, endings = np.unique(spans[finished & (spans >= 0)], return_counts=True)
        spans = np.sort(spans[spans >= 0])
        going = len(spans) - np.searchsorted(spans, lengths)
        return cls(np.append(lengths, np.inf), np.append(1.0, np.cumprod(1 - endings / going)))

    @classmethod
    def negative_binomial(cls, mean: float, shape: float, least: int, span: int) -> "Durations":
        """`least` plus a draw. The table runs far into the tail even of a stage that has lasted `span` steps."""
        from scipy.special import betainc

        steps = np.arange(1.0, span + min(2 * mean + 40 * (1 + mean / shape), MAX_STEPS) + 2)
        reaching = betainc(steps, shape, mean / (mean + shape))
        return cls(least + np.concatenate([[0.0], steps[:-1], [np.inf]]), np.append(1.0, reaching))

    def capped(self, most: float) -> "Durations":
        shorter = int(np.searchsorted(self.lengths, most))
        return Durations(
            np.append(self.lengths[:shorter], [most, np.inf]), np.append(self.reaching[: shorter + 1], 0.0)
        )

    @property
    def endless(self) -> float:
        """The probability that the stage never ends."""
        return float(self.reaching[-1])


NEVER = Durations(np.array([np.inf]), np.array([1.0]))


class Stages(NamedTuple):
    latent: Durations
    cull: Durations
    """From infection to a removal that comes before onset. It competes with `latent`."""
    period: Durations


def stage_durations(outbreak: Outbreak, known_until: float) -> Stages:
    """As recorded up to a step, where not declared. A declared period caps the recorded ones."""
    infected, onset, culled = outbreak.infected, outbreak.onset, outbreak.culled
    if outbreak.latent is None:
        latent = Durations.estimated(infected, onset, np.fmin(culled, known_until))
    else:
        latent, onset = Durations.fixed(outbreak.latent), infected + outbreak.latent
    cull = Durations.estimated(infected, culled, np.fmin(onset - 1, known_until))
    period = Durations.estimated(outbreak.onset, culled, known_until)
    return Stages(latent, cull, period if outbreak.period is None else period.capped(outbreak.period))


@subroutine(allocates=False)
def draw_removal(
    stages: Stages, infected: float, onset: float, first: float, keys: np.ndarray, i: int
) -> float:
    """The step of a case's removal, given that it is `first` or later."""
    if onset > first and len(stages.cull.lengths) > 1:
        culled = infected + draw_duration(stages.cull, first - infected, uniform(keys[CULL], i))
        if culled < onset:
            return culled
    return onset + draw_duration(stages.period, first - onset, uniform(keys[PERIOD], i))


@subroutine(allocates=False)
def draw_duration(durations: Durations, least: float, u: float) -> float:
    """A length from a uniform number, given that it is at least `least`."""
    k = 0
    while durations.lengths[k] < least:
        k += 1
    level = u * durations.reaching[k]
    while k + 1 < len(durations.lengths) and level < durations.reaching[k + 1]:
        k += 1
    return durations.lengths[k]
