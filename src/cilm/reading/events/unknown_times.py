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
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import BLANKS, DASHES
from cilm.text.wording import quoted

_REMOVAL_ROLES = ("removed", "cull")

_UNKNOWN_TIME = "an unknown time"
"""What a message says that a marked cell has."""


class MarkedCells(NamedTuple):
    """The cells of one column that say that a time is not known."""

    column: Column
    cells: Bools
    owners: Ints | None
    """The individual that each row is about. None for a table of culls."""

    def individuals(self, size: int) -> Bools:
        """Whether each of `size` individuals has a marked cell."""
        assert self.owners is not None
        return np.isin(np.arange(size), self.owners[self.cells])

    def among(self, individuals: Bools) -> Bools:
        """The marked cells that belong to some individuals."""
        return self.cells & individuals[self.owners]


class UnknownTimes(NamedTuple):
    """What stands in for the times that are not known."""

    latest: Floats | None
    """Everyone's latest time of infection, with any from tracing. None if no case needed one."""
    undated: Bools | None
    """The cases who have no other time at all. None if there are none."""
    notes: list[Notice]


def find_unknown(
    columns: Mapping[str, Column], options: TimeOptions, failed: Mapping[Table, Bools]
) -> dict[str, Bools]:
    """For each time column, the cells that hold one of `options.unknown`. Rows that `failed` are no cases."""
    marked = {role: np.zeros(len(column.table), bool) for role, column in columns.items()}
    if not options.unknown.texts:
        return marked
    _check_options(columns, options)
    for role, column in columns.items():
        if role in ("survey", "test"):
            continue
        marked[role] = holds_any(column, options.unknown)
        if role not in _REMOVAL_ROLES and column.table in failed:
            marked[role] &= ~failed[column.table]
        if role in _REMOVAL_ROLES and options.period is None:
            column.refuse(
                marked[role],
                _UNKNOWN_TIME,
                "A removal cannot be estimated, and without one a case would stay infectious for ever. Fill in your "
                "best guess, or give --period.",
                code="unknown-removal",
                options={"period": None},
            )
    _check_not_blanks(columns, options.unknown.texts)
    return marked


def _check_options(columns: Mapping[str, Column], options: TimeOptions) -> None:
    if both := options.unknown.texts & options.markers.texts:
        raise InputError(
            f"--unknown and --never both name {listing(map(quoted, both))}.",
            "Give it to one.",
            code="conflicting-options",
            options={"unknown": None, "never": None},
        )
    if not any(role in columns for role in CASE_ROLES):
        raise InputError(
            "--unknown is for a column of infections, onsets or detections, and there is none.",
            "For a survey or a test with no result, give --missed.",
            code="no-times-of-cases",
            options={"unknown": None, "missed": None},
        )


def _check_not_blanks(columns: Mapping[str, Column], texts: frozenset[str]) -> None:
    """Refuse a word for unknown that has been read as a blank already: NA anywhere, or a dash among numbers."""
    blanks = list(BLANKS)
    if any(column.cells.dtype.kind in "iuf" for role, column in columns.items() if role in CASE_ROLES):
        blanks += DASHES
    if lost := texts & {word.lower() for word in blanks}:
        raise InputError(
            f"--unknown names {listing(map(quoted, sorted(lost)))}, which cannot be told from a blank, and a blank "
            "means never.",
            "Write unknown in those cells, and give --unknown unknown.",
            code="unknown-is-blank",
            options={"unknown": "unknown"},
        )


def bound_unknown(
    marked: Mapping[str, MarkedCells],
    steps: Mapping[str, Floats],
    tests: Screening | None,
    calendar: Calendar,
    size: int,
    latent: int,
) -> UnknownTimes:
    """Give a latest time of infection to each case that needs one, since its own time is not known.

    `marked` has the cells that say so, and `steps` the known times of each of `size` individuals. Both are by role.
    """
    notes = [_about_removals(cells) for role, cells in marked.items() if role in _REMOVAL_ROLES]
    of_cases = {role: cells for role, cells in marked.items() if role in CASE_ROLES}
    if not of_cases:
        return UnknownTimes(None, None, notes)
    blank = np.full(size, np.nan)
    # With detections or tests, a blank infection means unknown. Without them it means never.
    blank_means_unknown = "detected" in steps or tests is not None
    _check_blanks_are_not_evidence(of_cases, steps, blank_means_unknown, size)

    times = [steps[role] for role in CASE_ROLES if role in steps]
    first_time = np.fmin.reduce([*times, blank if tests is None else tests.first_positive(size)])
    if np.isnan(first_time).all():
        raise InputError(
            "Every case has an unknown time, so nothing shows how fast the outbreak went.",
            "Fill in those that are known, or give bounds with --earliest and --latest.",
            code="all-times-unknown",
            options={"earliest": None, "latest": None},
        )
    is_marked = np.any([cells.individuals(size) for cells in of_cases.values()], axis=0)
    undated = is_marked & np.isnan(first_time)
    end = float(np.nanmax(np.concatenate([*times, [] if tests is None else tests.step])))

    # Where a blank means never infected, a case with an onset needs a bound too.
    needs_bound = undated if blank_means_unknown else is_marked & np.isnan(steps.get("infected", blank))
    bound = np.where(undated, _latest_possible(steps, end, latent, size), first_time)
    latest = np.fmin(steps.get("latest", blank), np.where(needs_bound, bound, np.nan))
    return UnknownTimes(
        latest=latest if needs_bound.any() else None,
        undated=undated if undated.any() else None,
        notes=notes + _about_cases(of_cases, undated, calendar.label(end)),
    )


def _latest_possible(steps: Mapping[str, Floats], end: float, latent: int, size: int) -> Floats:
    """The last step at which a case with no time can have been infected, if it is listed by the record's `end`."""
    blank = np.full(size, np.nan)
    # A case that is listed by its onset has had it, and so was infected a latent period before the end.
    is_listed_by_onset = "onset" in steps and "infected" not in steps
    last = end - latent if is_listed_by_onset else end
    # Tracing may show that it was infected later than that.
    not_before_earliest = np.fmax(last, steps.get("earliest", blank))
    return np.fmin(not_before_earliest, steps.get("removed", blank))


def _about_removals(marked: MarkedCells) -> Notice:
    return marked.column.notice(
        marked.cells,
        _UNKNOWN_TIME,
        effect="Those count as not removed: a case is infectious for --period, and anyone else stays at risk.",
        code="unknown-removal",
        options={"period": None},
    )


def _about_cases(marked: Mapping[str, MarkedCells], undated: Bools, end: str) -> list[Notice]:
    notes = []
    for role, each in marked.items():
        if (cells := each.among(undated)).any():
            notes.append(
                each.column.notice(
                    cells,
                    _UNKNOWN_TIME,
                    effect=f"Each counts as a case by the record's end, {end}, and a fit estimates when it was "
                    "infected.",
                    code="unknown-time",
                    severity=Severity.NOTE,
                )
            )
        if role == "detected":
            notes.append(
                each.column.notice(
                    each.cells,
                    _UNKNOWN_TIME,
                    "If it was noticed well before, fill in your best guess.",
                    effect="Each counts as found only at its removal.",
                    code="unknown-detection",
                )
            )
    return notes


def _check_blanks_are_not_evidence(
    marked: Mapping[str, MarkedCells], steps: Mapping[str, Floats], blank_means_unknown: bool, size: int
) -> None:
    """Refuse an unknown time where the model would take the blank for evidence that the event has not come."""
    blank = np.full(size, np.nan)
    if "detected" in marked:
        seems_unnoticed = np.isnan(steps.get("removed", blank)) & np.isnan(steps["detected"])
        marked["detected"].column.refuse(
            marked["detected"].among(seems_unnoticed),
            _UNKNOWN_TIME,
            "With no removal either, the model would take such a case as not yet noticed, and so as a recent one. "
            "Fill in your best guess of when it was noticed.",
            code="unknown-detection",
        )
    if "onset" in marked and not blank_means_unknown:
        has_infection = ~np.isnan(steps.get("infected", blank))
        marked["onset"].column.refuse(
            marked["onset"].among(has_infection),
            _UNKNOWN_TIME,
            "Beside a known infection, that would count as no onset at all. Fill in your best guess, or give "
            "--onset none with --latent.",
            code="unknown-onset",
            options={"onset": "none", "latent": None},
        )
