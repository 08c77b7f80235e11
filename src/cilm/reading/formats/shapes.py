"""Points, lines and polygons, reduced to one position each."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import ignoring
from cilm.runtime.limits import MAX_DEPTH

WKT = re.compile(
    r"(srid=\d+;)?\s*(multi)?(point|linestring|polygon|geometrycollection)[ zm]*(\(|empty)", re.I
)


class Shapes(NamedTuple):
    centres: Floats
    """NaN for a row with no shape."""
    extended: Bools
    """Those that are not points."""
    widths: Floats
    crs: Any = None
    """The reference system that the source states."""
    implied: bool = False
    """Whether that is only its format's default."""
    column: str | None = None
    """The column of a GeoDataFrame or of GeoParquet that held them."""

    def take(self, index: np.ndarray | slice) -> "Shapes":
        return self._replace(
            centres=self.centres[index], extended=self.extended[index], widths=self.widths[index]
        )


def centroids(geometries: Any, crs: Any = None) -> Shapes:
    """From Shapely's geometries, with None for a missing one."""
    import shapely

    geometries = np.asarray(geometries, dtype=object)
    with np.errstate(all="ignore"):
        centres = shapely.bounds(shapely.centroid(_untangled(geometries)))[:, :2]
        bounds = shapely.bounds(geometries)
        return Shapes(centres, shapely.get_type_id(geometries) > 0, bounds[:, 2] - bounds[:, 0], crs)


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


def from_wkt(texts: pd.Series) -> tuple[Shapes, Bools]:
    """The shapes, and the cells that hold none and yet are not blank."""
    import shapely

    texts = texts.str.replace("[\t\n\xa0]", " ", regex=True)
    systems = texts.str.extract(r"(?i)^srid=(\d+);", expand=False)
    usual = systems.mode().iloc[0] if systems.notna().any() else None
    # The parser calls itself for each collection within another, and would overflow the stack.
    sound = (texts.str.count(r"(?i)collection|curve|surface") <= MAX_DEPTH) & (
        systems.isna() | (systems == usual)
    )
    bare = texts.str.replace(r"(?i)^srid=\d+;", "", regex=True).where(
        sound & texts.str.match(WKT.pattern, case=False)
    )
    with np.errstate(all="ignore"):
        geometries = shapely.from_wkt(bare.to_numpy(object, na_value=None), on_invalid="ignore")
    unread = shapely.is_missing(geometries) & texts.notna().to_numpy()
    return centroids(geometries, usual and f"EPSG:{usual}"), unread


def of_geodataframe(frame: pd.DataFrame) -> Shapes | None:
    """None for any other frame. GeoPandas itself is not needed."""
    names = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not names:
        return None
    name = active if (active := getattr(frame, "active_geometry_name", None)) in names else names[0]
    return centroids(frame[name].array, frame[name].array.crs)._replace(column=str(name).strip())
