"""The groups by which a user asks for results to be broken down, such as species or counties."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.clustering.partition import label_name, missing_labels
from cilm.data.outbreak import Outbreak
from cilm.model.covariates.rows import find_series, spelled
from cilm.model.placed_hosts import check_known_for_all
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError
from cilm.text.shell import option

BLANK = "(blank)"
"""The group of those who have no value in a column. Without it, the groups would not add up to the total."""
MOST_GROUPS = 500
"""The most groups that one column may have."""
_FEW_FRACTIONS = 10
_FEW_WHOLE_NUMBERS = 20
"""A column of numbers with no more different values than these is taken for groups, such as doses or parities."""
_MOST_UNSHARED = 0.1
"""More whole numbers than that are codes, unless over this share of them occur just once, as amounts do."""
_AS_CODES = re.compile(r"C\((.+)\)")
"""As in a formula, C(column) says that a column's numbers are codes."""


class Groups(NamedTuple):
    """The groups of one or more columns, numbered across all of them. Each column parts the whole population."""

    columns: tuple[str, ...]
    names: tuple[str, ...]
    """For each group, its column and its value there."""
    of: Ints
    """Shape (individuals, columns): each individual's group in each column."""

    def count_each(self, who: Any) -> Ints:
        """How many of some individuals are in each group. `who` has their places, or marks them."""
        return np.bincount(self.of[who].ravel(), minlength=len(self.names))

    def sizes(self, outbreak: Outbreak) -> Ints:
        """How many hosts each group has. A farm counts once, and a placed individual for all that it stands for."""
        one_each = outbreak.farms.first_flock
        weights = np.repeat(outbreak.stands_for[one_each], self.of.shape[1])
        return np.rint(np.bincount(self.of[one_each].ravel(), weights, len(self.names))).astype(np.int64)


def as_names(by: Any) -> tuple[str, ...]:
    """The user's `by`, which is None, a column's name or a list of them."""
    if by is None:
        return ()
    asked = [by] if isinstance(by, str) else by
    if not pd.api.types.is_list_like(asked) or not all(isinstance(text, str) for text in asked):
        raise InputError(
            f"Give the names of columns, such as by=['species'], not {by!r:.60}.",
            code="wrong-type",
            options={"by": None},
        )
    return tuple(text.strip() for text in asked)


def read_groups(outbreak: Outbreak, by: Any) -> Groups | None:
    """The groups of the columns that the user's `by` names, or None if it names none."""
    columns: list[str] = []
    names: list[str] = []
    numbers = []
    for column, values in dict(_read_column(outbreak, text) for text in as_names(by)).items():
        labels, own_names = _numbered(values)
        numbers.append(labels + len(names))
        columns += [column] * len(own_names)
        names += own_names
    return Groups(tuple(columns), tuple(names), np.column_stack(numbers)) if numbers else None


def _read_column(outbreak: Outbreak, text: str) -> tuple[str, pd.Series]:
    """A column's name as the user's table spells it, and its values. One that does not name groups is refused."""
    as_codes = _AS_CODES.fullmatch(text)
    try:
        column = spelled(outbreak, as_codes[1] if as_codes else text)
    except InputError as error:
        raise InputError.of(error.notice.introduced_by("--by: ").changed(options={"by": None})) from error
    if find_series(outbreak, column) is not None:
        raise InputError(
            f"--by needs a column that stays the same, and {column!r} changes in time.",
            "Name a column of the main table.",
            code="groups-change-in-time",
            options={"by": None},
        )
    check_known_for_all([column], "The --by column", outbreak)
    values = outbreak.column(column)
    counts = values.iloc[outbreak.farms.first_flock].value_counts()
    counts = counts[counts > 0]
    if not as_codes and pd.api.types.is_numeric_dtype(values):
        _refuse_amounts(column, counts)
    if len(counts) > MOST_GROUPS:
        raise InputError(
            f"--by would make {len(counts):,} groups of {column!r}, past the limit of {MOST_GROUPS:,}.",
            "Name a column with fewer values, such as one of larger areas.",
            code="too-many-groups",
            options={"by": None},
        )
    return column, values


def _refuse_amounts(column: str, counts: pd.Series) -> None:
    """Refuse a column of numbers that measure something. `counts` has how often each of its values occurs."""
    are_whole = bool((counts.index.to_numpy(float) % 1 == 0).all())
    if len(counts) <= (_FEW_WHOLE_NUMBERS if are_whole else _FEW_FRACTIONS):
        return
    if are_whole and (counts == 1).mean() <= _MOST_UNSHARED:
        return
    remedy = "Add a column that sorts them into a few bands, such as small and large, and name that."
    if are_whole and len(counts) <= MOST_GROUPS:
        remedy += f" If the numbers are codes, give {option('by', f'C({column})')}."
    raise InputError(
        f"--by needs a column of groups, and {column!r} is continuous: it has {len(counts):,} different numbers.",
        remedy,
        code="continuous-groups",
        options={"by": None},
    )


def _numbered(values: pd.Series) -> tuple[Ints, list[str]]:
    """Each individual's group in one column, and the groups' names in order, with any blanks last."""
    is_filled = np.ones(len(values), bool)
    is_filled[missing_labels(values)] = False
    filled = values[is_filled]
    if not pd.api.types.is_numeric_dtype(filled) and not isinstance(filled.dtype, pd.CategoricalDtype):
        filled = filled.astype(str).str.strip()
    codes, levels = pd.factorize(filled, sort=True)
    labels = np.full(len(values), len(levels), np.int64)
    labels[is_filled] = codes
    names = [label_name(level) for level in levels]
    return labels, names if is_filled.all() else [*names, BLANK]
