"""The state of an outbreak before a simulation's first step, and how it is taken from a record of known times.

With hidden times, `hidden_start.py` takes it from a sampled history instead.
"""

from typing import NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.durations import NEVER, Durations, Stages, stage_durations

NOTABLE_SHARE = 0.05  # of cases whose stage never ends, from which the user is warned

# What is recorded of each case.
EXACT = 0  # its whole history, so that times are known
INFECTIONS = 1
ONSETS = 2
DETECTIONS = 3
POSITIVES = 4  # its first positive test


class RecordSoFar(NamedTuple):
    """With hidden times, each individual's steps as they are known before the simulation. Infinity is not yet."""

    recorded: Floats = np.zeros(0)
    """When it was recorded as a case."""
    removed: Floats = np.zeros(0)
    """A recorded removal that came before the first step, or that is replayed."""
    detectable: Floats = np.zeros(0)
    """From when a test can find it."""
    alarm_from: Floats = np.zeros(0)
    alarm_until: Floats = np.zeros(0)
    """An alarm counts it between these two steps, unless it is removed sooner."""


class Visits(NamedTuple):
    """The tests that are due during a simulation."""

    who: Ints = np.zeros(0, np.int64)
    """Who is tested, in one step after another."""
    starts: Ints = np.zeros(0, np.int64)
    """Shape (steps + 1,): where each step's part of that list begins."""


class Surveillance(NamedTuple):
    """How cases come to be recorded when times are hidden. The defaults are for known times."""

    kind: int = EXACT
    """What is recorded of each case."""
    lead_in: int = 0
    """The steps at the start in which cases progress and are recorded, but nothing transmits."""
    delay: Durations = NEVER
    """From onset to detection."""
    cryptic: Durations = NEVER
    """From onset until a test can show a case."""
    removal: Durations = NEVER
    """From a case's record to its removal."""
    sensitivity: float = 1.0
    specificity: float = 1.0
    share_dated: float = 0.0
    """The share of cases whose onset the record gives. An alarm counts those from then."""
    stated_latent: float = np.nan
    """If the record gives onsets only as infections plus a fixed number of steps, that number."""
    stated_period: float = np.inf
    """The steps for which an alarm counts a case from such an onset."""
    due_from: int = 0
    """The first step at which a detection that is not on record can fall due. Any before the start are closed."""
    next_open: Floats = np.zeros(0)
    """For each step from that one on, the step at which such a detection is recorded. It is empty if none is closed."""
    follows_positives: bool = False
    """Whether measures follow a first positive test, as a response in force does, and not the first sign."""
    so_far: RecordSoFar = RecordSoFar()
    visits: Visits = Visits()


class Start(NamedTuple):
    """Where an epidemic starts from. In the times of individuals, infinity is never, and NaN is still to be drawn."""

    first: int
    last: int
    """The first and last steps to simulate."""
    infected: Floats
    onset: Floats
    removed: Floats
    replayed: Floats
    """With known times, the recorded culls from the first step on, which are also in `removed`."""
    at_risk: Bools
    stages: Stages
    surveillance: Surveillance = Surveillance()

    @property
    def window(self) -> Window:
        return Window(self.first, self.last)

    def reordered(self, order: Ints) -> "Start":
        """The same start in the forest's order. It is for known times, as a hidden start is made in that order."""
        return self._replace(
            infected=self.infected[order],
            onset=self.onset[order],
            removed=self.removed[order],
            replayed=self.replayed[order],
            at_risk=self.at_risk[order],
        )


def make_start(
    outbreak: Outbreak,
    history: History,
    window: Window,
    replay_culls: bool,
    known_until: float | None,
    given: Ints | None = None,
    rings: RecordedRings | None = None,
    planned: bool = False,
) -> Start:
    """Keep a history's infections before the window, and any later ones that are `given`.

    A forecast gives `known_until`, and onsets and removals after it are then drawn afresh. Otherwise the kept cases
    run their recorded course. The culls of any recorded `rings` are not repeated, as the simulation makes its own.
    With `planned`, a forecast takes every later removal on record for a plan, and carries it out.
    """
    is_kept = history.infected < window.first
    if given is not None:
        is_kept[given] = True
    recorded_onset = np.where(np.isnan(history.onset), np.inf, history.onset)
    recorded_removal = np.where(np.isnan(history.removed), np.inf, history.removed)
    is_gone = recorded_removal < window.first
    is_replayed = replay_culls & np.isnan(history.infected) & ~is_gone
    undisturbed_until: Floats | float = np.inf
    if rings is not None:
        is_replayed &= ~rings.is_ring_cull
        undisturbed_until = rings.undisturbed_until
    replayed = np.where(is_replayed, recorded_removal, np.inf)
    onset = np.where(is_kept, recorded_onset, np.inf)
    removed = np.where(is_kept | is_gone, recorded_removal, replayed)

    if known_until is None:
        recorded_times = np.concatenate([outbreak.infected, outbreak.onset, outbreak.culled])
        known_until = np.fmax.reduce(recorded_times, initial=window.first - 1)
        if rings is not None:  # It is for the simulation's own rings to cut a kept case short.
            is_cut_short = is_kept & ~is_gone & rings.is_ring_cull
            removed[is_cut_short] = np.nan
            onset[is_cut_short & np.isinf(onset)] = np.nan
    else:
        is_unfinished = is_kept & ~is_gone
        removed[is_unfinished] = np.nan
        if outbreak.latent is None:
            onset[is_unfinished & (onset > known_until)] = np.nan
        else:
            # An onset that is not yet overdue is still to come, even if the record never has it.
            due = history.infected + outbreak.latent
            onset = np.where(is_unfinished & (due >= known_until), due, onset)
        if planned:
            removed = np.where(~is_gone & (outbreak.culled >= window.first), outbreak.culled, removed)

    return Start(
        first=window.first,
        last=window.last,
        infected=np.where(is_kept, history.infected, np.inf),
        onset=onset,
        removed=removed,
        replayed=replayed,
        at_risk=history.at_risk(window.first) & ~is_kept,
        stages=stage_durations(outbreak, known_until, undisturbed_until),
    )


def none_can_transmit(onset: Floats, removed: Floats, first: int) -> bool:
    """Whether none of the individuals with these times can be infectious from the step `first` on."""
    return bool(((removed < first) | (removed <= onset) | np.isinf(onset)).all())


def no_source_warning(outbreak: Outbreak, first: int, where: str = "") -> Notice:
    """The warning that nothing can cause a case. `where` is a phrase, with a space before it, to follow the time."""
    return Notice(
        f"Nobody is infectious or latent at {outbreak.calendar.label(first)}{where}, and the model has "
        "no infection from outside, so there can be no new case.",
        code="nobody-infectious",
    )


def start_warnings(outbreak: Outbreak, start: Start, has_outside_source: bool) -> list[Notice]:
    """With known times, warn of a start that can have no new case, and of stages that the record leaves open."""
    notes = []
    if none_can_transmit(start.onset, start.removed, start.first) and not has_outside_source:
        notes.append(no_source_warning(outbreak, start.first))
    never_infectious = start.stages.latent.endless
    if never_infectious >= NOTABLE_SHARE and not np.isnan(outbreak.onset).all():
        notes.append(
            Notice(
                f"Going by the onsets known to the simulation, {never_infectious:.0%} of new cases never become "
                "infectious.",
                "If that is only because the record is short, read the data with --latent.",
                code="cases-never-infectious",
                options={"latent": None},
            )
        )
    never_removed = start.stages.period.endless
    removals_of_cases = outbreak.culled[~np.isnan(outbreak.infected)]
    if never_removed >= NOTABLE_SHARE and not np.isnan(removals_of_cases).all():
        notes.append(
            Notice(
                f"Going by the removals known to the simulation, {never_removed:.0%} of new cases never are removed.",
                "If that is only because the record is short, read the data with --period.",
                code="cases-never-removed",
                options={"period": None},
            )
        )
    return notes
