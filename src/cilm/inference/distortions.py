"""Ways in which a record was kept that the model does not allow for, and that would bend its picture of today."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from cilm.data.closed_days import ClosedDays, find_closed_days
from cilm.data.outbreak import Outbreak, Window
from cilm.reading.report_dates import ReportDates, find_report_dates, listing_events
from cilm.text.shell import option
from cilm.text.wording import counted, roughly

_LONG_QUIET = 14  # days with no case, after which a closed day hides nothing
_FEWEST_SEEN_AGAIN = 0.1  # of those with any result
_FLAGS = {"onset": "--onset", "infection": "--infected"}


class Cause(Enum):
    CLOSED_DAYS = "closed days"
    LATE_REPORTS = "late reports"
    SEEN_ONCE = "seen once"


class Distortion(NamedTuple):
    cause: Cause
    bends_today: bool
    """Whether it is enough to withhold the verdict on growth, the number undetected and the forecast."""
    finding: str
    """What was noticed, and what it does to the answers."""
    remedy: str

    @property
    def warning(self) -> str:
        return f"{self.finding} {self.remedy}"


def find_distortions(outbreak: Outbreak, window: Window, hidden: bool) -> list[Distortion]:
    """Those of a record, for a fit in this window with `hidden` times or without."""
    found = [_seen_once(outbreak, window)]
    if (recorded := listing_events(outbreak)) is not None:
        (event, times), last = recorded, _last_recorded_step(outbreak, window, hidden)
        is_live = Window(last - _LONG_QUIET, last).holds(times).any()
        if is_live and (closed := find_closed_days(outbreak, times, last)) is not None:
            found.append(_closed(outbreak, closed, event, last, window.last - last))
        if (dates := late_reports(outbreak, window, hidden)) is not None:
            found.append(_late(outbreak, dates, event, window, hidden))
    return [distortion for distortion in found if distortion is not None]


def late_reports(outbreak: Outbreak, window: Window, hidden: bool) -> ReportDates | None:
    """An unused column of dates of report, if it shows that the window's last cases cannot all be in the file."""
    dates, last = find_report_dates(outbreak), _last_recorded_step(outbreak, window, hidden)
    return dates if dates is not None and dates.is_incomplete(last) else None


def _last_recorded_step(outbreak: Outbreak, window: Window, hidden: bool) -> int:
    """The last step whose record the fit relies on. An exact fit to onsets needs those of its last infections."""
    if hidden or not outbreak.from_onsets or np.isnan(outbreak.onset).all():
        return window.last
    return int(min(window.last + (outbreak.latent or 0), max(np.nanmax(outbreak.onset), window.last)))


def _ending(outbreak: Outbreak, step: int) -> str:
    """The option that ends the window at a step."""
    label = outbreak.calendar.label(step)
    return option("window", f"..{label}" if ":" in label else f":{label}")


def _closed(outbreak: Outbreak, closed: ClosedDays, event: str, last: int, shift: int) -> Distortion:
    days, label = closed.in_words(outbreak.calendar), outbreak.calendar.label
    finding = f"No {event} is ever dated on {days}."
    if closed.n_recorded:
        finding = f"Hardly any {event}s are dated on {days}: {closed.n_recorded:,} of {closed.n_cases:,}."
    weekly = "week" if outbreak.calendar.origin else 7
    in_weeks = f"give {option('step', weekly)}, with the durations in weeks and a window of whole weeks."
    if closed.last_open < last:
        return Distortion(
            Cause.CLOSED_DAYS,
            True,
            f"{finding} The record ends on such a day, and the model would take that silence for a fall.",
            f"Run again up to the last open day, {label(closed.last_open)}, with "
            f"{_ending(outbreak, closed.last_open + shift)}.",
        )
    return Distortion(
        Cause.CLOSED_DAYS,
        False,
        f"{finding} The model takes every day as open. The record ends on an open day, so no backlog is "
        "missing from it, but the pattern bends the delay and the changes from day to day.",
        f"To do without the pattern, {in_weeks}",
    )


def _late(outbreak: Outbreak, dates: ReportDates, event: str, window: Window, hidden: bool) -> Distortion:
    last, complete = _last_recorded_step(outbreak, window, hidden), window.last
    while dates.is_incomplete(_last_recorded_step(outbreak, Window(window.first, complete), hidden)):
        complete -= 1
    lag = f"{roughly(float(dates.lags.mean()))} {outbreak.calendar.unit}s"
    remedy = "Run again when more of them have come in."
    if complete >= window.first:
        remedy = f"Run again up to when nearly all had come in, with {_ending(outbreak, complete)}."
    if dates.why_not_detections(outbreak) is None:
        use = f"{option('detected', dates.column)} {option('delay', f'{dates.mean_delay(outbreak):.2g}')}"
        remedy += f" Or use the column, with {use}, and name the {event}s with {_FLAGS[event]}."
    return Distortion(
        Cause.LATE_REPORTS,
        True,
        f"By column {dates.column!r}, cases are reported {lag} after their {event} on average. So some of those up "
        f"to {outbreak.calendar.label(last)} cannot be in the file yet, and the model would take that for a fall.",
        remedy,
    )


def _seen_once(outbreak: Outbreak, window: Window) -> Distortion | None:
    """Spread shows when someone who was clear is later infected. Without that, more positives may be more samples."""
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
    return Distortion(
        Cause.SEEN_ONCE,
        True,
        f"{finding} So the record cannot show spread: more positives may only mean more sampling.",
        f"Visit the same {outbreak.words.many} again, and give each the same id or position at every visit.",
    )
