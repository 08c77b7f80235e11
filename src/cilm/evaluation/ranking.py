"""Which fits the scores rule out, and which to choose. `recommendation.py` puts that into words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

LEAST_DIFFERENCE = 4.0
"""A gap in deviance below this does not matter, however well it is measured."""


class Flaw(Enum):
    """Why a fit's score cannot be taken at face value."""

    FLATTERED = auto()
    """Its clusters saw the outcomes that are scored."""
    UNCONVERGED = auto()
    """Its clustering has not converged."""


class Standing(Enum):
    """How a fit stands to the best one."""

    CLEARLY_BEHIND = auto()
    TOO_CLOSE_TO_MATTER = auto()
    """The gap is more than noise, but under `LEAST_DIFFERENCE`."""
    WITHIN_NOISE = auto()
    AHEAD_BUT_BARRED = auto()
    """It has the better score, but a `Flaw` keeps it from winning."""


class Advice(Enum):
    """What to do about the fit that comes first."""

    PREFER = auto()
    CHOOSE_AMONG_TIED = auto()
    RUN_LONGER = auto()
    """Some fit that could win has not converged."""
    CONFIRM_FIRST = auto()
    """Every fit has a `Flaw`, the first included."""


class ComparisonVerdict(NamedTuple):
    """The outcome of a comparison."""

    advice: Advice
    best: str
    tied: tuple[str, ...]
    """The other fits that the data do not rule out."""
    standings: Mapping[str, Standing]
    """For every fit but the best, in order."""
    flaw: Flaw | None
    """The best fit's own."""
    preferred_by_loo: str | None
    """The fit that PSIS-LOO puts first, if WAIC set the order and ruled that fit out."""
    has_given_clusters: bool
    """Whether the best fit's clusters came from the user, who may have made them from the infection times."""


class Gap(NamedTuple):
    """How far one model is behind another, on the deviance scale."""

    size: float
    """It is infinite if the model rules out a recorded infection."""
    error: float
    """Its standard error."""
    margin: float
    """The half-width of its 95% interval."""

    @property
    def is_clear(self) -> bool:
        return self.size == math.inf or self.size > max(self.margin, LEAST_DIFFERENCE)


class Repeats(NamedTuple):
    """A model's total score, found several times: from other seeds' clusters, or from parts of its draws."""

    totals: np.ndarray
    reclustered: bool = False
    converged: bool = True
    """Whether most of those clusterings converged."""


@dataclass(frozen=True)
class Score:
    """One criterion, such as WAIC, for several models. It is on the deviance scale, so lower is better."""

    name: str
    terms: pd.DataFrame
    """A row for each individual or step, and a column for each model."""
    repeats: Mapping[str, Repeats] = field(default_factory=dict)

    @property
    def by_clustering(self) -> dict[str, np.ndarray]:
        """For each model that was clustered several times, its total under each clustering."""
        return {name: each.totals for name, each in self.repeats.items() if each.reclustered}

    @property
    def totals(self) -> pd.Series:
        return self.terms.sum(skipna=False)

    def gap(self, model: str, reference: str) -> Gap:
        """How far `model` is behind `reference`.

        The events are one sample, and the clusters and draws another, so their variances add. Each takes
        Student's t, as it can rest on only a few steps or clusterings.
        """
        if model == reference:
            return Gap(0.0, 0.0, 0.0)
        with np.errstate(invalid="ignore"):  # a model can rule out a held-out infection
            differences = self.terms[model] - self.terms[reference]
            variances = [len(differences) * differences.var(skipna=False)]
            sample_sizes = [len(differences)]
            for name in (model, reference):
                if name in self.repeats:
                    # The user's fit is one more repeat, and the mean of these is itself uncertain.
                    totals = self.repeats[name].totals
                    variances.append(totals.var(ddof=1) * (1 + 1 / len(totals)))
                    sample_sizes.append(len(totals))
        squared_margin = sum(
            variance * stdtrit(n - 1, 0.975) ** 2 for variance, n in zip(variances, sample_sizes, strict=True)
        )
        return Gap(
            size=float(differences.sum(skipna=False)),
            error=float(np.sqrt(sum(variances))),
            margin=float(np.sqrt(squared_margin)),
        )


@dataclass(frozen=True)
class Ranking:
    """Some fits in order of a score, allowing for those whose score cannot be trusted."""

    score: Score
    barred: Mapping[str, Flaw]
    """The fits that cannot win. It is empty if that would be all of them."""
    tie_breaker: Score | None
    """WAIC, where it can settle a tie in a held-out score."""
    flattered: frozenset[str]
    """The fits whose WAIC is too good. It can count against them, but not for them."""

    @property
    def order(self) -> list[str]:
        """The fits by score, but with those that cannot win last.

        Among those that tie for the lead, the first is one that the tie-breaker does not rule out and, if
        possible, one whose score does not depend on the seed of its clustering.
        """
        by_score = self.score.totals.sort_values(kind="stable").index
        ranked = sorted(by_score, key=lambda name: name in self.barred)
        leaders = [
            name
            for name in ranked
            if name not in self.barred and not self.score.gap(name, ranked[0]).is_clear
        ]
        leaders.sort(key=lambda name: name in self.score.by_clustering)
        unbeaten = (name for name in leaders if not any(self.loses_tie(name, other) for other in leaders))
        best = next(unbeaten, ranked[0])
        return [best, *(name for name in ranked if name != best)]

    def loses_tie(self, model: str, other: str) -> bool:
        """Whether the tie-breaker puts `model` clearly behind `other`."""
        if self.tie_breaker is None or other in self.flattered:
            return False
        return self.tie_breaker.gap(model, other).is_clear

    @property
    def contenders(self) -> list[str]:
        """The best fit, and those that the data do not rule out."""
        order = self.order
        best = order[0]
        close = [name for name in order if not self.score.gap(name, best).is_clear]
        return [name for name in close if name not in self.barred and not self.loses_tie(name, best)]

    @property
    def has_best_score_first(self) -> bool:
        """Whether the first fit also has the best score, which a flaw or the tie-breaker can prevent."""
        best, *others = self.order
        return all(self.score.gap(name, best).size >= 0 for name in others)

    @property
    def has_wide_noise(self) -> bool:
        """Whether some gap of over two standard errors still counts as noise, as it can with few terms."""
        best, *others = self.order
        noisy = [
            self.score.gap(name, best)
            for name in others
            if self.standing(name, best) is Standing.WITHIN_NOISE
        ]
        return any(abs(gap.size) > 2 * gap.error for gap in noisy)

    def standing(self, model: str, best: str) -> Standing:
        gap = self.score.gap(model, best)
        if gap.is_clear:
            return Standing.CLEARLY_BEHIND
        if model in self.barred and gap.size < 0:
            return Standing.AHEAD_BUT_BARRED
        if gap.margin < abs(gap.size) <= LEAST_DIFFERENCE:
            return Standing.TOO_CLOSE_TO_MATTER
        return Standing.WITHIN_NOISE
