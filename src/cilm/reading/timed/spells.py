"""Spells of presence: a row for each, with an id, a first and a last time."""

from typing import Any

import numpy as np

from cilm.data.calendar import MAX_TIME
from cilm.data.outbreak import Outbreak
from cilm.data.presence import Absences
from cilm.reading.case_lists import place_rows
from cilm.reading.events import about
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.steps import TimeOptions, on_calendar
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.text.names import bare_key, names_rows, suggesting, words
from cilm.text.wording import rows_phrase

ENDS = {
    "first": frozenset({"first", "start", "started", "from", "begin", "since", "in", "entry", "arrival"}),
    "last": frozenset({"last", "end", "ended", "to", "until", "till", "stop", "out", "exit", "departure"}),
}
_OF_ABSENCE = {"absent", "absence", "empty", "fallow", "vacant", "away", "closed", "unstocked"}
_NAMES = "Call the columns id, first and last."


def read_spells(
    ids: Column, outbreak: Outbreak, options: TimeOptions, population: str
) -> tuple[Absences, list[str]]:
    """The gaps between the spells, and notes."""
    table, calendar = ids.table, outbreak.calendar
    who, columns = (
        place_rows(ids, outbreak.ids, population),
        _find_ends(table, [ids.name, outbreak.populations and outbreak.populations.column]),
    )
    times = on_calendar(columns, calendar, options.markers, options.date_order)
    first, last = (
        np.nan_to_num(times.get(role, np.full(len(table), np.nan)), nan=open_end)
        for role, open_end in (("first", -np.inf), ("last", np.inf))
    )
    if "last" in columns:
        remedy = "Correct it, or leave it blank for a spell that has not ended."
        columns["last"].refuse(last < first, "a spell that ends before it starts", remedy)

    order = np.lexsort((first, who))
    who, first, last = who[order], first[order], last[order]
    same = np.diff(who) == 0

    def rows(pairs: Bools) -> str:
        return rows_phrase(np.union1d(table.rows[order[:-1][pairs]], table.rows[order[1:][pairs]]))

    if (overlapping := same & (first[1:] <= last[:-1])).any():
        raise InputError(
            f"Spells of one individual overlap in {rows(overlapping)} of {table.label}. Both ends are included, "
            "so start each spell after the one before it ends, or make them one."
        ).in_rows(table.label, table.rows[order[1:][overlapping]])
    # In steps shorter than a day, a date alone means the whole of that day.
    whole_days = calendar.origin is not None and not (last[np.isfinite(last)] % 1).any()
    begins, ends = calendar.bin(first), calendar.bin(last + whole_days * (1 - 1e-5))
    notes = list(table.notes)
    if (lost := same & (begins[1:] <= ends[:-1] + 1) & (first[1:] > last[:-1] + min(calendar.step, 1))).any():
        notes.append(
            f"The spells in {rows(lost)} of {table.label} were joined, as the gap between them holds no whole "
            f"step of {calendar.length}. Anyone who is there for part of a step counts as there for all of it."
        )
    absences = Absences.between(*_joined(who, begins, ends, same & (begins[1:] <= ends[:-1])))
    _check_infections(outbreak, absences, table.label)
    return absences, notes + _unlisted(who, outbreak, table.label)


def _unlisted(who: Ints, outbreak: Outbreak, label: str) -> list[str]:
    """A note on those with no spell, in a table that lists most individuals and so was probably meant for all."""
    others = np.setdiff1d(np.arange(len(outbreak)), who)
    if not 0 < len(others) < len(outbreak) / 2:
        return []
    return [
        f"{label} has spells for most individuals, but none for {len(others):,}, in the population's "
        f"{outbreak.name(others)}. Anyone with no spell counts as always there. If they were never there, delete "
        "them from the population. If they always were, a spell with both ends blank silences this."
    ]


def _find_ends(table: Table, others: list[Any]) -> dict[str, Column]:
    names = [name for name in table.frame.columns if name not in others and not names_rows(name)]
    columns = {}
    for role, marks in ENDS.items():
        found = [name for name in names if bare_key(name) in marks] or suggesting(role, names)
        found = found or [name for name in names if marks & set(words(name))]
        if len(found) > 1:
            raise InputError(
                f"In {table.label}, {listing(map(repr, found))} could each be a spell's {role} time. {_NAMES}"
            )
        if found and _OF_ABSENCE & set(words(found[0])):
            raise InputError(
                f"Column {found[0]!r} of {table.label} seems to say when individuals were away. --present lists "
                f"the spells in which they were there. {_NAMES}"
            )
        if found:
            columns[role] = table.column(found[0], "--present")
    # One end alone will do, unless another column could be the other.
    if not columns or len({column.name for column in columns.values()}) < min(len(names), 2):
        raise table.lacks("first and last times of the spells", _NAMES)
    return columns


def _joined(who: Ints, first: Floats, last: Floats, meets_next: Bools) -> tuple[Ints, Floats, Floats]:
    opens, closes = np.append(True, ~meets_next), np.append(~meets_next, True)
    return who[opens], first[opens], last[closes]


def _check_infections(outbreak: Outbreak, absences: Absences, label: str) -> None:
    """Each case must have been there at some step at which the record allows its infection."""
    cases, times = np.flatnonzero(~np.isnan(outbreak.case_times)), outbreak.case_times
    earliest = np.fmax(outbreak.infected, -MAX_TIME)
    if outbreak.earliest is not None:
        earliest = np.fmax(earliest, outbreak.earliest)
    away = np.setdiff1d(cases, cases[absences.cut(cases, earliest[cases], times[cases])[0]])
    if len(away):
        when = f"{'at' if earliest[away[0]] == times[away[0]] else 'by'} {outbreak.calendar.label(times[away[0]])}"
        derived = " Infection is onset minus --latent." * (outbreak.from_onsets and not outbreak.partial)
        raise about(
            outbreak,
            away,
            f"Infection comes while absent in {outbreak.name(away)} (the first is {when}). Correct the time, or "
            f"the spells in {label}.{derived}",
        )
