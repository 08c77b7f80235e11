"""The fast sampler of hidden times as a `Step`, and how it is tuned in the warm-up."""

import math

import numpy as np

from cilm.inference.hidden.given_history import take_up
from cilm.inference.hidden.moves.birth_death import set_usual_means
from cilm.inference.hidden.neighbours import choose_partners, find_neighbours
from cilm.inference.hidden.start import find_start, mend, start_from
from cilm.inference.hidden.sweeps import SAMPLING, TUNING, Results, Schedule
from cilm.inference.hidden.workspace import Snapshot, Workspace
from cilm.inference.mode import rescaled
from cilm.inference.steps.step import ChainState, Records
from cilm.inference.steps.step_size import restart_tuning
from cilm.inference.tuning import Tuning
from cilm.likelihood.incremental.arrays.contacts import CONTACTS
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import to_history
from cilm.likelihood.incremental.contacts.candidates import MOST_CANDIDATES
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.model.drift import SPARK_DRIFT, SPARK_SD
from cilm.model.layout import ParameterLayout
from cilm.model.response.given import ZONE_EFFECT
from cilm.runtime.arrays import Bools, Floats, Ints

KEPT_HISTORIES = 400
"""A fit keeps at least this many whole histories over all its chains, and fewer than twice as many."""

_SCANNED_FROM = (
    0.25  # One with this chance of infection gets Gibbs moves, and one with less gets births and deaths.
)
_SURVEY_SHARE = 0.3  # the visits that surveys may make, for each other visit of the warm-up
_MEAN_OVER_CHANCE = 1.7  # the mean of an auxiliary count, over the individual's chance of infection
_EVEN_SHARE = 0.1  # So much of the means again is spread evenly, for those whom the surveys have missed.
_LATE_PACE = 0.25  # the pace of an infection that is too late to have infected anyone
_INHERITED_SURVEYS = 8.0  # The chances that an earlier fit learned count as this many surveys.
_CANDIDATES = 2.5  # for a far source, if all the active were infectious
_DECOYS_FOR_CONTACT = 12.0  # for each blocked contact, unless that would be over the next limit
_MOST_DECOYS_FOR_CASE = 20.0  # for each infected individual, so that they stay cheap beside the pairs


class HiddenStep:
    """A `Step` that moves the whole history and the parameters. Each of its moves is one draw of `sweeps.py`.

    It can start from any history that the record allows, and other steps may change the state between its turns. Its
    records of `position` are in the sampler's own coordinates, which `engine.outputs.to_points` reads.

    Attributes:
        work: The chain's arrays.
        kept: Whole histories, spread evenly over the chain's draws.
    """

    def __init__(self, engine: Engine, n_chains: int, target_accept: float) -> None:
        self.engine = engine
        self.target_accept = target_accept
        self.n_kept = math.ceil(KEPT_HISTORIES / n_chains)
        self.neighbours = find_neighbours(engine)
        self.need_pairs = engine.outputs.need_pairs(engine.bound.layout.start())

        # A small outbreak gets more sweeps in a draw, since they cost little and sharpen each one's chances.
        n_movable = engine.movable.sum()
        self.n_sweeps = 4 * int(np.clip(128 // (n_movable + 3), 1, 16)) if n_movable else 1
        self._has_late = engine.setup.time.horizon < engine.n_steps
        self.count_every = 4 if self.n_sweeps == 4 and self._has_late else 1
        # With detections, the delay mixes so much more slowly than the kernel that the kernel can wait.
        self.full_every = min(self.n_sweeps, 4 if engine.observation.durations["delay"].uncertain else 2)
        self._needs_decoys = engine.setup.has.blocked_contacts and ZONE_EFFECT in engine.bound.layout.free
        has_quick_moves = self.full_every > 1
        self._in_full_move = ~(_of_spark_drift(engine.bound.layout) & has_quick_moves)

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        """Start from the state's history and parameters or, if it has no history, find some that suit the record."""
        size, time = len(self.engine.order), self.engine.setup.time
        n_quick = int((~self.need_pairs).sum())
        self.work = Workspace(self.engine, self.neighbours.rows, n_quick, self.target_accept)
        self.kept: list[Snapshot] = []
        self._n_tuned, self._survey_every = 0, 1
        self._n_drawn, self._keep_every = 0, 1
        self._is_scanned = np.zeros(size, bool)
        self._surveys = _Surveys(size)
        self._is_survey_due = False
        self._are_births_tuned = False
        # Late infections of the warm-up come from a stream of their own, since how often they are needed depends on
        # the clock, and a seed must always give the same draws.
        self._spare_rng = rng.spawn(1)[0]

        if state.history is None:
            factor = find_start(self.work, rng)
            self.work.state.recent.is_expanded[0] = time.recent < time.horizon
        else:
            history = state.history
            if state.handover is not None and not state.handover.goes_on:
                history = mend(self.work, state.position, history, rng)
                state = ChainState(state.position, history, state.handover)
            factor = start_from(self.work, state.position, history, rng)
        if state.handover is not None and state.handover.tuning is not None:
            self._inherit(state.handover.tuning, factor)
        else:
            self._set_metric(factor)
        self._tune_decoys(self.work.position)
        if self._has_late:
            self.work.tools.births.pace[time.horizon - 1 :] = _LATE_PACE
        self._handed_on = self._state() if state.history is None else state
        return self._handed_on

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        self._follow(state, rng)
        parts = []
        while n > 0:
            parts.append(self._warm_up(n, rng) if tune else self._sample(n, rng))
            n -= len(parts[-1].position)
        records = {name: np.concatenate([getattr(part, name) for part in parts]) for name in Results._fields}
        if not tune:
            del records["gradient"]
        elif self._has_late:
            self.work.simulate_late_infections(self._spare_rng)
        self._handed_on = self._state()
        return self._handed_on, records

    def adapt(self, records: Records | None) -> None:
        """Learn the parameters' metric: given the history, the covariance of the gradient is their precision."""
        sampler = self.work.tools.hamiltonian
        restart_tuning(sampler.quick.step_size)
        restart_tuning(sampler.full.step_size)
        self._are_births_tuned = False
        self._tune_decoys(self.work.position if records is None else records["position"].mean(axis=0))
        if records is None or not np.isfinite(records["gradient"]).all():
            return
        n = len(self.work.position)
        gradients = records["gradient"] @ sampler.full.factor  # in the round coordinates
        prior_draws = 5 + n  # The present metric counts as this many draws.
        precision = (gradients.T @ gradients + prior_draws * np.eye(n)) / (len(gradients) + prior_draws)
        self._set_metric(rescaled(sampler.full.factor, _inverse_root(precision)))

    @property
    def tuning(self) -> Tuning:
        sampler = self.work.tools.hamiltonian
        log_steps = [move.step_size.log_mean_step[0] for move in (sampler.full, sampler.quick)]
        chances = self._surveys.means()[:, self.engine.place]
        return Tuning.of(sampler.full.factor, log_steps, chances)

    def _inherit(self, tuning: Tuning, factor: Floats) -> None:
        """Begin with what an earlier fit learned. `factor` supplies the metric wherever that does not apply."""
        sampler = self.work.tools.hamiltonian
        self._set_metric(tuning.applied_to(factor))
        for move, log_step in zip((sampler.full, sampler.quick), tuning.log_steps, strict=True):
            move.step_size.log_mean_step[0] = log_step
            restart_tuning(move.step_size)
        if tuning.chances is not None:
            self._surveys.begin_with(tuning.chances[:, self.engine.order], _INHERITED_SURVEYS)

    def _state(self) -> ChainState:
        infections, position = self.work.snapshot()
        return ChainState(self.engine.outputs.to_layout(position), to_history(self.engine, infections))

    def _follow(self, state: ChainState, rng: np.random.Generator) -> None:
        """Take up the state, if another step has changed it since this one handed it on."""
        history = self._handed_on.history if state.history is None else state.history
        if history is not self._handed_on.history or not np.array_equal(
            state.position, self._handed_on.position
        ):
            assert history is not None
            take_up(self.work, state.position, history, rng)

    def _warm_up(self, most: int, rng: np.random.Generator) -> Results:
        """Make draws until the next survey is due, but no more than `most`."""
        schedule = self._prepare(TUNING, rng)
        n = min(most, self._survey_every - self._n_tuned % self._survey_every)
        results = self.work.advance(schedule, n, rng)
        self._n_tuned += n
        self._is_survey_due = self._n_tuned % self._survey_every == 0
        return results

    def _sample(self, most: int, rng: np.random.Generator) -> Results:
        """Make draws until the next history is to be kept, but no more than `most`."""
        schedule = self._prepare(SAMPLING, rng)
        n = min(most, self._keep_every - self._n_drawn % self._keep_every)
        results = self.work.advance(schedule, n, rng)
        self._n_drawn += n
        if self._n_drawn % self._keep_every == 0:
            self.kept.append(self.work.snapshot())
            if len(self.kept) == 2 * self.n_kept:
                self.kept = self.kept[1::2]
                self._keep_every *= 2
        return results

    def _prepare(self, stage: int, rng: np.random.Generator) -> Schedule:
        """Do any tuning that is due before the next draws, and give their schedule."""
        if self._is_survey_due:
            self._surveys.add(self.work, rng)
            self._is_survey_due = False
        if not self._are_births_tuned:
            self._tune_moves_of_histories(rng)
            self._are_births_tuned = True
        return Schedule(self._is_scanned, self.n_sweeps, self.full_every, self.count_every, stage)

    def _tune_moves_of_histories(self, rng: np.random.Generator) -> None:
        """Decide who is scanned and who gets births, from the surveys so far, and choose candidates and partners."""
        engine, work = self.engine, self.work
        self._surveys.add(work, rng)
        chance, paced_chance = self._surveys.means_and_fade()
        is_unfound = engine.movable & ~engine.found
        is_rare = is_unfound & (chance < _SCANNED_FROM)
        even_part = _EVEN_SHARE * max(paced_chance[is_rare].sum(), 1) / max(is_rare.sum(), 1)
        usual_means = np.where(is_rare, _MEAN_OVER_CHANCE * (paced_chance + even_part), 0.0)
        set_usual_means(engine.setup, work.state, work.tools.births, usual_means, rng)
        self._is_scanned = engine.movable & ~is_rare

        visits_in_draw = self.n_sweeps * (self._is_scanned.sum() + 2 * usual_means.sum()) + 1
        self._survey_every = max(math.ceil(is_unfound.sum() / (_SURVEY_SHARE * visits_in_draw)), 2)
        work.state.far.n_candidates[:] = self._n_candidates()
        work.tools.partner[:] = choose_partners(engine, work.state, self.neighbours.nearest)

    def _n_candidates(self) -> Ints:
        """How many candidates each needs for its far source. It is more if few of the active were infectious then."""
        state, time = self.work.state, self.engine.setup.time
        starts = np.bincount(state.history.infectious_start, minlength=time.n_steps + 1)
        ends = np.bincount(state.history.infectious_end, minlength=time.n_steps + 1)
        n_infectious = np.cumsum(starts - ends)[np.minimum(state.history.infected, time.horizon - 1)]
        share = (n_infectious + 1) / ((state.active.slot != NOBODY).sum() + 1)
        return np.minimum(np.ceil(_CANDIDATES / np.sqrt(share)), MOST_CANDIDATES // 4).astype(np.int64)

    def _tune_decoys(self, reference: Floats) -> None:
        """Draw decoys at these parameters from now on, in numbers that add little to the cost of a gradient."""
        if not self._needs_decoys:
            return
        decoys, pairs = self.work.tools.decoys, self.work.state.pairs
        n_blocked = pairs.is_blocked[: pairs.ends[CONTACTS].max()].sum()
        most = _MOST_DECOYS_FOR_CASE * self.work.infected.sum() / (n_blocked + 1)
        decoys.reference[:] = reference
        decoys.multiple[0] = min(_DECOYS_FOR_CONTACT, most)

    def _set_metric(self, factor: Floats) -> None:
        """Give the full move a factor of the covariance, and the quick move one of that given the other coordinates."""
        sampler, quick = self.work.tools.hamiltonian, np.flatnonzero(~self.need_pairs)
        inverse = np.linalg.inv(factor)[:, quick]
        sampler.full.factor[:] = _with_first(factor, self._in_full_move)
        sampler.full.n_coordinates[0] = self._in_full_move.sum()
        sampler.quick.factor[quick, : len(quick)] = _inverse_root(inverse.T @ inverse)


class _Surveys:
    """Each individual's chance of infection, learned in the warm-up by now and then visiting all who were not found."""

    def __init__(self, size: int) -> None:
        self._sums = np.zeros((2, size))
        self._n = 0.0

    def add(self, work: Workspace, rng: np.random.Generator) -> None:
        work.scan(work.engine.movable & ~work.engine.found, rng)
        self._sums += (work.tools.births.chance, work.tools.births.paced_chance)
        self._n += 1

    def begin_with(self, means: Floats, weight: float) -> None:
        self._sums[:] = weight * means
        self._n = weight

    def means(self) -> Floats:
        """The mean chance and the mean paced chance, which are 0 before any survey."""
        return self._sums / (self._n or 1)

    def means_and_fade(self) -> tuple[Floats, Floats]:
        """Give the mean chance and the mean paced chance, and halve the weight of the surveys so far."""
        chance, paced_chance = self.means()
        self._sums /= 2
        self._n /= 2
        return chance, paced_chance


def _of_spark_drift(layout: ParameterLayout) -> Bools:
    """The coordinates of the spark's walk and its spread, which are left to the quick moves.

    They are many, and bear little on the others. Without them, a full move needs about half as many leaps.
    """
    is_chosen = np.zeros(layout.n_free, bool)
    if SPARK_DRIFT in layout.groups:
        is_chosen[layout.group_coordinates(np.arange(layout.n_free))[SPARK_DRIFT]] = True
        is_chosen[: len(layout.free)] = [name == SPARK_SD for name in layout.free]
    return is_chosen


def _with_first(factor: Floats, is_first: Bools) -> Floats:
    """A factor of the same covariance, whose first columns move some coordinates alone, as they vary given the rest.

    It is the inverse of the precision's triangular root, with those coordinates taken first.
    """
    if is_first.all():
        return factor
    order = np.argsort(~is_first, kind="stable")
    root = np.linalg.qr(np.linalg.inv(factor)[:, order], mode="r")
    return np.linalg.inv(root)[np.argsort(order)]


def _inverse_root(matrix: Floats) -> Floats:
    """A factor F of the inverse of a symmetric matrix, so that F · Fᵀ is that inverse."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(eigenvalues, 1e-12))
