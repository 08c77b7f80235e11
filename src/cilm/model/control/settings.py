"""Checking the settings of a `Control` one by one, and reading them from text."""

import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cilm.model.control.ranges import read_range, read_times
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.text.shell import split_outside

LARGEST = 1e150  # of any real setting or cost. Its square is still finite.
ESTIMATE = "estimate"
"""What a user gives in place of an effect that the fit is to estimate."""


class _Limits(NamedTuple):
    least: float
    most: float
    words: str


_DISTANCE = _Limits(0, LARGEST, "a distance of 0 or more")
_SHARE = _Limits(0, 1, "from 0 to 1, such as 0.9 for 90%")
_REAL_SETTINGS = {
    "cull_radius": _DISTANCE,
    "vaccinate_radius": _DISTANCE,
    "zone_radius": _DISTANCE,
    "efficacy": _SHARE,
    "zone_effect": _SHARE,
    "spark_effect": _SHARE,
    "detection_speed": _Limits(1, LARGEST, "1 or more, such as 2 for twice as fast"),
}
# Each with its highest value.
_WHOLE_SETTINGS = {
    "period": MAX_STEPS,
    "sooner": MAX_STEPS,
    "delay": MAX_STEPS,
    "zone_duration": MAX_STEPS,
    "capacity": 10**15,
}

NUMERIC_SETTINGS = (*_WHOLE_SETTINGS, *_REAL_SETTINGS)
"""Those that take a number, or a range of them."""
RANGED_SETTINGS = (*NUMERIC_SETTINGS, "restock")
"""All that can take a range."""

_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_COLON_BEFORE_SETTING = re.compile(r":(?=\s*[a-z_-]+\s*=(?!=))")


def is_number(value: object) -> bool:
    """Whether a value is a real number, and not True or False."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_between(value: Any, least: float, most: float) -> bool:
    """Whether a value is a number within some limits."""
    return is_number(value) and least <= float(value) <= most


def checked_numbers(given: dict[str, Any]) -> dict[str, Any]:
    """Check the settings that can take a range. One becomes a tuple of its distinct values, in rising order."""
    ranges = {
        name: read_range(name, given[name], whole=name in _WHOLE_SETTINGS)
        for name in NUMERIC_SETTINGS
        if name in given
    }
    checked: dict[str, Any] = (
        {"restock": read_times("restock", given["restock"])} if "restock" in given else {}
    )
    ranged = [name for name, values in (ranges | checked).items() if isinstance(values, tuple)]
    if len(ranged) > 1:
        raise InputError(
            f"Both {ranged[0]} and {ranged[1]} are ranges.",
            "Give a scenario for each range.",
            code="two-ranges",
        )
    for name, values in ranges.items():
        if values:
            checked[name] = tuple(sorted({_checked_number(name, value) for value in values}))
        elif _asks_for_estimate(name, given[name]):
            checked[name] = ESTIMATE
        else:
            checked[name] = _checked_number(name, given[name])
    return checked


def _asks_for_estimate(name: str, value: object) -> bool:
    return name == "zone_effect" and isinstance(value, str) and value.strip().lower() == ESTIMATE


def _checked_number(name: str, value: Any) -> Any:
    if name in _WHOLE_SETTINGS:
        return whole_number(name, value, 0, _WHOLE_SETTINGS[name])
    limits = _REAL_SETTINGS[name]
    if not is_between(value, limits.least, limits.most):
        raise InputError(f"{name} must be {limits.words}, not {value!r}.", code="invalid-setting")
    return value.item() if isinstance(value, np.generic) else value


def checked_ban(stop_contacts: Any) -> bool | str:
    """The setting `stop_contacts` as True, False or a network's name."""
    if isinstance(stop_contacts, str):
        text = stop_contacts.strip()
        return _ANSWERS.get(text.lower(), text)
    is_zero_or_one = is_number(stop_contacts) and stop_contacts in (0, 1)
    if stop_contacts is None or isinstance(stop_contacts, bool | np.bool_) or is_zero_or_one:
        return bool(stop_contacts)
    raise InputError(
        f"stop_contacts must be true, false or a network's name, not {stop_contacts!r}.",
        code="invalid-setting",
    )


def checked_switch(name: str, value: Any) -> bool:
    """A setting that is on or off, from True or False, or from text such as 'true' or 'no'."""
    answer = _ANSWERS.get(value.strip().lower()) if isinstance(value, str) else value
    if isinstance(answer, bool | np.bool_) or (is_number(answer) and answer in (0, 1)):
        return bool(answer)
    raise InputError(f"{name} must be true or false, not {value!r}.", code="invalid-setting")


def split_name(text: str) -> tuple[str, str]:
    """Split a scenario such as 'ring:cull_radius=3' into its name, which may be empty, and its settings.

    A colon can also be in a name, a range or a time of day. The one that ends the name comes before a setting.
    """
    colons = [found.start() for found in _COLON_BEFORE_SETTING.finditer(text)]
    colon = colons[-1] if colons else text.partition("=")[0].rfind(":")
    if colon < 0:
        return "", text.strip()
    return text[:colon].strip(), text[colon + 1 :].strip()


def read_settings(text: str, names: Sequence[str]) -> dict[str, Any]:
    """Read text such as 'cull_radius=3,delay=2', whose settings must be among `names`."""
    given: dict[str, Any] = {}
    for item in split_outside(text, ",", quotes=True):
        name, _, written = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if written and name not in names:
            raise unknown("control setting", name, names)
        if len(written) > 1 and written[0] == written[-1] and written[0] in "'\"":
            written = written[1:-1]
        value = _read_value(name, written) if written and name not in given else None
        if value is None:
            raise InputError(
                f"Cannot read the control {text!r}.",
                "Give each setting once, with a number or a range, as in period=2 or cull_radius=1..5,delay=1. "
                "Quote a value that holds a comma.",
                code="unreadable-control",
            )
        given[name] = value
    return given


def _read_value(name: str, text: str) -> Any:
    """A setting's value. It is None if a number is needed, and this is neither one, nor a range or a list of them."""
    needs_number = name in NUMERIC_SETTINGS or name == "cost"
    if (
        not needs_number
        or _asks_for_estimate(name, text)
        or read_range(name, text, whole=name in _WHOLE_SETTINGS)
    ):
        return text
    try:
        values = [float(piece) for piece in text.strip("[]").split(",")]
    except ValueError:
        return None
    if np.isnan(values).any():
        return None
    return values if len(values) > 1 else values[0]
