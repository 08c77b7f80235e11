"""Ranking fits of the same events, and saying how far the ranking can be trusted."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.clustering.dpmm.checks import signs_of_no_convergence
from cilm.evaluation.comparable import check_comparable, outcomes
from cilm.evaluation.ranking import Advice, ComparisonVerdict, Flaw, Ranking, Repeats, Score
from cilm.evaluation.recommendation import recommendation
from cilm.inference.criteria import FEWEST_FOR_TAIL, MOST_DRAWS, Pointwise, pointwise
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.runtime.arrays import Floats
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice
from cilm.text.wording import counted

_MOST_PARETO_K = 0.7
"""Above this, an individual's importance weights are too heavy-tailed for PSIS-LOO, however many the draws."""
_INPUTS = {"positions": "positions", "onset": "onsets", "removed": "removals"}
"""The fields of an outbreak that can differ between fits of the same events, and what a message calls them."""


class HeldOut(NamedTuple):
    """One-step-ahead scores of the steps after `split`, from clusters and fits that stopped there."""

    split: int
    log_scores: pd.DataFrame
    """A row for each step and a column for each model. Over several clusterings, the mean."""
    seed: int
    warnings: tuple[Notice, ...]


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
        ranking: The scores behind the order.
        verdict: The recommendation as values.
    """

    table: pd.DataFrame
    criterion: str
    recommendation: str
    warnings: tuple[str, ...]
    held_out: HeldOut | None
    ranking: Ranking
    verdict: ComparisonVerdict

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
    """Rank by held-out scores if they are given, or else by WAIC. `repeats` are of the score that ranks."""
    check_comparable(fits)
    repeats = repeats or {}
    loo = {name: leave_one_out(fit) for name, fit in fits.items()}
    scores = _scores(fits, loo, held_out, repeats)
    criterion = "waic" if held_out is None else "holdout"
    flaws = _flaws(fits, repeats, in_sample=held_out is None)
    ranking = Ranking(
        score=scores[criterion],
        barred=flaws if len(flaws) < len(fits) else {},
        tie_breaker=None if held_out is None else scores["waic"],
        flattered=frozenset(name for name, fit in fits.items() if saw_outcomes(fit)),
    )
    verdict = _judge(fits, ranking, flaws, loo=scores["loo"] if held_out is None else None)

    warnings = [*_flattery_warnings(fits, held_out), *_different_input_warnings(fits)]
    if held_out is not None:
        warnings += held_out.warnings
    for name, fit in fits.items():
        warnings += _reliability_warnings(name, fit, loo[name].pareto_k)
    return Comparison(
        table=_table(fits, scores, loo, ranking.order),
        criterion=criterion,
        recommendation=recommendation(verdict, ranking),
        warnings=tuple(warnings),
        held_out=held_out,
        ranking=ranking,
        verdict=verdict,
    )


def _scores(
    fits: Mapping[str, Fit],
    loo: Mapping[str, Pointwise],
    held_out: HeldOut | None,
    repeats: Mapping[str, Repeats],
) -> dict[str, Score]:
    """Each criterion, by the name of its column. Individuals with no scored event are left out."""
    first = next(iter(fits.values()))
    is_scored = outcomes(first).any(axis=0)
    waic_terms = {name: -2 * (fit.lppd - fit.p_waic)[is_scored] for name, fit in fits.items()}
    loo_terms = {name: -2 * each.elpd_loo[is_scored] for name, each in loo.items()}
    in_sample_repeats = repeats if held_out is None else {}
    scores = {
        "waic": Score("WAIC", pd.DataFrame(waic_terms), in_sample_repeats),
        "loo": Score("LOO", pd.DataFrame(loo_terms), in_sample_repeats),
    }
    if held_out is not None:
        calendar = first.outbreak.calendar
        span = f"{counted(len(held_out.log_scores), calendar.unit)} after {calendar.label(held_out.split)}"
        scores["holdout"] = Score(f"held-out score over the {span}", -2 * held_out.log_scores, repeats)
    return scores


def _flaws(fits: Mapping[str, Fit], repeats: Mapping[str, Repeats], in_sample: bool) -> dict[str, Flaw]:
    """The fits whose score cannot be trusted. Clusters that saw the outcomes flatter only an `in_sample` score."""
    flaws = {}
    for name, fit in fits.items():
        if in_sample and saw_outcomes(fit):
            flaws[name] = Flaw.FLATTERED
        elif not clustering_converged(fit) or (name in repeats and not repeats[name].converged):
            flaws[name] = Flaw.UNCONVERGED
    return flaws


def _table(
    fits: Mapping[str, Fit], scores: Mapping[str, Score], loo: Mapping[str, Pointwise], order: list[str]
) -> pd.DataFrame:
    columns: dict[str, object] = {}
    for label, score in scores.items():
        gaps = {name: score.gap(name, order[0]) for name in fits}
        columns[label] = score.totals
        columns[f"{label}_diff"] = {name: gap.size for name, gap in gaps.items()}
        columns[f"{label}_diff_se"] = {name: gap.error for name, gap in gaps.items()}
        if label == "waic":
            columns["p_waic"] = {name: fit.p_waic.sum() for name, fit in fits.items()}
        if label == "loo":
            columns["max_pareto_k"] = {name: np.fmax.reduce(each.pareto_k) for name, each in loo.items()}
    return pd.DataFrame(columns).loc[order].rename_axis("model")


def _judge(
    fits: Mapping[str, Fit], ranking: Ranking, flaws: Mapping[str, Flaw], loo: Score | None
) -> ComparisonVerdict:
    """Decide what to advise. `loo` is given if it is to be a second opinion on the ranking."""
    contenders = ranking.contenders
    best, *tied = contenders
    if best in flaws:
        advice = Advice.CONFIRM_FIRST
    elif not all(fit.converged for name, fit in fits.items() if name not in ranking.barred):
        advice = Advice.RUN_LONGER
    elif tied:
        advice = Advice.CHOOSE_AMONG_TIED
    else:
        advice = Advice.PREFER
    first_by_loo = None if loo is None else loo.totals.drop(list(ranking.barred)).idxmin()
    partition = fits[best].partition
    return ComparisonVerdict(
        advice=advice,
        best=best,
        tied=tuple(tied),
        standings={name: ranking.standing(name, best) for name in ranking.order[1:]},
        flaw=flaws.get(best),
        preferred_by_loo=None if first_by_loo in contenders else first_by_loo,
        has_given_clusters=partition is not None and partition.method.startswith(("column:", "labels")),
    )


def leave_one_out(result: Fit) -> Pointwise:
    """A fit's terms with Pareto smoothing. For a pooled fit: their means over partitions, and the worst k."""
    by_partition = []
    for bound, history, points in result.posterior.runs:
        likelihood = AdaptiveLikelihood(bound, history).accurate_over(points)
        by_partition.append(pointwise(likelihood, points, smooth=True))
    worst_k = np.fmax.reduce([each.pareto_k for each in by_partition])
    return Pointwise(*np.mean(by_partition, axis=0))._replace(pareto_k=worst_k)


def over_clusterings(fits: Sequence[Fit], totals: Any) -> Repeats:
    """The total scores of one model's `fits` under different clusterings."""
    n_converged = sum(map(clustering_converged, fits))
    return Repeats(np.asarray(totals), reclustered=True, converged=2 * n_converged > len(fits))


def clustering_converged(fit: Fit) -> bool:
    """Whether the sampler that found a fit's clusters converged. It is true if there was no such sampler."""
    return fit.partition is None or not signs_of_no_convergence(fit.partition.diagnostics)


def saw_outcomes(fit: Fit) -> bool:
    """Whether the clusters were shaped by infections that the fit scores."""
    until = fit.partition.saw_infections_until if fit.partition else None
    return until is not None and until >= fit.window.first


def _flattery_warnings(fits: Mapping[str, Fit], held_out: HeldOut | None) -> Iterator[Notice]:
    flattered = [repr(name) for name, fit in fits.items() if saw_outcomes(fit)]
    if not flattered:
        return
    cause = (
        f"The clusters of {listing(flattered)} saw the infection times being scored, which flatters WAIC "
        "and LOO: such a model can beat the true one."
    )
    if held_out is not None:
        yield Notice(
            f"{cause} The recommendation rests on the held-out score instead.", code="clusters-saw-outcomes"
        )
    else:
        yield Notice(
            cause,
            "Compare by the held-out score, with --holdout, or use --clusters dpmm-spatial.",
            code="clusters-saw-outcomes",
            options={"holdout": None, "clusters": "dpmm-spatial"},
        )


def _different_input_warnings(fits: Mapping[str, Fit]) -> Iterator[Notice]:
    (name, fit), *others = fits.items()
    for other_name, other in others:
        changed = [
            words
            for field, words in _INPUTS.items()
            if _differ(getattr(fit.outbreak, field), getattr(other.outbreak, field))
        ]
        if changed:
            yield Notice(
                f"{name!r} and {other_name!r} scored the same events, but from different {listing(changed)}. "
                "The comparison tests that difference as well as the models.",
                code="different-inputs",
            )


def _differ(one: Floats | None, other: Floats | None) -> bool:
    return one is not None and other is not None and not np.array_equal(one, other, equal_nan=True)


def _reliability_warnings(name: str, fit: Fit, pareto_k: Floats) -> Iterator[Notice]:
    if not fit.converged:
        yield Notice(
            f"The fit {name!r} has not converged, so its scores are unreliable.",
            "Fit it with more --draws.",
            code="not-converged",
            options={"draws": None},
        )
    # Few draws support only a thinner tail (Vehtari et al. 2024).
    n_draws = min(fit.sample_stats["diverging"].size // fit.n_runs, MOST_DRAWS)
    limit = min(1 - 1 / math.log10(n_draws), _MOST_PARETO_K)
    if n_draws < FEWEST_FOR_TAIL:
        yield Notice(
            f"The {n_draws} draws of {name!r} are too few for LOO or WAIC.",
            "Fit it with more --draws.",
            code="too-few-draws",
            options={"draws": None},
        )
    elif len(heavy := np.flatnonzero(pareto_k > limit)):
        yield Notice(
            f"In {name!r}, Pareto k is above {limit:.2f} for {fit.outbreak.name(heavy)} and reaches "
            f"{pareto_k[heavy].max():.2f}. They sway the fit so much that its LOO and WAIC may be too hopeful.",
            "Check their records, and prefer the held-out score (--holdout).",
            code="high-pareto-k",
            rows=fit.outbreak.rows_of(heavy),
            options={"holdout": None},
        )
