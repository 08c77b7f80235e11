"""Who infected whom between groups, such as ducks and chickens.

At each posterior draw, every infection in the window is given one source, drawn in proportion to the terms of its
rate. So an interval allows for not knowing the parameters, the hidden history, and which source it was.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cilm.attribution.attribution import CASE, OTHER_CLUSTER, OUTSIDE
from cilm.attribution.candidates import Candidates, CaseRates, Terms
from cilm.attribution.histories import case_rates
from cilm.attribution.shares import NO_SOURCE, share_cases
from cilm.inference.result import Fit
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.runtime.arrays import Ints
from cilm.runtime.parallel import checkpoint
from cilm.runtime.progress import progress
from cilm.runtime.seeds import stream
from cilm.simulation.bands import band_columns
from cilm.simulation.groups import Groups

_SPARK = -1
"""It stands in place of a source's group, for an infection that the spark caused."""
_REPLICATES = 1000
"""How many times the sources are drawn, over all the posterior draws, unless the outbreak is large."""
_MOST_SOURCES_DRAWN = 1_000_000
"""For one column, over all replicates. It limits them in a large outbreak."""
_CASES_AT_ONCE = 2000


def sources_by_group(fit: Fit, groups: Groups, n_draws: int, seed: int) -> pd.DataFrame:
    """How many of the window's infections in each group came from each group, whether they were found or not.

    The table has a row for each pair that was ever drawn: the `column`, the `group` that was infected, the `kind` of
    source and its group `source`, as in `Attribution.sources`. `infections` are counts, and `share` is their part of
    all the infections in that group. Each has a median, a low, a high and a mean.
    """
    bound = fit.posterior.bound
    bounds = bound_kernel(bound.rate.kernel, bound.positions)
    rng = stream(seed, "sources by group")
    n_groups = len(groups.names)
    by_column: list[list[Ints]] = [[] for _ in groups.of.T]
    n_each = 0
    with progress("Finding sources by group", n_draws) as advance:
        for scored, terms in _each_draw(fit, n_draws):
            checkpoint()
            if not n_each:
                n_affordable = _MOST_SOURCES_DRAWN // max(len(scored.cases), 1)
                n_each = max(min(_REPLICATES, n_affordable) // n_draws, 1)
            for replicates, labels in zip(by_column, groups.of.T, strict=True):
                source_groups = labels[scored.sources][scored.candidates.owner]
                drawn = _draw_sources(scored.candidates, terms, bounds, source_groups, n_each, rng)
                replicates.extend(labels[scored.cases] * (n_groups + 1) + drawn - _SPARK)
            advance(1)
    spark_kind = OUTSIDE if bound.rate.spark.outside else OTHER_CLUSTER
    return pd.concat([_table(replicates, groups, spark_kind) for replicates in by_column], ignore_index=True)


def _each_draw(fit: Fit, n_draws: int) -> Iterator[tuple[CaseRates, Terms]]:
    """The cases and the terms of their rates, at one posterior draw after another."""
    for draws in fit.posterior.with_histories(n_draws):
        scored = case_rates(draws)
        for point in draws.points:
            yield scored, scored.terms([point[None]])


def _draw_sources(
    candidates: Candidates,
    terms: Terms,
    bounds: KernelBounds,
    source_groups: Ints,
    n_replicates: int,
    rng: np.random.Generator,
) -> Ints:
    """Draw the group of each case's source, or _SPARK, with a row for each replicate."""
    n_cases = len(candidates.case_x)
    drawn = np.full((n_replicates, n_cases), _SPARK)
    present, owner = np.unique(source_groups, return_inverse=True)
    if not len(present):
        return drawn
    by_group = candidates._replace(owner=owner)
    for first in range(0, n_cases, _CASES_AT_ONCE):
        cases = range(first, min(first + _CASES_AT_ONCE, n_cases))
        shares = share_cases(by_group, terms, bounds, len(present), cases, shared_owners=True)
        # The groups' shares leave over that of the spark, which takes a last place of its own.
        ranked = np.where(shares.best == NO_SOURCE, _SPARK, present[shares.best])
        ranked = np.column_stack([ranked, np.full(len(cases), _SPARK)])
        ends = shares.probabilities.cumsum(axis=1)
        for replicate in drawn:
            place = (ends <= rng.random((len(cases), 1))).sum(axis=1)
            replicate[cases.start : cases.stop] = ranked[np.arange(len(cases)), place]
    return drawn


def _table(replicates: list[Ints], groups: Groups, spark_kind: str) -> pd.DataFrame:
    """The rows for one column. Each replicate has a number for each case, made of its group and its source's."""
    pairs = np.unique(np.concatenate(replicates))
    counts = np.array(
        [np.bincount(np.searchsorted(pairs, each), minlength=len(pairs)) for each in replicates]
    )
    group, source = np.divmod(pairs, len(groups.names) + 1)
    source += _SPARK
    in_group = np.array([np.bincount(group, row)[group] for row in counts])
    # A share means nothing in a replicate that infects none of the group.
    shares = pd.DataFrame(counts / np.where(in_group > 0, in_group, np.nan))
    names = np.array(groups.names, object)
    return pd.DataFrame(
        {
            "column": np.array(groups.columns, object)[group],
            "group": names[group],
            "kind": np.where(source == _SPARK, spark_kind, CASE).astype(object),
            "source": np.where(source == _SPARK, "", names[source]),
            **band_columns(counts, "infections_"),
            "infections_mean": counts.mean(axis=0),
            "share_median": shares.median(),
            "share_low": shares.quantile(0.025),
            "share_high": shares.quantile(0.975),
            "share_mean": shares.mean(),
        }
    )
