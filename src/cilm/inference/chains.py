"""The loop that composes steps into chains, warms them up and spreads them over threads."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.inference.steps.step import ChainState, Records, Step
from cilm.inference.stopping import Stopped
from cilm.inference.tuning import ChainEnds, Tuning
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_CHAINS, MAX_DRAWS, require_memory
from cilm.runtime.parallel import available_threads, checkpoint, dask_client, run_tasks
from cilm.runtime.progress import StageReport, reporting
from cilm.runtime.seeds import stream
from cilm.runtime.time_limit import TimeLimit

FEWEST_DRAWS = 20
"""The draws that each chain takes even after its time is up, so that there is a fit to give."""
_BATCH_SECONDS = 0.1  # about how long a chain runs between reports of progress
_MOST_BATCHES_AHEAD = 10  # of the last chain. At a stop, that one has to catch up.
_ROUND_SECONDS = 60.0  # the longest that chains stay on Dask's workers, where they cannot be stopped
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


class Course(NamedTuple):
    """How a run of chains begins and may end, where that is not as usual."""

    limit: TimeLimit | None = None
    """With None, the chains take all their draws."""
    starts: Sequence[ChainState] = ()
    """A state for each chain, from an earlier fit."""
    purpose: str = "chain"
    """Names the chains' random numbers. Chains that go on from others must not repeat theirs."""


USUAL = Course()


def sample(
    steps: Sequence[Step], start: ChainState, settings: Settings, seed: int, first_chain: int = 0
) -> Records:
    """Run the chains, and give what the steps record after the warm-up, by chain and draw."""
    return run_chains(steps, start, settings, seed, first_chain).records


def run_chains(
    steps: Sequence[Step],
    start: ChainState,
    settings: Settings,
    seed: int,
    first_chain: int = 0,
    course: Course = USUAL,
) -> "Chains":
    """Warm the chains up and take their draws, where no more will be wanted. See `sampling`."""
    with sampling(steps, start, settings, seed, first_chain, course, may_go_on=False) as chains:
        return chains


@contextmanager
def sampling(
    steps: Sequence[Step],
    start: ChainState,
    settings: Settings,
    seed: int,
    first_chain: int = 0,
    course: Course = USUAL,
    *,
    may_go_on: bool,
    until_converged: bool = False,
) -> "Iterator[Chains]":
    """Warm the chains up and take their first draws. If they `may_go_on`, the block can take more in the same stage.

    `until_converged` says that it expects to, so that the listener is not promised an early end.

    A chain's random numbers depend on the seed and on its own number, which counts from `first_chain`. They do not
    depend on where it runs, or on how its draws are split into batches.
    """
    length = settings.warmup + settings.draws
    require_memory(
        64.0 * settings.chains * length * (len(start.position) + 2),
        "Sampling",
        "Ask for fewer --draws.",
        options=["draws"],
    )
    starts = course.starts or [start] * settings.chains
    beginnings = [(state, stream(seed, course.purpose, first_chain + n)) for n, state in enumerate(starts)]
    limit = course.limit
    # With no time limit, a journey to a Dask worker is saved by taking the first draws there along with the warm-up.
    is_one_task = dask_client() is not None and (limit is None or limit.ends == math.inf)
    n_first = settings.draws if is_one_task else 0
    task = partial(_begin_chain, steps, settings.warmup, n_first, may_go_on or not is_one_task, limit)

    with reporting("Sampling", settings.chains * length) as stage:
        most_seconds = math.inf if limit is None else limit.seconds_left
        stage.revise(note="warming up", may_grow=until_converged, most_seconds=most_seconds)
        begun = run_tasks(task, beginnings, stage, work_each=settings.warmup + n_first, remote=True)
        chains = Chains(list(begun), stage, limit)
        if limit is not None:
            limit.has_draws = True
        stage.revise(note="")
        chains.draw(settings.draws - n_first)
        yield chains


def _begin_chain(
    steps: Sequence[Step],
    warmup: int,
    n_draws: int,
    may_go_on: bool,
    limit: TimeLimit | None,
    beginning: tuple[ChainState, np.random.Generator],
) -> "Chain":
    chain = Chain(steps, *beginning)
    chain.warm_up(warmup, limit)
    if n_draws:
        chain.draw(n_draws)
    if not may_go_on:
        chain.steps = []  # Their tables would otherwise have to come back from a remote worker.
    return chain


class Chains:
    """The chains of one run, after their warm-up. Between calls of `draw`, they all have the same length.

    Attributes:
        each: The chains.
        stopped: How they were cut short, or None.
    """

    def __init__(self, each: "list[Chain]", stage: StageReport, limit: TimeLimit | None) -> None:
        self.each = each
        self._stage = stage
        self.stopped: Stopped | None = None
        self._limit = limit
        self._goal = self._promised = (
            self.length
        )  # the length to reach, and the most that any chain is bound for
        self._lock = threading.Lock()

    @property
    def length(self) -> int:
        return self.each[0].length

    @property
    def records(self) -> Records:
        """The chains' records together, by chain and draw."""
        return {name: np.array([chain.records[name] for chain in self.each]) for name in self.each[0].records}

    @property
    def ends(self) -> ChainEnds | None:
        """Their mean tuning and their last parameters. None if the warm-up was cut short."""
        tunings = [chain.tuning for chain in self.each if chain.tuning is not None]
        if len(tunings) < len(self.each):
            return None
        return ChainEnds(Tuning.mean(tunings), np.array([chain.state.position for chain in self.each]))

    def draw(self, n: int) -> None:
        """Take n more draws from each chain, or fewer if the limit comes first."""
        wanted = self._goal = self.length + n
        if dask_client() is None:
            n_threads = min(available_threads(), len(self.each))
            task = partial(self._take_turns, list(self.each))
            list(run_tasks(task, range(n_threads), self._stage, work_each=n))
        else:
            self._draw_remotely()
        in_warmup = any(chain.is_cut_short for chain in self.each)
        if self._limit is not None and (self.length < wanted or in_warmup):
            self.stopped = Stopped(self._limit.cause, in_warmup)

    def expect(self, n: int, note: str, slowest: str) -> None:
        """Tell the listener that each chain will probably need n more draws, and why."""
        total = self._stage.stage.done + n * len(self.each)
        self._stage.revise(total=total, may_grow=False, note=note, slowest=slowest)

    def _heed_limit(self) -> None:
        """If the time is up, let the chains go only as far as the foremost."""
        if self._limit is not None and self._limit.is_reached():
            self._goal = min(self._goal, max(self._promised, FEWEST_DRAWS))

    def _take_turns(self, waiting: "list[Chain]", thread: int) -> None:
        """Give a batch of draws to the shortest chain that is waiting, again and again.

        The chains so keep abreast, however few the threads, and a stop finds them all with about as many draws.
        """
        try:
            while (turn := self._next_turn(waiting)) is not None:
                chain, n = turn
                if n:
                    chain.draw(n)
                with self._lock:
                    waiting.append(chain)
                if not n:
                    time.sleep(_BATCH_SECONDS / 10)
                    checkpoint()
        except BaseException:
            with self._lock:
                self._goal = 0  # or the other threads would wait for this one's chain for ever
            raise

    def _next_turn(self, waiting: "list[Chain]") -> "tuple[Chain, int] | None":
        """A chain and its number of draws, which is 0 if it must wait for the others. None if no work is left."""
        with self._lock:
            self._heed_limit()
            unfinished = [chain for chain in waiting if chain.length < self._goal]
            if not unfinished:
                return None
            chain, last = (min(some, key=lambda chain: chain.length) for some in (unfinished, self.each))
            waiting.remove(chain)
            if chain.length > last.length + _MOST_BATCHES_AHEAD * last.batch:
                return chain, 0
            n = min(chain.batch, self._goal - chain.length)
            self._promised = max(self._promised, chain.length + n)
            return chain, n

    def _draw_remotely(self) -> None:
        """Send the chains to Dask's workers for rounds of draws, each timed to end by the limit."""
        seconds_each = sum(
            _BATCH_SECONDS / chain.batch for chain in self.each
        )  # until a round has been timed
        while True:
            self._heed_limit()
            if (n := self._goal - self.length) <= 0:
                return
            if self._limit is not None:
                seconds = min(self._limit.seconds_left, _ROUND_SECONDS)
                n = min(n, max(int(seconds / seconds_each), FEWEST_DRAWS))
            started = time.perf_counter()
            task = partial(Chain.draw, n=n)
            self.each = list(run_tasks(task, self.each, self._stage, work_each=n, remote=True))
            self._promised = self.length
            seconds_each = (time.perf_counter() - started) / n


class Chain:
    """One Markov chain: its own copies of the steps, its state, its random numbers, and its draws so far.

    Attributes:
        length: The number of its draws.
        batch: About how many draws it makes between reports of progress.
        tuning: What its warm-up learned, if it has a lone step that can say, and the warm-up was not cut short.
    """

    def __init__(self, steps: Sequence[Step], state: ChainState, rng: np.random.Generator) -> None:
        self.steps = [copy(step) for step in steps]
        self.state = state
        self.rng = rng
        self.batch = 1
        for step in self.steps:
            self.state = step.start(self.state, rng)
        self.length = 0
        self.is_cut_short = False
        self.tuning: Tuning | None = None
        self._parts: list[Records] = []

    @property
    def records(self) -> Records:
        """What the steps have recorded of its draws."""
        if len(self._parts) > 1:
            self._parts = [{name: np.concatenate([x[name] for x in self._parts]) for name in self._parts[0]}]
        return self._parts[0] if self._parts else {}

    def warm_up(self, n: int, limit: TimeLimit | None = None) -> None:
        """Tune the steps over n draws, which are not kept."""
        *stages, last = np.diff(np.round(np.cumsum(_WARMUP_STAGES) * n).astype(int), prepend=0)
        for stage, length in enumerate(stages):
            records = self.sweep(length, tune=True, limit=limit)
            if self.is_cut_short:
                return
            is_informative = stage > 0 and length >= _FEWEST_TO_LEARN_FROM
            for step in self.steps:
                step.adapt(records if is_informative else None)
        self.sweep(last, tune=True, limit=limit)
        if len(self.steps) == 1 and not self.is_cut_short:
            self.tuning = getattr(self.steps[0], "tuning", None)

    def draw(self, n: int) -> "Chain":
        """Add n draws to the records."""
        self._parts.append(self.sweep(n, tune=False))
        self.length += n
        return self

    def sweep(self, length: int, tune: bool, limit: TimeLimit | None = None) -> Records:
        """Let each step move `length` times, in turn, or until any `limit` is reached, and give what they record.

        A lone step moves in batches, which are short enough for progress to show and for Ctrl-C to be obeyed.
        """
        kept = defaultdict(list)
        while length:
            if limit is not None and limit.is_reached():
                self.is_cut_short = True
                break
            n, started = min(self.batch, length), time.perf_counter()
            for step in self.steps:
                self.state, records = step.run(self.state, self.rng, n, tune)
                for name, rows in records.items():
                    kept[name].append(rows)
            if len(self.steps) == 1:
                pace = max((time.perf_counter() - started) / n, 1e-9)
                self.batch = max(1, min(16 * self.batch, int(_BATCH_SECONDS / pace)))
            length -= n
            checkpoint(int(n))
        return {name: np.concatenate(rows) for name, rows in kept.items()}
