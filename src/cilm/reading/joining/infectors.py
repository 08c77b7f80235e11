"""The column of traced sources, matched to the individuals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.flocks import Flocks
from cilm.data.infectors import Infectors
from cilm.reading.events.case_status import Owners
from cilm.reading.formats.table import Column
from cilm.reading.joining.flock_rows import NO_FLOCK
from cilm.reading.values.ids import as_array, locate, read_ids
from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice

_KEPT = "They are counted in the check against traced sources, but cannot be judged."


def read_infectors(
    name: str, owners: Owners, id_column: Column | None, ids: np.ndarray, flocks: Flocks | None
) -> tuple[Infectors, list[Notice]]:
    """Read the column called `name`, from any list of cases or else the main table. `ids` are by individual."""
    table = next((each for each in owners if each.has(name)), next(iter(owners)))
    column = table.column(name, "--infector")
    # Where separate populations share ids, a source is in its case's own.
    separate = _checked_ids(column, id_column).table.separate
    written = read_ids(Column(replace(table, separate=separate), column.name), optional=True)
    is_traced = written.notna().to_numpy() & (owners[table] != NO_FLOCK)
    distinct_ids = pd.unique(ids)
    places = locate(written, distinct_ids)
    links = pd.DataFrame({"who": owners[table], "source": written.where(places < 0, distinct_ids[places])})[
        is_traced
    ].drop_duplicates()

    column.refuse(
        is_traced & np.isin(owners[table], links["who"][links["who"].duplicated()]),
        "different sources for one individual",
        "Keep one source for each.",
        code="conflicting-infectors",
    )
    who = links["who"].to_numpy()
    arrived = np.full(len(who), -np.inf) if flocks is None else flocks.first[who]
    is_itself = is_traced & (places >= 0) & (distinct_ids[places] == ids[owners[table]])
    notes = _doubts(column, is_traced, is_traced & (places < 0), is_itself)
    return Infectors(column.name, ids[who], as_array(links["source"]), arrived), notes


def _checked_ids(column: Column, id_column: Column | None) -> Column:
    """The column of the ids to which the sources' `column` refers. It must exist, and be another."""
    if id_column is None:
        raise InputError(
            f"Column {column.name!r} names each case's source by its id, and no column was taken for the ids.",
            "Name that column with --id.",
            code="missing-ids",
            options={"id": None},
        )
    if (column.table, column.name) == (id_column.table, id_column.name):
        raise InputError(
            f"Column {column.name!r} is taken both for each individual's own id and for that of its source.",
            "Name different columns with --id and --infector.",
            code="column-used-twice",
            options={"id": None, "infector": None},
        )
    return id_column


def _doubts(column: Column, is_traced: Bools, is_unknown: Bools, is_itself: Bools) -> list[Notice]:
    notes = []
    if not is_traced.any():
        notes.append(
            Notice(
                f"Column {column.name!r} of {column.table.label} names no source, so the model's sources go unchecked.",
                code="no-infectors",
            )
        )
    if is_unknown.any():
        remedy = "Give one id in each cell, and leave it blank where the source is not known."
        notes.append(
            column.notice(is_unknown, "an id that nobody has", remedy, effect=_KEPT, code="unknown-infectors")
        )
    if is_itself.any():
        remedy = "Leave the cell blank where the source is not known."
        notes.append(
            column.notice(is_itself, "the case's own id", remedy, effect=_KEPT, code="own-infectors")
        )
    return notes
