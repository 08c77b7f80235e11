"""Births and deaths of undetected infections, among the many individuals who are seldom infected.

They are too many to visit in every sweep. So each such individual has an auxiliary count, which is Poisson with a small
mean μ and tells us nothing of the history. Its *total* is that count, plus 1 if it is infected. Only those with a
total n above 0 are visited, and a move keeps n as it is:

    a birth infects the individual and takes 1 from its count, and is accepted with chance min(1, odds · n / μ)
    a death does the reverse, with chance min(1, μ / (odds · n))

Here `odds` is its conditional odds of being infected, with its times summed out, and n / μ is the ratio of the Poisson
chances of n − 1 and n. The warm-up sets μ near the usual odds, so that the ratio is near 1. μ is raised beside
the infectious, as that is where births are likely.

An infection that is too late to have infected anyone matters less, and is tried less often. A death goes ahead with the
chance `pace` of its onset, and a birth's onset is drawn in proportion to its conditional chance times its pace. That
multiplies the odds above by the mean pace. The test of a death's pace is in `take_total`, so that a death that does not
go ahead costs nothing.

A sweep calls `draw_counts`. Then for each individual that `next_to_visit` gives, it calls `take_total`,
`birth_or_death`, `note_history` and `return_count`.
"""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden.moves.gibbs import chance_of_infection, infect_with_onset, remove_infection
from cilm.inference.hidden.moves.overrelaxation import NO_VALUE, REFLECTED, draw_overrelaxed
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.individual.conditional import Conditional
from cilm.likelihood.incremental.numerics import NOBODY, unsigned
from cilm.runtime.arrays import Bools, Floats, Ints, as_int
from cilm.runtime.compiled import subroutine

_BESIDE = 0.5  # what each infectious birth adds to the means of its neighbours, in all


class Means(NamedTuple):
    """The means μ of the auxiliary counts. Each is its usual part, plus a part for its infectious neighbours."""

    usual: Floats
    """By individual. It is 0 for any who are not moved by births and deaths."""
    cumulative: Floats
    """The running sum of that."""
    neighbours: np.ndarray
    """A row for each individual, of those whom it is likeliest to infect, or NOBODY."""
    n_beside: np.ndarray
    """By individual, how often it stands in the rows of those who are born and infectious."""


class Counts(NamedTuple):
    """The usual parts of the auxiliary counts. The other parts are drawn only when an individual is visited."""

    by_individual: np.ndarray
    total: Ints
    """One number: their sum, which is Poisson too."""
    chance_of_total: Floats
    most: Ints
    """One number: the greatest sum that has any chance worth holding."""


class Births(NamedTuple):
    """What one chain needs for its births and deaths."""

    means: Means
    counts: Counts
    is_born: np.ndarray
    """By individual: 1 if it is moved by births and deaths, and is now infected."""
    pace: Floats
    """By onset, the share of tries that go ahead."""
    chance: Floats
    paced_chance: Floats
    """By individual, its conditional chance of infection when it was last visited, and that times the mean pace.

    The warm-up learns the usual means from these.
    """


@subroutine(allocates=False)
def birth_or_death(
    setup: Setup,
    state: State,
    births: Births,
    j: int,
    conditional: Conditional,
    pace: float,
    total_over_mean: float,
    manner: int,
    rng: np.random.Generator,
) -> None:
    """Try a birth if j is not infected, and a death if it is. One that stays or becomes infected gets new times.

    `pace` is its `mean_pace`.
    """
    was_infected = state.history.infected[j] < setup.time.n_steps
    log_ratio_of_birth = conditional.log_odds + np.log(pace * total_over_mean)
    log_ratio = -log_ratio_of_birth if was_infected else log_ratio_of_birth
    is_accepted = -rng.standard_exponential() < log_ratio  # That is the log of a uniform draw.
    is_infected = not was_infected if is_accepted else was_infected
    if not is_infected:
        remove_infection(setup, state, j)
        return

    first, last, chances = conditional.first_onset, conditional.last_onset, state.scratch.weights.by_onset
    for onset in range(first, last + 1):
        chances[onset] *= births.pace[onset] / pace
    present = state.history.onset[j] if was_infected else NO_VALUE
    onset = draw_overrelaxed(chances, first, last, present, manner, rng)
    infect_with_onset(setup, state, j, onset, conditional, manner, rng)


@subroutine(allocates=False)
def mean_pace(setup: Setup, state: State, births: Births, j: int, conditional: Conditional) -> float:
    """The pace, averaged over j's onsets given that it is infected. It is 0 if j cannot be born."""
    if setup.record.is_found[j] or not chance_of_infection(conditional) > 0:
        return 0.0
    chances, total = state.scratch.weights.by_onset, 0.0
    for onset in range(conditional.first_onset, conditional.last_onset + 1):
        total += chances[onset] * births.pace[onset]
    return total


@subroutine(allocates=False, inline=True)
def note_chance(births: Births, j: int, conditional: Conditional, pace: float) -> None:
    """Keep j's chance of infection, for the warm-up to learn from."""
    births.chance[j] = chance_of_infection(conditional)
    births.paced_chance[j] = births.chance[j] * pace


@subroutine(allocates=False, inline=True)
def draw_counts(births: Births, rng: np.random.Generator) -> None:
    """Draw the usual parts of the counts: first their sum, and then whose each is, in proportion to the means.

    The sum is over-relaxed. A sweep of mostly births therefore tends to be followed by one of mostly deaths.
    """
    counts, cumulative = births.counts, births.means.cumulative
    counts.total[0] = draw_overrelaxed(
        counts.chance_of_total, 0, counts.most[0], counts.total[0], REFLECTED, rng
    )
    for _ in range(counts.total[0]):
        # A binary search, with no branch that the processor could mispredict
        point = rng.random() * cumulative[-1]
        j, n_left = 0, len(cumulative)
        while n_left > 1:
            half = n_left // 2
            j += half * as_int(cumulative[j + half - 1] <= point)
            n_left -= half
        counts.by_individual[j] += 1


@subroutine(allocates=False, inline=True)
def next_to_visit(births: Births, is_scanned: Bools, first: int, has_births: bool) -> int:
    """From individual `first` on, the next who is always visited, or whose total may be above 0.

    It gives the number of individuals if there is none.
    """
    is_born, counts, n_beside = births.is_born, births.counts.by_individual, births.means.n_beside
    for j in range(unsigned(first), unsigned(len(is_scanned))):
        if is_scanned[j] | (has_births & ((is_born[j] | counts[j] | n_beside[j]) != 0)):
            return as_int(j)
    return len(is_scanned)


@subroutine(allocates=False, inline=True)
def mean_count(means: Means, j: int) -> float:
    """The mean μ of j's count. It depends on the others' histories, but not on j's own."""
    return means.usual[j] + _BESIDE * means.n_beside[j] / means.neighbours.shape[1]


@subroutine(allocates=False, inline=True)
def take_total(state: State, births: Births, j: int, mean: float, rng: np.random.Generator) -> int:
    """Give j's total, and take its count out of the sum. With a total of 0, it gets no try."""
    counts, usual = births.counts, births.means.usual[j]
    count = as_int(counts.by_individual[j])
    counts.by_individual[j] = 0
    if usual == 0:
        return 0
    if births.is_born[j] and rng.random() >= births.pace[state.history.onset[j]]:
        return 0
    counts.total[0] -= count

    # The part for its neighbours is Poisson: the number of exponential gaps that fit into its mean.
    room = mean - usual
    while room > 0:
        room -= rng.standard_exponential()
        if room > 0:
            count += 1
    return count + births.is_born[j]


@subroutine(allocates=False, inline=True)
def return_count(births: Births, j: int, total: int, mean: float, rng: np.random.Generator) -> None:
    """After j's try, put the usual part of its new count back into the sum. Given the count, that part is binomial."""
    for _ in range(total - births.is_born[j]):
        if rng.random() * mean < births.means.usual[j]:
            births.counts.total[0] += 1


@subroutine(allocates=False, inline=True)
def can_cause_births(setup: Setup, state: State, j: int) -> bool:
    """Whether j is infectious early enough to be the source of a birth."""
    return state.history.infectious_start[j] < setup.time.recent


@subroutine(allocates=False, inline=True)
def note_history(setup: Setup, state: State, births: Births, j: int, could_cause_births: bool) -> None:
    """After any move of j, note whether it is born, and raise or lower its neighbours' means."""
    means = births.means
    if not means.usual[j] > 0:
        return
    births.is_born[j] = state.history.infected[j] < setup.time.n_steps
    change = as_int(can_cause_births(setup, state, j)) - as_int(could_cause_births)
    if change:
        for i in means.neighbours[j]:
            if i != NOBODY:
                means.n_beside[i] += change


def new_births(setup: Setup, neighbours: np.ndarray) -> Births:
    """The arrays for one chain. Until `set_usual_means` is called, nobody is moved by births and deaths."""
    size = len(neighbours)
    return Births(
        means=Means(np.zeros(size), np.zeros(size), neighbours, np.zeros(size, np.int32)),
        counts=Counts(
            np.zeros(size, np.int32), np.zeros(1, np.int64), np.zeros(2 * size + 100), np.zeros(1, np.int64)
        ),
        is_born=np.zeros(size, np.int32),
        pace=np.ones(2 * setup.time.n_steps + 2),
        chance=np.zeros(size),
        paced_chance=np.zeros(size),
    )


def set_usual_means(
    setup: Setup, state: State, births: Births, usual: Floats, rng: np.random.Generator
) -> None:
    """Give the counts new means, and draw their sum afresh."""
    from scipy.special import gammaln, xlogy

    births.means.usual[:] = usual
    births.means.cumulative[:] = np.cumsum(usual)
    note_all_histories(setup, state, births)
    mean = usual.sum()
    totals = np.arange(int(mean + 12 * np.sqrt(mean) + 30))
    births.counts.chance_of_total[totals] = np.exp(xlogy(totals, mean) - mean - gammaln(totals + 1))
    births.counts.total[0] = rng.poisson(mean)
    births.counts.most[0] = totals[-1]


def note_all_histories(setup: Setup, state: State, births: Births) -> None:
    """Do the work of `note_history` for everyone, after the whole history or the means have been replaced."""
    means, history = births.means, state.history
    is_born = (means.usual > 0) & (history.infected < setup.time.n_steps)
    births.is_born[:] = is_born
    beside = means.neighbours[is_born & (history.infectious_start < setup.time.recent)].ravel()
    means.n_beside[:] = np.bincount(beside[beside != NOBODY], minlength=len(is_born))
