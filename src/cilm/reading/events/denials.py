"""Recognising a value that says "no case", such as "Ruled out" in a column called classification."""

import keyword
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import NEGATIVE
from cilm.text.cells import as_label, as_text
from cilm.text.conditions import TRUTH_VALUES
from cilm.text.months import fold
from cilm.text.names import bare_key, words

_DENIAL = re.compile(r"(not? ?a? ?|non ?)case|ruled out|denotified|false alarm|non cas|kein fall")
"""The values that deny a case in whatever column they stand."""

_DISMISSAL = re.compile("discarded|negated|descartad[oa]")
"""The values that deny one in a column of statuses, or beside words for cases. Milk can be discarded too."""

_ABOUT_CASES = re.compile("confirm|probable|suspect|sospech|suspeit|case|caso|positiv|infect|class|categor")
"""The words, in a column's name or its values, which show that it is about cases."""

_NEGATIVE = (NEGATIVE - {"-", "f"}) | {
    "not detected",
    "not confirmed",
    "excluded",
    "rejected",
    "negativ",
    "negativo",
    "negatif",
}
"""The values that deny a case only in a column of statuses or results."""

_YES = ("1", "true", "yes", "y", "x")

_NAME_SAYS_CASE = re.compile("(is|true|confirmed)?case|(is)?infected")
"""The names of columns in which no means no case."""

_NAME_SAYS_NO_CASE = re.compile("(is)?(ruledout|discarded|notacase|noncase|negated)")
"""The names of columns in which yes means no case."""

_STATUS_WORDS = {
    "status",
    "classification",
    "result",
    "confirmed",
    "confirmation",
    "positive",
    "diagnosis",
    "lab",
    "pcr",
    "elisa",
    "test",
    "final",
    "definition",
    "case",
    "infection",
    "infected",
    "disease",
}
"""The name of a column of statuses has one of these words."""

_BESIDE_STATUS = {"is", "by", "of", "laboratory", "rt", "qpcr", "results", "epi", "outcome", "def", "type"}
"""The other words that such a name may have. Any more, as in vaccination_status, make it about something else."""

_CLASS_WORDS = {"classification", "definition", "def", "type"}
"""With one of these words in its name, a column's 0 and 1 may be two kinds of case."""

_MOST_STATUSES = 12
"""The most distinct values that a column of statuses has."""

_ROWS_SAMPLED = 1000
"""The rows in which to count those values, so that a large file stays quick to read."""


class Denials(NamedTuple):
    """Those of a column's values that speak against a case."""

    values: list[object]
    are_certain: bool
    """Whether they leave no doubt. A negative test does not, since a case may have one."""


def may_hold_statuses(table: Table, name: str) -> bool:
    """Whether a column has few values, and either holds text or has a name that suggests statuses."""
    cells = table.frame[name]
    key = bare_key(name)
    is_named_so = _is_status_name(name) or _NAME_SAYS_CASE.fullmatch(key) or _NAME_SAYS_NO_CASE.fullmatch(key)
    holds_text = cells.dtype.kind not in "biufmM"
    return bool(is_named_so or holds_text) and cells.iloc[:_ROWS_SAMPLED].nunique() <= _MOST_STATUSES


def _is_status_name(name: str) -> bool:
    parts = set(words(name))
    return bool(parts & _STATUS_WORDS) and parts <= _STATUS_WORDS | _BESIDE_STATUS


def find_denials(name: str, distinct: np.ndarray) -> Denials:
    """Which of the `distinct` values of the column called `name` say that their row is no case."""
    key = bare_key(name)
    texts = {value: re.sub(r"(?<=\w)[\s_-]+", " ", fold(as_label(value))) for value in distinct}

    denials = [value for value, text in texts.items() if _DENIAL.fullmatch(text)]
    if _is_status_name(name) or any(_ABOUT_CASES.search(text) for text in (key, *texts.values())):
        denials += [value for value, text in texts.items() if _DISMISSAL.fullmatch(text)]
    if denials:
        return Denials(denials, are_certain=True)

    if _NAME_SAYS_NO_CASE.fullmatch(key):
        return Denials([value for value, text in texts.items() if text in _YES], are_certain=True)

    name_says_case = bool(_NAME_SAYS_CASE.fullmatch(key))
    if (name_says_case or _is_status_name(name)) and _is_yes_or_no(name, list(texts.values())):
        negatives = [value for value, text in texts.items() if text in _NEGATIVE]
        return Denials(negatives, are_certain=name_says_case)
    return Denials([], are_certain=False)


def _is_yes_or_no(name: str, texts: list[str]) -> bool:
    """Whether a 0 in a column would mean no. Among numbers other than 0 and 1, it is a count, a score or a class."""
    if any(re.fullmatch(r"-?[\d.]+", text) and text not in ("0", "1") for text in texts):
        return False
    return not (set(words(name)) & _CLASS_WORDS and "0" in texts)


def as_condition_values(cells: pd.Series) -> np.ndarray:
    """A column as a condition reads it: numbers with NaN for blanks, or text with '' for them."""
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan)
    text = as_text(cells)
    if text.notna().any() and text.dropna().str.lower().isin(TRUTH_VALUES).all():
        return text.str.lower().map(TRUTH_VALUES).to_numpy(float, na_value=np.nan)
    return text.fillna("").to_numpy(object)


def condition_against(column: Column, denials: list[object]) -> str:
    """The text of a `case_if` that every row meets, except those with some values."""
    name = column.name
    if not name.isidentifier() or keyword.iskeyword(name):
        name = f"`{name}`"
    values = as_condition_values(column.cells)[column.cells.isin(denials).to_numpy()]
    if values.dtype == object:
        texts = [repr(value) for value in pd.unique(values)]
    elif column.cells.dtype.kind in "iuf":
        texts = [f"{value:g}" for value in pd.unique(values)]
    else:
        texts = [str(bool(value)) for value in pd.unique(values)]
    if len(texts) == 1:
        return f"{name} != {texts[0]}"
    return f"{name} not in [{', '.join(texts)}]"
