"""What a cell holds: a blank, a number or text."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats

_NOT_AVAILABLE = ("NA", "na", "N/A", "n/a", "N/a", "n.a.", "#N/A", "<NA>")
BLANKS = ("", *_NOT_AVAILABLE, "NaN", "nan", "NAN", "NaT", "NULL", "null")
DASHES = ("-", "--", "–", "—", ".")  # blanks among numbers and dates, but labels elsewhere


def _grammar(point: str, comma: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{comma} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_THOUSANDS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def plain(text: str) -> str:
    """Text with ordinary digits, spaces and minus signs."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def number(text: str, decimal: str = ".") -> float:
    """The number written with this decimal mark, or NaN."""
    text = plain(text)
    if not text.isascii() and "’" not in text:
        return np.nan
    return float(text.translate(_THOUSANDS[decimal])) if _GRAMMARS[decimal].fullmatch(text) else np.nan


def is_number(text: str) -> bool:
    return not (np.isnan(number(text)) and np.isnan(number(text, ",")))


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as stripped text, with NaN for blanks."""
    text = cells.astype(str).str.strip()
    return text.mask(cells.isna() | text.isin(BLANKS))


def as_label(value: object) -> str:
    """One value as text, such that 12, 12.0 and '12.0' agree."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(value).strip())


class Numbers(NamedTuple):
    values: Floats
    unread: Bools
    """Cells that are neither blank nor a number."""
    two_ways: Bools
    """Cells such as 1,234, when nothing in the column shows which mark is the decimal one."""


def read_numbers(cells: pd.Series, decimal: str | None = None) -> Numbers:
    """A column as numbers. The whole column shares one decimal mark, and `decimal` settles a tie."""
    nowhere = np.zeros(len(cells), bool)
    if cells.dtype.kind in "iuf":
        return Numbers(cells.to_numpy(float, na_value=np.nan), nowhere, nowhere)
    codes, distinct = pd.factorize(as_text(cells))
    texts = distinct.tolist()
    # Blank cells have code -1, and so take the last entry.
    filled = np.array([text not in DASHES for text in texts] + [False])[codes]
    point = _numbers(distinct, ".")[codes]
    if decimal != "," and not any("," in text for text in texts):
        return Numbers(point, filled & np.isnan(point), nowhere)
    comma = _numbers(distinct, ",")[codes]
    lead = int(np.isnan(point).sum() - np.isnan(comma).sum())
    values = comma if lead > 0 or (lead == 0 and decimal == ",") else point
    two_ways = nowhere if lead else ~np.isnan(values) & (point != comma)
    return Numbers(values, filled & np.isnan(values), two_ways)


def _numbers(texts: pd.Index, decimal: str) -> Floats:
    """`number` of each text and then NaN, with the ordinary ones converted in bulk."""
    values = np.full(len(texts) + 1, np.nan)
    if len(texts):
        ordinary = np.asarray(texts.str.fullmatch(rf"-?[0-9]+([{decimal}][0-9]+)?"), bool)
        values[:-1][ordinary] = texts[ordinary].str.replace(",", ".").to_numpy(object).astype(float)
        values[:-1][~ordinary] = [number(text, decimal) for text in texts[~ordinary]]
    return values


def whole_if_possible(values: Floats) -> np.ndarray:
    """Integers where nothing is lost, so that a label 3 is not shown as 3.0."""
    small = bool((np.abs(values) < 2**53).all())
    return values.astype(np.int64) if small and (values == np.floor(values)).all() else values


def labels(cells: pd.Series) -> pd.Series:
    """Cells as ids. Accents and spaces take one form, and 12.0 becomes 12."""
    text = as_text(cells)
    if text.str.contains(r"[^\x00-\x7f]", na=False).any():
        text = text.str.normalize("NFC").str.replace("\xa0", " ")
    if text.str.endswith(".0", na=False).any():
        text = text.str.replace(r"^(-?[0-9]+)\.0$", r"\1", regex=True)
    return text
