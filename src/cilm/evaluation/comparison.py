"""Ranking fits of the same events, and saying how far the ranking can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.clustering.dpmm.checks import signs_of_no_convergence
from cilm.evaluation.comparable import check_comparable, outcomes
from cilm.evaluation.ranking import FLATTERED, UNCONVERGED, Ranking, Repeats, Score
from cilm.inference.criteria import FEWEST_FOR_TAIL, MOST_DRAWS, Pointwise, pointwise
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.runtime.arrays import Floats
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing
from cilm.text.wording import counted

_MOST_PARETO_K = 0.7


class HeldOut(NamedTuple):
    """One-step-ahead scores of the steps after `split`, from clusters and fits that stopped there."""

    split: int
    log_scores: pd.DataFrame
    """A row for each step and a column for each model. Over several clusterings, the mean."""
    seed: int
    warnings: tuple[str, ...]


def over_clusterings(fits: list[Fit], totals: Any) -> Repeats:
    return Repeats(np.asarray(totals), True, 2 * sum(map(clustering_converged, fits)) > len(fits))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """What `compare` returns.

    Attributes:
        table: By model, best first. Scores are on the deviance scale, so lower is better. A model whose
            clustering has not converged, or whose clusters saw the outcomes scored, comes after the others.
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
    ranking: Ranking

    @property
    def best(self) -> str:
        """The name in the first row. The recommendation says whether its lead is more than noise."""
        return str(self.table.index[0])

    def _parts(self) -> list[Any]:
        def shown(column: pd.Series) -> pd.Series:
            digits = 2 if column.name == "max_pareto_k" else 1
            return column.map(lambda value: "" if math.isnan(value) else f"{value:.{digits}f}")

        return [self.table.apply(shown).rename_axis(None), self.recommendation]


def compare_fits(
    fits: Mapping[str, Fit],
    held_out: HeldOut | None = None,
    repeats: Mapping[str, Repeats] | None = None,
) -> Comparison:
    """Rank by held-out scores if they are given, or else by WAIC. `repeats` are of the one that ranks."""
    check_comparable(fits)
    first, repeats = next(iter(fits.values())), repeats or {}
    scored = outcomes(first).any(axis=0)
    loo = {name: leave_one_out(fit) for name, fit in fits.items()}
    in_sample = repeats if held_out is None else {}
    waic = {name: -2 * (fit.lppd - fit.p_waic)[scored] for name, fit in fits.items()}
    left_out = {name: -2 * each.elpd_loo[scored] for name, each in loo.items()}
    scores = {"waic": Score("WAIC", pd.DataFrame(waic), in_sample)}
    scores["loo"] = Score("LOO", pd.DataFrame(left_out), in_sample)
    if held_out is not None:
        calendar = first.outbreak.calendar
        span = f"{counted(len(held_out.log_scores), calendar.unit)} after {calendar.label(held_out.split)}"
        scores["holdout"] = Score(f"held-out score over the {span}", -2 * held_out.log_scores, repeats)
    criterion = "waic" if held_out is None else "holdout"

    flattered = frozenset(name for name, fit in fits.items() if saw_outcomes(fit))
    faults = {name: FLATTERED for name in fits if name in flattered and held_out is None}
    for name, fit in fits.items():
        if not (clustering_converged(fit) and (name not in repeats or repeats[name].converged)):
            faults.setdefault(name, UNCONVERGED)
    barred = faults if len(faults) < len(fits) else {}
    ranking = Ranking(scores[criterion], barred, None if held_out is None else scores["waic"], flattered)
    order = ranking.order

    columns: dict[str, object] = {}
    for label, score in scores.items():
        gaps = {name: score.gap(name, order[0]) for name in fits}
        columns[label] = score.totals
        columns[f"{label}_diff"] = {name: gap.size for name, gap in gaps.items()}
        columns[f"{label}_diff_se"] = {name: gap.error for name, gap in gaps.items()}
        if label == "waic":
            columns["p_waic"] = {name: fit.p_waic.sum() for name, fit in fits.items()}
        if label == "loo":
            columns["max_pareto_k"] = {name: np.fmax.reduce(s.pareto_k) for name, s in loo.items()}
    table = pd.DataFrame(columns).loc[order].rename_axis("model")

    notes = [*_fairness_warnings(fits, held_out), *(held_out.warnings if held_out else ())]
    for name, fit in fits.items():
        notes += _reliability_warnings(name, fit, loo[name].pareto_k)
    verdict = _recommend(fits, ranking, faults, scores["loo"] if held_out is None else None)
    return Comparison(table, criterion, verdict, tuple(notes), held_out, ranking)


def leave_one_out(result: Fit) -> Pointwise:
    """A fit's terms with Pareto smoothing. For a pooled fit: their means over partitions, and the worst k."""
    runs = ((AdaptiveLikelihood(bound, history), points) for bound, history, points in result.posterior.runs)
    scores = np.array([pointwise(each.accurate_over(points), points, smooth=True) for each, points in runs])
    return Pointwise(*scores.mean(axis=0))._replace(pareto_k=np.fmax.reduce(scores[:, 3]))


def clustering_converged(fit: Fit) -> bool:
    return fit.partition is None or not signs_of_no_convergence(fit.partition.diagnostics)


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
    n_draws = min(fit.sample_stats["diverging"].size // fit.n_runs, MOST_DRAWS)
    limit = min(1 - 1 / math.log10(n_draws), _MOST_PARETO_K)
    if n_draws < FEWEST_FOR_TAIL:
        notes.append(
            f"The {n_draws} draws of {name!r} are too few for LOO or WAIC. Fit it with more --draws."
        )
    elif len(heavy := np.flatnonzero(pareto_k > limit)):
        notes.append(
            f"In {name!r}, Pareto k is above {limit:.2f} for {fit.outbreak.name(heavy)} and reaches "
            f"{pareto_k[heavy].max():.2f}. They sway the fit so much that its LOO and WAIC may be too "
            "hopeful. Check their records, and prefer the held-out score (--holdout)."
        )
    return notes


def _recommend(
    fits: Mapping[str, Fit], ranking: Ranking, faults: Mapping[str, str], loo: Score | None
) -> str:
    sentences, (best, *tied) = ranking.sentences(), ranking.contenders
    if spreads := [
        f"with {len(totals)} seeds, {name!r} scored from {totals.min():,.1f} to {totals.max():,.1f}"
        for name, totals in ranking.score.by_clustering.items()
    ]:
        sentences.append(f"Standard errors allow for the clusters: {'; '.join(spreads)}.")
    if best in faults:
        remedy = "a held-out score agrees" if faults[best] == FLATTERED else "a longer clustering agrees"
        sentences.append(f"Do not choose {best!r} before {remedy}, as {faults[best]}.")
    elif not all(fit.converged for name, fit in fits.items() if name not in ranking.barred):
        sentences.append("Not every fit has converged, so run them longer before choosing.")
    elif tied:
        sentences.append(f"Choose the simpler or the more plausible of {listing(map(repr, (best, *tied)))}.")
    else:
        sentences.append(f"Prefer {best!r}.")
    if loo is not None and (by_loo := loo.totals.drop(list(ranking.barred)).idxmin()) not in (best, *tied):
        sentences.append(f"LOO disagrees, and puts {by_loo!r} first.")
    if (partition := fits[best].partition) and partition.method.startswith(("column:", "labels")):
        sentences.append("Its clusters were given: if they were made from infection times, they flatter it.")
    return " ".join(sentences)
