"""An outbreak in one line of words, and as a notebook shows it."""

import html
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.export import EVER_INFECTED
from cilm.runtime.errors import listing
from cilm.text.wording import counted


def describe(outbreak: Any, window: Any, hidden: bool, uncertain: Collection[str]) -> str:
    cases, unit = np.isfinite(outbreak.case_times), outbreak.calendar.unit
    parts = [outbreak.words.counted(len(outbreak)), counted(int(cases.sum()), "case")]
    if (populations := outbreak.populations) is not None:
        parts[0] += f" in {counted(len(populations.names), 'separate population')} (by {populations.column})"
    if hidden:
        parts[-1] += f" found{_kinds_of_record(outbreak)}"
    if hidden and outbreak.tests is not None:
        positive = outbreak.tests.positive
        parts.append(f"{counted(len(positive), 'result')} ({int(positive.sum()):,} positive)")
    if window is not None:
        parts.append(
            f"window {outbreak.calendar.span(*window)} ({counted(window.last - window.first + 1, 'step')})"
        )
    parts.append(f"time step {outbreak.calendar.length}")
    if outbreak.positions is None:
        parts.append("no positions")
    else:
        parts.append("distances in " + (outbreak.distance_unit or "the file's unit"))

    def length(name: str) -> str:
        return f"{'about ' * (name in uncertain)}{counted(getattr(outbreak, name), unit)}"

    parts.append(f"latent period {'as recorded' if outbreak.latent is None else length('latent')}")
    removed = np.isfinite(outbreak.culled)
    removals = bool((removed & (cases | hidden)).any())
    if outbreak.period is None:
        parts.append(f"infectious {'until removed' if removals else 'for ever'}")
    else:
        parts.append(f"infectious period {length('period')}{' or until removed' * removals}")
    parts.append(
        f"{int((~cases & removed).sum()):,} removed without {'being found' if hidden else 'infection'}"
    )
    if outbreak.left_out is not None:
        parts.append(f"{len(outbreak.left_out):,} left out")
    if outbreak.absences is not None:
        parts.append(f"{len(np.unique(outbreak.absences.who)):,} absent at times")
    if outbreak.series:
        parts.append(f"{listing(each.name for each in outbreak.series)} changing in time")
    return ", ".join(parts) + (f" (columns found: {outbreak.guessed})" if outbreak.guessed else "")


def as_html(outbreak: Any, first_rows: pd.DataFrame) -> str:
    table = first_rows.drop(columns=EVER_INFECTED, errors="ignore")
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in outbreak.warnings)
    return (
        f"<div><p><b>Outbreak</b>: {html.escape(outbreak.describe())}</p>"
        f"{table.to_html(index=False, na_rep='', max_cols=20)}{notes and f'<ul>{notes}</ul>'}</div>"
    )


def _kinds_of_record(outbreak: Any) -> str:
    if not outbreak.partial:
        return ""
    times = {
        "detection": outbreak.detected,
        "known infection": outbreak.infected,
        "onset": outbreak.onset,
        "earliest time": outbreak.earliest,
        "latest time": outbreak.latest,
    }
    counts = {noun: int(np.isfinite(steps).sum()) for noun, steps in times.items() if steps is not None}
    kinds = [counted(count, noun) for noun, count in counts.items() if count]
    return f" ({', '.join(kinds)})" if kinds else ""
