"""Whether the risks that earlier forecasts gave to individuals came true."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cilm.data.window import Window
from cilm.runtime.arrays import Bools, Floats, Ints

_EDGES = (0.0, 0.1, 0.3, 0.6, np.inf)
"""The risks at which a flag can start or stop."""
_FEWEST_EVENTS = 5
"""Risks are not judged until this many events were expected of them, or came."""
_MATTERS = 1.5
"""Risks that were out by less than this factor are not flagged, however clear the difference."""
_GROSS = 2.0
"""From this factor they are flagged even if the luck of the whole epidemic could explain it."""
_BEYOND_CHANCE = 1.96
"""The size of a normal score that chance gives once in forty times, in each direction."""
_SMALLEST_CHANCE = 1e-9
"""Chances are kept this far from 0 and 1, so that each has a normal score."""


class Bias(Enum):
    """The answer to "Did the earlier risks come true?"."""

    HIGH = auto()
    LOW = auto()
    NONE_SHOWN = auto()
    UNTESTED = auto()


class Band(NamedTuple):
    """The risks from one size up to another, which is left out. The default holds them all."""

    least: float = 0.0
    under: float = np.inf

    def holds(self, risks: Floats) -> Bools:
        """Whether each of some risks is in the band. NaN is in none."""
        return (risks >= self.least) & (risks < self.under)


class ScoredRisks(NamedTuple):
    """The risks that one forecast gave, and what became of them."""

    ahead: Window
    risk: Floats
    happened: Bools
    totals: Ints
    """The number of events in each of its simulated epidemics."""


class PastRisksVerdict(NamedTuple):
    """How the risks in one band did. An individual counts once for each forecast."""

    answer: Bias
    band: Band = Band()
    expected: float = 0.0
    observed: int = 0
    may_be_luck: bool = False
    """Whether the forecasts' own uncertainty about the size of the epidemic could explain the bias."""

    @property
    def is_flagged(self) -> bool:
        return self.answer in (Bias.HIGH, Bias.LOW)

    @property
    def ratio(self) -> float:
        """The events that came for each one that was expected."""
        return self.observed / self.expected if self.expected else np.inf

    def flags(self, risks: Floats) -> Bools:
        """Whether each of today's risks is of a size that was biased before."""
        return self.band.holds(risks) & self.is_flagged


def judge_past_risks(forecasts: Sequence[ScoredRisks]) -> PastRisksVerdict:
    """Look for a band of risks that ran high, and failing that for one that ran low.

    A band stops short of the sizes of risk that held up. The highest often do, as those cases are already on their way.
    """
    by_size = [_judge_band(forecasts, Band(*edges)) for edges in pairwise(_EDGES)]
    for bias in (Bias.HIGH, Bias.LOW):
        band = _band_in_doubt(by_size, bias)
        if band is not None and (verdict := _judge_band(forecasts, band)).answer is bias:
            return verdict
    return _judge_band(forecasts, Band())


def _band_in_doubt(by_size: Sequence[PastRisksVerdict], bias: Bias) -> Band | None:
    """The sizes of risk that lean one way, and on either side all others up to the first that is known not to."""
    tested = [each for each in by_size if each.answer is not Bias.UNTESTED]
    leaning = [each.band for each in tested if _leaning(each.ratio, _MATTERS) is bias]
    if not leaning:
        return None
    below = [each.band.under for each in tested if each.band < leaning[0]]
    above = [each.band.least for each in tested if each.band > leaning[-1]]
    return Band(max(below, default=0.0), min(above, default=np.inf))


def _leaning(ratio: float, factor: float) -> Bias:
    """Which way some risks were out, if that was by at least a factor."""
    if ratio <= 1 / factor:
        return Bias.HIGH
    return Bias.LOW if ratio >= factor else Bias.NONE_SHOWN


def _judge_band(forecasts: Sequence[ScoredRisks], band: Band) -> PastRisksVerdict:
    """Hold the events in a band against two kinds of chance.

    Individuals' fates are not independent, since one epidemic reaches many or few. A bias is clear only if it is
    beyond that. But so few forecasts seldom show as much, so a gross one need only be beyond independent fates.
    """
    within = []
    for each in forecasts:
        if (is_in := band.holds(each.risk)).any():
            within.append(each._replace(risk=each.risk[is_in], happened=each.happened[is_in]))
    expected = float(sum(each.risk.sum() for each in within))
    observed = int(sum(each.happened.sum() for each in within))
    verdict = PastRisksVerdict(Bias.NONE_SHOWN, band, expected, observed)
    if max(expected, observed) < _FEWEST_EVENTS:
        return verdict._replace(answer=Bias.UNTESTED)

    towards_bias = np.sign(observed - expected)
    if towards_bias * _pooled(within, list(map(_score_among_epidemics, within))) > _BEYOND_CHANCE:
        return verdict._replace(answer=_leaning(verdict.ratio, _MATTERS))
    bias = _leaning(verdict.ratio, _GROSS)
    is_unlikely = towards_bias * _pooled(within, list(map(_score_if_independent, within))) > _BEYOND_CHANCE
    if bias is not Bias.NONE_SHOWN and is_unlikely:
        return verdict._replace(answer=bias, may_be_luck=True)
    return verdict


def _score_among_epidemics(scored: ScoredRisks) -> float:
    """The normal score of the number of events, if these individuals take their share of a simulated total."""
    share = min(scored.risk.sum() / max(scored.totals.mean(), _SMALLEST_CHANCE), 1.0)
    return _normal_score(int(scored.happened.sum()), scored.totals, share)


def _score_if_independent(scored: ScoredRisks) -> float:
    """The same if each met its fate alone. Giving them all their mean risk errs towards a wider spread."""
    return _normal_score(int(scored.happened.sum()), np.array([len(scored.risk)]), scored.risk.mean())


def _normal_score(observed: int, trials: Ints, chance: float) -> float:
    """Where a count lies in an even mixture of binomials, as a normal quantile. A tie counts half."""
    from scipy.special import bdtr, ndtri

    def at_most(count: int) -> float:
        return float(bdtr(np.minimum(count, trials), trials, chance).mean()) if count >= 0 else 0.0

    below = (at_most(observed - 1) + at_most(observed)) / 2
    return float(ndtri(np.clip(below, _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE)))


def _pooled(forecasts: Sequence[ScoredRisks], scores: Sequence[float]) -> float:
    """One normal score from those of several forecasts, by Stouffer's method. The busier count for more.

    Forecasts that overlap are scored on the same events, so they are taken to be as correlated as they overlap.
    """
    first, last = np.array([each.ahead for each in forecasts]).T
    overlap = np.maximum(np.minimum.outer(last, last) - np.maximum.outer(first, first) + 1, 0)
    correlation = overlap / np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    weights = np.sqrt([1 + each.risk.sum() for each in forecasts])
    return float(weights @ scores / np.sqrt(weights @ correlation @ weights))
