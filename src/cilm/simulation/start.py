"""What a simulation takes from the record: the state of the outbreak before its first step."""

from typing import Any, NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.data.outbreak import Outbreak, Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.durations import Stages, stage_durations

_NOTABLE_SHARE = 0.05


class Start(NamedTuple):
    """Times by individual. Infinity is never, and NaN is a time still to be drawn."""

    first: int
    last: int
    infected: Floats
    onset: Floats
    removed: Floats
    replayed: Floats
    """Recorded culls from the first step on."""
    at_risk: Bools
    stages: Stages

    def reordered(self, order: Ints) -> "Start":
        fields: list[Any] = [field[order] if isinstance(field, np.ndarray) else field for field in self]
        return Start(*fields)


def make_start(
    outbreak: Outbreak, history: History, window: Window, replay_culls: bool, known_until: float | None
) -> Start:
    """Keep a history's infections before the window.

    A forecast gives `known_until`, and onsets and removals after it are then drawn afresh.
    """
    earlier = history.infected < window.first
    onset, removed = (np.where(np.isnan(times), np.inf, times) for times in (history.onset, history.removed))
    gone = removed < window.first
    replayed = np.where(replay_culls & np.isnan(history.infected) & ~gone, removed, np.inf)
    onset, removed = np.where(earlier, onset, np.inf), np.where(earlier | gone, removed, replayed)
    if known_until is None:
        times = np.concatenate([outbreak.infected, outbreak.onset, outbreak.culled])
        known_until = np.nanmax(times, initial=window.first - 1)
    else:
        removed[earlier & ~gone] = np.nan
        if outbreak.latent is None:
            onset[earlier & ~gone & (onset > known_until)] = np.nan
        else:  # an onset that is not yet overdue is still to come, even if the record never has it
            due = history.infected + outbreak.latent
            onset = np.where(earlier & ~gone & (due >= known_until), due, onset)
    infected, at_risk = np.where(earlier, history.infected, np.inf), history.at_risk(window.first)
    return Start(*window, infected, onset, removed, replayed, at_risk, stage_durations(outbreak, known_until))


def start_warnings(outbreak: Outbreak, start: Start, has_outside_source: bool) -> list[str]:
    notes, removals = [], outbreak.culled[~np.isnan(outbreak.infected)]
    spent = (start.removed < start.first) | (start.removed <= start.onset) | np.isinf(start.onset)
    if spent.all() and not has_outside_source:
        notes.append(
            f"Nobody is infectious or latent at {outbreak.calendar.label(start.first)}, and the model has "
            "no infection from outside, so there can be no new case."
        )
    stages = (
        (start.stages.latent, outbreak.onset, "become infectious", "onsets", "--latent"),
        (start.stages.period, removals, "are removed", "removals", "--period"),
    )
    for durations, ends, event, records, flag in stages:
        if durations.endless >= _NOTABLE_SHARE and not np.isnan(ends).all():
            notes.append(
                f"Going by the {records} known to the simulation, {durations.endless:.0%} of new cases never "
                f"{event}. If that is only because the record is short, read the data with {flag}."
            )
    return notes
