"""The loop that composes steps into chains, warms them up and spreads them over threads."""

import time
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from cilm.inference.steps.step import ChainState, Records, Step
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_CHAINS, MAX_DRAWS, require_memory
from cilm.runtime.parallel import checkpoint, run_tasks
from cilm.runtime.seeds import stream

_BATCH_SECONDS = 0.1  # about how long a chain runs between reports of progress
_FEWEST_TO_LEARN_FROM = 10  # draws in a stage of the warm-up
# The stages of the warm-up, as shares of it. The steps learn from each but the first and the last.
_WARMUP_STAGES = (0.05, 0.075, 0.175, 0.45, 0.25)


@dataclass(frozen=True)
class Settings:
    """How long to sample. `draws` and `warmup` are for each chain."""

    chains: int
    draws: int
    warmup: int
    target_accept: float

    def __post_init__(self) -> None:
        limits = {"chains": (1, MAX_CHAINS), "draws": (10, MAX_DRAWS), "warmup": (0, MAX_DRAWS)}
        for name, (least, most) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        whole_number("The number of draws over all chains", self.chains * self.draws, 0, MAX_DRAWS)
        if not (isinstance(self.target_accept, float) and 0.1 <= self.target_accept < 1):
            raise InputError(
                f"--target-accept must be from 0.1 to just below 1, not {self.target_accept!r}.",
                code="out-of-range",
                options={"target_accept": None},
            )


def sample(
    steps: Sequence[Step], start: ChainState, settings: Settings, seed: int, first_chain: int = 0
) -> Records:
    """Run the chains, and give what the steps record after the warm-up, by chain and draw."""
    return joined(start_chains(steps, start, settings, seed, first_chain, resumable=False))


def start_chains(
    steps: Sequence[Step],
    start: ChainState,
    settings: Settings,
    seed: int,
    first_chain: int = 0,
    resumable: bool = True,
) -> "list[Chain]":
    """Warm the chains up and take their first draws. If they are `resumable`, `extend_chains` can take more.

    A chain's random numbers depend on the seed and on its own number, which counts from `first_chain`.
    """
    length = settings.warmup + settings.draws
    require_memory(
        64.0 * settings.chains * length * (len(start.position) + 2),
        "Sampling",
        "Ask for fewer --draws.",
        options=["draws"],
    )
    numbers = range(first_chain, first_chain + settings.chains)
    task = partial(_run_chain, steps, start, settings, seed, resumable)
    return list(run_tasks(task, numbers, "Sampling", work_each=length, remote=True))


def extend_chains(chains: "list[Chain]", draws: int) -> "list[Chain]":
    """Take more draws from each chain."""
    task = partial(Chain.draw, n=draws)
    return list(run_tasks(task, chains, "Sampling further", work_each=draws, remote=True))


def joined(chains: "list[Chain]") -> Records:
    """The chains' records together, by chain and draw."""
    return {name: np.array([chain.records[name] for chain in chains]) for name in chains[0].records}


def _run_chain(
    steps: Sequence[Step], start: ChainState, settings: Settings, seed: int, resumable: bool, number: int
) -> "Chain":
    chain = Chain(steps, start, stream(seed, "chain", number))
    *stages, last = np.diff(np.round(np.cumsum(_WARMUP_STAGES) * settings.warmup).astype(int), prepend=0)
    for stage, length in enumerate(stages):
        records = chain.sweep(length, tune=True)
        is_informative = stage > 0 and length >= _FEWEST_TO_LEARN_FROM
        for step in chain.steps:
            step.adapt(records if is_informative else None)
    chain.sweep(last, tune=True)
    chain.draw(settings.draws)
    if not resumable:
        chain.steps = []  # Their tables would otherwise have to come back from a remote worker.
    return chain


class Chain:
    """One Markov chain: its own copies of the steps, its state, its random numbers, and its draws so far."""

    def __init__(self, steps: Sequence[Step], state: ChainState, rng: np.random.Generator) -> None:
        self.steps = [copy(step) for step in steps]
        self.state = state
        self.rng = rng
        self.batch = 1
        for step in self.steps:
            self.state = step.start(self.state, rng)
        self.records: Records = {}

    def draw(self, n: int) -> "Chain":
        """Add n draws to the records."""
        new = self.sweep(n, tune=False)
        self.records = {name: np.concatenate([self.records.get(name, x[:0]), x]) for name, x in new.items()}
        return self

    def sweep(self, length: int, tune: bool) -> Records:
        """Let each step move `length` times, in turn, and give what they record.

        A lone step moves in batches, which are short enough for progress to show and for Ctrl-C to be obeyed.
        """
        kept = defaultdict(list)
        while length:
            n, started = min(self.batch, length), time.perf_counter()
            for step in self.steps:
                self.state, records = step.run(self.state, self.rng, n, tune)
                for name, rows in records.items():
                    kept[name].append(rows)
            if len(self.steps) == 1:
                pace = max((time.perf_counter() - started) / n, 1e-9)
                self.batch = max(1, min(16 * self.batch, int(_BATCH_SECONDS / pace)))
            length -= n
            checkpoint(n)
        return {name: np.concatenate(rows) for name, rows in kept.items()}
