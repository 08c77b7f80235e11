"""The ways in which people record an outbreak, in any mix, turned into one row for each individual.

`read_records` first puts the times of every table on one calendar, row by row. Then each kind of table has a function
that brings its rows to the individuals: `_with_surveys`, `_with_case_list`, `_with_culls` and `_with_tests`.
Under clean restocking the individuals are flocks, and `joining/restocked.py` first finds the flock of every row.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.flocks import Flocks
from cilm.data.infectors import Infectors
from cilm.data.screening import Screening
from cilm.options.reading import ReadingOptions
from cilm.reading.events.case_status import Owners, Selection, select_cases
from cilm.reading.events.columns import find_events
from cilm.reading.events.steps import StepsByRow, read_steps
from cilm.reading.events.unknown_times import MarkedCells, bound_unknown, find_unknown
from cilm.reading.formats.table import Column, Table
from cilm.reading.hosts.options import has_map
from cilm.reading.joining.case_lists import (
    Listing,
    check_listed_once,
    find_listed_ids,
    ids_to_join,
    join_columns,
    merge_culls,
    place_rows,
    undated_rows,
)
from cilm.reading.joining.flock_rows import NO_FLOCK
from cilm.reading.joining.infectors import read_infectors
from cilm.reading.joining.restocked import ListedFarms, Restocked, bring_to_flocks
from cilm.reading.population.ids import distinct_ids
from cilm.reading.roles import ROW_ROLES, NamedColumns, is_partial
from cilm.reading.surveillance.cull_tests import add_tests_at_culls, lacking_negatives
from cilm.reading.surveillance.results import as_screening, read_results
from cilm.reading.surveillance.screening import ListedTests
from cilm.reading.surveillance.survey_checks import doubts_about_exactness, rounds_and_steps
from cilm.reading.surveillance.surveys import (
    SurveyColumns,
    Visits,
    check_visits,
    match_visits,
    one_row_each,
    one_time_each,
    round_starts,
)
from cilm.reading.tables import Tables
from cilm.reading.timed.closed import Detections
from cilm.reading.values.date_parts import parts_of
from cilm.reading.values.ids import as_array, numbered, read_ids
from cilm.reading.values.steps import TimeOptions
from cilm.reading.values.times import CASE_ROLES
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, as_notice


@dataclass(frozen=True)
class Records:
    """All that the tables say of each individual, in steps."""

    ids: np.ndarray
    covariates: pd.DataFrame
    columns: dict[str, Column]
    """The columns of times that were read, by role."""
    steps: dict[str, Floats]
    """Each individual's step, for each of `TIME_ROLES` that the record has."""
    calendar: Calendar
    coarse_times: bool
    """Whether the times were recorded more coarsely than the step."""
    ruled_out: Ints
    """The individuals who fail `case_if`. Under clean restocking, these are the numbers of their farms."""
    notes: list[Notice]
    places: Ints | slice = field(default_factory=lambda: slice(None))
    """Each individual's place in the main table, or that of its first row."""
    visits: Visits | None = None
    survey_steps: Ints | None = None
    tests: Screening | None = None
    """The results of surveys and tests together."""
    undated: Bools | None = None
    """The cases whom no time shows to be cases. Each has been given a latest time of infection."""
    flocks: Flocks | None = None
    detections: Detections | None = None
    infectors: Infectors | None = None
    awaited: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The individuals whose test at or after their removal is listed with no result."""
    confirmed_late: Floats | None = None
    """When each positive result from a cull was filed, if that was after the cull."""

    @property
    def partial(self) -> bool:
        """Whether the record cannot be taken as exact."""
        return is_partial(self.columns) or "latest" in self.steps


class _Individuals(NamedTuple):
    """Who is in the main table."""

    ids: np.ndarray
    id_column: Column | None
    """Where the ids came from. None if the individuals were numbered."""
    visits: Visits | None = None
    """With surveys, whom each visit is about."""
    farms: ListedFarms | None = None
    """Under clean restocking, the farm that each row is about."""


class _Lists(NamedTuple):
    """The lists that were given beside the main table, matched to the individuals."""

    cases: Listing | None
    tests: Listing | None
    culls: Listing | None

    def who_by_table(self) -> dict[Table, Ints]:
        return {each.table: each.who for each in self if each is not None}

    def about(self, who: Mapping[Table, Ints]) -> "_Lists":
        """The same lists with their rows matched afresh, as to flocks in place of farms."""
        return _Lists._make(None if each is None else each._replace(who=who[each.table]) for each in self)


def read_records(tables: Tables, named: NamedColumns, timing: TimeOptions, given: ReadingOptions) -> Records:
    """Read the times and the results in all the tables, and bring them to the individuals."""
    individuals = _find_individuals(tables)
    lists = _match_lists(tables, individuals, given)

    # Settle which cells are times at all, before any is read.
    columns = _time_columns(tables, named)
    owners = _owners(tables, individuals, lists.cases)
    survey_results = [] if tables.surveys is None else [tables.surveys.result.name]
    selection = select_cases(given.case_if, columns, owners, timing.markers, survey_results)
    unknown = find_unknown(columns, timing, selection.failed)
    if lists.cases is not None and individuals.farms is None:
        check_listed_once(lists.cases, selection.passed(lists.cases.table))
    skipped = {role: unknown[role] | selection.skipped(role, column) for role, column in columns.items()}

    incomplete = _incomplete_roles(columns, tables.cases, len(individuals.ids))
    if has_map(given):  # those who were never cases have no rows
        incomplete = list(columns)
    by_row = read_steps(columns, timing, skipped, incomplete, given.separate)
    results, about_results = read_results(_result_columns(tables), given.positive, given.missed)
    records = Records(
        ids=individuals.ids,
        covariates=tables.main.table.frame,
        columns=columns,
        steps={role: steps for role, steps in by_row.steps.items() if role not in ROW_ROLES},
        calendar=by_row.calendar,
        coarse_times=by_row.coarse_times,
        ruled_out=selection.ruled_out,
        notes=[*selection.notes, *by_row.notes, *about_results],
    )

    row_steps = by_row.steps
    if individuals.farms is not None and individuals.id_column is not None:
        farm_of_row = {tables.main.table: individuals.farms.of_row} | lists.who_by_table()
        restocked = bring_to_flocks(
            tables,
            individuals.farms,
            individuals.id_column,
            farm_of_row,
            columns,
            by_row,
            unknown,
            results.get("test"),
            timing,
        )
        records, row_steps = _of_flocks(records, restocked), restocked.steps
        lists = lists.about(restocked.who)
        owners = {table: restocked.who[table] for table in owners}
        if lists.cases is not None:
            check_listed_once(lists.cases, selection.passed(lists.cases.table), restocked=True)

    if tables.surveys is not None and individuals.visits is not None:
        records = _with_surveys(records, tables.surveys, individuals.visits, by_row, results["survey"])
    if lists.cases is not None:
        records = _with_case_list(records, lists.cases, selection, unknown)
    if lists.culls is not None:
        records = _with_culls(records, lists.culls, row_steps["cull"])
    if tables.tests is not None and lists.tests is not None:
        records = _with_tests(records, tables.tests, lists.tests.who, row_steps["test"], results["test"])
    still_positive = selection.still_positive(_tests_by_farm(records), individuals.ids)
    records = replace(records, notes=records.notes + still_positive)
    records = _with_unknown_times(records, unknown, owners, timing.latent)
    records = _with_tests_at_culls(records, bool(given.tested_at_cull))
    if given.infector is not None:
        infectors, notes = read_infectors(
            given.infector, owners, individuals.id_column, records.ids, records.flocks
        )
        records = replace(records, infectors=infectors, notes=records.notes + notes)
    return replace(records, detections=_listed_detections(records, by_row, owners))


def _find_individuals(tables: Tables) -> _Individuals:
    main = tables.main
    if tables.surveys is not None and tables.has_row_for_each_visit:
        ids_by_row = None if main.ids is None else read_ids(main.ids)
        visits = match_visits(tables.surveys.time, ids_by_row, main.coordinates, main.population_labels)
        if ids_by_row is None:
            return _Individuals(numbered(len(visits.first_row)), None, visits)
        return _Individuals(as_array(ids_by_row.iloc[visits.first_row]), main.ids, visits)

    if tables.spells is not None:
        farm_ids = ids_to_join(main.table, main.ids or main.table.find("id", None), "spells")
        farms = ListedFarms.of(main, farm_ids)
        return _Individuals(farms.ids, farm_ids, farms=farms)

    id_column = main.ids
    if id_column is None and any(each is not None for each in (tables.cases, tables.tests, tables.culls)):
        id_column = main.table.find("id", None)
    ids = numbered(len(main.table)) if id_column is None else distinct_ids(id_column)
    if tables.surveys is None:
        return _Individuals(ids, id_column)
    # The columns of visits were stacked, so the individuals come round once for each.
    everyone = np.arange(len(main.table))
    visits = Visits(np.resize(everyone, len(tables.surveys.time.table)), everyone, main.population_labels)
    return _Individuals(ids, id_column, visits)


def _match_lists(tables: Tables, individuals: _Individuals, given: ReadingOptions) -> _Lists:
    cases = tests = culls = None
    if tables.cases is not None:
        cases = _match(tables.cases, "cases", tables, individuals, given.case_id, "--case-id")
    if tables.tests is not None:
        tests = _match(tables.tests.time.table, "tests", tables, individuals, given.test_id, "--test-id")
    if tables.culls is not None:
        culls = _match(tables.culls, "culls", tables, individuals)
    return _Lists(cases, tests, culls)


def _match(
    listed: Table,
    what: str,
    tables: Tables,
    individuals: _Individuals,
    id_name: str | None = None,
    flag: str | None = None,
) -> Listing:
    """Match the rows of a table of `what` to the individuals. The user may have given its `id_name` with a `flag`."""
    main_table = tables.main.table
    main_ids = ids_to_join(main_table, individuals.id_column, what)
    column = find_listed_ids(listed, main_ids, individuals.ids, id_name, flag)
    return Listing(column, place_rows(column, individuals.ids, main_table.label))


def _owners(tables: Tables, individuals: _Individuals, case_list: Listing | None) -> Owners:
    owners = {} if case_list is None else {case_list.table: case_list.who}
    if individuals.visits is not None and tables.has_row_for_each_visit:
        owners[tables.main.table] = individuals.visits.individual
    elif individuals.farms is not None:
        owners[tables.main.table] = individuals.farms.of_row
    else:
        owners[tables.main.table] = np.arange(len(tables.main.table))
    return owners


def _time_columns(tables: Tables, named: NamedColumns) -> dict[str, Column]:
    """Every column of times in any of the tables, by role."""
    main_table, surveys = tables.main.table, tables.surveys
    columns = find_events(
        [main_table] if tables.cases is None else [tables.cases, main_table],
        named,
        may_guess=surveys is None or tables.cases is not None,
        screened=surveys is not None or tables.tests is not None,
        culls=tables.culls,
    )
    if surveys is not None:
        for role, column in columns.items():
            if role != "removed" and column.table is main_table and column.name == surveys.time.name:
                raise InputError(
                    f"Column {column.name!r} holds the times of the surveys.",
                    f"Leave out --{role}, or name another column with it.",
                    code="column-used-twice",
                    options={role: None},
                )
        columns = {"survey": surveys.time, **columns}
    if tables.tests is not None:
        columns["test"] = tables.tests.time
    return columns


def _result_columns(tables: Tables) -> dict[str, Column]:
    columns = {}
    if tables.surveys is not None:
        columns["survey"] = tables.surveys.result
    if tables.tests is not None:
        columns["test"] = tables.tests.result
    return columns


def _incomplete_roles(columns: Mapping[str, Column], cases: Table | None, size: int) -> list[str]:
    """The roles whose tables say never by leaving an individual out, and so need no marker for it."""
    roles = ["cull", "test"]
    if cases is not None and len(cases) < size:
        roles += [role for role, column in columns.items() if column.table is cases]
    return roles


def _of_flocks(records: Records, restocked: Restocked) -> Records:
    """The records with an individual for each flock, in place of one for each farm."""
    return replace(
        records,
        ids=records.ids[restocked.flocks.farm],
        covariates=restocked.covariates,
        steps={role: restocked.steps[role] for role in records.steps},
        places=restocked.places,
        flocks=restocked.flocks,
        notes=records.notes + restocked.notes,
    )


def _tests_by_farm(records: Records) -> Screening | None:
    if records.tests is None or records.flocks is None:
        return records.tests
    return records.tests._replace(who=records.flocks.farm[records.tests.who])


def _with_surveys(
    records: Records, surveys: SurveyColumns, visits: Visits, by_row: StepsByRow, results: Floats
) -> Records:
    """Reduce a table with a row for each visit to one for each individual."""
    table = surveys.time.table
    times = by_row.times["survey"]
    surveyed = records.calendar.bin(times)
    check_visits(surveys.time, times, visits)
    rounds = round_starts(times, surveyed, visits)
    notes = list(records.notes)

    time_columns = {role: column for role, column in records.columns.items() if column.table is table}
    steps = dict(records.steps)
    for role in records.steps:
        if role == "removed" and role in time_columns:
            steps[role] = visits.earliest(steps[role])
        elif role in time_columns:
            steps[role] = one_time_each(time_columns[role], steps[role], visits)
    if not is_partial(records.columns):
        steps["infected"] = records.calendar.bin(visits.first_positive(times, results))
        notes += doubts_about_exactness(table, times, rounds, results, visits, records.calendar)
    notes += rounds_and_steps(rounds, times, visits, records.calendar)

    covariates = records.covariates
    if covariates is table.frame:
        columns = (*surveys, *time_columns.values())
        expected_to_vary = {name for column in columns for name in (column.name, *parts_of(column))}
        covariates, about_changes = one_row_each(table, visits, expected_to_vary)
        notes += about_changes
    else:  # the visits were stacked into a table of their own
        notes += table.notes
    return replace(
        records,
        steps=steps,
        notes=notes,
        covariates=covariates,
        places=visits.first_row,
        visits=visits,
        survey_steps=np.unique(surveyed).astype(np.int64),
        tests=as_screening(visits.individual, surveyed, results),
    )


def _with_case_list(
    records: Records, case_list: Listing, selection: Selection, unknown: Mapping[str, Bools]
) -> Records:
    """Give the times and the other columns of a list of cases to the individuals that it names."""
    table = case_list.table
    roles = [role for role, column in records.columns.items() if column.table is table]
    steps = dict(records.steps)
    for role in roles:
        steps[role] = np.full(len(records.ids), np.nan)
        np.fmin.at(steps[role], case_list.who, records.steps[role])

    # A row that was ruled out, or that says that its time is unknown, is known to have no time.
    counted = selection.passed(table)
    should_have_time = counted.copy()
    for role in roles:
        if role in CASE_ROLES:
            should_have_time &= ~unknown[role]
    who = case_list.who[should_have_time]
    about_undated = undated_rows(
        table.take(np.flatnonzero(should_have_time)),
        records.ids[who],
        {role: values[who] for role, values in steps.items()},
        screened="survey" in records.columns or "test" in records.columns,
    )
    return replace(
        records,
        steps=steps,
        notes=[*table.notes, *records.notes, *about_undated],
        covariates=join_columns(records.covariates, case_list, counted),
    )


def _with_culls(records: Records, cull_list: Listing, steps: Floats) -> Records:
    """Add the removals in a table of culls, whose rows have these `steps`."""
    recorded = records.steps.get("removed", np.full(len(records.ids), np.nan))
    removed = merge_culls(recorded, records.columns["cull"], cull_list.who, steps)
    return replace(
        records, steps=records.steps | {"removed": removed}, notes=[*cull_list.table.notes, *records.notes]
    )


def _with_tests(records: Records, tests: ListedTests, who: Ints, steps: Floats, results: Floats) -> Records:
    """Add the results in a table of tests to those of any surveys."""
    screening, notes = tests.read(who, steps, results)
    screening = screening.take(screening.who != NO_FLOCK)
    if records.tests is not None:
        screening = records.tests.joined(screening)
    removed = records.steps.get("removed", np.full(len(records.ids), np.nan))
    is_awaited = np.isnan(results) & (who != NO_FLOCK) & ~(steps < removed[who])
    notes = [*tests.time.table.notes, *records.notes, *notes]
    return replace(records, tests=screening, awaited=who[is_awaited], notes=notes)


def _with_tests_at_culls(records: Records, tested_at_cull: bool) -> Records:
    """Add the tests that were made at culls or, if the user did not ask for that, warn where they seem to lack."""
    awaited = np.isin(np.arange(len(records.ids)), records.awaited)
    # The general warning on a table with no negatives gives way to a sharper one, or to the negatives themselves.
    others = [note for note in records.notes if as_notice(note).code != "only-positive-tests"]
    if not tested_at_cull:
        lacking = lacking_negatives(records.steps, records.tests, awaited)
        return replace(records, notes=others + lacking) if lacking else records
    detected, tests, confirmed_late, notes = add_tests_at_culls(
        records.steps, records.tests, awaited, records.ids, records.calendar
    )
    earlier = records.notes if tests.positive.all() else others
    steps = records.steps | {"detected": detected}
    return replace(records, steps=steps, tests=tests, confirmed_late=confirmed_late, notes=earlier + notes)


def _with_unknown_times(
    records: Records, unknown: Mapping[str, Bools], owners: Owners, latent: int
) -> Records:
    """Bound the infection of each case whose time is not known. `unknown` marks their cells, by role."""
    marked = {
        role: MarkedCells(column, unknown[role], owners.get(column.table))
        for role, column in records.columns.items()
        if unknown[role].any()
    }
    if not marked:
        return records
    bounds = bound_unknown(marked, records.steps, records.tests, records.calendar, len(records.ids), latent)
    steps = records.steps if bounds.latest is None else records.steps | {"latest": bounds.latest}
    return replace(records, steps=steps, undated=bounds.undated, notes=records.notes + bounds.notes)


def _listed_detections(records: Records, by_row: StepsByRow, owners: Owners) -> Detections | None:
    """The column of detections, with the steps of those of its rows that still count as detections."""
    if (column := records.columns.get("detected")) is None:
        return None
    steps = by_row.steps["detected"]
    is_used = steps == records.steps["detected"][owners[column.table]]
    return Detections(column, np.where(is_used, steps, np.nan))
