"""Longitudes and latitudes as people write them: with N, S, E and W, and with minutes and seconds."""

import math
import re

from cilm.text.cells import plain

_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_SIDE = "(north|south|east|west|[nsew])?"
_ANGLE = re.compile(
    rf"{_SIDE} ?([-+])? ?{_NUMBER}"
    rf"(?:(?: ?° ?|[: ]){_NUMBER}(?:(?: ?' ?|[: ]){_NUMBER}(?: ?\")?|(?: ?')?)|(?: ?°)?) ?{_SIDE}"
)
_MARKS = str.maketrans("º˚′’‘´″”“", "°°''''\"\"\"")
# Only after d and m does an s mean seconds, and not south.
_LETTERS = re.compile(r"(?<=\d) ?d(?:eg)? ?(?:([\d.,]+) ?m(?:in)? ?(?:([\d.,]+) ?s(?:ec)?)?)?")


def angle(text: str) -> tuple[float, str]:
    """Degrees east or north, or NaN, and the side that the text names: n, s, e, w or nothing."""
    text = " ".join(plain(text[:100].translate(_MARKS)).lower().replace("''", '"').split())
    text = _LETTERS.sub(lambda m: "°" + (f"{m[1]}'" if m[1] else "") + (f'{m[2]}"' if m[2] else ""), text)
    if not (found := _ANGLE.fullmatch(text)):
        return math.nan, ""
    before, sign, *written, after = found.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    side = (before or after or "")[:1]
    twice = (before and after) or (sign == "-" and side)
    if twice or any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        return math.nan, ""
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if sign == "-" or side in ("s", "w") else size, side
