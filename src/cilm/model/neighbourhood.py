"""How far a typical individual is from the others, which is all that the default priors need to know of a map."""

import math
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.indices import evenly_spaced

FEW_NEIGHBOURS = 8
"""The priors on a kernel are about the share of a case's infections that go to this many nearest neighbours."""
_FIRST_RINGS = (0, 1, 2, 3, 4, 6, FEW_NEIGHBOURS)
"""The edges of the innermost rings, in numbers of neighbours."""
_RING_GROWTH = 1.6
"""Beyond those, each ring ends at this many times as many neighbours as the last."""
_MOST_DISTANCES = 2_000_000
"""As many individuals are sampled as keep to this many distances, within the next two limits."""
_FEWEST_SAMPLED = 15
_MOST_SAMPLED = 200
_SAMPLED_IF_THINNED = 25
_TAILS = (0.05, 0.95)
"""The two quantiles through which a prior on steepness is drawn."""
_STEEPNESSES = np.geomspace(1e-3, 30, 300)
"""The values of steepness that are tried, as multiples of one of the right order."""


class Neighbourhood(NamedTuple):
    """The others around a typical individual, in rings from the nearest to the farthest."""

    distances: Floats
    """The median distance to the middle member of each ring."""
    counts: Floats
    """How many are in each ring."""
    spacing: float
    """The median distance to the nearest who is not at the same position."""

    @property
    def is_near(self) -> Bools:
        """Which rings hold the few nearest neighbours. In a tiny population, those are at most half of the others."""
        most = max(min(FEW_NEIGHBOURS, self.counts.sum() / 2), self.counts[0])
        return np.cumsum(self.counts) <= most

    @property
    def radius(self) -> float:
        """The distance that holds those few, or the spacing if they share a position."""
        return max(float(self.distances[self.is_near][-1]), self.spacing)

    def steepness_prior(self, kernel: Callable[[Floats, Floats], Floats], unit: float) -> tuple[float, float]:
        """The shape and rate of a gamma prior for a number s that makes `kernel(d, s)` steeper.

        The share of a case's infections that go to its few nearest neighbours runs from its value under a flat
        kernel to its greatest. The prior's 5% and 95% points are where it has gone 5% and 95% of that way, so the
        share is about uniform. `unit` is a value of s of the right order.
        """
        values = unit * _STEEPNESSES
        with np.errstate(all="ignore"):
            weights = self.counts * kernel(self.distances, values[:, None])
            shares = weights[:, self.is_near].sum(axis=1) / weights.sum(axis=1)
        values, shares = values[np.isfinite(shares)], shares[np.isfinite(shares)]
        if len(shares) < 2 or shares[-1] - shares[0] < _TAILS[0]:  # all are about equally far away
            return 3.0, 1.5 / unit
        progress = np.maximum.accumulate((shares - shares[0]) / (shares[-1] - shares[0]))
        return _gamma_through(*np.exp(np.interp(_TAILS, progress, np.log(values))))


def _gamma_through(low: float, high: float) -> tuple[float, float]:
    """The shape and rate of the gamma distribution with these 5% and 95% points."""
    from scipy.special import gammaincinv

    shapes = np.geomspace(100, 1, 200)
    ratios = gammaincinv(shapes, _TAILS[1]) / gammaincinv(shapes, _TAILS[0])
    shape = float(np.interp(high / low, ratios, shapes))
    return shape, float(gammaincinv(shape, _TAILS[1]) / high)


_measured: WeakKeyDictionary[Outbreak, Neighbourhood] = WeakKeyDictionary()
"""Each outbreak is measured only once, since a search binds many models to it."""


def typical_neighbourhood(outbreak: Outbreak) -> Neighbourhood:
    """Measure the distances from a sample of individuals to all the others in their own population."""
    if outbreak not in _measured and outbreak.is_thinned:
        _measured[outbreak] = _measure_thinned(outbreak.coordinates("A distance kernel"), outbreak.stands_for)
    elif outbreak not in _measured:
        groups = np.zeros(len(outbreak), np.int64)
        if outbreak.populations is not None:
            groups = outbreak.populations.labels
        one_each = outbreak.farms.first_flock  # since a farm's flocks are never there together
        _measured[outbreak] = _measure(outbreak.coordinates("A distance kernel")[one_each], groups[one_each])
    return _measured[outbreak]


def _ring_edges(size: int) -> list[int]:
    """The number of neighbours within each ring's outer edge, up to a whole population."""
    edges = list(_FIRST_RINGS)
    while edges[-1] < size:
        edges.append(math.ceil(_RING_GROWTH * edges[-1]))
    return edges


def _measure_thinned(positions: Floats, stands_for: Floats) -> Neighbourhood:
    """The rings of a sample of hosts, where one individual stands for many.

    The hosts between one individual and the next are taken to be spread evenly, so that their number grows with the
    square of the distance.
    """
    n_others = round(float(stands_for.sum())) - 1
    edges = np.minimum(_ring_edges(n_others), n_others)
    middles = (edges[:-1] + edges[1:]) // 2 + 1
    by_position = np.argsort(positions @ [1, 1j])
    so_far = np.cumsum(stands_for[by_position])
    distances = []
    for i in by_position[np.searchsorted(so_far, evenly_spaced(_SAMPLED_IF_THINNED, n_others))]:
        squares = ((positions - positions[i]) ** 2).sum(axis=1)
        order = np.argsort(squares)
        n_within = np.cumsum(stands_for[order]) - stands_for[order[0]]
        distances.append(np.sqrt(np.interp(middles, n_within, squares[order])))
    typical = np.median(distances, axis=0)
    return Neighbourhood(typical, np.diff(edges).astype(float), spacing=float(typical[0]))


def _measure(positions: Floats, groups: Ints) -> Neighbourhood:
    """The rings of a sample of individuals, each among the others of its group, summarised ring by ring."""
    ring_edges = _ring_edges(len(positions))
    n_sampled = int(np.clip(_MOST_DISTANCES // len(positions), _FEWEST_SAMPLED, _MOST_SAMPLED))
    by_position = np.argsort(positions @ [1, 1j])  # so that the order of the rows does not matter

    distances, counts, nearest = [], [], []
    for i in by_position[np.unique(evenly_spaced(n_sampled, len(positions)))]:
        offsets = positions[groups == groups[i]] - positions[i]
        ordered = np.sort(np.hypot(*offsets.T))  # the first is the distance to itself
        n_others = len(ordered) - 1
        nearest += ordered[ordered > 0][:1].tolist()
        edges = np.minimum(ring_edges, n_others)
        in_ring = np.diff(edges)
        middles = np.minimum((edges[:-1] + edges[1:]) // 2 + 1, n_others)
        counts.append(in_ring)
        distances.append(np.where(in_ring > 0, ordered[middles], np.nan))
    if not nearest:  # all are in one place
        return Neighbourhood(np.ones(1), np.array([max(len(positions) - 1.0, 1.0)]), spacing=1.0)

    used = np.any(counts, axis=0)
    spacing = float(np.median(nearest))
    typical = np.nanmedian(np.array(distances)[:, used], axis=0)
    # A power kernel is infinite at a shared position. That is refused later, with the rows that share it.
    typical = np.where(typical > 0, typical, 0.01 * spacing)
    return Neighbourhood(typical, np.mean(counts, axis=0)[used], spacing)
