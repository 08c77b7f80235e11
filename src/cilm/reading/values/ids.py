"""Ids: reading them as text, and matching one table's to another's."""

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Bools, Ints
from cilm.text.cells import labels, number

_LONGEST = 200


def numbered(count: int) -> np.ndarray:
    """The ids of a table that has none."""
    return np.arange(1, count + 1).astype(f"U{len(str(count))}")


def read_ids(column: Column, optional: bool = False) -> pd.Series:
    ids = labels(column.written)
    if not optional:
        column.refuse(ids.isna().to_numpy(), "no id", "Fill it in, or delete the row if it is not data.")
    column.refuse(ids.str.len().to_numpy() > _LONGEST, f"an id of over {_LONGEST} characters", "Shorten it.")
    return (
        ids if column.table.separate is None else _with_population(column.table, column.table.separate, ids)
    )


def population_names(column: Column) -> pd.Series:
    names = labels(column.written)
    column.refuse(names.isna().to_numpy(), "no population", "Fill it in: --separate needs one for every row.")
    return names


def _with_population(table: Table, name: str, ids: pd.Series) -> pd.Series:
    """Ids that are written with it already, as results have them, stay as they are."""
    if not table.has(name):
        if ids.dropna().str.contains("/", regex=False).all():
            return ids
        raise table.lacks(f"column {name!r}", f"Add it: the same ids are used in more than one {name}.")
    prefixes = population_names(table.column(name, "--separate")) + "/"
    done = [
        str(each).startswith(prefix) for each, prefix in zip(ids.tolist(), prefixes.tolist(), strict=True)
    ]
    return ids.where(done, prefixes + ids)


def as_array(ids: pd.Series) -> np.ndarray:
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
    missing = np.flatnonzero(places < 0)
    if len(missing):
        loose = pd.Index([_loosely(text) for text in ids.tolist()])
        places[missing] = _places(pd.Index([_loosely(text) for text in distinct[missing]]), loose)
    return np.append(places, -1)[codes]


def _places(wanted: pd.Index, ids: pd.Index) -> Ints:
    single = np.flatnonzero(~ids.duplicated(keep=False))
    return np.append(single, -1)[ids[single].get_indexer(wanted)]


def _loosely(text: str) -> str:
    if "/" in text:
        return "/".join(map(_loosely, text.split("/")))
    if text.isdigit():
        return text.lstrip("0") or "0"
    value = number(text)
    return f"{value:.0f}" if abs(value) < 2**53 and value % 1 == 0 else text.casefold()
