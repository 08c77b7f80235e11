"""An outbreak in one line of words, and as a notebook shows it."""

import html
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cilm.data.export import EVER_INFECTED
from cilm.data.farms import Farms
from cilm.data.record import OutbreakRecord
from cilm.data.window import Window
from cilm.runtime.errors import listing
from cilm.text.wording import counted

_NOUNS = {
    "detected": "detection",
    "infected": "known infection",
    "onset": "onset",
    "earliest": "earliest time",
    "latest": "latest time",
}
"""What one time in each field is called, in the order in which a partial record's are counted."""


def describe(record: OutbreakRecord, window: Window | None, hidden: bool, uncertain: Collection[str]) -> str:
    """The line that `Outbreak.describe` returns."""
    parts = [_individuals(record), _cases(record, hidden)]
    if hidden and record.tests is not None:
        positive = record.tests.positive
        parts.append(f"{counted(len(positive), 'result')} ({int(positive.sum()):,} positive)")
    if window is not None:
        n_steps = window.last - window.first + 1
        parts.append(f"window {record.calendar.span(*window)} ({counted(n_steps, 'step')})")
    parts += [
        f"time step {record.calendar.length}",
        _distances(record),
        _latent_period(record, "latent" in uncertain),
        _infectious_period(record, "period" in uncertain, hidden),
        _culls(record, hidden),
    ]
    if record.left_out is not None:
        parts.append(f"{len(record.left_out):,} left out")
    if record.closed is not None:
        parts.append(f"closed on {record.closed.in_words(record.calendar)}")
    if record.absences is not None and record.flocks is None:
        parts.append(f"{len(np.unique(record.absences.who)):,} absent at times")
    if record.series:
        parts.append(f"{listing(series.name for series in record.series)} changing in time")
    line = ", ".join(parts)
    return f"{line} (columns found: {record.guessed})" if record.guessed else line


def _individuals(record: OutbreakRecord) -> str:
    if (hosts := record.hosts) is not None:
        how = f"placed as {len(record):,}" if hosts.is_thinned else "placed"
        n_areas = int((hosts.by_area(hosts.stands_for) > 0).sum())
        return f"{record.words.counted(hosts.total)} {how} in {counted(n_areas, hosts.areas.noun)}"
    count = record.words.counted(Farms.in_record(record).size)
    if record.flocks is not None:
        count += f" with {counted(len(record), 'flock')}"
    populations = record.populations
    if populations is None:
        return count
    return f"{count} in {counted(len(populations.names), 'separate population')} (by {populations.column})"


def _cases(record: OutbreakRecord, hidden: bool) -> str:
    count = counted(int(np.isfinite(record.case_times).sum()), "case")
    if not hidden:
        return count
    kinds = _kinds_of_time(record) if record.partial else []
    return f"{count} found ({', '.join(kinds)})" if kinds else f"{count} found"


def _kinds_of_time(record: OutbreakRecord) -> list[str]:
    """How many times of each kind the record has, such as '12 detections' and '3 onsets'."""
    kinds = []
    for name, noun in _NOUNS.items():
        times = getattr(record, name)
        if times is not None and (count := int(np.isfinite(times).sum())):
            kinds.append(counted(count, noun))
    return kinds


def _distances(record: OutbreakRecord) -> str:
    if record.positions is None:
        return "no positions"
    return "distances in " + (record.distance_unit or "the file's unit")


def _duration(record: OutbreakRecord, steps: int, is_rough: bool) -> str:
    length = counted(steps, record.calendar.unit)
    return f"about {length}" if is_rough else length


def _latent_period(record: OutbreakRecord, is_rough: bool) -> str:
    if record.latent is None:
        return "latent period as recorded"
    return f"latent period {_duration(record, record.latent, is_rough)}"


def _infectious_period(record: OutbreakRecord, is_rough: bool, hidden: bool) -> str:
    is_removed = np.isfinite(record.culled)
    if not hidden:  # with hidden times, anyone who was removed may have been a case
        is_removed &= np.isfinite(record.case_times)
    if record.period is None:
        if record.flocks is not None:
            return "infectious until removed or its flock leaves"
        return "infectious until removed" if is_removed.any() else "infectious for ever"
    period = f"infectious period {_duration(record, record.period, is_rough)}"
    return f"{period} or until removed" if is_removed.any() else period


def _culls(record: OutbreakRecord, hidden: bool) -> str:
    count = int((np.isfinite(record.culled) & ~np.isfinite(record.case_times)).sum())
    return f"{count:,} removed without {'being found' if hidden else 'infection'}"


def as_html(description: str, first_rows: pd.DataFrame, warnings: Sequence[str]) -> str:
    """What a notebook shows of an outbreak: its description, the start of its table, and its warnings."""
    table = first_rows.drop(columns=EVER_INFECTED, errors="ignore")
    parts = [
        f"<p><b>Outbreak</b>: {html.escape(description)}</p>",
        table.to_html(index=False, na_rep="", max_cols=20),
    ]
    if warnings:
        items = "".join(f"<li>{html.escape(warning)}</li>" for warning in warnings)
        parts.append(f"<ul>{items}</ul>")
    return f"<div>{''.join(parts)}</div>"
