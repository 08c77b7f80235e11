"""Who infected whom.

A case's rate of infection is a sum of terms, and each term's share of the sum is the probability that it
was the source. The shares are exact at each posterior draw, and are then averaged.
"""

from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.attribution import CASE, EARLIER, OTHER_CLUSTER, OUTSIDE, Attribution, Share
from cilm.attribution.candidates import Candidates, CaseRates, Terms
from cilm.attribution.histories import Traced, case_rates, join, only_within, trace
from cilm.attribution.shares import Shares, share_out
from cilm.data.outbreak import Outbreak
from cilm.inference.result import Fit, check_is_fit
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import whole_number
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.parallel import checkpoint, job, run_tasks
from cilm.runtime.progress import progress
from cilm.runtime.seeds import stream
from cilm.text.wording import counted

__all__ = ["Attribution", "attribute"]

DRAWS, TOP = 200, 3
_MOST_PAIRS, _MOST_TERMS = 1.5e9, 4e7  # over all draws, unless the user says how many
_TASK_PAIRS = 3e7
_STEADY_DRAWS, _REPLICATES = 40, 2000


class _Listed(NamedTuple):
    """The cases of a table, with their steps of infection, and the places of the sources that `Shares` numbers."""

    cases: Ints
    steps: Ints
    sources: Ints


@job
def attribute(
    fit: Fit, *, top: int = TOP, draws: int | None = None, threads: int | None = None
) -> Attribution:
    """Find each case's likeliest sources, and how many cases each one caused.

    Args:
        fit: From `fit` or `load`.
        top: How many sources to list for each case.
        draws: How many posterior draws to average over. The default is 200, or fewer for a large outbreak.
            With hidden times each is a sampled history, so there are at most as many as the fit holds.
        threads: How many to use. The default is one for each core.
    """
    check_is_fit(fit)
    draws = None if draws is None else whole_number("draws", draws, 1, MAX_DRAWS)
    top = whole_number("top", top, 1)
    return _from_record(fit, top, draws) if not fit.has_hidden_times else _from_histories(fit, top, draws)


def _from_record(fit: Fit, top: int, draws: int | None) -> Attribution:
    runs = fit.posterior.spaced(draws or DRAWS)
    scored, bound = CaseRates(runs), runs[0].bound
    if draws is None:
        affordable = int(
            min(_MOST_PAIRS / (scored.candidates.n_pairs + 1), _MOST_TERMS / (scored.n_terms + 1))
        )
        if affordable < DRAWS:
            runs = [run._replace(points=_fewer(run.points, affordable // len(runs))) for run in runs]
    points, top = [run.points for run in runs], min(top, len(scored.sources) + 1)
    n_draws, n_cases = sum(map(len, points)), len(scored.cases)
    size = 16.0 * n_draws * scored.n_terms + 200.0 * top * n_cases
    require_memory(size, "Attributing the cases", "Ask for fewer draws, or fewer sources with `top`.")
    terms = scored.terms(points)
    found = _all_shares(scored.candidates, terms, bound_kernel(bound.rate.kernel, bound.positions), top)
    by_spark = terms.spark / found.rates
    spark = bound.rate.spark
    kind = OUTSIDE if spark.outside else OTHER_CLUSTER
    share = _share(list(by_spark), fit.seed) if n_cases and not spark.absent else None
    caused, infected = np.zeros(len(fit.outbreak)), scored.history.infected
    caused[scored.sources] = found.credit / n_draws + scored.credit_across(points, terms, found.rates)
    listed = _Listed(scored.cases, infected[scored.cases].astype(np.int64), scored.sources)
    who, complete = np.flatnonzero(infected <= fit.window.last), only_within(scored.history, fit.window)
    return Attribution(
        sources=_sources(fit.outbreak, listed, found, n_draws, {kind: by_spark.mean(axis=0)})[0],
        secondary=_secondary(fit.outbreak, who, infected[who].astype(np.int64), caused, complete),
        crossed=share if kind == OTHER_CLUSTER else None,
        outside=share if kind == OUTSIDE else None,
        window=fit.window,
        n_cases=n_cases,
        n_draws=n_draws,
        warnings=tuple(_warnings(fit, n_draws, draws is None)),
    )


def _from_histories(fit: Fit, top: int, draws: int | None) -> Attribution:
    bound, outbreak, hidden, size = fit.posterior.bound, fit.outbreak, fit.hidden, len(fit.outbreak)
    assert hidden is not None and bound.observation is not None
    bounds, recorded = (
        bound_kernel(bound.rate.kernel, bound.positions),
        np.isfinite(bound.observation.evidence.found),
    )
    traced = _trace_histories(fit, bounds, top, draws)
    n_draws = len(traced)

    within, earlier, complete, sparked, caused = np.zeros((5, size))
    for each in traced:
        within[each.cases] += 1
        earlier[each.seeded] += 1
        complete[each.complete] += 1
        sparked[each.cases] += each.by_spark
        caused[each.sources] += each.credit / n_draws
    steps, chance = np.zeros(size, np.int64), np.minimum(np.bincount(hidden.who, hidden.probability, size), 1)
    likeliest = np.lexsort((hidden.step, -hidden.probability, hidden.who))
    who, first = np.unique(hidden.who[likeliest], return_index=True)
    steps[who] = hidden.step[likeliest[first]]

    cases = np.flatnonzero(recorded & (within > 0))
    sources, candidates, terms = join(traced, cases, bound)
    found, spark = _all_shares(candidates, terms, bounds, min(top, len(sources) + 2)), bound.rate.spark
    kind, times = OUTSIDE if spark.outside else OTHER_CLUSTER, (within + earlier)[cases]
    others = {kind: sparked[cases] / times, EARLIER: earlier[cases] / times}
    table, case, source = _sources(
        outbreak, _Listed(cases, steps[cases], sources), found, times[:, None], others
    )
    by_spark = [each.by_spark for each in traced if len(each.cases)]
    share = _share(by_spark, fit.seed) if by_spark and not spark.absent else None
    who = who[recorded[who]]
    return Attribution(
        sources=table.assign(infected=chance[case], source_found=(source >= 0) & recorded[source]),
        secondary=_secondary(outbreak, who, steps[who], caused, complete > n_draws / 2),
        crossed=share if kind == OTHER_CLUSTER else None,
        outside=share if kind == OUTSIDE else None,
        window=fit.window,
        n_cases=len(cases),
        n_draws=n_draws,
        warnings=tuple(_warnings(fit, n_draws, draws is None)),
        unfound=float(caused[~recorded].sum() * n_draws / within.sum()) if by_spark else None,
    )


def _trace_histories(fit: Fit, bounds: KernelBounds, top: int, draws: int | None) -> list[Traced]:
    """As many as were asked for, or else as are affordable, going by one of them."""
    assert fit.hidden is not None
    typical, n_draws = (
        case_rates(next(fit.posterior.with_histories(1))),
        min(draws or DRAWS, len(fit.hidden.points)),
    )
    anyone = len(np.unique(fit.hidden.histories.who))
    held = 2 * (typical.n_terms + len(typical.candidates.listed)) + anyone
    if draws is None:  # each pair is visited twice: for its source's credit, and for its case's table
        n_draws = max(
            int(min(n_draws, _MOST_PAIRS / (2 * typical.candidates.n_pairs + 1), _MOST_TERMS / (held + 1))), 1
        )
    size = 8.0 * n_draws * held + 200.0 * min(top, anyone + 2) * len(typical.cases)
    require_memory(size, "Attributing the cases", "Ask for fewer draws, or fewer sources with `top`.")
    traced: list[Traced] = []
    with progress("Tracing histories", n_draws) as advance:
        for each in fit.posterior.with_histories(n_draws):
            checkpoint()
            traced.append(trace(each, bounds))
            advance(1)
    return traced


def _fewer(points: Floats, n: int) -> Floats:
    """n of the draws, spread evenly. If there is room for only one, it is the most central."""
    if n > 1:
        return points[evenly_spaced(n, len(points))]
    spreads = points.std(axis=0)
    standard = (points - points.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    return points[[np.argmin((standard**2).sum(axis=1))]]


def _all_shares(candidates: Candidates, terms: Terms, bounds: KernelBounds, top: int) -> Shares:
    n_cases, n_draws = len(candidates.case_x), len(terms.partition)
    task = partial(share_out, candidates, terms, bounds, top)
    n_tasks = min(int(candidates.n_pairs * n_draws / _TASK_PAIRS) + 1, max(n_cases, 1))
    ranges = pairwise(n_cases * n // n_tasks for n in range(n_tasks + 1))
    credit, parts = np.zeros(candidates.owner.max(initial=-1) + 1), []
    for part in run_tasks(task, ranges, "Finding sources"):
        credit += part.credit
        parts.append(part[:3])
    rates, best, probabilities = zip(*parts, strict=True)
    return Shares(np.hstack(rates), np.vstack(best), np.vstack(probabilities), credit)


def _share(chances: Sequence[Floats], seed: int) -> Share:
    """From each case's chance at each draw. The interval allows for not knowing which cases they were."""
    rng, draws = stream(seed, "attribute"), islice(cycle(chances), max(_REPLICATES, len(chances)))
    shares = [(rng.random(len(each)) < each).mean() for each in draws]
    low, high = np.quantile(shares, [0.025, 0.975], method="inverted_cdf")
    return Share(float(np.mean([each.mean() for each in chances])), float(low), float(high))


def _sources(
    outbreak: Outbreak, listed: _Listed, found: Shares, n_draws: Floats | int, others: dict[str, Floats]
) -> tuple[pd.DataFrame, Ints, Ints]:
    """The table, and each row's case and source, with −1 for none. `others` are the chances of other kinds."""
    top = found.best.shape[1]
    probabilities = np.column_stack([found.probabilities / n_draws, *others.values()])
    ranked = np.argsort(-probabilities, axis=1, kind="stable")[:, :top]
    row, rank = np.nonzero(np.take_along_axis(probabilities, ranked, axis=1) > 0)
    column, case, source = ranked[row, rank], listed.cases[row], np.full(len(row), -1)
    named, distance = column < top, np.full(len(row), np.nan)
    source[named] = listed.sources[found.best[row[named], column[named]]]
    if outbreak.positions is not None:
        distance[named] = np.hypot(*(outbreak.positions[case[named]] - outbreak.positions[source[named]]).T)
    columns = {
        "id": outbreak.ids[case],
        "time": outbreak.calendar.times(listed.steps[row]),
        "rank": rank + 1,
        "kind": np.array([CASE, *others], object)[np.maximum(column - top + 1, 0)],
        "source": np.where(named, outbreak.ids[source].astype(object), ""),
        "probability": np.minimum(probabilities[row, column], 1.0),
        "distance": distance,
    }
    return pd.DataFrame(columns), case, source


def _secondary(outbreak: Outbreak, who: Ints, steps: Ints, caused: Floats, complete: Bools) -> pd.DataFrame:
    columns = {"id": outbreak.ids[who], "time": outbreak.calendar.times(steps)}
    return pd.DataFrame(columns | {"secondary": caused[who], "complete": complete[who]})


def _warnings(fit: Fit, n_draws: int, by_default: bool) -> list[str]:
    notes = []
    if len(fit.conditioned):
        notes.append(
            f"The sources leave out {counted(len(fit.conditioned), 'infection')} that the fit took as given, "
            "because its model has no source for them."
        )
    if not fit.converged:
        notes.append("The fit has not converged, so these sources are not reliable. See the fit's warnings.")
    if n_draws < _STEADY_DRAWS:
        is_all = fit.hidden is not None and n_draws == len(fit.hidden.points)
        remedy = "fit with more --draws" if is_all else f"call cilm.attribute with draws={_STEADY_DRAWS}"
        notes.append(
            f"The sources rest on {counted(n_draws, 'posterior draw')}"
            f"{', as this outbreak is large' * (by_default and not is_all)}, so they miss some of the "
            f"uncertainty in the parameters{'' if not fit.has_hidden_times else ' and the times'}. For more, {remedy}."
        )
    return notes
