"""From coordinates in any reference system to positions on a plane, in a known unit."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from cilm.reading.values.map_axes import north_up
from cilm.reading.values.positions import Axes, PositionOptions
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, ignoring
from cilm.text.names import key
from cilm.text.wording import rows_phrase

_EARTH_RADIUS = 6371.0  # km
_TOLERATED_ERROR = 0.005
_STRAY = 20  # times the radius that holds nine tenths of the population
_METRES = {"km": 1000.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "mi": 1609.344}
_MARGIN = 3  # degrees, by which a map is often used beyond its area
_NEAR = 0.5  # degrees, by which the middle of a population may lie beyond it
_STEP = 100  # metres, over which a map's scale is measured


class Plane(NamedTuple):
    positions: Floats
    unit: str | None
    scale: float
    degrees: Floats | None
    """In WGS 84."""
    notes: list[str]


def read_crs(crs: Any, label: str | None = None) -> Any:
    """As pyproj's, or None. `label` names the file that states it, if the user did not."""
    if crs is None or str(crs).lower() == "none":
        return None
    import pyproj

    remedy = "Give --crs a code such as EPSG:27700, or none for plain x and y."
    what = f"The reference system of {label}" if label else f"--crs {str(crs)[:60]!r}"
    try:
        with ignoring(module="pyproj", category=FutureWarning):
            found = pyproj.CRS.from_user_input(crs).to_2d()
    except (pyproj.exceptions.ProjError, ValueError) as error:
        raise InputError(
            f"{what} is not known. {'Give --crs none for plain x and y.' if label else remedy}"
        ) from error
    if found.is_engineering and label:  # a site's own grid
        return None
    if not (found.is_geographic or found.is_projected):
        raise InputError(f"{what} is neither degrees nor a flat map. {remedy}")
    return found


def to_plane(coordinates: Floats, axes: Axes, options: PositionOptions) -> Plane:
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
        degrees = coordinates if axes.crs is None else _to_degrees(coordinates, axes)
        positions, notes = _project(degrees, axes)
        return Plane(positions * (scale or 1.0), unit or "km", float(scale or 1), degrees, notes)
    if axes.crs is not None:
        return _from_map(coordinates, axes, scale, unit)
    notes = _doubt_about_zones(axes)
    if scale is None:
        quiet = unit or options.crs or axes.shapes is not None
        return Plane(
            coordinates, unit, 1.0, None, notes + ([] if quiet else _doubt_about_degrees(coordinates, axes))
        )
    return Plane(coordinates * scale, unit or f"the file's unit × {1 / scale:g}", float(scale), None, notes)


def _from_map(coordinates: Floats, axes: Axes, scale: float | None, unit: str | None) -> Plane:
    """Kilometres, unless the user chose another unit by its scale or its name."""
    crs, own = axes.crs, axes.crs.axis_info[0]
    metres = own.unit_conversion_factor
    if scale is None:
        if (unit or "km") not in _METRES:
            raise InputError(
                f"With --crs, --distance-unit must be one of {', '.join(_METRES)}. Or give --scale too."
            )
        scale = metres / _METRES[unit or "km"]
    length = metres / scale
    name = next((name for name, each in _METRES.items() if math.isclose(each, length, rel_tol=1e-4)), None)
    if unit in _METRES and unit != name:
        raise InputError(
            f"The unit of {crs.name} is the {own.unit_name}, so --scale {scale:g} does not give {unit}. "
            "Leave out --scale."
        )
    unit, degrees = unit or name or f"{length:g} m", _to_degrees(coordinates, axes)
    notes = _outside_area(degrees, coordinates, axes) + _doubt_about_zones(axes)
    if (error := _distortion(coordinates, axes, metres)) <= _TOLERATED_ERROR:
        return Plane(north_up(coordinates, crs) * scale, unit, float(scale), degrees, notes)
    positions, remarks = _project(degrees, axes)
    notes.append(
        f"{crs.name} distorts distances here by up to {error:.1%}, so the positions were projected again."
    )
    return Plane(positions * 1000 / length, unit, float(scale), degrees, notes + remarks)


def _transformed(coordinates: Floats, crs: Any) -> Floats:
    import pyproj

    try:
        with ignoring(module="pyproj"):  # of a more exact grid that is not installed
            transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{crs.name} has no link to longitude and latitude. Give --crs none.") from error
    return np.column_stack(
        transformer.transform(*coordinates.T.tolist() if len(coordinates) == 1 else coordinates.T)
    )


def _to_degrees(coordinates: Floats, axes: Axes) -> Floats:
    degrees = _transformed(coordinates, axes.crs)
    off = ~np.isfinite(degrees).all(axis=1) | (np.abs(degrees[:, 1]) > 90)
    axes.east.refuse(off, f"a position that is not on the map of {axes.crs.name}", "Correct it, or --crs.")
    return degrees


def _distortion(coordinates: Floats, axes: Axes, metres: float) -> float:
    """The largest error in the length of a short step in any direction, at the population's middle and edges."""
    import pyproj

    edges = coordinates[[*coordinates.argmin(axis=0), *coordinates.argmax(axis=0)]]
    places = np.vstack([edges, np.median(coordinates, axis=0)])
    starts = np.repeat(places, 2, axis=0)
    ends = starts + np.tile(np.eye(2), (len(places), 1)) * _STEP / metres
    start, end = np.split(_transformed(np.vstack([starts, ends]), axes.crs), 2)
    bearings, _, lengths = pyproj.Geod(ellps="WGS84").inv(*start.T, *end.T)
    # A step along each axis, as it lies on the ground, gives a row of the map's Jacobian. Its singular values are
    # the least and greatest scales. An equal-area map shears, and then they lie along neither axis.
    on_ground = lengths / _STEP * [np.sin(np.radians(bearings)), np.cos(np.radians(bearings))]
    if not np.isfinite(on_ground).all():
        return 1.0
    scales = np.linalg.svd(on_ground.T.reshape(-1, 2, 2), compute_uv=False)
    return float(np.abs(1 / np.maximum(scales, 1e-5) - 1).max())


def lies_in_area(point: Floats, crs: Any) -> bool:
    """Whether a point of a flat map is in the area that the map is meant for. True if it names none."""
    return _is_within(_transformed(point[None], crs)[0], crs.area_of_use, _NEAR)


def _is_within(degrees: Floats, area: Any, margin: float) -> bool:
    lon, lat = degrees
    return area is None or bool(
        area.south - margin <= lat <= area.north + margin
        and (lon - area.west + margin) % 360 <= ((area.east - area.west) % 360 or 360) + 2 * margin
    )


def _outside_area(degrees: Floats, coordinates: Floats, axes: Axes) -> list[str]:
    area, (lon, lat) = axes.crs.area_of_use, np.median(degrees, axis=0)
    if look_like_degrees(coordinates):
        doubt = "look like degrees"
    elif area is not None and np.abs(coordinates).max() < 10_000 and np.ptp(coordinates, axis=0).max() < 1000:
        doubt = "are small enough to be kilometres, or to have points between their thousands"
    elif not _is_within(np.array([lon, lat]), area, _MARGIN):
        doubt = f"lie about {lon:.1f}°E, {lat:.1f}°N, outside its area"
    else:
        return []
    return [
        f"The positions were read in {axes.crs.name}, but {doubt}. Check --crs, and that x and y are not swapped."
    ]


def _doubt_about_zones(axes: Axes) -> list[str]:
    return [
        f"Column {name!r} has several UTM zones, but the positions were read as one map, so distances between "
        "zones are wrong. Give longitude and latitude, or convert all to one zone."
        for name, cells in axes.east.table.frame.items()
        if key(name) in ("utmzone", "zoneutm") and cells.astype(str).str.extract(r"(\d+)")[0].nunique() > 1
    ]


def could_be_degrees(coordinates: Floats) -> bool:
    east, north = coordinates.T
    return bool(((east >= -180) & (east <= 360) & (np.abs(north) <= 90)).all())


def look_like_degrees(coordinates: Floats) -> bool:
    """Degrees give a small patch, far from the origin and yet within ±180 and ±90."""
    reach = sorted(np.abs(axis).max() for axis in coordinates.T)
    extent = max(np.ptp(axis) for axis in coordinates.T)
    return bool(
        reach[0] <= 90 and 0 < 4 * extent < reach[1] <= 180 and extent < 10 and (coordinates % 0.25).any()
    )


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
    if look_like_degrees(coordinates):
        return [
            f"Columns {axes.east.name!r} and {axes.north.name!r} look like degrees, but were read as planar "
            "coordinates. If they are degrees, name them with --lon and --lat; if not, give --distance-unit."
        ]
    return []


def _project(degrees: Floats, axes: Axes) -> tuple[Floats, list[str]]:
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

    # At an angle c from the centre, distances across the radius are stretched by c / sin c.
    error = 1 / np.sinc(min(radius.max() / _EARTH_RADIUS / np.pi, 0.999)) - 1
    if error > _TOLERATED_ERROR:
        notes.append(
            f"Positions lie up to {radius.max():,.0f} km from their centre (row "
            f"{axes.east.table.rows[radius.argmax()]}), so the projection is inexact: distances may be up to "
            f"{error:.1%} too long. Check for mistyped positions, or analyse regions separately."
        )
    return positions, notes
