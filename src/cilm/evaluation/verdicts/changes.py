"""What has changed since an earlier report, and which of the changes are news.

Two runs on one record give slightly different answers, since each rests on random draws. A change is news only if it
is well beyond that Monte Carlo error, and is not small beside the answer's own uncertainty.

An answer is set only beside one to the same question: forecasts are compared over the steps that both cover, if both or
neither were to be combined with recent counts, and the past as it stood on the earlier report's last step.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.attribution.undetected import Undetected
from cilm.data.changes import ChangedRows
from cilm.data.matching import Match
from cilm.data.window import Window
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.growth import Growth, GrowthVerdict
from cilm.evaluation.verdicts.undetected import VISITS
from cilm.inference.diagnostics import UNDETECTED
from cilm.inference.distortions import find_distortions
from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import evenly_spaced
from cilm.simulation.bands import bands
from cilm.simulation.prediction import Prediction

ERRORS = 3.0
"""How many Monte Carlo standard errors are allowed to each answer. It is high, as a report compares dozens."""
_LEAST_MOVE = 1 / 3
"""In posterior standard deviations. Long chains can show a smaller move to be real, but it is no news to a reader."""
_LEAST_RISE = 0.1
"""A smaller rise in an individual's chance of infection is not worth naming, however sure it is."""
_MOST_SIMULATIONS = 4000
"""That are kept of a forecast, for the next report to compare with."""
_FROM_THE_RECORD = (Growth.TOO_EARLY, Growth.RECORD_MISLEADS, Growth.NOBODY_LEFT)
"""The verdicts on growth that no simulation decides."""


class Answers(NamedTuple):
    """What is kept of a report's answers. The others can be worked out from its fit."""

    growth: Growth
    shares: tuple[float, float, float]
    """Of the simulations: those that rose, those that fell, and those with no infection."""
    incidence: Ints
    """The baseline's infections, by simulated epidemic and step after the window."""
    combine: bool = False
    """Whether the forecast was to be combined with recent counts."""

    @classmethod
    def of(cls, growth: GrowthVerdict, forecast: Prediction) -> "Answers":
        trend, incidence = growth.trend, forecast.baseline_incidence
        assert incidence is not None
        kept = evenly_spaced(min(len(incidence), _MOST_SIMULATIONS), len(incidence))
        shares = float(trend.rising), float(trend.falling), float(trend.quiet)
        return cls(growth.answer, shares, incidence[kept], combine=forecast.combination is not None)


class Shift(NamedTuple):
    """One quantity, as the earlier report had it and as today's does."""

    before: Estimate
    after: Estimate
    is_news: bool


class GrowthShift(NamedTuple):
    """The two verdicts on growth, each for the steps that follow its own report."""

    before: Growth
    after: Growth
    is_news: bool


class Suspect(NamedTuple):
    """One of the first to visit, whose chance of having been infected has clearly risen."""

    id: str
    before: float
    after: float


class News(Enum):
    """The answer to "What has changed in the answers?"."""

    SOME = auto()
    NONE = auto()
    UNSETTLED = auto()
    """One of the fits has not converged, so its Monte Carlo error is not known."""
    NOTHING_TO_COMPARE = auto()


class AnswerChanges(NamedTuple):
    """How the answers have moved. A part is None, or empty, where the two reports cannot be compared in it."""

    growth: GrowthShift | None = None
    forecast: Shift | None = None
    """The infections in `shared_steps`."""
    shared_steps: Window | None = None
    infected_by_then: Shift | None = None
    """All who had been infected by the earlier report's last step, found or not."""
    undetected: Shift | None = None
    """All who had been infected and not found, each by its own report's last step."""
    suspects: tuple[Suspect, ...] = ()
    parameters: tuple[tuple[str, Shift], ...] = ()
    is_settled: bool = True

    @property
    def answer(self) -> News:
        if not self.is_settled:
            return News.UNSETTLED
        parts = (self.growth, self.forecast, self.infected_by_then, self.undetected)
        compared = [part for part in (*parts, *dict(self.parameters).values()) if part is not None]
        if self.suspects or any(part.is_news for part in compared):
            return News.SOME
        return News.NONE if compared else News.NOTHING_TO_COMPARE


class Rechosen(Enum):
    """Why an update chose its model afresh."""

    OTHER_OPTIONS = auto()
    OTHER_WINDOW = auto()
    """The window starts at another time than that of the choice, or ends sooner."""
    MORE_CASES = auto()
    NO_EARLIER_CHOICE = auto()
    """The earlier run did not finish choosing, or kept no account of its choice."""
    HOLDOUT_ASKED = auto()
    NO_LONGER_FITS = auto()


class Reuse(NamedTuple):
    """What an update took over from the earlier results."""

    n_draws: int = 0
    """The earlier draws of each chain that were kept."""
    choice_from: str | None = None
    """If the choice of model was kept, the last time of the record on which it was made."""
    rechosen: Rechosen | None = None
    """None if the choice was kept, or if there was nothing to choose."""
    n_origins: int = 0
    """The forecasts of the track record that were not made again."""
    kept_in: str | None = None
    """The folder to which the earlier results were copied, if today's have taken their place."""


class ChangesVerdict(NamedTuple):
    """All that an update's report opens with."""

    since: int
    """The last step of the earlier report's window, as today's record counts steps."""
    rows: tuple[ChangedRows, ...]
    other_options: tuple[str, ...]
    """The options in which the model behind today's findings differs from the earlier one."""
    answers: AnswerChanges
    reuse: Reuse


def judge_answers(
    earlier: Fit,
    fit: Fit,
    match: Match,
    *,
    answers_then: Answers | None,
    answers: Answers,
    undetected: Undetected | None,
    is_same_model: bool,
) -> AnswerChanges:
    """Compare the answers of two reports, from the fits that gave their findings."""
    if not (earlier.converged and fit.converged):
        return AnswerChanges(is_settled=False)
    changes = AnswerChanges(parameters=tuple(_parameters(earlier, fit, match)) if is_same_model else ())
    if _is_withheld(earlier) or _is_withheld(fit):
        return changes

    since, today = earlier.window.last + match.shift, fit.window.last
    if answers_then is not None:
        sizes = _forecast_size(earlier, answers_then), _forecast_size(fit, answers)
        changes = changes._replace(growth=_growth(answers_then, answers, sizes))
        first = max(since, today) + 1
        last = min(since + answers_then.incidence.shape[1], today + answers.incidence.shape[1])
        if first <= last and answers_then.combine == answers.combine:
            then = answers_then.incidence[:, first - since - 1 : last - since].sum(axis=1)
            now = answers.incidence[:, first - today - 1 : last - today].sum(axis=1)
            changes = changes._replace(forecast=shift_of(then, now, sizes), shared_steps=Window(first, last))

    if earlier.hidden is not None and fit.hidden is not None and undetected is not None:
        sizes = _effective_size(earlier, UNDETECTED), _effective_size(fit, UNDETECTED)
        changes = changes._replace(
            undetected=shift_of(earlier.undetected, fit.undetected, sizes),
            suspects=tuple(_suspects(earlier, fit, match, undetected)),
        )
        if since < today:
            counts = _infected_by(earlier, earlier.window.last), _infected_by(fit, since)
            sizes = _size_of_histories(earlier), _size_of_histories(fit)
            changes = changes._replace(infected_by_then=shift_of(*counts, sizes))
    return changes


def shift_of(before: np.ndarray, after: np.ndarray, sizes: tuple[float, float]) -> Shift:
    """Compare the medians of two samples, which are worth `sizes` independent draws.

    The share of a sample that lies below the true median has the standard error 1 / (2·√size). So the true median
    lies between two of its quantiles, whatever its shape, and even if it is of whole numbers. The change is news if
    those two ranges do not meet, and it is not small beside the samples' own spread.
    """
    ranges = []
    for sample, size in zip((before, after), sizes, strict=True):
        margin = min(ERRORS / (2 * math.sqrt(size)), 0.5)
        low = np.quantile(sample, 0.5 - margin, method="lower")
        ranges.append((low, np.quantile(sample, 0.5 + margin, method="higher")))
    (low_then, high_then), (low, high) = ranges
    then, now = (Estimate(*map(float, bands(sample.ravel()))) for sample in (before, after))
    # Half the central 68% stands for a standard deviation, which a long tail would inflate.
    spread = np.mean([np.diff(np.quantile(sample, [0.16, 0.84])) / 2 for sample in (before, after)])
    is_large = abs(now.median - then.median) >= _LEAST_MOVE * spread
    return Shift(then, now, is_news=bool(is_large and (high_then < low or high < low_then)))


def shares_differ(before: Floats, after: Floats, sizes: tuple[float, float]) -> np.ndarray:
    """Whether each of some chances has changed beyond its error, which the arcsine makes the same at any chance."""
    # Anscombe's 3/8 keeps that so where a share is 0 or 1.
    shares = [
        (np.clip(x, 0, 1) * n + 3 / 8) / (n + 3 / 4) for x, n in zip((before, after), sizes, strict=True)
    ]
    angles = np.arcsin(np.sqrt(shares))
    return np.abs(angles[1] - angles[0]) > ERRORS * sum(1 / (2 * math.sqrt(size)) for size in sizes)


def _is_withheld(fit: Fit) -> bool:
    """Whether a fit's report gives no answers about its today, because the record is distorted."""
    return any(each.bends_today for each in find_distortions(fit.outbreak, fit.window, fit.has_hidden_times))


def _effective_size(fit: Fit, name: str | None = None) -> float:
    """The effective draws of one quantity or, with no name or none of its own, of the slowest."""
    sizes = fit.diagnostics["ess_bulk"]
    size = sizes[name] if name in sizes.index else sizes.min()
    return float(np.fmin(size, fit.sample_stats["diverging"].size))


def _size_of_histories(fit: Fit) -> float:
    """What the kept histories are worth. They are a sample of the draws, so the two errors add."""
    assert fit.hidden is not None
    return 1 / (1 / len(fit.hidden.points) + 1 / _effective_size(fit))


def _forecast_size(fit: Fit, answers: Answers) -> float:
    """What a forecast's epidemics are worth, given the error of the draws that they start from, and of any rivals'."""
    rivals = fit.choice.rivals if fit.choice else ()
    variance = 1 / len(answers.incidence)
    for share, own in ((1 - sum(share for share, _ in rivals), fit), *rivals):
        variance += share**2 / (_size_of_histories(own) if own.has_hidden_times else _effective_size(own))
    return 1 / variance


def _growth(then: Answers, now: Answers, sizes: tuple[float, float]) -> GrowthShift:
    """A verdict that lies near a threshold can cross it by chance, so the shares behind it must have moved too."""
    is_sure = then.growth in _FROM_THE_RECORD or now.growth in _FROM_THE_RECORD
    is_sure = is_sure or bool(shares_differ(np.array(then.shares), np.array(now.shares), sizes).any())
    return GrowthShift(then.growth, now.growth, is_news=then.growth is not now.growth and is_sure)


def _parameters(earlier: Fit, fit: Fit, match: Match) -> Iterator[tuple[str, Shift]]:
    """The single parameters that mean the same in both fits."""
    bound = fit.posterior.bound
    left_out = set()
    if earlier.window.first + match.shift != fit.window.first:
        left_out.add("seeding")  # It is the rate before the window.
    if earlier.window != fit.window and bound.layout.walks:
        # A level is then an average over the window.
        susceptibility = bound.rate.susceptibility.covariates
        left_out |= {
            "alpha",
            bound.rate.spark.scale or "",
            *(susceptibility.names if susceptibility.is_sum else ()),
        }
    for name in bound.layout.free:
        if name in earlier.draws and name not in left_out:
            sizes = _effective_size(earlier, name), _effective_size(fit, name)
            yield name, shift_of(earlier.draws[name], fit.draws[name], sizes)


def _infected_by(fit: Fit, step: int) -> Ints:
    """In each kept history, the number infected by a step."""
    assert fit.hidden is not None
    histories = fit.hidden.histories
    return np.diff(np.append(0, np.cumsum(histories.infected <= step))[histories.starts])


def _suspects(earlier: Fit, fit: Fit, match: Match, undetected: Undetected) -> Iterator[Suspect]:
    """Those of today's first visits who are now clearly likelier to have been infected, in the order to visit them."""
    if undetected.area_noun is not None:  # The list is of areas, and no placed host may be named.
        return

    def chances(own: Fit) -> Floats:
        assert own.hidden is not None
        return np.bincount(own.hidden.who, own.hidden.probability, len(own.outbreak)).astype(float)

    before, after = match.carried(chances(earlier)), chances(fit)
    sizes = _effective_size(earlier), _effective_size(fit)
    is_news = shares_differ(before, after, sizes) & (after - before >= _LEAST_RISE)
    risen = {fit.outbreak.ids[i]: i for i in np.flatnonzero(is_news & fit.outbreak.is_there(fit.window.last))}
    for name in undetected.ranked["id"].head(VISITS):
        if name in risen:
            yield Suspect(str(name), float(before[risen[name]]), float(after[risen[name]]))
