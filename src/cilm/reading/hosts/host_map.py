"""A map of hosts as it was read, before any case is put on it."""

import hashlib
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from cilm.data.areas import Areas
from cilm.data.hosts import NO_AREA
from cilm.reading.values.positions import Axes
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.notices import Notice

_EDGE = 1 + 1e-9
"""A point this many half widths from the centre of a cell is still in it, whatever the rounding."""


class Division(NamedTuple):
    """The areas of a map, and where some points lie among them."""

    areas: Areas
    source: Ints
    """For each area, the part of the map whose covariates it has, or -1 for a cell that was added for a case."""
    area: Ints
    """Each point's place in `areas`, or NO_AREA."""


class Layout(Protocol):
    """The shapes and the counts of a map's parts."""

    @property
    def counts(self) -> Floats: ...

    @property
    def bounds(self) -> Floats:
        """The least and the greatest of the two coordinates, as two rows."""

    def divided(self, points: Floats, most_areas: int) -> Division:
        """The areas for an outbreak whose cases are at these points."""


class Patches(NamedTuple):
    """Polygons, or cells that do not form a grid, such as squares around villages."""

    areas: Areas

    @property
    def counts(self) -> Floats:
        return self.areas.counts

    @property
    def bounds(self) -> Floats:
        centres, sizes = self.areas.centres, self.areas.sizes
        return np.array([(centres - sizes).min(axis=0), (centres + sizes).max(axis=0)])

    def divided(self, points: Floats, most_areas: int) -> Division:
        """The patches as they are. Where several hold a point, the nearest cell or the smallest polygon has it."""
        area = np.full(len(points), NO_AREA)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        locate = self._cell_of if self.areas.polygons is None else self._polygon_of
        area[finite] = locate(points[finite])
        return Division(self.areas, np.arange(len(self.counts)), area)

    def _cell_of(self, points: Floats) -> Ints:
        from scipy.spatial import KDTree

        half = self.areas.sizes[0] / 2
        distance, cell = KDTree(self.areas.centres / half).query(points / half, p=np.inf)
        return np.where(distance <= _EDGE, cell, NO_AREA)

    def _polygon_of(self, points: Floats) -> Ints:
        import shapely

        polygons = self.areas.outlines()
        point, polygon = shapely.STRtree(polygons).query(shapely.points(points), predicate="intersects")
        order = np.lexsort((polygon, shapely.area(polygons)[polygon], point))
        found, first = np.unique(point[order], return_index=True)
        area = np.full(len(points), NO_AREA)
        area[found] = polygon[order][first]
        return area


class HostMap(NamedTuple):
    """All that a table, a raster or a layer of hosts says."""

    layout: Layout
    covariates: pd.DataFrame
    """The columns or bands, with a row for each of the layout's parts. The counts are one of them."""
    count_name: str
    crs: Any
    """The reference system, as pyproj's, or None if it has plain coordinates."""
    label: str
    notes: tuple[Notice, ...] = ()
    axes: Axes | None = None
    """For a table or a layer, its columns of coordinates, with a row for each of the layout's parts."""

    @property
    def digest(self) -> str:
        """Text that changes whenever the counts, the extent or the covariates do."""
        summary = hashlib.sha256(self.layout.bounds.tobytes())
        summary.update(np.ascontiguousarray(self.layout.counts).data)
        if self.covariates.shape[1] > 1:
            summary.update(pd.util.hash_pandas_object(self.covariates, index=False).to_numpy().tobytes())
        return summary.hexdigest()[:16]


def named_by_centre(centres: Floats, sizes: Floats) -> np.ndarray:
    """Names such as "664689_9832394" for some areas, with as many decimals as place each to a hundredth of its size."""
    decimals = max(int(np.ceil(-np.log10(sizes.min() / 100))), 0)

    def written(value: float) -> str:
        return np.format_float_positional(round(value, decimals) + 0.0, trim="-")  # adding 0 turns -0 into 0

    east, north = (pd.Series(axis).map({x: written(x) for x in set(axis.tolist())}) for axis in centres.T)
    names = east + "_" + north
    n_before = names.groupby(names).cumcount()
    return names.where(n_before == 0, names + "_" + (n_before + 1).astype(str)).to_numpy(object).astype(str)
