"""Rows that have a time and yet are no cases, as when a suspicion was ruled out.

The user's condition `case_if` says which rows are cases. Without one, a column that denies some is pointed out.
"""

import keyword
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.screening import Screening
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import NEGATIVE
from cilm.reading.values.times import CASE_ROLES, says_never
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.text.cells import as_label, as_text
from cilm.text.conditions import TRUTH_VALUES, RowCondition
from cilm.text.markers import Markers, missing_marker
from cilm.text.months import fold
from cilm.text.names import bare_key, words
from cilm.text.shell import option
from cilm.text.wording import counted, ids_phrase, rows_phrase

Owners = Mapping[Table, Ints]
"""For any case list and then the population's table, the individual that each row is about."""

# Words that deny a case in whatever column they stand.
_DENIAL = re.compile(r"(not? ?a? ?|non ?)case|ruled out|denotified|false alarm|non cas|kein fall")
# Words that do so in a column of statuses, or beside words for cases. Milk can be discarded too.
_DISMISSAL = re.compile("discarded|negated|descartad[oa]")
_OF_CASES = re.compile("confirm|probable|suspect|sospech|suspeit|case|caso|positiv|infect|class|categor")
# Words that deny one only in a column of statuses or results.
_NEGATIVE = (NEGATIVE - {"-", "f"}) | {
    "not detected",
    "not confirmed",
    "excluded",
    "rejected",
    "negativ",
    "negativo",
    "negatif",
}
_SAYS_WHETHER_A_CASE = re.compile("(is|true|confirmed)?case|(is)?infected")
_OF_STATUS = {
    "status",
    "classification",
    "result",
    "confirmed",
    "confirmation",
    "positive",
    "diagnosis",
}
_OF_STATUS |= {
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
# The other words that such a column's name may have. Any more, as in vaccination_status, make it about something else.
_BESIDE_STATUS = {"is", "by", "of", "laboratory", "rt", "qpcr", "results", "epi", "outcome", "def", "type"}
_OF_CLASSES = {"classification", "definition", "def", "type"}  # their 0 and 1 may be two kinds of case
_OF_DENIAL = re.compile("(is)?(ruledout|discarded|notacase|noncase|negated)")
_MOST_STATUSES = 12


class Selection(NamedTuple):
    """What the user's condition makes of the rows."""

    failed: dict[Table, Bools]
    """For each table of cases' times, the rows that are no cases."""
    ruled_out: Ints
    """The individuals whose times were set aside, and who have no row that passes."""
    notes: list[str]

    def skipped(self, role: str, column: Column) -> Bools:
        """The cells of a time column that are not to be read. Someone who is no case can still be removed."""
        if role in (*CASE_ROLES, "earliest") and column.table in self.failed:
            return self.failed[column.table]
        return np.zeros(len(column.table), bool)

    def still_positive(self, tests: Screening | None, ids: np.ndarray) -> list[str]:
        """A note on those who were ruled out, but whom a test or a survey shows to be cases."""
        if tests is None or not len(who := np.intersect1d(self.ruled_out, tests.who[tests.positive])):
            return []
        return [
            f"There is a positive result for {ids_phrase(ids[who])}, which --case-if rules out. The condition does "
            "not apply to results, so each still counts as found. If a result was wrong, correct it."
        ]


def select_cases(
    text: object, columns: Mapping[str, Column], owners: Owners, markers: Markers, results: Collection[str]
) -> Selection:
    """Apply `case_if` to each table that holds some of the time `columns`. The word none takes every row.

    `results` names the columns of survey results, whose negatives rule nobody out.
    """
    nobody = np.zeros(0, np.int64)
    if isinstance(text, str) and text.strip().lower() == "none":
        return Selection({}, nobody, [])
    timed: dict[Table, Bools] = {}
    for column in (column for role, column in columns.items() if role in CASE_ROLES):
        timed[column.table] = timed.get(column.table, False) | ~says_never(column, markers)
    if text is None:
        used = {column.name for column in columns.values()} | set(results)
        notes = [note for table, rows in timed.items() for note in _denials(table, rows, owners, used)]
        return Selection({}, nobody, notes)
    if not timed:
        raise InputError(
            "--case-if says which rows with a time of infection, onset or detection are cases, and there is no "
            "such column. To say which results of surveys or tests are positive, give --positive."
        )
    condition, failed, notes = RowCondition(text, "--case-if"), {}, []
    for table, rows in timed.items():
        failed[table], remarks = _apply(condition, table, rows, owners)
        notes += remarks
    lost = np.concatenate([owners[table][rows & failed[table]] for table, rows in timed.items()])
    kept = np.concatenate([owners[table][rows & ~failed[table]] for table, rows in timed.items()])
    if len(lost) and not len(kept):
        doubts = " ".join(dict.fromkeys(condition.doubts)) or "Check --case-if."
        raise InputError(f"No row that has a time meets --case-if, so there would be no cases. {doubts}")
    return Selection(failed, np.setdiff1d(lost, kept), [*dict.fromkeys(condition.doubts), *notes])


def _beside(table: Table, name: str, owners: Owners) -> Column | None:
    """A column with a cell for each row of `table`: its own, or else that individual's in the other table."""
    if table.has(name):
        return table.column(name, "--case-if")
    for other in (other for other in owners if other.has(name)):
        column = other.column(name, "--case-if")
        cells = column.cells.groupby(owners[other]).last().reindex(owners[table]).reset_index(drop=True)
        return Column(Table(cells.to_frame(), table.rows, table.label), column.name)
    return None


def _values(cells: pd.Series) -> np.ndarray:
    """A column as a condition reads it: numbers with NaN for blanks, or text with '' for them."""
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan)
    text = as_text(cells)
    if text.notna().any() and text.dropna().str.lower().isin(TRUTH_VALUES).all():
        return text.str.lower().map(TRUTH_VALUES).to_numpy(float, na_value=np.nan)
    return text.fillna("").to_numpy(object)


def _apply(condition: RowCondition, table: Table, timed: Bools, owners: Owners) -> tuple[Bools, list[str]]:
    """The rows that fail the condition, and notes on those of them that are `timed`."""
    values, blank = {}, np.zeros(len(table), bool)
    for name in sorted(condition.names):
        if (column := _beside(table, name, owners)) is None:
            names = dict.fromkeys(each for other in owners for each in other.frame.columns)
            raise InputError(
                f"{unknown('column', name, names)} Correct --case-if. If it is a value, put it in quotation marks."
            )
        if timed.any() and column.cells.isna().all():
            raise InputError(
                f"--case-if needs the column {column.name!r}, which is empty. Fill it in, or drop --case-if."
            )
        cells = values[name] = _values(column.cells)
        blank |= column.cells.isna().to_numpy()
        if cells.dtype != object and condition.may_misread_markers(name):
            marker = missing_marker(cells[timed & ~np.isnan(cells)])
            remedy = (
                f"Fill in the real values, or leave them blank. If it is real, write I({name}) in --case-if."
            )
            column.refuse(timed & (cells == marker), "what looks like a marker for a missing value", remedy)
    failed, notes = ~condition.evaluate(values, len(table)), []
    if (lost := failed & timed).any():
        notes.append(
            f"The condition for a case fails in {counted(int(lost.sum()), 'row')} of {table.label} with a time: "
            f"{rows_phrase(table.rows[lost])}. Those are no cases. They stay in the population, and keep any removal."
        )
    if (unsettled := lost & blank).any():
        notes.append(
            f"--case-if meets a blank in {rows_phrase(table.rows[unsettled])} of {table.label}, and fails there. If "
            "those are cases that await a result, leaving them out makes the outbreak seem to slow."
        )
    return failed, notes


def _denials(table: Table, timed: Bools, owners: Owners, used: set[str]) -> list[str]:
    """Stop at a column which says that some `timed` rows are no cases. Where it only suggests so, give a note."""
    notes = []
    names = dict.fromkeys(name for other in (table, *owners) for name in other.frame.columns)
    for name in (name for name in names if name not in used):
        source = next(other for other in (table, *owners) if name in other.frame.columns)
        if name in source.repeated or name in source.uncalculated or not _may_hold_statuses(source, name):
            continue
        column = Column(table, name) if source is table else _beside(table, name, owners)
        assert column is not None
        denying, certain = _denying_values(name, column.cells[timed].dropna().unique())
        denied = timed & column.cells.isin(denying).to_numpy()
        # A column that denies every case is about something else.
        if not denied.any() or denied.sum() == timed.sum():
            continue
        condition = _condition_against(column, denying)
        report = (
            f"{column.report(denied, 'a value that says no case, beside a time,')} Every row with a time counts as "
            f"a case. If these were ruled out, give {option('case_if', condition)}. If they are cases all the "
            "same, give --case-if none."
        )
        if certain:
            raise InputError(report).settled_by(case_if=condition)
        notes.append(report)
    return notes


def _is_status_name(name: str) -> bool:
    parts = set(words(name))
    return bool(parts & _OF_STATUS) and parts <= _OF_STATUS | _BESIDE_STATUS


def _may_hold_statuses(table: Table, name: str) -> bool:
    cells, key = table.frame[name], bare_key(name)
    named = _is_status_name(name) or _SAYS_WHETHER_A_CASE.fullmatch(key) or _OF_DENIAL.fullmatch(key)
    return bool(named or cells.dtype.kind not in "biufmM") and cells.iloc[:1000].nunique() <= _MOST_STATUSES


def _denying_values(name: str, distinct: np.ndarray) -> tuple[list[object], bool]:
    """Those of a column's values that speak against a case, and whether they leave no doubt."""
    said = {value: re.sub(r"(?<=\w)[\s_-]+", " ", fold(as_label(value))) for value in distinct}
    denials = [value for value, word in said.items() if _DENIAL.fullmatch(word)]
    if _is_status_name(name) or any(map(_OF_CASES.search, [bare_key(name), *said.values()])):
        denials += [value for value, word in said.items() if _DISMISSAL.fullmatch(word)]
    if denials:
        return denials, True
    if _OF_DENIAL.fullmatch(bare_key(name)):
        return [value for value, word in said.items() if word in ("1", "true", "yes", "y", "x")], True
    is_about_cases = bool(_SAYS_WHETHER_A_CASE.fullmatch(bare_key(name)))
    # Among numbers other than 0 and 1, a 0 is a count, a score or a class.
    is_flag = not any(re.fullmatch(r"-?[\d.]+", word) and word not in ("0", "1") for word in said.values())
    if set(words(name)) & _OF_CLASSES:
        is_flag &= "0" not in said.values()
    if is_flag and (is_about_cases or _is_status_name(name)):
        return [value for value, word in said.items() if word in _NEGATIVE], is_about_cases
    return [], False


def _condition_against(column: Column, denying: list[object]) -> str:
    """A condition that every row meets but those with the `denying` values."""
    name = (
        column.name
        if column.name.isidentifier() and not keyword.iskeyword(column.name)
        else f"`{column.name}`"
    )
    values = _values(column.cells)[column.cells.isin(denying).to_numpy()]
    if values.dtype == object:
        texts = [repr(value) for value in pd.unique(values)]
    elif column.cells.dtype.kind in "iuf":
        texts = [f"{value:g}" for value in pd.unique(values)]
    else:
        texts = [str(bool(value)) for value in pd.unique(values)]
    return f"{name} != {texts[0]}" if len(texts) == 1 else f"{name} not in [{', '.join(texts)}]"
