"""A GeoTIFF or an ASCII grid of counts, through rasterio."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cilm.options.reading import ReadingOptions
from cilm.reading.formats.sources import missing_extra
from cilm.reading.hosts.cell_size import as_typed, is_same_size, needless_cell, read_cell
from cilm.reading.hosts.grid import Grid, z_codes
from cilm.reading.hosts.host_map import HostMap
from cilm.reading.hosts.systems import system_of_raster
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, ignoring, listing
from cilm.runtime.limits import MAX_CELLS, require_memory
from cilm.runtime.notices import Notice, Severity
from cilm.text.names import match, unused_name
from cilm.text.wording import counted

_SIGNATURES = {
    "GTiff": re.compile(rb"II[*+]\0|MM\0[*+]"),
    "AAIGrid": re.compile(rb"(?i)\s*(ncols|nrows)\s+\d+\s+(ncols|nrows)\s"),
}
"""How a file starts, by the name of GDAL's driver for it. No other driver is tried."""

_BYTES_PER_CELL = 60
"""The memory that a cell takes while the grid is sorted and merged. Each further band takes a quarter as much."""

_CUT_DOWN = "Clip it to the region of the outbreak, or sum its cells into larger ones, in a GIS."


def raster_driver(source: Any) -> str | None:
    """GDAL's driver for a path or an open file, or None if it is no raster. Only the first bytes are read."""
    if hasattr(source, "getvalue"):
        start = source.getvalue()[:100]
    elif isinstance(source, str | os.PathLike) and os.path.isfile(path := Path(source).expanduser()):  # noqa: PTH113
        try:
            with path.open("rb") as file:
                start = file.read(100)
        except OSError:  # the reader of tables says why
            return None
    else:
        return None
    return next((driver for driver, signature in _SIGNATURES.items() if signature.match(start)), None)


def read_raster(source: Any, driver: str, given: ReadingOptions) -> HostMap:
    """The cells of a raster that have hosts. Its other bands are their covariates."""
    label = "the raster" if hasattr(source, "read") else Path(source).name
    with _opened(source, driver, label) as raster:
        _check_size(raster, label)
        crs = system_of_raster(raster.crs.to_wkt() if raster.crs else None, given, label)
        corner, size = _corner_and_size(raster, label)
        if given.cell is not None and not is_same_size(read_cell(given.cell, crs, corner[None]), size):
            raise needless_cell(f"{label} gives the size of its own cells, {as_typed(size)}")
        names = _band_names(raster)
        band = _band_of_counts(names, given.count, label)

        counts = _values(raster, band)
        notes = _check_counts(counts, corner, size, label)
        rows, columns = np.nonzero(counts > 0)
        codes = z_codes(columns, rows)
        order = np.argsort(codes)
        rows, columns = rows[order], columns[order]
        bands = {
            name: (counts if number == band else _values(raster, number))[rows, columns]
            for number, name in enumerate(names)
        }
    bounds = np.array([corner, corner + size * counts.shape[::-1]])
    grid = Grid(corner, size, codes[order], bands[names[band]], bounds)
    return HostMap(grid, pd.DataFrame(bands, copy=False), names[band], crs, label, tuple(notes))


@contextmanager
def _opened(source: Any, driver: str, label: str) -> Iterator[Any]:
    """The open raster. Any failure of the library while it is open is taken for damage to the file."""
    try:
        import rasterio
    except ImportError:
        raise missing_extra(label, "a raster", "gis", "Or give its cells as a table.") from None

    path = source if hasattr(source, "read") else Path(source).expanduser().resolve()
    # GDAL would read the decimals of an ASCII grid in single precision.
    settings = {"DATATYPE": "Float64"} if driver == "AAIGrid" else {}
    try:
        with (
            ignoring(module="rasterio", category=Warning),
            rasterio.open(path, driver=driver, **settings) as raster,
        ):
            yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(
            f"{label} is damaged or cut short.", "Download or export it again.", code="damaged-file"
        ) from error


def _check_size(raster: Any, label: str) -> None:
    """Refuse a raster that is too large, by its header alone."""
    n_cells = raster.width * raster.height
    if n_cells > MAX_CELLS:
        raise InputError(
            f"{label} has {raster.width:,} by {raster.height:,} cells, past the limit of {MAX_CELLS:,} in all.",
            _CUT_DOWN,
            code="too-large",
        )
    require_memory(n_cells * _BYTES_PER_CELL * (1 + (raster.count - 1) / 4), f"Reading {label}", _CUT_DOWN)


def _corner_and_size(raster: Any, label: str) -> tuple[Floats, Floats]:
    """The least coordinates of the raster, and the width and height of its cells."""
    transform = raster.transform
    if transform.is_identity or transform.b or transform.d or transform.a <= 0 or not transform.e:
        raise InputError(
            f"{label} does not say where its cells lie, or its grid is rotated.",
            "Export it from a GIS as a GeoTIFF with north at the top.",
            code="unplaced-raster",
        )
    size = np.abs([transform.a, transform.e])
    return np.array([transform.c, min(transform.f, transform.f + transform.e * raster.height)]), size


def _band_names(raster: Any) -> list[str]:
    """The description of each band, or else a name such as band_2. A lone band with none is called hosts."""
    names: list[str] = []
    for number, description in enumerate(raster.descriptions, 1):
        default = "hosts" if raster.count == 1 else f"band_{number}"
        names.append(unused_name((description or "").strip() or default, names))
    return names


def _band_of_counts(names: list[str], typed: Any, label: str) -> int:
    """The place of the band that the user gave by its name or its number, or else of the only one."""
    if typed is None and len(names) == 1:
        return 0
    if typed is not None and (name := match(typed, names)) is not None:
        return names.index(name)
    if str(typed).isdecimal() and 1 <= int(typed) <= len(names):
        return int(typed) - 1
    if (
        len(names) == 1 and not str(typed).isdecimal()
    ):  # there is no doubt which is meant, so it takes that name
        names[0] = str(typed)
        return 0
    raise InputError(
        f"{label} has {counted(len(names), 'band')}: {listing(map(repr, names), 30)}.",
        "Give the name or the number of the one that counts the hosts with --count.",
        code="unknown-band",
        options={"count": None},
    )


def _values(raster: Any, band: int) -> Floats:
    """One band, with its southern row first, and with NaN where it has no data."""
    values = raster.read(band + 1, out_dtype="float64")
    values[raster.read_masks(band + 1) == 0] = np.nan
    values *= raster.scales[band]
    values += raster.offsets[band]
    return values[::-1] if raster.transform.e < 0 else values


def _check_counts(counts: Floats, corner: Floats, size: Floats, label: str) -> list[Notice]:
    """Refuse counts that cannot be, and note the cells with no data."""
    is_impossible = (counts < 0) | np.isinf(counts)
    if is_impossible.any():
        row, column = np.unravel_index(is_impossible.argmax(), counts.shape)
        east, north = corner + (np.array([column, row]) + 0.5) * size
        raise InputError(
            f"{label} has a negative or infinite count in {counted(int(is_impossible.sum()), 'cell')}, such as "
            f"{counts[row, column]:g} at {east:.10g}, {north:.10g}.",
            "If that marks a cell with no data, declare it as the raster's nodata value. Otherwise correct it.",
            code="negative-counts",
        )
    if not (counts > 0).any():
        raise InputError(
            f"{label} has no hosts in any cell.", "Check the file and its band.", code="no-hosts"
        )
    if not (n_blank := int(np.isnan(counts).sum())):
        return []
    cause = (
        f"{label} has no data in {n_blank:,} of its {counts.size:,} cells, which are taken to have no hosts."
    )
    return [Notice(cause, code="cells-without-data", severity=Severity.NOTE)]
