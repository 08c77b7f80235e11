"""Ids: reading them as text, and matching one table's to another's."""

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Bools, Ints
from cilm.text.cells import EXACT_INTEGERS, for_each_row, labels, number

_LONGEST_ID = 200
"""The most characters in an id. An array of ids gives each as much room as the longest needs."""


def numbered(count: int) -> np.ndarray:
    """The ids "1", "2" and so on, for a table that has none."""
    return np.arange(1, count + 1).astype(f"U{len(str(count))}")


def read_ids(column: Column, optional: bool = False) -> pd.Series:
    """A column's ids as text. A blank one is refused, unless ids are `optional`.

    If separate populations share ids, each gets its population's name in front, as in "north/12".
    """
    ids = labels(column.written)
    if not optional:
        remedy = "Fill it in, or delete the row if it is not data."
        column.refuse(ids.isna().to_numpy(), "no id", remedy, code="missing-ids")
    too_long = ids.str.len().to_numpy() > _LONGEST_ID
    column.refuse(too_long, f"an id of over {_LONGEST_ID} characters", "Shorten it.", code="long-ids")
    if column.table.separate is None:
        return ids
    return _with_population(column.table, column.table.separate, ids)


def population_names(column: Column) -> pd.Series:
    """The name of each row's population, from the column that --separate names."""
    names = labels(column.written)
    remedy = "Fill it in: --separate needs one for every row."
    column.refuse(names.isna().to_numpy(), "no population", remedy, code="missing-populations")
    return names


def _with_population(table: Table, name: str, ids: pd.Series) -> pd.Series:
    """The ids, each after its population's name from the column `name`. Those in results already have it."""
    if not table.has(name):
        if ids.dropna().str.contains("/", regex=False).all():
            return ids
        raise table.lacks(
            f"column {name!r}",
            f"Add it: the same ids are used in more than one {name}.",
            code="missing-column",
        )
    prefixes = population_names(table.column(name, "--separate")) + "/"
    pairs = zip(ids.tolist(), prefixes.tolist(), strict=True)
    has_prefix = [str(each).startswith(prefix) for each, prefix in pairs]
    return ids.where(has_prefix, prefixes + ids)


def as_array(ids: pd.Series) -> np.ndarray:
    """The ids as an array of NumPy's strings, which is how an outbreak holds them."""
    return ids.to_numpy(object).astype(str)


def repeats(values: pd.Series | np.ndarray) -> Bools:
    """Every occurrence of a value that occurs more than once."""
    return pd.Series(values).duplicated(keep=False).to_numpy()


def locate(wanted: pd.Series, ids: np.ndarray) -> Ints:
    """The place in `ids` of each wanted id, or -1.

    An id with no exact match may differ in case or in how its number is written, if only one id fits.
    """
    codes, distinct = pd.factorize(wanted)
    places = _places(distinct, pd.Index(ids))
    unmatched = np.flatnonzero(places < 0)
    if len(unmatched):
        loose_ids = pd.Index([_loose_form(text) for text in ids.tolist()])
        loose_wanted = pd.Index([_loose_form(text) for text in distinct[unmatched]])
        places[unmatched] = _places(loose_wanted, loose_ids)
    return for_each_row(places, codes, blank=-1)


def _places(wanted: pd.Index, ids: pd.Index) -> Ints:
    """The place of each wanted id among `ids`, or -1 unless it occurs there exactly once."""
    unique = np.flatnonzero(~ids.duplicated(keep=False))
    return for_each_row(unique, ids[unique].get_indexer(wanted), blank=-1)


def _loose_form(text: str) -> str:
    """An id in a form that does not depend on case, or on how its number is written, so that 007 and 7.0 agree."""
    if "/" in text:
        return "/".join(map(_loose_form, text.split("/")))
    if text.isdigit():
        return text.lstrip("0") or "0"
    value = number(text)
    if abs(value) < EXACT_INTEGERS and value % 1 == 0:
        return f"{value:.0f}"
    return text.casefold()
