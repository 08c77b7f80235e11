"""What each listed case's chance would be if one individual were infectious at its step, or were not if it is."""

import numpy as np

from cilm.calculus.vector_math import saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, plus
from cilm.likelihood.incremental.members import place_of, run_at
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def _toggle_pressure(state: State, start: int, end: int) -> None:
    """It leaves the rates in NEW_CHANCE, and the present chances in RATIOS."""
    terms, rows, leaving, listed = (
        state.terms,
        state.rows,
        state.spans[a.LEAVING],
        state.people[a.LISTED_STEPS],
    )
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            t, reach = leaving[p + i], rows[a.REACH, q + i]
            pressure = plus(terms[a.PRESSURE, p + i], -reach if (start <= t) & (t < end) else reach)
            rate, chance = terms[a.SCALE, p + i] * pressure + terms[a.BY_SPARK, p + i], terms[a.CHANCE, p + i]
            rows[a.NEW_PRESSURE, q + i], rows[a.NEW_CHANCE, q + i] = pressure, rate
            rows[a.RATIOS, q + i], listed[q + i] = chance, t


@subroutine(allocates=False, inline=True)
def _toggle_spark(setup: Setup, state: State, j: int) -> None:
    terms, rows, cells, own = state.terms, state.rows, state.cells, state.history[j]
    for number in range(state.marks[a.N_RUNS]):
        first, offset, n = run_at(state, number)
        k = setup.people[state.people[a.MEMBERS, first], a.CLUSTER]
        for i in range(n):
            p, q = first + i, offset + i
            t, by_spark = state.spans[a.LEAVING, p], terms[a.BY_SPARK, p]
            if terms[a.IS_CASE, p] and p != place_of(state, j):
                change = -cells[a.CHANGE, k, t] if own[a.START] <= t < own[a.END] else cells[a.CHANGE, k, t]
                by_spark = (
                    terms[a.OWN_Z, p] * cells[a.SPARK_LEVEL, k, t] * plus(cells[a.BETWEEN, k, t], change)
                )
                by_spark += state.steps[a.FLOOR, t]
                rows[a.NEW_CHANCE, q] = terms[a.SCALE, p] * rows[a.NEW_PRESSURE, q] + by_spark
            rows[a.NEW_BY_SPARK, q] = by_spark


@subroutine(allocates=False)
def _multiply_ratios(state: State, products: Floats) -> None:
    chances, ratios, listed = state.rows[a.NEW_CHANCE], state.rows[a.RATIOS], state.people[a.LISTED_STEPS]
    for q in range(state.marks[a.N_LISTED]):
        chances[q] = saturate(chances[q])
        ratios[q] = chances[q] / ratios[q]
    for q in range(state.marks[a.N_LISTED]):
        products[np.uint64(listed[q])] *= ratios[q]


@subroutine(allocates=False, inline=True)
def toggle(setup: Setup, state: State, j: int, products: Floats) -> None:
    """From their REACH, fill in the NEW rows. `products` gets that of the new chances over the old, by step."""
    _toggle_pressure(state, state.history[j, a.START], state.history[j, a.END])
    if setup.spark >= a.FIXED_CENTROIDS:
        _toggle_spark(setup, state, j)
    for t in range(setup.n_steps + a.SPARE):
        products[t] = 1.0
    _multiply_ratios(state, products)
