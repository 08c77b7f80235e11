"""What a simulation takes from the record: the state of the outbreak before its first step."""

from typing import Any, NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.data.outbreak import Outbreak, Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.durations import NEVER, Durations, Stages, stage_durations

NOTABLE_SHARE = 0.05

# What is recorded of each case. With EXACT, that is its whole history.
EXACT, INFECTIONS, ONSETS, DETECTIONS, POSITIVES = range(5)


class Watch(NamedTuple):
    """How cases come to be recorded when times are hidden. Steps are by individual, and infinity is not yet."""

    kind: int = EXACT
    lead_in: int = 0
    """Steps at the start in which nothing transmits."""
    delay: Durations = NEVER
    cryptic: Durations = NEVER
    removal: Durations = NEVER
    """From a case's record to its removal."""
    sensitivity: float = 1.0
    specificity: float = 1.0
    dated: float = 0.0
    """The share of cases whose onset the record gives. An alarm counts those from then."""
    stated_latent: float = np.nan
    """If the record gives onsets only as infections plus this."""
    stated_period: float = np.inf
    recorded: Floats = np.zeros(0)
    gone: Floats = np.zeros(0)
    """Removals that came before the first step, or are replayed."""
    shows: Floats = np.zeros(0)
    """From when a test can find it."""
    noticed: Floats = np.zeros(0)
    lapses: Floats = np.zeros(0)
    """An alarm counts it between these two, unless it is gone sooner."""
    visited: Ints = np.zeros(0, np.int64)
    visit_starts: Ints = np.zeros(0, np.int64)
    """Who is tested, and where each step's list begins."""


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
    watch: Watch = Watch()

    def reordered(self, order: Ints) -> "Start":
        """For exact times. A `Watch` is made in the forest's order."""
        fields: list[Any] = [field[order] if isinstance(field, np.ndarray) else field for field in self]
        return Start(*fields)


def make_start(
    outbreak: Outbreak,
    history: History,
    window: Window,
    replay_culls: bool,
    known_until: float | None,
    given: Ints | None = None,
) -> Start:
    """Keep a history's infections before the window, and any later ones that are `given`.

    A forecast gives `known_until`, and onsets and removals after it are then drawn afresh.
    """
    earlier = history.infected < window.first
    earlier[[] if given is None else given] = True
    onset, removed = (np.where(np.isnan(times), np.inf, times) for times in (history.onset, history.removed))
    gone = removed < window.first
    replayed = np.where(replay_culls & np.isnan(history.infected) & ~gone, removed, np.inf)
    onset, removed = np.where(earlier, onset, np.inf), np.where(earlier | gone, removed, replayed)
    if known_until is None:
        times = np.concatenate([outbreak.infected, outbreak.onset, outbreak.culled])
        known_until = np.fmax.reduce(times, initial=window.first - 1)
    else:
        removed[earlier & ~gone] = np.nan
        if outbreak.latent is None:
            onset[earlier & ~gone & (onset > known_until)] = np.nan
        else:  # an onset that is not yet overdue is still to come, even if the record never has it
            due = history.infected + outbreak.latent
            onset = np.where(earlier & ~gone & (due >= known_until), due, onset)
    infected, at_risk = np.where(earlier, history.infected, np.inf), history.at_risk(window.first) & ~earlier
    return Start(*window, infected, onset, removed, replayed, at_risk, stage_durations(outbreak, known_until))


def all_spent(onset: Floats, removed: Floats, first: int) -> bool:
    """Whether none of these can be infectious from a step on."""
    return bool(((removed < first) | (removed <= onset) | np.isinf(onset)).all())


def no_source_warning(outbreak: Outbreak, first: int, where: str = "") -> str:
    return (
        f"Nobody is infectious or latent at {outbreak.calendar.label(first)}{where}, and the model has "
        "no infection from outside, so there can be no new case."
    )


def start_warnings(outbreak: Outbreak, start: Start, has_outside_source: bool) -> list[str]:
    notes, removals = [], outbreak.culled[~np.isnan(outbreak.infected)]
    if all_spent(start.onset, start.removed, start.first) and not has_outside_source:
        notes.append(no_source_warning(outbreak, start.first))
    stages = (
        (start.stages.latent, outbreak.onset, "become infectious", "onsets", "--latent"),
        (start.stages.period, removals, "are removed", "removals", "--period"),
    )
    for durations, ends, event, records, flag in stages:
        if durations.endless >= NOTABLE_SHARE and not np.isnan(ends).all():
            notes.append(
                f"Going by the {records} known to the simulation, {durations.endless:.0%} of new cases never "
                f"{event}. If that is only because the record is short, read the data with {flag}."
            )
    return notes
