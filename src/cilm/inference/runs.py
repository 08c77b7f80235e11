"""Running a fit's chains, with known or hidden times, and running them again if too many draws diverge."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.inference.acceptance import target_for_retry
from cilm.inference.chains import Settings
from cilm.inference.criteria import Pointwise, is_worth_scoring, pointwise
from cilm.inference.diagnostics import MOST_DIVERGENT, convergence_warnings, monitored, summarise
from cilm.inference.distance_unit import unit_warnings
from cilm.inference.effort import HIDDEN_DRAWS, Effort, settings_reached
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.posterior import Posterior
from cilm.inference.prior_checks import Pulled, pull_warnings
from cilm.inference.result import Fit, pooled_partitions
from cilm.inference.steps.nuts import DIVERGING, STATISTICS
from cilm.inference.stopping import Stopped, unfinished_retry_warning
from cilm.inference.tuning import ChainEnds
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.between import overlap_warnings
from cilm.model.bound import BoundModel
from cilm.model.response.checks import response_warnings
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import Unfittable
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import run_tasks
from cilm.runtime.progress import say


class Run(NamedTuple):
    """The chains on one partition, and what was learned on the way."""

    points: Floats
    """The parameters, by chain, draw and parameter."""
    statistics: Floats
    """The sampler's record, by chain, draw and place in STATISTICS."""
    settings: Settings
    """The settings, with the number of draws that the chains came to."""
    scores: Pointwise
    conditioned: Ints
    """The infections that were taken as given."""
    warnings: tuple[Notice, ...]
    stopped: Stopped | None
    ends: ChainEnds | None
    is_accurate: bool
    """False if a stop left it with draws from an approximation that failed its check."""
    hidden: HiddenDraws | None = None


def sample_runs(
    bound: BoundModel, pooled: np.ndarray | None, settings: Settings, seed: int, effort: Effort
) -> list[Run]:
    """Run the chains on each partition. If too many draws diverge, they may be run once more with smaller steps."""
    runs = _run_partitions(bound, pooled, settings, seed, effort)
    share_divergent = np.mean([run.statistics[:, :, DIVERGING] for run in runs])
    last_resort = target_for_retry(bound)
    if (
        effort.retry_if_divergent
        and share_divergent >= MOST_DIVERGENT
        and settings.target_accept < last_resort
        and runs[0].stopped is None
    ):
        careful = replace(settings, target_accept=last_resort)
        if effort.warm is not None:  # Its steps are the ones that failed, so this starts afresh.
            careful = replace(runs[0].settings, target_accept=last_resort)
            careful = replace(careful, draws=HIDDEN_DRAWS) if _is_open_ended(bound, effort) else careful
        limit = effort.limit
        if limit is None or not limit.is_reached():
            again = _run_partitions(bound, pooled, careful, seed, effort._replace(warm=None))
            if again[0].stopped is None or _has_converged(bound, again[0]):
                return again
        assert limit is not None  # Nothing else can stop a run, and runs that are pooled have none.
        warnings = (unfinished_retry_warning(), *runs[0].warnings)
        return [runs[0]._replace(stopped=Stopped(limit.cause, in_warmup=False), warnings=warnings)]
    return runs


def _has_converged(bound: BoundModel, run: Run) -> bool:
    """Whether a fit of this run alone would count as converged."""
    if not run.is_accurate or (run.stopped is not None and run.stopped.in_warmup):
        return False
    undetected = None if run.hidden is None else run.hidden.undetected
    summary = summarise(monitored(bound.layout.estimated(run.points), undetected))
    return not convergence_warnings(summary, run.statistics[:, :, DIVERGING], run.settings)


def _is_open_ended(bound: BoundModel, effort: Effort) -> bool:
    return effort.until_converged and bound.observation is not None


def _run_partitions(
    bound: BoundModel, pooled: np.ndarray | None, settings: Settings, seed: int, effort: Effort
) -> list[Run]:
    """One run for each row of labels in `pooled` or, without those, one on the model's own partition."""
    if bound.observation is not None:
        return [_run_with_hidden_times(bound, settings, seed, effort)]
    task = partial(_run_with_known_times, settings, seed, effort)
    if pooled is None:
        return [task((0, bound))]
    partitions = pooled_partitions(bound.partition, pooled)
    bounds = [BoundModel(bound.model, bound.outbreak, bound.window, partition) for partition in partitions]
    return list(run_tasks(task, enumerate(bounds), "Fitting partitions", remote=True))


def _run_with_known_times(
    settings: Settings, seed: int, effort: Effort, numbered: tuple[int, BoundModel]
) -> Run:
    """Sample one partition's posterior. Its number keeps its random numbers apart from those of the others."""
    number, bound = numbered
    likelihood = AdaptiveLikelihood(bound, bound.outbreak.history, held=True)
    timeline = likelihood.timeline
    posterior = Posterior(likelihood, guess=None if effort.warm is None else effort.warm.states[0].position)
    kept_points, kept_statistics = (None, None) if effort.kept is None else _kept_draws(effort.kept)
    sampled = posterior.sample(settings, seed, number * settings.chains, effort.course, kept_points)
    statistics = sampled.chains["statistics"]
    if kept_statistics is not None:
        statistics = np.hstack([kept_statistics, statistics])
    if effort.score_and_check and is_worth_scoring(timeline):
        scores = pointwise(sampled.approx, sampled.points.reshape(-1, sampled.points.shape[2]))
    else:
        scores = _unscored(bound)

    notes: list[Notice] = [*timeline.warnings, *overlap_warnings(bound), *response_warnings(bound)]
    if effort.score_and_check and number == 0:
        pull = pull_warnings(
            Pulled.of(posterior), posterior.laplace.mode, sampled.chains["position"], sampled.points
        )
        notes += pull or unit_warnings(
            posterior
        )  # a warning of the priors' pull gives any better unit itself
    if not len(timeline.cases.who):
        notes.append(
            Notice(
                "The window scores no infection, so the estimates rest on the priors.",
                "Check --window.",
                code="no-infection-scored",
                options={"window": None},
            )
        )
    return Run(
        points=sampled.points,
        statistics=statistics,
        settings=settings_reached(settings, sampled.points, effort),
        stopped=sampled.stopped,
        ends=sampled.ends,
        is_accurate=sampled.is_accurate,
        scores=scores,
        conditioned=timeline.conditioned,
        warnings=tuple(notes),
    )


def _run_with_hidden_times(bound: BoundModel, settings: Settings, seed: int, effort: Effort) -> Run:
    """Sample the parameters and the history together."""
    # These are imported late, so that a fit with known times does not wait for them.
    from cilm.inference.hidden.checks import hidden_warnings
    from cilm.inference.hidden.posterior import EarlierDraws, sample_hidden

    kept, ends = effort.kept, None if effort.warm is None else effort.warm.earlier.ends
    earlier = None if kept is None or kept.hidden is None else EarlierDraws(*_kept_draws(kept), kept.hidden)
    try:
        sample = sample_hidden(
            bound,
            settings,
            seed,
            effort.until_converged,
            effort.course,
            earlier,
            ends.fineness if ends else 0,
        )
    except Unfittable:
        if effort.warm is None:
            raise
        # If it is the record that is at fault, a fresh start is refused too, and says why.
        say("The earlier histories could not be fitted to today's record, so the chains start afresh.")
        afresh = replace(settings, warmup=max(settings.warmup, effort.warm.earlier.settings.warmup))
        if kept is not None and not effort.until_converged:
            afresh = replace(afresh, draws=kept.settings.draws + settings.draws)
        return _run_with_hidden_times(bound, afresh, seed, effort._replace(warm=None))
    notes: list[Notice] = [*bound.crossing_warnings(), *overlap_warnings(bound), *response_warnings(bound)]
    if effort.score_and_check:
        notes += hidden_warnings(sample)
    return Run(
        points=sample.points,
        statistics=sample.statistics,
        settings=settings_reached(settings, sample.points, effort),
        stopped=sample.stopped,
        ends=sample.ends,
        is_accurate=sample.is_accurate,
        scores=_unscored(bound),
        conditioned=np.zeros(0, np.int64),
        warnings=tuple(notes),
        hidden=sample.hidden,
    )


def _kept_draws(kept: Fit) -> tuple[Floats, Floats]:
    """An earlier fit's points and statistics, as a `Run` holds them."""
    statistics = np.stack([kept.sample_stats[name] for name in STATISTICS], axis=-1).astype(float)
    return kept.posterior.runs[0].points.reshape(*statistics.shape[:2], -1), statistics


def _unscored(bound: BoundModel) -> Pointwise:
    """Scores of NaN for every individual."""
    return Pointwise(*np.full((len(Pointwise._fields), len(bound.outbreak)), np.nan))
