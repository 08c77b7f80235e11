"""From coordinates in any reference system to positions on a plane, in a known unit."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from cilm.data.areas import Projection, kilometres_about
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.values.map_axes import north_up
from cilm.reading.values.positions import Axes, PositionOptions
from cilm.reading.values.reference_systems import distortion, is_in_area_of_use, look_like_degrees, to_lon_lat
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.text.names import key
from cilm.text.wording import rows_phrase, scaled_unit

_EARTH_RADIUS_KM = 6371.0
_METRES_IN = {"km": 1000.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "mi": 1609.344}
_TOLERATED_ERROR = 0.005
"""The largest relative error in distances that a projection can have without being replaced or warned of."""
_STRAY_RADII = 20
"""A position is a stray beyond this many times the radius that holds nine tenths of the population."""
_USED_BEYOND_AREA = 3
"""The degrees by which a map is often used beyond the area that it is meant for."""


class Plane(NamedTuple):
    """A population's positions on a plane, between which distances are straight lines."""

    positions: Floats
    unit: str | None
    """The name of their unit, if it is known."""
    scale: float
    """What the file's coordinates were multiplied by, or for degrees, what the kilometres were."""
    degrees: Floats | None
    """The longitudes and latitudes in WGS 84, if the reference system is known."""
    notes: list[Notice]
    projection: Projection
    """How the positions follow from the coordinates."""


def to_plane(coordinates: Floats, axes: Axes, options: PositionOptions) -> Plane:
    """Put the coordinates that were read from `axes` on a plane, in the unit that the user asked for."""
    _check_scale(options.scale)
    if axes.degrees:
        return _from_degrees(coordinates, axes, options.scale, options.distance_unit)
    if axes.crs is not None:
        return _from_flat_map(coordinates, axes, options.scale, options.distance_unit)
    return _from_plain_coordinates(coordinates, axes, options)


def _check_scale(scale: object) -> None:
    if scale is None:
        return
    if isinstance(scale, bool) or not isinstance(scale, numbers.Real) or not 1e-12 <= float(scale) <= 1e12:
        raise InputError(
            f"--scale must be a positive number, such as 0.001 for metres to km, not {scale!r}.",
            code="invalid-option",
            options={"scale": None},
        )


def _from_plain_coordinates(coordinates: Floats, axes: Axes, options: PositionOptions) -> Plane:
    """The plane of coordinates that have no reference system, which are only scaled."""
    scale, unit = options.scale, options.distance_unit
    notes = _doubt_about_zones(axes)
    if scale is not None:
        unit = unit or scaled_unit(scale)
        return Plane(coordinates * scale, unit, float(scale), None, notes, Projection(np.eye(2) * scale))

    is_known_to_be_planar = bool(unit or options.crs) or axes.shapes is not None
    if not is_known_to_be_planar and look_like_degrees(coordinates):
        notes.append(
            Notice(
                f"Columns {axes.east.name!r} and {axes.north.name!r} look like degrees, but were read as planar "
                "coordinates.",
                "If they are degrees, name them with --lon and --lat; if not, give --distance-unit.",
                code="degrees-as-planar",
                options={"lon": axes.east.name, "lat": axes.north.name, "distance_unit": None},
            )
        )
    return Plane(coordinates, unit, scale=1.0, degrees=None, notes=notes, projection=Projection(np.eye(2)))


def _from_degrees(coordinates: Floats, axes: Axes, scale: float | None, unit: str | None) -> Plane:
    """The plane of longitudes and latitudes, in kilometres unless the user gave both another unit and its scale."""
    has_scale = scale is not None
    has_other_unit = unit not in (None, "km")
    if has_scale != has_other_unit:
        raise InputError(
            "Longitude and latitude become kilometres.",
            "Leave out --scale and --distance-unit, or give both for another unit, as in --scale 1000 "
            "--distance-unit m.",
            code="conflicting-options",
            options={"scale": None, "distance_unit": None},
        )
    degrees = coordinates if axes.crs is None else _in_wgs84(coordinates, axes)
    kilometres, centre, notes = _project(degrees, axes)
    scale = float(scale or 1)
    return Plane(
        kilometres * scale, unit or "km", scale, degrees, notes, Projection(np.eye(2) * scale, centre)
    )


def _from_flat_map(coordinates: Floats, axes: Axes, scale: float | None, unit: str | None) -> Plane:
    """The plane of projected coordinates. They are kept, unless their map distorts distances where they lie."""
    crs = axes.crs
    scale, unit = _scale_and_unit(crs, scale, unit)
    degrees = _in_wgs84(coordinates, axes)
    notes = _doubt_about_map(degrees, coordinates, crs) + _doubt_about_zones(axes)
    error = distortion(coordinates, crs)
    if error <= _TOLERATED_ERROR:
        projection = Projection(north_up(np.eye(2), crs) * scale)
        return Plane(north_up(coordinates, crs) * scale, unit, float(scale), degrees, notes, projection)

    kilometres, centre, projection_notes = _project(degrees, axes)
    cause = f"{crs.name} distorts distances here by up to {error:.1%}, so the positions were projected again."
    notes += [Notice(cause, code="reprojected", severity=Severity.NOTE), *projection_notes]
    metres_in_unit = crs.axis_info[0].unit_conversion_factor / scale
    projection = Projection(np.eye(2) * 1000 / metres_in_unit, centre)
    return Plane(kilometres * 1000 / metres_in_unit, unit, float(scale), degrees, notes, projection)


def _scale_and_unit(crs: Any, scale: float | None, unit: str | None) -> tuple[float, str]:
    """What to multiply a flat map's coordinates by, and the name of the unit that this gives.

    It is kilometres, unless the user chose another unit by its scale or its name.
    """
    axis = crs.axis_info[0]
    if scale is None:
        if (unit or "km") not in _METRES_IN:
            raise InputError(
                f"With --crs, --distance-unit must be one of {', '.join(_METRES_IN)}.",
                "Or give --scale too.",
                code="invalid-option",
                options={"distance_unit": None, "scale": None, "crs": None},
            )
        scale = axis.unit_conversion_factor / _METRES_IN[unit or "km"]

    metres = axis.unit_conversion_factor / scale
    name = next((name for name, each in _METRES_IN.items() if math.isclose(each, metres, rel_tol=1e-4)), None)
    if unit in _METRES_IN and unit != name:
        raise InputError(
            f"The unit of {crs.name} is the {axis.unit_name}, so --scale {scale:g} does not give {unit}.",
            "Leave out --scale.",
            code="conflicting-options",
            options={"scale": LEAVE_OUT},
        )
    return scale, unit or name or f"{metres:g} m"


def _in_wgs84(coordinates: Floats, axes: Axes) -> Floats:
    """The longitudes and latitudes of the positions. Any that is off its map is refused."""
    degrees = to_lon_lat(coordinates, axes.crs)
    axes.east.refuse(
        ~np.isfinite(degrees).all(axis=1) | (np.abs(degrees[:, 1]) > 90),
        f"a position that is not on the map of {axes.crs.name}",
        "Correct it, or --crs.",
        code="positions-off-map",
        options={"crs": None},
    )
    return degrees


def _project(degrees: Floats, axes: Axes) -> tuple[Floats, tuple[float, float], list[Notice]]:
    """Kilometres in the azimuthal equidistant projection about the population's centre, that centre, and notices."""
    centre_lon, centre_lat = _centre(degrees).tolist()
    positions = kilometres_about((centre_lon, centre_lat), degrees)
    cause = f"Longitude and latitude were projected to kilometres about {centre_lon:g}°E, {centre_lat:g}°N."
    notes = [Notice(cause, code="projected", severity=Severity.NOTE)]

    # At an angle c from the centre, distances across the radius are stretched by c / sin c.
    radii = np.hypot(*positions.T)
    error = 1 / np.sinc(min(radii.max() / _EARTH_RADIUS_KM / np.pi, 0.999)) - 1
    if error > _TOLERATED_ERROR:
        furthest = axes.east.table.rows_at(np.array([radii.argmax()]))
        notes.append(
            Notice(
                f"Positions lie up to {radii.max():,.0f} km from their centre (row {furthest.numbers[0]}), so the "
                f"projection is inexact: distances may be up to {error:.1%} too long.",
                "Check for mistyped positions, or analyse regions separately.",
                code="inexact-projection",
                rows=furthest,
            )
        )
    return positions, (centre_lon, centre_lat), notes


def _centre(degrees: Floats) -> np.ndarray:
    """The longitude and latitude of the mean of unit vectors, which is right even across the 180th meridian."""
    lon, lat = np.radians(degrees).T
    x = (np.cos(lat) * np.cos(lon)).mean()
    y = (np.cos(lat) * np.sin(lon)).mean()
    z = np.sin(lat).mean()
    return np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 4)


def _doubt_about_map(degrees: Floats, coordinates: Floats, crs: Any) -> list[Notice]:
    """A warning if the coordinates do not seem to be those of the flat map that they were read in."""
    middle = np.median(degrees, axis=0)
    are_small = np.abs(coordinates).max() < 10_000 and np.ptp(coordinates, axis=0).max() < 1000
    if look_like_degrees(coordinates):
        doubt = "look like degrees"
    elif crs.area_of_use is not None and are_small:
        doubt = "are small enough to be kilometres, or to have points between their thousands"
    elif not is_in_area_of_use(middle, crs, _USED_BEYOND_AREA):
        doubt = f"lie about {middle[0]:.1f}°E, {middle[1]:.1f}°N, outside its area"
    else:
        return []
    return [
        Notice(
            f"The positions were read in {crs.name}, but {doubt}.",
            "Check --crs, and that x and y are not swapped.",
            code="doubtful-crs",
            options={"crs": None},
        )
    ]


def _doubt_about_zones(axes: Axes) -> list[Notice]:
    """A warning if the table has a column of UTM zones with more than one zone in it."""
    notes = []
    for name, cells in axes.east.table.frame.items():
        if key(name) in ("utmzone", "zoneutm") and cells.astype(str).str.extract(r"(\d+)")[0].nunique() > 1:
            notes.append(
                Notice(
                    f"Column {name!r} has several UTM zones, but the positions were read as one map, so distances "
                    "between zones are wrong.",
                    "Give longitude and latitude, or convert all to one zone.",
                    code="several-utm-zones",
                )
            )
    return notes


def strays(coordinates: Floats, axes: Axes) -> list[Notice]:
    """A warning on positions far from all the rest, as when 0 or -9999 stands for a missing one."""
    if len(coordinates) < 10:
        return []
    radii = np.hypot(*(coordinates - np.median(coordinates, axis=0)).T)
    is_far = radii > _STRAY_RADII * np.quantile(radii, 0.9, method="lower")
    # If the rest share one point, there is no spread to judge by.
    if not is_far.any() or not radii[~is_far].any():
        return []
    rows = axes.east.table.rows_at(is_far)
    return [
        Notice(
            f"The position is far from nearly all others in {rows_phrase(rows.numbers)}.",
            "Check for a slip or a missing value.",
            code="stray-positions",
            rows=rows,
        )
    ]
