"""Settings that take several values, each of which makes a scenario."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from cilm.runtime.errors import InputError
from cilm.text.cells import number
from cilm.text.dates import iso, readings

Time = float | str
"""A number like the file's times, or a date as text."""

MOST_VALUES = 100
_USUAL_INTERVALS = 10  # A range with no step of its own is cut into at most so many.
_ROUNDING = 1e-9  # allowed for in counting the steps in a range

_NUMBER = r"\s*(-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?)\s*"
# Such as '1..5', '1 to 5 by 2' or '1:5:2'.
_RANGE = re.compile(rf"{_NUMBER}(?:\.\.|:|to){_NUMBER}(?:(?:by|:){_NUMBER})?")
_RANGE_OF_DATES = re.compile(rf"(.+?)(?:\.\.| to )(.+?)(?: by{_NUMBER})?")


def read_range(name: str, value: object, whole: bool) -> tuple[object, ...] | None:
    """The values of a list, or of text such as '0.5..5' or '0.5..5 by 1.5'. It is None for anything else.

    `name` is the setting's, and `whole` says whether it takes only whole numbers.
    """
    values: Sequence[object]
    if isinstance(value, str):
        found = _RANGE.fullmatch(value)
        if found is None:
            return None
        values = _values_between(name, found, whole)
    elif isinstance(value, Sequence) or (isinstance(value, Iterable) and getattr(value, "ndim", 0) == 1):
        values = [each.item() if isinstance(each, np.generic) else each for each in value]
    else:
        return None
    if not 1 <= len(values) <= MOST_VALUES:
        raise InputError(
            f"A range of {name} needs from 1 to {MOST_VALUES} values. Each is a scenario to simulate.",
            code="range-length",
        )
    return tuple(values)


def read_times(name: str, value: object) -> Time | tuple[Time, ...]:
    """One time, or the rising times of a list or of text such as '40..60' or '2026-03-01..2026-03-29 by 7'.

    A single date stays as it was written, for the outbreak's calendar to read. Several are put as ISO dates.
    """
    values = read_range(name, value, whole=True)
    if values is None and isinstance(value, str):
        values = _read_several_times(name, value)
    if values is None:
        return _one_time(name, value)
    times = [_one_time(name, each) for each in values]
    if not any(isinstance(time, str) for time in times):
        return tuple(sorted(set(times)))
    return tuple(iso(day) for day in sorted({_day(name, str(time)) for time in times}))


def value_in_words(value: Time) -> str:
    """One value of a range, as it is written in the name of its scenario."""
    return value if isinstance(value, str) else f"{value:.12g}"


def _one_time(name: str, value: object) -> Time:
    if isinstance(value, date | np.datetime64):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        text = str(value).strip()
        if math.isfinite(time := number(text)):
            return int(time) if time.is_integer() else time
        if isinstance(value, str) and any(character.isdigit() for character in text):
            return text
    raise InputError(
        f"{name} must be a time like those in your file, such as 2026-03-01 or 45, not {value!r}.",
        code="invalid-setting",
    )


def _read_several_times(name: str, text: str) -> tuple[object, ...] | None:
    """The times of a range of dates, whose step is in days, or of a list with commas. It is None for other text."""
    if found := _RANGE_OF_DATES.fullmatch(text):
        low, high = _day(name, found[1]), _day(name, found[2])
        step = float(found[3]) if found[3] else None
        if low >= high or (step is not None and step <= 0):
            raise InputError(
                f"The range {name}={text} must rise, as in {name}='2026-03-01..2026-03-29 by 7'.",
                code="range-not-rising",
            )
        return read_range(name, [iso(day) for day in _spaced(low, high, step, whole=True)], whole=True)
    pieces = [piece.strip(" '\"") for piece in text.strip("[]").split(",")]
    are_times = all(math.isfinite(number(piece)) or np.isfinite(readings(piece)).any() for piece in pieces)
    return read_range(name, pieces, whole=True) if len(pieces) > 1 and are_times else None


def _day(name: str, text: str) -> float:
    """The day that one date of a range means, which must not depend on the order of day and month."""
    days = {day for day in readings(text) if math.isfinite(day)}
    if len(days) != 1:
        raise InputError(
            f"Cannot read {text.strip()!r} as one of the dates of {name}.",
            "Write each with its year first, as in 2026-03-01.",
            code="invalid-setting",
        )
    return days.pop()


def _values_between(name: str, found: re.Match[str], whole: bool) -> list[float]:
    """The values of a range that was written as text."""
    low, high = float(found[1]), float(found[2])
    step = float(found[3]) if found[3] else None
    if not -math.inf < low < high < math.inf or (step is not None and step <= 0):
        raise InputError(
            f"The range {name}={found.string} must rise, as in {name}=1..5 or {name}='1..5 by 2'.",
            code="range-not-rising",
        )
    return _spaced(low, high, step, whole)


def _spaced(low: float, high: float, step: float | None, whole: bool) -> list[float]:
    """Values from `low` to `high`. Both ends are among them, whatever the step."""
    if step is None:
        step = _round_step(high - low, whole)
    # A range that is too long is cut off just past the limit, to be refused without filling the memory.
    n_below_high = min(np.ceil((high - low) / step - _ROUNDING), MOST_VALUES + 1)
    values = [*(low + step * np.arange(n_below_high)), high]
    return [float(f"{value:.12g}") for value in values]  # so that 0.1 + 0.2 is 0.3


def _round_step(span: float, whole: bool) -> float:
    """The shortest step of 1, 2 or 5 times a power of ten that cuts a span into few enough intervals."""
    least = span / (_USUAL_INTERVALS + _ROUNDING)
    if whole:
        least = max(least, 1)
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)
