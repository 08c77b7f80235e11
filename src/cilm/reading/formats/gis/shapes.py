"""Points, lines and polygons, reduced to one position each."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import ignoring
from cilm.runtime.limits import MAX_DEPTH

WKT = re.compile(
    r"(srid=\d+;)?\s*(multi)?(point|linestring|polygon|geometrycollection)[ zm]*(\(|empty)", re.I
)
"""How a shape in well-known text starts. PostGIS puts the number of its reference system in front."""
LON_LAT = "OGC:CRS84"
"""The reference system of longitude and then latitude, in WGS 84."""


class Shapes(NamedTuple):
    """The shape of each row of a table, reduced to what is needed to place that row."""

    centres: Floats
    """The two coordinates of each centroid, which are NaN for a row with no shape."""
    extended: Bools
    """Whether each is something other than a single point."""
    widths: Floats
    """How far each reaches along the first axis."""
    crs: Any = None
    """The reference system that the source states, in any form that pyproj takes."""
    crs_is_default: bool = False
    """Whether the source states none, so that `crs` is only the default of its format."""
    column: str | None = None
    """The column of a GeoDataFrame or of GeoParquet that held them."""
    geometries: np.ndarray | None = None
    """Shapely's geometry for each, if any of them is `extended`."""

    @classmethod
    def of_points(cls, points: Floats, crs: Any = None) -> "Shapes":
        return cls(points, extended=np.zeros(len(points), bool), widths=np.zeros(len(points)), crs=crs)

    @property
    def is_placed(self) -> Bools:
        """Whether each row has a centroid."""
        return ~(np.isnan(self.centres[:, 0]) | np.isnan(self.centres[:, 1]))

    def take(self, index: np.ndarray | slice) -> "Shapes":
        """The shapes of some of the rows."""
        return self._replace(
            centres=self.centres[index],
            extended=self.extended[index],
            widths=self.widths[index],
            geometries=None if self.geometries is None else self.geometries[index],
        )


def centroids(geometries: Any, crs: Any = None) -> Shapes:
    """Reduce some of Shapely's geometries, among which a missing one is None."""
    import shapely

    geometries = np.asarray(geometries, dtype=object)
    with np.errstate(all="ignore"):
        untangled = _untangled(geometries)
        # The bounds of a point are its coordinates, and unlike those they are NaN for a missing or empty one.
        centres = shapely.bounds(shapely.centroid(untangled))[:, :2]
        left, _, right, _ = shapely.bounds(geometries).T
        extended = shapely.get_type_id(geometries) > shapely.GeometryType.POINT
        return Shapes(centres, extended, right - left, crs, geometries=untangled if extended.any() else None)


def _untangled(geometries: np.ndarray) -> np.ndarray:
    """The geometries, with each outline that crosses itself split into the areas that it encloses.

    The loops of such an outline have areas of opposite sign, and a centroid is divided by their sum.
    """
    import shapely

    geometries = geometries.copy()
    areas = np.flatnonzero(shapely.get_dimensions(geometries) == 2)
    with ignoring(category=RuntimeWarning, module="shapely"):
        tangled = areas[~shapely.is_valid(geometries[areas])]
    for place in tangled:
        try:
            geometries[place] = shapely.make_valid(geometries[place])
        except shapely.errors.GEOSException:  # as for a corner that is not a number
            geometries[place] = None
    return geometries


def single_parts(geometries: np.ndarray) -> tuple[np.ndarray, Ints]:
    """The points, lines and polygons within some shapes, without heights, and the place of each one's shape."""
    import shapely

    parts, owner = shapely.force_2d(geometries), np.arange(len(geometries))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owner = owner[within]
    return parts, owner


def from_wkt(texts: pd.Series) -> tuple[Shapes, Bools]:
    """Read a column of well-known text.

    Returns:
        The shapes, and which cells hold none and yet are not blank. A shape that names another reference system
        than the commonest counts as none.
    """
    import shapely

    texts = texts.str.replace("[\t\n\xa0]", " ", regex=True)
    systems = texts.str.extract(r"(?i)^srid=(\d+);", expand=False)
    commonest = systems.mode().iloc[0] if systems.notna().any() else None
    is_in_system = systems.isna() | (systems == commonest)
    # The parser calls itself for each collection within another, and would overflow the stack.
    is_shallow = texts.str.count(r"(?i)collection|curve|surface") <= MAX_DEPTH
    is_readable = is_in_system & is_shallow & texts.str.match(WKT.pattern, case=False)

    without_system = texts.str.replace(r"(?i)^srid=\d+;", "", regex=True).where(is_readable)
    with np.errstate(all="ignore"):
        geometries = shapely.from_wkt(without_system.to_numpy(object, na_value=None), on_invalid="ignore")
    unread = shapely.is_missing(geometries) & texts.notna().to_numpy()
    return centroids(geometries, crs=None if commonest is None else f"EPSG:{commonest}"), unread


def of_geodataframe(frame: pd.DataFrame) -> Shapes | None:
    """The shapes of a GeoDataFrame's active column, or None for any other frame. GeoPandas is not imported."""
    names = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not names:
        return None
    active = getattr(frame, "active_geometry_name", None)
    name = active if active in names else names[0]
    geometries = frame[name].array
    return centroids(geometries, geometries.crs)._replace(column=str(name).strip())
