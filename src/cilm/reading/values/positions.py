"""Planar positions, from coordinates or from longitude and latitude."""

import numbers
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing
from cilm.text.names import OBVIOUS, are_a_pair, bare_key, key, suggesting
from cilm.text.shell import option
from cilm.text.wording import rows_phrase

_EARTH_RADIUS = 6371.0  # km
_TOLERATED_ERROR = 0.005
_STRAY = 20  # times the radius that holds nine tenths of the population
_BLANK = "Every individual needs a position: fill it in, or delete the row."


@dataclass(frozen=True)
class PositionOptions:
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    scale: float | None = None
    distance_unit: str | None = None


class Axes(NamedTuple):
    east: Column
    north: Column
    degrees: bool


def find_axes(table: Table, options: PositionOptions) -> Axes | None:
    """The two position columns. None if neither is named or obvious."""
    planar, degrees = options.x or options.y, options.lon or options.lat
    if planar and degrees:
        raise InputError("Give --x and --y for planar coordinates, or --lon and --lat for degrees, not both.")
    if not planar and not degrees:
        counts = {role: bool(_possible(table, role)) for role in ("x", "y", "lon", "lat")}
        degrees = "lon" if counts["lon"] + counts["lat"] > counts["x"] + counts["y"] else None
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
        )
    return [
        table.column(name, f"--{role}") if name else None for role, name in zip(roles, pairs[0], strict=True)
    ]


def read_coordinates(axes: Axes) -> Floats:
    """The two columns as they are in the file."""
    east, north = (column.numbers("position", _BLANK) for column in axes[:2])
    if axes.degrees:
        remedy = "Check --lon and --lat. Planar coordinates need --x and --y, and columns named otherwise."
        axes.east.refuse((east < -180) | (east > 360), "a longitude outside −180 to 360", remedy)
        axes.north.refuse(np.abs(north) > 90, "a latitude outside −90 to 90", remedy)
    return np.column_stack([east, north])


def to_plane(
    coordinates: Floats, axes: Axes, options: PositionOptions
) -> tuple[Floats, str | None, list[str]]:
    """Positions, the name of their unit, and notes."""
    scale, unit = options.scale, options.distance_unit
    if scale is not None and (
        isinstance(scale, bool) or not isinstance(scale, numbers.Real) or not 1e-12 <= float(scale) <= 1e12
    ):
        raise InputError(f"--scale must be a positive number, such as 0.001 for metres to km, not {scale!r}.")
    if axes.degrees:
        if (scale is None) != (unit in (None, "km")):
            raise InputError(
                "Longitude and latitude become kilometres. Leave out --scale and --distance-unit, or give "
                "both for another unit, as in --scale 1000 --distance-unit m."
            )
        positions, kilometres, notes = _project(coordinates, axes)
        return positions * (scale or 1.0), unit or kilometres, notes
    if scale is None:
        return coordinates, unit, [] if unit else _doubt_about_degrees(coordinates, axes)
    return coordinates * scale, unit or f"the file's unit × {1 / scale:g}", []


def strays(coordinates: Floats, axes: Axes) -> list[str]:
    """A note on positions far from all the rest, as when 0 or -9999 stands for a missing one."""
    if len(coordinates) < 10:
        return []
    reach = np.hypot(*(coordinates - np.median(coordinates, axis=0)).T)
    far = reach > _STRAY * np.quantile(reach, 0.9, method="lower")
    if not far.any() or not reach[~far].any():
        return []
    where = rows_phrase(axes.east.table.rows[far])
    return [f"The position is far from nearly all others in {where}. Check for a slip or a missing value."]


def _doubt_about_degrees(coordinates: Floats, axes: Axes) -> list[str]:
    """Degrees give a small patch, far from the origin and yet within ±180 and ±90."""
    reach = sorted(np.abs(axis).max() for axis in coordinates.T)
    extent = max(np.ptp(axis) for axis in coordinates.T)
    if reach[0] <= 90 and 0 < 4 * extent < reach[1] <= 180 and extent < 10 and (coordinates % 0.25).any():
        return [
            f"Columns {axes.east.name!r} and {axes.north.name!r} look like degrees, but were read as planar "
            "coordinates. If they are degrees, name them with --lon and --lat; if not, give --distance-unit."
        ]
    return []


def _project(degrees: Floats, axes: Axes) -> tuple[Floats, str, list[str]]:
    """The azimuthal equidistant projection about the population's centre."""
    import pyproj

    # The mean of unit vectors is right even across the 180th meridian.
    lon, lat = np.radians(degrees).T
    x, y, z = (np.cos(lat) * np.cos(lon)).mean(), (np.cos(lat) * np.sin(lon)).mean(), np.sin(lat).mean()
    centre = np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 4)
    projection = pyproj.Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84", units="km")
    positions = np.column_stack(projection(degrees[:, 0], degrees[:, 1], errcheck=True))
    radius = np.hypot(*positions.T)
    notes = [f"Longitude and latitude were projected to kilometres about {centre[0]:g}°E, {centre[1]:g}°N."]

    null_island = (degrees == 0).all(axis=1) & (radius > 10 * np.median(radius))
    axes.east.refuse(null_island, "longitude and latitude 0, far from all the others,", _BLANK)
    # At an angle c from the centre, distances across the radius are stretched by c / sin c.
    error = 1 / np.sinc(min(radius.max() / _EARTH_RADIUS / np.pi, 0.999)) - 1
    if error > _TOLERATED_ERROR:
        notes.append(
            f"Positions lie up to {radius.max():,.0f} km from their centre (row "
            f"{axes.east.table.rows[radius.argmax()]}), so the projection is inexact: distances may be up to "
            f"{error:.1%} too long. Check for mistyped positions, or analyse regions separately."
        )
    return positions, "km", notes
