"""Notes on an outbreak that reads without fault, but that is probably not what its owner meant."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.record import INDIRECT_TIMES
from cilm.data.window_checks import tests_after_removal
from cilm.reading.events.steps import steps_if_times
from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.case_lists import IF_THEY_WERE_CASES
from cilm.reading.records import Records
from cilm.reading.roles import EXACT, NamedColumns
from cilm.reading.surveillance.results import POSITIVE
from cilm.reading.tables import Tables
from cilm.reading.values.date_parts import parts_of
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice
from cilm.text.cells import as_label
from cilm.text.markers import Markers
from cilm.text.names import bare_key, suggesting, usual
from cilm.text.shell import option
from cilm.text.wording import counted

_NAME_OF_REMOVAL = re.compile(
    "remov|cull|slaughter|depop|destr|(?<!s)kill|stamp|death|died|dead|recover|rogu|felled|isolat|quarantin|discharg"
)
"""The parts of a column's name that hint at removals, where the name is not an obvious one."""

_NAME_OF_STATUS = re.compile(
    "status|result|case$|infect|confirm|positive|diagnos|disease|sick|^ill$|^state$|^test$"
)
"""The parts of a column's name that hint that it says who is a case."""

_WORDS_FOR_CASE = {
    *("positive", "pos", "infected", "diseased", "confirmed", "case", "sick", "ill"),
    *("confirmed case", "detected", "infected premises", "ip"),
}
"""The values that mark a case, whatever their column is called."""

_MOST_STATUSES = 6
"""The most distinct values that a column of statuses has in its first `_ROWS_SAMPLED` rows."""

_ROWS_SAMPLED = 1000


def only_cases(outbreak: Outbreak) -> list[Notice]:
    """A warning if the table seems to leave out those who escaped: all are cases, or were culled before the last."""
    removals_of_others = outbreak.culled[np.isnan(outbreak.case_times)]
    if not (removals_of_others < np.fmax.reduce(outbreak.case_times)).all():
        return []
    everyone = outbreak.words.counted(len(outbreak))
    if len(removals_of_others):
        cause = f"No uninfected are listed but for culls: all {everyone} are cases or culls."
    else:
        cause = f"No uninfected are listed: all {everyone} are cases."
    return [
        Notice(
            cause,
            "If others were exposed and escaped, give a census grid or counts by village with --hosts. Or add them, "
            "or give the whole population's file and name this one with --cases. Without them, the rates are too "
            "high, the reach and any effects are distorted, and the forecast and the risks leave out everyone who "
            "could still be infected. If nobody escaped, the results stand.",
            code="only-cases",
            options={"hosts": None, "cases": None},
        )
    ]


def doubts_about_record(
    outbreak: Outbreak,
    tables: Tables,
    records: Records,
    used: Mapping[str, Column],
    named: NamedColumns,
    markers: Markers,
) -> list[Notice]:
    """Warnings on times that seem to be missing or misread, and on columns that could have supplied them.

    `used` has the columns that were read, by role, and `named` the names that the user gave for them.
    """
    searched = [table for table in (tables.main.table, tables.cases) if table is not None]
    used_names = {name for column in used.values() for name in (column.name, *parts_of(column))}
    farms = outbreak.by_farm
    if (
        outbreak.flocks is not None
    ):  # a column of the main table speaks of a farm, and not of each of its flocks
        searched[0] = tables.main.table.take(np.asarray(records.places)[outbreak.farms.first_flock])
    notes = []
    if tables.surveys is None:
        notes += _undated_cases(farms, searched[0], used_names, markers, records.ruled_out)
        notes += _overdue_removals(outbreak)
    if np.isnan(outbreak.case_times).any():
        notes += _lost_weights(tables.main.table)
    declined_removals = named["removed"] is not None and "removed" not in used
    if np.isnan(outbreak.culled).all() and not declined_removals:
        notes += _missing_removals(farms, searched, used_names, markers, outbreak.flocks is not None)
    if outbreak.partial:
        used_names |= {column.name for column in tables.surveys or ()}
        notes += _unused_times(outbreak, searched, used_names, named, markers)
        notes += _detections_as_flags(used.get("detected"))
        notes += _blanks_beside_tests(outbreak, used)
        notes += _lone_bounds(outbreak)
        notes += tests_after_removal(outbreak)
    return notes


def _lost_weights(table: Table) -> list[Notice]:
    """A warning on a table that `to_frame` wrote from an outbreak in which one individual stood for many."""
    if "placed" not in table.frame or "stands_for" not in table.frame:
        return []
    return [
        Notice(
            f"Column 'stands_for' of {table.label} says that a row stands for many hosts, but each was read as one. "
            "The rates would be far too high.",
            "Keep only the rows of the cases, and give the map with --hosts.",
            code="weights-not-read",
            options={"hosts": None},
        )
    ]


class _Sign(NamedTuple):
    """An unused column that seems to say who is a case."""

    name: str
    marked: Bools
    """Whom it calls a case."""
    is_explicit: bool
    """Whether it does so in words, such as "infected", and not with a 1 or a time."""


def _undated_cases(
    outbreak: Outbreak, table: Table, used: Collection[str], markers: Markers, ruled_out: Ints
) -> list[Notice]:
    """Warnings on individuals with no time of infection, whom another column calls cases.

    Those whom the user's own condition has `ruled_out` are not in doubt.
    """
    if outbreak.partial:
        effect = "no time or result shows one. Those do not count as recorded cases"
    elif outbreak.from_onsets:
        effect = "there is no time of infection or onset. Those do not count as recorded cases"
    else:
        effect = "there is no time of infection. Those count as never infected, and as culls if they have a removal"

    is_case = ~np.isnan(outbreak.case_times)
    notes = []
    for sign in _signs_of_infection(outbreak, table, used, markers):
        undated = np.setdiff1d(np.flatnonzero(sign.marked & ~is_case), ruled_out)
        # The column must agree with the times on most, or it is about something else.
        n_agreed = (sign.marked & is_case).sum()
        most_undated = max(n_agreed, 0.75 * (~is_case).sum()) if sign.is_explicit else n_agreed
        if 0 < len(undated) <= most_undated and n_agreed >= max(0.8 * is_case.sum(), 1):
            notes.append(
                Notice(
                    f"Column {sign.name!r} marks a case in {outbreak.name(undated)}, where {effect}.",
                    IF_THEY_WERE_CASES,
                    code="marked-without-time",
                    rows=outbreak.rows_of(undated),
                    options={"unknown": "unknown"},
                )
            )
    return notes


def _signs_of_infection(
    outbreak: Outbreak, table: Table, used: Collection[str], markers: Markers
) -> Iterator[_Sign]:
    """Each unused column of statuses, onsets or infections."""
    for name, cells in outbreak.covariates.items():
        if name not in used and (sign := _as_statuses(name, cells)) is not None:
            yield sign
    if outbreak.partial:  # `_unused_times` names the columns of times
        return
    for name in suggesting("infected", table.frame.columns) + suggesting("onset", table.frame.columns):
        if name not in used and (steps := steps_if_times(Column(table, name), outbreak, markers)) is not None:
            yield _Sign(name, ~np.isnan(steps), is_explicit=False)


def _as_statuses(name: str, cells: pd.Series) -> _Sign | None:
    """Whom a column marks as cases, if it has few values, and holds text or is named as statuses are."""
    is_named_so = bool(_NAME_OF_STATUS.search(bare_key(name)))
    holds_text = cells.dtype.kind not in "biufmM"
    if not (is_named_so or holds_text) or cells.iloc[:_ROWS_SAMPLED].nunique() > _MOST_STATUSES:
        return None
    codes, distinct = pd.factorize(cells)
    words = [as_label(word).lower() for word in distinct]
    is_yes_or_no = is_named_so and not any(word.isdigit() and word > "1" for word in words)
    for_case = _WORDS_FOR_CASE | POSITIVE if is_yes_or_no else _WORDS_FOR_CASE
    marks_case = np.array([*(word in for_case for word in words), False])  # the last is for a blank
    return _Sign(name, marks_case[codes], is_explicit=bool(_WORDS_FOR_CASE & set(words)))


def _overdue_removals(outbreak: Outbreak) -> list[Notice]:
    """A warning on cases whose blank removal keeps them infectious far longer than any other was."""
    event = "onset" if outbreak.detected is None else "detection"
    start = outbreak.onset if outbreak.detected is None else outbreak.detected
    lengths = outbreak.culled - start
    if outbreak.period is not None or np.isnan(lengths).all():
        return []
    longest = max(np.nanmax(lengths), 1)
    waited = np.fmax.reduce(outbreak.case_times) - start
    overdue = np.flatnonzero(np.isnan(outbreak.culled) & (waited > 2 * longest + 2) & ~_has_left(outbreak))
    if not len(overdue):
        return []
    most = counted(int(longest), outbreak.calendar.unit)
    if outbreak.partial:
        others = f"no removal came more than {most} after a recorded {event}"
    else:
        others = f"the removed were infectious for at most {most}"
    return [
        Notice(
            f"No removal is recorded for {outbreak.name(overdue)}, long after {event}. They stay infectious for "
            f"ever, though {others}.",
            "Fill in their removals, or set a limit with --period.",
            code="overdue-removals",
            rows=outbreak.rows_of(overdue),
            options={"period": None},
        )
    ]


def _has_left(outbreak: Outbreak) -> Bools:
    """The flocks whose spells had ended by the time of the last case."""
    return np.isfinite(outbreak.departed(np.fmax.reduce(outbreak.case_times)))


def _missing_removals(
    outbreak: Outbreak, tables: list[Table], used: Collection[str], markers: Markers, restocked: bool
) -> list[Notice]:
    """For an outbreak with no removals, a warning on that and on any column that seems to hold them."""
    # Each survey shows that the earlier cases are still there.
    is_endless = (
        outbreak.period is None and outbreak.last_survey is None and not np.isnan(outbreak.case_times).all()
    )
    how_long = "until its flock leaves" if restocked else "for ever"
    endless = f"Nobody is removed, so every case stays infectious {how_long}, which raises the forecasts."
    name = _find_unused_removals(outbreak, tables, used, markers)
    if name is not None:
        note = Notice(
            f"Column {name!r} looks like removal times, and was not used.",
            f"Give {option('removed', name)} to use it, or --removed none to silence this.",
            code="unused-removals",
            options={"removed": name},
        )
        return [note.introduced_by(f"{endless} ") if is_endless else note]
    if not is_endless:
        return []
    return [
        Notice(
            endless,
            "Give the infectious period with --period or the removal times with --removed. If it is right, "
            "--removed none silences this.",
            code="no-removals",
            options={"period": None, "removed": None},
        )
    ]


def _find_unused_removals(
    outbreak: Outbreak, tables: list[Table], used: Collection[str], markers: Markers
) -> str | None:
    """The name of the first column that seems to hold times of removal, and would change the fit."""
    is_case = ~np.isnan(outbreak.case_times)
    for table in tables:
        names = table.frame.columns
        obvious = suggesting("removed", names) + usual("removed", names)
        hinted = [name for name in names if _NAME_OF_REMOVAL.search(bare_key(name)) and name not in used]
        for name in dict.fromkeys([*obvious, *hinted]):
            steps = steps_if_times(Column(table, name), outbreak, markers)
            if steps is None or np.isnan(steps).all():
                continue
            has_row_for_each = table is tables[0] and len(steps) == len(outbreak)
            if name not in obvious and has_row_for_each and not _could_be_removals(steps, outbreak):
                continue
            # With a fixed period and exact times, only the culls of those who are no cases would add much.
            has_culls = has_row_for_each and (steps[~is_case] > 0).any()
            if has_culls or outbreak.period is None or outbreak.partial:
                return name
    return None


def _could_be_removals(steps: Floats, outbreak: Outbreak) -> bool:
    """Whether a value for each individual behaves as a time of removal does, and not as a count of deaths."""
    is_case = ~np.isnan(outbreak.case_times)
    follows_infection = (steps[is_case] < outbreak.case_times[is_case]).sum() <= 0.1 * is_case.sum()
    # A number that everyone has, cases or not, is more likely an amount.
    has_value = steps[~is_case] > 0
    is_amount = outbreak.calendar.origin is None and has_value.any() and has_value.all()
    return bool(follows_infection and not is_amount)


def _unused_times(
    outbreak: Outbreak, tables: list[Table], used: Collection[str], named: NamedColumns, markers: Markers
) -> list[Notice]:
    """For a partial record, warnings on columns that could have added to it."""
    notes = []
    for role in (*EXACT, *INDIRECT_TIMES):
        if named[role] is not None:
            continue
        columns = [Column(table, name) for table in tables for name in suggesting(role, table.frame.columns)]
        for column in columns:
            steps = None if column.name in used else steps_if_times(column, outbreak, markers)
            if steps is None or set(steps[~np.isnan(steps)]) <= {0, 1}:  # 0 and 1 say only whether
                continue
            notes.append(
                Notice(
                    f"Column {column.name!r} seems to hold times, and was not used.",
                    f"Give {option(role, column.name)} to use it, or --{role} none to silence this.",
                    code="unused-times",
                    options={role: column.name},
                )
            )
    return notes


def _detections_as_flags(detections: Column | None) -> list[Notice]:
    """A warning on a column of detections that may say who was found, and not when."""
    if detections is None or detections.cells.dtype.kind not in "iuf":
        return []
    flags = detections.cells[detections.cells.isin((0, 1))]
    if len(flags) < detections.cells.count() or (flags == 1).sum() < 3:
        return []
    return [
        Notice(
            f"Column {detections.name!r} holds nothing but 1 or 0, which were read as times.",
            "If it says only who was found, name the column that says when with --detected.",
            code="flags-read-as-times",
            options={"detected": None},
        )
    ]


def _blanks_beside_tests(outbreak: Outbreak, used: Mapping[str, Column]) -> list[Notice]:
    """A warning that a table of tests has changed what a blank onset or infection means."""
    column = used.get("onset") or used.get("infected")
    has_only_tests = outbreak.tests is not None and outbreak.survey_steps is None and "detected" not in used
    if column is None or not has_only_tests:
        return []
    return [
        Notice(
            f"Beside tests, a blank in {column.name!r} means unknown, so anyone who was not tested may be a case.",
            "If every case is noticed sooner or later, give the times of that with --detected: a blank there "
            "counts as evidence.",
            code="blank-means-unknown",
            options={"detected": None},
        )
    ]


def _lone_bounds(outbreak: Outbreak) -> list[Notice]:
    """A warning on bounds that are someone's only record, where they may be meant as a spell of exposure."""
    # The undated were given their latest times in reading, so the user meant nothing by them.
    is_traced = np.ones(len(outbreak), bool) if outbreak.undated is None else ~outbreak.undated
    if outbreak.detected is not None or outbreak.tests is not None:
        found_otherwise = ~np.isnan(replace(outbreak, latest=None).found)
        who = np.flatnonzero(is_traced & ~np.isnan(outbreak.found) & ~found_otherwise)
        if len(who):
            return [
                Notice(
                    f"Only a latest time of infection shows a case in {outbreak.name(who)}. Each counts as certainly "
                    "infected by then.",
                    "For a contact who may have escaped, leave it blank.",
                    code="only-latest-time",
                    rows=outbreak.rows_of(who),
                )
            ]
    elif outbreak.earliest is not None and not outbreak.from_onsets:
        who = np.flatnonzero(is_traced & ~np.isnan(outbreak.earliest) & np.isnan(outbreak.found))
        if len(who):
            return [
                Notice(
                    f"There is an earliest time of infection but no other record of a case in {outbreak.name(who)}. "
                    "Those count as never infected.",
                    "If they were cases, give their latest times too.",
                    code="only-earliest-time",
                    rows=outbreak.rows_of(who),
                )
            ]
    return []
