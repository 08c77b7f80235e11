"""The distributions from which simulated cases draw how long each of their stages lasts."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.runtime.limits import MAX_STEPS

_NEGLIGIBLE = 1e-16  # of a sum of probabilities
_VERY_LARGE = 1e200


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
    def estimated(
        cls,
        began: Floats,
        ended: Floats,
        watched_until: Floats | float,
        undisturbed_until: Floats | float = np.inf,
    ) -> "Durations":
        """The Kaplan–Meier estimate, from stages that are censored at `watched_until`.

        Finished stages alone would favour the short ones. After `undisturbed_until`, a stage may have been ended or
        drawn out by a measure that the simulation applies itself. So it is censored there too, except at any length
        that no undisturbed stage has reached.
        """
        lengths = np.unique((ended - began)[(began <= ended) & (ended <= watched_until)])
        n_ending, n_at_risk = _ending_and_at_risk(began, ended, watched_until, lengths)
        if np.isfinite(undisturbed_until).any():
            watched_until = np.minimum(watched_until, undisturbed_until)
            own_ending, own_at_risk = _ending_and_at_risk(began, ended, watched_until, lengths)
            n_ending = np.where(own_at_risk > 0, own_ending, n_ending)
            n_at_risk = np.where(own_at_risk > 0, own_at_risk, n_at_risk)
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


def _ending_and_at_risk(
    began: Floats, ended: Floats, watched_until: Floats | float, lengths: Floats
) -> tuple[Ints, Ints]:
    """How many stages were seen to end at each of some lengths, and how many were watched for that long."""
    is_finished = ended <= watched_until
    spans = np.where(is_finished, ended, watched_until) - began
    finished, watched = np.sort(spans[is_finished & (spans >= 0)]), np.sort(spans[spans >= 0])
    n_ending = np.searchsorted(finished, lengths, side="right") - np.searchsorted(finished, lengths)
    return n_ending, len(watched) - np.searchsorted(watched, lengths)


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
    longest_period: float = np.inf
    """With known times, any period that the user declared."""


def last_watched(outbreak: Outbreak, known_until: float) -> Floats | float:
    """The last step at which each individual's removal could have been recorded. A flock's ends with its spell."""
    return known_until if outbreak.flocks is None else np.minimum(outbreak.flocks.last, known_until)


def stage_durations(
    outbreak: Outbreak, known_until: float, undisturbed_until: Floats | float = np.inf
) -> Stages:
    """Estimate the stages from the record up to a step, except where their lengths were declared.

    A declared period caps the recorded ones, since cases may still be removed sooner. `undisturbed_until` is as in
    `RecordedRings`.
    """
    infected, culled, watched_until = outbreak.infected, outbreak.culled, last_watched(outbreak, known_until)
    if outbreak.latent is None:
        onset = outbreak.onset
        latent = Durations.estimated(infected, onset, np.fmin(culled, watched_until))
    else:
        onset = infected + outbreak.latent
        latent = Durations.fixed(outbreak.latent)
    cull = Durations.estimated(infected, culled, np.fmin(onset - 1, watched_until), undisturbed_until)
    period = Durations.estimated(outbreak.onset, culled, watched_until, undisturbed_until)
    if outbreak.period is None:
        return Stages(latent, cull, period)
    return Stages(latent, cull, period.capped(outbreak.period), float(outbreak.period))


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


@subroutine(allocates=False)
def draw_wait_for_removal(durations: Durations, least: float, u: float) -> float:
    """As `draw_duration`, but a case that has already waited longer than any can is removed at once.

    That happens where it has been waiting for a team, since the table leaves such waits out.
    """
    wait = draw_duration(durations, least, u)
    is_overdue = wait == np.inf and durations.reaching[len(durations.reaching) - 1] == 0
    return least if is_overdue and least < np.inf else wait


@subroutine(allocates=False)
def draw_negative_binomial(mean: float, shape: float, least: float, u: float) -> float:
    """As `draw_duration`, for a negative binomial that has no table, because each individual's mean may differ.

    It sums the probabilities from `least` up, by  P(k + 1) / P(k) = (k + shape) / (k + 1) · mean / (mean + shape).
    """
    odds, shortest = mean / (mean + shape), max(least, 0.0)
    length, term, total = shortest, 1.0, 1.0
    while term > _NEGLIGIBLE * total and length < shortest + MAX_STEPS:
        term *= odds * (length + shape) / (length + 1)
        total += term
        length += 1
        if total > _VERY_LARGE:
            term, total = term / _VERY_LARGE, total / _VERY_LARGE

    # Go back down from the longest, until the tail holds more than the share u.
    tail = term
    while length > shortest and tail <= u * total:
        term *= length / (odds * (length - 1 + shape))
        tail += term
        length -= 1
    return length
