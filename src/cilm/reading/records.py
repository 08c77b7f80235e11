"""The three ways in which people record an outbreak, each turned into one row for each individual."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.reading.events import find_events, vouched_for
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveys import first_positives, match_visits, one_row_each, read_status
from cilm.reading.values.ids import as_array, locate, numbered, read_ids, repeats
from cilm.reading.values.steps import TimeOptions, to_steps
from cilm.reading.values.time_checks import coarse_spacing, never_infectious, stray_times
from cilm.reading.values.times import Times, check_markers, read_times
from cilm.runtime.arrays import Floats, Ints
from cilm.text.names import candidates, key, unused_name
from cilm.text.wording import ids_phrase, rows_phrase

Typed = Mapping[str, str | None]
"""The names that the user gave for the infected, onset and removed columns."""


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
    survey_steps: Ints | None = None
    coarse_times: bool = False


def from_individuals(table: Table, ids: Column | None, typed: Typed, options: TimeOptions) -> Records:
    """One row for each individual."""
    names = numbered(len(table)) if ids is None else _distinct_ids(ids)
    records, _ = _read_steps(find_events([table], typed, surveyed=False), options)
    return replace(records, ids=names, covariates=table.frame)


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


def from_case_list(
    table: Table, ids: Column | None, typed: Typed, options: TimeOptions, cases: Table, case_id: str | None
) -> Records:
    """A population, and a second table of those who were infected or removed."""
    ids = ids or table.find("id", None)
    if ids is None:
        raise table.lacks("id column to join the cases on", "Name it with --id.")
    names, case_ids = _distinct_ids(ids), find_case_ids(cases, case_id, ids)
    places = place_cases(case_ids, names, table.label)
    columns = find_events([cases, table], typed, surveyed=False)
    listed = [role for role, column in columns.items() if column.table is cases]
    records, _ = _read_steps(columns, options, partial=listed if len(cases) < len(table) else [])
    steps, notes = dict(records.steps), [*cases.notes, *records.notes]
    for role in listed:
        steps[role] = np.full(len(table), np.nan)
        steps[role][places] = records.steps[role]
    timeless = np.all([np.isnan(values[places]) for values in steps.values()], axis=0)
    if timeless.any():
        notes.append(
            f"{cases.label} gives no time in {rows_phrase(cases.rows[timeless])}. Those individuals count as "
            "never infected. If they were cases, fill in their times."
        )
    undated = (
        np.all([np.isnan(steps[role][places]) for role in steps if role != "removed"], axis=0) & ~timeless
    )
    if undated.any():
        notes.append(
            f"{cases.label} gives a removal but no infection or onset in {rows_phrase(cases.rows[undated])} "
            f"({ids_phrase(names[places[undated]])}). They count as removed without infection. If they were "
            "cases, fill in their times."
        )
    covariates = join_columns(table.frame, case_ids, places)
    return replace(records, steps=steps, notes=notes, ids=names, covariates=covariates)


def from_surveys(
    survey: Column,
    status: Column,
    results: tuple[object, object],
    ids: Column | None,
    coordinates: Floats | None,
    typed: Typed,
    options: TimeOptions,
) -> Records:
    """One row for each individual at each survey. `results` are those that mean positive, and missed."""
    names = None if ids is None else read_ids(ids)
    visits = match_visits(survey, names, coordinates)
    columns = {"survey": survey, **find_events([survey.table], typed, surveyed=True)}
    records, times = _read_steps(columns, options)
    surveyed = records.steps["survey"]
    outcomes, doubts = read_status(status, *results)
    infected, notes = first_positives(
        survey, times.values["survey"], surveyed, outcomes, visits, records.calendar
    )
    steps = {"infected": infected}
    if "removed" in columns:
        steps["removed"] = visits.earliest(records.steps["removed"])
    covariates, changes = one_row_each(survey, visits, {each.name for each in (status, *columns.values())})
    return replace(
        records,
        steps=steps,
        notes=records.notes + doubts + notes + changes,
        ids=numbered(len(infected)) if names is None else as_array(names.iloc[visits.first_row]),
        covariates=covariates,
        places=visits.first_row,
        survey_steps=np.unique(surveyed).astype(np.int64),
    )


def _distinct_ids(column: Column) -> np.ndarray:
    ids = read_ids(column)
    column.refuse(
        repeats(ids),
        "a repeated id",
        "Give each individual one row and its own id, or name another column with --id (none for no ids). "
        "For repeated surveys give --survey and --status.",
    )
    return as_array(ids)


def _read_steps(
    columns: dict[str, Column], options: TimeOptions, partial: list[str] | None = None
) -> tuple[Records, Times]:
    markers = options.markers._replace(trusted=True) if vouched_for(columns) else options.markers
    times = read_times(columns, markers, options.date_order)
    events = {role: column for role, column in columns.items() if role != "survey"}
    notes = check_markers(events, times, markers, partial or ())
    steps, calendar, binning = to_steps(columns, times, options)
    spacing = coarse_spacing(times, calendar, options)
    notes += [*stray_times(columns, times, calendar), *binning, *spacing]
    notes += never_infectious(columns, times, steps, calendar, options.latent)
    return Records(columns, steps, calendar, notes, coarse_times=bool(spacing)), times


def find_case_ids(cases: Table, name: str | None, population_ids: Column) -> Column:
    if name is None and cases.has(population_ids.name):
        name = population_ids.name
    column = cases.find("id", name, "--case-id")
    if column is None:
        raise cases.lacks(f"id column to match {population_ids.name!r}", "Name it with --case-id.")
    return column


def place_cases(column: Column, ids: np.ndarray, population: str) -> Ints:
    """The individual that each row of the case list is about."""
    places = locate(read_ids(column), ids)
    column.refuse(places < 0, f"an unknown id, not in {population},", "Correct it, or add that individual.")
    column.refuse(repeats(places), "a repeated id", "List each case once, with its first infection.")
    return places


def join_columns(population: pd.DataFrame, ids: Column, places: Ints) -> pd.DataFrame:
    """The population's columns and then the case list's, which are blank for those not listed."""
    extra = ids.table.frame.drop(columns=ids.name).set_axis(places).reindex(population.index)
    taken = {key(name) for name in population.columns}
    names = [*population.columns, *extra.columns]
    clashes = {name: unused_name(f"case_{name}", names) for name in extra.columns if key(name) in taken}
    return pd.concat([population, extra.rename(columns=clashes)], axis="columns")
