"""Notes on an outbreak that reads without fault, but that is probably not what its owner meant."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.reading.case_lists import FILL_IN
from cilm.reading.events import BOUNDS, EXACT, Typed
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import POSITIVE
from cilm.reading.values.times import read_times
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.cells import as_label
from cilm.text.markers import Markers
from cilm.text.names import bare_key, suggesting, usual
from cilm.text.shell import option
from cilm.text.wording import counted

_REMOVAL = re.compile(
    "remov|cull|slaughter|depop|destr|(?<!s)kill|stamp|death|died|dead|recover|rogu|felled|isolat|quarantin|discharg"
)
_STATUS = re.compile("status|result|case$|infect|confirm|positive|diagnos|disease|sick|^ill$|^state$|^test$")
_OF_DISEASE = {"positive", "pos", "infected", "diseased", "confirmed", "case", "sick", "ill"}
_OF_DISEASE |= {"confirmed case", "detected", "infected premises", "ip"}
ONLY_CASES = "No uninfected are listed"


def only_cases(outbreak: Outbreak) -> list[Notice]:
    """A note if the table seems to leave out those who escaped."""
    others = outbreak.culled[np.isnan(outbreak.case_times)]
    if not (others < np.fmax.reduce(outbreak.case_times)).all():
        return []
    but, or_culls = (" but for culls", " or culls") if len(others) else ("", "")
    return [
        Notice(
            f"{ONLY_CASES}{but}: all {outbreak.words.counted(len(outbreak))} are cases{or_culls}.",
            "If others "
            "were exposed and escaped, add them, or give the whole population's file and name this one with --cases. "
            "Without them, the rates are too high, the reach and any effects are distorted, and the forecast and the "
            "risks leave out everyone who could still be infected. If nobody escaped, the results stand.",
            code="only-cases",
            options={"cases": None},
        )
    ]


def missing_removals(
    outbreak: Outbreak, tables: list[Table], used: Collection[str], markers: Markers
) -> list[str]:
    """For an outbreak with no removals, a note on that and on any column that seems to hold them."""
    cases, endless = ~np.isnan(outbreak.case_times), ""
    # Each survey shows that the earlier cases are still there.
    if outbreak.period is None and outbreak.last_survey is None and cases.any():
        endless = "Nobody is removed, so every case stays infectious for ever, which raises the forecasts. "
    for table in tables:
        obvious = suggesting("removed", table.frame.columns) + usual("removed", table.frame.columns)
        likely = [
            name for name in table.frame.columns if _REMOVAL.search(bare_key(name)) and name not in used
        ]
        for name in dict.fromkeys([*obvious, *likely]):
            steps = _steps(Column(table, name), outbreak, markers)
            if steps is None or np.isnan(steps).all():
                continue
            # A count of deaths does not follow each case's infection, as a time of removal does.
            aligned = table is tables[0] and len(steps) == len(outbreak)
            follows = not aligned or (steps[cases] < outbreak.case_times[cases]).sum() <= 0.1 * cases.sum()
            culls = aligned and (steps[~cases] > 0).any()
            # A number that everyone has, cases or not, is more likely an amount.
            amount = culls and outbreak.calendar.origin is None and (steps[~cases] > 0).all()
            matters = culls or outbreak.period is None or outbreak.partial
            if (name in obvious or (follows and not amount)) and matters:
                return [
                    f"{endless}Column {name!r} looks like removal times, and was not used. Give "
                    f"{option('removed', name)} to use it, or --removed none to silence this."
                ]
    remedy = (
        "Give the infectious period with --period or the removal times with --removed. If it is right, "
        "--removed none silences this."
    )
    return [endless + remedy] if endless else []


def overdue_removals(outbreak: Outbreak) -> list[str]:
    """A note on cases whose blank removal keeps them infectious far longer than any other was."""
    event, start = (
        ("onset", outbreak.onset) if outbreak.detected is None else ("detection", outbreak.detected)
    )
    lengths = outbreak.culled - start
    if outbreak.period is not None or np.isnan(lengths).all():
        return []
    longest, end = max(np.nanmax(lengths), 1), np.fmax.reduce(outbreak.case_times)
    overdue = np.flatnonzero(np.isnan(outbreak.culled) & (end - start > 2 * longest + 2))
    if not len(overdue):
        return []
    most = counted(int(longest), outbreak.calendar.unit)
    others = (
        f"no removal came more than {most} after a recorded {event}"
        if outbreak.partial
        else f"the removed were infectious for at most {most}"
    )
    return [
        f"No removal is recorded for {outbreak.name(overdue)}, long after {event}. They stay infectious for ever, "
        f"though {others}. Fill in their removals, or set a limit with --period."
    ]


def unused_times(
    outbreak: Outbreak, tables: list[Table], used: Collection[str], typed: Typed, markers: Markers
) -> list[str]:
    """For a partial record, notes on columns that could have added to it."""
    notes = []
    for role in (role for role in (*EXACT, "detected", *BOUNDS) if typed[role] is None):
        for column in (
            Column(table, name) for table in tables for name in suggesting(role, table.frame.columns)
        ):
            steps = None if column.name in used else _steps(column, outbreak, markers)
            if steps is not None and not set(steps[~np.isnan(steps)]) <= {0, 1}:
                notes.append(
                    f"Column {column.name!r} seems to hold times, and was not used. Give "
                    f"{option(role, column.name)} to use it, or --{role} none to silence this."
                )
    return notes


def doubtful_meanings(
    outbreak: Outbreak, columns: Mapping[str, Column | None], undated: Bools | None
) -> list[str]:
    """For a partial record, notes on columns whose owner may mean something else by them.

    The `undated` are cases whose latest times were given to them in reading.
    """
    notes, detected = [], columns.get("detected")
    if detected is not None and detected.cells.dtype.kind in "iuf" and outbreak.detected is not None:
        flags = detected.cells[detected.cells.isin((0, 1))]
        if len(flags) == detected.cells.count() and (flags == 1).sum() >= 3:
            notes.append(
                f"Column {detected.name!r} holds nothing but 1 or 0, which were read as times. If it says only who "
                "was found, name the column that says when with --detected."
            )
    listing = next(filter(None, map(columns.get, ("onset", "infected"))), None)
    if listing and detected is None and outbreak.tests is not None and outbreak.survey_steps is None:
        notes.append(
            f"Beside tests, a blank in {listing.name!r} means unknown, so anyone who was not tested may be a case. "
            "If every case is noticed sooner or later, give the times of that with --detected: a blank there "
            "counts as evidence."
        )
    return notes + _lone_bounds(outbreak, undated)


def _lone_bounds(outbreak: Outbreak, undated: Bools | None) -> list[str]:
    """Notes on bounds that are someone's only record, where they may be meant as a spell of exposure."""
    if outbreak.detected is not None or outbreak.tests is not None:
        lone = np.flatnonzero(~np.isnan(outbreak.found) & np.isnan(replace(outbreak, latest=None).found))
        note = (
            "Only a latest time of infection shows a case in {}. Each counts as certainly infected by then. For a "
            "contact who may have escaped, leave it blank."
        )
    elif outbreak.earliest is not None and not outbreak.from_onsets:
        lone = np.flatnonzero(~np.isnan(outbreak.earliest) & np.isnan(outbreak.found))
        note = (
            "There is an earliest time of infection but no other record of a case in {}. Those count as never "
            "infected. If they were cases, give their latest times too."
        )
    else:
        return []
    if undated is not None:
        lone = lone[~undated[lone]]
    return [note.format(outbreak.name(lone))] if len(lone) else []


def undated_cases(
    outbreak: Outbreak, table: Table, used: Collection[str], markers: Markers, ruled_out: Ints
) -> list[str]:
    """Notes on individuals with no time of infection, whom another column calls cases.

    Those whom the user's own condition has `ruled_out` are not in doubt.
    """
    cases, notes = ~np.isnan(outbreak.case_times), []
    effect = (
        "there is no time of infection. Those count as never infected, and as culls if they have a removal"
    )
    if outbreak.partial:
        effect = "no time or result shows one. Those do not count as recorded cases"
    elif outbreak.from_onsets:
        effect = "there is no time of infection or onset. Those do not count as recorded cases"
    for name, marked, explicit in _signs_of_infection(outbreak, table, used, markers):
        undated, agreed = np.flatnonzero(marked & ~cases), (marked & cases).sum()
        undated = np.setdiff1d(undated, ruled_out)
        # The column must agree with the times on most, or it is about something else.
        most = max(agreed, 0.75 * (~cases).sum() * explicit)
        if 0 < len(undated) <= most and agreed >= max(0.8 * cases.sum(), 1):
            notes.append(
                f"Column {name!r} marks a case in {outbreak.name(undated)}, where {effect}. If they were cases, "
                f"{FILL_IN}"
            )
    return notes


def _signs_of_infection(
    outbreak: Outbreak, table: Table, used: Collection[str], markers: Markers
) -> Iterator[tuple[str, Bools, bool]]:
    """Each unused column of statuses, onsets or infections, whom it marks, and whether in so many words."""
    for name, cells in outbreak.covariates.items():
        named = bool(_STATUS.search(bare_key(name)))
        if (
            name not in used
            and (named or cells.dtype.kind not in "biufmM")
            and cells.iloc[:1000].nunique() <= 6
        ):
            codes, distinct = pd.factorize(cells)
            words = [as_label(word).lower() for word in distinct]
            is_flag = named and not any(word.isdigit() and word > "1" for word in words)
            meant = _OF_DISEASE | POSITIVE if is_flag else _OF_DISEASE
            yield (
                name,
                np.array([word in meant for word in words] + [False])[codes],
                bool(_OF_DISEASE & {*words}),
            )
    if outbreak.partial:  # `unused_times` names these
        return
    for name in suggesting("infected", table.frame.columns) + suggesting("onset", table.frame.columns):
        if name not in used and (steps := _steps(Column(table, name), outbreak, markers)) is not None:
            yield name, ~np.isnan(steps), False


def _steps(column: Column, outbreak: Outbreak, markers: Markers) -> Floats | None:
    """A column as steps, if it holds times of the outbreak's kind."""
    try:
        times = read_times({"time": column}, markers, None, outbreak.calendar)
    except InputError:
        return None
    if times.dated != (outbreak.calendar.origin is not None):
        return None
    return outbreak.calendar.bin(times.values["time"])
