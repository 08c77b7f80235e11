"""Who infected whom.

A case's rate of infection is a sum of terms, and each term's share of the sum is the probability that it
was the source. The shares are exact at each posterior draw, and are then averaged.
"""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from cilm.attribution.attribution import EARLIER, OTHER_CLUSTER, OUTSIDE, Attribution, Share
from cilm.attribution.candidates import CaseRates
from cilm.attribution.histories import (
    HistorySums,
    Traced,
    case_rates,
    join,
    trace,
    was_infectious_only_within,
)
from cilm.attribution.shares import share_all_cases
from cilm.attribution.tables import RankedSources, merged_by_area, secondary_table
from cilm.attribution.traced_links import SourceChances, check_traced_links
from cilm.data.outbreak import Outbreak
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.result import Fit, check_is_fit
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import whole_number
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import checkpoint, job
from cilm.runtime.progress import progress
from cilm.runtime.seeds import stream
from cilm.text.wording import counted

__all__ = ["Attribution", "attribute"]

DRAWS = 200
TOP = 3

# Unless the user says how many draws to use, they are kept few enough for these limits over all of them.
_MOST_PAIRS = 1.5e9  # of a case and a possible source
_MOST_TERMS = 4e7  # numbers held

_BYTES_PER_ROW = 200.0  # of the table of sources
_FEWEST_WITHOUT_WARNING = 40  # draws
_REPLICATES = 2000  # behind the interval of a `Share`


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
    if fit.hidden is None:
        return _with_known_times(fit, top, draws)
    return _with_hidden_times(fit, fit.hidden, top, draws)


def _with_known_times(fit: Fit, top: int, draws: int | None) -> Attribution:
    bound, outbreak = fit.posterior.bound, fit.outbreak
    runs = fit.posterior.spaced(draws or DRAWS)
    scored = CaseRates(runs)
    points = [run.points for run in runs]
    if draws is None:
        n_affordable = _affordable_draws(scored.candidates.n_pairs, scored.n_terms)
        if n_affordable < DRAWS:
            points = [_fewer(own, n_affordable // len(runs)) for own in points]
    n_draws, n_cases = sum(map(len, points)), len(scored.cases)
    top = min(top, len(scored.sources) + 1)  # One more is the spark.
    _require_memory(16.0 * n_draws * scored.n_terms + _BYTES_PER_ROW * top * n_cases)

    terms = scored.terms(points)
    bounds = bound_kernel(bound.rate.kernel, bound.positions)
    shares = share_all_cases(scored.candidates, terms, bounds, top)
    chances = SourceChances(
        scored.cases, scored.sources, scored.candidates, terms, bounds, np.full(n_cases, n_draws)
    )
    by_spark = terms.spark / shares.rates
    spark_kind = _spark_kind(fit)
    spark_share = _spark_share(fit, list(by_spark)) if n_cases else None
    named, merged = merged_by_area(outbreak, scored.sources, scored.candidates)
    listed = (
        shares
        if merged is scored.candidates
        else share_all_cases(merged, terms, bounds, top, shared_owners=True)
    )
    ranked = RankedSources.of(
        scored.cases,
        named,
        listed.best,
        listed.probabilities / n_draws,
        {spark_kind: by_spark.mean(axis=0)},
    )
    caused = np.zeros(len(outbreak))
    caused[scored.sources] = shares.credit / n_draws + scored.credit_across_clusters(
        points, terms, shares.rates
    )

    infected = scored.history.infected
    who = np.flatnonzero(infected <= fit.window.last)
    steps = np.zeros(len(outbreak), np.int64)
    steps[who] = infected[who]
    is_complete = was_infectious_only_within(scored.history, fit.window)
    return Attribution(
        sources=ranked.table(outbreak, steps),
        secondary=secondary_table(outbreak, who, steps, caused, is_complete),
        crossed=spark_share if spark_kind == OTHER_CLUSTER else None,
        outside=spark_share if spark_kind == OUTSIDE else None,
        window=fit.window,
        n_cases=n_cases,
        n_draws=n_draws,
        warnings=_warnings(fit, n_draws, by_default=draws is None),
        names_cases=_are_listed(outbreak, scored.cases),
        tracing=check_traced_links(fit, chances),
    )


def _with_hidden_times(fit: Fit, hidden: HiddenDraws, top: int, draws: int | None) -> Attribution:
    bound, outbreak = fit.posterior.bound, fit.outbreak
    assert bound.observation is not None
    is_recorded = np.isfinite(bound.observation.evidence.found)
    bounds = bound_kernel(bound.rate.kernel, bound.positions)
    traced = _trace_histories(fit, hidden, bounds, top, draws)
    n_draws = len(traced)
    sums = HistorySums.of(traced, len(outbreak))

    # A case's probabilities are given that it was infected, so they are shares of the histories that infect it.
    cases = np.flatnonzero(is_recorded & (sums.n_within > 0))
    n_infected = sums.n_within[cases] + sums.n_earlier[cases]
    sources, candidates, terms = join(traced, cases, bound)
    top = min(top, len(sources) + 2)  # Two more are the spark, and infection before the window.
    named, merged = merged_by_area(outbreak, sources, candidates)
    shares = share_all_cases(merged, terms, bounds, top, shared_owners=merged is not candidates)
    spark_kind = _spark_kind(fit)
    other_kinds = {spark_kind: sums.by_spark[cases] / n_infected, EARLIER: sums.n_earlier[cases] / n_infected}
    ranked = RankedSources.of(
        cases, named, shares.best, shares.probabilities / n_infected[:, None], other_kinds
    )

    who, steps = _likeliest_steps(hidden, len(outbreak))
    chance_infected = np.minimum(np.bincount(hidden.who, hidden.probability, len(outbreak)), 1)
    by_spark = [each.by_spark for each in traced if len(each.cases)]
    spark_share = unfound = None
    if by_spark:
        spark_share = _spark_share(fit, by_spark)
        unfound = float(sums.mean_caused[~is_recorded].sum() * n_draws / sums.n_within.sum())
    return Attribution(
        sources=ranked.table(outbreak, steps).assign(
            infected=chance_infected[ranked.case], source_found=ranked.is_named & is_recorded[ranked.source]
        ),
        secondary=secondary_table(
            outbreak, who[is_recorded[who]], steps, sums.mean_caused, sums.n_complete > n_draws / 2
        ),
        crossed=spark_share if spark_kind == OTHER_CLUSTER else None,
        outside=spark_share if spark_kind == OUTSIDE else None,
        window=fit.window,
        n_cases=len(cases),
        n_draws=n_draws,
        warnings=_warnings(fit, n_draws, by_default=draws is None),
        unfound=unfound,
        names_cases=_are_listed(outbreak, cases),
        tracing=check_traced_links(fit, SourceChances(cases, sources, candidates, terms, bounds, n_infected)),
    )


def _are_listed(outbreak: Outbreak, cases: Ints) -> bool:
    """Whether the user's files give each of some cases a row of its own, and not just a count by area."""
    return outbreak.hosts is None or bool(outbreak.hosts.is_listed[cases].all())


def _trace_histories(
    fit: Fit, hidden: HiddenDraws, bounds: KernelBounds, top: int, draws: int | None
) -> list[Traced]:
    """Trace as many histories as were asked for, or else as are affordable, going by the size of one of them."""
    typical = case_rates(next(fit.posterior.with_histories(1)))
    n_ever_infected = len(np.unique(hidden.histories.who))
    # A history's terms are held twice, alone and joined. Its pairs are visited twice too: for the credit of their
    # sources, and for the table of their cases.
    n_held = 2 * (typical.n_terms + len(typical.candidates.listed)) + n_ever_infected
    n_draws = min(draws or DRAWS, len(hidden.points))
    if draws is None:
        n_draws = max(min(n_draws, _affordable_draws(2 * typical.candidates.n_pairs, n_held)), 1)
    n_rows = min(top, n_ever_infected + 2) * len(typical.cases)
    _require_memory(8.0 * n_draws * n_held + _BYTES_PER_ROW * n_rows)

    traced = []
    with progress("Tracing histories", n_draws) as advance:
        for each in fit.posterior.with_histories(n_draws):
            checkpoint()
            traced.append(trace(each, bounds))
            advance(1)
    return traced


def _likeliest_steps(hidden: HiddenDraws, size: int) -> tuple[Ints, Ints]:
    """Those who may have been infected, and for everyone the likeliest step of it. The earliest wins a tie."""
    in_order = np.lexsort((hidden.step, -hidden.probability, hidden.who))
    who, first_of_each = np.unique(hidden.who[in_order], return_index=True)
    steps = np.zeros(size, np.int64)
    steps[who] = hidden.step[in_order[first_of_each]]
    return who, steps


def _affordable_draws(pairs_each: float, terms_each: int) -> int:
    return int(min(_MOST_PAIRS / (pairs_each + 1), _MOST_TERMS / (terms_each + 1)))


def _require_memory(n_bytes: float) -> None:
    require_memory(n_bytes, "Attributing the cases", "Ask for fewer draws, or fewer sources with `top`.")


def _fewer(points: Floats, n: int) -> Floats:
    """Keep n of the draws, spread evenly. If there is room for only one, it is the most central."""
    if n > 1:
        return points[evenly_spaced(n, len(points))]
    spreads = points.std(axis=0)
    standardised = (points - points.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    return points[[np.argmin((standardised**2).sum(axis=1))]]


def _spark_kind(fit: Fit) -> str:
    """The kind of source that the model's spark stands for."""
    return OUTSIDE if fit.posterior.bound.rate.spark.outside else OTHER_CLUSTER


def _spark_share(fit: Fit, chances: Sequence[Floats]) -> Share | None:
    """The share of the cases that the spark caused, from each one's chance of that at each draw.

    The interval allows for not knowing which cases they were. It is None if the model has no spark.
    """
    if fit.posterior.bound.rate.spark.absent:
        return None
    rng = stream(fit.seed, "attribute")
    replicates = islice(cycle(chances), max(_REPLICATES, len(chances)))
    shares = [(rng.random(len(each)) < each).mean() for each in replicates]
    low, high = np.quantile(shares, [0.025, 0.975], method="inverted_cdf")
    return Share(float(np.mean([each.mean() for each in chances])), float(low), float(high))


def _warnings(fit: Fit, n_draws: int, by_default: bool) -> tuple[Notice, ...]:
    """`by_default` says that the user did not choose the number of draws."""
    notes = []
    if len(fit.conditioned):
        notes.append(
            Notice(
                f"The sources leave out {counted(len(fit.conditioned), 'infection')} that the fit took as given, "
                "because its model has no source for them.",
                code="infections-taken-as-given",
                rows=fit.outbreak.rows_of(fit.conditioned),
            )
        )
    hosts = fit.outbreak.hosts
    if hosts is not None and fit.model.kernel is not None and (hosts.is_listed & hosts.is_placed).any():
        noun = hosts.areas.noun
        notes.append(
            Notice(
                f"The cases name only their {noun}, and were placed at random in it. So which case of one {noun} is "
                "the likeliest source, or the nearest, or caused most, is partly the luck of that placing.",
                f"Rely on the sources' {noun}s and times, and not on their ids.",
                code="sources-of-placed-cases",
            )
        )
    if not fit.converged:
        notes.append(
            Notice(
                "The fit has not converged, so these sources are not reliable.",
                "See the fit's warnings.",
                code="not-converged",
            )
        )
    if n_draws < _FEWEST_WITHOUT_WARNING:
        notes.append(_few_draws_warning(fit, n_draws, by_default))
    return tuple(notes)


def _few_draws_warning(fit: Fit, n_draws: int, by_default: bool) -> Notice:
    uses_every_history = fit.hidden is not None and n_draws == len(fit.hidden.points)
    basis = counted(n_draws, "posterior draw")
    if by_default and not uses_every_history:
        basis += ", as this outbreak is large"
    uncertain = "the parameters and the times" if fit.has_hidden_times else "the parameters"
    cause = f"The sources rest on {basis}, so they miss some of the uncertainty in {uncertain}."
    if uses_every_history:
        return Notice(cause, "For more, fit with more --draws.", code="few-draws", options={"draws": None})
    remedy = f"For more, call cilm.attribute with draws={_FEWEST_WITHOUT_WARNING}."
    return Notice(cause, remedy, code="few-draws", options={"draws": _FEWEST_WITHOUT_WARNING})
