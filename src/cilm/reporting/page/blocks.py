"""The pieces that the page's template lays out. All their text is plain, and is escaped there."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cilm.data.outbreak import Outbreak
from cilm.reporting.by_farm import places_of
from cilm.reporting.plots.describing import describe_axes
from cilm.reporting.plots.style import DPI, render

_PIXELS_PER_INCH = 96
"""The size of an inch in CSS."""


@dataclass(frozen=True)
class Picture:
    """A plot as the page holds it. Its width and height are in pixels."""

    title: str
    caption: str
    source: str
    """The image itself, as a data URL. In an <img>, an SVG can run nothing and fetch nothing."""
    width: int
    height: int
    description: str
    """What it shows, for a reader who cannot see it."""

    @classmethod
    def of(
        cls, axes: Axes, title: str, caption: str, description: str | None = None, dpi: int = DPI
    ) -> "Picture":
        """The figure that holds these axes. By default it is described by its labels and its key."""
        width, height = (round(_PIXELS_PER_INCH * side) for side in axes.figure.figure.get_size_inches())
        content = base64.b64encode(render(axes, "svg", dpi)).decode()
        source = f"data:image/svg+xml;base64,{content}"
        return cls(title, caption, source, width, height, description or describe_axes(axes))


@dataclass(frozen=True)
class PageTable:
    """A table whose cells are already written as text."""

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_text: int = 1
    """How many columns, from the left, hold words. The rest hold numbers."""
    notes: Sequence[str] = ()
    """For each row, a line of small print under it."""

    def with_positions(self, listed: pd.DataFrame, outbreak: Outbreak) -> "PageTable":
        """The same table of the `listed` individuals, with two more columns for any positions as the user gave them."""
        if outbreak.positions is None:
            return self
        location = outbreak.location
        if location is None or np.array_equal(location.given, outbreak.positions):
            unit = outbreak.distance_unit
            axes = [f"{axis} ({unit})" if unit else axis for axis in ("x", "y")]
            positions = listed[["x", "y"]].to_numpy()
        else:
            axes = list(location.names)
            positions = location.given[places_of(outbreak, listed["id"])]
        rows = [[*row, f"{x:.8g}", f"{y:.8g}"] for row, (x, y) in zip(self.rows, positions, strict=True)]
        return replace(self, header=[*self.header, *axes], rows=rows)


@dataclass(frozen=True)
class Section:
    """One part of the page: its paragraphs, then its pictures, and then its tables. An empty one is left out."""

    anchor: str
    """The id by which the answers link to it."""
    title: str
    text: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not (self.text or self.pictures or self.tables)

    def show(self, axes: Axes, title: str, caption: str, description: str | None = None) -> None:
        """Add the figure that holds these axes."""
        self.pictures.append(Picture.of(axes, title, caption, description))
