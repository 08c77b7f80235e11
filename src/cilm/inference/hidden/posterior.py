"""From a bound model with hidden times to draws of its parameters and histories."""

import math
from contextlib import suppress
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.history import Histories
from cilm.inference.chains import USUAL, Chain, Chains, Course, Settings, sampling
from cilm.inference.diagnostics import LEAST_ESS, MOST_R_HAT, has_mixed, monitored, summarise
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import UnboundedKernel, Workspace
from cilm.inference.restarts import Attempts, NoTimeToRestart
from cilm.inference.steps.step import ChainState
from cilm.inference.stopping import Stopped
from cilm.inference.tuning import ChainEnds
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import in_record_terms
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import MAX_DRAWS, require_memory
from cilm.runtime.seeds import stream

# A fit that has not converged makes its chains longer by this factor, again and again, until its budget is spent.
_GROWTH = 1.25
_BUDGET = 3e7  # a chain's draws times the number infected
_FEWEST_AT_MOST, _MOST_DRAWS = 2_000, 40_000  # the limits on the draws in each chain that the budget allows

# R-hat seldom passes as soon as the effective draws do. The time left is reckoned on so many times their least number.
_USUAL_EXCESS = 1.4

_TRIAL_DRAWS = 20  # that show how far the kernel reaches
_MOST_IF_FLAT = 2_000  # Under a flat kernel, every pair is summed if no more than this many are infected.
_TOLERANCE = 1e-3  # the error in the log-likelihood that a table may make
_MOST_CHECKED = 6  # draws at which that error is measured


class HiddenSample(NamedTuple):
    """The result of sampling, before it is checked and made into a `Fit`."""

    points: Floats
    """The parameters, by chain, draw and parameter."""
    free: Floats
    """The draws that this run took, in the sampler's coordinates."""
    statistics: Floats
    hidden: HiddenDraws
    last: Workspace
    """The first chain, as it ended."""
    stopped: Stopped | None
    ends: ChainEnds | None
    is_accurate: bool
    """False if the chains ran on a table that failed its check, and a stop prevented another run."""


class EarlierDraws(NamedTuple):
    """Draws of the same posterior, which the chains go on from."""

    points: Floats
    statistics: Floats
    hidden: HiddenDraws


def sample_hidden(
    bound: BoundModel,
    settings: Settings,
    seed: int,
    until_converged: bool,
    course: Course = USUAL,
    earlier: EarlierDraws | None = None,
    fineness: int = 0,
) -> HiddenSample:
    """Sample the posterior. If contacts cannot be sampled under this kernel, start again and sum every pair.

    Any `earlier` draws come first in the result, and count towards convergence. `fineness` is the first table to try.
    """
    bound.check_identified()
    asked = _Asked(settings, seed, until_converged, course, earlier, fineness)
    try:
        return _sample(Engine(bound), asked, sum_recent=True)
    except UnboundedKernel:
        return _sample(Engine(bound, patch_weight=np.inf), asked, sum_recent=False)


class _Asked(NamedTuple):
    """The arguments of `sample_hidden`."""

    settings: Settings
    seed: int
    until_converged: bool
    course: Course
    earlier: EarlierDraws | None
    fineness: int


def _sample(direct: Engine, asked: _Asked, sum_recent: bool) -> HiddenSample:
    """Try ever finer tables of distances, and at last direct sums, until one is accurate where the draws fell."""
    settings, course, earlier = asked.settings, asked.course, asked.earlier
    require_memory(
        4.0 * (settings.chains + 1) * len(direct.order) * direct.n_steps,
        "Counting each individual's times of infection",
        "Use fewer --chains, a shorter --window or a longer --step.",
        options=["chains", "window", "step"],
    )
    start = course.starts[0] if course.starts else ChainState(direct.bound.layout.start())
    attempts = Attempts(course.limit)
    with suppress(NoTimeToRestart):  # which the first run never raises
        for fineness in count(asked.fineness):
            attempts.require_time()
            tried = direct.with_table(fineness, sum_recent) or direct
            chains, has_passed = _run_on(tried, direct, start, asked)
            attempts.offer(chains, partial(_has_mixed, tried, earlier))
            engine, is_accurate = tried, has_passed
            if is_accurate:
                break

    chains = attempts.kept
    records, steps = chains.records, [_step_of(chain) for chain in chains.each]
    points, statistics = _points(engine, records["position"]), records["statistics"]
    hidden = _hidden_draws(engine, steps, records["undetected"])
    if earlier is not None:
        points, statistics = np.hstack([earlier.points, points]), np.hstack([earlier.statistics, statistics])
        hidden = earlier.hidden.followed_by(hidden)
    ends = chains.ends if is_accurate else None  # so that no update goes on from such draws
    last_histories = Histories.of(
        [in_record_terms(engine, step.work.snapshot().infections) for step in steps]
    )
    return HiddenSample(
        points=points,
        free=records["position"],
        statistics=statistics,
        hidden=hidden,
        last=steps[0].work,
        stopped=attempts.stopped,
        is_accurate=is_accurate,
        ends=None if ends is None else ends._replace(histories=last_histories, fineness=fineness),
    )


def _run_on(engine: Engine, direct: Engine, start: ChainState, asked: _Asked) -> tuple[Chains, bool]:
    """Run the chains on one table, and say whether it was accurate where their draws fell."""
    settings, seed = asked.settings, asked.seed
    step = HiddenStep(engine, settings.chains, settings.target_accept)
    _refuse_flat_kernel(step, start, seed)
    with sampling(
        [step], start, settings, seed, 0, asked.course, may_go_on=True, until_converged=asked.until_converged
    ) as chains:
        is_accurate = _is_accurate(engine, direct, chains.each)
        if is_accurate and asked.until_converged:
            _run_until_converged(engine, chains, asked.earlier)
            is_accurate = _is_accurate(engine, direct, chains.each)
    return chains, is_accurate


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


def _points(engine: Engine, positions: Floats) -> Floats:
    """The parameters, by chain, draw and parameter."""
    n_chains, length, n_free = positions.shape
    points = engine.outputs.to_points.many(positions.reshape(n_chains * length, n_free))
    return points.reshape(n_chains, length, -1)


def _summary(engine: Engine, earlier: EarlierDraws | None, chains: Chains) -> pd.DataFrame:
    """The diagnostics of the parameters and the number undetected, over the chains' draws and any `earlier` ones."""
    records = chains.records
    points, undetected = _points(engine, records["position"]), records["undetected"]
    if earlier is not None:
        points = np.hstack([earlier.points, points])
        undetected = np.hstack([earlier.hidden.undetected, undetected])
    return summarise(monitored(engine.bound.layout.estimated(points), undetected))


def _has_mixed(engine: Engine, earlier: EarlierDraws | None, chains: Chains) -> bool:
    return has_mixed(_summary(engine, earlier, chains))


def _run_until_converged(engine: Engine, chains: Chains, earlier: EarlierDraws | None) -> None:
    """Lengthen the chains until the parameters and the number undetected pass their checks, or the budget is spent.

    Chains that go on from `earlier` draws have a whole budget again.
    """
    n_infected = np.mean([_step_of(chain).work.infected.sum() for chain in chains.each])
    n_earlier = 0 if earlier is None else earlier.points.shape[1]
    most = n_earlier + int(np.clip(_BUDGET / (n_infected + 1), _FEWEST_AT_MOST, _MOST_DRAWS))
    most = min(most, MAX_DRAWS // len(chains.each))
    while chains.stopped is None:
        summary, length = _summary(engine, earlier, chains), n_earlier + chains.length
        more = min(math.ceil(_GROWTH * length), most) - length
        is_short = (summary["r_hat"] > MOST_R_HAT) | (summary["ess_bulk"] < LEAST_ESS)
        is_stuck = summary["r_hat"].isna()  # More draws would not help it.
        if more <= 0 or not (is_short & ~is_stuck).any():
            return
        _report_outlook(chains, summary[is_short & ~is_stuck], length, more, most)
        chains.draw(more)


def _report_outlook(chains: Chains, short: pd.DataFrame, length: int, more: int, most: int) -> None:
    """Tell the listener which of the quantities that fall `short` is the slowest, and how far there is to go."""
    ess = short["ess_bulk"].min()
    if ess < LEAST_ESS:
        slowest, standing = short["ess_bulk"].idxmin(), f"ESS {int(ess)} of {LEAST_ESS}"
    else:
        slowest, standing = short["r_hat"].idxmax(), f"R-hat {short['r_hat'].max():.3f}"
    # Effective draws grow in proportion to the draws.
    expected = int(np.clip(length * _USUAL_EXCESS * LEAST_ESS / ess, length + more, most))
    chains.expect(expected - length, note=f"slowest is {slowest} ({standing})", slowest=str(slowest))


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
    histories = Histories.of([in_record_terms(engine, draw.infections) for draw in kept])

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
