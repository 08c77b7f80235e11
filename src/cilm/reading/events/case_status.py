"""Rows that have a time and yet are no cases, as when a suspicion was ruled out.

The user's condition `case_if` says which rows are cases. Without one, a column that denies some is pointed out.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cilm.data.screening import Screening
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.events.denials import (
    as_condition_values,
    condition_against,
    find_denials,
    may_hold_statuses,
)
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.times import CASE_ROLES, says_never
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.notices import Notice, Severity
from cilm.text.conditions import RowCondition
from cilm.text.markers import Markers, missing_marker
from cilm.text.shell import option
from cilm.text.wording import counted, ids_phrase, rows_phrase

Owners = Mapping[Table, Ints]
"""For any case list and then the main table, the individual that each row is about."""


class Selection(NamedTuple):
    """What the user's condition makes of the rows."""

    failed: dict[Table, Bools]
    """For each table of cases' times, the rows that are no cases. It is empty if there is no condition."""
    ruled_out: Ints
    """The individuals whose times were set aside, and who have no row that passes."""
    notes: list[Notice]

    def passed(self, table: Table) -> Bools:
        """The rows of a table that do not fail the condition."""
        return ~self.failed[table] if table in self.failed else np.ones(len(table), bool)

    def skipped(self, role: str, column: Column) -> Bools:
        """The cells of a time column that are not to be read. Someone who is no case can still be removed."""
        if role in (*CASE_ROLES, "earliest"):
            return ~self.passed(column.table)
        return np.zeros(len(column.table), bool)

    def still_positive(self, tests: Screening | None, ids: np.ndarray) -> list[Notice]:
        """A note on those who were ruled out, but whom a test or a survey shows to be cases."""
        if tests is None:
            return []
        who = np.intersect1d(self.ruled_out, tests.who[tests.positive])
        if not len(who):
            return []
        return [
            Notice(
                f"There is a positive result for {ids_phrase(ids[who])}, which --case-if rules out. The condition "
                "does not apply to results, so each still counts as found.",
                "If a result was wrong, correct it.",
                code="ruled-out-but-positive",
                options={"case_if": None},
            )
        ]


def select_cases(
    text: object, columns: Mapping[str, Column], owners: Owners, markers: Markers, results: Collection[str]
) -> Selection:
    """Apply the `text` of `case_if` to each table that holds cases' times. The word none takes every row.

    `columns` are the columns of times. `results` names any column of survey results, whose negatives rule nobody out.
    """
    nobody = np.zeros(0, np.int64)
    if isinstance(text, str) and text.strip().lower() == "none":
        return Selection({}, nobody, [])
    timed = _rows_with_times(columns, markers)
    if text is None:
        used = {column.name for column in columns.values()} | set(results)
        notes = []
        for table, rows in timed.items():
            notes += _check_for_denials(table, rows, owners, used)
        return Selection({}, nobody, notes)
    if not timed:
        raise InputError(
            "--case-if says which rows with a time of infection, onset or detection are cases, and there is no "
            "such column.",
            "To say which results of surveys or tests are positive, give --positive.",
            code="no-times-of-cases",
            options={"case_if": None, "positive": None},
        )
    return _select_by(RowCondition(text, "--case-if"), timed, owners)


def _rows_with_times(columns: Mapping[str, Column], markers: Markers) -> dict[Table, Bools]:
    """For each table that has a column of cases' times, the rows that would make someone a case."""
    timed: dict[Table, Bools] = {}
    for role, column in columns.items():
        if role in CASE_ROLES:
            so_far = timed.get(column.table, np.zeros(len(column.table), bool))
            timed[column.table] = so_far | ~says_never(column, markers)
    return timed


def _select_by(condition: RowCondition, timed: Mapping[Table, Bools], owners: Owners) -> Selection:
    failed = {}
    notes = []
    for table, rows in timed.items():
        failed[table], about_table = _apply(condition, table, rows, owners)
        notes += about_table
    lost = np.concatenate([owners[table][rows & failed[table]] for table, rows in timed.items()])
    kept = np.concatenate([owners[table][rows & ~failed[table]] for table, rows in timed.items()])
    doubts = list(dict.fromkeys(condition.doubts))
    if len(lost) and not len(kept):
        raise InputError(
            "No row that has a time meets --case-if, so there would be no cases.",
            " ".join(doubts) or "Check --case-if.",
            code="no-cases",
            options={"case_if": None},
        )
    return Selection(failed, np.setdiff1d(lost, kept), doubts + notes)


def _apply(condition: RowCondition, table: Table, timed: Bools, owners: Owners) -> tuple[Bools, list[Notice]]:
    """The rows of one table that fail the condition, and notes on those of them that are `timed`."""
    values = {}
    has_blank = np.zeros(len(table), bool)
    for name in sorted(condition.names):
        column = _column_for_condition(table, name, timed, owners)
        values[name] = as_condition_values(column.cells)
        has_blank |= column.cells.isna().to_numpy()
        if values[name].dtype != object and condition.may_misread_markers(name):
            _refuse_missing_marker(column, name, values[name], timed)

    failed = ~condition.evaluate(values, len(table))
    lost = failed & timed
    notes = []
    if lost.any():
        notes.append(
            Notice(
                f"The condition for a case fails in {counted(int(lost.sum()), 'row')} of {table.label} with a time: "
                f"{rows_phrase(table.rows[lost])}. Those are no cases. They stay in the population, and keep any "
                "removal.",
                code="ruled-out",
                severity=Severity.NOTE,
                rows=table.rows_at(lost),
            )
        )
    if (unsettled := lost & has_blank).any():
        notes.append(
            Notice(
                f"--case-if meets a blank in {rows_phrase(table.rows[unsettled])} of {table.label}, and fails there. "
                "If those are cases that await a result, leaving them out makes the outbreak seem to slow.",
                code="ruled-out-by-blank",
                rows=table.rows_at(unsettled),
                options={"case_if": None},
            )
        )
    return failed, notes


def _column_for_condition(table: Table, name: str, timed: Bools, owners: Owners) -> Column:
    """A column that the condition names, which must exist and hold something."""
    column = _column_beside(table, name, owners)
    if column is None:
        names = dict.fromkeys(each for other in owners for each in other.frame.columns)
        missing = unknown("column", name, names).notice
        raise InputError(
            missing.cause,
            f"{missing.remedy} Correct --case-if. If it is a value, put it in quotation marks.",
            code="unknown-column",
            options={"case_if": None},
        )
    if timed.any() and column.cells.isna().all():
        raise InputError(
            f"--case-if needs the column {column.name!r}, which is empty.",
            "Fill it in, or drop --case-if.",
            code="empty-column",
            options={"case_if": LEAVE_OUT},
        )
    return column


def _refuse_missing_marker(column: Column, name: str, values: Floats, timed: Bools) -> None:
    """A value such as -999 would pass ct < 35. `name` is the column's as the condition writes it."""
    marker = missing_marker(values[timed & ~np.isnan(values)])
    if marker is not None:
        column.refuse(
            timed & (values == marker),
            "what looks like a marker for a missing value",
            f"Fill in the real values, or leave them blank. If it is real, write I({name}) in --case-if.",
            code="missing-value-marker",
            options={"case_if": None},
        )


def _column_beside(table: Table, name: str, owners: Owners) -> Column | None:
    """A column with a cell for each row of `table`: its own, or else that individual's in the other table."""
    if table.has(name):
        return table.column(name, "--case-if")
    for other in owners:
        if other.has(name):
            column = other.column(name, "--case-if")
            by_individual = column.cells.groupby(owners[other]).last()
            cells = by_individual.reindex(owners[table]).reset_index(drop=True)
            return Column(Table(cells.to_frame(), table.rows, table.label), column.name)
    return None


def _check_for_denials(table: Table, timed: Bools, owners: Owners, used: set[str]) -> list[Notice]:
    """Stop at a column which says that some `timed` rows are no cases. Where it only suggests so, give a note."""
    notes = []
    for column in _possible_statuses(table, owners, used):
        denials = find_denials(column.name, column.cells[timed].dropna().unique())
        denied = timed & column.cells.isin(denials.values).to_numpy()
        # A column that denies every case is about something else.
        if not denied.any() or denied.sum() == timed.sum():
            continue
        condition = condition_against(column, denials.values)
        note = column.notice(
            denied,
            "a value that says no case, beside a time,",
            f"If these were ruled out, give {option('case_if', condition)}. If they are cases all the same, give "
            "--case-if none.",
            effect="Every row with a time counts as a case.",
            code="denied-cases",
            options={"case_if": condition},
        )
        if denials.are_certain:
            error = InputError(note.cause, note.remedy, code=note.code, rows=note.rows)
            raise error.settled_by(case_if=condition)
        notes.append(note)
    return notes


def _possible_statuses(table: Table, owners: Owners, used: set[str]) -> Iterator[Column]:
    """Each unused column, of either table, that could say who is a case. It has a cell for each row of `table`."""
    seen = set(used)
    for source in (table, *owners):
        for name in source.frame.columns:
            if name in seen:
                continue
            seen.add(name)
            if name in source.repeated or name in source.uncalculated or not may_hold_statuses(source, name):
                continue
            column = Column(table, name) if source is table else _column_beside(table, name, owners)
            assert column is not None
            yield column
