"""Who infected whom.

A case's rate of infection is a sum of terms, and each term's share of the sum is the probability that it
was the source. The shares are exact at each posterior draw, and are then averaged.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.candidates import CaseRates, Terms
from cilm.attribution.shares import Shares, share_out
from cilm.data.outbreak import Window
from cilm.inference.result import Fit, check_is_fit
from cilm.runtime.arrays import Floats
from cilm.runtime.display import Printable
from cilm.runtime.errors import whole_number
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.parallel import job, run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.kernel_bounds import bound_kernel
from cilm.text.wording import counted, interval, percent

DRAWS, TOP = 200, 3
_MOST_PAIRS, _MOST_TERMS = 1.5e9, 4e7  # over all draws, unless the user says how many
_TASK_PAIRS = 3e7
_STEADY_DRAWS, _REPLICATES = 40, 2000
CASE, OTHER_CLUSTER, OUTSIDE = "case", "another cluster", "outside"
_FEWEST = 5  # cases, for a mean of their own


class Share(NamedTuple):
    """A share of the cases: its posterior mean, and its central 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return interval(*self, show=percent, named=True)


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Printable):
    """The probable sources of the cases that a fit scored.

    Attributes:
        sources: Each case's likeliest sources, a row for each: id, time, rank, kind, source, probability and
            distance. `kind` is 'case', and `source` is then its id; or 'another cluster' or 'outside' for the
            spark, and `source` is then empty.
        secondary: For each case up to the window's end: id, time, secondary and complete. `secondary` is the
            expected number of the window's cases that it caused, in any cluster. `complete` says whether it
            was infectious, and only within the window. If not, it never was or may have caused more.
        crossed: The share of cases infected from another cluster. None unless the spark is m1 to m4.
        outside: The share of cases infected by the constant spark. None without one.
        window: The first and last steps of the cases.
        n_cases: How many were attributed.
        n_draws: How many posterior draws were used.
    """

    sources: pd.DataFrame
    secondary: pd.DataFrame
    crossed: Share | None
    outside: Share | None
    window: Window
    n_cases: int
    n_draws: int
    warnings: tuple[str, ...]

    @property
    def _likely_links(self) -> pd.DataFrame:
        """The rows of `sources` in which one earlier case is more likely than not to be the source."""
        return self.sources[(self.sources["kind"] == CASE) & (self.sources["probability"] > 0.5)]

    def _reproduction(self) -> list[str]:
        """The mean number of secondary cases, in words that cannot be taken for R0."""
        complete = self.secondary[self.secondary["complete"]]
        if complete.empty:
            return []
        caused, share = complete["secondary"], complete["time"].rank(method="max", pct=True)
        text = f"Cases that were infectious, and only within the window, infected {caused.mean():.2f} others on average"
        early, late = caused[share <= 1 / 3], caused[complete["time"].rank(method="min", pct=True) > 2 / 3]
        if min(len(early), len(late)) >= _FEWEST:
            text += f": {early.mean():.2f} for the earliest of them, and {late.mean():.2f} for the latest"
        return [
            f"{text}. This is not R0. It counts what happened, under any control and as the uninfected were used "
            "up, and over a whole outbreak it tends to be near 1 however contagious the disease."
        ]

    def _parts(self) -> list[Any]:
        lines = [
            f"Sources of {counted(self.n_cases, 'case')}, from {counted(self.n_draws, 'posterior draw')}. "
            f"For {len(self._likely_links):,} of them, one earlier case is more likely than not to be the source."
        ]
        if self.crossed is not None:
            lines.append(f"Infection from another cluster caused {self.crossed} of the cases.")
        if self.outside is not None:
            lines.append(f"The constant spark, infection from outside, caused {self.outside} of the cases.")
        lines += self._reproduction()
        if self.secondary["secondary"].any():
            most = self.secondary.loc[self.secondary["secondary"].idxmax()]
            lines.append(
                f"The most expected of any one case is {most['secondary']:.1f}, from id {most['id']}."
            )
        return ["\n".join(lines)]


@job
def attribute(
    fit: Fit, *, top: int = TOP, draws: int | None = None, threads: int | None = None
) -> Attribution:
    """Find each case's likeliest sources, and how many cases each one caused.

    Args:
        fit: From `fit` or `load`.
        top: How many sources to list for each case.
        draws: How many posterior draws to average over. The default is 200, or fewer for a large outbreak.
        threads: How many to use. The default is one for each core.
    """
    check_is_fit(fit)
    runs = fit._spaced_draws(DRAWS if draws is None else whole_number("draws", draws, 1, MAX_DRAWS))
    top = whole_number("top", top, 1)
    scored = CaseRates(runs)
    if draws is None:
        affordable = int(min(_MOST_PAIRS / (scored.n_pairs + 1), _MOST_TERMS / (scored.n_terms + 1)))
        if affordable < DRAWS:
            runs = [run._replace(points=_fewer(run.points, affordable // len(runs))) for run in runs]
    points, top = [run.points for run in runs], min(top, len(scored.sources) + 1)
    n_draws, n_cases = sum(map(len, points)), len(scored.cases)
    size = 16.0 * n_draws * scored.n_terms + 200.0 * top * n_cases
    require_memory(size, "Attributing the cases", "Ask for fewer draws, or fewer sources with `top`.")
    terms = scored.terms(points)
    found = _all_shares(scored, terms, top)
    by_spark = terms.spark / found.rates
    spark = runs[0].bound.rate.spark
    kind = OUTSIDE if spark.outside else OTHER_CLUSTER
    share = _share(by_spark, fit.seed) if n_cases and not spark.absent else None
    credit = found.credit / n_draws + scored.credit_across(points, terms, found.rates)
    return Attribution(
        sources=_sources(scored, found, by_spark.mean(axis=0), kind),
        secondary=_secondary(scored, credit),
        crossed=share if kind == OTHER_CLUSTER else None,
        outside=share if kind == OUTSIDE else None,
        window=fit.window,
        n_cases=n_cases,
        n_draws=n_draws,
        warnings=tuple(_warnings(fit, n_draws, draws is None)),
    )


def _fewer(points: Floats, n: int) -> Floats:
    """n of the draws, spread evenly. If there is room for only one, it is the most central."""
    if n > 1:
        return points[(2 * np.arange(n) + 1) * len(points) // (2 * n)]
    spreads = points.std(axis=0)
    standard = (points - points.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    return points[[np.argmin((standard**2).sum(axis=1))]]


def _all_shares(scored: CaseRates, terms: Terms, top: int) -> Shares:
    candidates, n_cases, n_draws = scored.candidates, len(scored.cases), len(terms.partition)
    bound = scored.timelines[0].bound
    task = partial(share_out, candidates, terms, bound_kernel(bound.rate.kernel, bound.positions), top)
    n_tasks = min(int(scored.n_pairs * n_draws / _TASK_PAIRS) + 1, max(n_cases, 1))
    ranges = pairwise(n_cases * n // n_tasks for n in range(n_tasks + 1))
    credit, parts = np.zeros(len(scored.sources)), []
    for part in run_tasks(task, ranges, "Finding sources"):
        credit += part.credit
        parts.append(part[:3])
    rates, best, probabilities = zip(*parts, strict=True)
    return Shares(np.hstack(rates), np.vstack(best), np.vstack(probabilities), credit)


def _share(chances: Floats, seed: int) -> Share:
    """From each case's chance at each draw. The interval allows for not knowing which cases they were."""
    rng, n_cases = stream(seed, "attribute"), chances.shape[1]
    counts = [
        (rng.random(n_cases) < chances[r % len(chances)]).sum() for r in range(max(_REPLICATES, len(chances)))
    ]
    low, high = np.quantile(counts, [0.025, 0.975], method="inverted_cdf") / n_cases
    return Share(float(chances.mean()), float(low), float(high))


def _sources(scored: CaseRates, found: Shares, by_spark: Floats, spark_kind: str) -> pd.DataFrame:
    outbreak, top = scored.outbreak, found.best.shape[1]
    probabilities = np.column_stack([found.probabilities / len(found.rates), by_spark])
    ranked = np.argsort(-probabilities, axis=1, kind="stable")[:, :top]
    row, rank = np.nonzero(np.take_along_axis(probabilities, ranked, axis=1) > 0)
    column, case = ranked[row, rank], scored.cases[row]
    named = column < top
    source = scored.sources[found.best[row[named], column[named]]]
    ids, distance = np.full(len(row), "", object), np.full(len(row), np.nan)
    ids[named] = outbreak.ids[source]
    if outbreak.positions is not None:
        distance[named] = np.hypot(*(outbreak.positions[case[named]] - outbreak.positions[source]).T)
    columns = {
        "id": outbreak.ids[case],
        "time": outbreak.calendar.times(scored.history.infected[case].astype(np.int64)),
        "rank": rank + 1,
        "kind": np.array([spark_kind, CASE], object)[named.astype(int)],
        "source": ids,
        "probability": np.minimum(probabilities[row, column], 1.0),
        "distance": distance,
    }
    return pd.DataFrame(columns)


def _secondary(scored: CaseRates, credit: Floats) -> pd.DataFrame:
    outbreak, (first, last) = scored.outbreak, scored.window
    caused = np.zeros(len(outbreak))
    caused[scored.sources] = credit
    who = np.flatnonzero(scored.history.infected <= last)
    start, end = (steps[who] for steps in scored.history.infectious_steps())
    columns = {
        "id": outbreak.ids[who],
        "time": outbreak.calendar.times(scored.history.infected[who].astype(np.int64)),
        "secondary": caused[who],
        "complete": (first <= start) & (start <= end) & (end <= last),
    }
    return pd.DataFrame(columns)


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
        notes.append(
            f"The sources rest on {counted(n_draws, 'posterior draw')}"
            f"{', as this outbreak is large' if by_default else ''}, so they miss some of the uncertainty "
            f"in the parameters. For more, call cilm.attribute with draws={_STEADY_DRAWS}."
        )
    return notes
