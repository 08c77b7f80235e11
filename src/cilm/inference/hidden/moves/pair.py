"""The move of two individuals together, where either would infect the other almost as soon as it could.

Each of them then holds the other's times, so that neither can move alone. So the partner is taken out of the
population, the other makes its usual move, and the partner's history is drawn again from its conditional.

The middle move is reversible for the posterior without the partner. The posterior with the partner's history summed out
is that times W, the total weight of the partner's histories. So the whole is accepted with chance
min(1, W after / W before).
"""

import numpy as np

from cilm.inference.hidden.moves.birth_death import Births
from cilm.inference.hidden.moves.gibbs import begin_move, end_move
from cilm.inference.hidden.moves.overrelaxation import AFRESH, REFLECTED
from cilm.inference.hidden.moves.single import NO_BIRTH_OR_DEATH, move_one
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.links import offer_withdrawn_links
from cilm.likelihood.incremental.individual.change import (
    OwnHistory,
    change_history,
    never_infected,
    own_history,
)
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def move_pair(
    setup: Setup,
    state: State,
    births: Births,
    j: int,
    partner: int,
    total_over_mean: float,
    rng: np.random.Generator,
) -> None:
    """Move j, and its partner with it. `total_over_mean` is j's, as in `move_one`."""
    first_link = state.links.links.first_of_source

    # Take the partner out, unless some contact has it as its only source.
    partners_first_link = first_link[partner]
    before = begin_move(setup, state, partner, True, rng)
    partners_history = own_history(state, partner)
    can_be_left_out = before.constraints.infectious_last < 0 and before.log_total > -np.inf
    if can_be_left_out:
        change_history(setup, state, partner, never_infected(setup), True)
    end_move(setup, state, partner, rng)
    if not can_be_left_out:
        return

    own_first_link = first_link[j]
    conditional = begin_move(setup, state, j, False, rng)
    history = own_history(state, j)
    move_one(setup, state, births, j, conditional, total_over_mean, REFLECTED, rng)
    end_move(setup, state, j, rng)

    after = begin_move(setup, state, partner, True, rng)
    is_accepted = -rng.standard_exponential() < after.log_total - before.log_total
    if is_accepted:
        move_one(setup, state, births, partner, after, NO_BIRTH_OR_DEATH, AFRESH, rng)
    end_move(setup, state, partner, rng)
    if not is_accepted:
        _restore(setup, state, j, history, own_first_link, rng)
        _restore(setup, state, partner, partners_history, partners_first_link, rng)


@subroutine(allocates=False)
def _restore(
    setup: Setup, state: State, j: int, history: OwnHistory, first_link: int, rng: np.random.Generator
) -> None:
    """Give j back the history and the links that it had before the move."""
    begin_move(setup, state, j, True, rng)
    change_history(setup, state, j, history, False)
    offer_withdrawn_links(state, first_link)
    end_move(setup, state, j, rng)
