"""Values that stand for "never" or "missing": those the user declared, and those that look undeclared."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.text.cells import number
from cilm.text.dates import iso, readings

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


NO_MARKERS = Markers()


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
    # Once something stands for never, only a glaring value is doubted.
    marked = blanks or bool(np.isnan(times).any())
    for end in (0, -1):
        value, count = float(values[end]), int(counts[end])
        others = values[values != value] if len(values) > 1 else pooled[pooled != value]
        gap = float(np.abs(others - value).min(initial=np.inf))
        span = float(np.ptp(others)) if len(others) else np.inf
        heaped = count >= _HEAP and count > counts[values != value].max(initial=0)
        apart = gap > max(span, 5) or not len(others)
        if dated:
            day = iso(value)
            glaring = len(others) > 0 and gap > 365 and (day in _ZERO_DATES or not "1500" < day < "2090")
        elif value == -1:
            glaring = end == 0 and (not blanks or count >= max(3, int(counts.max())))
        elif _is_conventional(value):
            glaring = apart or (not marked and (count > 1 or gap > 5))
        else:
            # A lone start at or below 0, well before all other times.
            alone = end == 0 and value <= 0 < others.min(initial=np.inf) and len(others) > 1
            glaring = alone and not (marked or markers.texts) and (apart or (value < 0 and count > 1))
        # Some programs write the end of the study, or any large number.
        dominant = count >= 2 * _HEAP and count > 3 * (len(times) - count)
        late = end == -1 and len(values) > 1 and (dominant or (heaped and apart) or gap > 10 * span + 100)
        if glaring or (late and not marked):
            return value
    return 0.0 if not (dated or marked) and _zero_is_doubtful(values, counts, bool(markers.texts)) else None


def _zero_is_doubtful(values: Floats, counts: Ints, other_marker: bool) -> bool:
    """A single 0 is the index case. More are doubted if 0 is the earliest time, and a heap of them always."""
    zeros = int(counts[values == 0].sum())
    heaped = zeros >= _HEAP and zeros > counts.sum() / 4 and zeros > counts[values != 0].max(initial=0)
    return heaped or (zeros > 1 and values[0] == 0 and not other_marker)


def _is_conventional(value: float) -> bool:
    """99, -9, 9999, 9e6, the largest integer and the like."""
    digits = f"{value:.0f}" if value % 1 == 0 else ""
    return bool(re.fullmatch(r"-9+|99+|-?[19]0{3,}|32767|65535", digits)) or abs(value) >= 2**31 - 1


def missing_marker(values: Floats) -> float | None:
    """An extreme value of a covariate that probably stands for a missing one, such as -999."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return None
    coded = np.array([_is_missing_code(value) for value in distinct[[0, 1, -2, -1]]])
    rest = np.setdiff1d(distinct, distinct[[0, 1, -2, -1]][coded])
    if len(rest) < 2:
        return None
    for value in distinct[[0, -1]][coded[[0, -1]]]:
        gap, among_amounts = max(rest[0] - value, value - rest[-1]), value < 0 <= rest[0]
        heaped = (values == value).sum() > 2
        if value == -1:  # a real value on many scales, but not among counts, or heaped below amounts
            counts = rest[-1] >= 50 and not (rest % 1).any() and (rest[0] > 0 or heaped)
            glaring = among_amounts and (counts or (heaped and len(rest) >= 20 and (rest % 1).any()))
        elif value < 0 and value % 100 == 0:  # as likely one of a few round levels
            glaring = among_amounts and len(rest) >= 10
        elif value == 9:
            glaring = set(rest) in ({0, 1}, {1, 2})
        else:
            glaring = (
                among_amounts or gap > np.ptp(rest) or (heaped and value >= 999 and gap > np.ptp(rest) / 10)
            )
        if glaring:
            return float(value)
    return None


def _is_missing_code(value: float) -> bool:
    code = r"-1|-100+|-?9+(\.9+)?|-?99+8|-?888+|-?777+|-3276[78]|32767|65535|-?214748364[78]"
    return bool(re.fullmatch(code, f"{value:.15g}")) or abs(value) >= 1e30
