"""Repeated surveys: one row for each individual at each visit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.cells import as_label, as_text
from cilm.data.ids import repeats
from cilm.data.markers import declared
from cilm.data.table import Column
from cilm.data.wording import counted, quoted, rows_phrase, some
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing

_POSITIVE = {"1", "true", "t", "yes", "y", "+", "pos", "positive", "infected", "diseased", "present"}
_NEGATIVE = {"0", "false", "f", "no", "n", "-", "neg", "negative", "uninfected", "not infected"}
_NEGATIVE |= {"healthy", "susceptible", "absent"}


class Visits(NamedTuple):
    """Which individual each row is about. Individuals are numbered as they first appear."""

    individual: Ints
    first_row: Ints

    def earliest(self, values: Floats) -> Floats:
        """Each individual's least value, or NaN if it has none."""
        least = np.full(len(self.first_row), np.nan)
        np.fmin.at(least, self.individual, values)
        return least


def match_visits(survey: Column, ids: pd.Series | None, coordinates: Floats | None) -> Visits:
    table = survey.table
    if ids is not None:
        individual = pd.factorize(ids)[0]
    elif coordinates is not None:
        east, north = (pd.factorize(axis + 0.0)[0] for axis in coordinates.T)  # adding 0 turns -0 into 0
        individual = pd.factorize(east * len(table) + north)[0]
    else:
        raise table.lacks("ids or positions to match the surveys by", "Give --id, or --x and --y.")
    visits = Visits(individual, np.unique(individual, return_index=True)[1])
    if coordinates is not None:
        moved = (coordinates != coordinates[visits.first_row][individual]).any(axis=1)
        if moved.any():
            raise InputError(
                f"In {rows_phrase(table.rows[moved])} of {table.label}, the position differs from that of "
                "the same id in an earlier row. Give each individual one position and its own id."
            )
    return visits


def read_status(column: Column, positive: object) -> Floats:
    """1 for positive, 0 for negative and NaN for a visit with no result."""
    codes, distinct = pd.factorize(column.cells)
    words = [as_label(word).lower() for word in as_text(pd.Series(distinct)).fillna("")]
    if positive is None:
        status = [1.0 if word in _POSITIVE else 0.0 if word in _NEGATIVE else -1.0 for word in words]
    else:
        chosen = {as_label(word) for word in declared(positive).texts}
        if not chosen & set(words):
            seen = listing(map(quoted, words))
            raise InputError(f"No status in {column.name!r} is {positive!r}. Choose --positive from {seen}.")
        status = [float(word in chosen) for word in words]
    values = np.array(
        [value if word else np.nan for word, value in zip(words, status, strict=True)] + [np.nan]
    )
    remedy = "List the values that mean infected, as in --positive 1,2,3. Leave a missed visit blank."
    column.refuse(values[codes] < 0, "a status that is not plainly positive or negative", remedy)
    return values[codes]


def first_positives(
    survey: Column, times: Floats, steps: Floats, status: Floats, visits: Visits, calendar: Calendar
) -> tuple[Floats, list[str]]:
    """Each individual's step of infection, and notes on what is irregular."""
    survey.refuse(np.isnan(times), "no survey time", "Fill it in, and check that --never does not name it.")
    surveys, which = np.unique(times, return_inverse=True)
    survey.refuse(
        repeats(visits.individual * len(surveys) + which),
        "the same individual more than once in a survey",
        "Delete the repeats. If different individuals share a position, name their ids with --id.",
    )
    rows, label = survey.table.rows, survey.table.label
    notes = []
    first = visits.earliest(np.where(status == 1, times, np.nan))
    reverted = (status == 0) & (times > first[visits.individual])
    if reverted.any():
        notes.append(
            f"{counted(len(np.unique(visits.individual[reverted])), 'individual')} turned negative after a "
            f"positive survey, in {rows_phrase(rows[reverted])} of {label}. Each counts as infected from its "
            "first positive. Correct any false positives in the file."
        )
    seen = np.bincount(visits.individual[~np.isnan(status)], minlength=len(first))
    missed = seen < len(surveys)
    if missed.any():
        notes.append(
            f"{counted(int(missed.sum()), 'individual')} missed a survey, with "
            f"{counted(int((len(surveys) - seen).sum()), 'visit')} missing in all: see those first listed in "
            f"{rows_phrase(rows[visits.first_row[missed]])} of {label}. Each counts as uninfected until a "
            "positive survey, so its infection may be dated late or overlooked."
        )
    return calendar.bin(first), notes + _spacing_notes(surveys, np.unique(steps), calendar)


def _spacing_notes(surveys: Floats, steps: Floats, calendar: Calendar) -> list[str]:
    gaps = np.round(np.diff(surveys), 6)
    notes = []
    if len(set(gaps)) > 1:
        notes.append(
            f"The gaps between surveys are uneven: {some([f'{gap:g}' for gap in gaps])}"
            f"{' days' if calendar.origin else ''}. Infections are dated to the survey that found them. To "
            "make each survey one step, number the surveys 1, 2, 3 and so on."
        )
    if len(steps) < len(surveys):
        notes.append(f"The {len(surveys)} surveys fall in {counted(len(steps), 'step')}. See --step.")
    return notes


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
