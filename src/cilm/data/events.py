"""Infection, onset and removal: which columns record them, and whether they agree."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cilm.data.export import EVER_INFECTED
from cilm.data.markers import Markers
from cilm.data.names import candidates
from cilm.data.outbreak import Outbreak
from cilm.data.table import Column, Table
from cilm.data.times import read_times
from cilm.data.wording import counted
from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError


def find_events(tables: list[Table], typed: Mapping[str, str | None], surveyed: bool) -> dict[str, Column]:
    """The time columns, each from the first table that has it.

    Once the user has named the infections or the onsets, no other time column is guessed: the same
    file may be meant for a model with removals or without.
    """
    guess = not surveyed and all(str(typed[role]).lower() == "none" for role in ("infected", "onset"))
    columns = {}
    for role, name in typed.items():
        if name is not None:
            column = next((table for table in tables if table.has(name)), tables[0]).find(role, name)
        elif guess:
            searched = tables if role == "removed" else tables[:1]
            column = next(filter(None, (table.find(role, None) for table in searched)), None)
        else:
            continue
        if column is not None:
            columns[role] = column
    if not surveyed and not {"infected", "onset"} & set(columns):
        raise tables[0].lacks(
            "infection times",
            "Name their column with --infected, or with --onset if it holds onsets. For repeated surveys "
            "give --survey and --status, and for a separate list of cases give --cases.",
        )
    return columns


def vouched_for(columns: Mapping[str, Column]) -> bool:
    """Whether the table says itself that all its infection times are real, as `to_frame` can."""
    if "infected" not in columns or EVER_INFECTED not in (frame := columns["infected"].table.frame):
        return False
    said = frame[EVER_INFECTED]
    return said.dtype == bool and bool((said == columns["infected"].cells.notna()).all())


def check_order_of_events(outbreak: Outbreak, latent: int | None, columns: Mapping[str, Column]) -> Outbreak:
    """Refuse impossible sequences. Return the outbreak with notes on unusual ones."""
    infected, onset, label = outbreak.infected, outbreak.onset, outbreak.calendar.label

    def refuse(where: Bools, fault: str, times: np.ndarray, remedy: str) -> None:
        if where.any():
            who = np.flatnonzero(where)
            example = f"{label(times[who[0]])}, with infection at {label(infected[who[0]])}"
            raise InputError(f"{fault} in {outbreak.name(who)} (the first is {example}). {remedy}")

    marker = "Correct the times, or declare with --never a value that means never."
    derived = "" if "infected" in columns or "survey" in columns else " Infection is onset minus --latent."
    refuse(outbreak.culled < infected, "Removal comes before infection", outbreak.culled, marker + derived)
    if not {"infected", "onset"} <= set(columns):
        return outbreak
    refuse(onset < infected, "Onset comes before infection", onset, marker)
    remedy = "Fill in the infections, or give --onset alone with --latent."
    refuse(np.isnan(infected) & ~np.isnan(onset), "There is an onset but no infection", onset, remedy)
    if latent is not None:
        remedy = "Leave out --latent to use the recorded onsets, or give --onset none to use --latent."
        refuse(
            np.abs(onset - infected - latent) > 0, f"Onset does not follow --latent {latent}", onset, remedy
        )
    silent = np.flatnonzero(~np.isnan(infected) & np.isnan(onset) & np.isnan(outbreak.culled))
    if not len(silent):
        return outbreak
    note = (
        f"Found {counted(len(silent), 'case')} with no onset and no removal, in {outbreak.name(silent)}. "
        "A case with no onset never transmits. If it did, fill in its onset."
    )
    return replace(outbreak, warnings=(*outbreak.warnings, note))


def unused_removals(table: Table, outbreak: Outbreak, markers: Markers) -> list[str]:
    """A note if the table seems to record removals that `period` does not stand in for."""
    for name in candidates("removed", table.frame.columns):
        try:
            times = read_times({name: Column(table, name)}, markers, outbreak.calendar.date_order).values[
                name
            ]
        except InputError:  # not a time column after all
            continue
        culls = len(table) == len(outbreak) and (times[np.isnan(outbreak.infected)] > 0).any()
        if culls or (outbreak.period is None and not np.isnan(times).all()):
            return [
                f"Column {name!r} looks like removal times, and was not used. Give --removed {name} to use "
                "it, or --removed none to silence this."
            ]
    return []
