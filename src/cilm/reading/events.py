"""Infection, onset and removal: which columns record them, and whether they agree."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cilm.data.export import EVER_INFECTED
from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError
from cilm.text.wording import counted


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
    return _with_blank_onsets(outbreak, latent)


def _with_blank_onsets(outbreak: Outbreak, latent: int | None) -> Outbreak:
    """In a live outbreak the latest onsets are blank because they have not come yet."""
    infected, onset, culled = outbreak.infected, outbreak.onset, outbreak.culled
    blank, today = ~np.isnan(infected) & np.isnan(onset), np.fmax.reduce(np.append(infected, onset))
    if latent is None:
        silent, advice = blank & np.isnan(culled), " A forecast draws its onset from the recorded delays."
    else:
        due = np.where(blank & ~(culled <= infected + latent), infected + latent, np.nan)
        outbreak = replace(outbreak, onset=np.where(due >= today, due, onset))
        silent, advice = due < today, f" By --latent {latent} it is overdue."
    if not silent.any():
        return outbreak
    note = (
        f"Found {counted(int(silent.sum()), 'case')} with no onset{' and no removal' * (latent is None)}, in "
        f"{outbreak.name(np.flatnonzero(silent))}. In a fit, a case with no onset never transmits.{advice} "
        "If it did transmit, fill in its onset."
    )
    return replace(outbreak, warnings=(*outbreak.warnings, note))
