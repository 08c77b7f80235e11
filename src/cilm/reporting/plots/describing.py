"""A plot in words, for a reader who cannot see it."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from cilm.runtime.errors import listing

_MOST_NAMED = 12


def describe_axes(ax: Axes) -> str:
    """What lies along each axis of a plot that has been drawn, and what its key and any colours stand for."""
    sentences = []
    if across := ax.get_xlabel():
        sentences.append(f"Across: {across}.")
    if up := ax.get_ylabel():
        sentences.append(f"Up: {up}.")
    elif isinstance(ax.yaxis.get_major_locator(), FixedLocator) and (rows := _named(ax.get_yticklabels())):
        sentences.append(f"Rows: {rows}.")
    if (key := ax.get_legend()) is not None:
        sentences.append(f"It shows: {_named(key.get_texts())}.")
    for points in ax.collections:
        if points.colorbar is not None:
            sentences.append(f"Colour: {points.colorbar.ax.get_xlabel() or points.colorbar.ax.get_ylabel()}.")
    return " ".join(" ".join(sentences).replace(r"\$", "$").split())


def _named(labels: Iterable[Text]) -> str:
    return listing([label.get_text() for label in labels], _MOST_NAMED)
