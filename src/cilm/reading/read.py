"""Reading an outbreak from files or DataFrames."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.window_checks import tests_after_removal
from cilm.reading.case_lists import find_listed_ids, to_join
from cilm.reading.events import EXACT, Typed, check_order_of_events, is_partial
from cilm.reading.formats.files import open_source, read_table
from cilm.reading.formats.sources import Format
from cilm.reading.formats.table import Column, Table
from cilm.reading.outbreak_checks import (
    doubtful_meanings,
    missing_removals,
    only_cases,
    overdue_removals,
    undated_cases,
    unused_times,
)
from cilm.reading.records import Records, Sources, read_records, repeats_in_unused_ids
from cilm.reading.screening import ListedTests
from cilm.reading.timed.spells import ENDS, read_spells
from cilm.reading.timed.time_covariates import read_series
from cilm.reading.values.positions import PositionOptions, find_axes, read_coordinates, strays, to_plane
from cilm.reading.values.steps import TimeOptions
from cilm.runtime.errors import InputError, warn, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.text.dates import check_order
from cilm.text.markers import Markers, declared
from cilm.text.names import candidates, key, vocabulary
from cilm.text.shell import option

_EVENTS = ("infected", "onset", "removed")


def read_outbreak(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    infected: str | None = None,
    onset: str | None = None,
    detected: str | None = None,
    earliest: str | None = None,
    latest: str | None = None,
    removed: str | None = None,
    id: str | None = None,
    never: Any = None,
    latent: int | None = None,
    period: int | None = None,
    step: float | str | None = None,
    start: Any = None,
    date_order: str | None = None,
    scale: float | None = None,
    distance_unit: str | None = None,
    survey: str | None = None,
    status: str | None = None,
    positive: Any = None,
    missed: Any = None,
    cases: Any = None,
    case_id: str | None = None,
    tests: Any = None,
    test_id: str | None = None,
    test_time: str | None = None,
    test_result: str | None = None,
    sheet: str | None = None,
    case_sheet: str | None = None,
    test_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    present: Any = None,
    time_covariates: Any = None,
) -> Outbreak:
    """Read an outbreak from a CSV, TSV, xlsx or Parquet file, or from a DataFrame.

    Columns with obvious names need not be named, and the name "none" stops one from being guessed.
    All columns stay available as covariates. Anything ambiguous raises `InputError`. Anything that was
    skipped, rounded or converted raises a `CilmWarning` and is kept in `Outbreak.warnings`.

    Args:
        source: A path, an open file or a DataFrame.
        x, y: Columns of planar coordinates.
        lon, lat: Columns of degrees, which are projected to kilometres.
        infected, onset, removed: Columns of times, as numbers or dates. A blank means never.
        id: The column that names each individual.
        never: A value, or several, that means never in every time column. "none" says there is no other.
        latent: Steps from infection to onset, where only one of the two is recorded.
        period: Steps from onset to removal, unless a recorded removal comes first.
        step: The length of a step: a number, or with dates a length such as "week" or "3 days".
        start: The date on which step 0 starts. By default, that of the first event.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2001.
        scale: Multiplies planar coordinates: 0.001 turns metres into kilometres. With degrees, it multiplies
            the kilometres, and needs `distance_unit`.
        distance_unit: The name of the unit after scaling, for labels.
        survey, status: For repeated surveys, the columns of each visit's time and result.
        positive: The status, or several, that means infected.
        missed: The status, or several, that means a visit with no result, as a blank does.
        cases: A second table that lists the cases by id.
        case_id: Its id column, if named differently.
        sheet, case_sheet: The sheets of a workbook that hold the population and the cases.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
        decimal: "point" or "comma", where a file leaves it unclear.
        detected: The column of times when cases were noticed. Beside detections, tests or surveys, a blank
            infection or onset means unknown.
        earliest, latest: Columns of bounds on each infection, from tracing. Both ends are included, and
            anyone with a latest time is a case.
        tests: A table with a row for each test: an id, a time and a result. `positive` and `missed` apply.
        test_id, test_time, test_result: Its columns, if their names are not obvious.
        test_sheet: The sheet of a workbook that holds the tests.
        present: A table of id, first and last: spells in which an individual is there, both ends included.
            A blank end is open. Anyone who is not listed is always there.
        time_covariates: A table of time, values and optionally id. Each value holds until the next.
    """
    latent = None if latent is None else whole_number("--latent", latent, 0, MAX_STEPS)
    period = None if period is None else whole_number("--period", period, 1, MAX_STEPS)
    if case_sheet is not None and cases is None:
        cases = source
    if test_sheet is not None and tests is None:
        tests = source
    of_tests = {"test-id": test_id, "test-time": test_time, "test-result": test_result}
    _check_combination(
        survey, status, missed if positive is None else positive, cases, case_id, tests, of_tests
    )
    form = Format(sheet, encoding, decimal)
    typed = {"infected": infected, "onset": onset, "removed": removed}
    typed |= {"detected": detected, "earliest": earliest, "latest": latest}
    placing = PositionOptions(x, y, lon, lat, scale, distance_unit)
    timing = TimeOptions(declared(never), step, start, check_order(date_order), latent or 0, period)

    id_names = vocabulary(["id"], [id, case_id, test_id])
    event_names = vocabulary(_EVENTS, typed.values())
    expected = id_names | vocabulary(["x", "y", "lon", "lat"], [x, y, lon, lat, survey, status])
    expected |= event_names if cases is None else frozenset()
    content = open_source(source, form, expected)
    table = read_table(content, form, expected, id_names)
    axes, ids = find_axes(table, placing), _find_ids(table, id, surveyed=survey is not None)
    if axes is None and ids is None and table.empty_rows:
        # With neither an id nor a position, someone never infected may have nothing in their row.
        if not isinstance(content.body, pd.DataFrame):
            remedy = (
                "Its empty rows could be individuals never infected. Add an id column, or give --x and --y."
            )
            raise table.lacks("ids or positions", remedy)
        table = read_table(content, form, expected, id_names, keep_empty=True)
    coordinates = None if axes is None else read_coordinates(axes)

    def beside(other: Any, label: str, sheet: str | None, flag: str | None, names: frozenset[str]) -> Table:
        own, expected = replace(form, sheet=sheet, sheet_option=flag), id_names | names
        return read_table(open_source(other, own, expected, label), own, expected, id_names)

    surveys = listed = tested = None
    if survey is not None and status is not None:
        surveys = table.column(survey, "--survey"), table.column(status, "--status")
    if cases is not None:
        listed = beside(cases, "the case list", case_sheet, "--case-sheet", event_names)
    if tests is not None:
        names = vocabulary(["test time", "result"], [test_time, test_result])
        results = beside(tests, "the table of tests", test_sheet, "--test-sheet", names)
        tested = ListedTests.of(results, test_id, test_time, test_result)
    sources = Sources(table, ids, coordinates, surveys, listed, case_id, tested)
    records = read_records(sources, typed, timing, (positive, missed))

    outbreak = _assemble(table, records, latent, period)
    used = {role: column for role, column in records.columns.items() if role != "test"} | {"id": ids}
    notes = [*outbreak.warnings, *_doubts(outbreak, sources, used, typed, timing.markers)]
    if axes is not None and coordinates is not None:
        positions, unit, remarks = to_plane(coordinates, axes, placing)
        outbreak = replace(
            outbreak, positions=positions[records.places], distance_unit=unit, scale=float(scale or 1)
        )
        notes += remarks + strays(positions, axes)
        used |= zip(("lon", "lat") if axes.degrees else ("x", "y"), axes[:2], strict=True)
    if present is not None:
        spells = beside(
            present, "the table of spells", None, None, vocabulary(ENDS, [*ENDS["first"], *ENDS["last"]])
        )
        whose = find_listed_ids(spells, None, to_join(table, ids, "spells"), None)
        absences, remarks = read_spells(whose, outbreak, timing, table.label)
        outbreak, notes = replace(outbreak, absences=absences), notes + remarks
    if time_covariates is not None:
        changes = beside(
            time_covariates, "the table of time covariates", None, None, vocabulary(["time", "change"], [])
        )
        series, remarks = read_series(changes, ids, outbreak, timing, table.label)
        outbreak, notes = replace(outbreak, series=series), notes + remarks
    if id is None and ids is None and survey is None:
        notes += repeats_in_unused_ids(table)
    given = {**typed, "id": id, "survey": survey, "x": x, "y": y, "lon": lon or x, "lat": lat or y}
    if tested is not None:
        given, used = given | of_tests, used | {"test-time": tested.time, "test-result": tested.result}
    guessed = [option(role, column.name) for role, column in used.items() if column and not given[role]]
    outbreak = replace(
        outbreak, warnings=tuple(dict.fromkeys(only_cases(outbreak) + notes)), guessed=" ".join(guessed)
    )
    warn(outbreak.warnings)
    return outbreak


def _check_combination(
    survey: str | None,
    status: str | None,
    results: Any,
    cases: Any,
    case_id: str | None,
    tests: Any,
    of_tests: Typed,
) -> None:
    if (survey is None) != (status is None) or (survey is None and tests is None and results is not None):
        raise InputError(
            "Repeated surveys need both --survey, the column of times, and --status, the results. For a "
            "separate table of tests, give --tests, and name its columns with --test-time and --test-result."
        )
    if case_id is not None and cases is None:
        raise InputError("--case-id names a column of the case list. Give that file with --cases.")
    for flag, name in of_tests.items():
        if name is not None and tests is None:
            raise InputError(f"--{flag} names a column of the table of tests. Give that file with --tests.")


def _doubts(
    outbreak: Outbreak, sources: Sources, used: Mapping[str, Column | None], typed: Typed, markers: Markers
) -> list[str]:
    tables = [table for table in (sources.table, sources.cases) if table is not None]
    names, notes = {column.name for column in used.values() if column}, []
    if sources.surveys is None:
        notes += undated_cases(outbreak, sources.table, names, markers) + overdue_removals(outbreak)
    if np.isnan(outbreak.culled).all() and (typed["removed"] is None or "removed" in used):
        notes += missing_removals(outbreak, tables, names, markers)
    if outbreak.partial:
        names |= {column.name for column in sources.surveys or ()}
        notes += unused_times(outbreak, tables, names, typed, markers)
        notes += doubtful_meanings(outbreak, used) + tests_after_removal(outbreak)
    return notes


def _find_ids(table: Table, name: str | None, surveyed: bool) -> Column | None:
    """A column such as farm_id may name a group and not an individual, so it must prove itself."""
    found = candidates("id", table.frame.columns)
    if name is not None or (len(found) == 1 and key(found[0]) == "id"):
        return table.find("id", name)
    columns = [] if surveyed else [Column(table, each) for each in found]
    return next((each for each in columns if each.written.notna().all() and each.written.is_unique), None)


def _assemble(table: Table, records: Records, latent: int | None, period: int | None) -> Outbreak:
    steps, partial = records.steps, is_partial(records.columns)
    blank, both = np.full(len(records.ids), np.nan), all(role in steps for role in EXACT)
    infected, onset = (steps.get(role, blank) for role in EXACT)
    if not partial and "infected" not in steps:
        infected = onset - (latent or 0)
    elif not partial and "onset" not in steps:
        onset = infected + (latent or 0)
    outbreak = Outbreak(
        positions=None,
        infected=infected,
        onset=onset,
        culled=steps.get("removed", blank),
        ids=records.ids,
        covariates=records.covariates,
        latent=latent if both else latent or 0,
        period=period,
        calendar=records.calendar,
        last_survey=None if records.survey_steps is None else int(records.survey_steps[-1]),
        survey_steps=records.survey_steps,
        coarse_times=records.coarse_times,
        from_onsets="onset" in steps and "infected" not in steps,
        rows=table.rows[records.places],
        warnings=(*table.notes, *records.notes),
        detected=steps.get("detected"),
        earliest=steps.get("earliest"),
        latest=steps.get("latest"),
        tests=records.tests,
        partial=partial,
        both_recorded=both,
    )
    return check_order_of_events(outbreak, latent, records.columns)
