"""Values that stand for "never": those the user declared, and those that look undeclared."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cilm.data.cells import number
from cilm.data.dates import iso, readings
from cilm.runtime.arrays import Floats

# What spreadsheets and databases show for a date of zero.
_ZERO_DATES = {"1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1960-01-01", "1970-01-01"}
_HEAP = 5  # fewer equal times than this are no sign of a marker


class Markers(NamedTuple):
    texts: frozenset[str] = frozenset()
    trusted: bool = False
    """The user said 'none': every other value is a real time."""

    @property
    def numbers(self) -> list[float]:
        return [number(text) for text in self.texts]

    @property
    def days(self) -> list[float]:
        return [days[0] for days in map(readings, self.texts) if days[0] == days[1]]


def declared(never: object) -> Markers:
    """From one value, several, or text with commas between them."""
    if never is None:
        return Markers()
    several = isinstance(never, Iterable) and not isinstance(never, str)
    values = list(never) if several else str(never).split(",")  # type: ignore[call-overload]
    texts = frozenset(str(value).strip().lower() for value in values)
    return Markers(texts, "none" in texts)


def likely_marker(times: Floats, pooled: Floats, blanks: bool, markers: Markers, dated: bool) -> float | None:
    """An extreme value of one column that probably is not a time.

    `pooled` has the distinct values of all time columns. `blanks` says whether this one has blank cells.
    """
    values, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    if markers.trusted or not len(values):
        return None
    # Something already stands for never, in which case only a glaring value is doubted.
    marked = blanks or bool(np.isnan(times).any())
    for end in (0, -1):
        value, count = float(values[end]), int(counts[end])
        others = values[values != value] if len(values) > 1 else pooled[pooled != value]
        gap = float(np.abs(others - value).min()) if len(others) else np.inf
        apart = gap > max(float(np.ptp(others)) if len(others) else 0, 5)
        heaped = count >= _HEAP and count > counts[values != value].max(initial=0)
        if dated:
            day = iso(value)
            if len(others) and gap > 365 and (day in _ZERO_DATES or not "1500" < day < "2090"):
                return value
        elif (_is_conventional(value) and (apart or (heaped and not marked))) or (value == -1 and end == 0 and (heaped or not blanks)):
            return value
        elif value == 0 and end == 0:
            overlooked = heaped and count > len(times) / 4
            if not marked and (overlooked if markers.texts else count > 1):
                return value
            continue
        # Some programs write the end of the study, or one step past it.
        dominant = count >= 2 * _HEAP and count > 3 * (len(times) - count)
        if not marked and len(values) > 1 and heaped and (apart or dominant) and (end or value < 0):
            return value
    return None


def _is_conventional(value: float) -> bool:
    """99, -9, 9999, 9e6, the largest integer and the like."""
    digits = f"{value:.0f}" if value % 1 == 0 else ""
    return bool(re.fullmatch(r"-9+|99+|-?[19]0{3,}|32767|65535", digits)) or abs(value) >= 2**31 - 1
