"""Choosing between the two moves of a single individual."""

import numpy as np

from cilm.inference.hidden.moves.birth_death import Births, birth_or_death, mean_pace, note_chance
from cilm.inference.hidden.moves.gibbs import gibbs_move
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.individual.conditional import Conditional
from cilm.runtime.compiled import subroutine

NO_BIRTH_OR_DEATH = 0.0
"""In place of an individual's total over its mean, for one who is visited in every sweep."""


@subroutine(allocates=False)
def move_one(
    setup: Setup,
    state: State,
    births: Births,
    j: int,
    conditional: Conditional,
    total_over_mean: float,
    manner: int,
    rng: np.random.Generator,
) -> None:
    """Try a birth or death if j was visited for its auxiliary count, and otherwise make a Gibbs move."""
    if np.isnan(conditional.log_odds):  # It cannot be moved this time.
        return
    pace = mean_pace(setup, state, births, j, conditional)
    note_chance(births, j, conditional, pace)
    if total_over_mean == NO_BIRTH_OR_DEATH:
        gibbs_move(setup, state, j, conditional, manner, rng)
    else:
        birth_or_death(setup, state, births, j, conditional, pace, total_over_mean, manner, rng)
