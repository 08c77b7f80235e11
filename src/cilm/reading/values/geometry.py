"""The positions of a table, from two columns or from its shapes, with their reference system."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.shapes import WKT, Shapes, from_wkt
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.positions import Axes, PositionOptions, find_axes, find_usual_axes
from cilm.reading.values.projection import could_be_degrees, look_like_degrees, read_crs
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import plain
from cilm.text.names import key, unused_name
from cilm.text.shell import option
from cilm.text.wording import counted, rows_phrase


def plain_axes(table: Table, options: PositionOptions) -> Axes | None:
    """From the columns that are named or obvious, unless the positions are to come from shapes."""
    named = any((options.x, options.y, options.lon, options.lat))
    if named and options.geometry is not None:
        raise InputError("Give --geometry, or two columns of coordinates, not both.")
    is_layer = table.shapes is not None and table.shapes.column is None and _has_any(table.shapes)
    if options.geometry is not None or (is_layer and not named):
        return None
    crs = read_crs(options.crs)
    axes = find_axes(table, options, None if crs is None else crs.is_geographic)
    return axes and _in_system(axes, crs)


def other_axes(table: Table, options: PositionOptions) -> Axes | None:
    """From shapes, whose centroids become two more columns, or else from less obvious names."""
    if any((options.x, options.y, options.lon, options.lat)):
        return None
    shapes, name = table.shapes, options.geometry
    column = _wkt_column(table, shapes is not None) if name is None else table.column(name, "--geometry")
    if column is not None and (shapes is None or column.name != shapes.column):
        shapes, unread = from_wkt(column.cells.astype(str).mask(column.cells.isna()))
        remedy = "Write each as POINT (x y) or POLYGON ((...)), all in one reference system."
        column.refuse(unread, "something other than a shape", remedy)
    if shapes is None or not _has_any(shapes):
        axes = find_usual_axes(table)
        return axes and _in_system(axes, read_crs(options.crs))

    crs, notes = _system_of(shapes, options, table.label)
    degrees = crs is not None and crs.is_geographic
    if degrees and (wide := shapes.widths > 180).any():
        raise InputError(
            f"The shape spans over 180° of longitude in {rows_phrase(table.rows[wide])} of {table.label}, so its "
            "centroid is unclear. Export the layer in a projected system, or as points."
        ).in_rows(table.label, table.rows[wide])
    if shapes.extended.any():
        notes.append(
            f"{counted(int(shapes.extended.sum()), 'shape')} of {table.label} gave their centroids as positions."
        )
    frame = table.frame.drop(columns=[shapes.column] if shapes.column in table.frame else [])
    names = ("lon", "lat") if degrees else ("x", "y") if crs is None else ("easting", "northing")
    prefix = "shape_" * bool({*names} & {*map(key, frame.columns)})
    east, north = (unused_name(prefix + each, frame.columns) for each in names)
    frame = frame.assign(**{east: shapes.centres[:, 0], north: shapes.centres[:, 1]})
    table = replace(table, frame=frame, notes=(*table.notes, *notes))
    return Axes(Column(table, east), Column(table, north), degrees, crs, column.name if column else "")


def unused_shapes(table: Table, options: PositionOptions) -> list[str]:
    """A note on a GeoDataFrame whose positions were guessed from its other columns."""
    if table.shapes is None or table.shapes.column is None or any((options.x, options.lon, options.crs)):
        return []
    return [
        "The positions were taken from columns of coordinates. To use the shapes and their reference system, give "
        f"{option('geometry', table.shapes.column)}."
    ]


def _has_any(shapes: Shapes) -> bool:
    return bool((~np.isnan(shapes.centres).any(axis=1)).any())


def _wkt_column(table: Table, has_shapes: bool) -> Column | None:
    texts = {
        name: cells.dropna() for name, cells in table.frame.items() if isinstance(cells.dtype, pd.StringDtype)
    }
    found = (
        []
        if has_shapes
        else [name for name, cells in texts.items() if any(WKT.match(plain(cell[:50])) for cell in cells[:3])]
    )
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} each hold shapes. Choose one with --geometry."
        ).passed_by(geometry=found[0])
    return table.column(found[0], "--geometry") if found else None


def _in_system(axes: Axes, crs: Any) -> Axes:
    if crs is None:
        return axes
    if axes.degrees and not crs.is_geographic:
        raise InputError(
            f"Columns {axes.east.name!r} and {axes.north.name!r} hold degrees, but --crs is {crs.name}, a flat map. "
            "--crs says what the coordinates are already in: leave it out, or name that map's columns with --x and --y."
        )
    return axes._replace(degrees=crs.is_geographic, crs=crs)


def _system_of(shapes: Shapes, options: PositionOptions, label: str) -> tuple[Any, list[str]]:
    """The reference system, or None for plain coordinates, and any note."""
    centres = shapes.centres[~np.isnan(shapes.centres).any(axis=1)]
    given, in_range = read_crs(options.crs), could_be_degrees(centres)
    if options.crs is not None and given is None:
        return None, []
    how = "Give it with --crs, as in --crs EPSG:27700, or give --crs none for plain x and y."
    if shapes.implied and not in_range:
        if given is None:
            fault = f"{label} names no reference system, and its coordinates are not degrees. {how}"
            raise InputError(fault).settled_by(crs="none")
        return given, []
    if (stated := read_crs(shapes.crs, label)) is not None:
        if given is not None and not given.equals(stated, ignore_axis_order=True):
            raise InputError(
                f"{label} is in {stated.name}, but --crs is {given.name}. --crs says what the coordinates are "
                "already in: leave it out, or correct the layer in a GIS."
            )
        return stated, []
    if given is not None:
        return given, []
    if not in_range:
        return None, [f"{label} names no reference system, so its positions are plain x and y. {how}"]
    if not look_like_degrees(centres):
        raise InputError(
            f"{label} names no reference system. Give --crs EPSG:4326 if its shapes are in longitude and "
            "latitude, or --crs none for plain x and y."
        ).passed_by(crs="none")
    note = (
        f"{label} names no reference system, and its shapes were read as longitude and latitude. If they are "
        "plain x and y, give --crs none."
    )
    return read_crs("EPSG:4326"), [note]
