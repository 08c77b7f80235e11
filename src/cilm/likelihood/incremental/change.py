"""Giving one individual another history, and bringing the sums up to date."""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, leaves
from cilm.likelihood.incremental.between import count_source
from cilm.likelihood.incremental.density import draw_fraction, set_scales, set_weights
from cilm.likelihood.incremental.others import infectious_span
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

Span = tuple[int, int]


@subroutine(allocates=False, inline=True)
def _sign(old: Span, new: Span, t: int) -> float:
    return (1.0 if (new[0] <= t) & (t < new[1]) else 0.0) - (1.0 if (old[0] <= t) & (t < old[1]) else 0.0)


@subroutine(allocates=False, inline=True)
def _plus(total: float, change: float) -> float:
    return total + change if total + change > a.RESIDUE * total else 0.0


@subroutine(allocates=False)
def _press(slots: Floats, left: Ints, first: int, n: int, strength: float, old: Span, new: Span) -> None:
    pressure, reach, shares = slots[a.PRESSURE, first:], slots[a.REACH, first:], slots[a.SHARE, first:]
    scale, by_spark = slots[a.SCALE, first:], slots[a.BY_SPARK, first:]
    for m in range(n):
        pressure[m] = _plus(pressure[m], _sign(old, new, left[m]) * strength * reach[m])
        shares[m] = scale[m] / (scale[m] * pressure[m] + by_spark[m])


@subroutine(allocates=False)
def _move_spark(setup: Setup, state: State, j: int, strength: float, old: Span, new: Span) -> None:
    cells, slots, own = state.cells, state.slots, setup.people[j, a.CLUSTER]
    for t in range(setup.first, setup.n_steps):
        sign = int(_sign(old, new, t))
        if sign:
            count_source(cells, own, t, sign, strength, setup.positions[0, j], setup.positions[1, j])
            cells[a.STRENGTH, own, t] = state.steps[a.WITH if sign > 0 else a.WITHOUT, t]
            for k in range(len(state.filled)):
                cells[a.BETWEEN, k, t] = _plus(cells[a.BETWEEN, k, t], sign * cells[a.CHANGE, k, t])
    for k in range(len(state.filled)):
        for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
            if _sign(old, new, state.spans[a.LEAVES, m]):
                set_scales(state, k, m)
                slots[a.SHARE, m] = slots[a.SCALE, m] / (
                    slots[a.SCALE, m] * slots[a.PRESSURE, m] + slots[a.BY_SPARK, m]
                )


@subroutine(allocates=False, inline=True)
def change_history(
    setup: Setup, state: State, j: int, times: tuple[int, int, int, int], rng: np.random.Generator
) -> None:
    """`times` are the first columns of `history`. It must follow `weigh` for the same individual."""
    person, own, cells, steps = setup.people[j], state.history[j], state.cells, state.steps
    k, spans, slots, n_steps = person[a.CLUSTER], state.spans, state.slots, setup.n_steps
    first, strength = setup.clusters[k, 0], state.values[setup.parts[a.T] + person[a.OTHER_CLASS]]
    old, left = infectious_span(setup, own[a.ONSET], own[a.LAST_INFECTIOUS]), leaves(setup, state, j)
    own[a.INFECTED], own[a.ONSET], own[a.LAST_INFECTIOUS], own[a.VISIBLE] = times
    new, leaving = infectious_span(setup, own[a.ONSET], own[a.LAST_INFECTIOUS]), leaves(setup, state, j)
    if old != new:
        for t in range(min(old[0], new[0]), n_steps):
            cells[a.EXPOSURE, k, t] += _sign(old, new, t) * strength * steps[a.ESCAPES, t]
        _press(slots, spans[a.LEAVES, first:], first, state.filled[k], strength, old, new)
        if setup.spark >= a.FIXED_CENTROIDS:
            _move_spark(setup, state, j, strength, old, new)
    sign = 1.0 if leaving > left else -1.0
    for t in range(min(left, leaving), max(left, leaving)):
        cells[a.EXPOSURE, k, t] += sign * state.values[setup.parts[a.S] + person[a.S_CLASS]] * steps[a.OWN, t]
        cells[a.MASS, k, t] += sign * state.values[setup.parts[a.Z] + person[a.OTHER_CLASS]]

    m, infected = own[a.SLOT], own[a.INFECTED]
    if infected == n_steps and not person[a.KEEPS_SLOT]:
        if m >= 0:  # the cluster's last slot takes its place
            state.filled[k] -= 1
            last = first + state.filled[k]
            for row in range(a.N_KEPT):
                slots[row, m] = slots[row, last]
            for row in range(len(spans)):
                spans[row, m] = spans[row, last]
            state.history[spans[a.WHO, m], a.SLOT] = m
            own[a.SLOT] = -1
        return
    if m < 0:
        m = own[a.SLOT] = first + state.filled[k]
        state.filled[k] += 1
        spans[a.WHO, m], slots[a.X, m], slots[a.Y, m] = j, setup.positions[0, j], setup.positions[1, j]
        set_weights(setup, state, m)
    spans[a.START, m] = new[0] + (new[0] == n_steps) * (m % (a.SPARE // 2))
    spans[a.END, m] = new[1] + (new[1] == n_steps) * (m % (a.SPARE // 2) + a.SPARE // 2)
    spans[a.LEAVES, m], slots[a.IS_CASE, m] = leaving, setup.first <= infected < n_steps
    slots[a.PRESSURE, m] = steps[a.OWN, leaving] * slots[a.IS_CASE, m]
    set_scales(state, k, m)
    draw_fraction(slots, m, rng)
