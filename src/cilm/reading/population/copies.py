"""Rows that were entered twice, and are the same in every column."""

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Bools
from cilm.runtime.notices import Notice
from cilm.text.wording import counted, rows_phrase


def is_copy(table: Table) -> Bools:
    """Whether each row repeats an earlier one. Ids count as they were written, so 01 is not a copy of 1."""
    return _cells(table).duplicated().to_numpy()


def _cells(table: Table) -> pd.DataFrame:
    return pd.concat([table.frame.astype(str), *table.verbatim.values()], axis="columns", ignore_index=True)


def without_copies(table: Table) -> Table:
    """The table with only the first of each set of identical rows, and a warning that names the others."""
    copies = is_copy(table)
    if not copies.any():
        return table
    rows = table.rows_at(copies)
    note = Notice(
        f"Left out {counted(len(rows.numbers), 'row')} of {table.label} that only repeated an earlier one: "
        f"{rows_phrase(rows.numbers)}.",
        code="copies-left-out",
        rows=rows,
    )
    return table.take(np.flatnonzero(~copies)).with_notes(note)


def refuse_copies(ids: Column, is_repeated: Bools) -> None:
    """If any row with a repeated id is simply a copy, say so first, since an option settles that."""
    if not is_repeated.any():
        return
    copies = is_repeated & _cells(ids.table).duplicated(keep=False).to_numpy()
    if copies.any():
        raise ids.fault(
            copies,
            "a repeated id",
            "Such rows are the same in every column. Delete the copies, or keep only the first with --drop-copies.",
            code="duplicate-ids",
            options={"drop_copies": True},
        ).settled_by(drop_copies=True)
