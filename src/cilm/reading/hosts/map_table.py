"""A table or a layer of hosts, reduced to one row for each cell or polygon."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.values.ids import as_array, repeats
from cilm.reading.values.positions import Axes
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import MAX_HOSTS
from cilm.runtime.notices import Notice
from cilm.text.cells import labels
from cilm.text.names import bare_key, suggesting, words
from cilm.text.wording import counted, rows_phrase

_NAMES_OF_AREAS = {"id", "name", "cell", "quadrat", "village", "ward", "district", "parish", "area", "code"}
"""A column whose name ends with one of these words names the areas, if it differs in every row."""


class MapTable(NamedTuple):
    """The parts of a map, with one row for each."""

    axes: Axes
    """The columns of the centres. Their table has the shapes too, if there are any."""
    centres: Floats
    counts: Floats
    count_name: str
    names: np.ndarray | None
    """The map's own name for each part, if it has any."""
    covariates: pd.DataFrame

    @property
    def table(self) -> Table:
        return self.axes.east.table

    def take(self, index: Ints) -> "MapTable":
        """Some of the parts, in the order given."""
        return self._replace(
            axes=self.axes.take(index),
            centres=self.centres[index],
            counts=self.counts[index],
            names=None if self.names is None else self.names[index],
            covariates=self.covariates.iloc[index].reset_index(drop=True),
        )


def find_counts(table: Table, typed: str | None) -> Column:
    """The column that --count names, or else the only one with a name such as hosts or population."""
    column = table.find("count", typed)
    if column is None:
        remedy = "Name the column that says how many hosts there are with --count."
        raise table.lacks("counts of hosts", remedy, options={"count": None})
    return column


def read_counts(column: Column, what: str, if_blank: str | None) -> Floats:
    """A column of numbers that cannot be negative. `what` and `if_blank` are as for `Column.numbers`."""
    counts = column.numbers(what, if_blank)
    remedy = "Correct it. If it marks a count that is not known, treat it as you would a blank."
    column.refuse(counts < 0, f"a negative {what}", remedy, code="negative-counts")
    return counts


def check_total(total: float, label: str) -> None:
    """Refuse a map with no hosts, or with more than there can be."""
    if total < 0.5:
        raise InputError(
            f"The counts of {label} add up to {total:.3g}, so it has no hosts.",
            "Check that --count names counts, and not shares or densities.",
            code="no-hosts",
            options={"count": None},
        )
    if total > MAX_HOSTS:
        raise InputError(
            f"The counts of {label} add up to {total:.3g}, past the limit of {MAX_HOSTS:,} hosts.",
            "Check --count, and look for a large number that marks missing data.",
            code="too-large",
            options={"count": None},
        )


def one_row_each(
    axes: Axes,
    centres: Floats,
    count: Column,
    area_name: str | None,
    of_visits: bool,
    unused: Collection[str],
) -> MapTable:
    """Bring together the rows that share a centre, and put the parts in order of position.

    Args:
        area_name: The column that names the parts, if the user gave it.
        of_visits: Whether the rows of one part are visits to the same hosts. Otherwise they count different hosts.
        unused: The columns that are no covariates.
    """
    table = axes.east.table
    if_blank = (
        "Fill it in. Write 0 only where there are no hosts: a wrong 0 makes spread there seem stronger."
    )
    counts = read_counts(count, "count", None if of_visits else if_blank)
    # Of the rows of one place, that with the greatest count comes first, whatever the order of the file.
    places = np.column_stack([centres, _sizes_of_shapes(table)])
    order = np.lexsort((-np.nan_to_num(counts), *places.T[::-1]))
    is_first = np.append(True, (np.diff(places[order], axis=0) != 0).any(axis=1))
    part = np.empty(len(order), np.int64)
    part[order] = np.cumsum(is_first) - 1
    first = order[is_first]

    covariates = table.frame.drop(columns=[axes.east.name, axes.north.name, *unused], errors="ignore")
    totals, notes = counts[first], []
    if of_visits:
        count.refuse(np.isnan(totals)[part], "no count", if_blank, code="missing-values")
    if not is_first.all():
        varying = [
            name
            for name, n_values in covariates.groupby(part).nunique().max().items()
            if n_values > 1 and name != count.name
        ]
        covariates = covariates.groupby(part).first().drop(columns=varying)
        if not of_visits:
            totals = np.bincount(part, counts)
            notes = [_about_repeats(table, part, counts, varying)]
    else:
        covariates = covariates.iloc[first]
    check_total(totals.sum(), table.label)

    axes = axes.take(first, *notes)
    names = _find_names(axes.east.table, area_name, covariates.columns.drop(count.name))
    covariates = covariates.reset_index(drop=True).assign(**{count.name: totals})
    return MapTable(axes, centres[first], totals, count.name, names, covariates)


def _sizes_of_shapes(table: Table) -> Floats:
    """The area of each row's shape, or 0. It tells a town from the district around it, which may share its centroid."""
    if table.shapes is None or table.shapes.geometries is None:
        return np.zeros(len(table))
    import shapely

    return np.nan_to_num(shapely.area(table.shapes.geometries))


def _about_repeats(table: Table, part: Ints, counts: Floats, varying: list[Any]) -> Notice:
    is_repeated = repeats(part)
    cause = (
        f"{table.label} gives the same place more than once, in {rows_phrase(table.rows[is_repeated])}. Their "
        "counts were added."
    )
    if n_copies := int(pd.DataFrame({"part": part, "count": counts}).duplicated().sum()):
        cause += f" That includes {counted(n_copies, 'row')} with the very count of another."
    if varying:
        cause += f" They differ in {listing(map(repr, varying))}, which cannot then be a covariate."
    return Notice(
        cause,
        "If they count the same hosts, as for different years, keep one row for each place.",
        code="repeated-cells",
        rows=table.rows_at(is_repeated),
    )


def _find_names(table: Table, typed: str | None, others: Collection[str]) -> np.ndarray | None:
    """The names in the column that the user gave, or else in the first of the `others` that seems to hold some."""
    if typed is not None:
        column = table.column(typed, "--area")
        names = labels(column.written)
        column.refuse(names.isna().to_numpy(), "no name", "Fill it in.", code="missing-ids")
        remedy = "Give each area one row and a name of its own. A GIS can dissolve its parts into one."
        column.refuse(repeats(names), "a repeated name", remedy, code="duplicate-ids")
        return as_array(names)
    likely = [name for name in others if _NAMES_OF_AREAS & {bare_key(name), *words(name)[-1:]}]
    for name in sorted(likely, key=lambda name: name in suggesting("id", others)):
        names = labels(Column(table, name).written)
        is_measure = table.frame[name].dtype.kind == "f" or (
            bare_key(name).endswith("area") and table.frame[name].dtype.kind in "iu"
        )
        if not is_measure and names.notna().all() and names.is_unique:
            return _without_bare_numbers(name, names)
    return None


def _without_bare_numbers(column: str, names: pd.Series) -> np.ndarray:
    """Some names, with their column's in front if they are numbers, which could be taken for the ids of cases."""
    return as_array(f"{column} " + names if names.str.isdecimal().all() else names)
