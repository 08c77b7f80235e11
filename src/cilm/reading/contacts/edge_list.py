"""Contacts from a table with one row for each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.network import ROLES, Edges
from cilm.data.outbreak import Outbreak
from cilm.reading.contacts.edges import lasting
from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.row_numbers import check_for_unread_ids
from cilm.reading.values.ids import locate, read_ids, repeats
from cilm.reading.values.steps import on_calendar
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice, Severity
from cilm.text.markers import Markers
from cilm.text.names import names_rows
from cilm.text.wording import rows_phrase, some


def read_edge_list(
    table: Table, named: Mapping[str, str | None], directed: bool, outbreak: Outbreak
) -> tuple[Edges, list[Notice]]:
    """The edges, and notes. `named` has the name that the user gave, or None, for each of the `ROLES`."""
    columns = {role: table.find(role, named[role], f"{role}=") for role in ROLES}
    source, target = _find_ends(table, columns["source"], columns["target"], directed, outbreak)
    check_for_unread_ids(pd.concat([read_ids(source), read_ids(target)]), outbreak, table.label)
    gone = _names_left_out(source, outbreak) | _names_left_out(target, outbreak)
    if gone.any():
        return _read_without(gone, table, named, directed, outbreak)

    times = _find_times(table, columns, named)
    weights = _read_weights(columns["weight"], len(table))
    sources, targets = _places(source, outbreak), _places(target, outbreak)
    edges = Edges(sources, targets, weights, *_read_spans(table, times, outbreak.calendar))

    notes = list(table.notes)
    names_more_than_ends = any(named[role] for role in ("weight", "first", "last"))
    if not names_more_than_ends and not (columns["weight"] and times):
        notes += _unused_columns(table, [source, target, columns["weight"], *times.values()])
    if not times:
        notes += _repeated_contacts(table, edges, len(outbreak))
    return edges, notes


def _find_ends(
    table: Table, source: Column | None, target: Column | None, directed: bool, outbreak: Outbreak
) -> tuple[Column, Column]:
    """Check the columns of sources and targets. In an undirected list, the first two will do whatever their names."""
    if source is None and target is None and not directed and table.frame.shape[1] > 1:
        names = list(table.frame.columns)
        if len(names) > 2 and names_rows(names[0]):
            names = names[1:]
        source, target = Column(table, names[0]), Column(table, names[1])
        if (locate(pd.Series(names[:2]), outbreak.ids) >= 0).any():
            raise InputError(
                f"{table.label} has no row of column names.",
                "Add one, such as source,target.",
                code="no-column-names",
            )
    if source is None or target is None:
        raise table.lacks(
            "pair of columns for who can infect whom",
            "Call them source and target, or name them as in edges.csv,source=seller,target=buyer.",
            code="missing-column",
            options={"source": None, "target": None},
        )
    if source.name == target.name:
        raise InputError(
            f"source= and target= both name {source.name!r}.",
            "Give two different columns.",
            code="column-used-twice",
            options={"source": None, "target": None},
        )
    return source, target


def _names_left_out(column: Column, outbreak: Outbreak) -> Bools:
    """The cells that hold the id of someone whom the user left out of the outbreak."""
    if outbreak.left_out is None:
        return np.zeros(len(column.table), bool)
    return locate(read_ids(column), np.append(outbreak.ids, outbreak.left_out)) >= len(outbreak)


def _read_without(
    gone: Bools, table: Table, named: Mapping[str, str | None], directed: bool, outbreak: Outbreak
) -> tuple[Edges, list[Notice]]:
    """Read the list without the rows that are `gone`, and say so."""
    note = Notice(
        f"Skipped {rows_phrase(table.rows[gone])} of {table.label}, as contacts of those who were left out.",
        code="contacts-left-out",
        severity=Severity.NOTE,
        rows=table.rows_at(gone),
    )
    if gone.all():
        return lasting(np.zeros(0), np.zeros(0), np.zeros(0)), [note]
    edges, notes = read_edge_list(table.take(np.flatnonzero(~gone)), named, directed, outbreak)
    return edges, [*notes, note]


def _find_times(
    table: Table, columns: Mapping[str, Column | None], named: Mapping[str, str | None]
) -> dict[str, Column]:
    """The columns of "first" and "last" times, if there are any. A single column of dates is both."""
    times = {role: column for role in ("first", "last") if (column := columns[role]) is not None}
    if times or named["first"] or named["last"]:
        return times
    day = table.find("time", None, "first= and last=")
    if day is None:
        return {}
    day.refuse(
        day.cells.isna().to_numpy(),
        "no time",
        "Fill it in, or call the columns first and last.",
        code="missing-times",
    )
    return {"first": day, "last": day}


def _read_weights(column: Column | None, n_rows: int) -> Floats:
    if column is None:
        return np.ones(n_rows)
    weights = column.numbers("weight", "Fill in the missing weight, or delete the row.")
    column.refuse(weights < 0, "a negative weight", "Weights must be zero or more.", code="invalid-weights")
    return weights


def _places(column: Column, outbreak: Outbreak) -> Ints:
    """The place in the outbreak of the individual that each cell names."""
    places = locate(read_ids(column), outbreak.ids)
    column.refuse(
        places < 0,
        "an unknown id",
        f"The outbreak's ids are {some(outbreak.ids)}. Correct the id, or name the outbreak's id column with "
        "--id. Without one, individuals are counted from 1.",
        code="unknown-ids",
        options={"id": None},
    )
    return places


def _read_spans(table: Table, columns: dict[str, Column], calendar: Calendar) -> tuple[Floats, Floats]:
    """Each contact's first and last step. A blank, or an end that has no column, is open."""
    steps = {"first": np.full(len(table), -np.inf), "last": np.full(len(table), np.inf)}
    for role, times in on_calendar(columns, calendar, Markers()).items():
        steps[role] = np.where(np.isnan(times), steps[role], calendar.bin(times))
    if "last" in columns:
        columns["last"].refuse(
            steps["last"] < steps["first"],
            "a contact that ends before it starts",
            "Correct it, or leave it blank for a contact that never ends.",
            code="ends-before-start",
        )
    return steps["first"], steps["last"]


def _unused_columns(table: Table, used: list[Column | None]) -> list[Notice]:
    """A note on columns that may hold weights or times under names that were not recognised."""
    used_names = {column.name for column in used if column is not None}
    unused = [name for name in table.frame.columns if name not in used_names and not names_rows(name)]
    if not unused:
        return []
    return [
        Notice(
            f"The network does not use {listing(map(repr, unused))} of {table.label}.",
            "To use a column, name it with weight=, first= or last=. Giving weight=none silences this.",
            code="unused-columns",
            options={"weight": None, "first": None, "last": None},
        )
    ]


def _repeated_contacts(table: Table, edges: Edges, size: int) -> list[Notice]:
    is_repeated = repeats(edges.source * size + edges.target)
    if not is_repeated.any():
        return []
    return [
        Notice(
            f"{table.label} repeats a contact in {rows_phrase(table.rows[is_repeated])}. The weights add up.",
            code="duplicate-contacts",
            rows=table.rows_at(is_repeated),
        )
    ]
