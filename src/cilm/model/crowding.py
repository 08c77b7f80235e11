"""How a case's contacts grow with the number of hosts around it: density dependence, frequency dependence, or between.

A plain kernel is density dependent: a case with twice the neighbours infects twice as many. A rabid dog, or a person
with a fixed round of contacts, infects about as many in a town as in the country. So T(j) can be multiplied by

    (N(j) / N₀)^(power − 1)    where    N(j) = Σ exp(−d(j, k) / D)

The sum is over all the hosts k, whether or not they have been cases, and N₀ is its median over them. The number that a
case infects then grows about as N^power. The power and the distance D are settings, so the factor is data: it adds
no parameter to a fit, and no term to its tables.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cilm.data.history import History
from cilm.data.hosts import NO_AREA, Hosts
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.kernels import positive_setting
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.indices import evenly_spaced

DENSITY = "density"
SQUARE_ROOT = "square-root"
FREQUENCY = "frequency"
POWERS = {DENSITY: 1.0, SQUARE_ROOT: 0.5, FREQUENCY: 0.0}
"""For each form, the power of a case's neighbours with which the number that it infects grows."""

_SQUARE = 0.5
"""Hosts are counted in squares of this side, as a multiple of D."""
_REACH = 4.0
"""Those beyond this multiple of D are not counted."""
_AREA_COUNTED = 2 * math.pi * (1 - (1 + _REACH) * math.exp(-_REACH))
"""The integral of exp(−d) within that reach. Among evenly spread hosts, N is this times D² times their density."""
_SQUARES_AT_ONCE = 10_000
"""How many squares have their neighbours listed together, which bounds the memory."""
_FEWEST_COUNTED = 10
"""Where one stands for many and fewer than this are placed in a neighbourhood, N comes from the map instead."""
_LEVELS_PER_DOUBLING = 4
"""N is rounded on the log scale, by at most 9%, so that the sampler of hidden times has few classes of source."""
_MOST_CASES_MEASURED = 500
"""The distance for a search is measured on at most this many cases."""


class Crowding(NamedTuple):
    """One of the forms in POWERS, with the distance D over which neighbours count. Density dependence needs none."""

    form: str = DENSITY
    distance: float | None = None

    @property
    def name(self) -> str:
        """The text that asks for it, such as 'frequency:2'."""
        return self.form if self.distance is None else f"{self.form}:{self.distance!r}".removesuffix(".0")

    def factors(self, outbreak: Outbreak) -> Floats | None:
        """What multiplies each individual's transmissibility. It is None under density dependence."""
        if self.distance is None:
            return None
        return relative_crowding(outbreak, self.distance) ** (POWERS[self.form] - 1)


def parse_crowding(text: str | None) -> Crowding:
    """Read a model's `crowding`, such as 'frequency:2'. None is density dependence."""
    if text is None or text == DENSITY:
        return Crowding()
    form, _, distance = str(text).partition(":")
    if form not in POWERS or form == DENSITY:
        raise unknown("form of crowding", text, [DENSITY, f"{SQUARE_ROOT}:DISTANCE", f"{FREQUENCY}:DISTANCE"])
    if not distance:
        raise InputError(
            f"--crowding {form} needs the distance over which hosts count as a case's neighbours.",
            f"Give about the usual distance from a case to its source, in the unit of the results, as in {form}:2.",
            code="crowding-needs-distance",
            options={"crowding": None},
        )
    return Crowding(form, positive_setting(distance, f"{form}:2"))


_measured: WeakKeyDictionary[Outbreak, dict[float, Floats]] = WeakKeyDictionary()
"""Each outbreak is measured only once for each distance, since a search binds many models to it."""


def relative_crowding(outbreak: Outbreak, distance: float) -> Floats:
    """N / N₀ for each individual, rounded."""
    by_distance = _measured.setdefault(outbreak, {})
    if distance not in by_distance:
        neighbours = count_neighbours(outbreak, distance)
        typical = np.quantile(neighbours, 0.5, weights=_hosts_counted(outbreak), method="inverted_cdf")
        levels = np.round(_LEVELS_PER_DOUBLING * np.log2(neighbours / typical))
        by_distance[distance] = np.exp2(levels / _LEVELS_PER_DOUBLING)
    return by_distance[distance]


def count_neighbours(outbreak: Outbreak, distance: float) -> Floats:
    """N for each individual, among the hosts of its own population. It counts itself, so N is at least 1."""
    from scipy.spatial import KDTree

    outbreak.coordinates("Crowding")  # this raises an error if there are none
    columns_and_rows = np.floor(np.asarray(outbreak.positions) / (_SQUARE * distance))
    # A third coordinate puts separate populations out of one another's reach.
    population = np.zeros(len(outbreak)) if outbreak.populations is None else outbreak.populations.labels
    places = np.column_stack([_SQUARE * columns_and_rows, 2 * _REACH * population])
    squares, square_of = np.unique(places, axis=0, return_inverse=True)
    in_square = np.bincount(square_of, _hosts_counted(outbreak))

    everywhere, around = KDTree(squares), []
    for start in range(0, len(squares), _SQUARES_AT_ONCE):
        some = KDTree(squares[start : start + _SQUARES_AT_ONCE])
        pairs = some.sparse_distance_matrix(everywhere, _REACH, output_type="ndarray")
        around.append(np.bincount(pairs["i"], np.exp(-pairs["v"]) * in_square[pairs["j"]]))
    neighbours = np.concatenate(around, dtype=float)[square_of]
    if outbreak.hosts is not None and outbreak.is_thinned:
        return _from_map_where_sparse(neighbours, outbreak.hosts, distance)
    return neighbours


def _hosts_counted(outbreak: Outbreak) -> Floats:
    """How many hosts each individual counts for. A farm's flocks are never there together, so only one counts."""
    counted = np.zeros(len(outbreak))
    one_each = outbreak.farms.first_flock
    counted[one_each] = outbreak.stands_for[one_each]
    return counted


def _from_map_where_sparse(neighbours: Floats, hosts: Hosts, distance: float) -> Floats:
    """Use an area's own density where few are placed, since one that stands for many would look like a crowd."""
    n_placed, n_hosts = hosts.by_area(np.ones(len(neighbours))), hosts.by_area(hosts.stands_for)
    share_counted = _AREA_COUNTED * (distance / hosts.widths) ** 2
    is_sparse = (n_placed < n_hosts) & (n_placed * share_counted < _FEWEST_COUNTED)
    from_map = 1 + n_hosts * share_counted
    return np.where(is_sparse[hosts.area] & (hosts.area != NO_AREA), from_map[hosts.area], neighbours)


def usual_distance(outbreak: Outbreak, history: History, window: Window) -> float:
    """A distance D that suits a record: the median from a case to the nearest who was infectious at its infection.

    It has one significant digit. It is no less than half the width of a map's cells, or else than the usual distance
    between hosts, since nothing is known of crowding within that.
    """
    positions, hosts = outbreak.coordinates("Crowding"), outbreak.hosts
    least = typical_neighbourhood(outbreak).spacing if hosts is None else hosts.typical_width / 2
    sources = np.flatnonzero(np.isfinite(history.onset))
    cases = np.flatnonzero(window.holds(history.infected))
    cases = cases[
        np.lexsort((*positions[cases].T, history.infected[cases]))
    ]  # so that rows' order does not matter
    nearest = []
    for case in cases[evenly_spaced(min(len(cases), _MOST_CASES_MEASURED), len(cases))]:
        infectious = sources[history.infectious(history.infected[case], sources)]
        if outbreak.populations is not None:
            labels = outbreak.populations.labels
            infectious = infectious[labels[infectious] == labels[case]]
        if len(infectious):
            nearest.append(np.linalg.norm(positions[infectious] - positions[case], axis=1).min())
    return float(f"{max(np.median(nearest or [least]), least):.1g}")
