"""The record as its owner's file held it at an earlier origin.

`Outbreak.known_by` gives what is known today about the steps up to then, which is what a fit needs. A backtest must
also forget what was filed later under an earlier date.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.reading.events.report_dates import find_report_dates
from cilm.runtime.arrays import Bools
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import counted

_LEARNED_WITH_A_CASE = ("infected", "onset", "earliest", "latest")
"""The times that a partial record gains only once a case has been found."""


def as_filed(outbreak: Outbreak, origin: int) -> Outbreak:
    """The outbreak that would have been read from the file at the end of the step `origin`."""
    known = outbreak.known_by(origin)
    if not known.partial:
        return known
    is_unfound = np.isnan(known.found)
    changes: dict[str, Any] = {}
    if known.confirmed_late is not None and known.tests is not None:
        is_awaited = (known.culled <= origin) & (known.confirmed_late > origin)
        changes["tests"] = tests = _before_confirmation(known, known.tests, is_awaited)
        changes["confirmed_late"] = np.where(known.confirmed_late <= origin, known.confirmed_late, np.nan)
        is_unfound |= is_awaited & np.isnan(replace(known, tests=tests).confirmed)
    for name in _LEARNED_WITH_A_CASE:
        if (times := getattr(known, name)) is not None:
            changes[name] = np.where(is_unfound, np.nan, times)
    return replace(known, **changes)


def _before_confirmation(known: Outbreak, tests: Screening, is_awaited: Bools) -> Screening:
    """The tests, without the positives from culls that were still awaited.

    Those culls then looked like any other, so they count as negative unless the individual was a case already.
    """
    at_cull = tests.step == known.culled[tests.who]
    is_filed = ~(is_awaited[tests.who] & at_cull & tests.positive)
    filed = tests.take(is_filed)
    seemed_clear = is_awaited & np.isnan(replace(known, tests=filed).confirmed)
    seemed_clear[tests.who[at_cull & is_filed]] = False
    who = np.flatnonzero(seemed_clear)
    filed = filed.joined(Screening(who, known.culled[who].astype(np.int64), np.zeros(len(who), bool)))
    # In a fixed order, so that not even a result's place tells what became of it.
    return filed.take(np.lexsort((filed.positive, filed.step, filed.who)))


def seen_before_their_reports(outbreak: Outbreak, origins: Sequence[int]) -> Iterator[Notice]:
    """A warning if a column that the model does not use shows that some origin saw cases before their reports.

    The column is only guessed to hold dates of report, so those cases are not held back.
    """
    if (dates := find_report_dates(outbreak)) is None:
        return
    seen_early = [(outbreak.found <= origin) & (dates.reported > origin) for origin in origins]
    if not (n_cases := int(np.any(seen_early, axis=0).sum())):
        return
    remedy, options = "", {}
    if dates.why_not_detections(outbreak) is None:
        remedy = f"For a fair test, give {option('detected', dates.column)} and a --delay."
        options = {"detected": dates.column, "delay": None}
    yield Notice(
        f"By column {dates.column!r}, the earlier forecasts saw {counted(n_cases, 'case')} that had not been reported "
        "by then. So they knew more than anyone did, and their scores may flatter today's forecast.",
        remedy,
        code="backtest-saw-late-reports",
        options=options,
    )
