"""The positions of a table, from two columns or from its shapes, with their reference system."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.shapes import WKT, Shapes, from_wkt
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.geopoints import from_geopoints, holds_geopoints, is_likely_geopoints
from cilm.reading.values.map_axes import calls_second_axis_x, directions
from cilm.reading.values.positions import Axes, PositionOptions, find_axes, find_usual_axes
from cilm.reading.values.projection import could_be_degrees, lies_in_area, look_like_degrees, read_crs
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import plain, read_numbers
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
    return axes and _in_system(axes, crs, guessed=not named)


def other_axes(table: Table, options: PositionOptions) -> Axes | None:
    """From shapes, whose centroids become two more columns, or else from less obvious names."""
    if any((options.x, options.y, options.lon, options.lat)):
        return None
    shapes, name = table.shapes, options.geometry
    column = _wkt_column(table, shapes is not None) if name is None else table.column(name, "--geometry")
    if column is None and shapes is None and find_usual_axes(table) is None:
        column = _geopoint_column(table)
    if column is not None and holds_geopoints(column):
        shapes = from_geopoints(column)
    elif column is not None and (shapes is None or column.name != shapes.column):
        shapes, unread = from_wkt(column.cells.astype(str).mask(column.cells.isna()))
        remedy = "Write each as POINT (x y) or POLYGON ((...)), all in one reference system."
        column.refuse(unread, "something other than a shape", remedy)
    if shapes is None or not _has_any(shapes):
        axes = find_usual_axes(table)
        return axes and _in_system(axes, read_crs(options.crs), guessed=True)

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
    names = (
        ["lon", "lat"] if degrees else ["x", "y"] if crs is None else [f"{way}ing" for way in directions(crs)]
    )
    prefix = "shape_" if {*names} & {*map(key, frame.columns)} else ""
    east, north = (unused_name(prefix + each, frame.columns) for each in names)
    frame = frame.assign(**{east: shapes.centres[:, 0], north: shapes.centres[:, 1]})
    table = replace(table, frame=frame, notes=(*table.notes, *notes))
    return Axes(Column(table, east), Column(table, north), degrees, crs, column.name if column else "")


def unused_shapes(table: Table, options: PositionOptions) -> list[str]:
    """A note on a GeoDataFrame or GeoParquet file whose positions were guessed from its other columns."""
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
    return _only_one(table, found)


def _geopoint_column(table: Table) -> Column | None:
    texts = [name for name, cells in table.frame.items() if isinstance(cells.dtype, pd.StringDtype)]
    return _only_one(table, [name for name in texts if is_likely_geopoints(Column(table, name))])


def _only_one(table: Table, found: list[str]) -> Column | None:
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} each hold shapes. Choose one with --geometry."
        ).passed_by(geometry=found[0])
    return table.column(found[0], "--geometry") if found else None


def _in_system(axes: Axes, crs: Any, guessed: bool) -> Axes:
    """The axes with the system that --crs gave. `guessed` says that the user did not name their columns."""
    if crs is None:
        return axes
    if axes.degrees and not crs.is_geographic:
        raise InputError(
            f"Columns {axes.east.name!r} and {axes.north.name!r} hold degrees, but --crs is {crs.name}, a flat map. "
            "--crs says what the coordinates are already in: leave it out, or name that map's columns with --x and --y."
        )
    axes = axes._replace(degrees=crs.is_geographic, crs=crs)
    named_by_letter = "x" in key(axes.east.name) and "y" in key(axes.north.name)
    return _in_either_order(axes) if guessed and named_by_letter and calls_second_axis_x(crs) else axes


def _in_either_order(axes: Axes) -> Axes:
    """For columns X and Y in a system whose own X is what a GIS exports as Y. Where they lie may tell which."""
    crs, x, y = axes.crs, axes.east.name, axes.north.name
    point = pd.DataFrame([read_numbers(each.cells, each.table.decimal).values for each in axes[:2]]).median(
        axis=1
    )
    if point.isna().any():  # reading the columns will say what is wrong with them
        return axes
    as_exported, as_surveyed = (lies_in_area(point.to_numpy()[order], crs) for order in ([0, 1], [1, 0]))
    first, second = (f"{way}ing" for way in directions(crs))
    if as_exported and not as_surveyed:
        return axes
    if as_surveyed and not as_exported:
        note = f"Column {x!r} was read as the {second} and {y!r} as the {first}, as {crs.name} defines them."
        return axes._replace(east=axes.north, north=axes.east).take(slice(None), note)
    raise InputError(
        f"In {crs.name}, X is the {second}, but a GIS exports the {first} as X, and these positions do not show "
        f"which was meant. If {x!r} is the {second}, give {option('x', y)} {option('y', x)}. If it is the {first}, "
        f"give {option('x', x)} {option('y', y)}."
    ).passed_by(x=y, y=x)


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
