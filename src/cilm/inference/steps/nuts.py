"""The compiled No-U-Turn sampler. It sees a log density and nothing of the model.

This is the multinomial form with the generalised U-turn criterion (Betancourt 2017). The metric is
factor · factorᵀ. Momenta and gradients are kept in the coordinates that it makes round.

Its paths can follow a cheaper density, a guide. The end of each is then accepted on the ratio of the two densities
(Christen and Fox 2005), so the draws are those of the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.calculus.machine import value_and_gradient, value_at
from cilm.calculus.tape import Tape
from cilm.inference.steps.step_size import StepSize, current_step, tune_step
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

MAX_DEPTH = 10
"""A path is doubled at most this many times."""
DIVERGENCE = 1000.0
"""A path whose energy rises by more than this has diverged."""

STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "n_steps", "diverging")
"""What is recorded of each transition, under ArviZ's names. The constants below are their columns."""
LP, ENERGY, ACCEPTANCE, STEP_SIZE, N_STEPS, DIVERGING = range(6)
# The rows of a point in phase space
POSITION, MOMENTUM, GRADIENT = range(3)
# The rows of a stretch of path: its first momentum, its last, and the sum of all its momenta
FIRST, LAST, SUM = range(3)


class Densities(NamedTuple):
    """The log densities, as tapes, and the memory in which they run."""

    tape: Tape
    values: Floats
    adjoints: Floats
    """The density that the paths follow."""
    exact: Tape
    exact_values: Floats
    """The density to sample. Its values are empty unless the first is only a guide."""


class Points(NamedTuple):
    """The points in phase space that a transition keeps. Each has the rows POSITION, MOMENTUM and GRADIENT."""

    current: Floats
    moving: Floats
    """The end of the path that is being extended."""
    other_end: Floats
    proposal: Floats
    """The point that has been chosen so far from the new half of the path."""
    earlier: Floats
    """Where the transition began, in case the exact density rejects its end."""


class Sampler(NamedTuple):
    """One chain's working memory."""

    densities: Densities
    factor: Floats
    points: Points
    stretches: Floats
    """A stack of the stretches of path that have yet to be joined."""
    raw_gradient: Floats
    """The gradient in the parameters' own coordinates."""
    step_size: StepSize


@subroutine(allocates=False, inline=True)
def _copy(to: Floats, source: Floats) -> None:
    for row in range(to.shape[0]):
        for i in range(to.shape[1]):
            to[row, i] = source[row, i]


@subroutine(allocates=False, reorder=True)
def _evaluate(sampler: Sampler, state: Floats) -> float:
    """Give the log density at a point, and set the point's gradient."""
    raw, densities = sampler.raw_gradient, sampler.densities
    lp = value_and_gradient(densities.tape, densities.values, densities.adjoints, state[POSITION], raw)
    for j in range(len(raw)):
        state[GRADIENT, j] = 0.0
    for i in range(len(raw)):
        for j in range(len(raw)):
            state[GRADIENT, j] += sampler.factor[i, j] * raw[i]
    return lp


@subroutine(allocates=False, reorder=True)
def _leapfrog(sampler: Sampler, state: Floats, step: float) -> tuple[float, float]:
    """Move a point by one leapfrog step, and give its log density and its energy."""
    n = state.shape[1]
    for i in range(n):
        state[MOMENTUM, i] += 0.5 * step * state[GRADIENT, i]
    for i in range(n):
        velocity = 0.0
        for j in range(n):
            velocity += sampler.factor[i, j] * state[MOMENTUM, j]
        state[POSITION, i] += step * velocity
    lp, kinetic = _evaluate(sampler, state), 0.0
    for i in range(n):
        state[MOMENTUM, i] += 0.5 * step * state[GRADIENT, i]
        kinetic += 0.5 * state[MOMENTUM, i] ** 2
    return lp, kinetic - lp


@subroutine(allocates=False, reorder=True)
def _join(early: Floats, late: Floats) -> bool:
    """Append one stretch to another, and say whether the path has made a U-turn.

    That is tested on the whole, on its head (the early stretch and one more point), and likewise on its tail.
    """
    # A stretch turns back if the sum of its momenta points against the momentum at either of its ends.
    whole_at_start = whole_at_end = head_at_start = head_at_end = tail_at_start = tail_at_end = 0.0
    for i in range(early.shape[1]):
        whole = early[SUM, i] + late[SUM, i]
        head, tail = early[SUM, i] + late[FIRST, i], early[LAST, i] + late[SUM, i]
        whole_at_start += whole * early[FIRST, i]
        whole_at_end += whole * late[LAST, i]
        head_at_start += head * early[FIRST, i]
        head_at_end += head * late[FIRST, i]
        tail_at_start += tail * early[LAST, i]
        tail_at_end += tail * late[LAST, i]
        early[SUM, i], early[LAST, i] = whole, late[LAST, i]
    return min(whole_at_start, whole_at_end, head_at_start, head_at_end, tail_at_start, tail_at_end) <= 0


@subroutine(allocates=False, inline=True)
def _start_stretch(stretch: Floats, state: Floats) -> None:
    for i in range(state.shape[1]):
        stretch[FIRST, i] = stretch[LAST, i] = stretch[SUM, i] = state[MOMENTUM, i]


@subroutine(allocates=False)
def _transition(sampler: Sampler, lp: float, step: float, rng: np.random.Generator, record: Floats) -> float:
    """Move the current state, whose log density is `lp`, and return its new one."""
    points, stretches = sampler.points, sampler.stretches
    current, moving, other, proposal = points.current, points.moving, points.other_end, points.proposal
    start_energy = -lp
    for i in range(current.shape[1]):
        current[MOMENTUM, i] = rng.standard_normal()
        start_energy += 0.5 * current[MOMENTUM, i] ** 2
    _copy(moving, current)
    _copy(other, current)
    _start_stretch(stretches[0], current)
    energy = start_energy
    log_weight = 0.0  # of the path so far, against that of its start
    acceptance = 0.0  # summed over the path's points
    n_steps, diverged = 0, False

    for depth in range(MAX_DEPTH):
        # Double the path, at one end or the other. To go on from the other end, swap the two.
        if rng.random() < 0.5:
            step = -step
            _copy(proposal, moving)
            _copy(moving, other)
            _copy(other, proposal)
            for i in range(current.shape[1]):
                stretches[0, FIRST, i], stretches[0, LAST, i] = stretches[0, LAST, i], stretches[0, FIRST, i]
        new_log_weight = -math.inf
        proposal_lp, proposal_energy = lp, energy
        top, turned = 0, False
        for leaf in range(1, 2**depth + 1):
            leaf_lp, leaf_energy = _leapfrog(sampler, moving, step)
            n_steps += 1
            gain = start_energy - leaf_energy
            if not -DIVERGENCE < gain < math.inf:
                diverged = True
                break
            acceptance += math.exp(min(gain, 0.0))
            new_log_weight = np.logaddexp(new_log_weight, gain)
            if leaf == 1 or rng.random() < math.exp(gain - new_log_weight):
                _copy(proposal, moving)
                proposal_lp, proposal_energy = leaf_lp, leaf_energy
            # Equal stretches join as the carries of a binary counter do.
            top += 1
            _start_stretch(stretches[top], moving)
            carry = leaf
            while carry % 2 == 0 and not turned:
                turned = _join(stretches[top - 1], stretches[top])
                top, carry = top - 1, carry // 2
            if turned:
                break
        if diverged or turned:
            break
        # The new half's point replaces the old one's in proportion to their weights, with a bias towards the new.
        if rng.random() < math.exp(min(new_log_weight - log_weight, 0.0)):
            _copy(current, proposal)
            lp, energy = proposal_lp, proposal_energy
        log_weight = np.logaddexp(log_weight, new_log_weight)
        if _join(stretches[0], stretches[1]):
            break

    record[LP], record[ENERGY], record[ACCEPTANCE] = lp, energy, acceptance / n_steps
    record[STEP_SIZE], record[N_STEPS], record[DIVERGING] = abs(step), n_steps, diverged
    return lp


@subroutine(allocates=False)
def _excess(sampler: Sampler, lp: float) -> float:
    """How much the exact log density exceeds the guide's, which is `lp`, at the current point."""
    densities = sampler.densities
    return value_at(densities.exact, densities.exact_values, sampler.points.current[POSITION]) - lp


@compiled(allocates=False, reorder=True)
def advance(sampler: Sampler, rng: np.random.Generator, tune: bool, visited: Floats, records: Floats) -> None:
    """Make one transition for each row of `records`, and keep each state in `visited`."""
    current, earlier = sampler.points.current, sampler.points.earlier
    lp = _evaluate(sampler, current)
    is_guided = len(sampler.densities.exact_values) > 0
    excess = _excess(sampler, lp) if is_guided else 0.0
    for n in range(len(records)):
        earlier_lp, earlier_excess = lp, excess
        _copy(earlier, current)
        lp = _transition(sampler, lp, current_step(sampler.step_size, tune), rng, records[n])
        if is_guided:
            excess = _excess(sampler, lp)
            kinetic = records[n, ENERGY] + lp
            if not -rng.standard_exponential() < excess - earlier_excess < math.inf:
                _copy(current, earlier)
                lp, excess = earlier_lp, earlier_excess
            records[n, LP] = lp + excess
            records[n, ENERGY] = kinetic - lp - excess
        _copy(visited[n], current)
        if tune:
            tune_step(sampler.step_size, records[n, ACCEPTANCE])
