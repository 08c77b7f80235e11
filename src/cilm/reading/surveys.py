"""Repeated surveys: one row for each individual at each visit."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.reading.formats.table import Column
from cilm.reading.values.ids import repeats
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import as_label, as_text, number
from cilm.text.markers import declared
from cilm.text.shell import option
from cilm.text.wording import counted, quoted, rows_phrase, some

POSITIVE = {"1", "true", "t", "yes", "y", "+", "pos", "positive", "infected", "diseased", "present"}
NEGATIVE = {"0", "false", "f", "no", "n", "-", "neg", "negative", "uninfected", "not infected"}
NEGATIVE |= {"healthy", "susceptible", "absent"}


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


def read_status(column: Column, positive: object, missed: object) -> tuple[Floats, list[str]]:
    """1 for positive, 0 for negative and NaN for a visit with no result. Also notes."""
    codes, distinct = pd.factorize(column.cells)
    words = [as_label(word).lower() for word in as_text(pd.Series(distinct)).fillna("")]
    chosen, skipped = (_named(given, words) for given in (positive, missed))
    for given, named, flag in ((positive, chosen, "--positive"), (missed, skipped, "--missed")):
        if given is not None and not named & set(words):
            seen = listing(map(quoted, words))
            raise InputError(f"No status in {column.name!r} is {given!r}. Choose {flag} from {seen}.")
    if both := chosen & skipped:
        raise InputError(f"--positive and --missed both name {listing(map(quoted, both))}. Give it to one.")

    def meaning(word: str) -> float:
        if not word or word in skipped:
            return np.nan
        if positive is not None:
            return float(word in chosen)
        return 1.0 if word in POSITIVE else 0.0 if word in NEGATIVE else -1.0

    values = np.array([*map(meaning, words), np.nan])
    remedy = (
        "List those that mean infected, as in --positive 1,2,3, and any that mean no result with --missed."
    )
    column.refuse(values[codes] < 0, "a status that is not plainly positive or negative", remedy)
    visits = Counter[str]()
    for word, value, count in zip(
        words, values, np.bincount(codes[codes >= 0], minlength=len(words)), strict=False
    ):
        if value == 0:
            visits[word] += int(count)
    return values[codes], _doubtful_negatives(column, visits, chosen) if chosen else []


def _named(given: object, words: list[str]) -> set[str]:
    """The statuses that an option lists. One may itself hold a comma."""
    whole = str(given).strip().lower()
    return {whole} if given is not None and whole in words else set(map(as_label, declared(given).texts))


def _doubtful_negatives(column: Column, visits: Counter[str], chosen: set[str]) -> list[str]:
    """One word for healthy needs no note, and nor do the scores below those chosen."""
    least = min(map(number, chosen))
    odd = [word for word in visits if word not in NEGATIVE and not 0 <= number(word) < least]
    if not odd or len(visits) == 1:
        return []
    counts = listing((f"{quoted(word)} ({counted(n, 'visit')})" for word, n in visits.most_common()), 20)
    # The commonest negative is the word for healthy.
    rarer = [word for word, _ in visits.most_common()[1:] if word in odd]
    example = f", as in {option('missed', rarer[0])}" if rarer else ", with --missed"
    return [
        f"These values of {column.name!r} were taken as negative: {counts}. Add any that mean infected to "
        f"--positive. List any that mean no result as missed visits{example}."
    ]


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
            f"{' days' if calendar.origin else ''}. Infections are dated to the survey that found them."
        )
        if (np.diff(steps) > 1).any():
            notes[0] += (
                " Steps with no survey are scored as if nobody was infected in them, and cases count as "
                "infectious only from their survey, so alpha and the check of the fit cannot be trusted. Give a "
                "--window in which every step has a survey or, if the gaps are nearly equal, number the surveys "
                "1, 2, 3 and so on."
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
