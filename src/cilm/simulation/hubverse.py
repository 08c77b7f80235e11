"""A forecast as a table of quantiles, in the model-output format of the hubverse's forecasting hubs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.runtime.arrays import Floats, Ints

_THOUSANDTHS = np.array([10, 25, *range(50, 951, 50), 975, 990])
LEVELS = _THOUSANDTHS / 1000
"""The 23 levels that the hubs usually ask for."""


def hubverse_table(counts: Mapping[str, Ints], window: Window, calendar: Calendar) -> pd.DataFrame:
    """A row for each target, horizon and level.

    `counts` has, for each thing that is counted, an array by epidemic and step. It gives two targets: the count in
    each step, and its running total from the forecast's start.
    """
    targets = {}
    for name, by_step in counts.items():
        targets[f"inc {name}"] = by_step
        targets[f"cum new {name}"] = by_step.cumsum(axis=1)
    kind = "time" if calendar.origin is None else "date"
    ends = _ends(np.arange(window.first - 1, window.last + 1), calendar)
    horizons = np.repeat(np.arange(1, len(ends)), len(LEVELS))
    tables = [
        pd.DataFrame(
            {
                f"reference_{kind}": ends[np.zeros_like(horizons)],
                "target": target,
                "horizon": horizons,
                f"target_end_{kind}": ends[horizons],
                "output_type": "quantile",
                "output_type_id": np.tile(LEVELS, len(window.steps)),
                "value": _quantiles(by_step).T.ravel(),
            }
        )
        for target, by_step in targets.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _quantiles(counts: Ints) -> Floats:
    """The quantiles over the first axis, a row for each level.

    As in `bands`, each is a count that occurred, on the side away from the median. So the two agree exactly.
    """
    ordered, last = np.sort(counts, axis=0), len(counts) - 1
    below, above = last * _THOUSANDTHS // 1000, last - last * (1000 - _THOUSANDTHS) // 1000
    lower = np.where(_THOUSANDTHS <= 500, below, above)
    upper = np.where(_THOUSANDTHS < 500, below, above)
    return (ordered[lower] + ordered[upper]) / 2


def _ends(steps: Ints, calendar: Calendar) -> np.ndarray:
    """The last day of each step, or the moment when it ends if steps are not whole days. Numbers name their steps."""
    if calendar.origin is None:
        return calendar.times(steps)
    next_starts = calendar.times(steps + 1)
    is_in_days = next_starts.dtype == np.dtype("datetime64[D]")
    return next_starts - np.timedelta64(1, "D") if is_in_days else next_starts
