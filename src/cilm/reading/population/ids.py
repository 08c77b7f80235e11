"""The column that names each individual: finding it, and checking that no id is used twice."""

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.population.copies import refuse_copies
from cilm.reading.suggestions import as_separate, as_surveys
from cilm.reading.values.ids import as_array, read_ids, repeats
from cilm.runtime.notices import Notice
from cilm.text.names import candidates, key


def find_ids(
    table: Table, name: str | None, has_row_for_each_visit: bool, separate: str | None
) -> Column | None:
    """The column of ids that the user named, or else one that plainly holds them.

    A column called id is taken at its word. One such as farm_id may name a group and not an individual, so it must
    have a different value in every row of each `separate` population.
    """
    population_column = [] if separate is None else [table.column(separate, "--separate").name]
    found = candidates("id", table.frame.columns.drop(population_column))
    if name is not None or (len(found) == 1 and key(found[0]) == "id"):
        return table.find("id", name or found[0])
    if has_row_for_each_visit:
        return None
    for column in (Column(table, each) for each in found):
        full_ids = pd.concat([table.frame[population_column], column.written], axis="columns")
        if column.written.notna().all() and not full_ids.duplicated().any():
            return column
    return None


def distinct_ids(column: Column) -> np.ndarray:
    """The ids of a table that must have one row for each individual."""
    ids = read_ids(column)
    is_repeated = repeats(ids)
    if is_repeated.any():
        fix = as_surveys(column.table) or as_separate(column.table, [column.name])
        if not fix:
            refuse_copies(column, is_repeated)
        raise column.fault(
            is_repeated,
            "a repeated id",
            "Give each individual one row and its own id, or name another column with --id (none for no ids). "
            "For repeated surveys give --survey and --status, and for several plots or seasons, --separate.",
            code="duplicate-ids",
            options=dict.fromkeys(["id", "survey", "status", "separate"]),
        ).settled_by(**fix)
    return as_array(ids)


def repeats_in_unused_ids(table: Table) -> list[Notice]:
    """Notes on columns that would have served as ids but for a few repeats, which may be duplicated rows."""
    notes = []
    for name in candidates("id", table.frame.columns):
        column = Column(table, name)
        is_repeated = repeats(column.written) & column.written.notna().to_numpy()
        if 0 < is_repeated.sum() <= max(2, len(table) / 4):
            notes.append(
                column.notice(
                    is_repeated,
                    "a repeated id",
                    "Delete any duplicate, or give --id none to silence this.",
                    effect="Each row counts as an individual.",
                    code="duplicate-ids",
                    options={"id": "none"},
                )
            )
    return notes
