"""With hidden times: the terms of each sampled history, joined so that one pass averages over them."""

from typing import NamedTuple

import numpy as np

from cilm.attribution.candidates import Candidates, CaseRates, Terms
from cilm.attribution.shares import share_out
from cilm.data.history import History
from cilm.data.outbreak import Window
from cilm.inference.draws import Draws
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Bools, Floats, Ints


class _Infections(Timeline):
    """Without the escapes and the spacing, which attribution never reads and which cost the most to find."""

    def __init__(self, bound: BoundModel, history: History, window: Window) -> None:
        self.bound, self.rate, self.history, self.window = bound, bound.rate, history, window
        self.n_steps, self.spacing, self.positions = len(window.steps), None, bound.positions
        self.sources, self.cases = self._spells(*history.infectious_steps(*window)), self._infections()


class Traced(NamedTuple):
    """One history. Its cases are all those infected within the window, whether recorded or not."""

    cases: Ints
    source_rows: Ints
    candidates: Candidates
    terms: Terms
    by_spark: Floats
    """Each case's chance that the spark infected it."""
    sources: Ints
    credit: Floats
    """Each source's expected cases."""
    seeded: Ints
    """Those infected before the window."""
    complete: Ints
    """Those who were infectious, and only within the window."""


def case_rates(draws: Draws) -> CaseRates:
    return CaseRates([draws], _Infections)


def trace(draws: Draws, bounds: KernelBounds) -> Traced:
    scored, points, window = case_rates(draws), [draws.points[:1]], draws.bound.window
    terms = scored.terms(points)
    found = share_out(scored.candidates, terms, bounds, 1, (0, len(scored.cases)))
    return Traced(
        scored.cases,
        scored.source_rows,
        scored.candidates,
        terms,
        terms.spark[0] / found.rates[0],
        scored.sources,
        found.credit + scored.credit_across(points, terms, found.rates),
        np.flatnonzero(draws.history.infected < window.first),
        np.flatnonzero(only_within(draws.history, window)),
    )


def only_within(history: History, window: Window) -> Bools:
    start, end = history.infectious_steps()
    return (window.first <= start) & (start <= end) & (end <= window.last)


def join(traced: list[Traced], cases: Ints, bound: BoundModel) -> tuple[Ints, Candidates, Terms]:
    """The sources in any history, and the terms of some cases, with each history as a partition of one draw.

    In a history that does not infect a case within the window, that case has a spark and no sources.
    """
    sources = np.unique(np.concatenate([each.source_rows for each in traced]))
    n_draws, n_cases, n_sources = len(traced), len(cases), max(len(sources), 1)
    spans, transmissibility = np.zeros((n_draws, n_cases, 2), np.int64), np.zeros((n_draws, len(sources)))
    scale, spark = np.zeros((n_draws, n_cases)), np.ones((n_draws, n_cases))
    parameters = np.ones((n_draws, n_cases, traced[0].terms.kernel_parameters.shape[2]))
    listed, contacts, done = [], [], 0
    for draw, (own, own_sources, candidates, terms, *_) in enumerate(traced):
        kept, rows = np.isin(own, cases), np.searchsorted(cases, own)
        place, row = np.searchsorted(sources, own_sources), rows[kept]
        spans[draw, row], transmissibility[draw, place] = (
            candidates.spans[0, kept] + done,
            terms.transmissibility[0],
        )
        scale[draw, row], spark[draw, row] = terms.scale[0, kept], terms.spark[0, kept]
        parameters[draw, row] = terms.kernel_parameters[0, kept]
        listed.append(place[candidates.listed])
        done += len(listed[-1])
        target = np.repeat(np.arange(len(own)), np.diff(candidates.edge_starts))
        pairs = rows[target] * n_sources + place[candidates.edge_source]
        contacts.append((pairs[kept[target]], terms.contact[0, kept[target]]))
    edges = np.unique(np.concatenate([pairs for pairs, _ in contacts]))
    contact = np.zeros((n_draws, len(edges)))
    for draw, (pairs, weights) in enumerate(contacts):
        np.add.at(contact[draw], np.searchsorted(edges, pairs), weights)
    individuals, owner = np.unique(bound.episodes.who[sources], return_inverse=True)
    joined = Candidates(
        *(bound.positions[who, axis] for who in (cases, individuals[owner]) for axis in (0, 1)),
        owner=owner,
        listed=np.concatenate(listed),
        spans=spans,
        edge_starts=np.searchsorted(edges // n_sources, np.arange(n_cases + 1)),
        edge_source=edges % n_sources,
    )  # type: ignore[misc]
    return (
        individuals,
        joined,
        Terms(np.arange(n_draws), transmissibility, scale, parameters, contact, spark, spark),
    )
