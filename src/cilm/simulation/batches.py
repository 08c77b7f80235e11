"""Sharing a prediction's epidemics out as tasks, whose draws do not depend on where they run."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Window
from cilm.inference.result import Draws
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control import Policy
from cilm.simulation.course import with_courses
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.record import Cases, Outset
from cilm.simulation.start import Start
from cilm.simulation.state import Tally

_TASK_SIZE = 50_000  # individuals times simulations. It must not depend on the number of threads.
_MOST_HISTORIES = 25  # in a task. Each takes a while to set up, however small the population.


class _Batch(NamedTuple):
    scenario: int
    policy: Policy
    first_draw: int
    points: Floats
    histories: tuple[tuple[Cases, int], ...] = ()
    """With hidden times: each history, and how many of the points in turn are its own."""


def _shares(n_draws: int, size: int, at_least: int = 1) -> list[Ints]:
    return np.array_split(np.arange(n_draws), max(-(-n_draws // max(_TASK_SIZE // size, 1)), at_least))


def simulate_runs(runs: list[Draws], starts: list[Start], policies: list[Policy], seed: int) -> list[Tally]:
    """A tally for each scenario, in the outbreak's order."""
    n_steps, size = starts[0].last - starts[0].first + 1, len(starts[0].infected)
    tallies = [Tally.empty(sum(len(run.points) for run in runs), n_steps, size, False) for _ in policies]
    done = 0
    for (bound, _, points), start in zip(runs, starts, strict=True):
        model, shares = compile_model(bound), _shares(len(points), size)
        points = with_courses(bound, points, Window(start.first, start.last), stream(seed, "drift", done))
        batches = [
            _Batch(scenario, policy, done + int(share[0]), points[share])
            for scenario, policy in enumerate(policies)
            for share in shares
        ]
        task = partial(_simulate_batch, model, start.reordered(model.forest.order), seed)
        results = run_tasks(task, batches, "Simulating", work_each=len(shares[-1]) * n_steps, remote=True)
        for batch, result in zip(batches, results, strict=True):
            tallies[batch.scenario].add(result, batch.first_draw, model.forest.order)
        done += len(points)
    return tallies


def _simulate_batch(model: CompiledModel, start: Start, seed: int, batch: _Batch) -> Tally:
    rng = stream(seed, "predict", batch.first_draw)
    return run_epidemics(model, start, batch.policy, batch.points, rng)[0]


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
        _Batch(scenario, policy, int(share[0]), points[share], own)
        for scenario, policy in enumerate(policies)
        for share, own in zip(shares, histories, strict=True)
    ]
    tallies = [Tally.empty(len(points), n_steps, size, True) for _ in policies]
    task = partial(_continue_histories, model, outset, seed)
    results = run_tasks(task, batches, "Simulating", work_each=len(shares[-1]) * n_steps, remote=True)
    for batch, result in zip(batches, results, strict=True):
        tallies[batch.scenario].add(result, batch.first_draw, model.forest.order)
    return tallies


def _continue_histories(model: CompiledModel, outset: Outset, seed: int, batch: _Batch) -> Tally:
    rng, done = stream(seed, "predict", batch.first_draw), 0
    tally = Tally.empty(len(batch.points), len(outset.window.steps), len(model.forest.order), True)
    for cases, count in batch.histories:
        points = batch.points[done : done + count]
        tally.add(
            run_epidemics(model, outset.start(cases, points[0], rng), batch.policy, points, rng)[0], done
        )
        done += count
    return tally
