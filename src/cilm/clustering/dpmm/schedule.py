"""Running the mixture's chains: how many components they have, and how long they go on.

A setting that the user gave is kept to. Otherwise the components grow whenever their number *binds*, which is
when the draws often use nearly all of them, and the run goes on until the chains converge. Both stop at a budget.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.clustering.dpmm.chain import Chain
from cilm.clustering.dpmm.checks import MOST_R_HAT, MOST_SHARE_NEARLY_FULL, r_hats, share_nearly_full
from cilm.clustering.dpmm.mixture import SHARED, Data
from cilm.clustering.methods import DPMM, MAX_COMPONENTS
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import available_threads, run_tasks
from cilm.runtime.seeds import stream

MOST_KEPT_LABELS = 50_000_000
"""The most labels over all the partitions that are kept, at two bytes each."""
BUDGET = 3e9
"""The most work for each chain: the sum over its iterations of (individuals + `_OVERHEAD`) · components."""
_OVERHEAD = 500  # the work on a component's parameters, counted in individuals
# A short run could meet the warning's limit on R-hat by luck. So the goal starts here, and eases as the run goes on.
_FIRST_GOAL = 1.05
_MORE_COMPONENTS = 1.5  # the factor by which the components grow
_LONGER = 1.3  # the factor by which the run grows
_TRIAL_COMPONENTS = 4  # times the first number, in the trial run that looks for many tight groups
_TRIAL_ITERATIONS = 100
_CHECKS_IN_BURN_IN = (0.5, 0.75)  # the shares of the burn-in after which the components can grow


class Run(NamedTuple):
    """What the chains found."""

    method: DPMM
    """The method, with the settings that the run ended on."""
    traces: np.ndarray
    """Records of `SHARED`, by chain and iteration, after the burn-in."""
    samples: np.ndarray
    """Everyone's memberships, by chain, at evenly spaced iterations."""
    most_frequent: list[np.ndarray]
    """Each chain's most frequent labels, if the point estimate needs them."""


class _Plan(NamedTuple):
    """The iterations at which the burn-in and the run are to end."""

    burn_in: int
    length: int


def run_chains(data: Data, everyone: Data, method: DPMM, seed: int) -> Run:
    """Run the chains on `data`, which can be a sample of `everyone`."""
    chains = _Chains(data, everyone, method, seed)
    first_burn_in = method.iterations - method.draws
    # After the components have grown, there is half the first burn-in again, and then the draws.
    new_burn_in = first_burn_in // 2
    plan = _Plan(first_burn_in, method.iterations)
    while True:
        if _burn_in(chains, plan):
            plan = _sample(chains, plan)
            grew = (
                method.may_run_longer
                and chains.limit_binds(since=plan.burn_in)
                and chains.try_to_grow(new_burn_in + method.draws)
            )
            if not grew:
                return chains.finish(plan.burn_in)
        plan = _Plan(chains.length + new_burn_in, chains.length + new_burn_in + method.draws)


def _burn_in(chains: "_Chains", plan: _Plan) -> bool:
    """Run to the end of the burn-in, and return True. Stop short with False if it must start again."""
    start = chains.length
    for share in _CHECKS_IN_BURN_IN:
        check = start + int(share * (plan.burn_in - start))
        chains.run(check)
        grew = chains.limit_binds(since=(start + check) // 2) and chains.try_to_grow(plan.length - check)
        if grew and chains.method.may_run_longer:
            return False
    chains.run(plan.burn_in)
    return True


def _sample(chains: "_Chains", plan: _Plan) -> _Plan:
    """Draw until the chains converge, need more components, or reach the budget. Gives the plan as it ended."""
    method = chains.method
    burn_in, length = plan
    while True:
        chains.run_and_keep(length, burn_in)
        longer = min(int(_LONGER * length), length + chains.affordable_iterations(chains.n_components))
        goal = _FIRST_GOAL + (MOST_R_HAT - _FIRST_GOAL) * min(2 * chains.spent / BUDGET, 1)
        if (
            not method.may_run_longer
            or longer < 1.1 * length
            or max(r_hats(chains.data, chains.traces(since=burn_in)).values()) <= goal
            or (chains.limit_binds(since=burn_in) and chains.can_grow(method.iterations))
        ):
            return _Plan(burn_in, length)
        length = longer
        # Labels that have been counted cannot be taken back, so the burn-in then stays where it was.
        if method.burn_in is None and method.estimate != "most-frequent":
            burn_in = max(burn_in, length // 5)


class _Chains:
    """Chains that move in step. They start from different numbers of clusters, so that agreement means something.

    Attributes:
        n_components: How many components each has now.
        length: The iterations that each has run.
        spent: The part of `BUDGET` that each has used.
        n_kept: How many partitions each is to give.
    """

    def __init__(self, data: Data, everyone: Data, method: DPMM, seed: int) -> None:
        self.data = data
        self.method = method
        self.n_components = int(method.max_clusters)
        self.length = 0
        self.spent = 0.0
        n_kept_in_all = min(method.n_samples, MOST_KEPT_LABELS // len(everyone.x))
        self.n_kept = min(max(n_kept_in_all // method.chains, 1), method.draws)
        self._require_memory(len(everyone.x))

        fewest = self._count_tight_groups(seed)
        while self.n_components < _MORE_COMPONENTS * fewest:
            self.n_components = self._more_components
        first_method = replace(method, max_clusters=self.n_components)

        def start(index: int) -> Chain:
            n_start = fewest + (self.n_components - fewest) * (method.chains - index) // method.chains
            return Chain(data, everyone, first_method, max(n_start, 1), stream(seed, "dpmm", index))

        self.chains = list(run_tasks(start, range(method.chains), "Starting to cluster"))

    def _require_memory(self, n: int) -> None:
        method = self.method
        each_chain = 2.0 * method.iterations * SHARED.itemsize + 6 * self.n_kept * n
        if method.estimate == "most-frequent":
            each_chain += 4.0 * n * method.max_clusters
        working = min(available_threads(), method.chains) * 64.0 * n
        remedy = "Use fewer chains or iterations, or K-means."
        require_memory(method.chains * each_chain + working, "The Dirichlet process mixture", remedy)

    def _count_tight_groups(self, seed: int) -> int:
        """Give the number of tight groups, if they plainly outnumber the first components, and otherwise 0.

        Chains with too few components would all settle on a few wide clusters, and never show that the limit binds.
        So two short trials are compared, one with the first number of components and one with many more.
        """
        n = len(self.data.x)
        few, many = self.n_components, _TRIAL_COMPONENTS * self.n_components
        if not self.method.may_grow or n <= 2 * few or self.affordable_iterations(many) < DPMM.iterations:
            return 0

        def trial(size: int) -> np.ndarray:
            method = replace(self.method, max_clusters=size)
            chain = Chain(self.data, self.data, method, min(size, n // 2), stream(seed, "dpmm scout", size))
            chain.run(_TRIAL_ITERATIONS, ())
            return chain.trace[-1]

        with_few, with_many = run_tasks(trial, (few, many), "Starting to cluster")
        gain = with_many["log_density"] - with_few["log_density"]
        n_added = max(with_many["n_clusters"] - with_few["n_clusters"], 1)
        penalty = 2.5 * np.log(n) * n_added  # as in BIC, for the five parameters of a cluster
        return int(with_many["n_clusters"]) if with_many["n_clusters"] > few and gain > penalty else 0

    def run(self, length: int, keep: tuple[int, ...] = ()) -> None:
        """Go on to a length, and keep the memberships at some lengths on the way."""
        more = length - self.length
        if more:
            list(run_tasks(lambda chain: chain.run(length, keep), self.chains, "Clustering", work_each=more))
        self.length = length
        self.spent += more * self._cost_of_iteration(self.n_components)

    def run_and_keep(self, length: int, burn_in: int) -> None:
        """Go on to a length, and keep what the result needs from after the burn-in."""
        for chain in self.chains:
            chain.discard(burn_in)
            if self.method.estimate == "most-frequent":
                chain.count_labels()
        self.run(length, tuple(self._lengths_to_keep(burn_in, length).tolist()))

    def _lengths_to_keep(self, burn_in: int, length: int) -> np.ndarray:
        return burn_in + np.arange(1, self.n_kept + 1) * (length - burn_in) // self.n_kept

    def _cost_of_iteration(self, n_components: int) -> float:
        return (len(self.data.x) + _OVERHEAD) * max(n_components, DPMM.max_clusters)

    def affordable_iterations(self, n_components: int) -> int:
        """Count the iterations that are left in the budget, with some number of components."""
        return int((BUDGET - self.spent) / self._cost_of_iteration(n_components))

    def traces(self, since: int) -> np.ndarray:
        """Give the records of `SHARED`, by chain, from an iteration on."""
        return np.array([chain.trace[since:] for chain in self.chains])

    def limit_binds(self, since: int) -> bool:
        """Whether the draws from an iteration on have often used nearly all the components."""
        if since >= self.length:
            return False
        return share_nearly_full(self.traces(since), self.n_components) > MOST_SHARE_NEARLY_FULL

    @property
    def _more_components(self) -> int:
        return int(_MORE_COMPONENTS * self.n_components)

    def can_grow(self, iterations: int) -> bool:
        """Whether components may be added, could be used, and would leave so many iterations in the budget."""
        return (
            self.method.may_grow
            and self.n_components < len(self.data.x)
            and self._more_components <= MAX_COMPONENTS
            and iterations <= self.affordable_iterations(self._more_components)
        )

    def try_to_grow(self, iterations: int) -> bool:
        """Add components if `can_grow` allows it, and return whether it did."""
        if not self.can_grow(iterations):
            return False
        self.n_components = self._more_components
        for chain in self.chains:
            chain.grow(self.n_components)
        return True

    def finish(self, burn_in: int) -> Run:
        """Gather the result from after the burn-in."""
        # Memberships were kept closer together while the run was shorter, so evenly spaced ones are picked out.
        available = np.array(sorted(self.chains[0].kept))
        picked = available[np.searchsorted(available, self._lengths_to_keep(burn_in, self.length))]
        counts = [chain.label_counts for chain in self.chains if chain.label_counts is not None]
        return Run(
            method=replace(
                self.method, max_clusters=self.n_components, iterations=self.length, burn_in=burn_in
            ),
            traces=self.traces(since=burn_in),
            samples=np.array([[chain.kept[length] for length in picked] for chain in self.chains]),
            most_frequent=[each.argmax(axis=1) for each in counts],
        )
