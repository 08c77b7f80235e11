"""Under clean restocking, every table of an outbreak brought from its farms to their flocks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.flocks import Flocks
from cilm.reading.events.steps import StepsByRow
from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.flock_rows import all_removals, place_events, place_tests, removal_of_each
from cilm.reading.tables import MainTable, Tables
from cilm.reading.timed.restocking import Removals, make_flocks
from cilm.reading.timed.spells import SPELL_ENDS, find_spell_ids, read_spell_rows, unlisted_note
from cilm.reading.values.date_parts import parts_of
from cilm.reading.values.ids import as_array, read_ids, repeats
from cilm.reading.values.steps import TimeOptions
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice, Rows
from cilm.text.wording import ids_phrase, rows_phrase


class ListedFarms(NamedTuple):
    """The farms of the main table. One may have several rows there, as it has in a table from `to_frame`."""

    ids: np.ndarray
    of_row: Ints
    first_row: Ints

    @classmethod
    def of(cls, main: MainTable, id_column: Column) -> "ListedFarms":
        """Group the rows by their ids, which must then agree on the position."""
        ids = read_ids(id_column)
        of_row, _ = pd.factorize(ids)
        first_row = np.unique(of_row, return_index=True)[1]
        if main.coordinates is not None:
            expected = main.coordinates[first_row[of_row]]
            id_column.refuse(
                ~np.isclose(main.coordinates, expected, rtol=1e-12, atol=0, equal_nan=True).all(axis=1),
                "a repeated id with another position",
                "Give each farm its own id, and the same position in all of its rows.",
                code="duplicate-ids",
            )
        return cls(as_array(ids.iloc[first_row]), of_row, first_row)


class Restocked(NamedTuple):
    """The flocks, and what the tables say of them."""

    flocks: Flocks
    who: dict[Table, Ints]
    """For each table, the flock that each row is about."""
    steps: dict[str, Floats]
    """The steps by role, for each row of that role's table. Those of the main table are for each flock instead."""
    places: Ints
    """Each flock's row in the main table: the one with its times, or else its farm's first."""
    covariates: pd.DataFrame
    notes: list[Notice]


def bring_to_flocks(
    tables: Tables,
    farms: ListedFarms,
    id_column: Column,
    farm_of_row: Mapping[Table, Ints],
    columns: Mapping[str, Column],
    by_row: StepsByRow,
    unknown: Mapping[str, Bools],
    test_results: Floats | None,
    timing: TimeOptions,
) -> Restocked:
    """Read the spells, and find the flock of each row in the other tables, whose farms are in `farm_of_row`."""
    removals = all_removals(columns, by_row.steps, farm_of_row)
    flocks, notes = _read_flocks(tables, farms, id_column, by_row, removals, timing)
    removed = removal_of_each(flocks, removals)

    who, has_time, steps = {}, {}, dict(by_row.steps)
    for table, farm in farm_of_row.items():
        own = {role: column for role, column in columns.items() if column.table is table}
        if "test" in own and test_results is not None:
            who[table], about_table = place_tests(
                flocks, removed, farm, own["test"], steps["test"], test_results
            )
        else:
            who[table], has_time[table], placed, about_table = place_events(
                flocks, removed, farm, own, steps, unknown
            )
            steps |= placed
        notes += about_table

    main = tables.main.table
    rows = np.flatnonzero(has_time[main])
    flock_of_row = who[main][rows]
    id_column.refuse(
        np.isin(np.arange(len(main)), rows[repeats(flock_of_row)]),
        "a repeated id, within one flock,",
        "Give each flock one row, and each flock its own spell in --present.",
        code="duplicate-ids",
        options={"present": None},
    )
    places = farms.first_row[flocks.farm]
    places[flock_of_row] = rows
    has_row = np.isin(np.arange(len(places)), flock_of_row)
    own_times = {role: column for role, column in columns.items() if column.table is main}
    for role in own_times:
        steps[role] = np.where(has_row, steps[role][places], np.nan)

    time_names = {name for column in own_times.values() for name in (column.name, *parts_of(column))}
    covariates, about_columns = _covariates_of_farms(main, farms, time_names)
    covariates = covariates.iloc[flocks.farm].reset_index(drop=True)
    for name in time_names & set(covariates.columns):
        covariates[name] = main.frame[name].iloc[places].reset_index(drop=True).where(has_row)
    return Restocked(flocks, who, steps, places, covariates, notes + about_columns)


def _read_flocks(
    tables: Tables,
    farms: ListedFarms,
    id_column: Column,
    by_row: StepsByRow,
    removals: Removals,
    timing: TimeOptions,
) -> tuple[Flocks, list[Notice]]:
    main = tables.main
    assert tables.spells is not None
    populations = None if main.populations is None else main.populations.take(farms.first_row)
    ids = find_spell_ids(tables.spells, main.table, id_column, farms.ids, populations)
    spells = read_spell_rows(ids, farms.ids, populations, by_row.calendar, timing, main.table.label)
    first_record = np.fmin.reduce(np.concatenate([[np.nan], *by_row.steps.values()]))
    flocks, notes = make_flocks(spells, ids.table, len(farms.ids), by_row.calendar, removals, first_record)

    others = spells.forgotten(len(farms.ids))
    if len(others):
        rows = main.table.rows[farms.first_row[others]]
        named = f"{rows_phrase(rows)} ({ids_phrase(farms.ids[others])})"
        notes.append(unlisted_note(ids.table.label, named, Rows.of("", rows)))
    return flocks, notes


def _covariates_of_farms(
    main: Table, farms: ListedFarms, time_names: set[str]
) -> tuple[pd.DataFrame, list[Notice]]:
    """Each farm's first row, and a warning on any column, other than its times, in which its rows differ."""
    if len(farms.ids) == len(main):
        return main.frame, []
    frame = main.frame.drop(columns=list(SPELL_ENDS), errors="ignore")
    others = frame.drop(columns=list(time_names), errors="ignore")
    expected = others.iloc[farms.first_row[farms.of_row]].set_axis(others.index)
    differs = others.ne(expected).fillna(True).astype(bool) & ~(others.isna() & expected.isna())
    notes = []
    if names := [repr(name) for name in others.columns[differs.any()]]:
        is_at_fault = differs.any(axis="columns").to_numpy()
        notes.append(
            Notice(
                f"The rows of one farm differ in {listing(names)}, in {rows_phrase(main.rows[is_at_fault])} of "
                f"{main.label}. Every flock takes the values in its farm's first row.",
                "For a covariate that differs between flocks, give --time-covariates.",
                code="covariates-vary",
                rows=main.rows_at(is_at_fault),
                options={"time_covariates": None},
            )
        )
    return frame.iloc[farms.first_row], notes
