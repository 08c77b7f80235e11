"""Counts, estimates and rows, as messages and reports write them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from cilm.runtime.errors import listing

SHOWN = 8
"""How many items of a long list a message shows."""
_SCALED = "the file's unit × "
_LONGEST_CELL = 40
"""How many characters of a cell a message shows."""


def _plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 case" or "1,200 cases"."""
    return f"{count:,} {_plural(noun, count)}"


def some(items: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    """The first few items in words, and how many more there are.

    Unlike `listing`, it does not turn a million items into text. Give `total` if `items` has only the first of them.
    """
    if total is None:
        total = len(items)
    if total <= SHOWN:
        return listing(items)
    return f"{', '.join(map(str, items[:SHOWN]))} and {total - SHOWN:,} more"


def rows_phrase(rows: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    """Some rows in words, such as "row 4" or "rows 4 and 9". `total` is as for `some`."""
    return f"{_plural('row', len(rows))} {some(rows, total)}"


def ids_phrase(ids: Sequence[object] | np.ndarray, total: int | None = None) -> str:
    """Some ids in words, such as "id H4" or "ids H4 and H9". `total` is as for `some`."""
    return f"{_plural('id', len(ids))} {some(ids, total)}"


def quoted(cell: object) -> str:
    """A cell as a message shows it: in quotation marks, and cut short if it is long."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    if len(text) > _LONGEST_CELL:
        text = f"{text[: _LONGEST_CELL - 3]}..."
    return repr(text)


def number(value: float, digits: int = 3) -> str:
    """A number to some significant digits, with the zeros that count, such as "1.50". NaN gives no text."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-6 <= abs(rounded) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−")
    places = max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)
    return f"{rounded:,.{places}f}".replace("-", "−")


def roughly(value: float, digits: int = 2) -> str:
    """A number as `number` writes it, but to two significant digits unless more are asked for."""
    return number(value, digits)


def amount(value: float, digits: int = 3) -> str:
    """A number as `number` writes it, but without zeros at the end of its decimals, such as "1.5"."""
    text = number(value, digits)
    if "." in text and "e" not in text:
        return text.rstrip("0").removesuffix(".")
    return text


def fixed(value: float, places: int = 0) -> str:
    """A number to some decimal places."""
    if not math.isfinite(value):
        return number(value)
    rounded = round(value, places) + 0  # adding 0 turns -0.0 into 0.0
    return f"{rounded:,.{places}f}".replace("-", "−")


def percent(share: float, digits: int = 2) -> str:
    """A share as a percentage, to some significant digits. No estimate is called certain."""
    if share >= 0.995:
        return ">99%"
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{number(100 * share, digits)}%"


def interval(
    median: float, low: float, high: float, show: Callable[..., str] = number, named: bool = False
) -> str:
    """An estimate with its interval, such as "1.5 (1.2 to 1.9)", with as many digits as tell the ends apart.

    If six digits do not tell them apart, the estimate is given alone.

    Args:
        show: Writes one number. It takes the number of digits as an optional second argument.
        named: Whether to say that it is a 95% interval.
    """
    name = "95% interval " if named else ""
    for digits in (None, 3, 4, 5, 6):
        middle, start, end = (
            show(value) if digits is None else show(value, digits) for value in (median, low, high)
        )
        if start != end:
            return f"{middle} ({name}{start} to {end})"
    return show(median)


def scaled_unit(scale: float) -> str:
    """What the unit of distance is called if the user's own, which has no name, was multiplied by `scale`."""
    return f"{_SCALED}{1 / scale:g}"


def length(value: float, unit: str) -> str:
    """A distance with its unit. One in a `scaled_unit` is turned back, so that a sentence can say it."""
    if unit.startswith(_SCALED):
        with suppress(ValueError):
            return f"{float(f'{value * float(unit.removeprefix(_SCALED)):.6g}'):,.12g} of the file's units"
    return f"{decimal(value)} {unit}"


def decimal(value: float, digits: int = 6) -> str:
    """A number to some significant digits, without an exponent unless it would be too long to read."""
    if value != 0 and not 1e-7 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")
