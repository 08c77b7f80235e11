"""A table with the centre of each cell: a grid, or squares around quadrats or villages."""

from typing import Any

import numpy as np

from cilm.data.areas import Areas
from cilm.reading.hosts.cell_size import (
    SAME_SIZE,
    as_typed,
    grid_spacing,
    is_same_size,
    lie_on_grid,
    read_cell,
)
from cilm.reading.hosts.grid import Grid, z_codes
from cilm.reading.hosts.host_map import HostMap, Layout, Patches, named_by_centre
from cilm.reading.hosts.map_table import MapTable
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity


def read_cells(parts: MapTable, cell: Any, crs: Any, by_name: bool) -> HostMap:
    """The map that a table of centres gives. If cases find their cells `by_name`, no cell is ever merged or added."""
    size, is_grid, notes = _size_of_cells(parts, cell, crs)
    layout: Layout
    if is_grid and not by_name:
        corner = parts.centres.min(axis=0) - size / 2
        codes = z_codes(*np.floor((parts.centres - corner) / size).astype(np.int64).T)
        order = np.argsort(codes)
        parts = parts.take(order)
        _refuse_near_repeats(parts, codes[order])
        bounds = np.array([corner, parts.centres.max(axis=0) + size / 2])
        layout = Grid(corner, size, codes[order], parts.counts, bounds, parts.names)
    else:
        sizes = np.tile(size, (len(parts.counts), 1))
        names = named_by_centre(parts.centres, size) if parts.names is None else parts.names
        layout = Patches(Areas(names, parts.counts, parts.centres, sizes))
    table = parts.table
    return HostMap(
        layout, parts.covariates, parts.count_name, crs, table.label, (*table.notes, *notes), parts.axes
    )


def _refuse_near_repeats(parts: MapTable, codes: np.ndarray) -> None:
    is_repeat = np.diff(codes, prepend=-1) == 0
    remedy = "Give each cell one row, with the sum of its counts."
    parts.axes.east.refuse(is_repeat, "almost the centre of another row", remedy, code="repeated-cells")


def _size_of_cells(parts: MapTable, cell: Any, crs: Any) -> tuple[Floats, bool, list[Notice]]:
    """The width and the height of the cells, whether they are those of one grid, and any doubts."""
    label, spacing = parts.table.label, grid_spacing(parts.centres)
    if cell is None:
        if spacing is None:
            raise InputError(
                f"The positions in {label} form no regular grid, so they do not show how far its hosts are spread.",
                "Give the width of the square around each with --cell, in the unit of its coordinates.",
                code="needs-cell",
                options={"cell": None},
            )
        size = np.where(np.isnan(spacing), np.nanmax(spacing), spacing)
        cause = f"The size of a cell was taken to be {as_typed(size)}, from the spacing of the centres in {label}."
        return size, True, [Notice(cause, code="cell-from-spacing", severity=Severity.NOTE)]

    size = read_cell(cell, crs, parts.centres)
    if spacing is None:
        return size, lie_on_grid(parts.centres, size), _doubt_about_width(parts, size, cell)
    spacing = np.where(np.isnan(spacing), size, spacing)
    if is_same_size(size, spacing):
        return spacing, True, []

    found = f"--cell is {cell}, but the centres in {label} are {as_typed(spacing)} apart"
    advice = (
        f"Give --cell {as_typed(spacing)}: it is in the unit of that table's coordinates, before any scaling."
    )
    if (size > spacing * (1 + SAME_SIZE)).any():
        error = InputError(
            f"{found}, so the cells would overlap.", advice, code="wrong-cell", options={"cell": None}
        )
        raise error.settled_by(cell=as_typed(spacing))
    gaps = Notice(
        f"{found}, so the ground between the cells has no hosts.",
        f"That is right only for separate plots. {advice}",
        code="gaps-between-cells",
        options={"cell": as_typed(spacing)},
    )
    return size, False, [gaps]


def _doubt_about_width(parts: MapTable, size: Floats, cell: Any) -> list[Notice]:
    """A warning if squares around scattered points are far wider or narrower than the gaps between them."""
    from scipy.spatial import KDTree

    if len(parts.centres) < 2:
        return []
    places = parts.centres / size
    in_widths = np.median(KDTree(places).query(places[:: 1 + len(places) // 1000], [2], p=np.inf)[0])
    if 1 / 4 < in_widths < 100:
        return []
    return [
        Notice(
            f"--cell is {cell}, and a position in {parts.table.label} is typically {in_widths * size[0]:.3g} from "
            "the next.",
            "Check that --cell is in the unit of that table's coordinates, before any scaling.",
            code="doubtful-cell",
            options={"cell": None},
        )
    ]
