"""Columns of coordinates: finding the pair, and reading it."""

import re
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice
from cilm.text.cells import DASHES, as_text, for_each_row, read_numbers
from cilm.text.degrees import angle
from cilm.text.names import OBVIOUS, are_a_pair, bare_key, key, suggesting
from cilm.text.shell import option

Roles = tuple[str, str]
"""The options that name a pair of columns: ("x", "y") or ("lon", "lat")."""

_PLANAR: Roles = ("x", "y")
_DEGREES: Roles = ("lon", "lat")
_FILL_OR_DROP = (
    "Every individual needs a position: fill it in, or leave them out with --drop-missing position."
)
_AFFIX = (
    r"(?:(?:utm|bng|osgb|os|gps|wgs|etrs|lambert|grid|point|centroid|coord|dd|dms|deg|dec|decimal|km|m)\d*)*"
)
"""What can stand before or after the name of an axis, as in UTM33_E and gps_lat_dd."""
_NORTH_FOR_EAST = {"easting": "northing", "east": "north", "e": "n", "x": "y", "rechtswert": "hochwert"}
_LATITUDE_FOR_LONGITUDE = {
    "lon": "lat",
    "long": "lat",
    "lng": "lat",
    "longitude": "latitude",
    "longitud": "latitud",
    "longitudine": "latitudine",
}


@dataclass(frozen=True)
class PositionOptions:
    """What the user said about positions. Each field is the argument of `read_outbreak` that has its name."""

    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    scale: float | None = None
    distance_unit: str | None = None
    crs: Any = None
    geometry: str | None = None

    @property
    def names_columns(self) -> bool:
        """Whether the user named any column of coordinates."""
        return any((self.x, self.y, self.lon, self.lat))


class Axes(NamedTuple):
    """The two columns that give the positions."""

    east: Column
    north: Column
    degrees: bool
    """Whether they hold longitude and latitude."""
    crs: Any = None
    """Their reference system, as pyproj's, if it is known."""
    shapes: str | None = None
    """If they hold centroids, the name of the column of shapes, which is empty for a layer's own shapes."""

    def take(self, index: np.ndarray | slice, *notes: Notice) -> "Axes":
        """The same columns in a table of some of the rows, which gains the notes."""
        table = self.east.table.take(index).with_notes(*notes)
        return self._replace(east=Column(table, self.east.name), north=Column(table, self.north.name))


def find_axes(table: Table, options: PositionOptions, geographic: bool | None = None) -> Axes | None:
    """The two columns of positions that the user named or whose names are obvious, or None if there are none.

    `geographic` says whether --crs is a system of degrees, if it was given.
    """
    roles = _choose_roles(table, options, geographic)
    typed = [getattr(options, role) for role in roles]
    if any(str(name).lower() == "none" and not table.has(name) for name in typed if name):
        return None

    east, north = _find_pair(table, roles, typed)
    if east is None:
        if north is None:
            return None
        raise _half_a_pair(north, missing_role=roles[0])
    if north is None:
        raise _half_a_pair(east, missing_role=roles[1])
    if east.name == north.name:
        raise InputError(
            f"--{roles[0]} and --{roles[1]} both name {east.name!r}.",
            "Give two different columns.",
            code="conflicting-options",
            options=dict.fromkeys(roles),
        )

    # Columns called lon and lat hold degrees, even if the user gave them as --x and --y, in either order.
    if _are_lon_and_lat(north, east):
        if roles == _DEGREES:
            raise InputError(
                f"--lon names {east.name!r} and --lat names {north.name!r}.",
                "Swap them.",
                code="swapped-axes",
                options={"lon": north.name, "lat": east.name},
            )
        return Axes(east=north, north=east, degrees=True)
    return Axes(east, north, degrees=roles == _DEGREES or _are_lon_and_lat(east, north))


def _choose_roles(table: Table, options: PositionOptions, geographic: bool | None) -> Roles:
    """Whether to look for planar coordinates or for degrees. If the table has both, the planar ones come first."""
    names_planar = bool(options.x or options.y)
    names_degrees = bool(options.lon or options.lat)
    if names_planar and names_degrees:
        raise InputError(
            "Give --x and --y for planar coordinates, or --lon and --lat for degrees, not both.",
            code="conflicting-options",
            options=dict.fromkeys((*_PLANAR, *_DEGREES)),
        )
    if names_planar:
        return _PLANAR
    if names_degrees:
        return _DEGREES
    found = {role for role in (*_PLANAR, *_DEGREES) if _possible_columns(table, role)}
    has_more_degrees = len(found.intersection(_DEGREES)) > len(found.intersection(_PLANAR))
    return _DEGREES if has_more_degrees or (geographic and "lon" in found) else _PLANAR


def _are_lon_and_lat(first: Column, second: Column) -> bool:
    return bare_key(first.name) in OBVIOUS["lon"] and bare_key(second.name) in OBVIOUS["lat"]


def _half_a_pair(present: Column, missing_role: str) -> InputError:
    """The error for a table that has a column for only one axis."""
    remedy = f"Name it with --{missing_role}, or give --x none if the data have no positions."
    for name in suggesting(missing_role, present.table.frame.columns):
        remedy = f"Column {name!r} looks like row numbers. {remedy}"
    what = f"{missing_role} column to go with {present.name!r}"
    return present.table.lacks(what, remedy, code="missing-column", options={missing_role: None, "x": None})


def _possible_columns(table: Table, role: str) -> list[str]:
    """The columns that could be one axis."""
    found = suggesting(role, table.frame.columns)
    if role == "x":
        return [name for name in found if not _is_row_numbers(Column(table, name))]
    return found


def _is_row_numbers(column: Column) -> bool:
    """Whether a column whose name suggests x only numbers the rows. R gives the name X to a column that had none."""
    table = column.table
    y_names = suggesting("y", table.frame.columns)
    if column.name != "X" or column.cells.dtype.kind not in "iu":
        return not any(are_a_pair(column.name, name) for name in y_names) and column.counts_rows
    if "Y" in y_names:
        # With one value of Y, the numbers count along a single line of individuals.
        return column.counts_rows and table.frame["Y"].nunique() != 1
    # The rows of a subset keep their numbers, which then rise with gaps.
    is_first_and_rises = column.name == table.frame.columns[0] and bool((np.diff(column.cells) > 0).all())
    return column.counts_rows or is_first_and_rises


def _find_pair(table: Table, roles: Roles, typed: list[str | None]) -> list[Column | None]:
    """The column for each of the two roles, or None where there is none. `typed` has any that the user named."""
    east_names, north_names = (
        _possible_columns(table, role) if name is None else [table.column(name, f"--{role}").name]
        for role, name in zip(roles, typed, strict=True)
    )
    pairs = list(product(east_names or [""], north_names or [""]))
    # Names that match each other come before those that do not, and the roles' own names before other pairs.
    pairs = [pair for pair in pairs if are_a_pair(*pair)] or pairs
    pairs = [pair for pair in pairs if pair == roles] or pairs
    pairs = [pair for pair in pairs if tuple(map(key, pair)) == roles] or pairs
    best = dict(zip(roles, pairs[0], strict=True))

    if len(pairs) > 1 and east_names and north_names:
        choices = [" ".join(map(option, roles, pair)) for pair in pairs[:4]]
        raise InputError(
            f"In {table.label}, {listing(map(repr, east_names + north_names))} could each be a position.",
            f"Choose the pair, with {' or '.join(choices)}",
            code="ambiguous-column",
        ).passed_by(**best)
    return [table.column(name, f"--{role}") if name else None for role, name in best.items()]


def find_usual_axes(table: Table) -> Axes | None:
    """A matching pair of less obvious names, such as UTM_E and UTM_N, or gps_lon and gps_lat. Degrees come first."""
    names = {bare_key(name): name for name in table.frame.columns}
    for north_for_east, degrees in ((_LATITUDE_FOR_LONGITUDE, True), (_NORTH_FOR_EAST, False)):
        pattern = re.compile(f"(?P<before>{_AFFIX})(?P<axis>{'|'.join(north_for_east)})(?P<after>{_AFFIX})")
        for east in names:
            # A bare e could mean anything, and the pattern would be slow on a long name.
            if east == "e" or len(east) >= 30 or not (parts := pattern.fullmatch(east)):
                continue
            north = parts["before"] + north_for_east[parts["axis"]] + parts["after"]
            if north in names:
                return Axes(table.column(names[east], "--x"), table.column(names[north], "--y"), degrees)
    return None


def read_coordinates(axes: Axes, keep_gaps: bool) -> Floats:
    """The two columns as numbers, in the units of the file.

    A row with no position is refused, unless `keep_gaps` is set. It then has NaN in both.
    """
    if axes.degrees:
        east, north = _read_lon_and_lat(axes)
    else:
        _refuse_degrees_as_planar(axes)
        east = axes.east.numbers("position", None)
        north = axes.north.numbers("position", None)
    coordinates = np.column_stack([east, north])

    is_blank = np.isnan(east) | np.isnan(north)
    if is_blank.all():
        remedy = "Name other columns, or give --x none."
        axes.east.refuse(is_blank, "no position", remedy, code="no-positions", options={"x": None})
    is_zero = _zeros_for_blanks(coordinates, is_blank) if axes.degrees else np.zeros(len(east), bool)
    if not keep_gaps:
        lacking = axes.east if np.isnan(east).any() else axes.north
        lacking.refuse(
            is_blank, "no position", _FILL_OR_DROP, code="missing-positions", drop_missing=["position"]
        )
        what = "longitude and latitude 0, far from all the others,"
        axes.east.refuse(is_zero, what, _FILL_OR_DROP, code="missing-positions", drop_missing=["position"])
    coordinates[is_blank | is_zero] = np.nan
    return coordinates


def _zeros_for_blanks(degrees: Floats, is_blank: Bools) -> Bools:
    """The rows at longitude and latitude 0, if that is far from the population, as when a GPS had no fix."""
    given = degrees[~is_blank]
    centre = np.median(given, axis=0)
    usual_distance = np.median(np.hypot(*(given - centre).T))
    return (degrees == 0).all(axis=1) & (np.hypot(*centre) > 10 * usual_distance)


def _read_lon_and_lat(axes: Axes) -> tuple[Floats, Floats]:
    lon = _read_degrees(axes.east, "longitude", positive="e", negative="w")
    lat = _read_degrees(axes.north, "latitude", positive="n", negative="s")
    remedy = "Check --lon and --lat. Planar coordinates need --x and --y, and columns named otherwise."
    options = dict.fromkeys((*_DEGREES, *_PLANAR))
    for column, is_outside, what in (
        (axes.east, (lon < -180) | (lon > 360), "a longitude outside −180 to 360"),
        (axes.north, np.abs(lat) > 90, "a latitude outside −90 to 90"),
    ):
        column.refuse(is_outside, what, remedy, code="degrees-out-of-range", options=options)
    return lon, lat


def _read_degrees(column: Column, what: str, positive: str, negative: str) -> Floats:
    """Read a column of longitudes or latitudes, whose two sides have the letters `positive` and `negative`."""
    if not read_numbers(column.cells, column.table.decimal).unread.any():
        return column.numbers("position", None)
    codes, distinct = pd.factorize(as_text(column.cells))
    angles = [angle(text) for text in distinct]
    degrees = for_each_row(np.array([each.degrees for each in angles]), codes, blank=np.nan)
    sides = for_each_row(np.array([each.side for each in angles]), codes, blank="")
    is_filled = for_each_row(~distinct.isin(DASHES), codes, blank=False)

    column.refuse(
        is_filled & np.isnan(degrees),
        f"something other than a {what}",
        f"Write it as 2.9893, 2.9893 {negative.upper()} or 2°59'21.4\"{negative.upper()}.",
        code="not-a-position",
    )
    column.refuse(
        ~np.isin(sides, ["", positive, negative]),
        f"a letter that no {what} has",
        "Check --lon and --lat.",
        code="swapped-axes",
        options=dict.fromkeys(_DEGREES),
    )
    # Where all the letters are W or S, a cell without one has more likely lost it than lies on the other side.
    if (sides == negative).any() and not (sides == positive).any():
        column.refuse(
            (sides == "") & (degrees > 0),
            f"no letter, where others have {negative.upper()},",
            f"Add {positive.upper()} or {negative.upper()}.",
            code="missing-hemisphere",
        )
    return degrees


def _refuse_degrees_as_planar(axes: Axes) -> None:
    """Refuse planar coordinates that are written with a degree sign."""
    if axes.east.cells.dtype.kind in "iuf":
        return
    has_sign = as_text(axes.east.cells).str.contains("[°º]", na=False).to_numpy(bool)
    if has_sign.any():
        error = axes.east.fault(
            has_sign, "degrees", "Name the columns with --lon and --lat.", code="degrees-as-planar"
        )
        raise error.settled_by(x=None, y=None, lon=axes.east.name, lat=axes.north.name)
