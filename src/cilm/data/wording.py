"""Phrases that the reader's messages share."""

from collections.abc import Sequence

import numpy as np

from cilm.runtime.errors import listing

SHOWN = 8


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(items: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    """As `listing`, without turning a million items into text. `total` counts any not passed."""
    total = len(items) if total is None else total
    if total <= SHOWN:
        return listing(items)
    return f"{', '.join(map(str, items[:SHOWN]))} and {total - SHOWN:,} more"


def rows_phrase(rows: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    """'row 4', or 'rows 4 and 9'."""
    return f"row{'' if len(rows) == 1 else 's'} {some(rows, total)}"


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
