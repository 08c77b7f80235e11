"""Moves of two individuals together, where one infects the other almost as soon as it can.

Each of them then holds the other's time, so neither can move alone. So the partner is taken out of the population,
the other moves, and the partner's history is drawn again. The whole is accepted on the ratio of the partner's total
weights, after and before.
"""

import numpy as np

from cilm.inference.hidden.births import Births
from cilm.inference.hidden.histories import begin_move, end_move, redraw
from cilm.inference.hidden.mirror import AFRESH, MIRRORED
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.likelihood.incremental.change import change_history
from cilm.likelihood.incremental.links import restore_links
from cilm.runtime.compiled import subroutine

_Saved = tuple[tuple[int, int, int, int], int, float, int]
"""Its times, its far source and when in the step that struck, and its list of links."""


@subroutine(allocates=False, inline=True)
def _save(state: State, j: int, links: int) -> _Saved:
    own = state.history[j]
    fraction = state.terms[a.GONE, own[a.PLACE]] - own[a.INFECTED] if own[a.SOURCE] >= 0 else 0.0
    return (
        (own[a.INFECTED], own[a.ONSET], own[a.LAST_INFECTIOUS], own[a.VISIBLE]),
        own[a.SOURCE],
        fraction,
        links,
    )


@subroutine(allocates=False)
def _restore(setup: Setup, state: State, j: int, saved: _Saved, rng: np.random.Generator) -> None:
    begin_move(setup, state, j, True, rng)
    change_history(setup, state, j, saved[0], saved[1], saved[2], False)
    restore_links(state, saved[3])
    end_move(setup, state, j, rng)


@subroutine(allocates=False, inline=True)
def move_with_partner(
    setup: Setup, state: State, births: Births, j: int, tickets: float, rng: np.random.Generator
) -> None:
    partner, n = np.int64(births.partners[j]), setup.n_steps
    links = state.history[partner, a.LINKS_FROM]
    before = begin_move(setup, state, partner, True, rng)
    saved_partner, is_free = (
        _save(state, partner, links),
        before.infectious_at < 0 and before.log_total > -np.inf,
    )
    if is_free:
        change_history(setup, state, partner, (n, n, np.int64(-1), n), -1, 0.0, True)
    end_move(setup, state, partner, rng)
    if not is_free:
        return
    links = state.history[j, a.LINKS_FROM]
    conditional = begin_move(setup, state, j, False, rng)
    saved = _save(state, j, links)
    redraw(setup, state, births, j, conditional, tickets, MIRRORED, rng)
    end_move(setup, state, j, rng)
    after = begin_move(setup, state, partner, True, rng)
    accepted = -rng.standard_exponential() < after.log_total - before.log_total
    if accepted:
        redraw(setup, state, births, partner, after, 0.0, AFRESH, rng)
    end_move(setup, state, partner, rng)
    if not accepted:
        _restore(setup, state, j, saved, rng)
        _restore(setup, state, partner, saved_partner, rng)
