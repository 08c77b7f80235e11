"""Who gets a try at a birth or a death: of an infection, among the many who are seldom infected.

Each sweep deals tickets to them at random, at about their odds of infection as learned in the warm-up, and more
beside those that are born already. One that is born holds a ticket too, which is in use. A try starts or stops
using one, so with good odds nearly every try succeeds. The number of idle tickets is independent of the history,
and is mirrored from one sweep to the next. That over-relaxes the number who are born.
"""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden.mirror import MIRRORED, choose
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.runtime.arrays import Bools, Floats, Ints, as_int
from cilm.runtime.compiled import subroutine

# The rows of `Births.rates`. CHANCE is that of being infected, as last worked out, and PACED is that by `pace`.
USUAL, RUNNING, CHANCE, PACED = range(4)
# The rows of `Births.lists`. BESIDE counts the entries that name each one in the infectious born's neighbours.
IS_BORN, DEALT, BESIDE = range(3)
N_IDLE, MOST_IDLE = range(2)
_LOCAL = 0.5  # tickets dealt beside each of the born


class Births(NamedTuple):
    rates: Floats
    """USUAL is 0 for those that are scanned, or cannot be infected."""
    pace: Floats
    """By onset: the share of tries that go ahead. It is less for infections too late to have infected anyone."""
    lists: np.ndarray
    neighbours: np.ndarray
    """A row for each individual. −1 is nobody."""
    partners: np.ndarray
    """Each one's, for `partners.py`, or −1."""
    idle: Floats
    """The chance of each number of idle tickets, not counting those beside the born."""
    counts: Ints


def set_rates(setup: Setup, state: State, births: Births, usual: Floats, rng: np.random.Generator) -> None:
    from scipy.special import gammaln, xlogy

    births.rates[USUAL], births.rates[RUNNING], mean = usual, np.cumsum(usual), usual.sum()
    born = births.lists[IS_BORN] = (usual > 0) & (state.history[:, a.INFECTED] < setup.n_steps)
    beside = births.neighbours[born & (state.history[:, a.START] < setup.recent)].ravel()
    births.lists[BESIDE] = np.bincount(beside[beside >= 0], minlength=len(usual))
    numbers = np.arange(int(mean + 12 * np.sqrt(mean) + 30))
    births.idle[numbers] = np.exp(xlogy(numbers, mean) - mean - gammaln(numbers + 1))
    births.counts[:] = rng.poisson(mean), numbers[-1]


@subroutine(allocates=False, inline=True)
def deal(births: Births, rng: np.random.Generator) -> None:
    running, counts = births.rates[RUNNING], births.counts
    counts[N_IDLE] = choose(births.idle, 0, counts[MOST_IDLE], counts[N_IDLE], MIRRORED, rng)
    for _ in range(counts[N_IDLE]):
        j, n, level = 0, len(running), rng.random() * running[-1]
        while n > 1:
            j, n = j + n // 2 * (running[j + n // 2 - 1] <= level), n - n // 2
        births.lists[DEALT, j] += 1


@subroutine(allocates=False, inline=True)
def next_due(births: Births, scanned: Bools, first: int, tries: bool) -> int:
    """From an individual on, the first that is scanned or may get a try. It is past the last if there is none."""
    lists = births.lists
    for j in range(np.uint64(first), np.uint64(len(scanned))):
        if scanned[j] | (tries & ((lists[IS_BORN, j] | lists[DEALT, j] | lists[BESIDE, j]) != 0)):
            return as_int(j)
    return len(scanned)


@subroutine(allocates=False, inline=True)
def ticket_rate(births: Births, j: int) -> float:
    return births.rates[USUAL, j] + _LOCAL * births.lists[BESIDE, j] / births.neighbours.shape[1]


@subroutine(allocates=False, inline=True)
def take_tickets(state: State, births: Births, j: int, rate: float, rng: np.random.Generator) -> int:
    """All of j's, in use or not. With none, it gets no try."""
    lists, usual = births.lists, births.rates[USUAL, j]
    n, lists[DEALT, j] = np.int64(lists[DEALT, j]), 0
    if usual == 0 or (lists[IS_BORN, j] and rng.random() >= births.pace[state.history[j, a.ONSET]]):
        return 0
    births.counts[N_IDLE] -= n
    level = rate - usual
    while level > 0:
        level -= rng.standard_exponential()
        n += level > 0
    return n + lists[IS_BORN, j]


@subroutine(allocates=False, inline=True)
def return_tickets(births: Births, j: int, n: int, rate: float, rng: np.random.Generator) -> None:
    """After its try."""
    for _ in range(n - births.lists[IS_BORN, j]):
        births.counts[N_IDLE] += rng.random() * rate < births.rates[USUAL, j]


@subroutine(allocates=False, inline=True)
def can_spread(setup: Setup, state: State, j: int) -> bool:
    """Whether it is infectious early enough to be the source of a birth."""
    return state.history[j, a.START] < setup.recent


@subroutine(allocates=False, inline=True)
def note_birth(setup: Setup, state: State, births: Births, j: int, could_spread: bool) -> None:
    """After any move of j."""
    if births.rates[USUAL, j] > 0:
        births.lists[IS_BORN, j] = state.history[j, a.INFECTED] < setup.n_steps
        change = np.int64(can_spread(setup, state, j)) - could_spread
        for i in births.neighbours[j, : births.neighbours.shape[1] * abs(change)]:
            if i >= 0:
                births.lists[BESIDE, i] += change
