"""The map and the curve of what was understood, as shapes for the page's SVG.

They are redrawn at every change of a setting, which Matplotlib would be too slow for.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats

WIDTH = 360
MAP_HEIGHT = 260
CURVE_HEIGHT = 80
_MARGIN = 10
_MOST_BARS = 120


class Dots(NamedTuple):
    """Some points, as an SVG path whose round ends draw them."""

    path: str
    size: float


class Map(NamedTuple):
    others: Dots
    cases: Dots


class Curve(NamedTuple):
    """Bars for the cases of each step, or of several steps together if they are many."""

    path: str
    first: str
    last: str
    highest: int


def draw_map(points: pd.DataFrame) -> Map:
    """Fit the individuals into the frame, with north at the top and one scale for both axes."""
    positions = points[["x", "y"]].to_numpy(float) * [1, -1]
    low, high = positions.min(axis=0), positions.max(axis=0)
    frame = np.array([WIDTH, MAP_HEIGHT])
    units_in_pixel = ((high - low) / (frame - 2 * _MARGIN)).max() or 1.0
    pixels = (positions - (low + high) / 2) / units_in_pixel + frame / 2
    is_case = points["is_case"].to_numpy(bool)
    return Map(_dots(pixels[~is_case], largest=4), _dots(pixels[is_case], largest=6.5))


def _dots(pixels: Floats, largest: float) -> Dots:
    """Dots that shrink as they get more crowded. Those on one pixel are drawn once."""
    size = float(np.clip(largest * 20 / np.sqrt(len(pixels) + 1), largest / 2.5, largest))
    distinct = np.unique(np.round(pixels).astype(np.int64) @ [MAP_HEIGHT, 1])
    return Dots("".join(f"M{x} {y}h0" for x, y in zip(*np.divmod(distinct, MAP_HEIGHT), strict=True)), size)


def draw_curve(curve: pd.DataFrame) -> Curve:
    """Draw a table that has the `time` and the `cases` of every step."""
    steps_in_bar = -(-len(curve) // _MOST_BARS)
    counts = np.add.reduceat(curve["cases"].to_numpy(), np.arange(0, len(curve), steps_in_bar))
    highest = int(counts.max())
    width = WIDTH / len(counts)
    bars = (
        f"M{(place + 0.1) * width:.1f} {CURVE_HEIGHT}v{-CURVE_HEIGHT * count / highest:.1f}"
        f"h{0.8 * width:.1f}V{CURVE_HEIGHT}z"
        for place, count in enumerate(counts)
        if count
    )
    first, last = curve["time"].iloc[[0, -1]].astype(str)
    return Curve("".join(bars), first, last, highest)
