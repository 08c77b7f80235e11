"""Giving one individual another history, and bringing the sums up to date."""

from typing import NamedTuple

from cilm.calculus.vector_math import saturate
from cilm.likelihood.incremental.active_set import (
    activate,
    copy_steps,
    copy_weights,
    deactivate,
    is_active,
    set_case_rate,
    slot_of,
)
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import NOBODY, plus
from cilm.likelihood.incremental.runs import run_at
from cilm.likelihood.incremental.stretches import relist_stretches
from cilm.likelihood.incremental.sums.between_clusters import count_source
from cilm.likelihood.incremental.weights import is_there
from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine


class OwnHistory(NamedTuple):
    """One individual's history. The fields are as in `CurrentHistory`."""

    infected: int
    onset: int
    last_infectious: int
    visible: int
    far_source: int
    fraction: float
    """How far into its step the contact from the far source came."""


class _Spell(NamedTuple):
    """The steps in which an individual is infectious."""

    start: int
    end: int


@subroutine(allocates=False, inline=True)
def never_infected(setup: Setup) -> OwnHistory:
    never = setup.time.n_steps
    return OwnHistory(never, never, as_int(-1), never, as_int(NOBODY), 0.0)


@subroutine(allocates=False, inline=True)
def own_history(state: State, j: int) -> OwnHistory:
    """The history that j has now."""
    history = state.history
    infected, source, fraction = history.infected[j], history.far_source[j], 0.0
    if source != NOBODY:
        fraction = state.slots.rejects_from[slot_of(state, j)] - infected
    return OwnHistory(
        infected, history.onset[j], history.last_infectious[j], history.visible[j], source, fraction
    )


@subroutine(allocates=False)
def change_history(setup: Setup, state: State, j: int, new: OwnHistory, is_left_out: bool) -> None:
    """Give j a new history. It must follow `find_conditional` for j, whose working it uses.

    One that `is_left_out` is taken out of the population: it is never at risk.
    """
    history, n_steps = state.history, setup.time.n_steps
    old_spell = _Spell(history.infectious_start[j], history.infectious_end[j])
    start = max(new.onset + 1, setup.time.window_start)
    spell = (
        _Spell(start, new.last_infectious + 1) if start <= new.last_infectious else _Spell(n_steps, n_steps)
    )

    # One that is infected from afar has escaped the near sources in that step too.
    old_risk_end = history.risk_end[j]
    risk_end = new.infected if new.far_source == NOBODY else new.infected + 1
    risk_end = 0 if is_left_out else min(risk_end, setup.individuals.last_present[j] + 1)

    history.infected[j] = new.infected
    history.onset[j] = new.onset
    history.last_infectious[j] = new.last_infectious
    history.visible[j] = new.visible
    history.far_source[j] = new.far_source
    history.infectious_start[j] = spell.start
    history.infectious_end[j] = spell.end
    history.risk_end[j] = risk_end

    if old_spell.start != spell.start or old_spell.end != spell.end:
        _change_as_source(setup, state, j, old_spell, spell)
    _change_as_target(setup, state, j, old_risk_end, risk_end)

    if setup.has.changing_weights:
        relist_stretches(setup, state, j)

    should_be_active = new.infected < n_steps or setup.individuals.is_culled[j] or is_left_out
    if should_be_active:
        if not is_active(state, j):
            activate(setup, state, j)
        _fill_slot(setup, state, j, new)
    elif is_active(state, j):
        deactivate(setup, state, j)


@subroutine(allocates=False, inline=True)
def _change_at(old: _Spell, new: _Spell, t: int) -> int:
    """1 if the individual becomes infectious at step t, −1 if it ceases to be, and otherwise 0."""
    return as_int((new.start <= t) & (t < new.end)) - as_int((old.start <= t) & (t < old.end))


@subroutine(allocates=False, inline=True)
def _change_as_source(setup: Setup, state: State, j: int, old: _Spell, new: _Spell) -> None:
    """Change the cases' rates and the cells' exposures, at the steps in which j's infectiousness changes."""
    _take_switched_pressures(state, old, new)
    exposure, horizon = state.cells.exposure[setup.individuals.cluster[j]], setup.time.horizon
    end = max(old.start, new.start) if old.end == new.end else horizon
    for t in range(min(old.start, new.start), min(end, horizon)):
        sign = _change_at(old, new, t)
        if sign:
            exposure[t] += sign * state.scratch.own.transmissibility[t] * state.scratch.effects.exposure[t]
    if setup.has.spark_between:
        _take_switched_sparks(setup, state, j, old, new)


@subroutine(allocates=False)
def _take_switched_pressures(state: State, old: _Spell, new: _Spell) -> None:
    runs, switched, cases = state.scratch.runs, state.scratch.switched, state.cases
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            # All four are read whether they are needed or not, so that the loop has no branch.
            pressure, switched_pressure = cases.pressure[slot + i], switched.pressure[listed + i]
            chance, switched_chance = cases.chance[slot + i], switched.chance[listed + i]
            is_switched = _change_at(old, new, state.slots.risk_end[slot + i]) != 0
            cases.pressure[slot + i] = switched_pressure if is_switched else pressure
            cases.chance[slot + i] = switched_chance if is_switched else chance


@subroutine(allocates=False, inline=True)
def _take_switched_sparks(setup: Setup, state: State, j: int, old: _Spell, new: _Spell) -> None:
    runs, spark, between = state.scratch.runs, state.scratch.switched_spark, state.cells.between
    spark_rates, switched_rates = state.cases.spark_rate, state.scratch.switched.spark_rate
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            if _change_at(old, new, state.slots.risk_end[slot + i]):
                spark_rates[slot + i] = switched_rates[listed + i]
    for t in range(setup.time.window_start, setup.time.n_steps):
        sign = _change_at(old, new, t)
        if sign and is_there(setup, j, t):
            count_source(setup, state, j, t, sign)
            strength = spark.strength_with[t] if sign > 0 else spark.strength_without[t]
            state.between.sources.strength[setup.individuals.cluster[j], t] = strength
            for k in range(setup.clusters.n):
                between[k, t] = plus(between[k, t], sign * spark.change[k, t])


@subroutine(allocates=False, inline=True)
def _change_as_target(setup: Setup, state: State, j: int, old_risk_end: int, risk_end: int) -> None:
    """Change the exposures at the steps in which j now escapes and did not before, or did and now does not."""
    cells, k, near_pressure = state.cells, setup.individuals.cluster[j], state.scratch.effects.near_pressure
    start, end = min(old_risk_end, risk_end), max(old_risk_end, risk_end)
    sign, own = 1 if risk_end > old_risk_end else -1, state.scratch.own
    for t in range(max(start, setup.time.window_start), min(end, setup.time.horizon)):
        cells.exposure[k, t] += sign * own.susceptibility[t] * near_pressure[t]
    if setup.has.spark_between and setup.individuals.is_present[j]:
        for t in range(start, end):
            cells.spark_exposure[k, t] += sign * own.spark_weight[t]


@subroutine(allocates=False, inline=True)
def _fill_slot(setup: Setup, state: State, j: int, new: OwnHistory) -> None:
    """Bring an active individual's own slot up to date."""
    cases, slot, risk_end = state.cases, slot_of(state, j), state.history.risk_end[j]
    if setup.has.changing_weights:
        copy_weights(setup, state, j)
    copy_steps(setup, state, j)
    is_far_case = new.far_source != NOBODY
    is_near_case = setup.time.window_start <= new.infected < setup.time.n_steps and not is_far_case
    state.slots.rejects_from[slot] = new.infected + new.fraction if is_far_case else risk_end
    cases.is_near_case[slot] = is_near_case
    cases.pressure[slot] = state.scratch.effects.near_pressure[risk_end] if is_near_case else 0.0
    cases.chance[slot] = saturate(set_case_rate(state, setup.individuals.cluster[j], slot))
