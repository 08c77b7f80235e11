"""Coordinate reference systems: reading their names, where they apply, and how much they distort distances.

A `crs` here is one of pyproj's, unless it is what the user or a file gave.
"""

import re
from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, ignoring

_TEST_LENGTH = 100
"""The metres over which a map's scale is measured."""
_PATH = re.compile(
    r"""(?ix) (init|grids|file|model) \s*=\s* ("[^"]*|\S*) [/\\]  # in PROJ's own syntax
    | (PARAMETERFILE|GEOIDMODEL|PROJ4_GRIDS) [^\]]* [/\\]  # in well-known text
    | "value" \s*:\s* "[^"]* [/\\]  # in JSON
    """
)


def names_a_file(crs: Any) -> bool:
    """Whether the definition of a reference system holds a path or an address, which PROJ would open."""
    return _PATH.search(str(crs)) is not None


def read_crs(crs: Any, label: str | None = None) -> Any:
    """The reference system that a name or a definition means, or None for plain x and y.

    `label` names the file that states it. It is None if the user gave it with --crs.
    """
    if crs is None or str(crs).lower() == "none":
        return None
    import pyproj

    what = f"The reference system of {label}" if label else f"--crs {str(crs)[:60]!r}"
    remedy = "Give --crs a code such as EPSG:27700, or none for plain x and y."
    if label and names_a_file(crs):
        raise InputError(
            f"{what} refers to another file.", remedy, code="unusable-crs", options={"crs": None}
        )
    try:
        with ignoring(module="pyproj", category=FutureWarning):
            found = pyproj.CRS.from_user_input(crs).to_2d()
    except (pyproj.exceptions.ProjError, ValueError) as error:
        if label:
            remedy = "Give --crs none for plain x and y."
        raise InputError(
            f"{what} is not known.", remedy, code="unknown-crs", options={"crs": "none" if label else None}
        ) from error
    if found.is_engineering and label:  # a site's own grid
        return None
    if not (found.is_geographic or found.is_projected):
        raise InputError(
            f"{what} is neither degrees nor a flat map.", remedy, code="unusable-crs", options={"crs": None}
        )
    return found


def to_lon_lat(coordinates: Floats, crs: Any) -> Floats:
    """The longitudes and latitudes in WGS 84 of some points. They are not finite for a point that is off the map."""
    import pyproj

    try:
        with ignoring(module="pyproj"):  # it warns of a more exact grid that is not installed
            transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{crs.name} has no link to longitude and latitude.",
            "Give --crs none.",
            code="unusable-crs",
            options={"crs": "none"},
        ) from error
    # pyproj takes an array of one number for a scalar, which NumPy warns of.
    x, y = coordinates.T.tolist() if len(coordinates) == 1 else coordinates.T
    return np.column_stack(transformer.transform(x, y))


def is_in_area_of_use(lon_lat: Floats, crs: Any, margin: float) -> bool:
    """Whether a point is within `margin` degrees of the area that a system is meant for. True if it names none."""
    area = crs.area_of_use
    if area is None:
        return True
    lon, lat = lon_lat
    # Longitudes are counted east from the area's western edge, since it may cross the 180th meridian.
    width = (area.east - area.west) % 360 or 360
    is_within_longitudes = (lon - area.west + margin) % 360 <= width + 2 * margin
    return bool(is_within_longitudes and area.south - margin <= lat <= area.north + margin)


def distortion(coordinates: Floats, crs: Any) -> float:
    """A flat map's largest relative error in a short distance, in any direction.

    It is measured at the middle and at the edges of some points.
    """
    import pyproj

    edges = coordinates[[*coordinates.argmin(axis=0), *coordinates.argmax(axis=0)]]
    places = np.vstack([edges, np.median(coordinates, axis=0)])
    # From each place, go a short way along each of the two axes, and see where that leads on the ground.
    starts = np.repeat(places, 2, axis=0)
    ends = (
        starts + np.tile(np.eye(2), (len(places), 1)) * _TEST_LENGTH / crs.axis_info[0].unit_conversion_factor
    )
    start, end = np.split(to_lon_lat(np.vstack([starts, ends]), crs), 2)
    bearings, _, lengths = pyproj.Geod(ellps="WGS84").inv(*start.T, *end.T)

    # Each such move gives a row of the map's Jacobian, whose singular values are the least and greatest scales.
    # An equal-area map shears, and then those lie along neither axis.
    on_ground = lengths / _TEST_LENGTH * [np.sin(np.radians(bearings)), np.cos(np.radians(bearings))]
    if not np.isfinite(on_ground).all():
        return 1.0
    scales = np.linalg.svd(on_ground.T.reshape(-1, 2, 2), compute_uv=False)
    return float(np.abs(1 / np.maximum(scales, 1e-5) - 1).max())


def could_be_degrees(coordinates: Floats) -> bool:
    """Whether all of some points are within the range of longitude and latitude."""
    east, north = coordinates.T
    return bool(((east >= -180) & (east <= 360) & (np.abs(north) <= 90)).all())


def look_like_degrees(coordinates: Floats) -> bool:
    """Whether some points form a small patch, far from the origin and yet within ±180 and ±90 in either order."""
    smaller_reach, larger_reach = sorted(np.abs(axis).max() for axis in coordinates.T)
    extent = max(np.ptp(axis) for axis in coordinates.T)
    is_in_range = smaller_reach <= 90 and larger_reach <= 180
    is_small_and_far = 0 < extent < 10 and 4 * extent < larger_reach
    # Plants in rows stand at round numbers, and positions in degrees do not.
    return bool(is_in_range and is_small_and_far and (coordinates % 0.25).any())
