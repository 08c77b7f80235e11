"""Columns of coordinates: finding the pair, and reading it."""

import re
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import DASHES, as_text, read_numbers
from cilm.text.degrees import angle
from cilm.text.names import OBVIOUS, are_a_pair, bare_key, key, suggesting
from cilm.text.shell import option

_BLANK = "Every individual needs a position: fill it in, or leave them out with --drop-missing position."
_AFFIX = (
    r"(?:(?:utm|bng|osgb|os|gps|wgs|etrs|lambert|grid|point|centroid|coord|dd|dms|deg|dec|decimal|km|m)\d*)*"
)
_USUAL_PLANAR = {"easting": "northing", "east": "north", "e": "n", "x": "y", "rechtswert": "hochwert"}
_USUAL_DEGREES = dict.fromkeys(("lon", "long", "lng"), "lat") | {
    f"longitud{ending}": f"latitud{ending}" for ending in ("e", "", "ine")
}


@dataclass(frozen=True)
class PositionOptions:
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    scale: float | None = None
    distance_unit: str | None = None
    crs: Any = None
    geometry: str | None = None


class Axes(NamedTuple):
    east: Column
    north: Column
    degrees: bool
    crs: Any = None
    shapes: str | None = None
    """If they are centroids, the column of shapes, or nothing for a layer's own."""

    def take(self, index: np.ndarray | slice, *notes: str) -> "Axes":
        """In a table of some of the rows, which gains the notes."""
        table = self.east.table.take(index)
        table = replace(table, notes=(*table.notes, *notes))
        return self._replace(east=Column(table, self.east.name), north=Column(table, self.north.name))


def find_axes(table: Table, options: PositionOptions, geographic: bool | None = None) -> Axes | None:
    """The two position columns. None if neither is named or obvious. `geographic` is what --crs implies."""
    planar, degrees = options.x or options.y, options.lon or options.lat
    if planar and degrees:
        raise InputError("Give --x and --y for planar coordinates, or --lon and --lat for degrees, not both.")
    if not planar and not degrees:
        counts = {role: bool(_possible(table, role)) for role in ("x", "y", "lon", "lat")}
        lead = counts["lon"] + counts["lat"] - counts["x"] - counts["y"]
        degrees = "lon" if lead > 0 or (geographic and counts["lon"]) else None
    roles = ("lon", "lat") if degrees else ("x", "y")
    typed = [getattr(options, role) for role in roles]
    if any(str(name).lower() == "none" and not table.has(name) for name in typed if name):
        return None
    east, north = _find_pair(table, roles, typed)
    if east is None or north is None:
        if present := east or north:
            missing = roles[present is east]
            remedy = f"Name it with --{missing}, or give --x none if the data have no positions."
            for name in suggesting(missing, table.frame.columns):
                remedy = f"Column {name!r} looks like row numbers. {remedy}"
            raise table.lacks(f"{missing} column to go with {present.name!r}", remedy)
        return None
    if east.name == north.name:
        raise InputError(
            f"--{roles[0]} and --{roles[1]} both name {east.name!r}. Give two different columns."
        )
    if bare_key(east.name) in OBVIOUS["lat"] and bare_key(north.name) in OBVIOUS["lon"]:
        if degrees:
            raise InputError(f"--lon names {east.name!r} and --lat names {north.name!r}. Swap them.")
        return Axes(north, east, True)
    named_as_degrees = bare_key(east.name) in OBVIOUS["lon"] and bare_key(north.name) in OBVIOUS["lat"]
    return Axes(east, north, bool(degrees) or named_as_degrees)


def _possible(table: Table, role: str) -> list[str]:
    """The columns that could be an axis. Row numbers are not, unless they count along a line of individuals."""
    found = suggesting(role, table.frame.columns)
    if role != "x":
        return found
    norths = suggesting("y", table.frame.columns)

    def is_axis(name: str) -> bool:
        column, partners = Column(table, name), [north for north in norths if are_a_pair(name, north)]
        if name != "X" or column.cells.dtype.kind not in "iu":  # R's name for a column that had none
            return bool(partners) or not column.counts_rows
        if "Y" not in norths:  # the rows of a subset keep their numbers
            rising = name == table.frame.columns[0] and (np.diff(column.cells) > 0).all()
            return not (column.counts_rows or rising)
        return not column.counts_rows or table.frame["Y"].nunique() == 1

    return list(filter(is_axis, found))


def _find_pair(table: Table, roles: tuple[str, str], typed: list[str | None]) -> list[Column | None]:
    """Names that match come before those that do not, and plain x and y before other pairs."""
    sides = [
        _possible(table, role) if name is None else [table.column(name, f"--{role}").name]
        for role, name in zip(roles, typed, strict=True)
    ]
    pairs = list(product(*(side or [""] for side in sides)))
    for preferred in (
        lambda pair: are_a_pair(*pair),
        lambda pair: pair == roles,
        lambda pair: tuple(map(key, pair)) == roles,
    ):
        pairs = list(filter(preferred, pairs)) or pairs
    if len(pairs) > 1 and all(sides):
        readings = (" ".join(map(option, roles, pair)) for pair in pairs[:4])
        raise InputError(
            f"In {table.label}, {listing(repr(name) for side in sides for name in side)} could each be a "
            f"position. Choose the pair, with {' or '.join(readings)}"
        ).passed_by(**dict(zip(roles, pairs[0], strict=True)))
    return [
        table.column(name, f"--{role}") if name else None for role, name in zip(roles, pairs[0], strict=True)
    ]


def find_usual_axes(table: Table) -> Axes | None:
    """A matching pair such as UTM_E and UTM_N, or gps_lon and gps_lat. Degrees come first."""
    names = {bare_key(name): name for name in table.frame.columns}
    for degrees, norths in ((True, _USUAL_DEGREES), (False, _USUAL_PLANAR)):
        form = re.compile(f"({_AFFIX})({'|'.join(norths)})({_AFFIX})")
        for parts in filter(None, map(form.fullmatch, (name for name in names if len(name) < 30))):
            if parts[0] != "e" and (north := parts[1] + norths[parts[2]] + parts[3]) in names:
                return Axes(table.column(names[parts[0]], "--x"), table.column(names[north], "--y"), degrees)
    return None


def read_coordinates(axes: Axes, keep_gaps: bool) -> Floats:
    """The two columns as they are in the file. With `keep_gaps`, a row with no position has NaN in both."""
    if axes.degrees:
        east, north = _read_degrees(axes.east, "longitude", "ew"), _read_degrees(axes.north, "latitude", "ns")
        remedy = "Check --lon and --lat. Planar coordinates need --x and --y, and columns named otherwise."
        axes.east.refuse((east < -180) | (east > 360), "a longitude outside −180 to 360", remedy)
        axes.north.refuse(np.abs(north) > 90, "a latitude outside −90 to 90", remedy)
    else:
        _refuse_degrees(axes)
        east, north = (column.numbers("position", None) for column in axes[:2])
    coordinates = np.column_stack([east, north])
    blank, zero = np.isnan(east) | np.isnan(north), np.zeros(len(east), bool)
    if axes.degrees and not blank.all():
        centre = np.median(coordinates[~blank], axis=0)
        usual = np.median(np.hypot(*(coordinates[~blank] - centre).T))
        zero = (coordinates == 0).all(axis=1) & (np.hypot(*centre) > 10 * usual)
    axes.east.refuse(blank & blank.all(), "no position", "Name other columns, or give --x none.")
    if not keep_gaps:
        lacking = axes.east if np.isnan(east).any() else axes.north
        lacking.refuse(blank, "no position", _BLANK, drop_missing=["position"])
        axes.east.refuse(
            zero, "longitude and latitude 0, far from all the others,", _BLANK, drop_missing=["position"]
        )
    coordinates[blank | zero] = np.nan
    return coordinates


def _read_degrees(column: Column, what: str, sides: str) -> Floats:
    cells = column.cells
    if not (written := read_numbers(cells, column.table.decimal).unread).any():
        return column.numbers("position", None)
    codes, distinct = pd.factorize(as_text(cells))
    angles = [(np.nan, "") if text in DASHES else angle(text) for text in distinct] + [(np.nan, "")]
    values, letters = (np.array(part)[codes] for part in zip(*angles, strict=True))
    remedy = f"Write it as 2.9893, 2.9893 {sides[1].upper()} or 2°59'21.4\"{sides[1].upper()}."
    given = written | np.append(~distinct.isin(DASHES), False)[codes]
    column.refuse(given & np.isnan(values), f"something other than a {what}", remedy)
    column.refuse(~np.isin(letters, ["", *sides]), f"a letter that no {what} has", "Check --lon and --lat.")
    if (letters == sides[1]).any() and not (letters == sides[0]).any():
        unmarked = f"no letter, where others have {sides[1].upper()},"
        column.refuse((letters == "") & (values > 0), unmarked, f"Add {' or '.join(sides.upper())}.")
    return values


def _refuse_degrees(axes: Axes) -> None:
    if axes.east.cells.dtype.kind not in "iuf":
        marked = as_text(axes.east.cells).str.contains("[°º]", na=False).to_numpy(bool)
        fix = {"x": None, "y": None, "lon": axes.east.name, "lat": axes.north.name}
        axes.east.refuse(marked, "degrees", "Name the columns with --lon and --lat.", **fix)
