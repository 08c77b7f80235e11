"""One chain of the mixture's sampler: where it starts, and what is kept from it."""

from collections.abc import Iterable

import numpy as np

from cilm.clustering.dpmm.gibbs import advance, draw_parameters
from cilm.clustering.dpmm.memberships import draw_memberships
from cilm.clustering.dpmm.mixture import COMPONENT, SHARED, Data, Mixture, Priors, subset, tally
from cilm.clustering.methods import DPMM
from cilm.runtime.parallel import checkpoint

ATTEMPTS = 4  # to split or merge, in each iteration that draws afresh
# Fresh draws shed surplus clusters soonest. Reflections cost less, and do more for what makes a run go on.
_FRESH_EVERY, _FROM_ITERATION = np.array([1, 4, 8]), (250, 2000)
_PILOT = 2_000  # individuals
_SEGMENT = 20_000_000  # membership probabilities between checkpoints


class Chain:
    """It learns from `data`, which can be a sample of `everyone`."""

    def __init__(
        self, data: Data, everyone: Data, method: DPMM, n_start: int, rng: np.random.Generator
    ) -> None:
        self.data, self.everyone, self.rng = data, everyone, rng
        self.priors = Priors(method.gamma_prior, method.omega_prior, method.phi_prior, method.theta_prior)
        begin = start if len(data.x) <= 2 * _PILOT else start_from_pilot
        self.state = begin(data, self.priors, method.max_clusters, n_start, rng)
        self.trace = np.empty(0, SHARED)
        """A record for each iteration so far."""
        self.kept: dict[int, np.ndarray] = {}
        """Everyone's memberships, after some numbers of iterations."""
        self.counts: np.ndarray | None = None
        """How often each individual has had each label, since `forget` last asked for that."""

    def run(self, length: int, keep: Iterable[int]) -> None:
        """Go on to a length, and keep the memberships at some lengths on the way."""
        done, kept = len(self.trace), set(keep)
        self.trace = np.concatenate([self.trace, np.empty(length - done, SHARED)])
        segment = max(_SEGMENT // ((len(self.data.x) + 200) * len(self.state.order)), 1)
        for stop in sorted({*kept, *range(done, length, segment if self.counts is None else 1), length}):
            if stop <= done:
                continue
            numbers = np.arange(done, stop)
            fresh = numbers % _FRESH_EVERY[np.digitize(numbers, _FROM_ITERATION)] == 0
            advance(self.data, self.priors, self.state, ATTEMPTS, fresh, self.trace[done:stop], self.rng)
            checkpoint(stop - done)
            done = stop
            if stop in kept:
                self.kept[stop] = self._memberships()
            if self.counts is not None:
                self.counts[np.arange(len(self.counts)), self.state.z] += 1

    def _memberships(self) -> np.ndarray:
        state = self.state if self.everyone is self.data else _applied_to(self.everyone, self.state, self.rng)
        return state.z.astype(np.int16)

    def forget(self, burn_in: int, count: bool) -> None:
        self.kept = {length: z for length, z in self.kept.items() if length > burn_in}
        if count and self.counts is None:
            self.counts = np.zeros((len(self.data.x), len(self.state.order)), np.int32)

    def grow(self, n_components: int) -> None:
        """Add empty components at the end of the stick."""
        _, components, order, _ = self.state
        self.counts = None
        self.state = self.state._replace(
            components=np.append(components, np.zeros(n_components - len(order), COMPONENT)),
            order=np.append(order, np.arange(len(order), n_components)),
        )
        draw_parameters(self.data, self.priors, self.state, self.rng)


def start(data: Data, priors: Priors, n_components: int, n_start: int, rng: np.random.Generator) -> Mixture:
    """Group everyone around up to `n_start` individuals drawn as in k-means++, and draw the rest to fit."""
    z, squares = np.zeros(len(data.x), np.int64), np.full(len(data.x), np.inf)
    chosen = int(rng.integers(len(z)))
    for m in range(n_start):
        to_chosen = (data.x - data.x[chosen]) ** 2 + (data.y - data.y[chosen]) ** 2
        if data.t[chosen] > 0:  # groups that differ only in time are hard to part later, once phi is small
            to_chosen += np.where(data.t > 0, data.t - data.t[chosen], 0.0) ** 2
        nearer = to_chosen < squares * (1 - 1e-9)  # rounding must not break a lattice's ties
        z[nearer], squares[nearer] = m, to_chosen[nearer]
        if not squares.any():
            break
        chosen = rng.choice(len(z), p=squares / squares.sum())

    components, shared = np.zeros(n_components, COMPONENT), np.zeros(1, SHARED)
    components["ct"] = (data.lo + data.hi) / 2
    shared["gamma"] = shared["phi"] = 1.0
    spread = np.sqrt(squares.mean() / 2)
    shared["omega_x"], shared["omega_y"] = (
        max(spread, 2 * v) for v in (data.least_omega_x, data.least_omega_y)
    )
    state = Mixture(z, components, np.arange(n_components), shared)
    tally(data, z, components)
    for _ in range(10):
        draw_parameters(data, priors, state, rng)
    return state


def start_from_pilot(
    data: Data, priors: Priors, n_components: int, n_start: int, rng: np.random.Generator
) -> Mixture:
    """Start where a short chain on a random subset ends. Surplus clusters die far sooner when small."""
    few = subset(data, _PILOT, rng)
    state = start(few, priors, n_components, n_start, rng)
    for _ in range(6):
        advance(few, priors, state, ATTEMPTS, np.ones(50, bool), np.empty(50, SHARED), rng)
        checkpoint()
    return _applied_to(data, state, rng)


def _applied_to(data: Data, state: Mixture, rng: np.random.Generator) -> Mixture:
    """The same components, with memberships drawn for other individuals."""
    state = state._replace(z=np.empty(len(data.x), np.int64))
    draw_memberships(data, state, rng.random(len(data.x)), False)
    return state
