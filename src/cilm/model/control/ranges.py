"""Settings that take several values, each of which makes a scenario."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from cilm.runtime.errors import InputError

MOST_VALUES = 100
_USUAL_INTERVALS = 10  # A range with no step of its own is cut into at most so many.
_ROUNDING = 1e-9  # allowed for in counting the steps in a range

_NUMBER = r"\s*(-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?)\s*"
# Such as '1..5', '1 to 5 by 2' or '1:5:2'.
_RANGE = re.compile(rf"{_NUMBER}(?:\.\.|:|to){_NUMBER}(?:(?:by|:){_NUMBER})?")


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


def _values_between(name: str, found: re.Match[str], whole: bool) -> list[float]:
    """The values of a range that was written as text. Both ends are among them, whatever the step."""
    low, high = float(found[1]), float(found[2])
    step = float(found[3]) if found[3] else None
    if not -math.inf < low < high < math.inf or (step is not None and step <= 0):
        raise InputError(
            f"The range {name}={found.string} must rise, as in {name}=1..5 or {name}='1..5 by 2'.",
            code="range-not-rising",
        )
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
