"""Sharing a prediction's epidemics out among tasks, in such a way that the results do not depend on where they run.

An epidemic's parameters and luck depend only on the seed and on its place among them all. So some can be run again,
under other measures, while the rest are left out. `copies` says how often to run each, and by default that is once.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cilm.inference.draws import Draws
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control.policy import Policy
from cilm.simulation.course import with_courses
from cilm.simulation.epidemic import Simulator, empty_tallies
from cilm.simulation.hidden_start import EarlierCases, SharedStart
from cilm.simulation.start import Start
from cilm.simulation.tally import Tally

# Each batch has its own random stream, so none of these may depend on the number of threads.
_BATCH_SIZE = 50_000  # individuals times epidemics
_EPIDEMICS_IN_LARGE_BATCH = 10  # In a large population, so many share the cost of making a task's arrays,
_ENOUGH_BATCHES = 20  # provided that this many batches remain.
_MOST_HISTORIES = 25  # in a batch. Each takes a while to set up, however small the population.


class _Batch(NamedTuple):
    """The epidemics of one task."""

    first_row: int
    """Its place among all of the prediction's epidemics."""
    points: Floats
    """A row for each epidemic."""
    copies: Ints
    histories: tuple[tuple[EarlierCases, int], ...] = ()
    """With hidden times: each history, and how many of the points in turn are its own."""


def simulate_runs(
    runs: list[Draws], start: Start, policies: list[Policy], seed: int, copies: Ints | None = None
) -> list[Tally]:
    """With known times, simulate an epidemic from each point of each partition's draws.

    It returns a tally for each policy. That and `start` are in the outbreak's order.
    """
    size = len(start.infected)
    if copies is None:
        copies = np.ones(sum(len(run.points) for run in runs), np.int64)
    tallies = empty_tallies(policies, copies.sum(), len(start.window.steps), size, hidden=False)
    n_done = 0
    for run in runs:
        model = compile_model(run.bound)
        points = with_courses(run.bound, run.points, start.window, stream(seed, "drift", n_done))
        batches = [
            _Batch(n_done + int(rows[0]), points[rows], copies[n_done + rows])
            for rows in _split(len(points), size)
        ]
        task = partial(
            _simulate_from_start,
            model,
            start.reordered(model.forest.order),
            policies,
            _areas(run.bound),
            seed,
        )
        _run_batches(task, batches, tallies, model.forest.order, int(copies[:n_done].sum()))
        n_done += len(points)
    return tallies


def simulate_histories(
    bound: BoundModel,
    model: CompiledModel,
    shared: SharedStart,
    draws: list[tuple[EarlierCases, Floats]],
    policies: list[Policy],
    seed: int,
    copies: Ints | None = None,
) -> list[Tally]:
    """With hidden times, continue each sampled history once for each of its points.

    It returns a tally for each policy, in the outbreak's order. Until its task needs it, a history is held as only
    a list of its cases, which is far shorter than the population.
    """
    size = len(model.forest.order)
    points = np.concatenate([own for _, own in draws])
    points = with_courses(bound, points, shared.window, stream(seed, "drift", 0))
    if copies is None:
        copies = np.ones(len(points), np.int64)
    history_of_row = np.repeat(np.arange(len(draws)), [len(own) for _, own in draws])
    batches = []
    for rows in _split(len(points), size, fewest=math.ceil(len(draws) / _MOST_HISTORIES)):
        histories = [(draws[number][0], len(list(own))) for number, own in groupby(history_of_row[rows])]
        batches.append(_Batch(int(rows[0]), points[rows], copies[rows], tuple(histories)))
    tallies = empty_tallies(policies, copies.sum(), len(shared.window.steps), size, hidden=True)
    task = partial(_simulate_from_histories, model, shared, policies, _areas(bound), seed)
    _run_batches(task, batches, tallies, model.forest.order)
    return tallies


def _areas(bound: BoundModel) -> Ints | None:
    """Each individual's cell or area, if the outbreak has a map of hosts."""
    return None if bound.outbreak.hosts is None else bound.outbreak.hosts.area


def _split(n_epidemics: int, size: int, fewest: int = 1) -> list[Ints]:
    """The rows of each batch, for a population of some size."""
    in_large_batch = min(n_epidemics // _ENOUGH_BATCHES, _EPIDEMICS_IN_LARGE_BATCH)
    in_each = max(_BATCH_SIZE // size, in_large_batch, 1)
    return np.array_split(np.arange(n_epidemics), max(math.ceil(n_epidemics / in_each), fewest))


def _run_batches(
    task: Callable[[_Batch], list[Tally]],
    batches: list[_Batch],
    tallies: list[Tally],
    order: Ints,
    row: int = 0,
) -> None:
    """Run a task on each batch, and enter its tallies in the whole ones from a `row` on. `order` is the forest's."""
    batches = [batch for batch in batches if batch.copies.any()]
    if not batches:
        return
    n_steps = tallies[0].incidence.shape[1]
    n_epidemics = sum(int(batch.copies.sum()) for batch in batches)
    steps_in_batch = math.ceil(n_epidemics * n_steps * len(tallies) / len(batches))
    results = run_tasks(task, batches, "Simulating", work_each=steps_in_batch, remote=True)
    for batch, parts in zip(batches, results, strict=True):
        for tally, part in zip(tallies, parts, strict=True):
            tally.add(part, row, order)
        row += int(batch.copies.sum())


def _simulate_from_start(
    model: CompiledModel, start: Start, policies: list[Policy], areas: Ints | None, seed: int, batch: _Batch
) -> list[Tally]:
    simulator = Simulator(
        model, start.surveillance, policies, batch.copies.sum(), len(start.window.steps), areas
    )
    simulator.run(start, batch.points, stream(seed, "predict", batch.first_row), batch.copies)
    return simulator.tallies


def _simulate_from_histories(
    model: CompiledModel,
    shared: SharedStart,
    policies: list[Policy],
    areas: Ints | None,
    seed: int,
    batch: _Batch,
) -> list[Tally]:
    rng = stream(seed, "predict", batch.first_row)
    simulator = Simulator(
        model, shared.surveillance, policies, batch.copies.sum(), len(shared.window.steps), areas
    )
    n_done = 0
    for cases, n_points in batch.histories:
        own = slice(n_done, n_done + n_points)
        # A history that is left out still draws its random numbers, so that those of the next do not change.
        start = shared.start(cases, batch.points[n_done], rng)
        simulator.run(start, batch.points[own], rng, batch.copies[own])
        n_done += n_points
    return simulator.tallies
