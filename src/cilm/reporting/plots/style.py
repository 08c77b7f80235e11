"""What all plots share: colours, axes, labels and saving. Matplotlib's global settings are left alone."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import InputError, ignoring
from cilm.runtime.files import PathLike, write_file
from cilm.text.wording import decimal

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, BLACK = PALETTE
GREY = "#666666"
LIGHT_GREY = "#C4C4C4"
BAND_OPACITY = 0.22

Size = tuple[float, float]
"""A figure's width and height, in inches."""
DPI = 170
"""The dots per inch of whatever in a saved plot is drawn as pixels."""
SIZE = (5.4, 3.7)
"""The usual size, which is narrow enough for its text to be legible on a phone."""
MAP_SIZE = (5.4, 5.0)
FORMATS = ("png", "svg", "pdf")
_KEY: dict[str, Any] = {"frameon": False, "borderaxespad": 0.2, "columnspacing": 1.2, "handlelength": 1.8}
_for_files: ContextVar[bool] = ContextVar("for_files", default=False)
_drawing = threading.RLock()
"""Matplotlib's settings belong to the whole process, so threads that change them take turns."""


def new_axes(size: Size = SIZE) -> Axes:
    """Axes for a file. Their figure is unknown to pyplot, so it opens no window and needs no closing."""
    return tidy(Figure(size, layout="constrained").add_subplot())


@contextmanager
def for_files() -> Iterator[None]:
    """Inside the block, plots make their figures with `new_axes`, and ignore the user's own style."""
    token = _for_files.set(True)
    try:
        with _drawing, matplotlib.style.context("default"):
            yield
    finally:
        _for_files.reset(token)


def given_or_new(ax: Axes | None, size: Size = SIZE) -> Axes:
    """The caller's axes, or new ones that a notebook or `pyplot.show` will display."""
    if ax is not None:
        return ax
    if _for_files.get():
        return new_axes(size)
    from matplotlib import pyplot

    return tidy(pyplot.figure(figsize=size, layout="constrained").add_subplot())


def colour_of(number: int) -> str:
    """The colour for one of several things, such as models or chains. The colours repeat."""
    return PALETTE[number % len(PALETTE)]


def tidy(ax: Axes) -> Axes:
    """Give new axes the look that all the plots share."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def rows_size(n_rows: int, row_height: float = 0.32) -> Size:
    """The size of a plot with one labelled row for each of some things."""
    return SIZE[0], 1.1 + row_height * max(n_rows, 2)


def plain(text: object, most: int = 48) -> str:
    """A user's text as a label: one line, not too long, and with no dollar sign that starts a formula."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return (line if len(line) <= most else f"{line[: most - 1]}…").replace("$", r"\$")


def draw_band(
    ax: Axes, times: Any, median: Any, low: Any, high: Any, label: str, apart: bool = False
) -> None:
    """A median within its 95% band. Steps that lie `apart`, or a single one, get a bar each."""
    if apart or len(times) == 1:
        width = min(14, 150 / len(times))
        ax.vlines(times, low, high, color=BLUE, alpha=BAND_OPACITY, lw=width, label="95% band")
        ax.plot(times, median, "_", color=BLUE, ms=width, label=label)
    else:
        ax.fill_between(times, low, high, color=BLUE, alpha=BAND_OPACITY, lw=0, label="95% band")
        ax.plot(times, median, color=BLUE, label=label)


def legend(ax: Axes, columns: int = 2, handles: list[Any] | None = None) -> None:
    """A key above the axes, where it hides no data."""
    handles = handles or ax.get_legend_handles_labels()[0]
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=9, **_KEY)


def legend_below(ax: Axes, handles: list[Any], columns: int) -> None:
    """A key beneath the labels of the horizontal axis, which have up to two lines."""
    beneath = ax.transAxes + ScaledTranslation(0, -0.42, ax.figure.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=beneath,
        ncols=columns,
        fontsize=9,
        **_KEY | {"columnspacing": 0.9, "handlelength": 1.3, "handletextpad": 0.5},
    )


def label_rows(ax: Axes, labels: list[str]) -> None:
    """Name the rows 0, 1, … from the top down."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def with_distance_unit(label: str, outbreak: Outbreak) -> str:
    return f"{label} ({plain(outbreak.distance_unit)})" if outbreak.distance_unit else label


def as_numbers(times: np.ndarray) -> np.ndarray:
    """Times as the numbers that Matplotlib draws them at, whether or not they are dates."""
    return dates.date2num(times) if times.dtype.kind == "M" else times


def time_axis(axis: Axis, times: np.ndarray, most: int = 8) -> str:
    """Put up to about `most` dates or numbers on an axis that shows `times`, and give the word for them."""
    if times.dtype.kind != "M":
        whole = bool((times % 1 == 0).all())
        axis.set_major_locator(ticker.MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
        axis.set_major_formatter(ticker.FuncFormatter(lambda time, _: f"{time:.12g}"))
        return "Time"
    days = dates.date2num(times)
    if np.ptp(days) < 6 and (days % 1 == 0).all():  # left to itself, a short axis would show hours
        axis.set_major_locator(ticker.FixedLocator(np.arange(days.min(), days.max() + 1).tolist()))
    else:
        axis.set_major_locator(_DateLocator(minticks=most // 2, maxticks=most))
    axis.set_major_formatter(_DateFormatter())
    return "Date"


class _DateLocator(dates.AutoDateLocator):
    """Matplotlib's ticks start again with each month. This leaves out one that would crowd the first of the next."""

    def __call__(self) -> list[float]:
        ticks = np.asarray(super().__call__())
        return ticks[np.diff(ticks, append=np.inf) > np.diff(ticks).max(initial=0) / 2].tolist()


class _DateFormatter(ticker.Formatter):
    """Labels ticks with the day and month, and has the year beneath at the first tick and wherever it changes.

    If the ticks are hours, it labels them with the time, and has the date beneath.
    """

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        moments = dates.num2date(values)
        hourly = any(moment.hour or moment.minute for moment in moments)
        fine, coarse = ("%H:%M", "%d %b %Y") if hourly else ("%d %b", "%Y")
        start = min(self.axis.get_view_interval()) if self.axis else -np.inf  # type: ignore[union-attr]
        labels = []
        last_shown = None
        for value, moment in zip(values, moments, strict=True):
            period = moment.strftime(coarse)
            labels.append(moment.strftime(fine) + ("" if period == last_shown else f"\n{period}"))
            last_shown = period if value >= start else None  # a tick before the axis is not drawn
        return labels


def start_at_zero(ax: Axes, least_top: float = 1) -> None:
    """Make the vertical axis run from zero to at least `least_top`. Call this after drawing."""
    ax.set_ylim(0, max(ax.get_ylim()[1], least_top))


def count_axis(axis: Axis, most: int = 6) -> None:
    """Put ticks at whole numbers only, with at `most` so many gaps between them."""
    axis.set_major_locator(ticker.MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Ordinary numbers on a log axis, with as many between the powers of ten as its range has room for."""
    decades = np.log10(high / low)
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=9))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: decimal(value)))
    axis.set_minor_locator(ticker.NullLocator())


def render(axes: Axes, image_format: str, dpi: int = DPI) -> bytes:
    """The figure as a file's content, which is the same each time. An SVG keeps its text as text."""
    content = io.BytesIO()
    figure = axes.figure.figure
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(image_format)
    # A browser has fonts for scripts that Matplotlib's lacks.
    glyphs = ignoring("Glyph .* missing|Matplotlib currently does not support")
    with (
        _drawing,
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cilm"}),
        glyphs if image_format == "svg" else nullcontext(),
    ):
        if engine := figure.get_layout_engine():  # left to savefig, the layout costs a whole extra drawing
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(content, format=image_format, dpi=dpi, metadata=undated)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(figure)
    return content.getvalue()


def figure_format(path: PathLike) -> str:
    """The format that a file's name asks for. Call this before a long job, to refuse a bad name early."""
    image_format = Path(path).suffix.lower().removeprefix(".")
    if image_format not in FORMATS:
        raise InputError(
            f"Cannot save a picture as {path}.",
            "End its name with .png, .svg or .pdf.",
            code="unknown-picture-format",
        )
    return image_format


def save_figure(axes: Axes, path: PathLike) -> None:
    """Write the figure that holds the axes, whole or not at all, and close it."""
    write_file(path, render(axes, figure_format(path)))
