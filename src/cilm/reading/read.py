"""Reading an outbreak from files or DataFrames."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.reading.events import check_order_of_events
from cilm.reading.formats.files import open_source, read_table
from cilm.reading.formats.sources import Format
from cilm.reading.formats.table import Column, Table
from cilm.reading.outbreak_checks import missing_removals, only_cases, overdue_removals, undated_cases
from cilm.reading.records import (
    Records,
    from_case_list,
    from_individuals,
    from_surveys,
    repeats_in_unused_ids,
)
from cilm.reading.values.positions import PositionOptions, find_axes, read_coordinates, strays, to_plane
from cilm.reading.values.steps import TimeOptions
from cilm.runtime.errors import InputError, warn, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.text.dates import check_order
from cilm.text.markers import declared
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
    sheet: str | None = None,
    case_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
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
    """
    latent = None if latent is None else whole_number("--latent", latent, 0, MAX_STEPS)
    period = None if period is None else whole_number("--period", period, 1, MAX_STEPS)
    if case_sheet is not None and cases is None:
        cases = source
    _check_combination(
        survey, status, missed if positive is None else positive, cases, case_id, infected or onset
    )
    form = Format(sheet, encoding, decimal)
    typed = {"infected": infected, "onset": onset, "removed": removed}
    placing = PositionOptions(x, y, lon, lat, scale, distance_unit)
    timing = TimeOptions(declared(never), step, start, check_order(date_order), latent or 0, period)

    id_names = vocabulary(["id"], [id, case_id])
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
    tables = [table]
    coordinates = None if axes is None else read_coordinates(axes)

    if survey is not None and status is not None:
        visit = table.column(survey, "--survey"), table.column(status, "--status")
        records = from_surveys(*visit, (positive, missed), ids, coordinates, typed, timing)
    elif cases is not None:
        form, expected = replace(form, sheet=case_sheet, sheet_option="--case-sheet"), id_names | event_names
        listed = read_table(open_source(cases, form, expected, "the case list"), form, expected, id_names)
        tables.append(listed)
        records = from_case_list(table, ids, typed, timing, listed, case_id)
    else:
        records = from_individuals(table, ids, typed, timing)

    outbreak = _assemble(table, records, latent, period)
    notes, used = list(outbreak.warnings), {**records.columns, "id": ids}
    names = {column.name for column in used.values() if column}
    if survey is None:
        notes += undated_cases(outbreak, table, names, timing.markers) + overdue_removals(outbreak)
    if np.isnan(outbreak.culled).all() and (removed is None or "removed" in used):
        notes += missing_removals(outbreak, tables, names, timing.markers)
    if axes is not None and coordinates is not None:
        positions, unit, remarks = to_plane(coordinates, axes, placing)
        outbreak = replace(
            outbreak, positions=positions[records.places], distance_unit=unit, scale=float(scale or 1)
        )
        notes += remarks + strays(positions, axes)
        used |= zip(("lon", "lat") if axes.degrees else ("x", "y"), axes[:2], strict=True)
    if id is None and ids is None and survey is None:
        notes += repeats_in_unused_ids(table)
    given = {**typed, "id": id, "survey": survey, "x": x, "y": y, "lon": lon or x, "lat": lat or y}
    guessed = [option(role, column.name) for role, column in used.items() if column and not given[role]]
    outbreak = replace(
        outbreak, warnings=tuple(dict.fromkeys(only_cases(outbreak) + notes)), guessed=" ".join(guessed)
    )
    warn(outbreak.warnings)
    return outbreak


def _check_combination(
    survey: str | None, status: str | None, results: Any, cases: Any, case_id: str | None, times: str | None
) -> None:
    if (survey is None) != (status is None) or (survey is None and results is not None):
        raise InputError(
            "Repeated surveys need both --survey, the column of times, and --status, the results."
        )
    if survey is not None and (times or cases is not None):
        raise InputError("Surveys give the infection times. Leave out --infected, --onset and --cases.")
    if case_id is not None and cases is None:
        raise InputError("--case-id names a column of the case list. Give that file with --cases.")


def _find_ids(table: Table, name: str | None, surveyed: bool) -> Column | None:
    """A column such as farm_id may name a group and not an individual, so it must prove itself."""
    found = candidates("id", table.frame.columns)
    if name is not None or (len(found) == 1 and key(found[0]) == "id"):
        return table.find("id", name)
    columns = [] if surveyed else [Column(table, each) for each in found]
    return next((each for each in columns if each.written.notna().all() and each.written.is_unique), None)


def _assemble(table: Table, records: Records, latent: int | None, period: int | None) -> Outbreak:
    steps = records.steps
    infected = steps["infected"] if "infected" in steps else steps["onset"] - (latent or 0)
    outbreak = Outbreak(
        positions=None,
        infected=infected,
        onset=steps["onset"] if "onset" in steps else infected + (latent or 0),
        culled=steps.get("removed", np.full(len(infected), np.nan)),
        ids=records.ids,
        covariates=records.covariates,
        latent=latent if {"infected", "onset"} <= set(steps) else latent or 0,
        period=period,
        calendar=records.calendar,
        last_survey=None if records.survey_steps is None else int(records.survey_steps[-1]),
        survey_steps=records.survey_steps,
        coarse_times=records.coarse_times,
        from_onsets="infected" not in steps,
        rows=table.rows[records.places],
        warnings=(*table.notes, *records.notes),
    )
    return check_order_of_events(outbreak, latent, records.columns)
