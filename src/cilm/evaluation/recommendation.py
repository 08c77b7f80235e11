"""A comparison's verdict in words. `ranking.py` and `comparison.py` decide it."""

import math
from collections.abc import Iterator

from cilm.evaluation.ranking import Advice, ComparisonVerdict, Flaw, Gap, Ranking, Standing
from cilm.runtime.errors import listing

_FLAWS = {
    Flaw.FLATTERED: "its clusters saw the outcomes that are scored",
    Flaw.UNCONVERGED: "its clustering has not converged",
}
_CONFIRMATIONS = {
    Flaw.FLATTERED: "a held-out score agrees",
    Flaw.UNCONVERGED: "a longer clustering agrees",
}
_STANDINGS = {
    Standing.CLEARLY_BEHIND: "is clearly ahead of {}",
    Standing.TOO_CLOSE_TO_MATTER: "differs from {} by too little to matter",
    Standing.WITHIN_NOISE: "is within noise of {}",
}


def recommendation(verdict: ComparisonVerdict, ranking: Ranking) -> str:
    """How each fit stands to the best, and then which to choose."""
    gaps = {name: ranking.score.gap(name, verdict.best) for name in verdict.standings}
    sentences = [
        *_standings(verdict, ranking, gaps),
        *_exclusions(verdict, ranking, gaps),
        *_variation_between_clusterings(ranking),
        _advice(verdict),
    ]
    if verdict.preferred_by_loo is not None:
        sentences.append(f"LOO disagrees, and puts {verdict.preferred_by_loo!r} first.")
    if verdict.has_given_clusters:
        sentences.append("Its clusters were given: if they were made from infection times, they flatter it.")
    return " ".join(sentences)


def _describe_gap(gap: Gap) -> str:
    if gap.size == math.inf:
        return "which rules out a recorded infection"
    text = f"{abs(gap.size):.1f} {'behind' if gap.size >= 0 else 'ahead'}"
    if math.isfinite(gap.error):
        text += f", standard error {gap.error:.1f}"
    return text


def _with_standing(verdict: ComparisonVerdict, *standings: Standing) -> list[str]:
    return [name for name, standing in verdict.standings.items() if standing in standings]


def _standings(verdict: ComparisonVerdict, ranking: Ranking, gaps: dict[str, Gap]) -> Iterator[str]:
    clauses = []
    for standing, words in _STANDINGS.items():
        if names := _with_standing(verdict, standing):
            clauses.append(words.format(listing(f"{name!r} ({_describe_gap(gaps[name])})" for name in names)))
    if clauses:
        if ranking.has_best_score_first:
            subject = f"{verdict.best!r} has the best {ranking.score.name}. It"
        else:
            subject = f"On the {ranking.score.name}, {verdict.best!r}"
        yield f"{subject} {', and '.join(clauses)}."
    if ranking.has_wide_noise:
        yield "The scores rest on so little that noise can exceed two standard errors."


def _exclusions(verdict: ComparisonVerdict, ranking: Ranking, gaps: dict[str, Gap]) -> Iterator[str]:
    """Why some fits that the score does not rule out are not to be chosen."""
    ahead = _with_standing(verdict, Standing.AHEAD_BUT_BARRED)
    close = _with_standing(verdict, Standing.TOO_CLOSE_TO_MATTER, Standing.WITHIN_NOISE)
    for name in ahead:
        yield (
            f"{name!r} has a lower {ranking.score.name} than {verdict.best!r} ({_describe_gap(gaps[name])}), but it "
            f"cannot win, as {_FLAWS[ranking.barred[name]]}."
        )
    for name in (*close, *ahead):
        if ranking.tie_breaker is not None and ranking.loses_tie(name, verdict.best):
            gap = ranking.tie_breaker.gap(name, verdict.best)
            though = ", though WAIC flatters it" if name in ranking.flattered else ""
            yield f"On WAIC, {name!r} is clearly worse ({_describe_gap(gap)}){though}."
        elif name in close and name in ranking.barred:
            yield f"{name!r} cannot be chosen, as {_FLAWS[ranking.barred[name]]}."


def _variation_between_clusterings(ranking: Ranking) -> Iterator[str]:
    spreads = [
        f"with {len(totals)} seeds, {name!r} scored from {totals.min():,.1f} to {totals.max():,.1f}"
        for name, totals in ranking.score.by_clustering.items()
    ]
    if spreads:
        yield f"Standard errors allow for the clusters: {'; '.join(spreads)}."


def _advice(verdict: ComparisonVerdict) -> str:
    match verdict.advice:
        case Advice.CONFIRM_FIRST:
            assert verdict.flaw is not None
            return f"Do not choose {verdict.best!r} before {_CONFIRMATIONS[verdict.flaw]}, as {_FLAWS[verdict.flaw]}."
        case Advice.RUN_LONGER:
            return "Not every fit has converged, so run them longer before choosing."
        case Advice.CHOOSE_AMONG_TIED:
            names = listing(map(repr, (verdict.best, *verdict.tied)))
            return f"Choose the simpler or the more plausible of {names}."
        case Advice.PREFER:
            return f"Prefer {verdict.best!r}."
