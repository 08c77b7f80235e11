"""What each listed case's chance of infection would be if one individual were switched. See `scratch.Switched`.

A case depends on that individual only through whether it is infectious in the case's own step. So these two chances,
the present one and the switched one, serve every history that the individual could have.
"""

from cilm.calculus.vector_math import saturate
from cilm.likelihood.incremental.active_set import slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import SPARE_STEPS, plus, unsigned
from cilm.likelihood.incremental.runs import run_at
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def switch_listed(setup: Setup, state: State, j: int) -> None:
    """From `switched.term`, fill in the rest of `scratch.switched`, and `effects.chance_ratio`."""
    _switch_pressures(state, state.history.infectious_start[j], state.history.infectious_end[j])
    if setup.has.spark_between:
        _switch_sparks(setup, state, j)
    _multiply_ratios(setup, state)


@subroutine(allocates=False)
def _switch_pressures(state: State, start: int, end: int) -> None:
    """Until `_multiply_ratios`, `switched.chance` holds the new rates, and `switched.ratio` the present chances."""
    runs, switched, cases = state.scratch.runs, state.scratch.switched, state.cases
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            t, term = state.slots.risk_end[slot + i], switched.term[listed + i]
            pressure = plus(cases.pressure[slot + i], -term if (start <= t) & (t < end) else term)
            rate = cases.scale[slot + i] * pressure + cases.spark_rate[slot + i]
            present_chance = cases.chance[slot + i]
            switched.pressure[listed + i] = pressure
            switched.chance[listed + i] = rate
            switched.ratio[listed + i] = present_chance
            switched.step[listed + i] = t


@subroutine(allocates=False, inline=True)
def _switch_sparks(setup: Setup, state: State, j: int) -> None:
    """Correct those rates for what j does to the spark between clusters."""
    runs, switched, cases, slots = state.scratch.runs, state.scratch.switched, state.cases, state.slots
    start, end = state.history.infectious_start[j], state.history.infectious_end[j]
    changes, betweens = state.scratch.switched_spark.change, state.cells.between
    spark_levels, floors, own_slot = state.cells.spark_level, state.rate_floor, slot_of(state, j)
    for number in range(runs.n[0]):
        first_slot, first_listed, length = run_at(runs, number)
        k = setup.individuals.cluster[state.active.individual[first_slot]]
        for i in range(length):
            slot, listed = first_slot + i, first_listed + i
            t, spark_rate = slots.risk_end[slot], cases.spark_rate[slot]
            if cases.is_near_case[slot] and slot != own_slot:
                between = plus(betweens[k, t], -changes[k, t] if start <= t < end else changes[k, t])
                spark_rate = slots.spark_weight[slot] * spark_levels[k, t] * between + floors[t]
                switched.chance[listed] = cases.scale[slot] * switched.pressure[listed] + spark_rate
            switched.spark_rate[listed] = spark_rate


@subroutine(allocates=False)
def _multiply_ratios(setup: Setup, state: State) -> None:
    """Turn the new rates into chances, and multiply together their ratios to the present ones, step by step."""
    switched, n_listed = state.scratch.switched, state.scratch.runs.n_listed[0]
    chances, ratios, products = switched.chance, switched.ratio, state.scratch.effects.chance_ratio
    for t in range(setup.time.n_steps + SPARE_STEPS):
        products[t] = 1.0
    for q in range(n_listed):
        chances[q] = saturate(chances[q])  # 1 − exp(−rate)
        ratios[q] = chances[q] / ratios[q]
    for q in range(n_listed):
        products[unsigned(switched.step[q])] *= ratios[q]
