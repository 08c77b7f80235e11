"""From the user's own rows and a map to the whole population."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.areas import Projection, Systems
from cilm.data.hosts import NO_AREA, Hosts
from cilm.data.location import Location
from cilm.data.outbreak import Outbreak
from cilm.data.placing import ending_with, invented_ids, scatter_around, with_invented_positions
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Column
from cilm.reading.hosts.checks import (
    about_the_placing,
    check_dropped,
    check_extent,
    check_on_map,
    doubt_about_density,
    doubts_about_cases,
)
from cilm.reading.hosts.covariates import with_covariates_of_map
from cilm.reading.hosts.host_map import Division, HostMap
from cilm.reading.hosts.opening import map_in_main_table, open_map, open_rows
from cilm.reading.hosts.sick import Sick, one_for_each_case, one_for_each_surveyed
from cilm.reading.hosts.systems import in_system_of_map, points_on_map, systems_of
from cilm.reading.population.positions import position_options
from cilm.reading.request import Request
from cilm.reading.tables import Tables
from cilm.reading.values.ids import locate, repeats
from cilm.reading.values.positions import Axes
from cilm.reading.values.projection import to_plane
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_ROWS, require_memory
from cilm.text.cells import labels
from cilm.text.names import listed

MOST_PLACED = 300_000
"""The default for the number of hosts past which one individual stands for several."""

_FEWEST_PLACED = 100
_MOST_AREAS = 100_000
"""A grid with more cells than this has some merged."""
_BYTES_PER_INDIVIDUAL = 500


class Mapped(NamedTuple):
    """What a request says of the hosts, which is read before any of its times."""

    given: ReadingOptions
    """The options as the user gave them."""
    tables: Tables
    host_map: HostMap | None
    """None if the main table is its own map, which can be read only once its columns of times are known."""
    sick: Sick | None

    @classmethod
    def open(cls, request: Request) -> "Mapped":
        """Open the tables and the map, and read any counts of the sick. The cases may gain the map's system."""
        tables = open_rows(request)
        given, main = request.options, tables.main
        sick = None if given.sick is None else Sick.read(tables, given)
        if given.hosts is None:
            return cls(given, tables, None, sick)
        if given.area is None and main.axes is None:
            remedy = (
                "Name their columns with --x and --y. If each names only its area, give that with --area."
            )
            options = dict.fromkeys(["x", "y", "area"])
            raise main.table.lacks("positions of the cases", remedy, code="no-positions", options=options)
        host_map = open_map(request, main)
        check_dropped(given.drop_missing, host_map)
        if main.axes is not None and main.coordinates is not None:
            axes = in_system_of_map(main.axes, main.coordinates, host_map, given)
            tables = tables._replace(main=main._replace(table=axes.east.table, axes=axes))
        return cls(given, tables, host_map, sick)


class _Located(NamedTuple):
    """The user's own rows, with the area of each."""

    outbreak: Outbreak
    division: Division
    systems: Systems
    projection: Projection


def with_hosts(outbreak: Outbreak, mapped: Mapped, columns: dict[str, Column]) -> Outbreak:
    """The outbreak of the user's own rows, with all the hosts of the map. `columns` has its times and ids, by role."""
    given, main = mapped.given, mapped.tables.main
    of_the_sick = [
        main.table.column(name, "--sick").name for name in listed(given.sick, main.table.frame.columns)
    ]
    times = [column.name for role, column in columns.items() if role != "id"]
    host_map = mapped.host_map or map_in_main_table(main, given, unused=[*of_the_sick, *times])
    outbreak = replace(outbreak, covariates=outbreak.covariates.drop(columns=of_the_sick))

    if main.axes is None:
        located = _by_name(outbreak, mapped, host_map)
    else:
        located = _by_position(outbreak, mapped, host_map, main.axes)
    division = located.division
    check_on_map(located.outbreak, division, host_map)
    check_extent(division.areas, located.systems, host_map.label)
    outbreak = _on_the_map(located, mapped, host_map)
    notes = [
        *host_map.notes,
        *doubt_about_density(host_map),
        *doubts_about_cases(outbreak, given),
    ]

    outbreak = _with_the_rest(outbreak)
    reserved = [column.name for column in columns.values() if mapped.sick is None or column.name in times]
    outbreak, about_covariates = with_covariates_of_map(outbreak, host_map, division, reserved)
    notes += [*about_covariates, *about_the_placing(outbreak)]
    return replace(outbreak, warnings=(*outbreak.warnings, *notes))


def _most_placed(given: ReadingOptions) -> int:
    if given.most_placed is None:
        return MOST_PLACED
    return whole_number("--most-placed", given.most_placed, _FEWEST_PLACED, MAX_ROWS)


def _by_position(outbreak: Outbreak, mapped: Mapped, host_map: HostMap, axes: Axes) -> _Located:
    """Find the area in which each individual lies."""
    assert outbreak.location is not None
    coordinates, systems = outbreak.location.given, systems_of(axes, host_map)
    points = points_on_map(coordinates, systems, host_map)
    most = _most_placed(mapped.given)
    most_areas = _MOST_AREAS if host_map.layout.counts.sum() <= most else min(_MOST_AREAS, most // 3)
    division = host_map.layout.divided(points, most_areas)
    if (
        mapped.host_map is None
    ):  # each row is its own area, and the centroid of a polygon need not lie within it
        from scipy.spatial import KDTree

        division = division._replace(area=KDTree(division.areas.centres).query(points)[1])
    plane = to_plane(coordinates, axes.take(_places(outbreak, axes.east)), position_options(mapped.given))
    return _Located(replace(outbreak, positions=plane.positions), division, systems, plane.projection)


def _by_name(outbreak: Outbreak, mapped: Mapped, host_map: HostMap) -> _Located:
    """Find the area that each individual names, and put it at that area's centre for now."""
    axes, given = host_map.axes, mapped.given
    assert axes is not None and given.area is not None
    division = host_map.layout.divided(np.zeros((0, 2)), _MOST_AREAS)
    areas = division.areas
    named = mapped.tables.main.table.column(given.area, "--area")
    column = Column(named.table.take(_places(outbreak, named)), named.name)
    names = labels(column.written)
    area = locate(names, areas.names)
    column.refuse(names.isna().to_numpy(), "no area", "Fill it in.", code="missing-values")
    remedy = (
        f"Spell it as {host_map.label} does, or add that area there. Without an area, a case has no position."
    )
    column.refuse(area < 0, f"a name that {host_map.label} lacks", remedy, code="unknown-area")

    plane = to_plane(areas.centres, axes, position_options(given))
    outbreak = replace(
        outbreak,
        positions=plane.positions[area],
        location=Location((axes.east.name, axes.north.name), areas.centres, plane.degrees).take(area),
        distance_unit=plane.unit,
        scale=plane.scale,
        warnings=(*outbreak.warnings, *plane.notes),
    )
    return _Located(outbreak, division._replace(area=area), systems_of(axes, host_map), plane.projection)


def _places(outbreak: Outbreak, column: Column) -> Ints:
    """The place of each individual's row in a column of the main table."""
    assert outbreak.rows is not None
    return np.searchsorted(column.table.rows, outbreak.rows)


def _as_individuals(outbreak: Outbreak, sick: Sick | None, division: Division) -> tuple[Outbreak, Ints]:
    """The outbreak with an individual for each that its rows count, and the area of each."""
    area = division.area
    if sick is None:
        return outbreak, area
    _refuse_rows(
        outbreak,
        area == NO_AREA,
        "lies in none of the map's areas",
        "Correct it, or add its area to the map.",
    )
    if outbreak.survey_steps is None:
        outbreak, row = one_for_each_case(outbreak, sick)
    else:
        remedy = "Add up the counts of each area at each survey."
        _refuse_rows(outbreak, repeats(area), "lies in the same area of the map as another", remedy)
        outbreak, row = one_for_each_surveyed(outbreak, sick, division.areas.whole_counts()[area])
    return outbreak, area[row]


def _refuse_rows(outbreak: Outbreak, marked: np.ndarray, fault: str, remedy: str) -> None:
    if marked.any():
        who = np.flatnonzero(marked)
        raise InputError(
            f"The position in {outbreak.name(who)} {fault}.",
            remedy,
            code="counts-off-map",
            rows=outbreak.rows_of(who),
        )


def _on_the_map(located: _Located, mapped: Mapped, host_map: HostMap) -> Outbreak:
    """The outbreak with its `hosts`, and with invented positions and ids for any individuals that lack their own."""
    outbreak, area = _as_individuals(located.outbreak, mapped.sick, located.division)
    given, size = mapped.given, len(outbreak)
    # The earliest cases take the first ranks, so that tomorrow's leave them as they are.
    order = np.lexsort((outbreak.ids if mapped.sick is None else np.arange(size), outbreak.found, area))
    rank = np.empty(size, np.int64)
    rank[order] = pd.Series(order).groupby(area[order]).cumcount()

    hosts = Hosts(
        areas=located.division.areas,
        area=area,
        rank=rank,
        is_listed=np.full(size, mapped.sick is None),
        is_placed=np.zeros(size, bool),
        stands_for=np.ones(size),
        columns=(),
        systems=located.systems,
        projection=located.projection,
        seed=whole_number("--placing-seed", given.placing_seed or 0, 0, 2**63 - 1),
        most_placed=_most_placed(given),
        label=host_map.label,
        digest=host_map.digest,
    )
    ids = outbreak.ids if mapped.sick is None else invented_ids(hosts, area, rank)
    is_invented = mapped.sick is not None or mapped.tables.main.axes is None
    return with_invented_positions(replace(outbreak, hosts=hosts, ids=ids), np.full(size, is_invented))


def _with_the_rest(outbreak: Outbreak) -> Outbreak:
    """The outbreak with the hosts whose places nobody has taken. Nothing is recorded of them."""
    hosts, size = outbreak.hosts, len(outbreak)
    assert hosts is not None and outbreak.rows is not None
    n_left = np.maximum(hosts.areas.whole_counts() - hosts.by_area(np.ones(size)).astype(np.int64), 0)
    remedy = "Give a smaller --most-placed."
    n_bytes = _BYTES_PER_INDIVIDUAL * min(n_left.sum(), hosts.most_placed)
    require_memory(n_bytes, "Placing the hosts", remedy, options=["most_placed"])
    scattered = scatter_around(outbreak, n_left)
    if not (n_new := len(scattered.area)):
        return outbreak

    grown = ending_with(outbreak.with_unrecorded(n_new), scattered)
    if outbreak.survey_steps is not None:
        # A host that no survey saw may be a case, so the first positives are no longer the whole record.
        unknown = np.full(len(grown), np.nan)
        grown = replace(grown, partial=True, infected=unknown, onset=unknown)
    if len(clashes := np.flatnonzero(np.isin(outbreak.ids, grown.ids[size:]))):
        raise InputError(
            f"The id in {outbreak.name(clashes)} is one that a placed host would get.",
            "Take the # out of it.",
            code="duplicate-ids",
        )
    return grown
