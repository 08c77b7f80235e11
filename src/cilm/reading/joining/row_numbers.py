"""Guards against joining two tables by row numbers, when another column holds the ids that were meant."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column, Table
from cilm.reading.population.copies import is_copy
from cilm.reading.values.ids import as_array, locate
from cilm.runtime.errors import InputError
from cilm.text.cells import labels
from cilm.text.names import candidates, could_name_individuals, has_other_role, key, names_rows
from cilm.text.shell import option

_SERIAL_NAMES = ("id", "identifier", "case", "caseid")
"""The names of columns that may only number a table's rows. Unlike farm_id, they need not name an individual."""


def check_for_unread_ids(wanted: pd.Series, outbreak: Outbreak, label: str) -> None:
    """Stop if the outbreak has no ids, and one of its columns fits the names in another table.

    An outbreak with no ids is numbered by row. The names 1 to 30 then fit it whatever they stand for, and
    each would quietly go to the wrong individual. `wanted` has the names, and `label` is their table's.
    """
    if not _is_numbered_by_row(outbreak):
        return
    wanted = pd.Series(wanted.dropna().unique())
    by_row = locate(wanted, outbreak.ids)
    for name in _possible_ids(outbreak.covariates):
        if _would_be_guessed(name, outbreak):  # so the user has declined it, with --id none
            continue
        by_column = locate(wanted, as_array(labels(outbreak.covariates[name])))
        if (by_column < 0).any() or np.array_equal(by_column, by_row):
            continue
        remedy = f"If that holds the ids, give {option('id', name)}."
        if (by_row >= 0).all():
            remedy += (
                " If the names do count the outbreak's rows, add a column called id that numbers them from 1."
            )
        raise InputError(
            f"The outbreak was read with no ids, so its individuals are numbered by row. But the names in {label} "
            f"fit its column {name!r}.",
            remedy,
            code="unread-ids",
        ).settled_by(id=name)


def _would_be_guessed(name: str, outbreak: Outbreak) -> bool:
    """Whether the reader takes a column of distinct values for the ids, unless it is told not to."""
    if outbreak.survey_steps is not None:
        return key(name) == "id"
    return name in candidates("id", outbreak.covariates.columns)


def _is_numbered_by_row(outbreak: Outbreak) -> bool:
    """Whether the ids are numbers that the reader gave, as no column holds them."""
    if not np.char.isdigit(outbreak.ids.astype(str)).all():
        return False
    numbers = outbreak.ids.astype(float)
    if (np.diff(numbers) <= 0).any():
        return False
    return not any(
        np.array_equal(cells, numbers)
        for name, cells in outbreak.covariates.items()
        if cells.dtype.kind in "iuf" and not names_rows(name)
    )


def _possible_ids(frame: pd.DataFrame) -> list[str]:
    """The columns with a different value in every row, whose name or place suits ids."""
    found = []
    for place, (name, cells) in enumerate(frame.items()):
        suits_ids = could_name_individuals(name) or (place == 0 and not has_other_role(name))
        if not (suits_ids and cells.notna().all() and cells.is_unique):
            continue
        # The row names that R and pandas write say something new only once the rows have been sorted.
        only_counts_rows = names_rows(name) and cells.dtype.kind in "iuf" and cells.is_monotonic_increasing
        if not only_counts_rows:
            found.append(name)
    return found


def missing_ids(table: Table, what: str) -> InputError:
    """The error for a population with no ids, when a table of `what` must be joined to it."""
    error = table.lacks(
        f"id column to join the {what} on", "Name it with --id.", code="no-ids", options={"id": None}
    )
    likely = [name for name in _possible_ids(table.frame[~is_copy(table)]) if could_name_individuals(name)]
    return error.settled_by(id=likely[0]) if len(likely) == 1 else error


def columns_of_ids(table: Table, ids: np.ndarray, besides: Collection[str]) -> list[str]:
    """The columns of a second table that are named as ids are, and hold nothing but the population's."""
    found = []
    for name in table.frame.columns:
        if name not in besides and could_name_individuals(name):
            written = labels(Column(table, name).written).dropna()
            if len(written) and (locate(written, ids) >= 0).all():
                found.append(name)
    return found


def check_for_serial_numbers(
    column: Column, ids: np.ndarray, remedy: str, options: Mapping[str, Any]
) -> None:
    """Stop if a column that was guessed to hold ids only counts its rows, and another holds ids too.

    In a list of cases, case_id is often 1, 2, 3 and so on, and the farm is named in another column.
    `remedy` says how the user can choose a column, and `options` has any option that does so.
    """
    if not column.counts_rows or key(column.name) not in _SERIAL_NAMES:
        return
    for name in columns_of_ids(column.table, ids, [column.name]):
        cells = column.table.frame[name]
        if cells.notna().all() and not cells.equals(column.cells):
            raise InputError(
                f"Column {column.name!r} of {column.table.label} seems only to count its rows, and {name!r} holds "
                "ids too.",
                f"Say which of them names the individuals. {remedy}",
                code="ambiguous-column",
                options=options,
            )
