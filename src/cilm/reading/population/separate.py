"""The column of separate populations, and what follows from it for ids, other tables and seasons."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.ids import locate, population_names
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import listing
from cilm.runtime.indices import matches
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import labels
from cilm.text.names import candidates, key, match, unused_name
from cilm.text.wording import some


def read_populations(table: Table, name: str, ids: Column | None) -> Populations:
    """The population of each row of the main table, from the column called `name`. The names are put in order."""
    column = table.column(name, "--separate")
    is_numeric = column.cells.dtype.kind in "iuf"
    codes, names = pd.factorize(population_names(column), sort=not is_numeric)
    if is_numeric:  # 10 comes after 9
        order = np.argsort(column.cells.groupby(codes).first().to_numpy(), kind="stable")
        codes = np.argsort(order)[codes]
        names = names[order]
    share_ids = ids is not None and pd.Series(codes).groupby(labels(ids.written)).nunique().max() > 1
    return Populations(column.name, tuple(names), codes.astype(np.int64), in_ids=bool(share_ids))


def stray_populations(outbreak: Outbreak) -> list[Notice]:
    """Notes on names that may be slips in typing. Each makes a new population, which nobody outside it can infect."""
    populations = outbreak.populations
    if populations is None:
        return []
    # Punctuation between digits tells plots apart, as in 1.11 and 11.1.
    keys = pd.Series([(key(name), *re.findall(r"\d+", name)) for name in populations.names])
    alike = keys.duplicated(keep=False).to_numpy()
    alone = ~alike & (np.bincount(populations.labels, minlength=len(keys)) == 1)

    def note(which: Bools, trait: str, code: str) -> Notice:
        names = some([repr(populations.names[number]) for number in np.flatnonzero(which)])
        return Notice(
            f"Column {populations.column!r} has names that {trait}: {names}. Each counts as a separate population.",
            "If that is a slip, correct the file.",
            code=code,
            rows=outbreak.rows_of(np.flatnonzero(which[populations.labels])),
        )

    notes = []
    if alike.any():
        notes.append(note(alike, "differ only in case, spaces or punctuation", code="similar-populations"))
    if alone.any():
        notes.append(note(alone, "only one individual has", code="population-of-one"))
    return notes


def ids_of_members(
    table: Table, populations: Populations | None, ids: np.ndarray, main_ids: Column | None
) -> Column | None:
    """Turn a table about whole populations into one about individuals, by repeating each row for every member.

    Returns:
        The new table's column of ids. None if the table has ids of its own, or has no column of populations.
    """
    if populations is None:
        return None
    name = match(populations.column, table.frame.columns)
    if name is None:
        return None
    other_names = table.frame.columns.drop(name)
    if (main_ids is not None and table.has(main_ids.name)) or candidates("id", other_names):
        return None

    column = Column(table, name)
    numbers = locate(population_names(column), np.array(populations.names))
    column.refuse(
        numbers < 0,
        f"an unknown {populations.column}",
        f"Choose from {listing(populations.names)}.",
        code="unknown-population",
    )
    rows, who = matches(numbers, populations.labels)
    repeated = table.take(rows)
    id_name = unused_name("id", other_names)
    frame = repeated.frame.drop(columns=name).assign(**{id_name: ids[who]})
    return Column(replace(repeated, frame=frame, verbatim={}, separate=None), id_name)


def with_seasons(outbreak: Outbreak) -> tuple[Outbreak, list[Notice]]:
    """Allow for populations that follow one another in time, unless the user has said when each was there.

    Surveys show when a season ends, so its members are made absent after that. Times of cases only suggest it, and
    bring a warning.
    """
    populations = outbreak.populations
    if populations is None or outbreak.absences is not None:
        return outbreak, []
    if outbreak.survey_steps is None or outbreak.tests is None:
        return outbreak, _possible_seasons(outbreak, populations)
    return _with_surveyed_seasons(outbreak, populations, outbreak.tests)


def _possible_seasons(outbreak: Outbreak, populations: Populations) -> list[Notice]:
    never_removed = np.isfinite(outbreak.case_times) & np.isnan(outbreak.removed)
    over = _end_before_another_starts(*populations.extremes(outbreak.case_times))
    over = np.intersect1d(over, populations.labels[never_removed])
    if not len(over):
        return []
    return [
        Notice(
            f"The cases of {_named(populations, over)} all come before another {populations.column}'s first, and "
            "some are never removed. They count as infectious ever after, while the rest escape, which lowers alpha.",
            f"If these are seasons, give --present a table of {populations.column}, first and last.",
            code="possible-seasons",
            options={"present": None},
        )
    ]


def _with_surveyed_seasons(
    outbreak: Outbreak, populations: Populations, tests: Screening
) -> tuple[Outbreak, list[Notice]]:
    first_survey, last_survey = populations.extremes(tests.step.astype(float), tests.who)
    over = _end_before_another_starts(first_survey, last_survey)
    if not len(over):
        return outbreak, []
    _, last_case = populations.extremes(outbreak.case_times)
    season_end = np.fmax(last_survey, last_case)
    who = np.flatnonzero(np.isin(populations.labels, over))
    absences = Absences(who, first=season_end[populations.labels[who]] + 1, last=np.full(len(who), np.inf))
    note = Notice(
        f"The surveys of {_named(populations, over)} end before another {populations.column}'s begin, so each is "
        "taken as a season that is over after its last survey.",
        f"For other dates, give --present a table of {populations.column}, first and last.",
        code="seasons-ended",
        severity=Severity.NOTE,
        options={"present": None},
    )
    return replace(outbreak, absences=absences), [note]


def _end_before_another_starts(first: Floats, last: Floats) -> Ints:
    """The numbers of the populations whose last time comes before some other's first."""
    return np.flatnonzero(last < np.fmax.reduce(first))


def _named(populations: Populations, numbers: Ints) -> str:
    """Some populations as a message names them, such as "year '2019' and '2020'"."""
    return f"{populations.column} {listing(repr(populations.names[number]) for number in numbers)}"
