"""One chain of the mixture's sampler: where it starts, and what is kept from it."""

from collections.abc import Iterable

import numpy as np

from cilm.clustering.dpmm.gibbs import advance, draw_parameters
from cilm.clustering.dpmm.memberships import draw_memberships
from cilm.clustering.dpmm.mixture import COMPONENT, SHARED, Data, Mixture, Priors, subset, tally
from cilm.clustering.methods import DPMM
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.parallel import checkpoint

ATTEMPTS = 4
"""Proposals to split or merge, in each iteration that draws the parameters afresh."""
_PILOT = 2_000  # individuals in the short run from which the chain of a large population starts
_SEGMENT = 20_000_000  # membership probabilities that are computed between checkpoints


class Chain:
    """A chain that learns from `data`, which can be a sample of `everyone`, and starts with `n_start` clusters.

    Attributes:
        state: Where it has got to.
        trace: A record of `SHARED` for each iteration so far.
        kept: Everyone's memberships, by the number of iterations after which they were taken.
        label_counts: How often each individual has had each label since `count_labels`, or None before that.
    """

    def __init__(
        self, data: Data, everyone: Data, method: DPMM, n_start: int, rng: np.random.Generator
    ) -> None:
        self.data = data
        self.everyone = everyone
        self.rng = rng
        self.priors = Priors(method.gamma_prior, method.omega_prior, method.phi_prior, method.theta_prior)
        begin = start if len(data.x) <= 2 * _PILOT else start_from_pilot
        self.state = begin(data, self.priors, method.max_clusters, n_start, rng)
        self.trace = np.empty(0, SHARED)
        self.kept: dict[int, np.ndarray] = {}
        self.label_counts: np.ndarray | None = None

    def run(self, length: int, keep: Iterable[int]) -> None:
        """Go on to a length, and keep the memberships at some lengths on the way."""
        done = len(self.trace)
        keep = set(keep)
        self.trace = np.concatenate([self.trace, np.empty(length - done, SHARED)])
        for stop in sorted({*keep, *range(done, length, self._iterations_at_once()), length}):
            if stop <= done:
                continue
            fresh = _draws_afresh(np.arange(done, stop))
            advance(self.data, self.priors, self.state, ATTEMPTS, fresh, self.trace[done:stop], self.rng)
            checkpoint(stop - done)
            done = stop
            if stop in keep:
                self.kept[stop] = self._memberships_of_everyone()
            if self.label_counts is not None:
                self.label_counts[np.arange(len(self.label_counts)), self.state.z] += 1

    def _iterations_at_once(self) -> int:
        if self.label_counts is not None:  # which must see every iteration
            return 1
        # Each component's parameters cost about as much as 200 individuals do.
        return max(_SEGMENT // ((len(self.data.x) + 200) * len(self.state.order)), 1)

    def _memberships_of_everyone(self) -> np.ndarray:
        state = self.state if self.everyone is self.data else _applied_to(self.everyone, self.state, self.rng)
        return state.z.astype(np.int16)

    def discard(self, burn_in: int) -> None:
        """Let go of the memberships that were kept during a burn-in."""
        self.kept = {length: z for length, z in self.kept.items() if length > burn_in}

    def count_labels(self) -> None:
        """Start to fill `label_counts`, unless that has begun already."""
        if self.label_counts is None:
            self.label_counts = np.zeros((len(self.data.x), len(self.state.order)), np.int32)

    def grow(self, n_components: int) -> None:
        """Add empty components at the end of the stick, and stop counting labels."""
        n_before = len(self.state.order)
        components = np.zeros(n_components, COMPONENT)
        components[:n_before] = self.state.components
        order = np.append(self.state.order, np.arange(n_before, n_components))
        self.state = self.state._replace(components=components, order=order)
        self.label_counts = None
        draw_parameters(self.data, self.priors, self.state, self.rng)


def _draws_afresh(iterations: Ints) -> Bools:
    """Say which iterations draw the parameters afresh: at first all, then one in 4, and in the end one in 8.

    Fresh draws shed surplus clusters soonest. Reflections cost less, and do more for what makes a run go on.
    """
    every = np.select([iterations < 250, iterations < 2000], [1, 4], 8)
    return iterations % every == 0


def start(data: Data, priors: Priors, n_components: int, n_start: int, rng: np.random.Generator) -> Mixture:
    """Group everyone in up to `n_start` clusters, and draw parameters to suit those."""
    z, squares = _first_groups(data, n_start, rng)
    components = np.zeros(n_components, COMPONENT)
    components["ct"] = (data.lo + data.hi) / 2
    shared = np.zeros(1, SHARED)
    shared["gamma"] = 1.0
    shared["phi"] = 1.0
    spread = np.sqrt(squares.mean() / 2)
    shared["omega_x"] = max(spread, 2 * data.least_omega_x)
    shared["omega_y"] = max(spread, 2 * data.least_omega_y)
    state = Mixture(z, components, np.arange(n_components), shared)
    tally(data, z, components)
    for _ in range(10):
        draw_parameters(data, priors, state, rng)
    return state


def _first_groups(data: Data, n_groups: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw individuals as in k-means++. Gives everyone's nearest of them, and the squared distance to it."""
    n = len(data.x)
    z = np.zeros(n, np.int64)
    squares = np.full(n, np.inf)
    chosen = int(rng.integers(n))
    for m in range(n_groups):
        to_chosen = (data.x - data.x[chosen]) ** 2 + (data.y - data.y[chosen]) ** 2
        if data.t[chosen] > 0:  # groups that differ only in time are hard to part later, once phi is small
            to_chosen += np.where(data.t > 0, data.t - data.t[chosen], 0.0) ** 2
        nearer = to_chosen < squares * (1 - 1e-9)  # rounding must not break a lattice's ties
        z[nearer] = m
        squares[nearer] = to_chosen[nearer]
        if not squares.any():
            break
        chosen = rng.choice(n, p=squares / squares.sum())
    return z, squares


def start_from_pilot(
    data: Data, priors: Priors, n_components: int, n_start: int, rng: np.random.Generator
) -> Mixture:
    """Start where a chain of 300 iterations on a random subset ends. Surplus clusters die far sooner when small."""
    few = subset(data, _PILOT, rng)
    state = start(few, priors, n_components, n_start, rng)
    for _ in range(6):
        advance(few, priors, state, ATTEMPTS, np.ones(50, bool), np.empty(50, SHARED), rng)
        checkpoint()
    return _applied_to(data, state, rng)


def _applied_to(data: Data, state: Mixture, rng: np.random.Generator) -> Mixture:
    """Give the same components, with memberships drawn for other individuals."""
    state = state._replace(z=np.empty(len(data.x), np.int64))
    draw_memberships(data, state, rng.random(len(data.x)), False)
    return state
