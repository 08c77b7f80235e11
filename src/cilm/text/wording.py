"""Counts, estimates and rows, as messages and reports write them."""

import math
from collections.abc import Callable, Sequence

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


def ids_phrase(ids: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    return f"id{'' if len(ids) == 1 else 's'} {some(ids, total)}"


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def number(value: float, digits: int = 3) -> str:
    """To some significant digits, keeping the zeros that count. Blank if it is unknown."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or not 1e-6 <= abs(rounded) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−")
    places = max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)
    return f"{rounded:,.{places}f}".replace("-", "−")


def roughly(value: float, digits: int = 2) -> str:
    return number(value, digits)


def amount(value: float, digits: int = 3) -> str:
    """As `number`, without the zeros after the point."""
    text = number(value, digits)
    return text.rstrip("0").removesuffix(".") if "." in text and "e" not in text else text


def fixed(value: float, places: int = 0) -> str:
    return (
        f"{round(value, places) + 0:,.{places}f}".replace("-", "−") if math.isfinite(value) else number(value)
    )


def percent(share: float, digits: int = 2) -> str:
    """To some significant digits, but no estimate is called certain."""
    if share >= 0.995:
        return ">99%"
    return "<0.0001%" if 0 < share < 1e-6 else f"{number(100 * share, digits)}%"


def interval(
    median: float, low: float, high: float, show: Callable[..., str] = number, named: bool = False
) -> str:
    """With as many digits as tell the ends apart. If none do, there is no interval to show."""
    for digits in ((), (3,), (4,), (5,), (6,)):
        middle, start, end = (show(value, *digits) for value in (median, low, high))
        if start != end:
            return f"{middle} ({'95% interval ' * named}{start} to {end})"
    return show(median)


def decimal(value: float, digits: int = 6) -> str:
    """A number to some significant digits, without an exponent unless it would be too long to read."""
    if value != 0 and not 1e-7 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")
