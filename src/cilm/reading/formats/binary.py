"""Columns of raw bytes, which databases use for shapes, keys and photographs, as text."""

import hashlib

import numpy as np
import pandas as pd

_BINARY = (bytes, bytearray, memoryview)
_LONGEST_KEY = 32  # bytes


def without_bytes(cells: pd.Series) -> pd.Series:
    """The column, with text in place of any bytes. Cells that differed still differ."""
    if cells.dtype != object and not (isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.type is bytes):
        return cells
    values = cells.to_numpy(object, copy=True)
    binary = np.array([isinstance(value, _BINARY) for value in values], bool)
    if not binary.any():
        return cells
    blobs = [bytes(value) for value in values[binary]]
    values[binary] = _as_strings(blobs) or _as_shapes(blobs) or [_as_digits(blob) for blob in blobs]
    return pd.Series(values, index=cells.index, dtype=object)


def _as_strings(blobs: list[bytes]) -> list[str] | None:
    """Some programs write Parquet's strings without marking them as text."""
    try:
        texts = [blob.decode() for blob in blobs]
    except UnicodeError:
        return None
    return None if any("\0" in text for text in texts) else texts


def _as_shapes(blobs: list[bytes]) -> list[str] | None:
    """Well-known binary as well-known text, with the reference system that PostGIS adds to it."""
    import shapely

    with np.errstate(all="ignore"):
        shapes = shapely.from_wkb(np.array(blobs, object), on_invalid="ignore")
    if shapely.is_missing(shapes).any():
        return None
    pairs = zip(shapely.get_srid(shapes), shapely.to_wkt(shapes, rounding_precision=-1), strict=True)
    return [f"SRID={system};{text}" if system else text for system, text in pairs]


def _as_digits(blob: bytes) -> str:
    """A key such as a UUID is written out, and anything longer is named by its checksum."""
    if len(blob) <= _LONGEST_KEY:
        return f"0x{blob.hex()}"
    return f"{len(blob)} bytes, SHA-256 {hashlib.sha256(blob).hexdigest()}"
