"""Values that stand for "never" or "missing": those the user declared, and those that look undeclared.

A file may write 0, -1 or 9999 where there is no time or no value. Read as real, such a marker would spoil a fit
without any error. The rules here only raise a doubt, and the user settles it.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.text.cells import number
from cilm.text.dates import DAY_FIRST, MONTH_FIRST, iso, readings

_ZERO_DATES = {"1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1960-01-01", "1970-01-01"}
"""What spreadsheets and databases show for a date of zero."""
_SMALLEST_HEAP = 5
"""Fewer equal times than this are no sign of a marker."""
_NEVER_CODES = re.compile(r"-9+|99+|-?[19]0{3,}|32767|65535")
"""The numbers that people write for never, such as -9, 99, 9999 and 9e6."""
_MISSING_CODES = re.compile(
    r"-1|-100+|-?9+(\.9+)?|-?99+8|-?888+|-?777+|-3276[78]|32767|65535|-?214748364[78]"
)
"""The numbers that people and programs write for a missing value, such as -1, 99.9, 998 and the largest integers."""


class Markers(NamedTuple):
    """The values that the user declared with an option such as --never."""

    texts: frozenset[str] = frozenset()
    """The values, in lower case."""
    trusted: bool = False
    """Whether the user said "none", which means that every other value is a real time."""

    @property
    def numbers(self) -> list[float]:
        """The values as numbers, with NaN for any that is not one."""
        return [number(text) for text in self.texts]

    @property
    def days(self) -> list[float]:
        """The values that are unambiguous dates, as days since 1970."""
        return [days[DAY_FIRST] for days in map(readings, self.texts) if days[DAY_FIRST] == days[MONTH_FIRST]]

    def and_also(self, text: str) -> str:
        """The value of the option that declares these markers and one more."""
        return ",".join([*sorted(self.texts), text])


NO_MARKERS = Markers()


def declared(never: object) -> Markers:
    """The markers that the user gave as one value, as several, or as text with commas between them."""
    if never is None:
        return NO_MARKERS
    is_several = isinstance(never, Iterable) and not isinstance(never, str)
    values = list(never) if is_several else str(never).split(",")  # type: ignore[call-overload]
    texts = frozenset(str(value).strip().lower() for value in values)
    return Markers(texts, trusted="none" in texts)


class _ExtremeTime(NamedTuple):
    """The earliest or the latest time of a column, and how it stands to the others."""

    value: float
    is_latest: bool
    n_rows: int
    """How many rows have it."""
    n_rival_rows: int
    """The most rows that any other time of the column has."""
    others: Floats
    """The column's other distinct times. If it has none, those of the other time columns."""

    @property
    def gap(self) -> float:
        """How far it lies from the nearest other time."""
        return float(np.abs(self.others - self.value).min(initial=np.inf))

    @property
    def span_of_others(self) -> float:
        return float(np.ptp(self.others)) if len(self.others) else np.inf

    @property
    def stands_apart(self) -> bool:
        """Whether it lies further from the other times than they do from each other."""
        return not len(self.others) or self.gap > max(self.span_of_others, 5)


def likely_marker(times: Floats, pooled: Floats, blanks: bool, markers: Markers, dated: bool) -> float | None:
    """The value in a column of times that probably stands for never, or None if there is none.

    Args:
        times: The column, with NaN for blanks and for declared markers.
        pooled: The distinct values of all time columns.
        blanks: Whether the column has blank cells.
        markers: What the user has declared.
        dated: Whether the times are days since 1970.
    """
    values, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    if markers.trusted or not len(values):
        return None
    # Once something in the column stands for never, only a glaring value is doubted.
    says_never = blanks or bool(np.isnan(times).any())

    for place in (0, -1):
        is_other = values != values[place]
        extreme = _ExtremeTime(
            value=float(values[place]),
            is_latest=place == -1,
            n_rows=int(counts[place]),
            n_rival_rows=int(counts[is_other].max(initial=0)),
            others=values[is_other] if is_other.any() else pooled[pooled != values[place]],
        )
        if dated and _is_marker_date(extreme):
            return extreme.value
        if not dated and _is_marker_number(extreme, blanks, says_never, markers):
            return extreme.value
        if extreme.is_latest and len(values) > 1 and not says_never and _is_end_of_study(extreme, len(times)):
            return extreme.value

    if not dated and not says_never and _zero_is_doubtful(values, counts, markers):
        return 0.0
    return None


def _is_marker_date(extreme: _ExtremeTime) -> bool:
    """Whether a date is over a year from the others, and is either a date of zero or out of all reason."""
    day = iso(extreme.value)
    is_unreal = day in _ZERO_DATES or not "1500" < day < "2090"
    return len(extreme.others) > 0 and extreme.gap > 365 and is_unreal


def _is_marker_number(extreme: _ExtremeTime, blanks: bool, says_never: bool, markers: Markers) -> bool:
    """Whether a number is one that people write for never, and does not fit in with the other times."""
    if extreme.value == -1:
        is_commonest = extreme.n_rows >= max(3, extreme.n_rival_rows)
        return not extreme.is_latest and (not blanks or is_commonest)
    if _is_never_code(extreme.value):
        return extreme.stands_apart or (not says_never and (extreme.n_rows > 1 or extreme.gap > 5))

    # Any other number is doubted only if it is the sole time at or below 0, and nothing else can mean never.
    if extreme.is_latest or says_never or markers.texts or len(extreme.others) < 2:
        return False
    if not extreme.value <= 0 < extreme.others.min():
        return False
    return extreme.stands_apart or (extreme.value < 0 and extreme.n_rows > 1)


def _is_end_of_study(latest: _ExtremeTime, n_all_rows: int) -> bool:
    """Whether the latest time looks like the end of the study, or any large number, written for those who escaped."""
    fills_the_column = latest.n_rows >= 2 * _SMALLEST_HEAP and latest.n_rows > 3 * (
        n_all_rows - latest.n_rows
    )
    is_heaped = latest.n_rows >= _SMALLEST_HEAP and latest.n_rows > latest.n_rival_rows
    is_remote = latest.gap > 10 * latest.span_of_others + 100
    return fills_the_column or (is_heaped and latest.stands_apart) or is_remote


def _zero_is_doubtful(values: Floats, counts: Ints, markers: Markers) -> bool:
    """Whether the zeros among some times may mean never.

    A single 0 is the index case. Several are doubted if 0 is the earliest time and no marker was declared, and a
    heap of them always is.
    """
    n_zeros = int(counts[values == 0].sum())
    is_commonest = n_zeros > counts[values != 0].max(initial=0)
    if n_zeros >= _SMALLEST_HEAP and n_zeros > counts.sum() / 4 and is_commonest:
        return True
    return bool(n_zeros > 1 and values[0] == 0 and not markers.texts)


def _is_never_code(value: float) -> bool:
    if abs(value) >= 2**31 - 1:
        return True
    return value % 1 == 0 and bool(_NEVER_CODES.fullmatch(f"{value:.0f}"))


def missing_marker(values: Floats) -> float | None:
    """The extreme value of a covariate that probably stands for a missing one, such as -999, or None."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return None
    # A column may have two codes at one end, such as 998 for "refused" and 999 for "not known".
    codes = [value for value in distinct[[0, 1, -2, -1]] if _is_missing_code(value)]
    ordinary = np.setdiff1d(distinct, codes)
    if len(ordinary) < 2:
        return None
    for value in (distinct[0], distinct[-1]):
        if value in codes and _is_out_of_place(value, int((values == value).sum()), ordinary):
            return float(value)
    return None


def _is_missing_code(value: float) -> bool:
    return bool(_MISSING_CODES.fullmatch(f"{value:.15g}")) or abs(value) >= 1e30


def _is_out_of_place(code: float, count: int, ordinary: Floats) -> bool:
    """Whether a code that `count` rows have is unlike a covariate's ordinary values, which are distinct and sorted."""
    smallest, largest = ordinary[0], ordinary[-1]
    is_negative_amount = code < 0 <= smallest
    is_heaped = count > 2

    if code == -1:
        # It is a real value on many scales, but not among counts, nor heaped below measured amounts.
        if (ordinary % 1).any():
            return is_negative_amount and is_heaped and len(ordinary) >= 20
        return is_negative_amount and largest >= 50 and (smallest > 0 or is_heaped)
    if code < 0 and code % 100 == 0:
        # Among a few values, it is as likely to be one more round level.
        return is_negative_amount and len(ordinary) >= 10
    if code == 9:
        return set(ordinary) in ({0, 1}, {1, 2})

    gap = max(smallest - code, code - largest)
    span = largest - smallest
    return is_negative_amount or gap > span or (is_heaped and code >= 999 and gap > span / 10)
