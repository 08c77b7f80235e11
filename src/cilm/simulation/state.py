"""The arrays that change as an epidemic runs. Each task has its own, and reuses them between draws."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import KERNEL_PARAMETERS, CompiledModel, Formula
from cilm.simulation.forest import Forest, find_top
from cilm.simulation.random_numbers import N_PURPOSES
from cilm.simulation.start import EXACT, Watch

# The places in `Epidemic.counters`. A fault is a rate that is negative or not a number. The edition
# moves on whenever a kernel changes or anyone's share may have risen.
DRAW, STEP, N_ACTIVE, N_INFECTIOUS, N_STRUCK, N_NOTICED, N_CHANGES, N_WAITING, N_SERVED = range(9)
N_LISTED, EDITION, FAULT = range(9, 12)
NOT_MADE = -1
RECENT = 14  # the most steps with which a forecast is compared


class Sightings(NamedTuple):
    """The record of an epidemic with hidden times, named as in `Watch`. With exact times these are empty."""

    recorded: Floats
    """It is drawn ahead, and comes to pass only if the individual is not gone by then."""
    shows: Floats
    noticed: Floats
    lapses: Floats
    listed: Ints
    """Those with a step in `noticed`."""
    results: Ints
    """For each visit: 1, 0 or NOT_MADE."""


class Epidemic(NamedTuple):
    """Individuals are in the forest's order. Infinity is never."""

    infected: Floats
    onset: Floats
    removed: Floats
    signal: Floats
    """What controls follow. With exact times, this is `onset` itself."""
    gone: Floats
    """Removal as others see it, which a hidden period's end is not. With exact times, this is `removed` itself."""
    seen: Sightings
    culled: Bools
    """In a ring."""
    vaccinated: Bools
    is_past: Bools
    """Whether a case was over before the measures began."""
    zoned_until: Floats
    task: np.ndarray
    """What each waits for."""
    waiting: Ints
    ranks: Floats
    """What orders those who wait."""
    episode: Ints
    """The present one, or ABSENT."""
    is_open: Bools
    """Whether each could be infected, were it there."""
    weight: Floats
    """The highest S(i) in the simulation. It never changes, so that all scenarios have the same thresholds."""
    share: Floats
    """How much of that is in force: none while absent, or once an individual is past risk."""
    spark_weight: Floats
    resistance: Floats
    """How much more of the spark each can take."""
    mass: Floats
    top_share: Floats
    """For each node, the total weight of its members, and at least their highest share."""
    keys: np.ndarray
    """Of the epidemic's random numbers, for each purpose."""
    active: Ints
    """The cases that can still affect anything."""
    infectious: Ints
    force: Floats
    """level · T(j) for each of the infectious."""
    struck: Ints
    """Those reached by infection in this step."""
    is_struck: Bools
    nearby: Ints
    walks: Floats
    """For each source, what its last walk through the tree assumed, and where its entries are in `listed`."""
    listed: Floats
    """Rows of a target, a step, and the force that infects it then. The newest overwrite the oldest."""
    counters: Ints
    epidemic_values: Floats
    step_values: Floats
    kernel_values: Floats
    tables: Floats
    """The bounds on each kernel in force."""
    tabled: Floats
    """The parameters for which each table was filled."""
    centroids: Floats
    pending: Ints
    thresholds: Floats
    """A stack for walking a tree."""


class Tally(NamedTuple):
    """The first axis is the draw, except in the last three."""

    incidence: Ints
    """By step."""
    detections: Ints
    """The cases recorded, by step. It has no columns with exact times."""
    backlog: Ints
    """Those left waiting for a team, by step. It has no columns if capacity has no limit."""
    earlier: Ints
    """The incidence in the few steps before the first."""
    culls: Ints
    vaccinations: Ints
    live_before: Ints
    live: Ints
    """The latent and the infectious, as the first step begins and as the last ends."""
    spared: Ints
    """Those who could still be infected then."""
    costs: Floats
    infections: Ints
    """For each individual, the number of draws in which it was infected. These three may be left empty."""
    waits: Ints
    """For each individual, the steps until its infection, summed over those draws."""
    found: Ints
    """For each individual, the number of draws in which it was recorded as a case."""

    @classmethod
    def empty(cls, n_draws: int, n_steps: int, size: int, hidden: bool, queued: bool) -> "Tally":
        columns = n_steps, n_steps * hidden, n_steps * queued, min(n_steps, RECENT)
        shapes = [*((n_draws, n) for n in columns), *[(n_draws,)] * 6, *[(size,)] * 3]
        pairs = zip(cls._fields, shapes, strict=True)
        return cls(*(np.zeros(shape, float if name == "costs" else np.int64) for name, shape in pairs))

    def joined(self, other: "Tally") -> "Tally":
        """With the draws of another."""
        pairs = zip(self._fields, self, other, strict=True)
        return Tally._make(
            x + y if name in _BY_INDIVIDUAL else np.concatenate([x, y]) for name, x, y in pairs
        )

    def add(self, part: "Tally", first_draw: int, order: Ints) -> None:
        """Take in the tally of some draws. `order` has the places of its individuals."""
        for name in self._fields:
            whole, own = getattr(self, name), getattr(part, name)
            if name not in _BY_INDIVIDUAL:
                whole[first_draw : first_draw + len(own)] = own
            elif len(own):
                whole[order] += own


_BY_INDIVIDUAL = Tally._fields[-3:]


def make_epidemic(model: CompiledModel, watch: Watch) -> Epidemic:
    size, n_nodes = len(model.forest.order), len(model.forest.nodes)
    start, end = model.each_step.parts[KERNEL_PARAMETERS]
    onset, removed, watched = np.empty(size), np.empty(size), len(watch.recorded)
    lists = np.empty(watched, np.int64), np.empty(len(watch.visited), np.int64)
    return Epidemic(
        infected=np.empty(size),
        onset=onset,
        removed=removed,
        signal=onset if watch.kind == EXACT else np.empty(size),
        gone=removed if watch.kind == EXACT else np.empty(size),
        seen=Sightings(*(np.empty(watched) for _ in range(4)), *lists),  # type: ignore[call-arg, arg-type]
        culled=np.empty(size, bool),
        vaccinated=np.empty(size, bool),
        is_past=np.empty(size, bool),
        zoned_until=np.empty(size),
        task=np.empty(size, np.int8),
        waiting=np.empty(size, np.int64),
        ranks=np.empty((size, 3)),
        episode=np.empty(size, np.int64),
        is_open=np.empty(size, bool),
        weight=np.empty(size),
        share=np.empty(size),
        spark_weight=np.empty(size),
        resistance=np.empty(size),
        mass=np.empty(n_nodes),
        top_share=np.zeros(n_nodes),
        keys=np.empty(N_PURPOSES, np.uint64),
        active=np.empty(size, np.int64),
        infectious=np.empty(size, np.int64),
        force=np.empty(size),
        struck=np.empty(size, np.int64),
        is_struck=np.zeros(size, bool),
        nearby=np.empty(size, np.int64),
        walks=np.zeros((size, 5)),
        listed=np.empty((1 << size.bit_length(), 3)),
        counters=np.zeros(FAULT + 1, np.int64),
        epidemic_values=model.each_epidemic.blank.copy(),
        step_values=model.each_step.blank.copy(),
        kernel_values=np.tile(model.bounds.blank, (3, 1)),
        tables=np.full((model.n_kernels, 2, len(model.bounds.near)), np.nan),
        tabled=np.full((model.n_kernels, (end - start) // max(model.n_kernels, 1)), np.nan),
        centroids=np.empty((len(model.centroids), 3)),
        pending=np.empty(n_nodes + 2, np.int64),
        thresholds=np.empty(n_nodes + 2),
    )


@subroutine(allocates=False, inline=True)
def span(formula: Formula, part: int) -> slice:
    """Where one of a formula's inputs or outputs lies among its values."""
    return slice(formula.parts[part, 0], formula.parts[part, 1])


@subroutine(allocates=False)
def set_risk(forest: Forest, state: Epidemic, i: int, share: float, spark_weight: float) -> None:
    state.share[i], state.spark_weight[i], node = share, spark_weight, forest.leaf[i]
    while node >= 0 and len(state.tables) and find_top(forest.nodes, state.share, state.top_share, node):
        node = forest.parents[node]


@subroutine(allocates=False, inline=True)
def end_risk(forest: Forest, state: Epidemic, i: int) -> None:
    state.is_open[i] = False
    set_risk(forest, state, i, 0.0, 0.0)
