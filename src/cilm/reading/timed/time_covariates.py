"""Covariates that change in time: a row for each time, with the new values and perhaps an id."""

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE, Series
from cilm.reading.case_lists import place_rows
from cilm.reading.formats.table import Column, Table
from cilm.reading.row_numbers import columns_of_ids
from cilm.reading.values.ids import locate, repeats
from cilm.reading.values.steps import TimeOptions, on_calendar
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import MAX_STEPS
from cilm.text.cells import as_text, labels, read_numbers
from cilm.text.markers import Markers, missing_marker
from cilm.text.names import candidates, key, names_rows, suggesting, words
from cilm.text.wording import counted

_FLAGS = dict.fromkeys(("yes", "y", "true", "t"), "1") | dict.fromkeys(("no", "n", "false", "f"), "0")
_OPTION = "--time-covariates"


def read_series(
    table: Table, population_ids: Column | None, outbreak: Outbreak, options: TimeOptions, population: str
) -> tuple[tuple[Series, ...], list[str]]:
    """One series for each column of values, and notes."""
    time = _find_time(table)
    # No value is dated "never", so a marker such as 0 is a real time here.
    times = on_calendar({"time": time}, outbreak.calendar, Markers(), options.date_order)["time"]
    time.refuse(np.isnan(times), "no time", "Fill in when the values start to hold, or delete the row.")
    steps = outbreak.calendar.bin(times)
    far = ~(np.abs(steps - np.nan_to_num(np.fmin.reduce(outbreak.case_times))) < 100 * MAX_STEPS)
    time.refuse(far, "a time millions of steps from the outbreak", "Correct it.")

    ids, who = _find_ids(time, population_ids, outbreak.ids), np.full(len(table), EVERYONE)
    if ids is None:
        _check_for_unnamed_ids(time, outbreak)
    else:
        if population_ids is None:
            raise InputError(f"{table.label} has ids, and {population} has none. Name its column with --id.")
        who = place_rows(ids, outbreak.ids, population, blank=EVERYONE)

    series, notes = [], list(table.notes)
    taken = {key(name): name for name in outbreak.covariates.columns}
    for name in table.frame.columns:
        if name in (
            time.name,
            ids and ids.name,
            ids and outbreak.populations and outbreak.populations.column,
        ) or names_rows(name):
            continue
        column = table.column(name, _OPTION)
        if (values := _values(column)) is None:
            notes.append(
                f"Column {name!r} of {table.label} holds no numbers, nor yes and no, and was not used."
            )
            continue
        if key(name) in taken:
            raise InputError(
                f"Column {name!r} of {table.label} has the name of another column, {taken[key(name)]!r}, so a "
                "formula could not tell them apart. Rename one of them."
            )
        taken[key(name)] = name
        if (marker := missing_marker(values[~np.isnan(values)])) is not None:
            doubt = column.report(values == marker, "what may be a marker for a missing value")
            notes.append(f"{doubt} It was read as a real value. A blank keeps the one before.")
        one, remarks = _by_step(column, who, times, values, outbreak.calendar)
        series.append(one)
        notes += remarks
    if not series:
        raise table.lacks("values", "Beside the times, give a column of numbers, or of yes and no.")
    return tuple(series), notes


def _find_time(table: Table) -> Column:
    names = list(table.frame.columns)
    found = [name for name in names if key(name) == "time"] or [name for name in names if key(name) == "date"]
    found = found or suggesting("time", names) or suggesting("change", names)
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} could each be the time. Call the right one time."
        )
    if not found:
        raise table.lacks("times", "Call their column time or date.")
    return table.column(found[0], _OPTION)


def _find_ids(time: Column, population_ids: Column | None, known: np.ndarray) -> Column | None:
    """A column such as herd may hold a size and not a name, so it must prove itself."""
    table = time.table
    if population_ids is not None and table.has(population_ids.name):
        return table.column(population_ids.name, _OPTION)
    for column in (Column(table, name) for name in candidates("id", table.frame.columns)):
        if key(column.name).endswith(("id", "identifier")) or column.cells.dtype.kind not in "biuf":
            return column
        if repeats(time.cells).any() and (locate(labels(column.written).dropna(), known) >= 0).all():
            return column
    return None


def _check_for_unnamed_ids(time: Column, outbreak: Outbreak) -> None:
    """Stop at a column that seems to say whom each row is about, or the values would go to everyone."""
    for name in columns_of_ids(time.table, outbreak.ids, [time.name]):
        if candidates("id", [name]):  # `_find_ids` has judged those
            continue
        # A code or a count can look like an id too. But values for everyone are numbers, with one row for each time.
        names_individuals = any(candidates("id", [word]) for word in words(name))
        if names_individuals or repeats(time.cells).any() or time.table.frame[name].dtype.kind not in "biuf":
            raise InputError(
                f"Column {name!r} of {time.table.label} seems to hold ids. If it does, call it id. If it holds "
                "values for everyone, give it a name that suggests no id."
            )


def _values(column: Column) -> Floats | None:
    """NaN for no change. None for a column of remarks, or an empty one."""
    cells = column.cells
    if cells.dtype.kind not in "iuf":
        cells = as_text(cells).str.lower().replace(_FLAGS)
    values, unread, two_ways = read_numbers(cells, column.table.decimal)
    if np.isnan(values).all():
        return None
    remedy = "Write a number, or yes or no. A blank keeps the value before."
    column.refuse(unread | np.isinf(values), "something other than a finite number", remedy)
    column.refuse_two_ways(two_ways)
    return values


def _by_step(
    column: Column, who: Ints, times: Floats, values: Floats, calendar: Calendar
) -> tuple[Series, list[str]]:
    rows = pd.DataFrame({"who": who, "time": times, "value": values}).dropna().drop_duplicates()
    clashes = np.isin(np.arange(len(who)), rows.index[rows.duplicated(["who", "time"], keep=False)])
    remedy = "Keep one. If they are for different individuals, add a column called id."
    column.refuse(clashes, "different values for one time", remedy)

    rows = rows.assign(step=calendar.bin(rows.time.to_numpy()).astype(np.int64)).sort_values(["who", "time"])
    steps = rows.groupby(["who", "step"]).value.agg(["mean", "last", "nunique"]).reset_index()
    mixed = steps[steps["nunique"] > 1]
    # The last of several values holds from the next step, unless that has its own.
    parts = [
        steps.assign(value=steps["mean"].where(steps["nunique"] > 1, steps["last"])),
        mixed.assign(step=mixed.step + 1, value=mixed["last"]),
    ]
    final = pd.concat(parts).drop_duplicates(["who", "step"]).sort_values(["who", "step"])
    note = (
        f"Column {column.name!r} of {column.table.label} has several values within {counted(len(mixed), 'step')} of "
        f"{calendar.length}. Each such step takes their mean, and the last of them holds until the next."
    )
    arrays = (final[name].to_numpy(copy=True) for name in ("who", "step", "value"))
    return Series(column.name, *arrays), [note] if len(mixed) else []
