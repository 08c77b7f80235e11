"""Notes on surveys that do not suit the step, or that a fit should not take as exact.

The arrays here have a value for each visit: its time, the time at which its round began, and its result.
"""

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.exactness import AS_EXACT
from cilm.reading.formats.table import Table
from cilm.reading.surveillance.surveys import Visits
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.notices import Notice
from cilm.text.wording import counted, rows_phrase, some

_NEARLY_EQUAL = 1.25
"""The gaps between surveys are nearly equal if the longest is at most this many times the shortest."""


def rounds_and_steps(rounds: Floats, times: Floats, visits: Visits, calendar: Calendar) -> list[Notice]:
    """Notes on surveys that share a step, and on a survey that would fit in one step but straddles two."""
    by_visit = pd.DataFrame({"population": visits.population_by_row, "start": rounds, "end": times})
    surveys = by_visit.groupby(["population", "start"], as_index=False).max()
    start, end = surveys["start"].to_numpy(), surveys["end"].to_numpy()
    first_step, last_step = calendar.bin(start), calendar.bin(end)

    notes = []
    n_steps = len(surveys[["population"]].assign(step=first_step).drop_duplicates())
    if n_steps < len(surveys):
        notes.append(
            Notice(
                f"The {len(surveys)} surveys fall in {counted(n_steps, 'step')}.",
                "See --step.",
                code="surveys-share-step",
                options={"step": None},
            )
        )
    straddling = np.flatnonzero((first_step < last_step) & (end - start < calendar.step))
    if len(straddling):
        example = straddling[0]
        notes.append(
            Notice(
                f"One round of visits falls partly in the step of {calendar.label(first_step[example])} and partly "
                f"in that of {calendar.label(last_step[example])}. {AS_EXACT} dates its cases a step apart.",
                "Number the surveys 1, 2, 3 and so on, or give --uncertain infection.",
                code="survey-split-between-steps",
                options={"uncertain": ["infection"]},
            )
        )
    return notes


def doubts_about_exactness(
    table: Table, times: Floats, rounds: Floats, results: Floats, visits: Visits, calendar: Calendar
) -> list[Notice]:
    """Notes on what speaks against dating each infection to its first positive survey."""
    surveys_by_population = [np.unique(own) for _, own in pd.Series(rounds).groupby(visits.population_by_row)]
    n_due = np.array([len(surveys) for surveys in surveys_by_population])[visits.population]
    notes = _turned_negative(table, times, results, visits) + _missed_visits(table, results, visits, n_due)
    for surveys in surveys_by_population:
        if _are_uneven(surveys, calendar):
            return [*notes, _about_uneven_gaps(surveys, calendar)]
    return notes


def _turned_negative(table: Table, times: Floats, results: Floats, visits: Visits) -> list[Notice]:
    reverted = (results == 0) & (times > visits.first_positive(times, results)[visits.individual])
    if not reverted.any():
        return []
    count = counted(len(np.unique(visits.individual[reverted])), "individual")
    return [
        Notice(
            f"{count} turned negative after a positive survey, in {rows_phrase(table.rows[reverted])} of "
            f"{table.label}. {AS_EXACT} counts each as infected from its first positive.",
            "To allow for wrong results, give --uncertain infection, with --sensitivity and --specificity as "
            'numbers or as priors such as "beta(18, 2)".',
            code="turned-negative",
            rows=table.rows_at(reverted),
            options={"uncertain": ["infection"], "sensitivity": None, "specificity": None},
        )
    ]


def _missed_visits(table: Table, results: Floats, visits: Visits, n_due: Ints) -> list[Notice]:
    """`n_due` is the number of surveys that were made of each individual's population."""
    n_seen = np.bincount(visits.individual[~np.isnan(results)], minlength=len(n_due))
    first_rows = visits.first_row[n_seen < n_due]
    if not len(first_rows):
        return []
    return [
        Notice(
            f"{counted(len(first_rows), 'individual')} missed a survey, with "
            f"{counted(int((n_due - n_seen).sum()), 'visit')} missing in all: see those first listed in "
            f"{rows_phrase(table.rows[first_rows])} of {table.label}. {AS_EXACT} counts each as uninfected until a "
            "positive survey, so its infection may be dated late or overlooked.",
            "With --uncertain infection, a missed visit says nothing either way.",
            code="missed-visits",
            rows=table.rows_at(first_rows),
            options={"uncertain": ["infection"]},
        )
    ]


def _gaps_between(surveys: Floats) -> Floats:
    return np.round(np.diff(surveys), 6)


def _are_uneven(surveys: Floats, calendar: Calendar) -> bool:
    """Whether the gaps between the starts of some surveys differ enough to matter."""
    gaps = _gaps_between(surveys)
    if len(set(gaps)) <= 1:
        return False
    # Months differ in length, and a long round may start a day or two late.
    one_to_a_step = (np.diff(calendar.bin(surveys)) == 1).all()
    return not (one_to_a_step and gaps.max() <= _NEARLY_EQUAL * gaps.min())


def _about_uneven_gaps(surveys: Floats, calendar: Calendar) -> Notice:
    gaps = some([f"{gap:g}" for gap in _gaps_between(surveys)])
    if calendar.origin is not None:
        gaps += " days"
    cause = f"The gaps between surveys are uneven: {gaps}. {AS_EXACT} dates infections to the survey that found them."
    if (np.diff(calendar.bin(surveys)) > 1).any():
        cause += (
            " In that fit, steps with no survey are scored as if nobody was infected in them, and cases count as "
            "infectious only from their survey, so alpha and the check of the fit cannot be trusted."
        )
    return Notice(
        cause,
        "Give --uncertain infection, so that infections can fall between the surveys or, if the gaps are nearly "
        "equal, number the surveys 1, 2, 3 and so on.",
        code="uneven-surveys",
        options={"uncertain": ["infection"]},
    )
