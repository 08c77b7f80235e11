"""Cases whose time is not known. Each is given a latest time of infection, and the fit samples the rest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.screening import Screening
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.steps import TimeOptions
from cilm.reading.values.times import CASE_ROLES, holds_any
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import BLANKS, DASHES
from cilm.text.wording import quoted

_REMOVALS = ("removed", "cull")
_WHAT = "an unknown time"


class MarkedCells(NamedTuple):
    """The cells of one column that say that a time is not known."""

    column: Column
    cells: Bools
    owners: Ints | None
    """The individual that each row is about. None for a table of culls."""

    def individuals(self, size: int) -> Bools:
        assert self.owners is not None
        return np.isin(np.arange(size), self.owners[self.cells])

    def among(self, individuals: Bools) -> Bools:
        """The marked cells that belong to some individuals."""
        return self.cells & individuals[self.owners]


def find_unknown(
    columns: Mapping[str, Column], options: TimeOptions, failed: Mapping[Table, Bools]
) -> dict[str, Bools]:
    """For each time column, the cells that hold one of `options.unknown`. Rows that `failed` are no cases."""
    marked = {role: np.zeros(len(column.table), bool) for role, column in columns.items()}
    if not (texts := options.unknown.texts):
        return marked
    if both := texts & options.markers.texts:
        raise InputError(f"--unknown and --never both name {listing(map(quoted, both))}. Give it to one.")
    if not any(role in columns for role in CASE_ROLES):
        raise InputError(
            "--unknown is for a column of infections, onsets or detections, and there is none. For a survey or a "
            "test with no result, give --missed."
        )
    for role, column in columns.items():
        if role in ("survey", "test"):
            continue
        marked[role] = holds_any(column, options.unknown)
        if role not in _REMOVALS and column.table in failed:
            marked[role] &= ~failed[column.table]
        if role in _REMOVALS and options.period is None:
            remedy = (
                "A removal cannot be estimated, and without one a case would stay infectious for ever. Fill in your "
                "best guess, or give --period."
            )
            column.refuse(marked[role], _WHAT, remedy)
    # Among numbers, a dot or a dash has been read as a blank already, as NA is anywhere.
    numeric = any(column.cells.dtype.kind in "iuf" for role, column in columns.items() if role in CASE_ROLES)
    if lost := texts & {word.lower() for word in ((*BLANKS, *DASHES) if numeric else BLANKS)}:
        raise InputError(
            f"--unknown names {listing(map(quoted, sorted(lost)))}, which cannot be told from a blank, and a blank "
            "means never. Write unknown in those cells, and give --unknown unknown."
        )
    return marked


def bound_unknown(
    marked: Mapping[str, MarkedCells],
    steps: Mapping[str, Floats],
    tests: Screening | None,
    calendar: Calendar,
    size: int,
    latent: int,
) -> tuple[Floats | None, Bools, list[str]]:
    """The latest times of infection if any had to be added, the cases who have no other time, and notes."""
    blank = np.full(size, np.nan)
    notes = [
        f"{each.column.report(each.cells, _WHAT)} Those count as not removed: a case is infectious for --period, "
        "and anyone else stays at risk."
        for role, each in marked.items()
        if role in _REMOVALS
    ]
    of_cases = {role: each for role, each in marked.items() if role in CASE_ROLES}
    if not of_cases:
        return None, np.zeros(size, bool), notes
    removed, searched = steps.get("removed", blank), "detected" in steps or tests is not None
    _check_combination(of_cases, steps, searched, size)

    times = [steps[role] for role in CASE_ROLES if role in steps]
    found = np.fmin.reduce([*times, blank if tests is None else tests.first_positive(size)])
    cases = np.any([each.individuals(size) for each in of_cases.values()], axis=0)
    undated = cases & np.isnan(found)
    if np.isnan(found).all():
        raise InputError(
            "Every case has an unknown time, so nothing shows how fast the outbreak went. Fill in those that are "
            "known, or give bounds with --earliest and --latest."
        )
    end = float(np.nanmax(np.concatenate([*times, [] if tests is None else tests.step])))
    # A case that is listed by its onset has had it, and so was infected a latent period before the end.
    by_onset = "onset" in steps and "infected" not in steps
    # Tracing may show that a case was infected later than that.
    bound = np.fmin(np.fmax(end - latent if by_onset else end, steps.get("earliest", blank)), removed)
    # Where a blank means never infected, a case with an onset needs a bound too.
    bounded = undated if searched else cases & np.isnan(steps.get("infected", blank))
    latest = np.fmin(steps.get("latest", blank), np.where(bounded, np.where(undated, bound, found), np.nan))

    for role, each in of_cases.items():
        if (cells := each.among(undated)).any():
            notes.append(
                f"{each.column.report(cells, _WHAT)} Each counts as a case by the record's end, "
                f"{calendar.label(end)}, and a fit estimates when it was infected."
            )
        if role == "detected":
            notes.append(
                f"{each.column.report(each.cells, _WHAT)} Each counts as found only at its removal. If it was "
                "noticed well before, fill in your best guess."
            )
    return (latest if bounded.any() else None), undated, notes


def _check_combination(
    marked: Mapping[str, MarkedCells], steps: Mapping[str, Floats], searched: bool, size: int
) -> None:
    """Refuse an unknown time where the model would take the blank for evidence that the event has not come."""
    blank = np.full(size, np.nan)
    if detections := marked.get("detected"):
        remedy = (
            "With no removal either, the model would take such a case as not yet noticed, and so as a recent one. "
            "Fill in your best guess of when it was noticed."
        )
        lacking = np.isnan(steps.get("removed", blank)) & np.isnan(steps["detected"])
        detections.column.refuse(detections.among(lacking), _WHAT, remedy)
    if (onsets := marked.get("onset")) and not searched:
        remedy = (
            "Beside a known infection, that would count as no onset at all. Fill in your best guess, or give "
            "--onset none with --latent."
        )
        onsets.column.refuse(onsets.among(~np.isnan(steps.get("infected", blank))), _WHAT, remedy)
