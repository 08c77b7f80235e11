"""Where the positions of a table come from, two columns or its shapes, and which reference system they are in.

`plain_axes` is tried first, and `other_axes` only if that finds nothing. So a file that has obvious columns of
coordinates keeps its meaning, whatever else it holds.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.formats.gis.shapes import WKT, Shapes, from_wkt
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.geopoints import from_geopoints, holds_geopoints, is_likely_geopoints
from cilm.reading.values.map_axes import axis_names, calls_second_axis_x
from cilm.reading.values.positions import Axes, PositionOptions, find_axes, find_usual_axes
from cilm.reading.values.reference_systems import (
    could_be_degrees,
    is_in_area_of_use,
    look_like_degrees,
    read_crs,
    to_lon_lat,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import plain, read_numbers
from cilm.text.names import key, unused_name
from cilm.text.shell import option
from cilm.text.wording import counted, rows_phrase

_MIDDLE_BEYOND_AREA = 0.5
"""The degrees by which the middle of a population may lie beyond the area that its map is meant for."""
_GIVE_CRS = "Give it with --crs, as in --crs EPSG:27700, or give --crs none for plain x and y."


def plain_axes(table: Table, options: PositionOptions) -> Axes | None:
    """The columns of coordinates that are named or obvious. None if there are none, or if shapes take their place."""
    if options.geometry is not None:
        if options.names_columns:
            raise InputError(
                "Give --geometry, or two columns of coordinates, not both.",
                code="conflicting-options",
                options={"geometry": None},
            )
        return None
    shapes = table.shapes
    is_layer = shapes is not None and shapes.column is None and shapes.is_placed.any()
    if is_layer and not options.names_columns:
        return None

    crs = read_crs(options.crs)
    axes = find_axes(table, options, geographic=None if crs is None else crs.is_geographic)
    return None if axes is None else _in_system(axes, crs, guessed=not options.names_columns)


def other_axes(table: Table, options: PositionOptions) -> Axes | None:
    """The centroids of the table's shapes, as two more columns, or else columns with less obvious names."""
    if options.names_columns:
        return None
    column = _column_of_shapes(table, options.geometry)
    shapes = table.shapes if column is None else _read_shapes(column)
    if shapes is not None and shapes.is_placed.any():
        return _centroid_axes(table, shapes, options, source="" if column is None else column.name)
    axes = find_usual_axes(table)
    return None if axes is None else _in_system(axes, read_crs(options.crs), guessed=True)


def unused_shapes(table: Table, options: PositionOptions) -> list[Notice]:
    """A warning on a GeoDataFrame or a GeoParquet file whose positions were guessed from its other columns."""
    if table.shapes is None or table.shapes.column is None or any((options.x, options.lon, options.crs)):
        return []
    return [
        Notice(
            "The positions were taken from columns of coordinates.",
            f"To use the shapes and their reference system, give {option('geometry', table.shapes.column)}.",
            code="unused-shapes",
            options={"geometry": table.shapes.column},
        )
    ]


def _column_of_shapes(table: Table, typed: str | None) -> Column | None:
    """The column that --geometry names or, in a table with no shapes of its own, the one that seems to hold some."""
    if typed is not None:
        return table.column(typed, "--geometry")
    if table.shapes is not None:
        return None
    text_columns = [
        Column(table, name) for name, cells in table.frame.items() if isinstance(cells.dtype, pd.StringDtype)
    ]
    found = [column.name for column in text_columns if _holds_wkt(column)]
    if not found and find_usual_axes(table) is None:
        found = [column.name for column in text_columns if is_likely_geopoints(column)]
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} each hold shapes.",
            "Choose one with --geometry.",
            code="ambiguous-column",
        ).passed_by(geometry=found[0])
    return table.column(found[0], "--geometry") if found else None


def _holds_wkt(column: Column) -> bool:
    """Whether any of a column's first filled cells is a shape in well-known text."""
    return any(WKT.match(plain(cell[:50])) for cell in column.cells.dropna().iloc[:3])


def _read_shapes(column: Column) -> Shapes:
    """The shapes in a column of geopoints or of well-known text, or those that its table already has from it."""
    if holds_geopoints(column):
        return from_geopoints(column)
    own = column.table.shapes
    if own is not None and own.column == column.name:
        return own
    shapes, unread = from_wkt(column.cells.astype(str).mask(column.cells.isna()))
    remedy = "Write each as POINT (x y) or POLYGON ((...)), all in one reference system."
    column.refuse(unread, "something other than a shape", remedy, code="not-a-position")
    return shapes


def _centroid_axes(table: Table, shapes: Shapes, options: PositionOptions, source: str) -> Axes:
    """Add the centroids to the table as two columns. `source` is the column that the shapes were read from, if any."""
    crs, notes = _system_of(shapes, options, table.label)
    degrees = crs is not None and crs.is_geographic
    if degrees and (too_wide := shapes.widths > 180).any():
        raise InputError(
            f"The shape spans over 180° of longitude in {rows_phrase(table.rows[too_wide])} of {table.label}, so its "
            "centroid is unclear.",
            "Export the layer in a projected system, or as points.",
            code="shapes-too-wide",
        ).in_rows(table.label, table.rows[too_wide])
    if shapes.extended.any():
        cause = f"{counted(int(shapes.extended.sum()), 'shape')} of {table.label} gave their centroids as positions."
        notes.append(Notice(cause, code="centroids-as-positions", severity=Severity.NOTE))

    frame = table.frame
    if shapes.column in frame:
        frame = frame.drop(columns=[shapes.column])
    east, north = _names_for_centroids(crs, list(frame.columns))
    frame = frame.assign(**{east: shapes.centres[:, 0], north: shapes.centres[:, 1]})
    table = replace(table, frame=frame, shapes=shapes).with_notes(*notes)
    return Axes(Column(table, east), Column(table, north), degrees, crs, shapes=source)


def _names_for_centroids(crs: Any, taken: list[str]) -> list[str]:
    """Names for the two new columns, which suit their reference system and are not like any that are `taken`."""
    if crs is None:
        names = ("x", "y")
    elif crs.is_geographic:
        names = ("lon", "lat")
    else:
        names = axis_names(crs)
    prefix = "shape_" if any(key(name) in names for name in taken) else ""
    return [unused_name(prefix + name, taken) for name in names]


def _system_of(shapes: Shapes, options: PositionOptions, label: str) -> tuple[Any, list[Notice]]:
    """The reference system of some shapes, or None for plain coordinates, and a warning if it is a guess."""
    given = read_crs(options.crs)
    if options.crs is not None and given is None:  # the user said "none"
        return None, []
    centres = shapes.centres[shapes.is_placed]

    # A format's default is longitude and latitude, which these cannot be.
    if shapes.crs_is_default and not could_be_degrees(centres):
        if given is None:
            raise InputError(
                f"{label} names no reference system, and its coordinates are not degrees.",
                _GIVE_CRS,
                code="missing-crs",
            ).settled_by(crs="none")
        return given, []

    stated = read_crs(shapes.crs, label)
    if stated is None:
        return _guess_system(centres, label) if given is None else (given, [])
    if given is not None and not given.equals(stated, ignore_axis_order=True):
        raise InputError(
            f"{label} is in {stated.name}, but --crs is {given.name}.",
            "--crs says what the coordinates are already in: leave it out, or correct the layer in a GIS.",
            code="conflicting-crs",
            options={"crs": LEAVE_OUT},
        )
    return stated, []


def _guess_system(centres: Floats, label: str) -> tuple[Any, list[Notice]]:
    """The reference system of shapes for which neither their file nor the user gives one. It is asked if unclear."""
    if not could_be_degrees(centres):
        cause = f"{label} names no reference system, so its positions are plain x and y."
        return None, [Notice(cause, _GIVE_CRS, code="missing-crs", options={"crs": None})]
    if not look_like_degrees(centres):
        raise InputError(
            f"{label} names no reference system.",
            "Give --crs EPSG:4326 if its shapes are in longitude and latitude, or --crs none for plain x and y.",
            code="missing-crs",
        ).passed_by(crs="none")
    note = Notice(
        f"{label} names no reference system, and its shapes were read as longitude and latitude.",
        "If they are plain x and y, give --crs none.",
        code="missing-crs",
        options={"crs": "none"},
    )
    return read_crs("EPSG:4326"), [note]


def _in_system(axes: Axes, crs: Any, guessed: bool) -> Axes:
    """The axes with the system that --crs gave, if any. `guessed` says that the user did not name their columns."""
    if crs is None:
        return axes
    if axes.degrees and not crs.is_geographic:
        raise InputError(
            f"Columns {axes.east.name!r} and {axes.north.name!r} hold degrees, but --crs is {crs.name}, a flat map.",
            "--crs says what the coordinates are already in: leave it out, or name that map's columns with --x "
            "and --y.",
            code="conflicting-crs",
            options={"crs": LEAVE_OUT, "x": None, "y": None},
        )
    axes = axes._replace(degrees=crs.is_geographic, crs=crs)
    named_by_letter = "x" in key(axes.east.name) and "y" in key(axes.north.name)
    if guessed and named_by_letter and calls_second_axis_x(crs):
        return _in_likelier_order(axes)
    return axes


def _in_likelier_order(axes: Axes) -> Axes:
    """Decide which of the columns X and Y is the easting, in a system whose own X is what a GIS exports as Y.

    Often only one order puts the population in the area that the map is meant for. Otherwise the user is asked.
    """
    crs = axes.crs
    x, y = axes.east.name, axes.north.name
    columns = [read_numbers(each.cells, each.table.decimal).values for each in (axes.east, axes.north)]
    middle = np.array([pd.Series(values).median() for values in columns])
    if np.isnan(middle).any():  # reading the columns will say what is wrong with them
        return axes

    fits_as_exported = _is_on_map(middle, crs)
    fits_as_surveyed = _is_on_map(middle[::-1], crs)
    if fits_as_exported and not fits_as_surveyed:
        return axes
    first, second = axis_names(crs)
    if fits_as_surveyed and not fits_as_exported:
        cause = f"Column {x!r} was read as the {second} and {y!r} as the {first}, as {crs.name} defines them."
        note = Notice(cause, code="x-read-as-northing", severity=Severity.NOTE)
        return axes._replace(east=axes.north, north=axes.east).take(slice(None), note)
    raise InputError(
        f"In {crs.name}, X is the {second}, but a GIS exports the {first} as X, and these positions do not show "
        "which was meant.",
        f"If {x!r} is the {second}, give {option('x', y)} {option('y', x)}. If it is the {first}, give "
        f"{option('x', x)} {option('y', y)}.",
        code="ambiguous-axis-order",
    ).passed_by(x=y, y=x)


def _is_on_map(point: Floats, crs: Any) -> bool:
    (lon_lat,) = to_lon_lat(np.array([point]), crs)
    return is_in_area_of_use(lon_lat, crs, _MIDDLE_BEYOND_AREA)
