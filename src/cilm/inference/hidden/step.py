"""One chain of the sampler, as a step for the loop in `chains.py`."""

import math

import numpy as np

from cilm.inference.hidden import births
from cilm.inference.hidden.hamiltonian import FULL, QUICK
from cilm.inference.hidden.neighbours import find_neighbours, partners_of
from cilm.inference.hidden.start import find_start
from cilm.inference.hidden.sweeps import COUNTING, WARMING, Results, Schedule
from cilm.inference.hidden.workspace import Kept, Workspace
from cilm.inference.mode import rescaled
from cilm.inference.steps import nuts
from cilm.inference.steps.step import ChainState, Records
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.building.engine import Engine
from cilm.runtime.arrays import Floats, Ints

KEPT_HISTORIES = 400
"""Over all chains, at least this many and fewer than twice as many."""
_LIKELY = 0.25  # the chance of infection from which an individual is scanned
_SURVEYING = 0.3  # moves in surveys, for each other move of the warm-up
_QUICK_ACCEPTANCE = 0.97
_TICKETS = 1.7  # for births, over the number expected
_LATE_PACE = 0.25  # the share of tries that go ahead for an infection too late to have infected anyone
_CANDIDATES = 2.5  # for a far source, if every member were infectious


class HiddenStep:
    """The shared parts are made here. `start` makes those that are one chain's own."""

    def __init__(self, engine: Engine, n_chains: int, target_accept: float) -> None:
        self.engine, self.target_accept, self.n_kept = engine, target_accept, -(-KEPT_HISTORIES // n_chains)
        self.neighbours, self.nearest = find_neighbours(engine)
        # A small outbreak gets more sweeps in a draw, since they cost little and sharpen each one's chances.
        n_movable = engine.movable.sum()
        self.n_sweeps = 4 * int(np.clip(128 // (n_movable + 3), 1, 16)) if n_movable else 1
        self.count_every = 4 if self.n_sweeps == 4 and engine.setup.horizon < engine.n_steps else 1
        # With detections, the delay mixes so much more slowly than the kernel that the kernel can wait.
        self.full_every = min(self.n_sweeps, 4 if engine.observation.durations["delay"].uncertain else 2)
        self.need_pairs = engine.outputs.need_pairs(engine.bound.layout.start())

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        self.work = Workspace(self.engine, self.neighbours, int((~self.need_pairs).sum()))
        self.sampler, size, n = self.work.sampler, len(self.engine.order), len(self.work.position)
        self.sampler.tuning[:, nuts.TARGET] = _QUICK_ACCEPTANCE, self.target_accept
        self.sampler.tuning[:, nuts.LOG_MEAN_STEP] = math.log(max(n, 1) ** -0.25)
        self.chances, self.n_surveyed = np.zeros((2, size)), 0.0
        self.scanned, self.stale = np.zeros(size, bool), True
        self.kept: list[Kept] = []
        self.n_warmed, self.survey_every, self.n_drawn, self.keep_every = 0, 1, 0, 1
        self._set_metric(find_start(self.work, rng))
        setup = self.engine.setup
        self.work.state.marks[a.EXPANDED] = setup.recent < setup.horizon
        if setup.horizon < setup.n_steps:
            self.work.births.pace[setup.horizon - 1 :] = _LATE_PACE
        self.adapt(None)
        return ChainState(self.work.position.copy())

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        if self.stale:
            self._learn_births(rng)
        stage, parts = WARMING if tune else COUNTING, []
        schedule = Schedule(self.scanned, self.n_sweeps, self.full_every, self.count_every, stage)
        while n:
            every, done = (self.survey_every, self.n_warmed) if tune else (self.keep_every, self.n_drawn)
            length = min(n, every - done % every)
            parts.append(self.work.advance(schedule, length, rng))
            n, done = n - length, done + length
            self.n_warmed, self.n_drawn = (done, self.n_drawn) if tune else (self.n_warmed, done)
            if done % every == 0:
                self._survey(rng) if tune else self._keep()
        records = dict(zip(Results._fields, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        return ChainState(self.work.position.copy()), {
            k: x for k, x in records.items() if tune or k != "gradient"
        }

    def _keep(self) -> None:
        """When there are twice as many histories as wanted, every other one goes."""
        self.kept.append(self.work.snapshot())
        if len(self.kept) == 2 * self.n_kept:
            self.kept, self.keep_every = self.kept[1::2], 2 * self.keep_every

    def _survey(self, rng: np.random.Generator) -> None:
        """Scan all who were not found, to see who is likely to be infected."""
        self.work.scan(self.engine.movable & ~self.engine.found, rng)
        self.chances += self.work.births.rates[births.CHANCE :]
        self.n_surveyed += 1

    def _learn_births(self, rng: np.random.Generator) -> None:
        """From the surveys so far. Those of earlier stages count for less."""
        others = self.engine.movable & ~self.engine.found
        self._survey(rng)
        chances, paced = self.chances / self.n_surveyed
        rare, usual = others & (chances < _LIKELY), np.zeros(len(others))
        self.chances, self.n_surveyed = self.chances / 2, self.n_surveyed / 2
        usual[rare] = _TICKETS * (paced[rare] + 0.1 * max(paced[rare].sum(), 1) / max(rare.sum(), 1))
        births.set_rates(self.engine.setup, self.work.state, self.work.births, usual, rng)
        self.scanned, self.stale = self.engine.movable & ~rare, False
        moves = self.n_sweeps * (self.scanned.sum() + 2 * usual.sum()) + 1
        self.survey_every = max(math.ceil(others.sum() / (_SURVEYING * moves)), 2)
        self.work.state.history[:, a.N_CANDIDATES] = self._n_candidates()
        self.work.births.partners[:] = partners_of(self.engine, self.work.state, self.nearest)

    def _n_candidates(self) -> Ints:
        """More for those infected when few of the members are infectious."""
        history, setup = self.work.state.history, self.engine.setup
        changes = [np.bincount(history[:, end], minlength=setup.n_steps + 1) for end in (a.START, a.END)]
        infectious = np.cumsum(changes[0] - changes[1])[np.minimum(history[:, a.INFECTED], setup.horizon - 1)]
        share = (infectious + 1) / ((history[:, a.PLACE] >= 0).sum() + 1)
        return np.minimum(np.ceil(_CANDIDATES / np.sqrt(share)), a.MOST_CANDIDATES // 4).astype(np.int64)

    def adapt(self, records: Records | None) -> None:
        """Given the history, the covariance of the gradient is the precision of the parameters."""
        tuning = self.sampler.tuning
        tuning[:, nuts.LOG_STEP] = tuning[:, nuts.LOG_CENTRE] = tuning[:, nuts.LOG_MEAN_STEP]
        tuning[:, [nuts.SHORTFALL, nuts.COUNT]] = 0
        self.stale = True
        if records is not None and np.isfinite(records["gradient"]).all():
            factor, n = self.sampler.factors[FULL], len(self.work.position)
            round_ones, trust = records["gradient"] @ factor, 5 + n
            precision = (round_ones.T @ round_ones + trust * np.eye(n)) / (len(round_ones) + trust)
            self._set_metric(rescaled(factor, _inverse_root(precision)))

    def _set_metric(self, factor: Floats) -> None:
        quick, inverse = np.flatnonzero(~self.need_pairs), np.linalg.inv(factor)
        self.sampler.factors[FULL] = factor
        self.sampler.factors[QUICK, quick, : len(quick)] = _inverse_root(
            inverse[:, quick].T @ inverse[:, quick]
        )


def _inverse_root(matrix: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(eigenvalues, 1e-12))
