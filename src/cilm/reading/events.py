"""Infection, onset, detection and removal: which columns record them, and whether they agree."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cilm.data.export import EVER_INFECTED
from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column, Table
from cilm.reading.request import POPULATION
from cilm.reading.suggestions import no_times, times_in, with_earliest
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.text.names import candidates, names_rows, suggesting, usual
from cilm.text.wording import counted

Typed = Mapping[str, str | None]
"""The names that the user gave for the columns of times, by role."""

EXACT = ("infected", "onset")
BOUNDS = ("earliest", "latest")
_OF_CASES = {*EXACT, "detected", "latest"}
_CORRECT = "Correct the times, or declare with --never a value that means never."
_WORDS = {"infected": "infection", "onset": "onset", "detected": "detection", "culled": "removal"}
_WORDS |= {bound: f"the {bound} time of infection" for bound in BOUNDS}
# Each pair must be in order. An onset may follow a cull, and a latest time may follow anything.
_SEQUENCES = {
    ("detected", "culled"): "Detection comes after removal",
    ("infected", "culled"): "Removal comes before infection",
    ("infected", "onset"): "Onset comes before infection",
    ("infected", "detected"): "Detection comes before infection",
    ("onset", "detected"): "Detection comes before onset",
    ("earliest", "latest"): "The earliest time of infection comes after the latest",
    ("earliest", "infected"): "Infection lies outside its bounds",
    ("infected", "latest"): "Infection lies outside its bounds",
    ("earliest", "onset"): "The earliest time of infection comes after onset",
    ("earliest", "detected"): "The earliest time of infection comes after detection",
    ("earliest", "culled"): "The earliest time of infection comes after removal",
}
_FOUND_LATE = (
    " If a sample taken at the cull showed the case, leave its detection blank and list the positive result "
    "in --tests, dated when the sample was taken."
)


def find_events(
    tables: list[Table], typed: Typed, guess: bool, screened: bool, culls: Table | None = None
) -> dict[str, Column]:
    """The time columns, each from the first table that has it. Tests or surveys need none beside them.

    Once the user has named the infections, onsets or detections, no other time column is guessed: the
    same file may be meant for a model with removals or without. A table of culls shows that it has them.
    """
    guess &= all(str(typed[role]).lower() == "none" for role in (*EXACT, "detected"))
    paired = not screened and all(
        typed[bound] or suggesting(bound, tables[0].frame.columns) for bound in BOUNDS
    )
    columns: dict[str, Column] = {}
    for role in (*EXACT, "removed", "detected", "latest", "earliest"):
        name, cases = typed[role], _OF_CASES & set(columns)
        beside_culls = role == "removed" and culls is not None
        if beside_culls and name and culls and culls.has(name) and not any(each.has(name) for each in tables):
            name = None
        # Detections and bounds are guessed only if nothing else shows a case, and bounds only as a pair.
        needed = role in (*EXACT, "removed") or (cases == {"latest"} if role == "earliest" else not cases)
        if name is not None:
            column = next((table for table in tables if table.has(name)), tables[0]).find(role, name)
        elif beside_culls or (guess and needed and (paired or role not in BOUNDS)):
            searched = tables if role == "removed" else tables[:1]
            column = next(filter(None, (_guess(table, role) for table in searched)), None)
        else:
            continue
        if column is not None:
            columns[role] = column
    if guess and not screened and not _OF_CASES & set(columns) and typed["detected"] is None:
        columns |= _by_usual_name("detected", tables[:1])
    if not screened and not _OF_CASES & set(columns):
        raise no_times(tables[0])
    unseen = guess and not screened and not {*EXACT} & set(columns)
    if (unseen or culls is not None) and typed["removed"] is None and "removed" not in columns:
        columns |= _by_usual_name("removed", tables)
    return columns if culls is None else columns | {"cull": _find_culls(culls, typed["removed"])}


def _guess(table: Table, role: str) -> Column | None:
    try:
        return table.find(role, None)
    except InputError as error:
        raise with_earliest(error, table, role) from None


def _by_usual_name(role: str, tables: list[Table]) -> dict[str, Column]:
    """A column such as confirmed may say whether, and not when."""
    found = (table.column(name, f"--{role}") for table in tables for name in usual(role, table.frame.columns))
    return next(({role: column} for column in found if times_in(column) is not None), {})


def _find_culls(culls: Table, name: str | None) -> Column:
    if name is not None and culls.has(name):
        return culls.column(name, "--removed")
    names = culls.frame.columns
    found = candidates("removed", names) or usual("removed", names) or candidates("time", names)
    found = found or [each for each in names if each not in culls.verbatim and not names_rows(each)]
    if len(found) != 1:
        raise culls.lacks("single column of removal times", "Name it with --removed.")
    return culls.column(found[0], "--removed")


def is_partial(roles: Collection[str]) -> bool:
    """Whether a record with these columns of times cannot be taken as exact."""
    mixed = "survey" in roles and any(role in roles for role in EXACT)
    return mixed or any(role in roles for role in ("detected", "test", *BOUNDS))


def vouched_for(columns: Mapping[str, Column]) -> bool:
    """Whether the table says itself that all its infection times are real, as `to_frame` can."""
    if "infected" not in columns or EVER_INFECTED not in (frame := columns["infected"].table.frame):
        return False
    said = frame[EVER_INFECTED]
    return said.dtype == bool and bool((said == columns["infected"].cells.notna()).all())


def check_order_of_events(outbreak: Outbreak, latent: int | None, columns: Mapping[str, Column]) -> Outbreak:
    """Refuse impossible sequences. Return the outbreak with notes on unusual ones."""
    if outbreak.partial:
        _check_partial_order(outbreak)
        return outbreak
    infected, onset, label = outbreak.infected, outbreak.onset, outbreak.calendar.label

    def refuse(where: Bools, fault: str, times: np.ndarray, remedy: str) -> None:
        if where.any():
            who = np.flatnonzero(where)
            example = f"{label(times[who[0]])}, with infection at {label(infected[who[0]])}"
            raise about(outbreak, who, f"{fault} in {outbreak.name(who)} (the first is {example}). {remedy}")

    derived = "" if "infected" in columns or "survey" in columns else " Infection is onset minus --latent."
    refuse(outbreak.culled < infected, "Removal comes before infection", outbreak.culled, _CORRECT + derived)
    if not {"infected", "onset"} <= set(columns):
        return outbreak
    refuse(onset < infected, "Onset comes before infection", onset, _CORRECT)
    remedy = "Fill in the infections, or give --onset alone with --latent."
    refuse(np.isnan(infected) & ~np.isnan(onset), "There is an onset but no infection", onset, remedy)
    if latent is not None:
        remedy = "Leave out --latent to use the recorded onsets, or give --onset none to use --latent."
        refuse(
            np.abs(onset - infected - latent) > 0, f"Onset does not follow --latent {latent}", onset, remedy
        )
    return _with_blank_onsets(outbreak, latent)


def about(outbreak: Outbreak, who: Ints, message: str) -> InputError:
    """An error in the records of some individuals."""
    error = InputError(message)
    return error if outbreak.rows is None else error.in_rows(POPULATION, outbreak.rows[who])


def _check_partial_order(outbreak: Outbreak) -> None:
    for pair, fault in _SEQUENCES.items():
        times: list[Floats | None] = [getattr(outbreak, role) for role in pair]
        if times[0] is None or times[1] is None or not len(who := np.flatnonzero(times[0] > times[1])):
            continue
        example = " and ".join(
            f"{_WORDS[role]} at {outbreak.calendar.label(getattr(outbreak, role)[who[0]])}" for role in pair
        )
        advice = _FOUND_LATE * (pair == ("detected", "culled"))
        message = f"{fault} in {outbreak.name(who)} (the first has {example}). {_CORRECT}{advice}"
        raise about(outbreak, who, message)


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
