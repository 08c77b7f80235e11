"""The distributions from which simulated cases draw how long each of their stages lasts."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine
from cilm.runtime.limits import MAX_STEPS


class Durations(NamedTuple):
    """The distribution of a stage's length in steps, as a table of its survival function."""

    lengths: Floats
    """The possible lengths, in rising order. The last is infinite, for a stage that never ends."""
    reaching: Floats
    """The probability of lasting each length or longer."""

    @classmethod
    def fixed(cls, length: float) -> "Durations":
        """The same length for all."""
        return cls(np.array([length, np.inf]), np.array([1.0, 0.0]))

    @classmethod
    def estimated(cls, began: Floats, ended: Floats, watched_until: Floats | float) -> "Durations":
        """The Kaplan–Meier estimate, from stages that are censored at `watched_until`.

        Finished stages alone would favour the short ones.
        """
        is_finished = ended <= watched_until
        spans = np.where(is_finished, ended, watched_until) - began
        has_begun = spans >= 0
        lengths, n_ending = np.unique(spans[is_finished & has_begun], return_counts=True)
        n_at_risk = has_begun.sum() - np.searchsorted(np.sort(spans[has_begun]), lengths)
        return cls(np.append(lengths, np.inf), np.append(1.0, np.cumprod(1 - n_ending / n_at_risk)))

    @classmethod
    def negative_binomial(cls, mean: float, shape: float, least: int, span: int) -> "Durations":
        """`least` plus a negative binomial draw.

        The table runs far into the tail, even for a stage that has already lasted `span` steps.
        """
        from scipy.special import betainc

        tail = min(2 * mean + 40 * (1 + mean / shape), MAX_STEPS)
        counts = np.arange(1.0, span + tail + 2)
        reaching = betainc(counts, shape, mean / (mean + shape))  # P(X ≥ count)
        return cls(least + np.concatenate([[0.0], counts[:-1], [np.inf]]), np.append(1.0, reaching))

    def capped(self, most: float) -> "Durations":
        """The same distribution, with every longer stage cut to `most` steps."""
        n_shorter = int(np.searchsorted(self.lengths, most))
        lengths = np.append(self.lengths[:n_shorter], [most, np.inf])
        return Durations(lengths, np.append(self.reaching[: n_shorter + 1], 0.0))

    @property
    def endless(self) -> float:
        """The probability that the stage never ends."""
        return float(self.reaching[-1])

    @property
    def is_fixed(self) -> bool:
        """Whether it has one finite length for all."""
        return len(self.lengths) == 2 and self.endless == 0


NEVER = Durations(np.array([np.inf]), np.array([1.0]))
"""A stage that never ends."""


class Stages(NamedTuple):
    """The distributions that take a case from its infection to its removal."""

    latent: Durations
    """From infection to onset."""
    cull: Durations
    """From infection to a removal that comes before onset. It is a competing risk with `latent`."""
    period: Durations
    """From onset to removal."""


def stage_durations(outbreak: Outbreak, known_until: float) -> Stages:
    """Estimate the stages from the record up to a step, except where their lengths were declared.

    A declared period caps the recorded ones, since cases may still be removed sooner.
    """
    infected, culled = outbreak.infected, outbreak.culled
    if outbreak.latent is None:
        onset = outbreak.onset
        latent = Durations.estimated(infected, onset, np.fmin(culled, known_until))
    else:
        onset = infected + outbreak.latent
        latent = Durations.fixed(outbreak.latent)
    cull = Durations.estimated(infected, culled, np.fmin(onset - 1, known_until))
    period = Durations.estimated(outbreak.onset, culled, known_until)
    if outbreak.period is not None:
        period = period.capped(outbreak.period)
    return Stages(latent, cull, period)


@subroutine(allocates=False)
def draw_duration(durations: Durations, least: float, u: float) -> float:
    """Draw a length by inversion from the uniform number u, given that it is at least `least`."""
    k = 0
    while durations.lengths[k] < least:
        k += 1
    survival = u * durations.reaching[k]
    while k + 1 < len(durations.lengths) and survival < durations.reaching[k + 1]:
        k += 1
    return durations.lengths[k]
