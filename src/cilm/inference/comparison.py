"""Ranking fits of the same events, and saying how far the ranking can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cilm.data.wording import counted
from cilm.inference.comparable import check_comparable, outcomes
from cilm.inference.criteria import MOST_DRAWS, Pointwise, pointwise
from cilm.inference.result import Fit
from cilm.likelihood.ladder import Ladder
from cilm.runtime.arrays import Floats
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing

_MOST_PARETO_K = 0.7
_LEAST_DIFFERENCE = 4.0  # of deviance: below this, standard errors are too small to be believed
_CRITERIA = {"waic": "WAIC", "holdout": "held-out score"}


class HeldOut(NamedTuple):
    """One-step-ahead scores of the steps after `split`, from clusters and fits that stopped there."""

    split: int
    log_scores: pd.DataFrame
    """A row for each step and a column for each model."""
    seed: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """What `compare` returns.

    Attributes:
        table: By model, best first. Scores are on the deviance scale, so lower is better.
            Each `_diff` is from the first row, and each `_diff_se` is its standard error.
        criterion: The column that set the order: 'holdout' if it was scored, and otherwise 'waic'.
        recommendation: The verdict in plain words.
        warnings: What the user should know before relying on it.
        held_out: The split, each later step's log score and the seed, if steps were held out.
    """

    table: pd.DataFrame
    criterion: str
    recommendation: str
    warnings: tuple[str, ...]
    held_out: HeldOut | None
    _margin: pd.Series
    """By model, the half-width of the 95% interval of its gap to the best."""

    @property
    def best(self) -> str:
        """The name in the first row. The recommendation says whether its lead is more than noise."""
        return str(self.table.index[0])

    def _parts(self) -> list[Any]:
        def shown(column: pd.Series) -> pd.Series:
            digits = 2 if column.name == "max_pareto_k" else 1
            return column.map(lambda value: "" if math.isnan(value) else f"{value:.{digits}f}")

        return [self.table.apply(shown).rename_axis(None), self.recommendation]


def compare_fits(fits: Mapping[str, Fit], held_out: HeldOut | None = None) -> Comparison:
    """Rank by WAIC, or by held-out scores if they are given. Raises no warnings."""
    check_comparable(fits)
    first = next(iter(fits.values()))
    scored = outcomes(first).any(axis=0)
    loo = {name: leave_one_out(fit) for name, fit in fits.items()}
    terms = {
        "waic": pd.DataFrame({name: -2 * (fit.lppd - fit.p_waic)[scored] for name, fit in fits.items()}),
        "loo": pd.DataFrame({name: -2 * scores.elpd_loo[scored] for name, scores in loo.items()}),
    }
    if held_out is not None:
        terms["holdout"] = -2 * held_out.log_scores
    criterion = "waic" if held_out is None else "holdout"
    order = terms[criterion].sum(skipna=False).sort_values(kind="stable").index

    columns: dict[str, object] = {}
    for label, by_model in terms.items():
        differences = by_model.sub(by_model[order[0]], axis=0)
        columns[label] = by_model.sum(skipna=False)
        columns[f"{label}_diff"] = differences.sum(skipna=False)
        with np.errstate(invalid="ignore"):  # a model can rule out a held-out infection
            columns[f"{label}_diff_se"] = np.sqrt(len(differences) * differences.var(skipna=False))
        if label == "waic":
            columns["p_waic"] = {name: fit.p_waic.sum() for name, fit in fits.items()}
        if label == "loo":
            columns["max_pareto_k"] = {name: np.fmax.reduce(s.pareto_k) for name, s in loo.items()}
    table = pd.DataFrame(columns).loc[order].rename_axis("model")

    notes = [*_fairness_warnings(fits, held_out), *(held_out.warnings if held_out else ())]
    for name, fit in fits.items():
        notes += _reliability_warnings(name, fit, loo[name].pareto_k)
    # Student's t, as the error of a held-out score comes from only a few steps.
    margin = stdtrit(len(terms[criterion]) - 1, 0.975) * table[f"{criterion}_diff_se"]
    verdict = _recommend(fits, table, criterion, margin, held_out)
    return Comparison(table, criterion, verdict, tuple(notes), held_out, margin)


def leave_one_out(result: Fit) -> Pointwise:
    """A fit's terms with Pareto smoothing. For a pooled fit: their means over partitions, and the worst k."""
    scores = np.array(
        [pointwise(Ladder(b).accurate_over(points), points, smooth=True) for b, points in result._runs]
    )
    return Pointwise(*scores.mean(axis=0))._replace(pareto_k=np.fmax.reduce(scores[:, 3]))


def clearly_behind(table: pd.DataFrame, criterion: str, margin: pd.Series) -> pd.Series:
    gap = table[f"{criterion}_diff"]
    return np.isinf(gap) | (gap > margin) & (gap >= _LEAST_DIFFERENCE)


def saw_outcomes(fit: Fit) -> bool:
    """Whether the clusters were shaped by infections that the fit scores."""
    until = fit.partition.saw_infections_until if fit.partition else None
    return until is not None and until >= fit.window.first


def _fairness_warnings(fits: Mapping[str, Fit], held_out: HeldOut | None) -> list[str]:
    notes = []
    if flattered := [repr(name) for name, fit in fits.items() if saw_outcomes(fit)]:
        remedy = (
            "The recommendation rests on the held-out score instead."
            if held_out
            else "Compare by the held-out score, with --holdout, or use --clusters dpmm-spatial."
        )
        notes.append(
            f"The clusters of {listing(flattered)} saw the infection times being scored, which flatters WAIC "
            f"and LOO: such a model can beat the true one. {remedy}"
        )
    (name, fit), *others = fits.items()
    for other_name, other in others:
        changed = [
            words
            for words, field in (("positions", "positions"), ("onsets", "onset"), ("removals", "removed"))
            if not _same(getattr(fit.outbreak, field), getattr(other.outbreak, field))
        ]
        if changed:
            notes.append(
                f"{name!r} and {other_name!r} scored the same events, but from different {listing(changed)}. "
                "The comparison tests that difference as well as the models."
            )
    return notes


def _same(one: Floats | None, other: Floats | None) -> bool:
    return one is None or other is None or np.array_equal(one, other, equal_nan=True)


def _reliability_warnings(name: str, fit: Fit, pareto_k: Floats) -> list[str]:
    notes = []
    if not fit.converged:
        notes.append(
            f"The fit {name!r} has not converged, so its scores are unreliable. Fit it with more --draws."
        )
    # Few draws support only a thinner tail (Vehtari et al. 2024).
    n_draws = min(fit.sample_stats["diverging"].size // fit._n_runs, MOST_DRAWS)
    limit = min(1 - 1 / math.log10(n_draws), _MOST_PARETO_K)
    if len(heavy := np.flatnonzero(pareto_k > limit)):
        notes.append(
            f"In {name!r}, Pareto k is above {limit:.2f} for {fit.outbreak.name(heavy)} and reaches "
            f"{pareto_k[heavy].max():.2f}. They sway the fit so much that its LOO and WAIC may be too "
            "hopeful. Check their records, and prefer the held-out score (--holdout)."
        )
    return notes


def _recommend(
    fits: Mapping[str, Fit], table: pd.DataFrame, criterion: str, margin: pd.Series, held_out: HeldOut | None
) -> str:
    best, rest = table.index[0], table.iloc[1:]
    gap, error = rest[f"{criterion}_diff"], rest[f"{criterion}_diff_se"]
    clear = clearly_behind(table, criterion, margin).iloc[1:]

    def behind(names: pd.Index) -> str:
        return listing(
            f"{name!r} ({gap[name]:.1f} behind"
            + (f", standard error {error[name]:.1f})" if math.isfinite(error[name]) else ")")
            for name in names
        )

    score = _CRITERIA[criterion]
    if held_out is not None:
        calendar = fits[best].outbreak.calendar
        held = counted(len(held_out.log_scores), calendar.unit)
        score += f" over the {held} after {calendar.label(held_out.split)}"
    if clear.all():
        sentences = [f"{best!r} has the best {score}, clearly ahead of {behind(rest.index)}."]
    else:
        sentences = [
            f"{best!r} has the best {score}, but its lead over {behind(rest.index[~clear])} is within noise."
        ]
        sentences += [f"It is clearly ahead of {behind(rest.index[clear])}."] if clear.any() else []

    leaders = [best, *rest.index[~clear]]
    if held_out is None and saw_outcomes(fits[best]):
        sentences.append(
            "Its clusters saw these outcomes, so do not choose it before a held-out score agrees."
        )
    elif not all(fit.converged for fit in fits.values()):
        sentences.append("Not every fit has converged, so run them longer before choosing.")
    elif len(leaders) > 1:
        sentences.append("These data do not separate them: choose the simpler or the more plausible.")
    else:
        sentences.append(f"Prefer {best!r}.")
    if held_out is None and (by_loo := table["loo"].idxmin()) not in leaders:
        sentences.append(f"LOO disagrees, and puts {by_loo!r} first.")
    if (partition := fits[best].partition) and partition.method.startswith(("column:", "labels")):
        sentences.append("Its clusters were given: if they were made from infection times, they flatter it.")
    return " ".join(sentences)
