"""From a bound model with hidden times to draws of its parameters and histories."""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from cilm.data.history import Histories
from cilm.inference.chains import Chain, Settings, extend_chains, joined, start_chains
from cilm.inference.diagnostics import LEAST_ESS, MOST_R_HAT, monitored, summarise
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import UnboundedKernel, Workspace
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import in_record_terms
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.progress import say
from cilm.runtime.seeds import stream

# A fit that has not converged makes its chains longer by this factor, again and again, until its budget is spent.
_GROWTH = 1.25
_BUDGET = 3e7  # a chain's draws times the number infected
_FEWEST_AT_MOST, _MOST_DRAWS = 2_000, 40_000  # the limits on the draws in each chain that the budget allows

_TRIAL_DRAWS = 20  # that show how far the kernel reaches
_MOST_IF_FLAT = 2_000  # Under a flat kernel, every pair is summed if no more than this many are infected.
_TOLERANCE = 1e-3  # the error in the log-likelihood that a table may make
_MOST_CHECKED = 6  # draws at which that error is measured


class HiddenSample(NamedTuple):
    """The result of sampling, before it is checked and made into a `Fit`."""

    points: Floats
    """The parameters, by chain, draw and parameter."""
    free: Floats
    """The same draws, in the sampler's coordinates."""
    statistics: Floats
    hidden: HiddenDraws
    settings: Settings
    """Those that were asked for, but with the number of draws that it came to."""
    last: Workspace
    """The first chain, as it ended."""


def sample_hidden(bound: BoundModel, settings: Settings, seed: int, until_converged: bool) -> HiddenSample:
    """Sample the posterior. If contacts cannot be sampled under this kernel, start again and sum every pair."""
    bound.check_identified()
    try:
        return _sample(Engine(bound), settings, seed, until_converged, sum_recent=True)
    except UnboundedKernel:
        return _sample(Engine(bound, patch_weight=np.inf), settings, seed, until_converged, sum_recent=False)


def _sample(
    direct: Engine, settings: Settings, seed: int, until_converged: bool, sum_recent: bool
) -> HiddenSample:
    """Try ever finer tables of distances, and at last direct sums, until one is accurate where the draws fell."""
    require_memory(
        4.0 * (settings.chains + 1) * len(direct.order) * direct.n_steps,
        "Counting each individual's times of infection",
        "Use fewer --chains, a shorter --window or a longer --step.",
        options=["chains", "window", "step"],
    )
    start = ChainState(direct.bound.layout.start())
    for fineness in count():
        engine = direct.with_table(fineness, sum_recent) or direct
        step = HiddenStep(engine, settings.chains, settings.target_accept)
        _refuse_flat_kernel(step, start, seed)
        chains = start_chains([step], start, settings, seed)
        is_accurate = _is_accurate(engine, direct, chains)
        if is_accurate and until_converged:
            chains = _run_until_converged(engine, chains)
            is_accurate = _is_accurate(engine, direct, chains)
        if is_accurate:
            break

    points, records = _points(engine, chains), joined(chains)
    return HiddenSample(
        points=points,
        free=records["position"],
        statistics=records["statistics"],
        hidden=_hidden_draws(engine, [_step_of(chain) for chain in chains], records["undetected"]),
        settings=replace(settings, draws=points.shape[1]),
        last=_step_of(chains[0]).work,
    )


def _refuse_flat_kernel(step: HiddenStep, start: ChainState, seed: int) -> None:
    """Run a short chain to see if most sources are far. Naming them all would then hold the kernel almost still."""
    if not step.engine.has_far or step.engine.found.sum() > _MOST_IF_FLAT:
        return
    trial = Chain([step], start, stream(seed, "reach"))
    trial.sweep(_TRIAL_DRAWS, tune=True)
    work = _step_of(trial).work
    n_far, n_near = (work.state.history.far_source != NOBODY).sum(), work.state.cases.is_near_case.sum()
    if n_far > n_near and work.infected.sum() <= _MOST_IF_FLAT:
        raise UnboundedKernel


def _step_of(chain: Chain) -> HiddenStep:
    (step,) = chain.steps
    assert isinstance(step, HiddenStep)
    return step


def _points(engine: Engine, chains: list[Chain]) -> Floats:
    """The parameters, by chain, draw and parameter."""
    positions = np.concatenate([chain.records["position"] for chain in chains])
    return engine.outputs.to_points.many(positions).reshape(len(chains), len(positions) // len(chains), -1)


def _run_until_converged(engine: Engine, chains: list[Chain]) -> list[Chain]:
    """Lengthen the chains until the parameters and the number undetected pass their checks, or the budget is spent."""
    n_infected = np.mean([_step_of(chain).work.infected.sum() for chain in chains])
    most = int(np.clip(_BUDGET / (n_infected + 1), _FEWEST_AT_MOST, _MOST_DRAWS))
    while True:
        points = _points(engine, chains)
        summary = summarise(monitored(engine.bound.layout.estimated(points), joined(chains)["undetected"]))
        length = points.shape[1]
        more = min(math.ceil(_GROWTH * length), most, MAX_DRAWS // len(chains)) - length
        is_short = (summary["r_hat"] > MOST_R_HAT) | (summary["ess_bulk"] < LEAST_ESS)
        is_stuck = summary["r_hat"].isna()  # More draws would not help it.
        if more <= 0 or not (is_short & ~is_stuck).any():
            return chains
        say(f"Not converged after {length:,} draws in each chain. Going on, up to {most:,}.")
        chains = extend_chains(chains, more)


def _is_accurate(engine: Engine, direct: Engine, chains: list[Chain]) -> bool:
    """Whether a table agrees with direct sums, at the kept draws whose kernels and S are the most extreme."""
    if engine is direct:
        return True
    kept = [draw for chain in chains for draw in _step_of(chain).kept]
    kernels = np.array([_tabled_values(engine, draw.position) for draw in kept])
    extremes = (
        np.unique([kernels.argmin(axis=0), kernels.argmax(axis=0)]) if kernels.size else np.zeros(1, int)
    )
    tabled, summed = Workspace(engine.without_blocked_contacts()), Workspace(direct)
    errors = (tabled.value_at(kept[n]) - summed.value_at(kept[n]) for n in extremes[:_MOST_CHECKED])
    return all(abs(error) < _TOLERANCE for error in errors)


def _tabled_values(engine: Engine, position: Floats) -> Floats:
    """What a table's error depends on: the kernel's parameters, and how unequal the classes of S are."""
    values = engine.outputs.at(position)
    return np.append(values.kernel, values.susceptibility.std() / values.susceptibility.mean())


def _hidden_draws(engine: Engine, steps: list[HiddenStep], undetected: Ints) -> HiddenDraws:
    """Gather the chains' kept histories and their counts of infections, in the outbreak's own terms."""
    kept = [draw for step in steps for draw in step.kept]
    lists = [in_record_terms(engine, draw.infections) for draw in kept]
    starts = np.cumsum([0, *(len(draw.infections.who) for draw in kept)])
    histories = Histories(starts, *map(np.concatenate, zip(*lists, strict=True)))

    counts = steps[0].work.infections.copy()
    for step in steps[1:]:
        counts += step.work.infections
    n_counted = undetected.size * steps[0].n_sweeps // steps[0].count_every
    who, when = np.nonzero(counts)
    order = np.lexsort((when, engine.order[who]))
    who, when = who[order], when[order]
    return HiddenDraws(
        histories=histories,
        points=engine.outputs.to_points.many(np.array([draw.position for draw in kept])),
        undetected=undetected,
        who=engine.order[who],
        step=when + engine.observation.start,
        probability=counts[who, when] / n_counted,
    )
