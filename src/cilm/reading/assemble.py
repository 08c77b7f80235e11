"""From the tables of a request to an `Outbreak`, stopping at the first fault."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.host import read_host
from cilm.data.location import Location
from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.window_checks import tests_after_removal
from cilm.options.reading import ReadingOptions
from cilm.reading.case_lists import find_listed_ids, to_join
from cilm.reading.events import EXACT, Typed, check_order_of_events
from cilm.reading.formats.table import Column, Table
from cilm.reading.gaps import drops_positions, fill_in, leave_out
from cilm.reading.outbreak_checks import (
    doubtful_meanings,
    missing_removals,
    only_cases,
    overdue_removals,
    undated_cases,
    unused_times,
)
from cilm.reading.records import Records, Sources, read_records, repeats_in_unused_ids
from cilm.reading.request import NothingLeft, Request
from cilm.reading.separate import for_members, read_populations, stray_populations, with_seasons
from cilm.reading.surveillance.screening import ListedTests
from cilm.reading.surveillance.wide_surveys import stack_visits
from cilm.reading.timed.spells import ENDS, read_spells
from cilm.reading.timed.time_covariates import read_series
from cilm.reading.values.date_parts import JOINER, parts_of, with_whole_dates
from cilm.reading.values.geometry import other_axes, plain_axes, unused_shapes
from cilm.reading.values.positions import Axes, PositionOptions, read_coordinates
from cilm.reading.values.projection import strays, to_plane
from cilm.reading.values.steps import TimeOptions
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.text.dates import check_order
from cilm.text.markers import Markers, declared
from cilm.text.names import candidates, key, listed, vocabulary
from cilm.text.shell import option
from cilm.text.wording import rows_phrase

_EVENTS = ("infected", "onset", "removed")
_TIMES = (*_EVENTS, "detected", "earliest", "latest")


class _Population(NamedTuple):
    table: Table
    ids: Column | None
    axes: Axes | None
    coordinates: Floats | None
    populations: Populations | None


def assemble(request: Request) -> Outbreak:
    given = request.options
    latent = None if given.latent is None else whole_number("--latent", given.latent, 0, MAX_STEPS)
    period = None if given.period is None else whole_number("--period", given.period, 1, MAX_STEPS)
    _check_combination(given)
    typed = {role: getattr(given, role) for role in _TIMES}
    placing = PositionOptions(**{each.name: getattr(given, each.name) for each in fields(PositionOptions)})
    order = check_order(given.date_order)
    timing = TimeOptions(
        declared(given.never),
        given.step,
        given.start,
        order,
        latent or 0,
        period,
        bool(given.excel_dates),
        declared(given.unknown),
    )

    events = vocabulary([*_EVENTS, "detected"], _with_parts(typed.values()))
    table, ids, axes, coordinates, populations = population = _read_population(request, placing, events)
    sources = _with_other_tables(request, population, events)
    records = read_records(sources, typed, timing, (given.positive, given.missed))
    outbreak = _from_records(table, records, latent, period)
    if populations is not None:
        outbreak = replace(
            outbreak, populations=populations._replace(labels=populations.labels[records.places])
        )

    used = {role: column for role, column in records.columns.items() if role not in ("test", "cull")} | {
        "id": ids
    }
    notes = [*outbreak.warnings, *_doubts(outbreak, sources, used, typed, timing.markers, records)]
    if axes is not None and coordinates is not None:
        if sources.row_for_each_visit and records.visits is not None:
            coordinates = records.visits.positions(coordinates)
        outbreak, remarks = _with_positions(outbreak, axes.take(records.places), coordinates, placing)
        notes += remarks
    if given.id is None and ids is None and populations is None and not sources.row_for_each_visit:
        notes += repeats_in_unused_ids(table)
    outbreak, remarks = _with_changes(request, outbreak, population, timing)
    outbreak = replace(
        outbreak,
        warnings=(*notes, *remarks),
        guessed=_guessed(given, used, axes, sources.tests),
        host=read_host(given.host),
        reports_declined=outbreak.detected is None and given.detected is not None,
        calendar=outbreak.calendar.counting(given.time_unit),
    )
    outbreak = fill_in(leave_out(outbreak, given.drop_missing), given.fill)
    return replace(outbreak, warnings=tuple(dict.fromkeys([*only_cases(outbreak), *outbreak.warnings])))


def _check_combination(given: ReadingOptions) -> None:
    wide = given.status is None and len(listed(given.survey)) > 1
    has_results = given.positive is not None or given.missed is not None
    if not wide and (
        (given.survey is None) != (given.status is None)
        or (given.survey is None and given.tests is None and has_results)
    ):
        raise InputError(
            "Repeated surveys need both --survey, the column of times, and --status, the results. With a column "
            "for each visit, list them all in --survey. For a separate table of tests, give --tests, and name its "
            "columns with --test-time and --test-result."
        )
    if given.case_id is not None and given.cases is None:
        raise InputError("--case-id names a column of the case list. Give that file with --cases.")
    for flag in ("test-id", "test-time", "test-result"):
        if getattr(given, flag.replace("-", "_")) is not None and given.tests is None:
            raise InputError(f"--{flag} names a column of the table of tests. Give that file with --tests.")


def _with_parts(names: Iterable[str | None]) -> list[str]:
    """Some names of columns, and the parts of any such as year+week."""
    return [each for name in names if name is not None for each in (name, *str(name).split(JOINER))]


def _open(request: Request, name: str, expected: frozenset[str], keep_empty: bool = False) -> Table:
    """One of the tables that hold the outbreak's times, with any dates that it gives in parts put together."""
    given = request.options
    names = [getattr(given, role) for role in (*_TIMES, "test_time")]
    if given.status is not None:
        names += listed(given.survey)
    table = request.table(name, expected, keep_empty)
    not_times = Markers(declared(given.never).texts | declared(given.unknown).texts)
    return with_whole_dates(table, [str(each) for each in names if each is not None], not_times)


def _read_population(request: Request, placing: PositionOptions, events: frozenset[str]) -> _Population:
    given, request.separate = request.options, None
    named = [
        given.x,
        given.y,
        given.lon,
        given.lat,
        given.geometry,
        given.status,
        given.separate,
        given.survey,
        *_with_parts(listed(given.survey)),
    ]
    expected = vocabulary(["x", "y", "lon", "lat"], named) | (events if given.cases is None else frozenset())
    by_visit = given.status is not None
    table, axes, coordinates = _place(request, _open(request, "source", expected), placing)
    ids = _find_ids(table, given.id, by_visit, given.separate)
    if axes is None and ids is None and table.empty_rows:
        # With neither an id nor a position, someone never infected may have nothing in their row.
        if table.from_text:
            remedy = (
                "Its empty rows could be individuals never infected. Add an id column, or give --x and --y."
            )
            raise table.lacks("ids or positions", remedy)
        table = _open(request, "source", expected, keep_empty=True)
    if (
        by_visit
        and ids is None
        and axes
        and coordinates is not None
        and (blank := np.isnan(coordinates[:, 0])).any()
    ):
        note = f"Left out {rows_phrase(table.rows[blank])} of {table.label}, with no position or id to match them by."
        axes = axes.take(np.flatnonzero(~blank), note)
        table, coordinates = axes.east.table, coordinates[~blank]
    if given.separate is None:
        return _Population(table, ids, axes, coordinates, None)
    if any(getattr(given, name) is not None for name in ("cases", "tests", "culls")):
        ids = ids or table.find("id", None)
    populations = read_populations(table, given.separate, ids)
    if ids is not None and populations.in_ids:
        request.separate = populations.column
        ids = Column(replace(table, separate=populations.column), ids.name)
    return _Population(table, ids, axes, coordinates, populations)


def _place(
    request: Request, table: Table, placing: PositionOptions
) -> tuple[Table, Axes | None, Floats | None]:
    keep_gaps = drops_positions(request.options.drop_missing)
    if (axes := plain_axes(table, placing)) is not None:
        axes = axes.take(slice(None), *unused_shapes(table, placing))
        return axes.east.table, axes, _coordinates(request, axes, keep_gaps)
    try:
        if (axes := other_axes(table, placing)) is not None:
            return axes.east.table, axes, _coordinates(request, axes, keep_gaps)
    except InputError as error:
        is_layer = table.shapes is not None and table.shapes.column is None
        if request.needs_positions or is_layer or keep_gaps or placing.crs or placing.geometry:
            raise
        # A model on networks alone does without the positions that were only guessed.
        return replace(table, notes=(*table.notes, f"No positions were read. {error}")), None, None
    if placing.crs is not None:
        raise table.lacks("positions for --crs", "Name their columns with --x and --y.")
    return table, None, None


def _coordinates(request: Request, axes: Axes, keep_gaps: bool) -> Floats:
    # If other faults have set aside every row that has a position, the file still has positions.
    if keep_gaps and request.aside and (axes.east.cells.isna() | axes.north.cells.isna()).all():
        raise NothingLeft
    return read_coordinates(axes, keep_gaps)


def _with_other_tables(request: Request, population: _Population, events: frozenset[str]) -> Sources:
    given, (table, ids, _, coordinates, populations) = request.options, population
    surveys = cases = tests = culls = None
    names = listed(given.survey, table.frame.columns)
    if given.status is not None and table.has(whole := ",".join(names)):
        names = [whole]
    if given.status is not None:
        if len(names) > 1:
            raise InputError("With a column for each visit, --survey names the results. Leave out --status.")
        surveys = table.column(names[0] if names else "", "--survey"), table.column(given.status, "--status")
    elif names:
        surveys = stack_visits(table, names)
    if given.cases is not None:
        cases = _open(request, "cases", events)
    if given.tests is not None:
        results = _open(
            request,
            "tests",
            vocabulary(["test time", "result"], _with_parts([given.test_time, given.test_result])),
        )
        tests = ListedTests.of(results, given.test_id, given.test_time, given.test_result)
    if given.culls is not None:
        culls = _open(request, "culls", vocabulary(["removed", "time"], _with_parts([given.removed])))
    labels = np.zeros(len(table), np.int64) if populations is None else populations.labels
    return Sources(
        table,
        ids,
        coordinates,
        surveys,
        cases,
        given.case_id,
        tests,
        culls,
        labels,
        given.case_if,
        given.separate,
    )


def _with_positions(
    outbreak: Outbreak, axes: Axes, coordinates: Floats, placing: PositionOptions
) -> tuple[Outbreak, list[str]]:
    """Anyone with no position has NaN, until they are left out."""
    known = np.flatnonzero(~np.isnan(coordinates[:, 0]))
    axes = axes if len(known) == len(coordinates) else axes.take(known)
    plane = to_plane(coordinates[known], axes, placing)

    def spread(values: Floats) -> Floats:
        everyone = np.full_like(coordinates, np.nan)
        everyone[known] = values
        return everyone

    degrees = None if plane.degrees is None else spread(plane.degrees)
    location = Location((axes.east.name, axes.north.name), coordinates, degrees)
    outbreak = replace(
        outbreak,
        positions=spread(plane.positions),
        distance_unit=plane.unit,
        scale=plane.scale,
        location=location,
    )
    return outbreak, plane.notes + strays(plane.positions, axes)


def _with_changes(
    request: Request, outbreak: Outbreak, population: _Population, timing: TimeOptions
) -> tuple[Outbreak, list[str]]:
    """With its spells of presence and its covariates that change in time."""
    table, ids, notes = population.table, population.ids, list[str]()
    if request.options.present is not None:
        spells = request.table("present", vocabulary(ENDS, [*ENDS["first"], *ENDS["last"]]))
        whose = for_members(spells, outbreak, ids)
        whose = whose or find_listed_ids(spells, None, to_join(table, ids, "spells"), outbreak.ids, None)
        absences, notes = read_spells(whose, outbreak, timing, table.label)
        outbreak = replace(outbreak, absences=absences)
    if request.options.time_covariates is not None:
        changes = request.table("time_covariates", vocabulary(["time", "change"], []))
        if (whose := for_members(changes, outbreak, ids)) is not None:
            changes, ids = whose.table, whose
        series, remarks = read_series(changes, ids, outbreak, timing, table.label)
        outbreak, notes = replace(outbreak, series=series), notes + remarks
    outbreak, remarks = with_seasons(outbreak)
    return outbreak, notes + stray_populations(outbreak) + remarks


def _guessed(
    given: ReadingOptions, used: Mapping[str, Column | None], axes: Axes | None, tests: ListedTests | None
) -> str:
    """The columns that were found by their names, as options."""
    names = {role: column.name for role, column in used.items() if column}
    if axes is not None and axes.shapes is None:
        names |= zip(
            ("lon", "lat") if axes.degrees else ("x", "y"), (axes.east.name, axes.north.name), strict=True
        )
    elif axes is not None and axes.shapes:
        names["geometry"] = axes.shapes
    if tests is not None:
        names |= {"test_time": tests.time.name, "test_result": tests.result.name}
    typed = vars(given) | {"lon": given.lon or given.x, "lat": given.lat or given.y}
    return " ".join(option(role, name) for role, name in names.items() if not typed[role])


def _doubts(
    outbreak: Outbreak,
    sources: Sources,
    used: Mapping[str, Column | None],
    typed: Typed,
    markers: Markers,
    records: Records,
) -> list[str]:
    tables = [table for table in (sources.table, sources.cases) if table is not None]
    names, notes = {column.name for column in used.values() if column}, []
    names |= {part for column in used.values() if column for part in parts_of(column)}
    if sources.surveys is None:
        notes += undated_cases(outbreak, sources.table, names, markers, records.ruled_out)
        notes += overdue_removals(outbreak)
    if np.isnan(outbreak.culled).all() and (typed["removed"] is None or "removed" in used):
        notes += missing_removals(outbreak, tables, names, markers)
    if outbreak.partial:
        names |= {column.name for column in sources.surveys or ()}
        notes += unused_times(outbreak, tables, names, typed, markers)
        notes += doubtful_meanings(outbreak, used, records.undated) + tests_after_removal(outbreak)
    return notes


def _find_ids(table: Table, name: str | None, surveyed: bool, separate: str | None) -> Column | None:
    """A column such as farm_id may name a group and not an individual, so it must prove itself."""
    within = [] if separate is None else [table.column(separate, "--separate").name]
    found = candidates("id", table.frame.columns.drop(within))
    if name is not None or (len(found) == 1 and key(found[0]) == "id"):
        return table.find("id", name or found[0])
    for column in [] if surveyed else [Column(table, each) for each in found]:
        pairs = pd.concat([table.frame[within], column.written], axis="columns")
        if column.written.notna().all() and not pairs.duplicated().any():
            return column
    return None


def _from_records(table: Table, records: Records, latent: int | None, period: int | None) -> Outbreak:
    steps, partial = records.steps, records.partial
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
        undated=records.undated,
    )
    return check_order_of_events(outbreak, latent, records.columns)
