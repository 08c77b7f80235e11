"""Settings that take several values, each of which makes a scenario."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from cilm.runtime.errors import InputError

MOST_VALUES = 100
_USUAL_VALUES = 10
_NUMBER = r"\s*(-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:\.\.|:|to){_NUMBER}(?:(?:by|:){_NUMBER})?")


def read_range(name: str, value: object, whole: bool) -> tuple[object, ...] | None:
    """The values of a list, or of text such as '0.5..5' or '0.5..5 by 1.5'. None for anything else."""
    if isinstance(value, str):
        if not (found := _RANGE.fullmatch(value)):
            return None
        low, high = float(found[1]), float(found[2])
        if not -math.inf < low < high < math.inf or (found[3] and float(found[3]) <= 0):
            raise InputError(f"The range {name}={value} must rise, as in {name}=1..5 or {name}='1..5 by 2'.")
        step = float(found[3]) if found[3] else _round_step(high - low, whole)
        inner = low + step * np.arange(min(np.ceil((high - low) / step - 1e-9), MOST_VALUES + 1))
        values: list[object] = [float(f"{x:.12g}") for x in (*inner, high)]
    elif isinstance(value, Sequence) or (isinstance(value, Iterable) and getattr(value, "ndim", 0) == 1):
        values = [x.item() if isinstance(x, np.generic) else x for x in value]
    else:
        return None
    if not 1 <= len(values) <= MOST_VALUES:
        raise InputError(
            f"A range of {name} needs from 1 to {MOST_VALUES} values. Each is a scenario to simulate."
        )
    return tuple(values)


def _round_step(span: float, whole: bool) -> float:
    least = max(span / (_USUAL_VALUES + 1e-9), whole)
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)
