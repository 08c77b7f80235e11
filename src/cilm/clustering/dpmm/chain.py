"""One chain of the mixture's sampler: where it starts, and what is kept from it."""

from typing import NamedTuple

import numpy as np

from cilm.clustering.dpmm.gibbs import advance, draw_parameters
from cilm.clustering.dpmm.mixture import COMPONENT, SHARED, Data, Mixture, Priors, tally
from cilm.clustering.methods import DPMM
from cilm.runtime.parallel import checkpoint

ATTEMPTS = 4  # to split or merge, in each iteration
_PILOT = 2_000  # individuals
_SEGMENT = 20_000_000  # membership probabilities between checkpoints


class Chain(NamedTuple):
    trace: np.ndarray
    """One record of `SHARED` for each iteration after burn-in."""
    samples: np.ndarray
    """Memberships at evenly spaced iterations after burn-in, one in each row."""
    most_frequent: np.ndarray | None
    """Each individual's most frequent label after burn-in, if the point estimate needs it."""


def run_chain(data: Data, method: DPMM, n_start: int, n_samples: int, rng: np.random.Generator) -> Chain:
    """Run from `n_start` clusters, and keep `n_samples` partitions."""
    priors = Priors(method.gamma_prior, method.omega_prior, method.phi_prior, method.theta_prior)
    n, burn_in = len(data.x), method.iterations - method.draws
    state = (start if n <= 2 * _PILOT else start_from_pilot)(data, priors, method.max_clusters, n_start, rng)
    trace = np.empty(method.iterations, SHARED)
    samples = np.empty((n_samples, n), np.int16)
    kept = {burn_in + (row + 1) * method.draws // n_samples: row for row in range(n_samples)}
    counting = method.estimate == "most-frequent"
    counts, everyone = np.zeros((n if counting else 0, method.max_clusters), np.int32), np.arange(n)

    segment = max(_SEGMENT // ((n + 200) * method.max_clusters), 1)
    every = range(burn_in + 1, method.iterations) if counting else ()
    done = 0
    for stop in sorted({*kept, *every, *range(segment, method.iterations, segment)}):
        advance(data, priors, state, ATTEMPTS, trace[done:stop], rng)
        checkpoint(stop - done)
        done = stop
        if stop in kept:
            samples[kept[stop]] = state.z
        if counting and stop > burn_in:
            counts[everyone, state.z] += 1
    return Chain(trace[burn_in:], samples, counts.argmax(axis=1) if counting else None)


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
    chosen = rng.choice(len(data.x), _PILOT, replace=False)
    t = data.t[chosen]
    cases = t[t > 0]
    subset = data._replace(x=data.x[chosen], y=data.y[chosen], t=t, times=cases, cases_at=np.ones(len(cases)))
    state = start(subset, priors, n_components, n_start, rng)
    for _ in range(6):
        advance(subset, priors, state, ATTEMPTS, np.empty(50, SHARED), rng)
        checkpoint()
    return state._replace(z=np.zeros(len(data.x), np.int64))  # an iteration begins by drawing z
