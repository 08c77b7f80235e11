"""Sharing a prediction's epidemics out as tasks, whose draws do not depend on where they run."""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Window
from cilm.inference.draws import Draws
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control.policy import Policy
from cilm.simulation.course import with_courses
from cilm.simulation.epidemic import empty_tallies, run_epidemics
from cilm.simulation.record import Cases, Outset
from cilm.simulation.start import Start
from cilm.simulation.state import Tally

_TASK_SIZE = 50_000  # individuals times simulations. It must not depend on the number of threads.
_SHARING, _ENOUGH_TASKS = 10, 20  # so many epidemics share a large task's arrays, if that leaves enough tasks
_MOST_HISTORIES = 25  # in a task. Each takes a while to set up, however small the population.


class _Batch(NamedTuple):
    first_draw: int
    points: Floats
    histories: tuple[tuple[Cases, int], ...] = ()
    """With hidden times: each history, and how many of the points in turn are its own."""


def _shares(n_draws: int, size: int, at_least: int = 1) -> list[Ints]:
    each = max(_TASK_SIZE // size, min(n_draws // _ENOUGH_TASKS, _SHARING), 1)
    return np.array_split(np.arange(n_draws), max(-(-n_draws // each), at_least))


def _gather(
    task: Callable[[_Batch], list[Tally]], batches: list[_Batch], tallies: list[Tally], order: Ints
) -> None:
    work = len(batches[-1].points) * tallies[0].incidence.shape[1] * len(tallies)
    for batch, parts in zip(
        batches, run_tasks(task, batches, "Simulating", work_each=work, remote=True), strict=True
    ):
        for tally, part in zip(tallies, parts, strict=True):
            tally.add(part, batch.first_draw, order)


def simulate_runs(runs: list[Draws], start: Start, policies: list[Policy], seed: int) -> list[Tally]:
    """A tally for each scenario, in the outbreak's order."""
    n_steps, size = start.last - start.first + 1, len(start.infected)
    tallies, done = empty_tallies(policies, sum(len(run.points) for run in runs), n_steps, size, False), 0
    for bound, _, points in runs:
        model = compile_model(bound)
        points = with_courses(bound, points, Window(start.first, start.last), stream(seed, "drift", done))
        batches = [_Batch(done + int(share[0]), points[share]) for share in _shares(len(points), size)]
        task = partial(_simulate_batch, model, start.reordered(model.forest.order), policies, seed)
        _gather(task, batches, tallies, model.forest.order)
        done += len(points)
    return tallies


def _simulate_batch(
    model: CompiledModel, start: Start, policies: list[Policy], seed: int, batch: _Batch
) -> list[Tally]:
    return run_epidemics(model, start, policies, batch.points, stream(seed, "predict", batch.first_draw))[0]


def simulate_histories(
    bound: BoundModel,
    model: CompiledModel,
    outset: Outset,
    draws: list[tuple[Cases, Floats]],
    policies: list[Policy],
    seed: int,
) -> list[Tally]:
    """As `simulate_runs`, from sampled histories with their points. Only a task spreads one over the population."""
    n_steps, size = len(outset.window.steps), len(model.forest.order)
    points = np.concatenate([own for _, own in draws])
    points = with_courses(bound, points, outset.window, stream(seed, "drift", 0))
    owner = np.repeat(np.arange(len(draws)), [len(own) for _, own in draws])
    shares = _shares(len(points), size, -(-len(draws) // _MOST_HISTORIES))
    histories = [tuple((draws[h][0], len(list(run))) for h, run in groupby(owner[share])) for share in shares]
    batches = [
        _Batch(int(share[0]), points[share], own) for share, own in zip(shares, histories, strict=True)
    ]
    tallies = empty_tallies(policies, len(points), n_steps, size, True)
    _gather(partial(_continue_histories, model, outset, policies, seed), batches, tallies, model.forest.order)
    return tallies


def _continue_histories(
    model: CompiledModel, outset: Outset, policies: list[Policy], seed: int, batch: _Batch
) -> list[Tally]:
    rng, done = stream(seed, "predict", batch.first_draw), 0
    tallies = empty_tallies(
        policies, len(batch.points), len(outset.window.steps), len(model.forest.order), True
    )
    for cases, count in batch.histories:
        points = batch.points[done : done + count]
        run_epidemics(model, outset.start(cases, points[0], rng), policies, points, rng, tallies, done)
        done += count
    return tallies
