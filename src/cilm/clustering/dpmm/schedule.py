"""Running the mixture's chains: how many components they have, and how long they go on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.clustering.dpmm.chain import Chain
from cilm.clustering.dpmm.checks import MOST_R_HAT, OFTEN, r_hats, share_nearly_full
from cilm.clustering.dpmm.mixture import SHARED, Data
from cilm.clustering.methods import DPMM, MAX_COMPONENTS
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import available_threads, run_tasks
from cilm.runtime.seeds import stream

MOST_KEPT_LABELS = 50_000_000  # over all kept partitions, at two bytes each
BUDGET = 3e9  # for each chain: the sum over its iterations of (individuals + _OVERHEAD) · components
_OVERHEAD = 500
# A short run could meet the warning's limit on R-hat by luck. So the goal starts here, and eases as the run goes on.
_FIRST_GOAL = 1.05
_GROWTH, _LONGER = 1.5, 1.3  # of the components, and of the length
_SCOUTED, _SCOUTING = 4, 100  # times the first components, and iterations
_LOOKS = (0.5, 0.75)  # shares of the burn-in, after which the components can grow


class Run(NamedTuple):
    method: DPMM
    """With the settings that it ended on."""
    traces: np.ndarray
    """By chain and iteration, after the burn-in."""
    samples: np.ndarray
    """Everyone's memberships by chain, at evenly spaced iterations."""
    most_frequent: list[np.ndarray]
    """Each chain's most frequent labels, if the point estimate needs them."""


def run_chains(data: Data, everyone: Data, method: DPMM, seed: int) -> Run:
    chains = _Chains(data, everyone, method, seed)
    length, burn_in = method.iterations, method.iterations - method.draws
    first_burn_in, spare = burn_in, method.draws + burn_in // 2
    while True:
        since = chains.length
        for look in (since + int(share * (burn_in - since)) for share in _LOOKS):
            chains.run(look)
            if chains.bind((since + look) // 2) and chains.grow(length - look) and method.runs_on:
                length, burn_in = look + spare, look + spare - method.draws
                break
        else:
            chains.run(burn_in)
            length, burn_in = _draw(chains, length, burn_in)
            if not (method.runs_on and chains.bind(burn_in) and chains.grow(spare)):
                return chains.finish(burn_in)
            length, burn_in = length + spare, length + first_burn_in // 2


def _draw(chains: "_Chains", length: int, burn_in: int) -> tuple[int, int]:
    """Until the chains converge, need more components, or reach the budget. Gives the new length and burn-in."""
    method = chains.method
    while True:
        chains.run(length, burn_in)
        longer = min(int(_LONGER * length), length + chains.affordable(chains.n_components))
        goal = _FIRST_GOAL + (MOST_R_HAT - _FIRST_GOAL) * min(2 * chains.spent / BUDGET, 1)
        if (
            not method.runs_on
            or longer < 1.1 * length
            or max(r_hats(chains.data, chains.traces(burn_in)).values()) <= goal
            or (chains.bind(burn_in) and chains.can_grow(method.iterations))
        ):
            return length, burn_in
        length = longer
        if method.burn_in is None and method.estimate != "most-frequent":
            burn_in = max(burn_in, length // 5)


class _Chains:
    """They start from different numbers of clusters, so that their agreement means something."""

    def __init__(self, data: Data, everyone: Data, method: DPMM, seed: int) -> None:
        self.data, self.method, self.n_components = data, method, int(method.max_clusters)
        self.length, self.spent, n = 0, 0.0, len(everyone.x)
        self.n_kept = min(max(min(method.n_samples, MOST_KEPT_LABELS // n) // method.chains, 1), method.draws)
        counts = 4.0 * n * method.max_clusters if method.estimate == "most-frequent" else 0.0
        size = method.chains * (2.0 * method.iterations * SHARED.itemsize + 6 * self.n_kept * n + counts)
        remedy = "Use fewer chains or iterations, or K-means."
        at_once = min(available_threads(), method.chains)
        require_memory(size + at_once * 64.0 * n, "The Dirichlet process mixture", remedy)

        fewest = self._scout(seed)
        while self.n_components < _GROWTH * fewest:
            self.n_components = int(_GROWTH * self.n_components)
        first = replace(method, max_clusters=self.n_components)

        def start(index: int) -> Chain:
            n_start = fewest + (self.n_components - fewest) * (method.chains - index) // method.chains
            return Chain(data, everyone, first, max(n_start, 1), stream(seed, "dpmm", index))

        self.chains = list(run_tasks(start, range(method.chains), "Starting to cluster"))

    def _scout(self, seed: int) -> int:
        """The number of tight groups, if they plainly outnumber the first components, and otherwise 0.

        Chains with too few components would all settle on a few wide clusters, and never show that the limit binds.
        """
        sizes, n = (self.n_components, _SCOUTED * self.n_components), len(self.data.x)
        if not (self.method.grows and n > 2 * sizes[0] and self.affordable(sizes[1]) >= DPMM.iterations):
            return 0

        def run(size: int) -> np.ndarray:
            method = replace(self.method, max_clusters=size)
            chain = Chain(self.data, self.data, method, min(size, n // 2), stream(seed, "dpmm scout", size))
            chain.run(_SCOUTING, ())
            return chain.trace[-1]

        few, many = run_tasks(run, sizes, "Starting to cluster")
        gain, more = (many[name] - few[name] for name in ("log_density", "n_clusters"))
        # As in BIC, for the five parameters of a cluster.
        plain = many["n_clusters"] > sizes[0] and gain > 2.5 * np.log(n) * max(more, 1)
        return int(many["n_clusters"]) if plain else 0

    def run(self, length: int, burn_in: int | None = None) -> None:
        """With the burn-in, they keep what the result needs."""
        keep, more = [] if burn_in is None else self._evenly(burn_in, length).tolist(), length - self.length
        for chain in self.chains if burn_in is not None else ():
            chain.forget(burn_in or 0, self.method.estimate == "most-frequent")
        if more:
            list(run_tasks(lambda chain: chain.run(length, keep), self.chains, "Clustering", work_each=more))
        self.length, self.spent = length, self.spent + more * self._cost(self.n_components)

    def _evenly(self, burn_in: int, length: int) -> np.ndarray:
        return burn_in + np.arange(1, self.n_kept + 1) * (length - burn_in) // self.n_kept

    def _cost(self, n_components: int) -> float:
        return (len(self.data.x) + _OVERHEAD) * max(n_components, DPMM.max_clusters)

    def affordable(self, n_components: int) -> int:
        return int((BUDGET - self.spent) / self._cost(n_components))

    def traces(self, after: int) -> np.ndarray:
        return np.array([chain.trace[after:] for chain in self.chains])

    def bind(self, after: int) -> bool:
        return after < self.length and share_nearly_full(self.traces(after), self.n_components) > OFTEN

    def can_grow(self, iterations: int) -> bool:
        more = int(_GROWTH * self.n_components)
        needed = self.n_components < len(self.data.x) and more <= MAX_COMPONENTS
        return self.method.grows and needed and iterations <= self.affordable(more)

    def grow(self, iterations: int) -> bool:
        """Add components, if the budget leaves so many iterations with them."""
        if not self.can_grow(iterations):
            return False
        self.n_components = int(_GROWTH * self.n_components)
        for chain in self.chains:
            chain.grow(self.n_components)
        return True

    def finish(self, burn_in: int) -> Run:
        lengths = np.array(sorted(self.chains[0].kept))
        # They were kept closer together while the run was shorter.
        nearest = np.searchsorted(lengths, self._evenly(burn_in, self.length))
        samples = np.array([[chain.kept[length] for length in lengths[nearest]] for chain in self.chains])
        frequent = [chain.counts.argmax(axis=1) for chain in self.chains if chain.counts is not None]
        ended = replace(self.method, max_clusters=self.n_components, iterations=self.length, burn_in=burn_in)
        return Run(ended, self.traces(burn_in), samples, frequent)
