"""The arrays that change as an epidemic runs. Each task has its own, and reuses them between draws."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import KERNEL_PARAMETERS, CompiledModel, Formula
from cilm.simulation.start import EXACT, Watch

# The places in `Epidemic.counters`. A fault is a rate that is negative or not a number.
DRAW, STEP, N_ACTIVE, N_INFECTIOUS, N_STRUCK, N_NOTICED, N_CHANGES, FAULT = range(8)
NOT_MADE = -1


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
    episode: Ints
    """The present one, or ABSENT."""
    is_open: Bools
    """Whether each could be infected, were it there."""
    weight: Floats
    """S(i), or 0 while absent and once an individual is known to be past risk."""
    spark_weight: Floats
    mass: Floats
    """For each node, at least the total weight of its members."""
    active: Ints
    """The cases that can still affect anything."""
    infectious: Ints
    force: Floats
    """level · T(j) for each of the infectious."""
    struck: Ints
    """Those reached by infection in this step."""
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
    pending_rates: Floats
    """A stack for walking a tree."""


class Tally(NamedTuple):
    incidence: Ints
    """By draw and step."""
    culls: Ints
    vaccinations: Ints
    infections: Ints
    """For each individual, the number of draws in which it was infected."""
    waits: Ints
    """For each individual, the steps until its infection, summed over those draws."""
    detections: Ints
    """The cases recorded, by draw and step. It has no columns with exact times."""
    found: Ints
    """For each individual, the number of draws in which it was one of those."""

    @classmethod
    def empty(cls, n_draws: int, n_steps: int, size: int, hidden: bool) -> "Tally":
        shapes = (n_draws, n_steps), n_draws, n_draws, size, size, (n_draws, n_steps * hidden), size
        return cls(*(np.zeros(shape, np.int64) for shape in shapes))

    def add(self, part: "Tally", first_draw: int, order: Ints | slice = slice(None)) -> None:
        """Take in the tally of some draws. `order` has the places of its individuals."""
        rows = slice(first_draw, first_draw + len(part.culls))
        self.incidence[rows], self.detections[rows] = part.incidence, part.detections
        self.culls[rows], self.vaccinations[rows] = part.culls, part.vaccinations
        self.infections[order] += part.infections
        self.waits[order] += part.waits
        self.found[order] += part.found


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
        episode=np.empty(size, np.int64),
        is_open=np.empty(size, bool),
        weight=np.empty(size),
        spark_weight=np.empty(size),
        mass=np.empty(n_nodes),
        active=np.empty(size, np.int64),
        infectious=np.empty(size, np.int64),
        force=np.empty(size),
        struck=np.empty(size, np.int64),
        counters=np.zeros(FAULT + 1, np.int64),
        epidemic_values=model.each_epidemic.blank.copy(),
        step_values=model.each_step.blank.copy(),
        kernel_values=np.tile(model.bounds.blank, (3, 1)),
        tables=np.full((model.n_kernels, 3, len(model.bounds.near)), np.nan),
        tabled=np.full((model.n_kernels, (end - start) // max(model.n_kernels, 1)), np.nan),
        centroids=np.empty((len(model.centroids), 3)),
        pending=np.empty(n_nodes + 2, np.int64),
        pending_rates=np.empty(n_nodes + 2),
    )


@subroutine(allocates=False, inline=True)
def span(formula: Formula, part: int) -> slice:
    """Where one of a formula's inputs or outputs lies among its values."""
    return slice(formula.parts[part, 0], formula.parts[part, 1])
