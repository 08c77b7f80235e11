"""The column of separate populations, and what follows from it for ids, other tables and seasons."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.ids import locate, population_names
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import listing
from cilm.runtime.indices import matches
from cilm.text.cells import labels
from cilm.text.names import candidates, key, match, unused_name
from cilm.text.wording import some


def read_populations(table: Table, name: str, ids: Column | None) -> Populations:
    """With a label for each row."""
    column = table.column(name, "--separate")
    codes, names = pd.factorize(population_names(column), sort=column.cells.dtype.kind not in "iuf")
    if column.cells.dtype.kind in "iuf":  # 10 comes after 9
        order = np.argsort(column.cells.groupby(codes).first().to_numpy(), kind="stable")
        codes, names = np.argsort(order)[codes], names[order]
    shared = ids is not None and pd.Series(codes).groupby(labels(ids.written)).nunique().max() > 1
    return Populations(column.name, tuple(names), codes.astype(np.int64), bool(shared))


def stray_populations(outbreak: Outbreak) -> list[str]:
    """A slip in typing a name makes a new population, which nobody outside it can infect."""
    if (populations := outbreak.populations) is None:
        return []
    # Punctuation between digits tells plots apart, as in 1.11 and 11.1.
    keys = pd.Series([(key(name), *re.findall(r"\d+", name)) for name in populations.names])
    alike = keys.duplicated(keep=False).to_numpy()
    alone = ~alike & (np.bincount(populations.labels, minlength=len(keys)) == 1)
    remedy = "Each counts as a separate population. If that is a slip, correct the file."
    return [
        f"{fault}: {some([repr(populations.names[k]) for k in np.flatnonzero(which)])}. {remedy}"
        for which, fault in (
            (
                alike,
                f"Column {populations.column!r} has names that differ only in case, spaces or punctuation",
            ),
            (alone, f"Column {populations.column!r} has names that only one individual has"),
        )
        if which.any()
    ]


def for_members(table: Table, outbreak: Outbreak, ids: Column | None) -> Column | None:
    """If a table is about whole populations: the ids of a new one, which repeats each row for every member."""
    populations = outbreak.populations
    if populations is None or (own := match(populations.column, table.frame.columns)) is None:
        return None
    others = table.frame.columns.drop(own)
    if (ids is not None and table.has(ids.name)) or candidates("id", others):
        return None
    column = Column(table, own)
    named = locate(population_names(column), np.array(populations.names))
    column.refuse(named < 0, f"an unknown {populations.column}", f"Choose from {listing(populations.names)}.")
    rows, who = matches(named, populations.labels)
    every, name = table.take(rows), unused_name("id", others)
    frame = every.frame.drop(columns=own).assign(**{name: outbreak.ids[who]})
    return Column(replace(every, frame=frame, verbatim={}, separate=None), name)


def with_seasons(outbreak: Outbreak) -> tuple[Outbreak, list[str]]:
    """A population whose surveys end before another's begin is a season that is over."""
    populations, tests = outbreak.populations, outbreak.tests
    if populations is None or outbreak.absences is not None:
        return outbreak, []
    remedy = f"give --present a table of {populations.column}, first and last"
    if outbreak.survey_steps is None or tests is None:
        first, last = populations.extremes(outbreak.case_times)
        lasting = populations.labels[np.isfinite(outbreak.case_times) & np.isnan(outbreak.removed)]
        over = np.intersect1d(np.flatnonzero(last < np.fmax.reduce(first)), lasting)
        note = (
            f"The cases of {_named(populations, over)} all come before another {populations.column}'s first, and some "
            "are never removed. They count as infectious ever after, while the rest escape, which lowers alpha. "
            f"If these are seasons, {remedy}."
        )
        return outbreak, [note] * bool(len(over))
    first, last = populations.extremes(tests.step.astype(float), tests.who)
    if not len(over := np.flatnonzero(last < np.fmax.reduce(first))):
        return outbreak, []
    last = np.fmax(last, populations.extremes(outbreak.case_times)[1])
    who = np.flatnonzero(np.isin(populations.labels, over))
    note = (
        f"The surveys of {_named(populations, over)} end before another {populations.column}'s begin, so each is "
        f"taken as a season that is over after its last survey. For other dates, {remedy}."
    )
    absences = Absences(who, last[populations.labels[who]] + 1, np.full(len(who), np.inf))
    return replace(outbreak, absences=absences), [note]


def _named(populations: Populations, numbers: Ints) -> str:
    return f"{populations.column} {listing(repr(populations.names[k]) for k in numbers)}"
