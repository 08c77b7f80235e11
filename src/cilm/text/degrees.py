"""Longitudes and latitudes as people write them: with N, S, E and W, and with minutes and seconds."""

import math
import re
from typing import NamedTuple

from cilm.text.cells import plain

_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_SIDE = "(north|south|east|west|[nsew])?"
_SECONDS = rf"(?: ?' ?|[: ]){_NUMBER}(?: ?\")?"
_MINUTES = rf"(?: ?° ?|[: ]){_NUMBER}(?:{_SECONDS}|(?: ?')?)"
_ANGLE = re.compile(rf"{_SIDE} ?([-+])? ?{_NUMBER}(?:{_MINUTES}|(?: ?°)?) ?{_SIDE}")
"""Its groups are a side in front, a sign, the degrees, the minutes, the seconds and a side at the end."""
_TO_PLAIN_MARKS = str.maketrans("º˚′’‘´″”“", "°°''''\"\"\"")
_WITH_LETTERS = re.compile(
    r"(?<=\d) ?d(?:eg)? ?(?:(?P<minutes>[\d.,]+) ?m(?:in)? ?(?:(?P<seconds>[\d.,]+) ?s(?:ec)?)?)?"
)
"""What follows the degrees in 2d59m24s. Only after a d and an m does an s mean seconds, and not south."""


class Angle(NamedTuple):
    """A longitude or a latitude."""

    degrees: float
    """Positive to the east or the north. It is NaN if the text was no angle."""
    side: str
    """The side that the text names: "n", "s", "e", "w" or nothing."""


NO_ANGLE = Angle(math.nan, "")


def angle(text: str) -> Angle:
    """Read a text such as 2°59'24"W, W 2 59 24 or -2.99."""
    text = plain(text[:100].translate(_TO_PLAIN_MARKS)).lower().replace("''", '"')
    text = _WITH_LETTERS.sub(_with_marks, " ".join(text.split()))
    found = _ANGLE.fullmatch(text)
    if found is None:
        return NO_ANGLE

    side_before, sign, *written, side_after = found.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    side = (side_before or side_after or "")[:1]
    if (side_before and side_after) or (sign == "-" and side):
        return NO_ANGLE
    # Only the last part can have a fraction, and minutes and seconds stop at 60.
    if any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        return NO_ANGLE

    size = sum(part / 60**place for place, part in enumerate(parts))
    is_negative = sign == "-" or side in ("s", "w")
    return Angle(-size if is_negative else size, side)


def _with_marks(found: re.Match[str]) -> str:
    """Write d59m24s as °59'24"."""
    text = "°"
    if found["minutes"]:
        text += found["minutes"] + "'"
    if found["seconds"]:
        text += found["seconds"] + '"'
    return text
