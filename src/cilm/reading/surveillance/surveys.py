"""Repeated surveys: one row for each individual at each visit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.exactness import AS_EXACT
from cilm.reading.formats.table import Column
from cilm.reading.suggestions import as_separate
from cilm.reading.values.ids import repeats
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice
from cilm.text.names import candidates
from cilm.text.wording import counted, rows_phrase, some

_CLOSE = 0.25  # of the longest gap between visits, for two days to belong to one round
_NEARLY_EQUAL = 1.25  # the ratio of the longest gap between surveys to the shortest


class Visits(NamedTuple):
    """Which individual each row is about. Individuals are numbered as they first appear."""

    individual: Ints
    first_row: Ints
    population: Ints
    """Each individual's separate population, or 0."""

    def earliest(self, values: Floats) -> Floats:
        """Each individual's least value, or NaN if it has none."""
        least = np.full(len(self.first_row), np.nan)
        np.fmin.at(least, self.individual, values)
        return least

    def positions(self, coordinates: Floats) -> Floats:
        """Each individual's first that is not missing."""
        rows = self.earliest(np.where(np.isnan(coordinates[:, 0]), np.nan, np.arange(len(coordinates))))
        return coordinates[np.where(np.isnan(rows), self.first_row, rows).astype(np.int64)]


def match_visits(
    survey: Column, ids: pd.Series | None, coordinates: Floats | None, populations: Ints
) -> Visits:
    table = survey.table
    who = candidates("id", table.frame.columns)[:1]
    if ids is not None:
        individual = pd.factorize(ids)[0]
    elif coordinates is not None:
        east, north = (pd.factorize(axis + 0.0)[0] for axis in coordinates.T)  # adding 0 turns -0 into 0
        individual = pd.factorize(pd.factorize(east * len(table) + north)[0] * len(table) + populations)[0]
    else:
        raise table.lacks("ids or positions to match the surveys by", "Give --id, or --x and --y.")
    first_row = np.unique(individual, return_index=True)[1]
    visits = Visits(individual, first_row, populations[first_row])
    if coordinates is not None:
        moved = (np.abs(coordinates - visits.positions(coordinates)[individual]) > 0).any(axis=1)
        if moved.any():
            raise (
                InputError(
                    f"In {rows_phrase(table.rows[moved])} of {table.label}, the position differs from that of "
                    "the same id in an earlier row. Give each individual one position and its own id, or name any "
                    "column of plots or seasons with --separate."
                )
                .in_rows(table.label, table.rows[moved])
                .settled_by(**as_separate(table, [survey.name, *who]))
            )
    return visits


def check_visits(survey: Column, times: Floats, visits: Visits) -> None:
    """Refuse rows that are not one individual at one survey."""
    survey.refuse(np.isnan(times), "no survey time", "Fill it in, and check that --never does not name it.")
    surveys, which = np.unique(times, return_inverse=True)
    if (twice := repeats(visits.individual * len(surveys) + which)).any():
        raise survey.fault(
            twice,
            "the same individual more than once in a survey",
            "Delete the repeats. If different individuals share a position, name their ids with --id, or their "
            "plots or seasons with --separate.",
        ).settled_by(**as_separate(survey.table, [survey.name], visits.individual))


def round_starts(times: Floats, steps: Floats, visits: Visits) -> Floats:
    """For each row, the time at which its survey began. One round of a large field can take several days."""
    starts = np.empty(len(times))
    for rows in pd.Series(times).groupby(visits.population[visits.individual]).indices.values():
        starts[rows] = _rounds_of_one_population(times[rows], steps[rows], visits.individual[rows])
    return starts


def _rounds_of_one_population(times: Floats, steps: Floats, who: Ints) -> Floats:
    """A day carries on the round before it if it follows closely, and visits nobody that the round has seen."""
    days, first_rows, day_of_row = np.unique(times, return_index=True, return_inverse=True)
    gaps = np.diff(days)
    follows = (np.diff(steps[first_rows]) == 0) | (gaps <= _CLOSE * gaps.max(initial=0))
    # For each day, the latest earlier day on which any of its individuals was visited.
    order = np.lexsort((day_of_row, who))
    again = np.diff(who[order]) == 0
    last_seen = np.full(len(days), -1)
    np.maximum.at(last_seen, day_of_row[order[1:][again]], day_of_row[order[:-1][again]])
    began = np.zeros(len(days), np.int64)
    for day in range(1, len(days)):
        began[day] = began[day - 1] if follows[day - 1] and last_seen[day] < began[day - 1] else day
    return days[began][day_of_row]


def rounds_and_steps(rounds: Floats, times: Floats, visits: Visits, calendar: Calendar) -> list[str]:
    """Notes on surveys that share a step, and on a survey that would fit in one step but straddles two."""
    rows = pd.DataFrame({"population": visits.population[visits.individual], "start": rounds, "end": times})
    made = rows.groupby(["population", "start"], as_index=False).max()
    start, end = made["start"].to_numpy(), made["end"].to_numpy()
    notes, count = [], len(made.assign(start=calendar.bin(start), end=0).drop_duplicates())
    if count < len(made):
        notes.append(f"The {len(made)} surveys fall in {counted(count, 'step')}. See --step.")
    split = (calendar.bin(start) < calendar.bin(end)) & (end - start < calendar.step)
    if split.any():
        first, second = (calendar.label(calendar.bin(each[split])[0]) for each in (start, end))
        notes.append(
            Notice(
                f"One round of visits falls partly in the step of {first} and partly in that of {second}. {AS_EXACT} "
                "dates its cases a step apart.",
                "Number the surveys 1, 2, 3 and so on, or give --uncertain infection.",
                code="survey-split-between-steps",
                options={"uncertain": ["infection"]},
            )
        )
    return notes


def one_time_each(column: Column, steps: Floats, visits: Visits) -> Floats:
    """An individual's time may be on any of its rows, or on all."""
    first = visits.earliest(steps)
    column.refuse(
        steps > first[visits.individual],
        "a later time than another row of the same individual,",
        "Give each individual one such time, on any of its rows or on all.",
    )
    return first


def first_positives(
    survey: Column, times: Floats, rounds: Floats, status: Floats, visits: Visits, calendar: Calendar
) -> tuple[Floats, list[str]]:
    """Each individual's step of infection if the surveys are exact, and notes on what speaks against that."""
    rows, label, notes = survey.table.rows, survey.table.label, []
    surveys = [np.unique(own) for _, own in pd.Series(rounds).groupby(visits.population[visits.individual])]
    due = np.array(list(map(len, surveys)))[visits.population]
    first = visits.earliest(np.where(status == 1, times, np.nan))
    reverted = (status == 0) & (times > first[visits.individual])
    if reverted.any():
        notes.append(
            Notice(
                f"{counted(len(np.unique(visits.individual[reverted])), 'individual')} turned negative after a "
                f"positive survey, in {rows_phrase(rows[reverted])} of {label}. {AS_EXACT} counts each as "
                "infected from its first positive.",
                "To allow for wrong results, give --uncertain infection, with "
                '--sensitivity and --specificity as numbers or as priors such as "beta(18, 2)".',
                code="turned-negative",
                options={"uncertain": ["infection"], "sensitivity": None, "specificity": None},
            )
        )
    seen = np.bincount(visits.individual[~np.isnan(status)], minlength=len(first))
    missed = seen < due
    if missed.any():
        notes.append(
            Notice(
                f"{counted(int(missed.sum()), 'individual')} missed a survey, with "
                f"{counted(int((due - seen).sum()), 'visit')} missing in all: see those first listed in "
                f"{rows_phrase(rows[visits.first_row[missed]])} of {label}. {AS_EXACT} counts each as uninfected "
                "until a positive survey, so its infection may be dated late or overlooked.",
                "With --uncertain infection, a missed visit says nothing either way.",
                code="missed-visits",
                options={"uncertain": ["infection"]},
            )
        )
    return calendar.bin(first), notes + next(
        filter(None, (_uneven_gaps(own, calendar) for own in surveys)), []
    )


def _uneven_gaps(surveys: Floats, calendar: Calendar) -> list[str]:
    gaps = np.round(np.diff(surveys), 6)
    if len(set(gaps)) <= 1:
        return []
    # Months differ in length, and a long round may start a day or two late.
    one_to_a_step = (np.diff(calendar.bin(surveys)) == 1).all()
    if one_to_a_step and gaps.max() <= _NEARLY_EQUAL * gaps.min():
        return []
    note = (
        f"The gaps between surveys are uneven: {some([f'{gap:g}' for gap in gaps])}"
        f"{' days' if calendar.origin else ''}. {AS_EXACT} dates infections to the survey that found them."
    )
    if (np.diff(calendar.bin(surveys)) > 1).any():
        note += (
            " In that fit, steps with no survey are scored as if nobody was infected in them, and cases count as "
            "infectious only from their survey, so alpha and the check of the fit cannot be trusted."
        )
    return [
        Notice(
            note,
            "Give --uncertain infection, so that infections can fall between the surveys or, if the "
            "gaps are nearly equal, number the surveys 1, 2, 3 and so on.",
            code="uneven-surveys",
            options={"uncertain": ["infection"]},
        )
    ]


def one_row_each(survey: Column, visits: Visits, varying: set[str]) -> tuple[pd.DataFrame, list[str]]:
    """Each individual's first recorded value in every column. Those in `varying` are expected to change."""
    frame = survey.table.frame
    groups = frame.groupby(visits.individual, sort=True)
    changing = [name for name in frame.columns if name not in varying and groups[name].nunique().max() > 1]
    note = (
        f"The values of {listing(map(repr, changing))} change between surveys. As covariates, they keep "
        "the first value listed for each individual."
    )
    return groups.first().reset_index(drop=True), [note] if changing else []
