"""An outbreak as a table that reads back as the same outbreak."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.text.cells import labels
from cilm.text.markers import Markers, likely_marker
from cilm.text.names import key, unused_name

EVER_INFECTED = "ever_infected"
_RESERVED = {key(name) for name in ("id", "x", "y", "infected", "onset", "removed", EVER_INFECTED)}


def as_frame(outbreak: Any) -> pd.DataFrame:
    columns = {"id": pd.Series(outbreak.ids)}
    if outbreak.positions is not None:
        columns |= {"x": pd.Series(outbreak.positions[:, 0]), "y": pd.Series(outbreak.positions[:, 1])}
    times = {name: outbreak.calendar.times(steps) for name, steps in _events(outbreak).items()}
    columns |= {name: _time_column(values) for name, values in times.items()}

    reserved = _RESERVED | ({"detected", "earliest", "latest"} if outbreak.partial else set())
    covariates = outbreak.covariates.reset_index(drop=True)
    for name, cells in covariates.items():
        if key(name) not in reserved:
            columns[name] = cells
        elif name != EVER_INFECTED and not _same(cells, columns.get(key(name))):
            columns[unused_name(f"{name}_original", [*columns, *covariates.columns])] = cells
    if not outbreak.partial and _could_be_doubted(list(times.values())):
        columns[EVER_INFECTED] = pd.Series(~np.isnan(outbreak.infected))
    return pd.DataFrame(columns)


def tests_as_frame(outbreak: Any) -> pd.DataFrame:
    who, steps, positive = outbreak.tests or (np.zeros(0, int),) * 3
    times = _time_column(outbreak.calendar.times(steps.astype(float)))
    return pd.DataFrame({"id": outbreak.ids[who], "time": times, "result": positive.astype(int)})


def _events(outbreak: Any) -> dict[str, np.ndarray]:
    if not outbreak.partial:
        return {"infected": outbreak.infected, "onset": outbreak.onset, "removed": outbreak.removed}
    others = any(each is not None for each in (outbreak.detected, outbreak.latest, outbreak.tests))
    infections = not outbreak.from_onsets and (outbreak.onsets_recorded or not others)
    events = {
        "infected": outbreak.infected if infections or not np.isnan(outbreak.infected).all() else None,
        "onset": outbreak.onset if outbreak.onsets_recorded else None,
        "detected": outbreak.detected,
        "earliest": outbreak.earliest,
        "latest": outbreak.latest,
        "removed": outbreak.culled,  # the period may be uncertain, and a detection may follow its end
    }
    return {name: steps for name, steps in events.items() if steps is not None}


def _time_column(times: np.ndarray) -> pd.Series:
    whole = times.dtype.kind == "f" and not (times % 1 > 0).any()
    return pd.Series(times).astype("Int64") if whole else pd.Series(times)


def _same(cells: pd.Series, written: pd.Series | None) -> bool:
    if written is None:
        return False
    if cells.dtype.kind in "iuf" and written.dtype.kind in "iuf":
        old, new = (each.to_numpy(float, na_value=np.nan) for each in (cells, written))
        return np.array_equal(old, new, equal_nan=True)
    return bool((labels(cells).fillna("") == labels(written).fillna("")).all())


def _could_be_doubted(columns: list[np.ndarray]) -> bool:
    """Whether the reader would take a real time, such as 0 or -1, for a possible marker."""
    dated = columns[0].dtype.kind == "M"
    if dated:
        columns = [(values - np.datetime64(0, "s")) / np.timedelta64(1, "D") for values in columns]
    pooled = np.unique(np.concatenate(columns))
    pooled = pooled[~np.isnan(pooled)]
    return (not dated and any(values.min(initial=np.inf) == 0 for values in columns)) or any(
        likely_marker(values, pooled, bool(np.isnan(values).any()), Markers(), dated) is not None
        for values in columns
    )
