"""Repeated surveys, which have a row for each individual at each visit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.suggestions import as_separate
from cilm.reading.values.ids import repeats
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice
from cilm.text.names import candidates
from cilm.text.wording import rows_phrase

_CLOSE = 0.25
"""Two days can belong to one round if the gap between them is at most this share of the longest gap."""


class SurveyColumns(NamedTuple):
    """The time and the result of each visit. If the file has a column for each, they are in a table of their own."""

    time: Column
    result: Column


class Visits(NamedTuple):
    """Which individual each row is about. Individuals are numbered as they first appear."""

    individual: Ints
    """For each row, its individual."""
    first_row: Ints
    """For each individual, the place of its first row."""
    population: Ints
    """For each individual, its separate population, or 0."""

    @property
    def population_by_row(self) -> Ints:
        return self.population[self.individual]

    def earliest(self, values: Floats) -> Floats:
        """The least value in each individual's rows, or NaN if they have none."""
        least = np.full(len(self.first_row), np.nan)
        np.fmin.at(least, self.individual, values)
        return least

    def first_positive(self, times: Floats, results: Floats) -> Floats:
        """The time of each individual's first positive result, or NaN if it has none."""
        return self.earliest(np.where(results == 1, times, np.nan))

    def positions(self, coordinates: Floats) -> Floats:
        """Each individual's position, from the first of its rows that has one."""
        rows_with_position = np.where(np.isnan(coordinates[:, 0]), np.nan, np.arange(len(coordinates)))
        rows = self.earliest(rows_with_position)
        return coordinates[np.where(np.isnan(rows), self.first_row, rows).astype(np.int64)]


def match_visits(
    survey: Column, ids: pd.Series | None, coordinates: Floats | None, populations: Ints
) -> Visits:
    """Find the rows that are about one individual: those with the same id or, with no ids, the same position.

    `survey` is the column of times, and the other arguments have a value for each of its rows.
    """
    table = survey.table
    if ids is not None:
        individual = pd.factorize(ids)[0]
    elif coordinates is not None:
        east, north = (pd.factorize(axis + 0.0)[0] for axis in coordinates.T)  # adding 0 turns -0 into 0
        position = pd.factorize(east * len(table) + north)[0]
        individual = pd.factorize(position * len(table) + populations)[0]
    else:
        raise table.lacks(
            "ids or positions to match the surveys by",
            "Give --id, or --x and --y.",
            code="no-ids",
            options={"id": None, "x": None, "y": None},
        )
    first_row = np.unique(individual, return_index=True)[1]
    visits = Visits(individual, first_row, populations[first_row])
    if coordinates is not None:
        _check_nobody_moves(survey, visits, coordinates)
    return visits


def _check_nobody_moves(survey: Column, visits: Visits, coordinates: Floats) -> None:
    table = survey.table
    moved = (np.abs(coordinates - visits.positions(coordinates)[visits.individual]) > 0).any(axis=1)
    if not moved.any():
        return
    error = InputError(
        f"In {rows_phrase(table.rows[moved])} of {table.label}, the position differs from that of the same id in an "
        "earlier row.",
        "Give each individual one position and its own id, or name any column of plots or seasons with --separate.",
        code="individual-moves",
        options={"separate": None},
    )
    fix = as_separate(table, [survey.name, *candidates("id", table.frame.columns)[:1]])
    raise error.in_rows(table.label, table.rows[moved]).settled_by(**fix)


def check_visits(survey: Column, times: Floats, visits: Visits) -> None:
    """Refuse rows that are not one individual at one survey."""
    survey.refuse(
        np.isnan(times),
        "no survey time",
        "Fill it in, and check that --never does not name it.",
        code="missing-times",
        options={"never": None},
    )
    distinct_times, survey_of_row = np.unique(times, return_inverse=True)
    is_repeated = repeats(visits.individual * len(distinct_times) + survey_of_row)
    if is_repeated.any():
        raise survey.fault(
            is_repeated,
            "the same individual more than once in a survey",
            "Delete the repeats. If different individuals share a position, name their ids with --id, or their "
            "plots or seasons with --separate.",
            code="duplicate-visits",
            options={"id": None, "separate": None},
        ).settled_by(**as_separate(survey.table, [survey.name], visits.individual))


def round_starts(times: Floats, steps: Floats, visits: Visits) -> Floats:
    """For each row, the time at which its survey began. One round of a large field can take several days."""
    starts = np.empty(len(times))
    for rows in pd.Series(times).groupby(visits.population_by_row).indices.values():
        starts[rows] = _round_starts_in_one_population(times[rows], steps[rows], visits.individual[rows])
    return starts


def _round_starts_in_one_population(times: Floats, steps: Floats, who: Ints) -> Floats:
    """A day carries on the round before it if it follows closely, and visits nobody that the round has seen."""
    days, first_rows, day_of_row = np.unique(times, return_index=True, return_inverse=True)
    gaps = np.diff(days)
    in_same_step = np.diff(steps[first_rows]) == 0
    next_follows_closely = in_same_step | (gaps <= _CLOSE * gaps.max(initial=0))

    # For each day, the latest earlier day on which any of its individuals was visited.
    order = np.lexsort((day_of_row, who))
    is_revisit = np.diff(who[order]) == 0
    last_seen = np.full(len(days), -1)
    np.maximum.at(last_seen, day_of_row[order[1:][is_revisit]], day_of_row[order[:-1][is_revisit]])

    began = np.arange(len(days))
    for day in range(1, len(days)):
        if next_follows_closely[day - 1] and last_seen[day] < began[day - 1]:
            began[day] = began[day - 1]
    return days[began][day_of_row]


def one_time_each(column: Column, steps: Floats, visits: Visits) -> Floats:
    """Each individual's step, from a column in which it may be on any of its rows, or on all."""
    first = visits.earliest(steps)
    column.refuse(
        steps > first[visits.individual],
        "a later time than another row of the same individual,",
        "Give each individual one such time, on any of its rows or on all.",
        code="conflicting-times",
    )
    return first


def one_row_each(
    table: Table, visits: Visits, expected_to_vary: set[str]
) -> tuple[pd.DataFrame, list[Notice]]:
    """Each individual's first recorded value in every column, and a note on any column that changes unexpectedly."""
    groups = table.frame.groupby(visits.individual, sort=True)
    changing = [
        name
        for name in table.frame.columns
        if name not in expected_to_vary and groups[name].nunique().max() > 1
    ]
    notes = []
    if changing:
        notes.append(
            Notice(
                f"The values of {listing(map(repr, changing))} change between surveys. As covariates, they keep "
                "the first value listed for each individual.",
                code="covariates-change-between-surveys",
            )
        )
    return groups.first().reset_index(drop=True), notes
