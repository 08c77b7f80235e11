"""An outbreak as a table that reads back as the same outbreak."""

import numpy as np
import pandas as pd

from cilm.data.record import INDIRECT_TIMES, OutbreakRecord
from cilm.data.screening import Screening
from cilm.runtime.arrays import Floats
from cilm.text.cells import labels
from cilm.text.markers import Markers, likely_marker
from cilm.text.names import key, unused_name

EVER_INFECTED = "ever_infected"
"""The column that tells the reader that every time of infection is real, though one looks like a marker for never."""

_RESERVED = ("id", "x", "y", "infected", "onset", "removed", EVER_INFECTED)
"""The names that no covariate may keep, since the reader would take it for one of these columns."""


def as_frame(record: OutbreakRecord) -> pd.DataFrame:
    """The table that `Outbreak.to_frame` returns."""
    columns = {"id": pd.Series(record.ids)}
    if record.positions is not None:
        columns["x"] = pd.Series(record.positions[:, 0])
        columns["y"] = pd.Series(record.positions[:, 1])
    if record.flocks is not None:
        for name, steps in {"first": record.flocks.first, "last": record.flocks.last}.items():
            columns[name] = _time_column(record.calendar.times(np.where(np.isfinite(steps), steps, np.nan)))
    times = {name: record.calendar.times(steps) for name, steps in _times_to_write(record).items()}
    for name, values in times.items():
        columns[name] = _time_column(values)
    columns = _with_covariates(columns, record)
    if record.hosts is not None:
        columns[unused_name("placed", columns)] = pd.Series(record.hosts.is_placed)
        if record.hosts.is_thinned:
            columns[unused_name("stands_for", columns)] = pd.Series(record.hosts.stands_for)
    if not record.partial and _could_be_doubted(list(times.values())):
        columns[EVER_INFECTED] = pd.Series(~np.isnan(record.infected))
    return pd.DataFrame(columns)


def tests_as_frame(record: OutbreakRecord) -> pd.DataFrame:
    """The table that `Outbreak.tests_frame` returns."""
    tests = Screening.empty() if record.tests is None else record.tests
    times = _time_column(record.calendar.times(tests.step.astype(float)))
    return pd.DataFrame({"id": record.ids[tests.who], "time": times, "result": tests.positive.astype(int)})


def _times_to_write(record: OutbreakRecord) -> dict[str, Floats]:
    """The steps for each column of times. A partial record gives only those that were recorded."""
    if not record.partial:
        removed = record.removed
        if record.flocks is not None:  # a period that outlasts its flock would read as the next one's removal
            removed = np.where(removed > record.flocks.last, np.nan, removed)
        return {"infected": record.infected, "onset": record.onset, "removed": removed}
    times = {}
    if _had_column_of_infections(record):
        times["infected"] = record.infected
    if record.onsets_recorded:
        times["onset"] = record.onset
    for name in INDIRECT_TIMES:
        if getattr(record, name) is not None:
            times[name] = getattr(record, name)
    # The period is not applied: it may be uncertain, and a detection may follow its end.
    times["removed"] = record.culled
    return times


def _had_column_of_infections(record: OutbreakRecord) -> bool:
    """Whether a partial record must have been read with a column of infections, even if all are blank."""
    if not np.isnan(record.infected).all():
        return True
    if record.from_onsets:
        return False
    shows_cases_otherwise = any(each is not None for each in (record.detected, record.latest, record.tests))
    return record.onsets_recorded or not shows_cases_otherwise


def _time_column(times: np.ndarray) -> pd.Series:
    """Times as a column, in which whole numbers are written with no decimal point."""
    are_whole = times.dtype.kind == "f" and not (times % 1 > 0).any()
    return pd.Series(times).astype("Int64") if are_whole else pd.Series(times)


def _with_covariates(columns: dict[str, pd.Series], record: OutbreakRecord) -> dict[str, pd.Series]:
    """Some columns, and then the covariates. One with a reserved name is renamed, or left out if it adds nothing."""
    names: tuple[str, ...] = (*_RESERVED, *INDIRECT_TIMES) if record.partial else _RESERVED
    if record.flocks is not None:
        names = (*names, "first", "last")
    reserved = {key(name) for name in names}
    covariates = record.covariates.reset_index(drop=True)
    columns = dict(columns)
    for name, cells in covariates.items():
        if key(name) not in reserved:
            columns[name] = cells
        elif name != EVER_INFECTED and not _is_same(cells, columns.get(key(name))):
            columns[unused_name(f"{name}_original", [*columns, *covariates.columns])] = cells
    return columns


def _is_same(cells: pd.Series, written: pd.Series | None) -> bool:
    """Whether a covariate only repeats a column that has been written."""
    if written is None:
        return False
    if cells.dtype.kind in "iuf" and written.dtype.kind in "iuf":
        old = cells.to_numpy(float, na_value=np.nan)
        new = written.to_numpy(float, na_value=np.nan)
        return np.array_equal(old, new, equal_nan=True)
    return bool((labels(cells).fillna("") == labels(written).fillna("")).all())


def _could_be_doubted(columns: list[np.ndarray]) -> bool:
    """Whether the reader would take a real time, such as 0 or -1, for a possible marker of never."""
    dated = columns[0].dtype.kind == "M"
    if dated:
        columns = [(values - np.datetime64(0, "s")) / np.timedelta64(1, "D") for values in columns]
    elif any(values.min(initial=np.inf) == 0 for values in columns):
        return True
    pooled = np.unique(np.concatenate(columns))
    pooled = pooled[~np.isnan(pooled)]
    return any(
        likely_marker(values, pooled, bool(np.isnan(values).any()), Markers(), dated) is not None
        for values in columns
    )
