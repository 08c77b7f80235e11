"""Counts by step, and the median and central 95% interval by which simulated counts are reported."""

import numpy as np

from cilm.data.window import Window
from cilm.runtime.arrays import Floats

ENDS = ("median", "low", "high")  # the rows of a band, and the endings of its columns' names


def bands(counts: np.ndarray) -> Floats:
    """The median, low and high over the first axis. The low and the high are counts that occurred."""
    ordered, n = np.sort(counts, axis=0), len(counts)
    median = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    n_in_tail = (n - 1) // 40  # under 2.5% of them
    return np.array([median, ordered[n_in_tail], ordered[n - 1 - n_in_tail]])


def band_columns(counts: np.ndarray, prefix: str = "") -> dict[str, Floats]:
    """The same as columns of a table, such as 'cases_median' for the prefix 'cases_'."""
    return {prefix + end: values for end, values in zip(ENDS, bands(counts), strict=True)}


def count_by_step(times: Floats, window: Window, until: float = np.inf) -> Floats:
    """How many of the times fall at each step of a window. It is NaN after `until`, when the record ends."""
    return np.where(window.steps <= until, window.count_each(times), np.nan)
