"""Which fits the scores rule out, and the verdict in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cilm.runtime.errors import listing

LEAST_DIFFERENCE = 4.0  # of deviance: below this a gap does not matter, however well it is measured
FLATTERED = "its clusters saw the outcomes that are scored"
UNCONVERGED = "its clustering has not converged"


class Gap(NamedTuple):
    """How far one model is behind another."""

    size: float
    error: float
    margin: float
    """The half-width of its 95% interval."""

    @property
    def is_clear(self) -> bool:
        return self.size == math.inf or self.size > max(self.margin, LEAST_DIFFERENCE)

    def __str__(self) -> str:
        if self.size == math.inf:
            return "which rules out a recorded infection"
        error = f", standard error {self.error:.1f}" if math.isfinite(self.error) else ""
        return f"{abs(self.size):.1f} {'behind' if self.size >= 0 else 'ahead'}{error}"


class Repeats(NamedTuple):
    """A model's total score, found several times: from other seeds' clusters, or from parts of its draws."""

    totals: np.ndarray
    reclustered: bool = False
    converged: bool = True
    """Whether most of those clusterings did."""


@dataclass(frozen=True)
class Score:
    """One criterion, on the deviance scale."""

    name: str
    terms: pd.DataFrame
    """A row for each individual or step, and a column for each model."""
    repeats: Mapping[str, Repeats] = field(default_factory=dict)

    @property
    def by_clustering(self) -> dict[str, np.ndarray]:
        return {name: each.totals for name, each in self.repeats.items() if each.reclustered}

    @property
    def totals(self) -> pd.Series:
        return self.terms.sum(skipna=False)

    def gap(self, model: str, reference: str) -> Gap:
        """The events are one sample, and the clusters and draws another, so their variances add.

        Each takes Student's t, as it can rest on only a few steps or clusterings.
        """
        if model == reference:
            return Gap(0.0, 0.0, 0.0)
        with np.errstate(invalid="ignore"):  # a model can rule out a held-out infection
            differences = self.terms[model] - self.terms[reference]
            parts = [(len(differences) * differences.var(skipna=False), len(differences))]
            for totals in (self.repeats[name].totals for name in (model, reference) if name in self.repeats):
                # The user's fit is one more repeat, and the mean of these is itself uncertain.
                parts.append((totals.var(ddof=1) * (1 + 1 / len(totals)), len(totals)))
        variance = sum(part for part, _ in parts)
        margin = sum(part * stdtrit(n - 1, 0.975) ** 2 for part, n in parts)
        return Gap(float(differences.sum(skipna=False)), float(np.sqrt(variance)), float(np.sqrt(margin)))


@dataclass(frozen=True)
class Ranking:
    score: Score
    barred: Mapping[str, str]
    """The fits that cannot win, with the reason. Empty if that would be all of them."""
    second: Score | None
    """WAIC, where it can settle a tie in a held-out score."""
    flattered: frozenset[str]
    """The fits whose WAIC is too good. It can count against them, but not for them."""

    @property
    def order(self) -> list[str]:
        """By score, but with those that cannot win last.

        Nor is one first that the second score rules out, or whose lead another seed's clusters could undo.
        """
        ranked = sorted(
            self.score.totals.sort_values(kind="stable").index, key=lambda name: name in self.barred
        )
        rivals = [n for n in ranked if n not in self.barred and not self.score.gap(n, ranked[0]).is_clear]
        rivals.sort(key=lambda name: name in self.score.by_clustering)
        best = next((n for n in rivals if not any(self._settled(n, other) for other in rivals)), ranked[0])
        return [best, *(name for name in ranked if name != best)]

    def _settled(self, model: str, by: str) -> bool:
        return self.second is not None and by not in self.flattered and self.second.gap(model, by).is_clear

    @property
    def contenders(self) -> list[str]:
        """The best, and those that the data do not rule out."""
        best = self.order[0]
        close = [name for name in self.order if not self.score.gap(name, best).is_clear]
        return [name for name in close if not (name in self.barred or self._settled(name, best))]

    def sentences(self) -> list[str]:
        """How each model stands to the best."""
        best, *rest = self.order
        gaps = {name: self.score.gap(name, best) for name in rest}
        clear = [name for name in rest if gaps[name].is_clear]
        barred = [name for name in rest if name in self.barred and gaps[name].size < 0]
        close = [name for name in rest if name not in (*clear, *barred)]
        small = [name for name in close if gaps[name].margin < abs(gaps[name].size) <= LEAST_DIFFERENCE]

        def named(names: list[str]) -> str:
            return listing(f"{name!r} ({gaps[name]})" for name in names)

        parts = [
            (clear, "is clearly ahead of {}"),
            (small, "differs from {} by too little to matter"),
            ([name for name in close if name not in small], "is within noise of {}"),
        ]
        sentences = []
        if stands := [words.format(named(names)) for names, words in parts if names]:
            opening = f"On the {self.score.name}, {best!r}"
            if all(gap.size >= 0 for gap in gaps.values()):
                opening = f"{best!r} has the best {self.score.name}. It"
            sentences.append(f"{opening} {', and '.join(stands)}.")
        if any(abs(gaps[name].size) > 2 * gaps[name].error for name in close if name not in small):
            sentences.append("The scores rest on so little that noise can exceed two standard errors.")
        for name in barred:
            sentences.append(
                f"{name!r} has a lower {self.score.name} than {best!r} ({gaps[name]}), but it cannot win, as "
                f"{self.barred[name]}."
            )
        for name in (*close, *barred):
            if self.second is not None and self._settled(name, best):
                though = ", though WAIC flatters it" * (name in self.flattered)
                sentences.append(
                    f"On WAIC, {name!r} is clearly worse ({self.second.gap(name, best)}){though}."
                )
            elif name in close and name in self.barred:
                sentences.append(f"{name!r} cannot be chosen, as {self.barred[name]}.")
        return sentences
