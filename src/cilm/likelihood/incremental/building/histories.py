"""Putting a whole history into a state, reading it out again, and translating it to and from a `History`."""

from typing import NamedTuple

import numpy as np

from cilm.data.history import Histories, History
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.contacts.recent import KEPT
from cilm.likelihood.incremental.numerics import NOBODY, SPARE_STEPS
from cilm.runtime.arrays import Floats, Ints


class Infections(NamedTuple):
    """A history as a list of its infected, in the engine's numbers and steps. The times are as in `CurrentHistory`."""

    who: Ints
    infected: np.ndarray
    onset: np.ndarray
    last_infectious: np.ndarray
    visible: np.ndarray

    @classmethod
    def none(cls) -> "Infections":
        return cls(*np.zeros((5, 0), np.int64))

    def take(self, rows: np.ndarray) -> "Infections":
        return Infections(*(column[rows] for column in self))


class Contacts(NamedTuple):
    """Far or recent contacts. A source of NOBODY is the spark."""

    source: Ints
    target: Ints
    time: Floats

    @classmethod
    def none(cls) -> "Contacts":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def read_infections(setup: Setup, state: State) -> Infections:
    """Everyone who is infected in the state, with its recent and late infections.

    Those have not yet infected anyone on record, so the state does not hold the ends of their periods.
    """
    history = state.history
    infected = np.minimum(history.infected, np.minimum(state.recent.infected, state.late.infected))
    who = np.flatnonzero(infected < setup.time.n_steps)
    is_in_history = history.infected[who] == infected[who]
    onset = np.where(is_in_history, history.onset[who], infected[who] + setup.record.latent[who])
    times = infected[who], onset, history.last_infectious[who], history.visible[who]
    return Infections(who, *(column.astype(np.int32) for column in times))


def set_history(
    setup: Setup,
    state: State,
    infections: Infections,
    far: Contacts | None = None,
    recent: Contacts | None = None,
) -> None:
    """Replace the state's history and auxiliary variables. `log_density` must then bring its sums up to date.

    Args:
        setup: What stays fixed.
        state: It must have no links, as between two sweeps, and room for the recent contacts.
        infections: Those from the horizon on are left out, since they are only ever simulated.
        far: The contacts by which any of them were infected from afar. The rest are near cases.
        recent: All the contacts of the marginalised individuals, who must then not be among `infections`.
    """
    far = Contacts.none() if far is None else far
    _set_times(setup, state, infections.take(infections.infected < setup.time.horizon), far)
    _set_recent(setup, state, Contacts.none() if recent is None else recent)
    _set_active(setup, state)
    state.slots.rejects_from[state.active.slot[far.target]] = far.time
    state.late.n[0] = 0
    state.late.infected[:] = setup.time.n_steps
    state.pairs.n[0] = 0
    state.pairs.starts[:] = 0
    state.pairs.ends[:] = 0


def _set_times(setup: Setup, state: State, infections: Infections, far: Contacts) -> None:
    history, never, who = state.history, setup.time.n_steps, infections.who
    history.infected[:] = history.onset[:] = history.visible[:] = never
    history.last_infectious[:] = -1
    history.infected[who] = infections.infected
    history.onset[who] = infections.onset
    history.last_infectious[who] = infections.last_infectious
    history.visible[who] = infections.visible
    history.far_source[:] = NOBODY
    history.far_source[far.target] = far.source

    start = np.maximum(history.onset + 1, setup.time.window_start)
    is_ever_infectious = start <= history.last_infectious
    history.infectious_start[:] = np.where(is_ever_infectious, start, never)
    history.infectious_end[:] = np.where(is_ever_infectious, history.last_infectious + 1, never)
    risk_end = np.where(history.far_source == NOBODY, history.infected, history.infected + 1)
    history.risk_end[:] = np.minimum(risk_end, setup.individuals.last_present + 1)


def _set_recent(setup: Setup, state: State, given: Contacts) -> None:
    recent, contacts, n = state.recent, state.recent.contacts, len(given.time)
    steps = given.time.astype(np.int64)
    contacts.n[0] = n
    contacts.source[:n] = given.source
    contacts.target[:n] = given.target
    contacts.step[:n] = steps
    contacts.time[:n] = given.time
    contacts.status[:n] = KEPT
    recent.infected[:] = setup.time.n_steps
    recent.first_time[:] = np.inf
    np.minimum.at(recent.infected, given.target, steps)
    np.minimum.at(recent.first_time, given.target, given.time)
    recent.needed_first[:] = 2 * setup.time.n_steps
    recent.needed_last[:] = -1
    recent.is_expanded[0] = False


def _set_active(setup: Setup, state: State) -> None:
    """Give a slot to everyone who is infected or culled."""
    history, active, slots, tree = state.history, state.active, state.slots, setup.tree
    individuals, never = setup.individuals, setup.time.n_steps
    who = np.flatnonzero(
        individuals.is_culled | (np.minimum(history.infected, state.recent.infected) < never)
    )
    n_before = np.searchsorted(who, tree.first)  # by node
    active.n_in_node[:] = np.searchsorted(who, tree.first + tree.size) - n_before
    cluster, patch, rank = individuals.cluster[who], individuals.patch[who], np.arange(len(who))
    active.by_cluster[tree.first[cluster] + rank - n_before[cluster]] = who
    own_slots = tree.first_slot[patch] + rank - n_before[patch]
    active.individual[own_slots] = who
    active.slot[:] = NOBODY
    active.slot[who] = own_slots

    active.columns[:] = active.vacant[:, None]
    slots.x[own_slots] = individuals.x[who]
    slots.y[own_slots] = individuals.y[who]
    slots.site[own_slots] = individuals.site[who]
    slots.rejects_from[own_slots] = history.risk_end[who]
    is_case = (setup.time.window_start <= history.infected[who]) & (history.infected[who] < never)
    state.cases.is_near_case[own_slots] = is_case & (history.far_source[who] == NOBODY)
    for name in ("infectious_start", "infectious_end", "risk_end"):
        by_slot, steps = getattr(slots, name), getattr(history, name)[who]
        by_slot[:] = never + np.arange(len(by_slot)) % SPARE_STEPS
        by_slot[own_slots] = np.where(steps < setup.time.horizon, steps, by_slot[own_slots])


def in_record_terms(engine: Engine, infections: Infections) -> tuple[Ints, Floats, Floats, Floats]:
    """Who was infected, and their infections, onsets and removals, in the outbreak's own numbers and steps.

    An uncertain period that may not have ended is left open, as NaN.
    """
    observation, who = engine.observation, engine.order[infections.who]
    infected = infections.infected.astype(float) + observation.start
    onset = infections.onset.astype(float) + observation.start
    period = observation.durations["period"]
    if period.uncertain:
        last = infections.last_infectious.astype(float) + observation.start
        ended = np.where((onset < last) & (last < observation.window.last), last, np.nan)
    else:
        ended = onset + (np.nan if period.given is None else period.given)
    return who, infected, onset, np.fmin(ended, observation.evidence.gone[who])


def to_history(engine: Engine, infections: Infections) -> History:
    """One history for the whole population, from the list of its infected."""
    alone = Histories(np.array([0, len(infections.who)]), *in_record_terms(engine, infections))
    return alone.history(0, engine.observation.evidence.gone)


def from_history(engine: Engine, history: History) -> Infections:
    """The inverse of `to_history`, for the infections up to the window's end.

    A `History` does not say when an infection shows. If that is uncertain, it is taken to be at the onset.
    """
    setup, start, n_steps = engine.setup, engine.observation.start, engine.n_steps
    who = np.flatnonzero(history.infected[engine.order] - start < n_steps)

    def in_steps(times: Floats, latest: int) -> Ints:
        return np.fmin(times[engine.order[who]] - start, latest).astype(np.int64)

    infected, last_present = in_steps(history.infected, n_steps), setup.individuals.last_present[who]
    onset = infected + setup.record.latent[who]
    if setup.fixed.latent == UNCERTAIN:
        onset = in_steps(history.onset, n_steps)
    ended = onset + setup.fixed.period
    if setup.fixed.period == UNCERTAIN:
        ended = in_steps(history.removed, n_steps)
    visible = np.minimum(onset + max(setup.fixed.cryptic, 0), n_steps)
    return Infections(who, infected, onset, np.minimum(ended, last_present), visible)
