"""With hidden times: the terms of each sampled history, joined so that one pass averages over them."""

from typing import NamedTuple

import numpy as np

from cilm.attribution.candidates import Candidates, CaseRates, Terms
from cilm.attribution.shares import share_cases
from cilm.data.history import History
from cilm.data.window import Window
from cilm.inference.draws import Draws
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Bools, Floats, Ints


class _InfectionsOnly(Timeline):
    """A timeline without the escapes and the spacing, which attribution never reads and which cost the most."""

    def __init__(self, bound: BoundModel, history: History, window: Window) -> None:
        self.bound = bound
        self.rate = bound.rate
        self.history = history
        self.window = window
        self.n_steps = len(window.steps)
        self.spacing = None
        self.positions = bound.positions
        self.sources = self.spells_between(*history.infectious_steps(*window))
        self.cases = self.scored_infections()


class Traced(NamedTuple):
    """The sources in one history, at the parameters with which it was sampled."""

    cases: Ints
    """All who were infected within the window, whether recorded or not."""
    source_episodes: Ints
    candidates: Candidates
    terms: Terms
    by_spark: Floats
    """Each case's chance that the spark infected it."""
    sources: Ints
    credit: Floats
    """The cases that each of `sources` is expected to have caused."""
    earlier: Ints
    """Those infected before the window."""
    complete: Ints
    """Those who were infectious, and only within the window."""


class HistorySums(NamedTuple):
    """What the traced histories come to, for each of the outbreak's individuals."""

    n_within: Floats
    n_earlier: Floats
    """The histories in which it was infected within the window, and before it."""
    n_complete: Floats
    """Those in which it was infectious, and only within the window."""
    by_spark: Floats
    """The sum of its chances that the spark infected it."""
    mean_caused: Floats
    """The mean number of cases that it caused."""

    @classmethod
    def of(cls, traced: list[Traced], size: int) -> "HistorySums":
        sums = cls._make(np.zeros(size) for _ in cls._fields)
        for history in traced:
            sums.n_within[history.cases] += 1
            sums.n_earlier[history.earlier] += 1
            sums.n_complete[history.complete] += 1
            sums.by_spark[history.cases] += history.by_spark
            sums.mean_caused[history.sources] += history.credit / len(traced)
        return sums


def case_rates(draws: Draws) -> CaseRates:
    """The cases of one sampled history, and their possible sources."""
    return CaseRates([draws], _InfectionsOnly)


def trace(draws: Draws, bounds: KernelBounds) -> Traced:
    """Share the cases of one history among their sources, to find how many each source caused."""
    scored, points, window = case_rates(draws), [draws.points[:1]], draws.bound.window
    terms = scored.terms(points)
    shares = share_cases(scored.candidates, terms, bounds, top=1, cases=range(len(scored.cases)))
    return Traced(
        cases=scored.cases,
        source_episodes=scored.source_episodes,
        candidates=scored.candidates,
        terms=terms,
        by_spark=terms.spark[0] / shares.rates[0],
        sources=scored.sources,
        credit=shares.credit + scored.credit_across_clusters(points, terms, shares.rates),
        earlier=np.flatnonzero(draws.history.infected < window.first),
        complete=np.flatnonzero(was_infectious_only_within(draws.history, window)),
    )


def was_infectious_only_within(history: History, window: Window) -> Bools:
    """Whether each individual was infectious, and only within a window, so that all its cases are counted."""
    first, last = history.infectious_steps()
    return (window.first <= first) & (first <= last) & (last <= window.last)


def join(traced: list[Traced], cases: Ints, bound: BoundModel) -> tuple[Ints, Candidates, Terms]:
    """Lay out the terms of some cases in all the histories, with each history as a partition that has one draw.

    It first returns the individuals who are a source in any history. In a history that does not infect a case within
    the window, that case has a spark of 1 and no sources, so it adds nothing to anyone's share.
    """
    source_episodes = np.unique(np.concatenate([history.source_episodes for history in traced]))
    by_case = len(traced), len(cases)
    list_start, list_end = np.zeros(by_case, np.int64), np.zeros(by_case, np.int64)
    scale, spark = np.zeros(by_case), np.ones(by_case)
    zone_factor = np.ones(by_case)
    kernel_parameters = np.ones((*by_case, traced[0].terms.kernel_parameters.shape[2]))
    transmissibility = np.zeros((len(traced), len(source_episodes)))
    listed = []
    n_listed = 0
    for draw, history in enumerate(traced):
        is_kept = np.isin(history.cases, cases)
        rows = np.searchsorted(cases, history.cases[is_kept])
        list_start[draw, rows] = history.candidates.list_start[0, is_kept] + n_listed
        list_end[draw, rows] = history.candidates.list_end[0, is_kept] + n_listed
        scale[draw, rows] = history.terms.scale[0, is_kept]
        zone_factor[draw, rows] = history.terms.zone_factor[0, is_kept]
        spark[draw, rows] = history.terms.spark[0, is_kept]
        kernel_parameters[draw, rows] = history.terms.kernel_parameters[0, is_kept]

        places = np.searchsorted(source_episodes, history.source_episodes)
        transmissibility[draw, places] = history.terms.transmissibility[0]
        listed.append(places[history.candidates.listed])
        n_listed += len(listed[-1])

    edge_case, edge_source, contact = _join_contacts(traced, cases, source_episodes)
    source_who = bound.episodes.who[source_episodes]
    individuals, owner = np.unique(source_who, return_inverse=True)
    candidates = Candidates(
        case_x=bound.positions[cases, 0],
        case_y=bound.positions[cases, 1],
        source_x=bound.positions[source_who, 0],
        source_y=bound.positions[source_who, 1],
        owner=owner,
        listed=np.concatenate(listed),
        list_start=list_start,
        list_end=list_end,
        edge_starts=np.searchsorted(edge_case, np.arange(len(cases) + 1)),
        edge_source=edge_source,
    )
    terms = Terms(
        partition=np.arange(len(traced)),
        transmissibility=transmissibility,
        scale=scale,
        zone_factor=zone_factor,
        kernel_parameters=kernel_parameters,
        contact=contact,
        spark=spark,
        spark_factor=spark,  # It is not read again, since `trace` has given the credit across clusters.
    )
    return individuals, candidates, terms


def _join_contacts(traced: list[Traced], cases: Ints, source_episodes: Ints) -> tuple[Ints, Ints, Floats]:
    """Make one edge for each case and source that are in contact in any history.

    It returns each edge's case and source, in order of the cases, and its weight in each history.
    """
    n_sources = max(len(source_episodes), 1)
    pairs, weights = [], []  # by history. A pair is numbered case · n_sources + source.
    for history in traced:
        targets = np.repeat(history.cases, np.diff(history.candidates.edge_starts))
        sources = history.source_episodes[history.candidates.edge_source]
        is_kept = np.isin(targets, cases)
        rows = np.searchsorted(cases, targets[is_kept])
        pairs.append(rows * n_sources + np.searchsorted(source_episodes, sources[is_kept]))
        weights.append(history.terms.contact[0, is_kept])
    edges = np.unique(np.concatenate(pairs))
    contact = np.zeros((len(traced), len(edges)))
    for draw in range(len(traced)):
        np.add.at(contact[draw], np.searchsorted(edges, pairs[draw]), weights[draw])
    return edges // n_sources, edges % n_sources, contact
