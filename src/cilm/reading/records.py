"""The ways in which people record an outbreak, in any mix, turned into one row for each individual."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.screening import Screening
from cilm.reading.case_lists import (
    check_listed_once,
    find_listed_ids,
    join_columns,
    place_rows,
    to_join,
    undated_rows,
    with_culls,
)
from cilm.reading.case_status import Owners, select_cases
from cilm.reading.events import Typed, find_events, is_partial, vouched_for
from cilm.reading.formats.table import Column, Table
from cilm.reading.suggestions import as_separate, as_surveys
from cilm.reading.surveillance.results import as_screening, read_results
from cilm.reading.surveillance.screening import ListedTests
from cilm.reading.surveillance.surveys import (
    Visits,
    check_visits,
    first_positives,
    match_visits,
    one_row_each,
    one_time_each,
    round_starts,
    rounds_and_steps,
)
from cilm.reading.unknown_times import MarkedCells, bound_unknown, find_unknown
from cilm.reading.values.date_parts import coarsest_unit, parts_of, with_year
from cilm.reading.values.ids import as_array, numbered, read_ids, repeats
from cilm.reading.values.new_year import check_new_year
from cilm.reading.values.steps import TimeOptions, to_steps
from cilm.reading.values.time_checks import coarse_spacing, never_infectious, stray_times
from cilm.reading.values.times import CASE_ROLES, Times, check_markers, read_times
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.text.names import candidates

_VISITS = ("survey", "test", "cull")  # times that belong to a row, and not to an individual


class Sources(NamedTuple):
    """The population's table, and whatever was given beside it."""

    table: Table
    ids: Column | None
    coordinates: Floats | None
    surveys: tuple[Column, Column] | None
    """The times and the results. With a column for each visit, they are in a table of their own."""
    cases: Table | None
    case_id: str | None
    tests: ListedTests | None
    culls: Table | None
    populations: Ints
    """For each row, its separate population, or 0."""
    case_if: str | None
    separate: str | None

    @property
    def row_for_each_visit(self) -> bool:
        return self.surveys is not None and self.surveys[0].table is self.table


@dataclass(frozen=True)
class Records:
    columns: dict[str, Column]
    """The time columns that were read."""
    steps: dict[str, Floats]
    """For each individual, by the column's role."""
    calendar: Calendar
    notes: list[str]
    ids: np.ndarray = field(default_factory=lambda: np.empty(0, str))
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    places: Ints | slice = field(default_factory=lambda: slice(None))
    """Each individual's place in the main table."""
    visits: Visits | None = None
    survey_steps: Ints | None = None
    coarse_times: bool = False
    tests: Screening | None = None
    undated: Bools | None = None
    """The cases whom no time shows to be cases. Each has been given a latest time of infection."""
    ruled_out: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The individuals who fail `case_if`."""

    @property
    def partial(self) -> bool:
        """Whether the record cannot be taken as exact."""
        return is_partial(self.columns) or "latest" in self.steps


def read_records(
    sources: Sources, typed: Typed, options: TimeOptions, meanings: tuple[object, object]
) -> Records:
    """All the times on one calendar. `meanings` are the results that mean positive, and missed."""
    table, surveys, cases, tests = sources.table, sources.surveys, sources.cases, sources.tests
    ids, names, visits = _individuals(sources)
    if cases is not None:
        case_ids = find_listed_ids(cases, sources.case_id, to_join(table, ids, "cases"), names, "--case-id")
        listed = place_rows(case_ids, names, table.label)
    if tests is not None:
        test_ids = find_listed_ids(
            tests.time.table, tests.id, to_join(table, ids, "tests"), names, "--test-id"
        )
        tested = place_rows(test_ids, names, table.label)

    if sources.culls is not None:
        cull_ids = find_listed_ids(sources.culls, None, to_join(table, ids, "culls"), names, None)
        culled = place_rows(cull_ids, names, table.label)

    columns = _time_columns(sources, typed)
    owners = {table: visits.individual if visits and sources.row_for_each_visit else np.arange(len(table))}
    if cases is not None:
        owners = {cases: listed} | owners
    statuses = [] if sources.surveys is None else [sources.surveys[1].name]
    selection = select_cases(sources.case_if, columns, owners, options.markers, statuses)
    unknown = find_unknown(columns, options, selection.failed)
    if cases is not None:
        counted_rows = ~selection.failed.get(cases, np.zeros(len(cases), bool))
        check_listed_once(case_ids, listed, counted_rows)

    of_cases = [role for role, column in columns.items() if column.table is cases]
    incomplete = ["cull", *of_cases] if cases is not None and len(cases) < len(names) else ["cull"]
    skipped = {role: unknown[role] | selection.skipped(role, column) for role, column in columns.items()}
    read, times = _read_steps(columns, options, incomplete, skipped, sources.separate)
    outcomes = ({"survey": surveys[1]} if surveys else {}) | ({"test": tests.result} if tests else {})
    results, doubts = read_results(outcomes, *meanings)
    steps = {role: values for role, values in read.steps.items() if role not in _VISITS}
    records = replace(
        read, steps=steps, notes=selection.notes + read.notes + doubts, ids=names, covariates=table.frame
    )

    if surveys is not None and visits is not None:
        records = _with_surveys(records, surveys, visits, times.values["survey"], results["survey"])
    if cases is not None:
        steps = dict(records.steps)
        for role in of_cases:
            steps[role] = np.full(len(names), np.nan)
            np.fmin.at(steps[role], listed, read.steps[role])
        explained = np.any(
            [~counted_rows, *(unknown[role] for role in of_cases if role in CASE_ROLES)], axis=0
        )
        rest = np.flatnonzero(~explained)
        own = {role: values[listed[rest]] for role, values in steps.items()}
        timeless = undated_rows(cases.take(rest), names[listed[rest]], own, bool(outcomes))
        notes = [*cases.notes, *records.notes, *timeless]
        covariates = join_columns(records.covariates, case_ids, listed, counted_rows)
        records = replace(records, steps=steps, notes=notes, covariates=covariates)
    if sources.culls is not None:
        removed = with_culls(
            records.steps.get("removed"), len(names), columns["cull"], culled, read.steps["cull"]
        )
        records = replace(
            records, steps=records.steps | {"removed": removed}, notes=[*sources.culls.notes, *records.notes]
        )
    if tests is not None:
        screening, notes = tests.read(tested, read.steps["test"], results["test"])
        if records.tests is not None:
            screening = records.tests.joined(screening)
        records = replace(records, tests=screening, notes=[*tests.time.table.notes, *records.notes, *notes])
    notes = records.notes + selection.still_positive(records.tests, names)
    records = replace(records, notes=notes, ruled_out=selection.ruled_out)
    return _with_unknown_times(records, unknown, owners, options.latent)


def _with_unknown_times(
    records: Records, unknown: Mapping[str, Bools], owners: Owners, latent: int
) -> Records:
    """Bound the infection of each case whose time is not known. `unknown` marks their cells, by role."""
    if not any(cells.any() for cells in unknown.values()):
        return records
    marked = {
        role: MarkedCells(column, unknown[role], owners.get(column.table))
        for role, column in records.columns.items()
        if unknown[role].any()
    }
    latest, undated, notes = bound_unknown(
        marked, records.steps, records.tests, records.calendar, len(records.ids), latent
    )
    records = replace(records, notes=records.notes + notes, undated=undated if undated.any() else None)
    return records if latest is None else replace(records, steps=records.steps | {"latest": latest})


def _individuals(sources: Sources) -> tuple[Column | None, np.ndarray, Visits | None]:
    """The column of ids, each individual's id, and with surveys whom each row is about."""
    table, ids = sources.table, sources.ids
    if sources.surveys is not None and sources.row_for_each_visit:
        names = None if ids is None else read_ids(ids)
        visits = match_visits(sources.surveys[0], names, sources.coordinates, sources.populations)
        first = visits.first_row
        return ids, numbered(len(first)) if names is None else as_array(names.iloc[first]), visits
    if any(each is not None for each in (sources.cases, sources.tests, sources.culls)):
        ids = ids or table.find("id", None)
    everyone = np.arange(len(table))
    stacked = sources.surveys and Visits(
        np.resize(everyone, len(sources.surveys[0].table)), everyone, sources.populations
    )
    return ids, numbered(len(table)) if ids is None else _distinct_ids(ids), stacked or None


def _time_columns(sources: Sources, typed: Typed) -> dict[str, Column]:
    surveys, cases, tests = sources.surveys, sources.cases, sources.tests
    tables = [sources.table] if cases is None else [cases, sources.table]
    guess = surveys is None or cases is not None
    columns = find_events(
        tables, typed, guess, screened=surveys is not None or tests is not None, culls=sources.culls
    )
    if surveys is not None:
        for role, column in columns.items():
            if role != "removed" and column.table is sources.table and column.name == surveys[0].name:
                raise InputError(
                    f"Column {column.name!r} holds the times of the surveys. Leave out --{role}, or name "
                    "another column with it."
                )
        columns = {"survey": surveys[0], **columns}
    return columns | ({} if tests is None else {"test": tests.time})


def _with_surveys(
    records: Records, surveys: tuple[Column, Column], visits: Visits, times: Floats, results: Floats
) -> Records:
    """Reduce a table with a row for each visit to one for each individual."""
    survey, surveyed, steps = surveys[0], records.calendar.bin(times), dict(records.steps)
    check_visits(survey, times, visits)
    rounds = round_starts(times, surveyed, visits)
    notes = rounds_and_steps(rounds, times, visits, records.calendar)
    own = {role: column for role, column in records.columns.items() if column.table is survey.table}
    for role in (role for role in steps if role in own):
        steps[role] = (
            visits.earliest(steps[role])
            if role == "removed"
            else one_time_each(own[role], steps[role], visits)
        )
    if not is_partial(records.columns):
        steps["infected"], irregular = first_positives(
            survey, times, rounds, results, visits, records.calendar
        )
        notes = irregular + notes
    covariates, changes = records.covariates, list(survey.table.notes)
    if covariates is survey.table.frame:
        varying = {name for each in (*surveys, *own.values()) for name in (each.name, *parts_of(each))}
        covariates, changes = one_row_each(survey, visits, varying)
    return replace(
        records,
        steps=steps,
        notes=records.notes + notes + changes,
        covariates=covariates,
        places=visits.first_row,
        visits=visits,
        survey_steps=np.unique(surveyed).astype(np.int64),
        tests=as_screening(visits.individual, surveyed, results),
    )


def repeats_in_unused_ids(table: Table) -> list[str]:
    """Notes on columns that would have served as ids but for a few repeats, which may be duplicated rows."""
    notes = []
    for column in (Column(table, name) for name in candidates("id", table.frame.columns)):
        twice = repeats(column.written) & column.written.notna().to_numpy()
        if 0 < twice.sum() <= max(2, len(table) / 4):
            notes.append(
                f"{column.report(twice, 'a repeated id')} Each row counts as an individual. Delete any "
                "duplicate, or give --id none to silence this."
            )
    return notes


def _distinct_ids(column: Column) -> np.ndarray:
    ids = read_ids(column)
    if (twice := repeats(ids)).any():
        remedy = (
            "Give each individual one row and its own id, or name another column with --id (none for no ids). "
            "For repeated surveys give --survey and --status, and for several plots or seasons, --separate."
        )
        fix = as_surveys(column.table) or as_separate(column.table, [column.name])
        raise column.fault(twice, "a repeated id", remedy).settled_by(**fix)
    return as_array(ids)


def _read_steps(
    columns: dict[str, Column],
    options: TimeOptions,
    incomplete: list[str],
    skipped: Mapping[str, Bools],
    separate: str | None,
) -> tuple[Records, Times]:
    """Each column in steps, with NaN in its `skipped` cells. Those are never read, so they can hold anything."""
    markers = options.markers._replace(trusted=True) if vouched_for(columns) else options.markers
    if options.step is None:
        options = replace(options, step=coarsest_unit(columns.values()))
    kept = {role: with_year(_without(column, skipped[role]), markers) for role, column in columns.items()}
    times, partial = read_times(kept, markers, options.date_order, options.calendar()), is_partial(columns)
    if partial:  # no time is worked out from another
        options = replace(options, latent=0)
    events = {role: column for role, column in kept.items() if role != "survey"}
    with_blanks = [role for role, column in columns.items() if column.cells[skipped[role]].isna().any()]
    notes = check_markers(events, times, markers, [*incomplete, *with_blanks, "test"])
    values = {role: np.full(len(column.table), np.nan) for role, column in columns.items()}
    for role, cells in values.items():
        cells[~skipped[role]] = times.values[role]
    times = times._replace(values=values)
    notes += check_new_year(columns, times, options.step, separate)
    steps, calendar, binning = to_steps(columns, times, options)
    spacing = coarse_spacing(times, calendar, options, partial)
    notes += [*stray_times(columns, times, calendar), *binning, *spacing]
    notes += never_infectious(columns, times, steps, calendar, options.latent, partial)
    return Records(columns, steps, calendar, notes, coarse_times=bool(spacing)), times


def _without(column: Column, skipped: Bools) -> Column:
    return Column(column.table.take(np.flatnonzero(~skipped)), column.name) if skipped.any() else column
