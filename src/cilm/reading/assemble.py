"""From the tables of a request to an `Outbreak`, stopping at the first fault."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.host import read_host
from cilm.data.outbreak import Outbreak
from cilm.data.record import INDIRECT_TIMES
from cilm.options.reading import ReadingOptions
from cilm.reading.events.order import check_order_of_events
from cilm.reading.formats.table import Column
from cilm.reading.hosts.options import check_map_options, has_map, options_for_rows
from cilm.reading.hosts.populate import Mapped, with_hosts
from cilm.reading.outbreak_checks import doubts_about_record, only_cases
from cilm.reading.population.ids import repeats_in_unused_ids
from cilm.reading.population.missing_values import fill_in, leave_out
from cilm.reading.population.positions import position_options, with_positions
from cilm.reading.population.separate import ids_of_members, stray_populations, with_seasons
from cilm.reading.records import Records, read_records
from cilm.reading.request import Request
from cilm.reading.roles import EXACT, TIME_ROLES
from cilm.reading.tables import MainTable, Tables, check_table_options, open_spells, open_tables
from cilm.reading.timed.closed import with_closed_steps
from cilm.reading.timed.restocking import restocked_after_removal
from cilm.reading.timed.spells import check_infections, find_spell_ids, read_spells
from cilm.reading.timed.time_covariates import read_series
from cilm.reading.values.steps import TimeOptions
from cilm.runtime.errors import whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice
from cilm.text.dates import check_order
from cilm.text.markers import declared
from cilm.text.names import vocabulary
from cilm.text.shell import option


def assemble(request: Request) -> Outbreak:
    """Read the outbreak that a request describes. Its `warnings` say what was done or doubted on the way."""
    check_map_options(request.options)
    given = options_for_rows(request.options)
    latent = None if given.latent is None else whole_number("--latent", given.latent, 0, MAX_STEPS)
    period = None if given.period is None else whole_number("--period", given.period, 1, MAX_STEPS)
    check_table_options(given)
    timing = _time_options(given, latent, period)
    named = {role: getattr(given, role) for role in TIME_ROLES}

    mapped = Mapped.open(request) if has_map(given) else None
    tables = open_tables(request) if mapped is None else mapped.tables
    records = read_records(tables, named, timing, given)
    outbreak = _from_records(tables.main, records, latent, period)
    outbreak = check_order_of_events(outbreak, latent, records.columns)
    if (populations := tables.main.populations) is not None:
        labels = populations.labels[records.places]
        outbreak = replace(outbreak, populations=populations._replace(labels=labels))
    used = _columns_used(tables, records)
    outbreak = _noting(outbreak, doubts_about_record(outbreak, tables, records, used, named, timing.markers))

    outbreak = _with_positions(outbreak, tables, records, given)
    outbreak = _noting(outbreak, _doubts_about_ids(tables, given))
    outbreak = _with_spells(outbreak, request, tables, timing)
    outbreak = _noting(outbreak, restocked_after_removal(outbreak))
    outbreak = _with_time_covariates(outbreak, request, tables.main, timing)
    outbreak, about_seasons = with_seasons(outbreak)
    outbreak = _noting(outbreak, stray_populations(outbreak.by_farm) + about_seasons)

    request.guessed = _guessed_columns(given, used, tables)
    outbreak = replace(
        outbreak,
        guessed=" ".join(option(role, name) for role, name in request.guessed.items()),
        host=read_host(given.host),
        tested_at_cull=bool(given.tested_at_cull),
        reports_declined=outbreak.detected is None and given.detected is not None,
        calendar=outbreak.calendar.counting(given.time_unit),
    )
    outbreak = with_closed_steps(outbreak, given.closed, records.detections)
    outbreak = leave_out(outbreak, given.drop_missing)
    if mapped is not None:
        outbreak = with_hosts(outbreak, mapped, used)
    outbreak = fill_in(outbreak, given.fill)
    without_repeats = dict.fromkeys([*only_cases(outbreak.by_farm), *outbreak.warnings])
    return replace(outbreak, warnings=tuple(without_repeats))


def _noting(outbreak: Outbreak, notes: list[Notice]) -> Outbreak:
    """The outbreak with some more warnings."""
    return replace(outbreak, warnings=(*outbreak.warnings, *notes)) if notes else outbreak


def _time_options(given: ReadingOptions, latent: int | None, period: int | None) -> TimeOptions:
    return TimeOptions(
        markers=declared(given.never),
        step=given.step,
        start=given.start,
        date_order=check_order(given.date_order),
        latent=latent or 0,
        period=period,
        excel_dates=bool(given.excel_dates),
        unknown=declared(given.unknown),
    )


def _from_records(main: MainTable, records: Records, latent: int | None, period: int | None) -> Outbreak:
    """An outbreak with no positions yet. In an exact record, infections and onsets follow from one another."""
    steps = records.steps
    blank = np.full(len(records.ids), np.nan)
    infected = steps.get("infected", blank)
    onset = steps.get("onset", blank)
    if not records.partial:
        if "infected" not in steps:
            infected = onset - (latent or 0)
        elif "onset" not in steps:
            onset = infected + (latent or 0)

    both_recorded = all(role in steps for role in EXACT)
    indirect_times: dict[str, Any] = {role: steps.get(role) for role in INDIRECT_TIMES}
    return Outbreak(
        positions=None,
        infected=infected,
        onset=onset,
        culled=steps.get("removed", blank),
        ids=records.ids,
        covariates=records.covariates,
        latent=latent if both_recorded else latent or 0,
        period=period,
        calendar=records.calendar,
        last_survey=None if records.survey_steps is None else int(records.survey_steps[-1]),
        survey_steps=records.survey_steps,
        coarse_times=records.coarse_times,
        from_onsets="onset" in steps and "infected" not in steps,
        rows=main.table.rows[records.places],
        warnings=(*main.table.notes, *records.notes),
        tests=records.tests,
        partial=records.partial,
        both_recorded=both_recorded,
        undated=records.undated,
        infectors=records.infectors,
        confirmed_late=records.confirmed_late,
        flocks=records.flocks,
        absences=None if records.flocks is None else records.flocks.absences(),
        **indirect_times,
    )


def _columns_used(tables: Tables, records: Records) -> dict[str, Column]:
    """The columns of times and ids that were read from the main table or the case list, by their options' names."""
    used = {role: column for role, column in records.columns.items() if role not in ("test", "cull")}
    if tables.main.ids is not None:
        used["id"] = tables.main.ids
    return used


def _with_positions(outbreak: Outbreak, tables: Tables, records: Records, given: ReadingOptions) -> Outbreak:
    axes, coordinates = tables.main.axes, tables.main.coordinates
    if axes is None or coordinates is None:
        return outbreak
    if (
        outbreak.flocks is not None
    ):  # a farm's position is projected and doubted once, however many flocks it has
        rows = np.asarray(records.places)[outbreak.farms.first_flock]
        farms, notes = with_positions(
            outbreak.by_farm, axes.take(rows), coordinates[rows], position_options(given)
        )
        return _noting(_with_positions_of_farms(outbreak, farms), notes)
    if tables.has_row_for_each_visit and records.visits is not None:
        coordinates = records.visits.positions(coordinates)
    outbreak, notes = with_positions(
        outbreak, axes.take(records.places), coordinates, position_options(given)
    )
    return _noting(outbreak, notes)


def _with_positions_of_farms(outbreak: Outbreak, farms: Outbreak) -> Outbreak:
    assert farms.positions is not None and farms.location is not None
    return replace(
        outbreak,
        positions=farms.positions[outbreak.farms.of],
        location=farms.location.take(outbreak.farms.of),
        distance_unit=farms.distance_unit,
        scale=farms.scale,
    )


def _doubts_about_ids(tables: Tables, given: ReadingOptions) -> list[Notice]:
    """Where no column was taken for ids, notes on any that only a few repeats kept from it."""
    main = tables.main
    repeats_are_expected = (
        main.populations is not None or tables.has_row_for_each_visit or tables.spells is not None
    )
    if given.id is not None or main.ids is not None or repeats_are_expected:
        return []
    return repeats_in_unused_ids(main.table)


def _with_spells(outbreak: Outbreak, request: Request, tables: Tables, timing: TimeOptions) -> Outbreak:
    """The outbreak with the absences that any table of spells implies. Flocks have theirs already."""
    if request.options.present is None:
        return outbreak
    if tables.spells is not None and outbreak.absences is not None:
        check_infections(outbreak, outbreak.absences, tables.spells.label)
        return outbreak
    main = tables.main
    ids = find_spell_ids(open_spells(request), main.table, main.ids, outbreak.ids, outbreak.populations)
    absences, notes = read_spells(ids, outbreak, timing, main.table.label)
    return _noting(replace(outbreak, absences=absences), notes)


def _with_time_covariates(
    outbreak: Outbreak, request: Request, main: MainTable, timing: TimeOptions
) -> Outbreak:
    """The outbreak with the covariates of any table of values that change in time."""
    if request.options.time_covariates is None:
        return outbreak
    table = request.table("time_covariates", vocabulary(["time", "change"], []))
    ids, farms = main.ids, outbreak.by_farm
    if (members := ids_of_members(table, farms.populations, farms.ids, main.ids)) is not None:
        table, ids = members.table, members
    series, notes = read_series(table, ids, farms, timing, main.table.label)
    if outbreak.flocks is not None:
        series = tuple(each.for_members(outbreak.flocks.farm) for each in series)
    return _noting(replace(outbreak, series=series), notes)


def _guessed_columns(given: ReadingOptions, used: Mapping[str, Column], tables: Tables) -> dict[str, str]:
    """The columns that were found by their names, by the options that would name them."""
    names = {role: column.name for role, column in used.items()}
    axes = tables.main.axes
    if axes is not None and axes.shapes is None:
        east, north = ("lon", "lat") if axes.degrees else ("x", "y")
        names[east] = axes.east.name
        names[north] = axes.north.name
    elif axes is not None and axes.shapes:
        names["geometry"] = axes.shapes
    if tables.tests is not None:
        names["test_time"] = tables.tests.time.name
        names["test_result"] = tables.tests.result.name

    typed = {role: getattr(given, role) for role in names}
    typed |= {"lon": given.lon or given.x, "lat": given.lat or given.y}  # degrees can be named as x and y
    return {role: name for role, name in names.items() if not typed[role]}
