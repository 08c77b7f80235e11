"""The option `closed`: the weekdays, dates or times on which nothing can be detected."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.closed_steps import MOSTLY, WEEKDAYS, ClosedSteps
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.text.shell import option

_EVERY_SEVENTH = re.compile(r"(-?\d{1,15}) ?\+ ?7n")
"""A day of each week where times are numbers: 5+7n is 5, 12, 19 and so on."""

_BETWEEN_ENDS = re.compile(r"\.\.| to |^([^:]+):([^:]+)$")
"""What parts the two ends of a run of dates or times. A time of day has more colons than one, or a space."""

_MOST_EMERGENCIES = 0.2
"""On days that are mostly closed, the detections may be this share of what they would be if those were open."""

_ROUNDING = 1e-6
"""In days. It keeps the end of one step from counting as part of the next day."""


class Detections(NamedTuple):
    """The column of detections, for a message to name its rows."""

    column: Column
    steps: Floats
    """The step in each of its rows. It is NaN in one that only confirms a sample from a cull."""


def with_closed_steps(outbreak: Outbreak, closed: Any, detections: Detections | None) -> Outbreak:
    """The outbreak with the steps that the option `closed` names."""
    items = _items(closed)
    if not items:
        return outbreak
    if items == ["none"]:
        return replace(outbreak, closed_declined=True)
    _check_has_detections(outbreak)
    is_mostly = items[0].startswith(MOSTLY)
    items[0] = items[0].removeprefix(MOSTLY).strip(" :")

    calendar = outbreak.calendar
    weekdays: set[int] = set()
    runs = []
    for item in items:
        if days := _weekdays(item, calendar):
            weekdays.update(days)
        else:
            runs.append(_read_run(item, calendar))
    steps = ClosedSteps.on_weekdays(_checked_weekdays(weekdays, calendar), calendar)
    outbreak = replace(outbreak, closed=steps._replace(once=_steps_within(runs, calendar)))
    notes = _check_detections(outbreak, is_mostly, ",".join(items), detections)
    return replace(outbreak, warnings=(*outbreak.warnings, *notes))


def _items(closed: Any) -> list[str]:
    """The separate things that the option names, as text in lower case."""
    if closed is None:
        return []
    values = closed if isinstance(closed, Iterable) and not isinstance(closed, str) else [closed]
    items = [item.strip() for value in values for item in re.split("[,;]| and ", str(value).lower())]
    return [re.sub(r"[ t]00:00(:00)?(\.0+)?$", "", item) for item in items if item]


def _invalid(cause: str, remedy: str, **options: Any) -> InputError:
    return InputError(cause, remedy, code="invalid-closed", options={"closed": None, **options})


def _check_has_detections(outbreak: Outbreak) -> None:
    """Only a detection can be put off. A population with no cases may be meant for a simulation, which makes some."""
    if outbreak.detected is None and not np.isnan(outbreak.case_times).all():
        raise InputError(
            "--closed names the days on which nothing can be detected, and this record has no detections. An "
            "infection or an onset can come on any day, and a test has the date of its sample.",
            "If the times are those at which cases were noticed or confirmed, name their column with --detected, "
            "and give --delay. Otherwise drop --closed.",
            code="needs-detections",
            options={"closed": LEAVE_OUT, "detected": None, "delay": None},
        )


def _weekdays(item: str, calendar: Calendar) -> list[int]:
    """The days of the week that an item names, as `weekdays_of` numbers them. It is empty if it names none."""
    if found := _EVERY_SEVENTH.fullmatch(item):
        if calendar.origin is not None:
            raise _invalid(
                f"--closed has {item!r}, and the times are dates.", "Name the weekdays, as in sat,sun."
            )
        return [int(found[1]) % 7]
    words = ["sat", "sun"] if item in ("weekend", "weekends") else re.split(r" to |\.\.|[-:]", item)
    ends = [day for word in words if (day := _weekday(word.strip())) is not None]
    if len(ends) != len(words) or len(ends) > 2:
        return []
    if calendar.origin is None:
        raise _invalid(
            f"--closed has {item!r}, but the times are not dates, so their weekdays are not known.",
            "List the closed times, as in 5,6,12,13, or write 5+7n,6+7n for those and every seventh from them.",
        )
    return [(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)]


def _weekday(word: str) -> int | None:
    """The day that a word such as "sat" or "sundays" names. Monday is 0."""
    days = [day for day, name in enumerate(WEEKDAYS) if f"{name.lower()}s".startswith(word)]
    return days[0] if len(days) == 1 else None


def _checked_weekdays(weekdays: set[int], calendar: Calendar) -> list[int]:
    """Some weekdays in order, if they leave one open and the steps can tell them from the rest."""
    if len(weekdays) == len(WEEKDAYS):
        raise _invalid(
            "--closed names every day of the week.", "Name only the days on which nothing is detected."
        )
    steps_in_day = 1 / calendar.step
    fits_days = calendar.step == 1 or (
        calendar.origin is not None and np.isclose(steps_in_day, round(steps_in_day))
    )
    starts_at_midnight = calendar.day(0) % 1 == 0
    if weekdays and not (fits_days and starts_at_midnight):
        raise _invalid(
            f"--closed names days of the week, but the steps of {calendar.length} from {calendar.label(0)} do not "
            "each lie within one day.",
            "Use steps of a day. With steps of whole weeks, drop --closed: each then has the same closed days.",
            step=None,
        )
    return sorted(weekdays)


def _counts_whole_units(calendar: Calendar) -> bool:
    """Whether a date or a time stands for a whole day or unit, and not just for the step that holds it."""
    return calendar.origin is not None or float(calendar.step).is_integer()


def _read_run(item: str, calendar: Calendar) -> Ints:
    """The days since 1970, or else the whole times or the steps, in an item such as "3" or "3:6"."""
    if calendar.origin is not None:
        calendar = replace(calendar, origin="1970-01-01", months=0)
    if _counts_whole_units(calendar):
        calendar = replace(calendar, step=1.0)
    ends = [end for end in _BETWEEN_ENDS.split(item) if end]
    try:
        first, last = calendar.to_step(ends[0]), calendar.to_step(ends[-1])
    except (InputError, IndexError) as error:
        remedy = "Give weekdays or dates, as in sat,sun,2031-12-24:2031-12-26."
        if calendar.origin is None:
            remedy = "The outbreak's times are not dates, so give numbers, as in 2,3,6 or 2:4."
        elif isinstance(error, InputError) and error.code == "ambiguous-dates":
            remedy = str(error)
        raise _invalid(f"--closed cannot use {item!r}.", remedy) from None
    if len(ends) > 2 or not 0 <= last - first < MAX_STEPS:
        raise _invalid(f"--closed cannot use {item!r}.", "Give a run of closed days as FIRST:LAST.")
    return np.arange(first, last + 1)


def _steps_within(runs: list[Ints], calendar: Calendar) -> Ints:
    """The steps that some runs from `_read_run` fill. To fill only a part of one is refused."""
    named = np.unique(np.concatenate([np.zeros(0, np.int64), *runs]))
    if not len(named) or not _counts_whole_units(calendar):
        return named
    touched = zip(calendar.bin(named + _ROUNDING), calendar.bin(named + 1 - _ROUNDING), strict=True)
    steps = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in touched])).astype(
        np.int64
    )
    first_day = np.floor(calendar.day(steps) + _ROUNDING)
    last_day = np.floor(calendar.day(steps + 1) - _ROUNDING)
    n_named = np.searchsorted(named, last_day, "right") - np.searchsorted(named, first_day)
    if len(partly := steps[n_named < last_day - first_day + 1]):
        raise _invalid(
            f"--closed names only a part of the step of {calendar.length} that starts at "
            f"{calendar.label(partly[0])}, and a step is either closed or open.",
            "Leave that out, or name all of the step, as FIRST:LAST.",
        )
    return steps


def _check_detections(
    outbreak: Outbreak, is_mostly: bool, text: str, listed: Detections | None
) -> list[Notice]:
    """Refuse detections on closed steps, unless the user allowed for a few. `text` is the option, without "mostly"."""
    if outbreak.detected is None or listed is None:
        return []
    is_closed = outbreak.is_closed(outbreak.detected)
    if not is_closed.any():
        return []
    at_fault = outbreak.is_closed(listed.steps)
    cause = listed.column.report(at_fault, "a detection on a closed day")
    rows = listed.column.table.rows_at(at_fault)
    are_few = _are_few(outbreak, outbreak.detected, is_closed)
    if is_mostly and are_few:
        cause += " Each counts as an emergency, which did not wait for an open day."
        return [Notice(cause, code="detected-in-emergency", severity=Severity.NOTE, rows=rows)]

    remedy = "That is too many for those days to be closed: take them out of --closed, or check the column."
    advised = None
    if are_few:
        advised = f"{MOSTLY} {text}"
        remedy = (
            "If a date is wrong, correct it. If those were rare emergencies, keep their dates and give "
            f"{option('closed', advised)}."
        )
    raise InputError(cause, remedy, code="detected-when-closed", rows=rows, options={"closed": advised})


def _are_few(outbreak: Outbreak, detected: Floats, is_closed: Bools) -> bool:
    """Whether the detections on closed steps are far fewer than those steps would have had if they were open."""
    span = Window(int(np.nanmin(detected)), int(np.nanmax(detected)))
    if_open = np.isfinite(detected).sum() * outbreak.is_closed(span.steps).mean()
    return bool(is_closed.sum() <= max(_MOST_EMERGENCIES * if_open, 1))
