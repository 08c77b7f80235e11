"""The pieces that the page's template lays out. All their text is plain, and is escaped there."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cilm.data.outbreak import Outbreak
from cilm.reporting.plots.style import render


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str
    """The image itself, as a data URL. In an <img>, an SVG can run nothing and fetch nothing."""
    width: int
    height: int

    @classmethod
    def of(cls, axes: Axes, title: str, caption: str) -> "Picture":
        width, height = (round(96 * side) for side in axes.figure.figure.get_size_inches())
        content = base64.b64encode(render(axes, "svg")).decode()
        return cls(title, caption, f"data:image/svg+xml;base64,{content}", width, height)


@dataclass(frozen=True)
class PageTable:
    title: str
    caption: str
    header: Sequence[str]
    rows: Iterable[Sequence[str]]
    n_text: int = 1
    """How many columns, from the left, hold words. The rest hold numbers."""
    notes: Sequence[str] = ()
    """For each row, a line of small print under it."""


def with_positions(
    header: list[str], rows: list[list[str]], listed: pd.DataFrame, outbreak: Outbreak
) -> tuple[list[str], list[list[str]]]:
    """A table of the `listed` individuals, with any positions as the user gave them."""
    if outbreak.positions is None:
        return header, rows
    axes = [f"{axis} ({outbreak.distance_unit})" if outbreak.distance_unit else axis for axis in "xy"]
    places = listed[["x", "y"]].to_numpy()
    if outbreak.location is not None and not np.array_equal(outbreak.location.given, outbreak.positions):
        axes, places = (
            list(outbreak.location.names),
            outbreak.location.given[pd.Index(outbreak.ids).get_indexer(listed["id"])],
        )
    return [*header, *axes], [
        [*row, f"{x:.8g}", f"{y:.8g}"] for row, (x, y) in zip(rows, places, strict=True)
    ]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    text: Sequence[str] = ()
    pictures: list[Picture] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)

    def show(self, axes: Axes, title: str, caption: str) -> None:
        self.pictures.append(Picture.of(axes, title, caption))
