"""Ways in which a record was kept that the model does not allow for, and that would bend its picture of today."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from cilm.data.case_events import listing_events
from cilm.data.closed_days import ClosedDays, find_unmodelled_days
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.reading.events.report_dates import ReportDates, find_report_dates
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import counted, roughly

_LONG_QUIET = 14
"""After this many days with no case, a closed day hides nothing."""
_FEWEST_SEEN_AGAIN = 0.1
"""Tests can show spread only if at least this share of those with any result were tested at two times."""
_OPTION_FOR_EVENT = {"onset": "onset", "infection": "infected"}
"""The option that names the column of each kind of event."""


class Cause(Enum):
    """The kinds of distortion."""

    CLOSED_DAYS = "closed days"
    """No cases are recorded on some days of the week, and the outbreak does not have them as closed."""
    LATE_REPORTS = "late reports"
    """Cases enter the file some time after the date that the model uses, so the latest are missing."""
    SEEN_ONCE = "seen once"
    """Hardly anyone was tested twice."""


class Distortion(NamedTuple):
    """One distortion that was found in a record."""

    cause: Cause
    bends_today: bool
    """Whether it is enough to withhold the verdict on growth, the number undetected and the forecast."""
    warning: Notice
    """A `Notice` of what was found, what it does to the answers, and what the user can do."""


def find_distortions(outbreak: Outbreak, window: Window, hidden: bool) -> list[Distortion]:
    """The distortions of a record that matter to a fit in this window, with `hidden` times or without."""
    found = [_seen_once(outbreak, window)]
    if (recorded := listing_events(outbreak)) is not None:
        event, times = recorded
        last_recorded = _last_recorded_step(outbreak, window, hidden)
        is_live = Window(last_recorded - _LONG_QUIET, last_recorded).holds(times).any()
        if is_live and (closed := find_unmodelled_days(outbreak, times, last_recorded)) is not None:
            found.append(_closed_days(outbreak, closed, event, window, last_recorded))
        if (dates := late_reports(outbreak, window, hidden)) is not None:
            found.append(_reported_late(outbreak, dates, event, window, hidden))
    return [distortion for distortion in found if distortion is not None]


def late_reports(outbreak: Outbreak, window: Window, hidden: bool) -> ReportDates | None:
    """An unused column of dates of report, if it shows that the window's last cases cannot all be in the file."""
    dates = find_report_dates(outbreak)
    if dates is not None and dates.is_incomplete(_last_recorded_step(outbreak, window, hidden)):
        return dates
    return None


def _last_recorded_step(outbreak: Outbreak, window: Window, hidden: bool) -> int:
    """The last step whose record the fit relies on.

    That is the window's end, unless the fit works out exact infections from onsets. It then needs the onsets of the
    window's last infections, which come a latent period later.
    """
    if hidden or not outbreak.from_onsets or np.isnan(outbreak.onset).all():
        return window.last
    return int(min(window.last + (outbreak.latent or 0), max(np.nanmax(outbreak.onset), window.last)))


def _closed_days(
    outbreak: Outbreak, closed: ClosedDays, event: str, window: Window, last_recorded: int
) -> Distortion:
    """A weekly pattern of days with no cases. It bends today's picture only if the record ends on one of them."""
    finding = closed.finding(event, outbreak.calendar)
    # Only a detection can wait for an open day, so no other record has that remedy.
    days = None if outbreak.detected is None else closed.as_option(outbreak.calendar)
    to_model = (
        "" if days is None else f"If nothing can be detected on those days, give {option('closed', days)}. "
    )
    advised = {} if days is None else {"closed": days}

    n_closed_at_end = last_recorded - closed.last_open
    if n_closed_at_end > 0 and not outbreak.is_closed(np.arange(closed.last_open, last_recorded) + 1).all():
        shorter = outbreak.calendar.window_text(None, window.last - n_closed_at_end)
        run_again = "Or run again" if days else "Run again"
        warning = Notice(
            f"{finding} The record ends on such a day, and the model would take that silence for a fall.",
            f"{to_model}{run_again} up to the last open day, {outbreak.calendar.label(closed.last_open)}, with "
            f"{option('window', shorter)}.",
            code="ends-on-closed-day",
            options=advised | {"window": shorter},
        )
        return Distortion(Cause.CLOSED_DAYS, bends_today=True, warning=warning)

    week = "week" if outbreak.calendar.origin else 7
    in_weeks = (
        f"To do without the pattern, give {option('step', week)}, with the durations in weeks and a window of "
        "whole weeks."
    )
    warning = Notice(
        f"{finding} The model does not allow for that. No backlog is missing at the record's end, but the pattern "
        "bends the delay and the changes from day to day.",
        to_model.strip() or in_weeks,
        code="closed-days",
        options=advised or {"step": week},
    )
    return Distortion(Cause.CLOSED_DAYS, bends_today=False, warning=warning)


def _reported_late(
    outbreak: Outbreak, dates: ReportDates, event: str, window: Window, hidden: bool
) -> Distortion:
    """Cases of the window that cannot have been reported yet. The remedy is the longest window that misses none."""
    complete = window.last
    while dates.is_incomplete(_last_recorded_step(outbreak, Window(window.first, complete), hidden)):
        complete -= 1

    options: dict[str, Any] = {}
    if complete >= window.first:
        options["window"] = outbreak.calendar.window_text(None, complete)
        remedy = f"Run again up to when nearly all had come in, with {option('window', options['window'])}."
    else:
        remedy = "Run again when more of them have come in."
    if dates.why_not_detections(outbreak) is None:
        delay = f"{dates.mean_delay(outbreak):.2g}"
        event_option = _OPTION_FOR_EVENT[event]
        options |= {"detected": dates.column, "delay": float(delay), event_option: None}
        remedy += (
            f" Or use the column, with {option('detected', dates.column)} {option('delay', delay)}, and name the "
            f"{event}s with --{event_option}."
        )

    lag = f"{roughly(float(dates.lags.mean()))} {outbreak.calendar.unit}s"
    last_recorded = outbreak.calendar.label(_last_recorded_step(outbreak, window, hidden))
    warning = Notice(
        f"By column {dates.column!r}, cases are reported {lag} after their {event} on average. So some of those up "
        f"to {last_recorded} cannot be in the file yet, and the model would take that for a fall.",
        remedy,
        code="late-reports",
        options=options,
    )
    return Distortion(Cause.LATE_REPORTS, bends_today=True, warning=warning)


def _seen_once(outbreak: Outbreak, window: Window) -> Distortion | None:
    """A record of tests alone, in which hardly anyone was tested at two times.

    Spread shows when someone who was clear is later infected. Without that, more positives may only be more samples.
    """
    if outbreak.tests is None or outbreak.detected is not None:
        return None
    if outbreak.partial and not (np.isnan(outbreak.onset).all() and np.isnan(outbreak.infected).all()):
        return None
    tests = outbreak.tests.take(outbreak.tests.step <= window.last)
    if not len(tests.who) or not np.ptp(tests.step):
        return None
    first, last = np.full(len(outbreak), np.inf), np.full(len(outbreak), -np.inf)
    np.minimum.at(first, tests.who, tests.step)
    np.maximum.at(last, tests.who, tests.step)
    n_seen, n_again = int(np.isfinite(first).sum()), int((last > first).sum())
    if n_again >= _FEWEST_SEEN_AGAIN * n_seen:
        return None
    finding = "Nobody was seen twice."
    if n_again:
        finding = f"Hardly anyone was seen twice: {n_again:,} of {counted(n_seen, outbreak.words.one)}."
    warning = Notice(
        f"{finding} So the record cannot show spread: more positives may only mean more sampling.",
        f"Visit the same {outbreak.words.many} again, and give each the same id or position at every visit.",
        code="seen-once",
    )
    return Distortion(Cause.SEEN_ONCE, bends_today=True, warning=warning)
