"""Holding each traced link against the model, and against the rule of the nearest recent case."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution import tracing
from cilm.attribution.candidates import Candidates, Terms
from cilm.attribution.shares import share_cases
from cilm.attribution.tracing import Span, Tracing
from cilm.data.by_area import is_placed
from cilm.data.outbreak import Outbreak
from cilm.inference.result import Fit
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.parallel import checkpoint
from cilm.runtime.seeds import stream

_NOBODY = -1
_RECENT_SHARE = 0.9
"""A case is recent for as long as this share of the traced intervals last. So the rule owes nothing to the model."""
_SOURCES_DRAWN = 100
"""For each case, behind the modelled intervals and distances."""
_TIE = 1e-9
"""Chances or distances that differ by less than this share are equal, but for rounding."""
_COLUMNS = {
    "status": "",
    "chance": np.nan,
    "likeliest": "",
    "likeliest_chance": np.nan,
    "expected": np.nan,
    "right": np.nan,
    "nearest": "",
    "nearest_right": np.nan,
    "interval": np.nan,
    "distance": np.nan,
}
"""Those of `Tracing.links` that follow the two ids, with what each holds for a link that cannot be judged."""


class SourceChances(NamedTuple):
    """All that is needed to give any one case's chance for every source, and not just for the likeliest few."""

    cases: Ints
    sources: Ints
    """Places in the outbreak, in rising order."""
    candidates: Candidates
    terms: Terms
    bounds: KernelBounds
    n_draws: Floats
    """For each case, how many of the draws infect it."""

    def of(self, case: int) -> Floats:
        """The chance that each of `sources` infected one of `cases`."""
        row = int(np.searchsorted(self.cases, case))
        shares = share_cases(
            self.candidates, self.terms, self.bounds, 1, range(row, row + 1), shared_owners=True
        )
        return shares.credit / self.n_draws[row]


class _Cases(NamedTuple):
    """The recorded cases, among which the model and the rule each choose a source."""

    outbreak: Outbreak
    is_case: Bools
    who: Ints
    times: Floats
    """For every individual, the step of the event between which intervals are measured."""
    events: str

    @classmethod
    def of(cls, fit: Fit) -> "_Cases":
        outbreak = fit.outbreak
        is_case = (outbreak.found if fit.has_hidden_times else outbreak.infected) <= fit.window.last
        if outbreak.onsets_recorded and np.isfinite(outbreak.onset[is_case]).all():
            times, events = outbreak.onset, "onsets"
        elif outbreak.infections_dated:
            times, events = outbreak.infected, "infections"
        else:
            times, events = outbreak.found, "first records" if outbreak.detected is None else "detections"
        return cls(outbreak, is_case, np.flatnonzero(is_case), times, events)

    def distances(self, case: Any, sources: Ints) -> Floats:
        """From a case, or from one for each, to some sources. They are NaN without positions."""
        if self.outbreak.positions is None:
            return np.full(len(sources), np.nan)
        return np.hypot(*(self.outbreak.positions[case] - self.outbreak.positions[sources]).T)

    def true_distances(self, case: Any, sources: Ints) -> Floats:
        """The same, but NaN where either end has a position that was invented."""
        placed = is_placed(self.outbreak)
        return np.where(placed[case] | placed[sources], np.nan, self.distances(case, sources))

    def nearest_recent(self, case: int, recent: int) -> Ints:
        """The nearest cases of the `recent` steps before a case's own. Of equally near ones, it gives the latest."""
        waits = self.times[case] - self.times[self.who]
        others = self.who[(waits > 0) & (waits <= recent)]
        if (populations := self.outbreak.populations) is not None:
            others = others[populations.labels[others] == populations.labels[case]]
        if len(others) and self.outbreak.positions is not None:
            distances = self.distances(case, others)
            others = others[distances <= distances.min() * (1 + _TIE)]
        return others[self.times[others] == self.times[others].max(initial=-np.inf)]


def check_traced_links(fit: Fit, chances: SourceChances) -> Tracing | None:
    """Compare a fit's sources with the traced ones. None if its outbreak has none."""
    outbreak, infectors = fit.outbreak, fit.outbreak.infectors
    if infectors is None or not len(infectors.case):
        return None
    recorded = _Cases.of(fit)
    individuals = pd.MultiIndex.from_arrays([outbreak.ids, outbreak.farms.arrived])
    cases = individuals.get_indexer(pd.MultiIndex.from_arrays([infectors.case, infectors.arrived]))
    sources = _find_sources(recorded, cases, infectors.source)
    status = np.select(
        [
            infectors.case == infectors.source,
            sources == _NOBODY,
            ~np.isin(cases, chances.cases),
            ~recorded.is_case[sources],
        ],
        [tracing.ITSELF, tracing.UNKNOWN_ID, tracing.NOT_SCORED, tracing.NOT_A_CASE],
        "",
    )
    judged = np.flatnonzero(status == "")
    intervals = recorded.times[cases[judged]] - recorded.times[sources[judged]]
    recent = max(int(np.quantile(intervals, _RECENT_SHARE, method="inverted_cdf")), 1) if len(judged) else 1

    rows: list[dict[str, Any]] = [{**_COLUMNS, "status": str(each)} for each in status]
    rng, drawn = stream(fit.seed, "traced links"), [np.zeros((2, 0), np.int64)]
    is_recorded = recorded.is_case[chances.sources]
    candidates = chances.sources[is_recorded]
    for row in judged:
        checkpoint()
        case, source = cases[row], sources[row]
        shares = chances.of(case)[is_recorded]
        rows[row] |= _by_model(fit, case, source, candidates, shares)
        rows[row] |= _by_rule(recorded, case, source, recent)
        if shares.any():
            some = rng.choice(candidates, _SOURCES_DRAWN, p=shares / shares.sum())
            drawn.append(np.array([np.full_like(some, case), some]))

    drawn_cases, drawn_sources = np.hstack(drawn)
    links = pd.DataFrame(rows)
    links.insert(0, "id", infectors.case)
    links.insert(1, "infector", infectors.source)
    return Tracing(
        links=links,
        events=recorded.events,
        recent=recent,
        modelled_interval=Span.of(recorded.times[drawn_cases] - recorded.times[drawn_sources]),
        modelled_distance=Span.of(recorded.true_distances(drawn_cases, drawn_sources)),
    )


def _find_sources(recorded: _Cases, cases: Ints, ids: np.ndarray) -> Ints:
    """The place of the individual that each id names, or _NOBODY.

    Under clean restocking an id names a farm. Of its flocks that were cases, the nearest in time to the case is meant.
    """
    outbreak, farms = recorded.outbreak, recorded.outbreak.farms
    farm = pd.Index(outbreak.ids[farms.first_flock]).get_indexer(ids)
    sources = np.where(farm < 0, _NOBODY, farms.first_flock[farm])
    if outbreak.flocks is not None:
        for row in np.flatnonzero(farm >= 0):
            flocks = recorded.who[farms.of[recorded.who] == farm[row]]
            if len(flocks):
                sources[row] = flocks[np.argmin(np.abs(recorded.times[flocks] - recorded.times[cases[row]]))]
    return sources


def _by_model(fit: Fit, case: int, source: int, candidates: Ints, shares: Floats) -> dict[str, Any]:
    """The model's part of a row of `Tracing.links`. `shares` are the chances of the recorded `candidates`."""
    chance = float(shares[candidates == source].sum())
    row = {"status": tracing.POSSIBLE if chance > 0 else _why_impossible(fit, case, source), "chance": chance}
    if not shares.any():
        return row | {"likeliest_chance": 0.0, "expected": 0.0, "right": 0.0}
    likeliest = candidates[shares >= shares.max() * (1 - _TIE)]
    return row | {
        "likeliest": fit.outbreak.ids[likeliest[0]],
        "likeliest_chance": min(shares.max(), 1.0),
        "expected": shares.max() / shares.sum(),
        "right": np.mean(likeliest == source),
    }


def _by_rule(recorded: _Cases, case: int, source: int, recent: int) -> dict[str, Any]:
    """The rest of that row, which owes nothing to the model."""
    nearest = recorded.nearest_recent(case, recent)
    return {
        "nearest": recorded.outbreak.ids[nearest[0]] if len(nearest) else "",
        "nearest_right": np.mean(nearest == source) if len(nearest) else 0.0,
        "interval": recorded.times[case] - recorded.times[source],
        "distance": recorded.true_distances(case, np.array([source]))[0],
    }


def _why_impossible(fit: Fit, case: int, source: int) -> str:
    """Why the model gives a source no chance. With hidden times, it may just be that no sampled history allows it."""
    outbreak = fit.outbreak
    if not fit.has_hidden_times and not outbreak.history.infectious(
        outbreak.infected[case], np.array([source])
    ):
        return tracing.TOO_LATE if outbreak.removed[source] < outbreak.infected[case] else tracing.TOO_SOON
    labels = fit.posterior.bound.labels
    return tracing.NO_CHANCE if labels[case] == labels[source] else tracing.ACROSS_CLUSTERS
