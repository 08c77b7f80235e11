"""Clean restocking: from the spells of each farm to its flocks."""

import math
from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.flocks import Flocks
from cilm.data.outbreak import Outbreak
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Table
from cilm.reading.timed.spells import Spells, check_no_overlap
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.indices import matches
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.wording import rows_phrase

_LONG_AGO = 180
"""A flock that left this many days and steps before the record's first time can have had no part in the outbreak."""


class Removals(NamedTuple):
    """Every recorded removal, from whichever table."""

    farm: Ints
    step: Floats


def restocks_clean(given: ReadingOptions) -> bool:
    """Whether the user asked for clean restocking. It is refused beside options with which it cannot work."""
    word = "none" if given.restocking is None else str(given.restocking).strip().lower()
    if word == "none":
        return False
    if word != "clean":
        raise unknown("--restocking", given.restocking, ["clean", "none"])
    if given.present is None:
        raise InputError(
            "--restocking clean makes each spell of presence a new flock, and there are no spells.",
            "Give a file of id, first and last with --present.",
            code="missing-table",
            options={"present": None},
        )
    if given.survey is not None:
        raise InputError(
            "Repeated surveys follow one individual from visit to visit, so they cannot be read with "
            "--restocking clean.",
            "List each individual once in the main file, and give the results with --tests.",
            code="conflicting-options",
            options={"survey": None, "restocking": None, "tests": None},
        )
    return True


def make_flocks(
    spells: Spells, table: Table, n_farms: int, calendar: Calendar, removals: Removals, first_record: float
) -> tuple[Flocks, list[Notice]]:
    """A flock for each spell in a table, and for each farm that has none. `first_record` is a step, or NaN."""
    first, last = spells.in_steps(calendar)
    last, is_cut = _cut_short_by_culls(spells, first, last, removals)
    check_no_overlap(spells, table, unless=is_cut[:-1])

    shares_step = np.append(False, spells.same_as_next & (first[1:] <= last[:-1]))
    first = np.where(shares_step, np.roll(last, 1) + 1, first)
    has_step = first <= last

    horizon = first_record - _LONG_AGO * (1 if calendar.origin is None else math.ceil(1 / calendar.step))
    is_old = np.zeros(len(first), bool)
    # A farm's last flock is kept however long ago it left, so that the farm stays in the population.
    is_old[has_step] = (last[has_step] < horizon) & (np.diff(spells.who[has_step], append=-1) == 0)

    kept = has_step & ~is_old
    unlisted = np.setdiff1d(np.arange(n_farms), spells.who)
    always = np.full(len(unlisted), np.inf)
    farm = np.append(spells.who[kept], unlisted)
    order = np.argsort(farm, kind="stable")
    flocks = Flocks(
        farm=farm[order],
        first=np.append(first[kept], -always)[order],
        last=np.append(last[kept], always)[order],
        complete_from=int(last[is_old].max()) + 1 if is_old.any() else None,
    )

    what_was_done = [
        (
            is_cut,
            "spells-cut-short",
            "runs on into the next, but has a removal before that. So it was taken to end at its removal.",
        ),
        (
            shares_step,
            "spells-share-step",
            f"starts in the step of {calendar.length} in which the one before it ends. That step, with any "
            "event in it, goes to the earlier flock, and a spell that has no other step is left out.",
        ),
        (
            is_old,
            "old-spells",
            "ended so long before the record begins that its flock can have had no part in the outbreak, and "
            "is left out.",
        ),
    ]
    notes = [
        Notice(
            _about_spells(spells, marked, table) + words,
            code=code,
            severity=Severity.NOTE,
            rows=Rows.of(table.label, np.sort(spells.rows[marked])),
        )
        for marked, code, words in what_was_done
        if marked.any()
    ]
    return flocks, [*table.notes, *notes]


def _about_spells(spells: Spells, marked: Bools, table: Table) -> str:
    rows = np.unique(spells.rows[marked])
    return f"In {table.label}, each spell in {rows_phrase(rows)} "


def _cut_short_by_culls(
    spells: Spells, first: Floats, last: Floats, removals: Removals
) -> tuple[Floats, Bools]:
    """End a spell at its removal, if it was planned to last beyond the start of the next.

    Returns:
        Each spell's last step, and whether it was cut short.
    """
    overlapping = np.flatnonzero(spells.overlaps_next)
    place, row = matches(spells.who[overlapping], removals.farm)
    spell, step = overlapping[place], removals.step[row]
    is_between_starts = (first[spell] <= step) & (step < first[spell + 1])
    removed = np.full(len(last), np.nan)
    np.fmin.at(removed, spell[is_between_starts], step[is_between_starts])
    return np.fmin(last, removed), ~np.isnan(removed)


def restocked_after_removal(outbreak: Outbreak) -> list[Notice]:
    """Notes on spells that begin after a removal, whose meaning depends on whether restocking is clean."""
    if outbreak.flocks is None:
        return _never_at_risk_again(outbreak)
    flocks = outbreak.flocks
    last_record = np.fmax.reduce(np.append(outbreak.found, outbreak.culled))
    was_culled = outbreak.farms.any(np.isfinite(outbreak.culled))[flocks.farm]
    planned = np.flatnonzero(was_culled & (flocks.first > last_record))
    if not len(planned):
        return []
    return [
        Notice(
            f"A new flock is planned after the record's end where one was removed, in {outbreak.name(planned)}. "
            "A forecast puts each at risk from its first step.",
            "If the removal has cancelled or put off that spell, delete it or correct it.",
            code="restocking-planned",
            severity=Severity.NOTE,
            rows=outbreak.rows_of(planned),
        )
    ]


def _never_at_risk_again(outbreak: Outbreak) -> list[Notice]:
    if (absences := outbreak.absences) is None:
        return []
    comes_back = np.isfinite(absences.last) & (absences.last >= outbreak.culled[absences.who])
    who = np.unique(absences.who[comes_back])
    if not len(who):
        return []
    return [
        Notice(
            f"A spell begins after the removal in {outbreak.name(who)}. A removal is final, so those spells are "
            "not used.",
            "If each spell is a new flock that is at risk again, give --restocking clean.",
            code="spell-after-removal",
            severity=Severity.NOTE,
            rows=outbreak.rows_of(who),
            options={"restocking": "clean"},
        )
    ]
