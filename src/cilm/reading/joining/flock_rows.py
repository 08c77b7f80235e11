"""Under clean restocking, the flock that each row of a table is about: the one that was on its farm at the time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cilm.data.flocks import Flocks
from cilm.reading.formats.table import Column, Table
from cilm.reading.timed.restocking import Removals
from cilm.reading.values.times import CASE_ROLES
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice

NO_FLOCK = -1
"""Stands for the flock of a test that was made while its farm was empty."""

_REMOVAL_ROLES = ("removed", "cull")


class FlockRows(NamedTuple):
    """The rows of one table of cases or culls, brought to their flocks."""

    who: Ints
    """Each row's flock. A row with no time has its farm's last."""
    has_time: Bools
    """Whether each row has a time that is used."""
    steps: dict[str, Floats]
    """The table's times by role, without the removals that found their farm empty."""
    notes: list[Notice]


def all_removals(
    columns: Mapping[str, Column], steps: Mapping[str, Floats], farms: Mapping[Table, Ints]
) -> Removals:
    """The removals in every table. `farms` has the farm of each row, by table."""
    roles = [role for role in _REMOVAL_ROLES if role in columns]
    farm = np.concatenate([np.zeros(0, np.int64), *(farms[columns[role].table] for role in roles)])
    step = np.concatenate([np.zeros(0), *(steps[role] for role in roles)])
    return Removals(farm[~np.isnan(step)], step[~np.isnan(step)])


def removal_of_each(flocks: Flocks, removals: Removals) -> Floats:
    """The first removal within each flock's spell, or NaN."""
    flock = flocks.latest_of(removals.farm, removals.step)
    was_there = flocks.holds(flock, removals.step)
    removed = np.full(len(flocks.farm), np.nan)
    np.fmin.at(removed, flock[was_there], removals.step[was_there])
    return removed


def place_events(
    flocks: Flocks,
    removed: Floats,
    farm: Ints,
    columns: Mapping[str, Column],
    steps: Mapping[str, Floats],
    unknown: Mapping[str, Bools],
) -> FlockRows:
    """Bring the rows of one table to their flocks. All the times in a row must be those of one flock.

    Args:
        removed: Each flock's removal, from `removal_of_each`.
        farm: Each row's farm.
        columns: The table's columns of times, by role.
        steps: Their steps, by role.
        unknown: Their cells which say that a time is not known, by role.
    """
    own = {role: steps[role] for role in columns}
    blank = np.full(len(farm), np.nan)
    # A case can be confirmed after its removal, and a bound can lie outside its spell. So the first event decides.
    events = [times for role, times in own.items() if role not in ("earliest", "latest")]
    when = np.fmin.reduce([blank, *events])
    for bound in ("latest", "earliest"):
        when = np.where(np.isnan(when), own.get(bound, blank), when)
    who = flocks.latest_of(farm, np.where(np.isnan(when), np.inf, when))

    is_case = np.zeros(len(farm), bool)
    for role in CASE_ROLES:
        if role in own:
            is_case |= ~np.isnan(own[role]) | unknown[role]
            _check_flock_is_known(columns[role], unknown[role] & np.isnan(when), flocks, farm)
    _check_cases_were_there(flocks, removed, who, columns, own)

    notes: list[Notice] = []
    for role in _REMOVAL_ROLES:
        if role in own:
            own[role], notes = _removals_of_flocks(flocks, who, columns[role], own[role], is_case)
    has_time = is_case | ~np.isnan(np.fmin.reduce([blank, *own.values()]))
    return FlockRows(who, has_time, own, notes)


def _check_flock_is_known(column: Column, undated: Bools, flocks: Flocks, farm: Ints) -> None:
    column.refuse(
        undated & (np.bincount(flocks.farm)[farm] > 1),
        "an unknown time, on a farm with several flocks,",
        "Give its removal or a --latest time of infection, to show which flock was the case.",
        code="unknown-flock",
        options={"latest": None},
    )


def _check_cases_were_there(
    flocks: Flocks, removed: Floats, who: Ints, columns: Mapping[str, Column], steps: Mapping[str, Floats]
) -> None:
    """Refuse an infection, an onset or a detection that lies outside the spell of its row's flock."""
    for role in ("infected", "onset", "detected"):
        if role not in steps:
            continue
        is_outside = ~np.isnan(steps[role]) & ~flocks.holds(who, steps[role])
        if role != "infected":  # whether it may follow a removal is judged with the order of events
            is_outside &= ~(removed[who] < steps[role])
        if role == "onset" and "infected" in steps:  # a flock can leave while it is latent
            is_outside &= np.isnan(steps["infected"])
        columns[role].refuse(
            is_outside,
            "a time at which its flock was not there",
            "Correct the time or the spells: a flock that was held back needs a longer spell. If a sample showed the "
            "case only after its flock had left, leave this blank and list the positive in --tests, dated when the "
            "sample was taken.",
            code="outside-spell",
            options={"present": None, "tests": None},
        )


def _removals_of_flocks(
    flocks: Flocks, who: Ints, column: Column, steps: Floats, is_case: Bools
) -> tuple[Floats, list[Notice]]:
    """A column's removals, less those of empty farms, and a warning on any that came outside a spell."""
    is_outside = ~np.isnan(steps) & ~flocks.holds(who, steps)
    if not is_outside.any():
        return steps, []
    column.refuse(
        is_outside & (flocks.latest_of(flocks.farm[who], np.nan_to_num(steps)) != who),
        "a removal that comes after the next flock has arrived",
        "If the case stayed until then, make its two spells one. If it was the next flock that was removed, give "
        "that a row of its own.",
        code="outside-spell",
        options={"present": None},
    )
    note = column.notice(
        is_outside,
        "a removal while the farm was empty",
        "If a flock was still there, lengthen its spell.",
        effect="It removes nothing: a flock is gone when its spell ends.",
        code="removed-while-empty",
        options={"present": None},
    )
    return np.where(is_outside & ~is_case, np.nan, steps), [note]


def place_tests(
    flocks: Flocks, removed: Floats, farm: Ints, column: Column, steps: Floats, results: Floats
) -> tuple[Ints, list[Notice]]:
    """The flock of each row in a table of tests, or NO_FLOCK, and notes. `column` has the tests' times."""
    who = flocks.latest_of(farm, np.nan_to_num(steps))
    # A result that follows a removal is that flock's, as it would be with no restocking.
    is_empty = ~np.isnan(steps) & ~flocks.holds(who, steps) & ~((removed[who] < steps) & (results == 1))
    column.refuse(
        is_empty & (results == 1),
        "a positive result while the farm was empty",
        "Date it by when its sample was taken, or correct the spells.",
        code="outside-spell",
        options={"present": None},
    )
    notes = []
    if (unused := is_empty & (results == 0)).any():
        notes.append(
            column.notice(
                unused,
                "a negative result while the farm was empty",
                "If the sample came from a flock, date it by when it was taken, or correct the spells.",
                effect="Those tests are not used.",
                code="tested-while-empty",
            )
        )
    return np.where(is_empty, NO_FLOCK, who), notes
