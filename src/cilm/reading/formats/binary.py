"""Turning columns of raw bytes, which databases use for shapes, keys and photographs, into text."""

import hashlib

import numpy as np
import pandas as pd

_LONGEST_KEY = 32
"""The most bytes that are written out in full. A UUID has 16."""


def without_bytes(cells: pd.Series) -> pd.Series:
    """The column, with text in place of any bytes. Cells that differed still differ."""
    is_arrow_binary = isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.type is bytes
    if cells.dtype != object and not is_arrow_binary:
        return cells
    values = cells.to_numpy(object, copy=True)
    is_binary = np.array([isinstance(value, (bytes, bytearray, memoryview)) for value in values], bool)
    if not is_binary.any():
        return cells
    blobs = [bytes(value) for value in values[is_binary]]
    values[is_binary] = _as_strings(blobs) or _as_shapes(blobs) or [_as_hexadecimal(blob) for blob in blobs]
    return pd.Series(values, index=cells.index, dtype=object)


def _as_strings(blobs: list[bytes]) -> list[str] | None:
    """The bytes as UTF-8, or None unless all are that. Some programs do not mark Parquet's strings as text."""
    try:
        texts = [blob.decode() for blob in blobs]
    except UnicodeError:
        return None
    return None if any("\0" in text for text in texts) else texts


def _as_shapes(blobs: list[bytes]) -> list[str] | None:
    """Well-known binary as well-known text, or None unless all are shapes. PostGIS's reference system is kept."""
    import shapely

    with np.errstate(all="ignore"):
        shapes = shapely.from_wkb(np.array(blobs, object), on_invalid="ignore")
    if shapely.is_missing(shapes).any():
        return None
    systems = shapely.get_srid(shapes)
    texts = shapely.to_wkt(shapes, rounding_precision=-1)
    return [f"SRID={system};{text}" if system else text for system, text in zip(systems, texts, strict=True)]


def _as_hexadecimal(blob: bytes) -> str:
    """A key such as a UUID written out, or anything longer named by its checksum."""
    if len(blob) <= _LONGEST_KEY:
        return f"0x{blob.hex()}"
    return f"{len(blob)} bytes, SHA-256 {hashlib.sha256(blob).hexdigest()}"
