"""Covariates that change in time: a row for each time, with the new values and perhaps an id."""

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE, Series
from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.case_lists import place_rows
from cilm.reading.joining.row_numbers import columns_of_ids
from cilm.reading.values.ids import locate, repeats
from cilm.reading.values.steps import TimeOptions, on_calendar
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import as_text, labels, read_numbers
from cilm.text.markers import Markers, missing_marker
from cilm.text.names import candidates, key, names_rows, suggesting, words
from cilm.text.wording import counted

_YES_AND_NO = dict.fromkeys(("yes", "y", "true", "t"), "1") | dict.fromkeys(("no", "n", "false", "f"), "0")
"""The words that can stand for a number."""

_FLAG = "--time-covariates"


def read_series(
    table: Table, main_ids: Column | None, outbreak: Outbreak, options: TimeOptions, population: str
) -> tuple[tuple[Series, ...], list[Notice]]:
    """One series for each column of values, and notes. `population` is the main table's label."""
    time_column = _find_time(table)
    times = _read_times(time_column, outbreak, options)
    not_values = [time_column.name]

    ids = _find_ids(time_column, main_ids, outbreak.ids)
    if ids is None:
        _check_for_unnamed_ids(time_column, outbreak)
        who = np.full(len(table), EVERYONE)
    elif main_ids is None:
        raise InputError(
            f"{table.label} has ids, and {population} has none.",
            "Name its column with --id.",
            code="no-ids",
            options={"id": None},
        )
    else:
        who = place_rows(ids, outbreak.ids, population, blank=EVERYONE)
        not_values.append(ids.name)
        if outbreak.populations is not None:
            not_values.append(outbreak.populations.column)

    names = [name for name in table.frame.columns if name not in not_values and not names_rows(name)]
    series, notes = _read_columns(table, names, who, times, outbreak)
    if not series:
        raise table.lacks(
            "values", "Beside the times, give a column of numbers, or of yes and no.", code="missing-column"
        )
    return tuple(series), [*table.notes, *notes]


def _find_time(table: Table) -> Column:
    names = list(table.frame.columns)
    found = (
        [name for name in names if key(name) == "time"]
        or [name for name in names if key(name) == "date"]
        or suggesting("time", names)
        or suggesting("change", names)
    )
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} could each be the time.",
            "Call the right one time.",
            code="ambiguous-column",
        )
    if not found:
        raise table.lacks("times", "Call their column time or date.", code="missing-column")
    return table.column(found[0], _FLAG)


def _read_times(column: Column, outbreak: Outbreak, options: TimeOptions) -> Floats:
    """The time from which each row's values hold, as a number or a day."""
    # No value is dated "never", so a marker such as 0 is a real time here.
    times = on_calendar({"time": column}, outbreak.calendar, Markers(), options.date_order)["time"]
    column.refuse(
        np.isnan(times),
        "no time",
        "Fill in when the values start to hold, or delete the row.",
        code="missing-times",
    )
    first_case = np.nan_to_num(np.fmin.reduce(outbreak.case_times))
    is_near = np.abs(outbreak.calendar.bin(times) - first_case) < 100 * MAX_STEPS
    column.refuse(
        ~is_near, "a time millions of steps from the outbreak", "Correct it.", code="too-many-steps"
    )
    return times


def _find_ids(time: Column, main_ids: Column | None, known_ids: np.ndarray) -> Column | None:
    """The column that says whom each row is about, if there is one.

    A column of numbers such as herd may hold a size and not a name. It is taken for ids only if times repeat, and
    all of its values are known ids.
    """
    table = time.table
    if main_ids is not None and table.has(main_ids.name):
        return table.column(main_ids.name, _FLAG)
    for name in candidates("id", table.frame.columns):
        column = Column(table, name)
        if key(name).endswith(("id", "identifier")) or column.cells.dtype.kind not in "biuf":
            return column
        if repeats(time.cells).any() and (locate(labels(column.written).dropna(), known_ids) >= 0).all():
            return column
    return None


def _check_for_unnamed_ids(time: Column, outbreak: Outbreak) -> None:
    """Stop at a column that seems to say whom each row is about, or the values would go to everyone."""
    table = time.table
    for name in columns_of_ids(table, outbreak.ids, [time.name]):
        if candidates("id", [name]):  # `_find_ids` has judged those
            continue
        # A code or a count can look like an id too. But values for everyone are numbers, with one row for each time.
        names_individuals = any(candidates("id", [word]) for word in words(name))
        if names_individuals or repeats(time.cells).any() or table.frame[name].dtype.kind not in "biuf":
            raise InputError(
                f"Column {name!r} of {table.label} seems to hold ids.",
                "If it does, call it id. If it holds values for everyone, give it a name that suggests no id.",
                code="unread-ids",
            )


def _read_columns(
    table: Table, names: list[str], who: Ints, times: Floats, outbreak: Outbreak
) -> tuple[list[Series], list[Notice]]:
    """A series for each of the named columns that holds values. `who` and `times` follow the table's rows."""
    series = []
    notes = []
    taken = {key(name): name for name in outbreak.covariates.columns}
    for name in names:
        column = table.column(name, _FLAG)
        values = _read_values(column)
        if values is None:
            cause = f"Column {name!r} of {table.label} holds no numbers, nor yes and no, and was not used."
            notes.append(Notice(cause, code="unused-columns", severity=Severity.NOTE))
            continue
        if key(name) in taken:
            raise InputError(
                f"Column {name!r} of {table.label} has the name of another column, {taken[key(name)]!r}, so a "
                "formula could not tell them apart.",
                "Rename one of them.",
                code="duplicate-column-names",
            )
        taken[key(name)] = name
        one, about_steps = _by_step(column, who, times, values, outbreak.calendar)
        series.append(one)
        notes += _possible_marker(column, values) + about_steps
    return series, notes


def _read_values(column: Column) -> Floats | None:
    """A column's numbers, with NaN for no change. None for a column of remarks, or an empty one."""
    cells = column.cells
    if cells.dtype.kind not in "iuf":
        cells = as_text(cells).str.lower().replace(_YES_AND_NO)
    values, unread, two_ways = read_numbers(cells, column.table.decimal)
    if np.isnan(values).all():
        return None
    column.refuse(
        unread | np.isinf(values),
        "something other than a finite number",
        "Write a number, or yes or no. A blank keeps the value before.",
        code="not-a-number",
    )
    column.refuse_two_ways(two_ways)
    return values


def _possible_marker(column: Column, values: Floats) -> list[Notice]:
    marker = missing_marker(values[~np.isnan(values)])
    if marker is None:
        return []
    return [
        column.notice(
            values == marker,
            "what may be a marker for a missing value",
            "A blank keeps the one before.",
            effect="It was read as a real value.",
            code="missing-value-marker",
        )
    ]


def _by_step(
    column: Column, who: Ints, times: Floats, values: Floats, calendar: Calendar
) -> tuple[Series, list[Notice]]:
    """One column's values with at most one for each individual and step, and a note if any had to be averaged."""
    rows = pd.DataFrame({"who": who, "time": times, "value": values}).dropna().drop_duplicates()
    clashing = rows.index[rows.duplicated(["who", "time"], keep=False)]
    column.refuse(
        np.isin(np.arange(len(who)), clashing),
        "different values for one time",
        "Keep one. If they are for different individuals, add a column called id.",
        code="conflicting-values",
    )

    rows = rows.assign(step=calendar.bin(rows["time"].to_numpy()).astype(np.int64)).sort_values(
        ["who", "time"]
    )
    steps = rows.groupby(["who", "step"])["value"].agg(["mean", "last", "nunique"]).reset_index()
    has_several = steps["nunique"] > 1
    within = steps.assign(value=steps["mean"].where(has_several, steps["last"]))
    # The last of several values holds from the next step, unless that has its own.
    mixed = steps[has_several]
    after = mixed.assign(step=mixed["step"] + 1, value=mixed["last"])
    changes = pd.concat([within, after]).drop_duplicates(["who", "step"]).sort_values(["who", "step"])

    series = Series(
        column.name,
        who=changes["who"].to_numpy(copy=True),
        step=changes["step"].to_numpy(copy=True),
        value=changes["value"].to_numpy(copy=True),
    )
    if not len(mixed):
        return series, []
    note = Notice(
        f"Column {column.name!r} of {column.table.label} has several values within {counted(len(mixed), 'step')} of "
        f"{calendar.length}. Each such step takes their mean, and the last of them holds until the next.",
        code="values-averaged",
        severity=Severity.NOTE,
    )
    return series, [note]
