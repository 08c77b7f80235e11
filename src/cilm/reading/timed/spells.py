"""Spells of presence: a row for each, with an id, a first and a last time."""

from typing import NamedTuple

import numpy as np

from cilm.data.calendar import MAX_TIME, Calendar
from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.reading.events.order import about_individuals
from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.case_lists import find_listed_ids, ids_to_join, place_rows
from cilm.reading.population.separate import ids_of_members
from cilm.reading.values.steps import TimeOptions, on_calendar
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.names import bare_key, names_rows, suggesting, words
from cilm.text.wording import rows_phrase

SPELL_ENDS = {
    "first": frozenset({"first", "start", "started", "from", "begin", "since", "in", "entry", "arrival"}),
    "last": frozenset({"last", "end", "ended", "to", "until", "till", "stop", "out", "exit", "departure"}),
}
"""The words in a column's name that suggest each end of a spell."""

_WORDS_FOR_ABSENCE = {"absent", "absence", "empty", "fallow", "vacant", "away", "closed", "unstocked"}

_RENAME = "Call the columns id, first and last."

_NEARLY_A_DAY = 1 - 1e-5
"""Added to a date, this gives the last moment of its day."""


class Spells(NamedTuple):
    """The spells in order of individual and then of time. Their ends are times, not steps, and infinite if open."""

    who: Ints
    first: Floats
    last: Floats
    rows: Ints
    """Each one's row in the user's table."""

    @property
    def same_as_next(self) -> Bools:
        """For each spell but the last, whether the next is of the same individual."""
        return np.diff(self.who) == 0

    @property
    def overlaps_next(self) -> Bools:
        """For each spell but the last, whether the next is of the same individual and starts before it has ended."""
        return self.same_as_next & (self.first[1:] <= self.last[:-1])

    def in_steps(self, calendar: Calendar) -> tuple[Floats, Floats]:
        """The first and the last step that each spell touches."""
        last_moments = self.last
        if calendar.origin is not None and not (self.last[np.isfinite(self.last)] % 1).any():
            # In steps shorter than a day, a date alone means the whole of that day.
            last_moments = self.last + _NEARLY_A_DAY
        return calendar.bin(self.first), calendar.bin(last_moments)

    def forgotten(self, size: int) -> Ints:
        """Those of `size` individuals who have no spell, if most have one and so all were probably meant to."""
        others = np.setdiff1d(np.arange(size), self.who)
        return others if len(others) < size / 2 else others[:0]

    def rows_of_pairs(self, pairs: Bools) -> Ints:
        """The rows of some spells and of those that follow them. `pairs` marks the first of each pair."""
        return np.union1d(self.rows[:-1][pairs], self.rows[1:][pairs])


def find_spell_ids(
    table: Table, main: Table, main_ids: Column | None, ids: np.ndarray, populations: Populations | None
) -> Column:
    """The column that says whose each spell is. A table about whole populations is first made one about members."""
    members = ids_of_members(table, populations, ids, main_ids)
    if members is not None:
        return members
    return find_listed_ids(table, ids_to_join(main, main_ids, "spells"), ids)


def read_spells(
    ids: Column, outbreak: Outbreak, options: TimeOptions, population: str
) -> tuple[Absences, list[Notice]]:
    """The gaps between the spells in a table, and notes. `population` is the main table's label."""
    table = ids.table
    spells = read_spell_rows(ids, outbreak.ids, outbreak.populations, outbreak.calendar, options, population)
    check_no_overlap(spells, table)
    absences, notes = _gaps_in_steps(spells, outbreak.calendar, table)
    check_infections(outbreak, absences, table.label)
    if len(others := spells.forgotten(len(outbreak))):
        notes.append(unlisted_note(table.label, outbreak.name(others), outbreak.rows_of(others)))
    return absences, [*table.notes, *notes]


def read_spell_rows(
    ids: Column,
    known_ids: np.ndarray,
    populations: Populations | None,
    calendar: Calendar,
    options: TimeOptions,
    population: str,
) -> Spells:
    """The spells in the table that has this column of `ids`. `population` is the main table's label."""
    table = ids.table
    who = place_rows(ids, known_ids, population)
    not_times = [ids.name]
    if populations is not None:
        not_times.append(populations.column)
    columns = _find_ends(table, not_times)

    times = on_calendar(columns, calendar, options.markers, options.date_order)
    blank = np.full(len(table), np.nan)
    first = np.nan_to_num(times.get("first", blank), nan=-np.inf)
    last = np.nan_to_num(times.get("last", blank), nan=np.inf)
    if "last" in columns:
        columns["last"].refuse(
            last < first,
            "a spell that ends before it starts",
            "Correct it, or leave it blank for a spell that has not ended.",
            code="ends-before-start",
        )
    order = np.lexsort((first, who))
    return Spells(who[order], first[order], last[order], table.rows[order])


def _find_ends(table: Table, not_times: list[str]) -> dict[str, Column]:
    """The columns of the "first" and the "last" times. One alone will do, unless another could be the other."""
    names = [name for name in table.frame.columns if name not in not_times and not names_rows(name)]
    columns = {}
    for role in SPELL_ENDS:
        if (name := _find_end(table, role, names)) is not None:
            columns[role] = table.column(name, "--present")
    n_found = len({column.name for column in columns.values()})
    if not columns or n_found < min(len(names), 2):
        raise table.lacks("first and last times of the spells", _RENAME, code="missing-column")
    return columns


def _find_end(table: Table, role: str, names: list[str]) -> str | None:
    """The one of some names that suggests an end of the spells: as a whole, or else by one of its words."""
    hints = SPELL_ENDS[role]
    found = [name for name in names if bare_key(name) in hints] or suggesting(role, names)
    if not found:
        found = [name for name in names if hints & set(words(name))]
    if not found:
        return None
    if len(found) > 1:
        raise InputError(
            f"In {table.label}, {listing(map(repr, found))} could each be a spell's {role} time.",
            _RENAME,
            code="ambiguous-column",
        )
    if _WORDS_FOR_ABSENCE & set(words(found[0])):
        raise InputError(
            f"Column {found[0]!r} of {table.label} seems to say when individuals were away.",
            f"--present lists the spells in which they were there. {_RENAME}",
            code="spells-of-absence",
            options={"present": None},
        )
    return found[0]


def check_no_overlap(spells: Spells, table: Table, unless: Bools | None = None) -> None:
    """Refuse a spell that runs on into the next, `unless` it is marked. That has a value for all but the last."""
    overlaps_next = spells.overlaps_next if unless is None else spells.overlaps_next & ~unless
    if overlaps_next.any():
        raise InputError(
            f"Spells of one individual overlap in {rows_phrase(spells.rows_of_pairs(overlaps_next))} of "
            f"{table.label}.",
            "Both ends are included, so start each spell after the one before it ends, or make them one.",
            code="overlapping-spells",
        ).in_rows(table.label, spells.rows[1:][overlaps_next])


def _gaps_in_steps(spells: Spells, calendar: Calendar, table: Table) -> tuple[Absences, list[Notice]]:
    """The whole steps between the spells, and a note on any gap that is too short to hold one."""
    first_step, last_step = spells.in_steps(calendar)

    # Spells that share a step become one.
    joins_next = spells.same_as_next & (first_step[1:] <= last_step[:-1])
    opens = np.append(True, ~joins_next)
    closes = np.append(~joins_next, True)
    absences = Absences.between(spells.who[opens], first_step[opens], last_step[closes])

    had_gap = spells.first[1:] > spells.last[:-1] + min(calendar.step, 1)
    has_gap = first_step[1:] > last_step[:-1] + 1
    rows = spells.rows_of_pairs(spells.same_as_next & had_gap & ~has_gap)
    if not len(rows):
        return absences, []
    note = Notice(
        f"The spells in {rows_phrase(rows)} of {table.label} were joined, as the gap between them holds no whole "
        f"step of {calendar.length}. Anyone who is there for part of a step counts as there for all of it.",
        code="spells-joined",
        severity=Severity.NOTE,
        rows=Rows.of(table.label, rows),
    )
    return absences, [note]


def check_infections(outbreak: Outbreak, absences: Absences, label: str) -> None:
    """Each case must have been there at some step at which the record allows its infection."""
    latest = outbreak.case_times
    earliest = np.fmax(outbreak.infected, -MAX_TIME)
    if outbreak.earliest is not None:
        earliest = np.fmax(earliest, outbreak.earliest)
    cases = np.flatnonzero(~np.isnan(latest))
    were_there, _, _ = absences.cut(cases, earliest[cases], latest[cases])
    away = np.setdiff1d(cases, cases[were_there])
    if not len(away):
        return

    example = away[0]
    preposition = "at" if earliest[example] == latest[example] else "by"
    remedy = f"Correct the time, or the spells in {label}."
    options = {}
    if outbreak.from_onsets and not outbreak.partial:
        remedy += " Infection is onset minus --latent."
        options = {"latent": None}
    error = InputError(
        f"Infection comes while absent in {outbreak.name(away)} (the first is {preposition} "
        f"{outbreak.calendar.label(latest[example])}).",
        remedy,
        code="infected-while-absent",
        options=options,
    )
    raise about_individuals(error, outbreak, away)


def unlisted_note(label: str, named: str, rows: Rows) -> Notice:
    """The warning on those whom `Spells.forgotten` gives, who are `named` in words and have these `rows`."""
    return Notice(
        f"{label} has spells for most individuals, but none for {len(rows.numbers):,}, in the population's "
        f"{named}. Anyone with no spell counts as always there.",
        "If they were never there, delete them from the population. If they always were, a spell with both ends "
        "blank silences this.",
        code="no-spell",
        rows=rows,
    )
