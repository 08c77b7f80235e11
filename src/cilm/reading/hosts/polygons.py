"""A layer of polygons with counts, such as villages or districts."""

from typing import Any

import numpy as np

from cilm.data.areas import Areas
from cilm.reading.formats.gis.shapes import single_parts
from cilm.reading.hosts.cell_size import needless_cell
from cilm.reading.hosts.host_map import HostMap, Patches, named_by_centre
from cilm.reading.hosts.map_table import MapTable
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.wording import counted, rows_phrase

_NESTED = 0.5
"""A polygon counts hosts twice if another covers more than this share of it."""


def read_polygons(parts: MapTable, cell: Any, crs: Any) -> HostMap:
    """The map that a layer of polygons gives."""
    import shapely

    table = parts.table
    if cell is not None:
        raise needless_cell(f"{table.label} has polygons")
    assert table.shapes is not None and table.shapes.geometries is not None
    polygons = _enclosed(table.shapes.geometries)
    if (is_flat := ~(shapely.area(polygons) > 0)).any():
        raise InputError(
            f"The shape encloses no area in {rows_phrase(np.sort(table.rows[is_flat]))} of {table.label}.",
            "Give every row a polygon, or make every row a point.",
            code="not-a-polygon",
        ).in_rows(table.label, table.rows[is_flat])

    low, high = np.split(shapely.bounds(polygons), 2, axis=1)
    # The box is centred on the centroid, so that it holds the polygon as a cell's does.
    sizes = 2 * np.maximum(high - parts.centres, parts.centres - low)
    names = named_by_centre(parts.centres, sizes) if parts.names is None else parts.names
    areas = Areas(names, parts.counts, parts.centres, sizes, shapely.to_wkb(polygons, hex=True))
    kept = [note for note in table.notes if note.code != "centroids-as-positions"]
    notes = (*kept, *_doubt_about_nesting(parts, polygons))
    return HostMap(Patches(areas), parts.covariates, parts.count_name, crs, table.label, notes, parts.axes)


def _enclosed(geometries: np.ndarray) -> np.ndarray:
    """The polygons of each shape as one multipolygon, without any lines or points. It is None if there are none."""
    import shapely

    parts, owner = single_parts(geometries)
    has_area = shapely.area(parts) > 0
    polygons = np.full(len(geometries), None)
    if has_area.any():
        shapely.multipolygons(parts[has_area], indices=owner[has_area], out=polygons)
    return shapely.normalize(polygons)


def _doubt_about_nesting(parts: MapTable, polygons: np.ndarray) -> list[Notice]:
    """A warning on polygons that lie within others, as when a layer has both districts and their region."""
    import shapely

    inner, outer = shapely.STRtree(polygons).query(shapely.point_on_surface(polygons), predicate="within")
    is_pair = (inner != outer) & (parts.counts[inner] > 0) & (parts.counts[outer] > 0)
    inner, outer = inner[is_pair], outer[is_pair]
    shared = shapely.area(shapely.intersection(polygons[inner], polygons[outer]))
    nested = np.unique(inner[shared > _NESTED * shapely.area(polygons[inner])])
    if not len(nested):
        return []
    table = parts.table
    return [
        Notice(
            f"{table.label} has {counted(len(nested), 'polygon')} mostly within another, in "
            f"{rows_phrase(np.sort(table.rows[nested]))}. The hosts of both were placed.",
            "If the larger one's count includes the smaller's, keep only one level of areas.",
            code="nested-areas",
            rows=table.rows_at(nested),
        )
    ]
