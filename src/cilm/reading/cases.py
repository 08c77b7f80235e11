"""A list of cases, joined to the population on an id."""

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.values.ids import locate, read_ids, repeats
from cilm.runtime.arrays import Ints
from cilm.text.names import key, unused_name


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
