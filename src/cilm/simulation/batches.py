"""Sharing a prediction's epidemics out among tasks, in such a way that the results do not depend on where they run."""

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
from cilm.simulation.epidemic import Simulator, empty_tallies, run_epidemics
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
    histories: tuple[tuple[EarlierCases, int], ...] = ()
    """With hidden times: each history, and how many of the points in turn are its own."""


def simulate_runs(runs: list[Draws], start: Start, policies: list[Policy], seed: int) -> list[Tally]:
    """With known times, simulate an epidemic from each point of each partition's draws.

    It returns a tally for each policy. That and `start` are in the outbreak's order.
    """
    size = len(start.infected)
    n_epidemics = sum(len(run.points) for run in runs)
    tallies = empty_tallies(policies, n_epidemics, len(start.window.steps), size, hidden=False)
    n_done = 0
    for run in runs:
        model = compile_model(run.bound)
        points = with_courses(run.bound, run.points, start.window, stream(seed, "drift", n_done))
        batches = [_Batch(n_done + int(rows[0]), points[rows]) for rows in _split(len(points), size)]
        task = partial(_simulate_from_start, model, start.reordered(model.forest.order), policies, seed)
        _run_batches(task, batches, tallies, model.forest.order)
        n_done += len(points)
    return tallies


def simulate_histories(
    bound: BoundModel,
    model: CompiledModel,
    shared: SharedStart,
    draws: list[tuple[EarlierCases, Floats]],
    policies: list[Policy],
    seed: int,
) -> list[Tally]:
    """With hidden times, continue each sampled history once for each of its points.

    It returns a tally for each policy, in the outbreak's order. Until its task needs it, a history is held as only
    a list of its cases, which is far shorter than the population.
    """
    size = len(model.forest.order)
    points = np.concatenate([own for _, own in draws])
    points = with_courses(bound, points, shared.window, stream(seed, "drift", 0))
    history_of_row = np.repeat(np.arange(len(draws)), [len(own) for _, own in draws])
    batches = []
    for rows in _split(len(points), size, fewest=math.ceil(len(draws) / _MOST_HISTORIES)):
        histories = [(draws[number][0], len(list(own))) for number, own in groupby(history_of_row[rows])]
        batches.append(_Batch(int(rows[0]), points[rows], tuple(histories)))
    tallies = empty_tallies(policies, len(points), len(shared.window.steps), size, hidden=True)
    task = partial(_simulate_from_histories, model, shared, policies, seed)
    _run_batches(task, batches, tallies, model.forest.order)
    return tallies


def _split(n_epidemics: int, size: int, fewest: int = 1) -> list[Ints]:
    """The rows of each batch, for a population of some size."""
    in_large_batch = min(n_epidemics // _ENOUGH_BATCHES, _EPIDEMICS_IN_LARGE_BATCH)
    in_each = max(_BATCH_SIZE // size, in_large_batch, 1)
    return np.array_split(np.arange(n_epidemics), max(math.ceil(n_epidemics / in_each), fewest))


def _run_batches(
    task: Callable[[_Batch], list[Tally]], batches: list[_Batch], tallies: list[Tally], order: Ints
) -> None:
    """Run a task on each batch, and enter its tallies, which are in the forest's `order`, in the whole ones."""
    n_steps = tallies[0].incidence.shape[1]
    steps_in_batch = len(batches[-1].points) * n_steps * len(tallies)
    results = run_tasks(task, batches, "Simulating", work_each=steps_in_batch, remote=True)
    for batch, parts in zip(batches, results, strict=True):
        for tally, part in zip(tallies, parts, strict=True):
            tally.add(part, batch.first_row, order)


def _simulate_from_start(
    model: CompiledModel, start: Start, policies: list[Policy], seed: int, batch: _Batch
) -> list[Tally]:
    tallies, _ = run_epidemics(model, start, policies, batch.points, stream(seed, "predict", batch.first_row))
    return tallies


def _simulate_from_histories(
    model: CompiledModel, shared: SharedStart, policies: list[Policy], seed: int, batch: _Batch
) -> list[Tally]:
    rng = stream(seed, "predict", batch.first_row)
    simulator = Simulator(model, shared.surveillance, policies, len(batch.points), len(shared.window.steps))
    n_done = 0
    for cases, n_points in batch.histories:
        points = batch.points[n_done : n_done + n_points]
        simulator.run(shared.start(cases, points[0], rng), points, rng)
        n_done += n_points
    return simulator.tallies
