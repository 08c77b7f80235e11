"""What a cell holds: a blank, a number or text."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats

_NOT_AVAILABLE = ("NA", "na", "N/A", "n/a", "N/a", "n.a.", "#N/A", "<NA>")
BLANKS = ("", *_NOT_AVAILABLE, "NaN", "nan", "NAN", "NaT", "NULL", "null")
"""The texts that count as an empty cell in any column."""
DASHES = ("-", "--", "–", "—", ".")
"""The texts that count as an empty cell among numbers and dates, but as labels elsewhere."""
EXACT_INTEGERS = 2**53
"""Floating point holds every whole number below this size exactly."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with these marks. A space or an apostrophe can also separate thousands."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)", re.I)


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
"""For each decimal mark, what a number looks like."""
_TO_PYTHON_NUMBER = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
"""For each decimal mark, the translation that drops the marks between thousands and leaves a decimal point."""


def plain(text: str) -> str:
    """The text, stripped, with ordinary digits, spaces and minus signs in place of typographic ones."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def number(text: str, decimal: str = ".") -> float:
    """The number that a text means with this decimal mark, or NaN if it means none."""
    text = plain(text)
    if not text.isascii() and "’" not in text:
        return np.nan
    if not _NUMBER_PATTERNS[decimal].fullmatch(text):
        return np.nan
    return float(text.translate(_TO_PYTHON_NUMBER[decimal]))


def is_number(text: str) -> bool:
    """Whether a text is a number with either decimal mark."""
    return not (np.isnan(number(text)) and np.isnan(number(text, ",")))


def as_text(cells: pd.Series) -> pd.Series:
    """The cells as stripped text, with NaN for blanks."""
    text = cells.astype(str).str.strip()
    return text.mask(cells.isna() | text.isin(BLANKS))


def as_label(value: object) -> str:
    """One value as text, such that 12, 12.0 and '12.0' agree."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(value).strip())


def labels(cells: pd.Series) -> pd.Series:
    """The cells as ids, in which accents and spaces take one form, and 12.0 becomes 12."""
    text = as_text(cells)
    if text.str.contains(r"[^\x00-\x7f]", na=False).any():
        text = text.str.normalize("NFC").str.replace("\xa0", " ")
    if text.str.endswith(".0", na=False).any():
        text = text.str.replace(r"^(-?[0-9]+)\.0$", r"\1", regex=True)
    return text


def for_each_row(per_value: np.ndarray, codes: np.ndarray, blank: object) -> np.ndarray:
    """Give each row of a column the result that was worked out once for its distinct value.

    Args:
        per_value: A result for each distinct value that `pandas.factorize` found.
        codes: The place of each row's value among those, which is -1 for a blank.
        blank: The result for a blank row.
    """
    return np.append(per_value, blank)[codes]  # type: ignore[call-overload]


class Numbers(NamedTuple):
    """A column read as numbers."""

    values: Floats
    """The numbers, with NaN for a cell that holds none."""
    unread: Bools
    """The cells that are neither blank nor a number."""
    two_ways: Bools
    """The cells such as 1,234, when nothing in the column shows which mark is the decimal one."""


def read_numbers(cells: pd.Series, decimal: str | None = None) -> Numbers:
    """Read a column as numbers, with whichever decimal mark reads more of its cells. `decimal` settles a tie."""
    nowhere = np.zeros(len(cells), bool)
    if cells.dtype.kind in "iuf":
        return Numbers(cells.to_numpy(float, na_value=np.nan), nowhere, nowhere)

    codes, distinct = pd.factorize(as_text(cells))
    texts = distinct.tolist()
    filled = for_each_row(np.array([text not in DASHES for text in texts], bool), codes, blank=False)
    with_point = for_each_row(_numbers(distinct, "."), codes, blank=np.nan)
    if decimal != "," and not any("," in text for text in texts):
        return Numbers(with_point, filled & np.isnan(with_point), nowhere)

    with_comma = for_each_row(_numbers(distinct, ","), codes, blank=np.nan)
    unread_with_point = np.isnan(with_point).sum()
    unread_with_comma = np.isnan(with_comma).sum()
    if unread_with_point == unread_with_comma:
        values = with_comma if decimal == "," else with_point
        two_ways = ~np.isnan(values) & (with_point != with_comma)
    else:
        values = with_comma if unread_with_comma < unread_with_point else with_point
        two_ways = nowhere
    return Numbers(values, filled & np.isnan(values), two_ways)


def _numbers(texts: pd.Index, decimal: str) -> Floats:
    """The `number` of each text. The ordinary ones are converted together, which is much faster."""
    values = np.full(len(texts), np.nan)
    if len(texts):
        ordinary = np.asarray(texts.str.fullmatch(rf"-?[0-9]+([{decimal}][0-9]+)?"), bool)
        values[ordinary] = texts[ordinary].str.replace(",", ".").to_numpy(object).astype(float)
        values[~ordinary] = [number(text, decimal) for text in texts[~ordinary]]
    return values


def whole_if_possible(values: Floats) -> np.ndarray:
    """The values as integers if nothing is lost by that, so that a label 3 is not shown as 3.0."""
    if (np.abs(values) < EXACT_INTEGERS).all() and (values == np.floor(values)).all():
        return values.astype(np.int64)
    return values
