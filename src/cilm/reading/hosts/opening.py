"""Opening a map of hosts, whether it is a raster, a table of cells, a layer, or the main table itself."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Table
from cilm.reading.hosts.cells import read_cells
from cilm.reading.hosts.host_map import HostMap
from cilm.reading.hosts.map_table import MapTable, check_total, find_counts, one_row_each
from cilm.reading.hosts.options import options_for_rows, renamed
from cilm.reading.hosts.polygons import read_polygons
from cilm.reading.hosts.raster import raster_driver, read_raster
from cilm.reading.hosts.systems import is_plain, system_of
from cilm.reading.population.positions import position_options
from cilm.reading.request import Request
from cilm.reading.tables import MainTable, Tables, open_tables
from cilm.reading.values.geometry import other_axes, plain_axes
from cilm.reading.values.positions import Axes, PositionOptions, read_coordinates
from cilm.reading.values.reference_systems import could_be_degrees
from cilm.runtime.errors import InputError
from cilm.text.names import vocabulary


def open_rows(request: Request) -> Tables:
    """The user's own tables, with each row or surveyed area as one individual. Errors name the user's own options."""
    given = request.options
    try:
        return open_tables(replace(request, options=options_for_rows(given)))
    except InputError as error:
        if given.sick is None:
            raise
        if error.code == "missing-positions":  # --drop-missing is for individuals
            raise InputError.of(
                error.notice.changed(remedy="Fill it in, or delete the row.", options={})
            ) from None
        names = {"status" if given.survey is not None else "survey": "sick", "id": "area"}
        raise (renamed(error, names) if error.code == "unknown-column" else error) from None


def open_map(request: Request, main: MainTable) -> HostMap:
    """The map that --hosts gives. `main` is the table of cases."""
    given = request.options
    source = request.rewound(given.hosts)
    if (driver := raster_driver(source)) is not None:
        if given.area is not None:
            raise InputError(
                "--area finds the area of a case by its name, and the cells of a raster have none.",
                "Give the areas as polygons with counts, or give the positions of the cases.",
                code="not-with-hosts",
                options={"area": None},
            )
        host_map = read_raster(source, driver, given)
        check_total(host_map.layout.counts.sum(), host_map.label)
        return host_map

    typed = [given.x, given.y, given.lon, given.lat, given.geometry, given.count, given.area]
    table = request.table("hosts", vocabulary(["x", "y", "lon", "lat", "count"], typed))
    axes = _find_axes(table, given, main.axes)
    centres = read_coordinates(axes, keep_gaps=True)
    is_blank = np.isnan(centres[:, 0])
    axes.east.refuse(is_blank, "no position", "Fill it in, or delete the row.", code="missing-positions")
    count = find_counts(axes.east.table, given.count)
    parts = one_row_each(axes, centres, count, given.area, of_visits=False, unused=())
    return _as_map(parts, given, _system_of_table(parts, main.axes))


def map_in_main_table(main: MainTable, given: ReadingOptions, unused: Collection[str]) -> HostMap:
    """The map that a table of so many sick of so many gives. Its `unused` columns are no covariates."""
    if main.axes is None or main.coordinates is None:
        remedy = "Name their columns with --x and --y, or give a map of the areas with --hosts and --area."
        options = dict.fromkeys(["x", "y", "hosts", "area"])
        raise main.table.lacks("positions of the areas", remedy, code="no-positions", options=options)
    count = find_counts(main.table, given.count)
    parts = one_row_each(main.axes, main.coordinates, count, given.area, of_visits=True, unused=unused)
    return _as_map(parts, given, system_of(main.axes))


def _as_map(parts: MapTable, given: ReadingOptions, crs: Any) -> HostMap:
    shapes = parts.table.shapes
    if parts.axes.shapes is not None and shapes is not None and shapes.extended.any():
        return read_polygons(parts, given.cell, crs)
    return read_cells(parts, given.cell, crs, by_name=given.area is not None or given.hosts is None)


def _find_axes(table: Table, given: ReadingOptions, of_cases: Axes | None) -> Axes:
    """The table's polygons or columns of centres. It may have the columns that were named for the cases, or others."""
    options = position_options(given)
    has_shapes = table.shapes is not None and bool(table.shapes.extended.any())
    named = [name for name in (options.x, options.y, options.lon, options.lat, options.geometry) if name]
    if of_cases is not None and (has_shapes or not all(map(table.has, named))):
        options = PositionOptions()
    if has_shapes and not options.names_columns and table.shapes is not None:
        options = replace(options, geometry=table.shapes.column)

    crs = given.hosts_crs
    states_none = table.shapes is None or table.shapes.crs is None
    if crs is None and (of_cases is None or is_plain(given.crs)):
        crs = given.crs
    elif crs is None and states_none and has_shapes and of_cases is not None:
        crs = system_of(of_cases)
    try:
        options = replace(options, crs=crs)
        axes = plain_axes(table, options) or other_axes(table, options)
    except InputError as error:
        raise renamed(error, {"crs": "hosts_crs"}) from None
    if axes is None:
        remedy = "Give its columns of centres the names that the cases' have, or names such as x and y, or lon and lat."
        raise table.lacks("positions", remedy, code="no-positions")
    return axes


def _system_of_table(parts: MapTable, of_cases: Axes | None) -> Any:
    """The table's own reference system, or else that of the cases."""
    crs = system_of(parts.axes)
    if crs is not None or of_cases is None:
        return crs
    if of_cases.degrees and not could_be_degrees(parts.centres):
        raise InputError(
            f"The cases have longitudes and latitudes, and {parts.table.label} has other coordinates.",
            "Give their reference system with --hosts-crs, as in --hosts-crs EPSG:32736.",
            code="missing-crs",
            options={"hosts_crs": None},
        )
    return system_of(of_cases)
