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
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

MAX_DEPTH = 10
DIVERGENCE = 1000.0

STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "n_steps", "diverging")
LP, ENERGY, ACCEPTANCE, STEP_SIZE, N_STEPS, DIVERGING = range(6)
# A state in phase space, and the states that a transition keeps
POSITION, MOMENTUM, GRADIENT = range(3)
CURRENT, MOVING, OTHER_END, PROPOSAL, EARLIER = range(5)
# A stretch of trajectory: its first momentum, its last, and their sum over the stretch
FIRST, LAST, SUM = range(3)
# The step size's dual averaging (Hoffman and Gelman 2014)
LOG_STEP, LOG_MEAN_STEP, SHORTFALL, COUNT, LOG_CENTRE, TARGET = range(6)


class Sampler(NamedTuple):
    exact: Tape
    exact_values: Floats
    """Empty unless `tape` is only a guide."""
    tape: Tape
    values: Floats
    adjoints: Floats
    factor: Floats
    states: Floats
    stretches: Floats
    raw_gradient: Floats
    tuning: Floats


@subroutine(allocates=False, inline=True)
def _copy(to: Floats, source: Floats) -> None:
    for row in range(to.shape[0]):
        for i in range(to.shape[1]):
            to[row, i] = source[row, i]


@subroutine(allocates=False, reorder=True)
def _evaluate(sampler: Sampler, state: Floats) -> float:
    raw = sampler.raw_gradient
    lp = value_and_gradient(sampler.tape, sampler.values, sampler.adjoints, state[POSITION], raw)
    for j in range(len(raw)):
        state[GRADIENT, j] = 0.0
    for i in range(len(raw)):
        for j in range(len(raw)):
            state[GRADIENT, j] += sampler.factor[i, j] * raw[i]
    return lp


@subroutine(allocates=False, reorder=True)
def _leapfrog(sampler: Sampler, state: Floats, step: float) -> tuple[float, float]:
    """Returns the log density and the energy."""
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
    """Append one stretch to another. Returns whether the whole turns back, or either part with its neighbour."""
    a = b = c = d = e = f = 0.0
    for i in range(early.shape[1]):
        whole = early[SUM, i] + late[SUM, i]
        head, tail = early[SUM, i] + late[FIRST, i], early[LAST, i] + late[SUM, i]
        a, b = a + whole * early[FIRST, i], b + whole * late[LAST, i]
        c, d = c + head * early[FIRST, i], d + head * late[FIRST, i]
        e, f = e + tail * early[LAST, i], f + tail * late[LAST, i]
        early[SUM, i], early[LAST, i] = whole, late[LAST, i]
    return min(a, b, c, d, e, f) <= 0


@subroutine(allocates=False, inline=True)
def _start_stretch(stretch: Floats, state: Floats) -> None:
    for i in range(state.shape[1]):
        stretch[FIRST, i] = stretch[LAST, i] = stretch[SUM, i] = state[MOMENTUM, i]


@subroutine(allocates=False)
def _transition(sampler: Sampler, lp: float, step: float, rng: np.random.Generator, record: Floats) -> float:
    """Move the current state, whose log density is `lp`, and return its new one."""
    states, stretches = sampler.states, sampler.stretches
    current, moving, other, proposal = states[CURRENT], states[MOVING], states[OTHER_END], states[PROPOSAL]
    start_energy = -lp
    for i in range(current.shape[1]):
        current[MOMENTUM, i] = rng.standard_normal()
        start_energy += 0.5 * current[MOMENTUM, i] ** 2
    _copy(moving, current)
    _copy(other, current)
    _start_stretch(stretches[0], current)
    energy, log_weight, acceptance, n_steps, diverged = start_energy, 0.0, 0.0, 0, False

    for depth in range(MAX_DEPTH):
        if rng.random() < 0.5:
            step = -step
            _copy(proposal, moving)
            _copy(moving, other)
            _copy(other, proposal)
            for i in range(current.shape[1]):
                stretches[0, FIRST, i], stretches[0, LAST, i] = stretches[0, LAST, i], stretches[0, FIRST, i]
        new_log_weight, proposal_lp, proposal_energy, top, turned = -math.inf, lp, energy, 0, False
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
def tune_step(tuning: Floats, acceptance: float) -> None:
    tuning[COUNT] += 1
    count = tuning[COUNT]
    tuning[SHORTFALL] += (tuning[TARGET] - acceptance - tuning[SHORTFALL]) / (count + 10)
    tuning[LOG_STEP] = tuning[LOG_CENTRE] - math.sqrt(count) / 0.1 * tuning[SHORTFALL]
    tuning[LOG_MEAN_STEP] += (tuning[LOG_STEP] - tuning[LOG_MEAN_STEP]) * count**-0.75


@subroutine(allocates=False)
def _excess(sampler: Sampler, lp: float) -> float:
    """Of the exact log density over the guide's, which is `lp` at the current state."""
    return value_at(sampler.exact, sampler.exact_values, sampler.states[CURRENT, POSITION]) - lp


@compiled(allocates=False, reorder=True)
def advance(sampler: Sampler, rng: np.random.Generator, tune: bool, visited: Floats, records: Floats) -> None:
    """Make one transition for each row of `records`, and keep each state in `visited`."""
    lp, guided = _evaluate(sampler, sampler.states[CURRENT]), len(sampler.exact_values) > 0
    excess = _excess(sampler, lp) if guided else 0.0
    for n in range(len(records)):
        step, before = math.exp(sampler.tuning[LOG_STEP if tune else LOG_MEAN_STEP]), (lp, excess)
        _copy(sampler.states[EARLIER], sampler.states[CURRENT])
        lp = _transition(sampler, lp, step, rng, records[n])
        if guided:
            excess, kinetic = _excess(sampler, lp), records[n, ENERGY] + lp
            if not -rng.standard_exponential() < excess - before[1] < math.inf:
                _copy(sampler.states[CURRENT], sampler.states[EARLIER])
                lp, excess = before
            records[n, LP], records[n, ENERGY] = lp + excess, kinetic - lp - excess
        _copy(visited[n], sampler.states[CURRENT])
        if tune:
            tune_step(sampler.tuning, records[n, ACCEPTANCE])
