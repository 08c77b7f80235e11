"""From a bound model with hidden times to draws of its parameters and histories."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.history import Histories
from cilm.inference.chains import Chain, Settings, extend_chains, joined, start_chains
from cilm.inference.diagnostics import LEAST_ESS, MOST_R_HAT, monitored, summarise
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import Kept, TooFar, Workspace
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.progress import say
from cilm.runtime.seeds import stream

_GROWTH = 1.25
_MOST_DRAWS, _FEWEST_AT_MOST = 40_000, 2_000  # in each chain
_BUDGET = 3e7  # of a chain's draws times the number infected
_TRIAL_DRAWS = 20
_MOST_IF_FLAT = 2_000  # infected, for whom every pair is summed under a flat kernel
_TOLERANCE = 1e-3  # in the log-likelihood


class HiddenSample(NamedTuple):
    points: Floats
    """By chain, draw and parameter."""
    free: Floats
    statistics: Floats
    hidden: HiddenDraws
    settings: Settings
    """With the number of draws that it came to."""
    last: Workspace
    """The first chain's, as it ended."""


def sample_hidden(bound: BoundModel, settings: Settings, seed: int, until_converged: bool) -> HiddenSample:
    for effect in bound.rate.effects:
        effect.check_identified(set(bound.model.fixed))
    try:
        return _sample(Engine(bound), settings, seed, until_converged, sum_recent=True)
    except TooFar:
        return _sample(Engine(bound, patch_weight=np.inf), settings, seed, until_converged, sum_recent=False)


def _check_reach(step: HiddenStep, start: ChainState, seed: int) -> None:
    """Under a flat kernel most sources are far, and naming them would hold the kernel almost still."""
    if step.engine.has_far and step.engine.found.sum() <= _MOST_IF_FLAT:
        trial = Chain([step], start, stream(seed, "reach"))
        trial.sweep(_TRIAL_DRAWS, tune=True)
        work = _step(trial).work
        far, near = (work.state.history[:, a.SOURCE] >= 0).sum(), work.state.terms[a.IS_CASE].sum()
        if far > near and work.infected.sum() <= _MOST_IF_FLAT:
            raise TooFar


def _sample(
    exact: Engine, settings: Settings, seed: int, until_converged: bool, sum_recent: bool
) -> HiddenSample:
    """Try each table of distances and then direct sums, until one is accurate where the draws fell."""
    require_memory(
        4.0 * (settings.chains + 1) * len(exact.order) * exact.n_steps,
        "Counting each individual's times of infection",
        "Use fewer --chains, a shorter --window or a longer --step.",
    )
    start = ChainState(exact.bound.layout.start())
    for fineness in range(99):
        engine = exact.with_table(fineness, sum_recent) or exact
        step = HiddenStep(engine, settings.chains, settings.target_accept)
        _check_reach(step, start, seed)
        chains = start_chains([step], start, settings, seed)
        accurate = _is_accurate(engine, exact, chains)
        if accurate and until_converged:
            chains = _go_on(engine, chains)
            accurate = _is_accurate(engine, exact, chains)
        if accurate:
            break
    points, records = _points(engine, chains), joined(chains)
    hidden = _hidden_draws(engine, [_step(chain) for chain in chains], records["undetected"])
    settings, last = replace(settings, draws=points.shape[1]), _step(chains[0]).work
    return HiddenSample(points, records["position"], records["statistics"], hidden, settings, last)


def _step(chain: Chain) -> HiddenStep:
    (step,) = chain.steps
    assert isinstance(step, HiddenStep)
    return step


def _points(engine: Engine, chains: list[Chain]) -> Floats:
    free = np.concatenate([chain.records["position"] for chain in chains])
    return engine.outputs.to_points.many(free).reshape(len(chains), len(free) // len(chains), -1)


def _go_on(engine: Engine, chains: list[Chain]) -> list[Chain]:
    layout, infected = engine.bound.layout, np.mean([_step(chain).work.infected.sum() for chain in chains])
    most = int(np.clip(_BUDGET / (infected + 1), _FEWEST_AT_MOST, _MOST_DRAWS))
    while True:
        points = _points(engine, chains)
        summary = summarise(monitored(layout.estimated(points), joined(chains)["undetected"]))
        length = points.shape[1]
        more = min(math.ceil(_GROWTH * length), most, MAX_DRAWS // len(chains)) - length
        is_short = (summary["r_hat"] > MOST_R_HAT) | (summary["ess_bulk"] < LEAST_ESS)
        is_stuck = summary["r_hat"].isna()  # more draws would not help it
        if more <= 0 or not (is_short & ~is_stuck).any():
            return chains
        say(f"Not converged after {length:,} draws in each chain. Going on, up to {most:,}.")
        chains = extend_chains(chains, more)


def _is_accurate(engine: Engine, exact: Engine, chains: list[Chain]) -> bool:
    """Against direct sums, at the kept draws whose kernels are the most extreme."""
    if engine is exact:
        return True
    kept = [each for chain in chains for each in _step(chain).kept]
    shapes = np.array([engine.outputs.kernel_parameters(each.position) for each in kept])
    works = [Workspace(each) for each in (engine, exact)]
    for number in np.unique([shapes.argmin(axis=0), shapes.argmax(axis=0)])[:6] if shapes.size else [0]:
        tabled, direct = (work.value_at(kept[number]) for work in works)
        if not abs(tabled - direct) < _TOLERANCE:
            return False
    return True


def _hidden_draws(engine: Engine, steps: list[HiddenStep], undetected: np.ndarray) -> HiddenDraws:
    kept: list[Kept] = [each for step in steps for each in step.kept]
    lists = [engine.cases(each.who, each.times) for each in kept]
    starts = np.cumsum([0, *(len(each.who) for each in kept)])
    histories = Histories(starts, *map(np.concatenate, zip(*lists, strict=True)))
    counts = steps[0].work.infections.copy()
    for step in steps[1:]:
        counts += step.work.infections
    own, when = np.nonzero(counts)
    order = np.lexsort((when, engine.order[own]))
    own, when = own[order], when[order]
    return HiddenDraws(
        histories,
        engine.outputs.to_points.many(np.array([each.position for each in kept])),
        undetected,
        engine.order[own],
        when + engine.observation.start,
        counts[own, when] / (undetected.size * steps[0].n_sweeps // steps[0].count_every),
    )
