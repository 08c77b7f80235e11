"""Other tables that list cases or culls, joined to the population by id."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.row_numbers import check_for_serial_numbers, missing_ids
from cilm.reading.values.ids import locate, read_ids, repeats
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.text.names import candidates, key, unused_name
from cilm.text.wording import ids_phrase, rows_phrase

FILL_IN = "fill in their times, or write unknown there and give --unknown unknown."


def find_listed_ids(
    listed: Table, name: str | None, population_ids: Column, ids: np.ndarray, option: str | None
) -> Column:
    """The column of a second table that holds some of `ids`. `option` names that column, if any option does."""
    if name is None and listed.has(population_ids.name):
        name = population_ids.name
    several = len(candidates("id", listed.frame.columns)) > 1
    column = None if several and not (name or option) else listed.find("id", name, option)
    remedy = f"Name it with {option}." if option else f"Call it {population_ids.name!r} too."
    if column is None:
        raise listed.lacks(f"id column to match {population_ids.name!r}", remedy)
    if name is None:
        check_for_serial_numbers(column, ids, remedy)
    return column


def to_join(table: Table, ids: Column | None, what: str) -> Column:
    if ids is None:
        raise missing_ids(table, what)
    return ids


def place_rows(column: Column, ids: np.ndarray, population: str, blank: int | None = None) -> Ints:
    """The individual that each row is about. `blank` stands for no id, which is otherwise refused."""
    written = read_ids(column, optional=blank is not None)
    places, given = locate(written, ids), written.notna().to_numpy()
    remedy = "Correct it, or add that individual."
    column.refuse(given & (places < 0), f"an unknown id, not in {population},", remedy)
    return places if blank is None else np.where(given, places, blank)


def check_listed_once(column: Column, places: Ints, counted: Bools) -> None:
    """Refuse two `counted` rows about one individual. A suspicion that was ruled out may precede a case."""
    twice = np.zeros(len(places), bool)
    twice[counted] = repeats(places[counted])
    remedy = "List each case once, with its first infection. If some rows are no cases, give --case-if."
    column.refuse(twice, "a repeated id", remedy)


def join_columns(population: pd.DataFrame, ids: Column, places: Ints, counted: Bools) -> pd.DataFrame:
    """The population's columns and then the case list's, which are blank for those not listed.

    Of several rows about one individual, the one that is `counted` as a case is used.
    """
    extra = ids.table.frame.drop(columns=ids.name).set_axis(places).iloc[np.argsort(~counted, kind="stable")]
    extra = extra[~extra.index.duplicated()].reindex(population.index)
    taken = {key(name) for name in population.columns}
    names = [*population.columns, *extra.columns]
    clashes = {name: unused_name(f"case_{name}", names) for name in extra.columns if key(name) in taken}
    return pd.concat([population, extra.rename(columns=clashes)], axis="columns")


def undated_rows(cases: Table, ids: np.ndarray, steps: Mapping[str, Floats], screened: bool) -> list[str]:
    """Notes on listed individuals whom no time shows to be cases. `ids` and `steps` follow the list's rows."""
    blank = {role: np.isnan(values) for role, values in steps.items()}
    undated = np.ones(len(cases), bool)
    for role in blank.keys() - {"removed", "earliest"}:
        undated &= blank[role]
    removed = ~blank.get("removed", np.ones(len(cases), bool))
    timeless = undated & ~removed & blank.get("earliest", True)
    searched = screened or "detected" in steps
    certain = "infected" in steps and not searched  # then a blank means never infected, in any fit
    notes = []
    if timeless.any():
        effect = (
            "Those individuals count as never infected"
            if certain
            else "Being listed does not make them cases"
        )
        notes.append(
            f"{cases.label} gives no time in {rows_phrase(cases.rows[timeless])}. {effect}. If they were cases, "
            f"{FILL_IN}"
        )
    # Beside detections or tests, a cull of someone never found is usual.
    if (culls := undated & removed).any() and not searched:
        effect = "removed without infection" if certain else "culls, and not as recorded cases"
        notes.append(
            f"{cases.label} gives a removal but no infection or onset in {rows_phrase(cases.rows[culls])} "
            f"({ids_phrase(ids[culls])}). They count as {effect}. If they were cases, {FILL_IN}"
        )
    return notes


def with_culls(removed: Floats | None, size: int, column: Column, who: Ints, steps: Floats) -> Floats:
    """The removals of the other tables, with those of a table of culls. No one is removed twice."""
    removed = np.full(size, np.nan) if removed is None else removed.copy()
    listed = np.full(size, np.nan)
    np.fmin.at(listed, who, steps)
    column.refuse(steps > listed[who], "a second cull of one individual", "Keep one row for each.")
    remedy = "Correct one of the two, or give --removed none to use the table of culls alone."
    column.refuse(
        np.abs(steps - removed[who]) > 0, "a time that differs from the removal in another table", remedy
    )
    return np.fmin(removed, listed)
