"""Opening the tables that hold an outbreak's times: the main table, and any lists of cases, tests and culls."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.populations import Populations
from cilm.options.flag_names import LEAVE_OUT
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Column, Table
from cilm.reading.population.copies import without_copies
from cilm.reading.population.ids import find_ids
from cilm.reading.population.positions import find_positions
from cilm.reading.population.separate import read_populations
from cilm.reading.request import Request
from cilm.reading.roles import EXACT, TIME_ROLES
from cilm.reading.surveillance.screening import ListedTests
from cilm.reading.surveillance.surveys import SurveyColumns
from cilm.reading.surveillance.wide_surveys import stack_visits
from cilm.reading.timed.restocking import restocks_clean
from cilm.reading.timed.spells import SPELL_ENDS
from cilm.reading.values.date_parts import JOINER, with_whole_dates
from cilm.reading.values.positions import Axes
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.markers import Markers, declared
from cilm.text.names import listed, vocabulary
from cilm.text.wording import rows_phrase


class MainTable(NamedTuple):
    """The table that lists everyone. It has a row for each individual or, with surveys, may have one for each visit."""

    table: Table
    ids: Column | None = None
    axes: Axes | None = None
    """The columns of the positions, if it has any."""
    coordinates: Floats | None = None
    """Each row's position as it was written, or NaN if it has none."""
    populations: Populations | None = None
    """Each row's separate population, if there are several."""

    @property
    def population_labels(self) -> Ints:
        """The number of each row's separate population, which is 0 if there is only one."""
        if self.populations is None:
            return np.zeros(len(self.table), np.int64)
        return self.populations.labels


class Tables(NamedTuple):
    """The main table, and whatever was given beside it."""

    main: MainTable
    surveys: SurveyColumns | None
    cases: Table | None
    tests: ListedTests | None
    culls: Table | None
    spells: Table | None = None
    """The table of spells under clean restocking, when it says who the individuals are."""

    @property
    def has_row_for_each_visit(self) -> bool:
        """Whether the main table is one of surveys, in which an individual has several rows."""
        return self.surveys is not None and self.surveys.time.table is self.main.table


def check_table_options(given: ReadingOptions) -> None:
    """Refuse an option that describes a table or a column which was not given."""
    restocks_clean(given)  # this raises any fault in that option
    has_column_for_each_visit = given.status is None and len(listed(given.survey)) > 1
    lacks_its_partner = (given.survey is None) != (given.status is None)
    describes_results = given.positive is not None or given.missed is not None
    has_no_results = given.survey is None and given.tests is None
    if not has_column_for_each_visit and (lacks_its_partner or (describes_results and has_no_results)):
        raise InputError(
            "Repeated surveys need both --survey, the column of times, and --status, the results.",
            "With a column for each visit, list them all in --survey. For a separate table of tests, give --tests, "
            "and name its columns with --test-time and --test-result.",
            code="incomplete-surveys",
            options=dict.fromkeys(["survey", "status", "tests", "test_time", "test_result"]),
        )
    if given.case_id is not None and given.cases is None:
        raise InputError(
            "--case-id names a column of the case list.",
            "Give that file with --cases.",
            code="missing-table",
            options={"case_id": None, "cases": None},
        )
    about_tests = {
        "--test-id": given.test_id,
        "--test-time": given.test_time,
        "--test-result": given.test_result,
    }
    for flag, value in about_tests.items():
        if value is not None and given.tests is None:
            raise InputError(
                f"{flag} names a column of the table of tests.",
                "Give that file with --tests.",
                code="missing-table",
                options={"tests": None},
            )


def open_tables(request: Request) -> Tables:
    """Open each table that a request gives, and find the main table's ids and positions."""
    given = request.options
    typed_times = [getattr(given, role) for role in TIME_ROLES]
    likely_events = vocabulary([*EXACT, "removed", "detected"], _with_parts(typed_times))
    main = _open_main_table(request, likely_events)
    surveys = _find_surveys(main.table, given)

    cases = tests = culls = None
    if given.cases is not None:
        cases = _open(request, "cases", likely_events)
    if given.tests is not None:
        likely = vocabulary(["test time", "result"], _with_parts([given.test_time, given.test_result]))
        tests = ListedTests.of(_open(request, "tests", likely), given.test_time, given.test_result)
    if given.culls is not None:
        culls = _open(request, "culls", vocabulary(["removed", "time"], _with_parts([given.removed])))
    spells = open_spells(request) if restocks_clean(given) else None
    return Tables(main, surveys, cases, tests, culls, spells)


def open_spells(request: Request) -> Table:
    """The table of spells of presence."""
    return request.table("present", vocabulary(SPELL_ENDS, [*SPELL_ENDS["first"], *SPELL_ENDS["last"]]))


def _with_parts(names: Iterable[str | None]) -> list[str]:
    """Some names of columns, each followed by its parts if it is one such as year+week."""
    expanded = []
    for name in names:
        if name is not None:
            expanded += [name, *str(name).split(JOINER)]
    return expanded


def _open(request: Request, name: str, expected: frozenset[str], keep_empty: bool = False) -> Table:
    """One of the tables, as `Request.table` gives it, with any dates that it has in parts put together."""
    given = request.options
    typed_times = [getattr(given, role) for role in (*TIME_ROLES, "test_time")]
    if given.status is not None:
        typed_times += listed(given.survey)
    table = request.table(name, expected, keep_empty)
    if given.drop_copies:
        table = without_copies(table)
    not_times = Markers(declared(given.never).texts | declared(given.unknown).texts)
    return with_whole_dates(table, [str(each) for each in typed_times if each is not None], not_times)


def _open_main_table(request: Request, likely_events: frozenset[str]) -> MainTable:
    given = request.options
    request.separate = None  # an earlier try may have set it
    typed = [
        given.x,
        given.y,
        given.lon,
        given.lat,
        given.geometry,
        given.status,
        given.separate,
        given.survey,
    ]
    expected = vocabulary(["x", "y", "lon", "lat"], [*typed, *_with_parts(listed(given.survey))])
    if given.cases is None:
        expected |= likely_events

    has_row_for_each_visit = given.status is not None
    table, axes, coordinates = find_positions(request, _open(request, "source", expected))
    ids = find_ids(table, given.id, has_row_for_each_visit, given.separate)
    if axes is None and ids is None and table.empty_rows:
        # With neither an id nor a position, someone never infected may have nothing in their row.
        if table.from_text:
            raise table.lacks(
                "ids or positions",
                "Its empty rows could be individuals never infected. Add an id column, or give --x and --y.",
                code="ambiguous-empty-rows",
                options={"x": None, "y": None},
            )
        table = _open(request, "source", expected, keep_empty=True)

    main = MainTable(table, ids, axes, coordinates)
    if has_row_for_each_visit and ids is None:
        main = _without_anonymous_visits(main)
    if given.separate is not None:
        main = _with_populations(main, request, given.separate)
    return main


def _without_anonymous_visits(main: MainTable) -> MainTable:
    """Visits with no ids are matched by position, so a row that has none cannot be given to anyone."""
    if main.axes is None or main.coordinates is None:
        return main
    blank = np.isnan(main.coordinates[:, 0])
    if not blank.any():
        return main
    table = main.table
    note = Notice(
        f"Left out {rows_phrase(table.rows[blank])} of {table.label}, with no position or id to match them by.",
        code="left-out",
        rows=table.rows_at(blank),
    )
    axes = main.axes.take(np.flatnonzero(~blank), note)
    return main._replace(table=axes.east.table, axes=axes, coordinates=main.coordinates[~blank])


def _with_populations(main: MainTable, request: Request, column: str) -> MainTable:
    """Read the column of separate populations. If they share ids, every table's ids gain their population's name."""
    given = request.options
    ids = main.ids
    if ids is None and any(table is not None for table in (given.cases, given.tests, given.culls)):
        ids = main.table.find("id", None)
    populations = read_populations(main.table, column, ids)
    if ids is not None and populations.in_ids:
        request.separate = populations.column
        ids = Column(replace(main.table, separate=populations.column), ids.name)
    return main._replace(ids=ids, populations=populations)


def _find_surveys(table: Table, given: ReadingOptions) -> SurveyColumns | None:
    """The times and the results of any surveys, whether there is a row or a column for each visit."""
    names = listed(given.survey, table.frame.columns)
    if given.status is None:
        return SurveyColumns(*stack_visits(table, names)) if names else None
    whole_name = ",".join(names)
    if len(names) > 1 and not table.has(whole_name):
        raise InputError(
            "With a column for each visit, --survey names the results.",
            "Leave out --status.",
            code="conflicting-options",
            options={"survey": None, "status": LEAVE_OUT},
        )
    return SurveyColumns(table.column(whole_name, "--survey"), table.column(given.status, "--status"))
