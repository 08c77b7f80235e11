"""Drawing individuals on a map, however many there are."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PatchCollection, PathCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from cilm.data.by_area import hosts_by_area, shown_positions
from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.evaluation.thinning import MOST_POINTS
from cilm.reporting import wording
from cilm.reporting.outlines import Outlines
from cilm.reporting.plots.style import (
    BLACK,
    GREY,
    LIGHT_GREY,
    MAP_SIZE,
    given_or_new,
    plain,
    with_distance_unit,
)
from cilm.runtime.arrays import Floats, Ints

MOST_VECTOR_MARKS = 300
"""More marks than this are saved as an image, which keeps an SVG small."""
NOTHING = "#E4E4E4"
"""The colour of an area that has none of what a map shows."""
_MOST_PANELS_NAMED = 60
_MARGINS = 1.9
"""The inches of a map's height that go to its key, labels and colour bar."""


class PointMap:
    """Axes with equal scales that span the population. A host that was placed can be drawn only at its area's centre.

    Attributes:
        area: The area of a point, which is smaller in a larger population.
        outline: Arguments of `draw` that give pale points an edge.
    """

    def __init__(self, outbreak: Outbreak, ax: Axes | None) -> None:
        self.positions = shown_positions(outbreak, outbreak.coordinates("A map"))
        self._hosts = outbreak.hosts
        self._n_points = outbreak.farms.size
        self._extent = np.ptp(outbreak.coordinates("A map"), axis=0)
        width, height = self._extent
        # The figure's height follows the population's shape, within limits.
        fullness = float(np.clip(height / (0.8 * width), 0.35, 1.3)) if width else 1.0
        self.ax = given_or_new(ax, (MAP_SIZE[0], _MARGINS + (MAP_SIZE[1] - _MARGINS) * fullness))
        self.area = float(np.clip(14_000 / min(self._n_points, MOST_POINTS), 1.5, 36))
        # Pale points need an edge to be seen, but on a crowded map the edges would hide the colours.
        self.outline: dict[str, Any] = {
            "edgecolors": "#00000066",
            "linewidths": 0.25 if self.area > 3 else 0.0,
        }
        self._named: list[Floats] = []
        self.ax.set_aspect("equal", adjustable="datalim")
        self.ax.update_datalim([self.positions.min(axis=0), self.positions.max(axis=0)])
        if outbreak.populations is None:
            self._label_axes(outbreak)
        else:
            self._draw_panels(outbreak.populations, outbreak.distance_unit)

    def _label_axes(self, outbreak: Outbreak) -> None:
        self.ax.autoscale_view()
        for axis, name in ((self.ax.xaxis, "x"), (self.ax.yaxis, "y")):
            axis.set_label_text(with_distance_unit(name, outbreak))
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(ticker.FuncFormatter(lambda place, _: f"{place:,.10g}"))

    def _draw_panels(self, populations: Populations, unit: str | None) -> None:
        """A named panel for each population. Coordinates would mean nothing across them, so a bar gives the scale."""
        low, high = populations.extremes(self.positions)
        side = (high - low).max() or 1.0
        low, high = low - 0.06 * side, high + 0.06 * side
        boxes = [Rectangle(tuple(corner), *size) for corner, size in zip(low, high - low, strict=True)]
        self.ax.add_collection(PatchCollection(boxes, facecolor="none", edgecolor=GREY, linewidth=0.6))
        if len(boxes) <= _MOST_PANELS_NAMED:
            size = 8 if len(boxes) <= 12 else 6
            for name, left, top in zip(populations.names, low[:, 0], high[:, 1], strict=True):
                self.ax.annotate(
                    plain(name, 16), (left, top), (0, 2), textcoords="offset points", fontsize=size
                )

        length = float(f"{side / 3:.1g}")
        x, y = low.min(axis=0) - [0, 0.06 * self._extent.max()]
        self.ax.plot([x, x + length], [y, y], color=BLACK, lw=1.5, solid_capstyle="butt")
        label = plain(wording.distance(length, unit))
        self.ax.annotate(label, (x + length, y), (4, 0), textcoords="offset points", fontsize=8, va="center")
        self.ax.update_datalim([(x, y), (high[:, 0].max(), high[:, 1].max() + 0.05 * side)])
        self.ax.autoscale_view()
        self.ax.set_axis_off()

    def draw(self, who: Ints, scale: float = 1.0, **style: Any) -> PathCollection:
        """Draw some individuals, at `scale` times the usual area. `style` is as for `Axes.scatter`."""
        style = {"linewidths": 0} | style
        x, y = self.positions[who].T
        return self.ax.scatter(x, y, s=self.area * scale, rasterized=len(who) > MOST_VECTOR_MARKS, **style)

    def shade(self, values: Floats, **style: Any) -> PolyCollection:
        """Colour each area of the map of hosts by its value, or grey for NaN. `style` is as for `PolyCollection`."""
        assert self._hosts is not None
        outlines = Outlines.of(self._hosts, np.arange(len(values)))
        is_many = len(outlines.area) > MOST_VECTOR_MARKS
        shapes = PolyCollection(
            outlines.corners,
            array=values[outlines.area],
            edgecolors="white",
            linewidths=0 if is_many else 0.4,
            antialiaseds=not is_many,  # smoothed edges would leave seams between small cells
            rasterized=is_many,
            zorder=0,
            **style,
        )
        shapes.set_cmap(shapes.get_cmap().with_extremes(bad=NOTHING))
        self.ax.add_collection(shapes)
        self.ax.autoscale_view()
        return shapes

    def shade_hosts(self, many: str) -> Line2D:
        """Draw the map of hosts as a pale backdrop, and give its entry for the legend."""
        assert self._hosts is not None
        density = hosts_by_area(self._hosts) / self._hosts.widths**2
        self.shade(np.sqrt(density / (density.max() or 1)), cmap="Greys", clim=(-0.3, 2.2))
        return key(f"{many.capitalize()}: darker is denser", LIGHT_GREY, "s")

    def colour_bar(self, points: Collection, label: str) -> Colorbar:
        bar = self.ax.figure.colorbar(points, ax=self.ax, location="bottom", aspect=35, pad=0.02, label=label)
        bar.ax.tick_params(labelsize=9)
        return bar

    def name(self, text: str, place: Floats, colour: str) -> None:
        """Write a name at a place, or above it if another name is already there."""
        room = 0.05 * self._extent.max()
        while any((np.abs(place - taken) < 0.99 * room).all() for taken in self._named):
            place = place + np.array([0, room])
        self._named.append(place)
        box = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": colour, "alpha": 0.9}
        self.ax.text(place[0], place[1], plain(text, 16), ha="center", va="center", fontsize=8, bbox=box)

    def note_thinning(self, shown: int, how: str = "a random sample") -> None:
        """If only so many were drawn, say so, and how they were chosen."""
        if shown < self._n_points and self._hosts is None:
            self.note(f"{shown:,} of {self._n_points:,} shown: {how}")

    def note(self, text: str) -> None:
        """Write a line of small print in the map's corner."""
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
        self.ax.text(0.01, 0.01, text, transform=self.ax.transAxes, fontsize=8, va="bottom", bbox=box)


def key(label: str, colour: Any, marker: str = "o", **style: Any) -> Line2D:
    """An entry for a map's legend, at a size that can be seen however small the points are."""
    return Line2D([], [], label=label, color=colour, marker=marker, linestyle="", markersize=5, **style)
