"""Fitting a model to an outbreak."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.data.window_checks import window_warnings
from cilm.inference.cell_size import cell_size_warnings
from cilm.inference.chains import FEWEST_DRAWS, Course, Settings
from cilm.inference.criteria import Pointwise, is_worth_scoring, pointwise
from cilm.inference.diagnostics import MOST_DIVERGENT, convergence_warnings, monitored, summarise
from cilm.inference.distance_unit import unit_warnings
from cilm.inference.distortions import find_distortions
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.placing_error import placing_warnings
from cilm.inference.posterior import Posterior
from cilm.inference.prior_checks import Pulled, prior_only, prior_only_warnings, pull_warnings
from cilm.inference.result import Fit, pooled_partitions
from cilm.inference.steps.nuts import DIVERGING, STATISTICS
from cilm.inference.stopping import Stopped, inaccurate_warning, unfinished_retry_warning
from cilm.inference.tuning import ChainEnds
from cilm.inference.warm_start import WarmStart, warm_start
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.between import overlap_warnings
from cilm.model.bound import BoundModel, bind
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.placed_hosts import placed_host_warnings
from cilm.model.response.checks import response_warnings
from cilm.model.setting import FEWEST_CASES
from cilm.model.variants import without_drift
from cilm.options.declaration import takes
from cilm.options.flag_names import LEAVE_OUT
from cilm.options.running import RunOptions, SamplingOptions
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, Unfittable, listing, whole_number
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job, run_tasks
from cilm.runtime.progress import say
from cilm.runtime.seeds import choose_seed
from cilm.runtime.time_limit import TimeLimit
from cilm.runtime.version import __version__

DRAWS = 2000
"""The default number of draws kept from each chain, with known times."""
WARMUP = 1000
"""The default number of draws of each chain that are spent on tuning, with known times."""
HIDDEN_DRAWS = 500
"""With hidden times, the number of draws that each chain starts with. It goes on until the fit converges."""
HIDDEN_WARMUP = 150
_SHORT_WARMUP = 0.4
"""The share of the usual warm-up that will do for chains that are handed the tuning of a near posterior."""

# Targets for the acceptance rate. The higher the target, the smaller the steps and the fewer the divergences.
_BRISK = 0.8
_STEADY = 0.9
_CAREFUL = 0.95
_MOST_CAREFUL = 0.99


class _Effort(NamedTuple):
    """What a fit may do beyond taking the draws that its settings ask for."""

    until_converged: bool
    """Whether chains with hidden times go on until they converge."""
    retry_if_divergent: bool
    """Whether it starts again with smaller steps if too many draws diverge."""
    score_and_check: bool
    """Whether it computes WAIC, and checks the priors and the way in which the record was kept."""
    limit: TimeLimit | None = None
    """When it must stop."""
    warm: WarmStart | None = None
    """Any start from an earlier fit."""

    @property
    def kept(self) -> Fit | None:
        """The earlier fit whose draws come first, if the chains go on from it."""
        return self.warm.earlier if self.warm is not None and self.warm.goes_on else None

    @property
    def course(self) -> Course:
        if self.warm is None:
            return Course(self.limit)
        earlier = self.warm.earlier
        return Course(
            self.limit, self.warm.states, f"after {earlier.settings.draws} to {earlier.window.last}"
        )


class _Run(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class FitArguments(RunOptions, SamplingOptions):
    """The arguments of `fit`, which describes those that are not options."""

    model: Model
    outbreak: Outbreak
    window: Any = None
    _: KW_ONLY
    partitions: int | None = None


@job
@takes(FitArguments)
def fit(asked: FitArguments) -> Fit:
    """Draw from a model's posterior.

    >>> import cilm
    >>> start = cilm.population("uniform", 100, period=3, index_cases=5, seed=1)
    >>> outbreak = cilm.simulate(cilm.Model(), start, {"alpha": 0.8, "beta": 2}, seed=1)
    >>> fit = cilm.fit(cilm.Model(), outbreak, seed=1)
    >>> list(fit.summary().index)
    ['alpha', 'beta']

    Args:
        model: The model. If it has clusters to find, they are found from the data up to the window's end.
        outbreak: The data.
        window: The first and last times to score. The default runs from the first onset to the last infection.
            With hidden times its end is "today", and nothing recorded after it is used.
        partitions: Fit this many partitions sampled by the DPMM and pool their draws.
    """
    limit = TimeLimit(asked.time_limit)
    with limit.hearing_ctrl_c():
        return fit_within(
            limit,
            asked.model,
            asked.outbreak,
            asked.window,
            seed=choose_seed(asked.seed),
            chains=asked.chains,
            draws=asked.draws,
            warmup=asked.warmup,
            target_accept=asked.target_accept,
            partitions=asked.partitions,
        )


def fit_within(
    limit: TimeLimit,
    model: Model,
    outbreak: Outbreak,
    window: Any,
    *,
    seed: int,
    chains: int,
    draws: int | None,
    warmup: int | None,
    target_accept: float | None,
    partitions: int | None = None,
    earlier: Fit | None = None,
    partition: Partition | None = None,
) -> Fit:
    """Do the work of `fit`, within a limit that other fits may share.

    Args:
        earlier: A fit of the same outbreak to start from, where it can serve.
        partition: The model's clusters, if they have been found already.
    """
    hidden = isinstance(model, Model) and isinstance(outbreak, Outbreak) and is_hidden(model, outbreak)
    usual_draws, usual_warmup = (HIDDEN_DRAWS, HIDDEN_WARMUP) if hidden else (DRAWS, WARMUP)
    # The settings are checked before the model is bound, since that can mean a long clustering.
    settings = Settings(
        chains=chains,
        draws=usual_draws if draws is None else draws,
        warmup=usual_warmup if warmup is None else warmup,
        target_accept=_BRISK if target_accept is None else target_accept,
    )
    if hidden and partitions is not None:
        raise InputError(
            "--partitions is not available with hidden times.",
            "Drop it, to use one partition.",
            code="partitions-with-hidden-times",
            options={"partitions": LEAVE_OUT},
        )

    check_time_limit(limit, partitions)

    if partition is None:
        bound = bind(model, outbreak, window, seed)
    else:
        bound = bind(replace(model, clusters=partition), outbreak, window, seed)
        bound = BoundModel(
            replace(bound.model, clusters=model.clusters), bound.outbreak, bound.window, partition
        )
    if target_accept is None:
        settings = replace(settings, target_accept=_first_target(bound))
    changes = []
    if (model.drift or model.spark_drift) and len(bound.window.steps) == 1:
        bound = BoundModel(without_drift(bound.model), outbreak, bound.window, bound.partition)
        cause = f"The window is one {outbreak.calendar.unit}, which has no drift, so the model leaves it out."
        changes.append(Notice(cause, code="drift-left-out", severity=Severity.NOTE))
    pooled = None if partitions is None else _choose_partitions(bound, partitions)

    effort = _Effort(
        until_converged=draws is None, retry_if_divergent=target_accept is None, score_and_check=True
    )
    # Pooled runs take turns, so a stop would leave most of them with no draws. Nor has any one an earlier twin.
    if pooled is None:
        effort = effort._replace(limit=limit, warm=_start_from(earlier, bound, settings, target_accept))
    if effort.kept is not None and _has_enough(effort.kept, draws):
        say(
            "The record and the model have not changed, and the earlier fit was whole, so its draws are used again."
        )
        model = _standing_alone(bound)
        return replace(effort.kept, model=model, outbreak=bound.outbreak, choice=None, as_given=None)
    if effort.warm is not None:
        settings = _settings_after(effort.warm, settings, keep_warmup=warmup is not None)
        if target_accept is None:
            settings = replace(settings, target_accept=effort.warm.earlier.settings.target_accept)

    runs = _sample(bound, pooled, settings, seed, effort)
    distortions = [each.warning for each in find_distortions(bound.outbreak, bound.window, hidden)]
    about_record = [*distortions, *window_warnings(bound.outbreak, window, hidden)]
    return _make_fit(bound, runs, seed, pooled=pooled, changes=changes, about_record=about_record)


def check_time_limit(limit: TimeLimit, partitions: int | None) -> None:
    """Refuse a time limit for a fit that pools partitions."""
    if partitions is not None and np.isfinite(limit.ends):
        raise InputError(
            "--time-limit cannot cut a fit with --partitions short, since the last partitions would have no draws.",
            "Drop one of the two. To save time, give fewer --draws.",
            code="conflicting-options",
            options={"time_limit": LEAVE_OUT, "partitions": LEAVE_OUT, "draws": None},
        )


def fit_briefly(
    bound: BoundModel, chains: int, draws: int, warmup: int, seed: int, earlier: Fit | None = None
) -> Fit:
    """Fit a model for a forecast alone: with just these draws, no scores, and no checks of the priors or the record.

    It starts from any `earlier` fit of the same outbreak.
    """
    settings = Settings(chains, draws, warmup, target_accept=_target_for_model(bound))
    warm = None if earlier is None else warm_start(earlier, bound, chains, may_go_on=False)
    if warm is not None:
        settings = _settings_after(warm, settings, keep_warmup=False)
    effort = _Effort(until_converged=False, retry_if_divergent=False, score_and_check=False, warm=warm)
    return _make_fit(bound, _sample(bound, None, settings, seed, effort), seed)


def _start_from(
    earlier: Fit | None, bound: BoundModel, settings: Settings, target_accept: float | None
) -> WarmStart | None:
    """The start that an earlier fit gives. Its chains cannot go on if the user has asked for another step size."""
    if earlier is None:
        return None
    may_go_on = target_accept in (None, earlier.settings.target_accept)
    return warm_start(earlier, bound, settings.chains, may_go_on)


def _has_enough(earlier: Fit, draws: int | None) -> bool:
    """Whether a fit of the same posterior has all the draws that are asked for: so many, or enough to converge."""
    if earlier.stopped is not None:
        return False
    return earlier.converged if draws is None else earlier.settings.draws >= draws


def _settings_after(warm: WarmStart, settings: Settings, keep_warmup: bool) -> Settings:
    """The draws and the warm-up that are still to be made, after a start from an earlier fit."""
    earlier = warm.earlier
    if warm.goes_on:
        lacking = settings.draws - earlier.settings.draws
        if lacking <= 0 and earlier.stopped is None:  # It had them all, and they were not enough.
            lacking = settings.draws
        return replace(settings, warmup=0, draws=max(lacking, FEWEST_DRAWS))
    if warm.is_tuned and not keep_warmup and earlier.settings.warmup >= settings.warmup:
        return replace(settings, warmup=round(_SHORT_WARMUP * settings.warmup))
    return settings


def _first_target(bound: BoundModel) -> float:
    """The acceptance rate that a full fit aims at first, unless the user gives one."""
    return _CAREFUL if _is_hidden_in_first_days(bound) else _target_for_model(bound)


def _target_for_model(bound: BoundModel) -> float:
    """The acceptance rate that suits a model's parts. Some bend the posterior so much that long steps would diverge."""
    model, hidden = bound.model, bound.observation is not None
    if model.alarm or set(model.vary) - {"alpha"}:
        return _CAREFUL
    if hidden and model.delay is None:
        # With no delay to slow them, hidden times leave a weak kernel's funnel as the hardest part.
        return _CAREFUL
    if not model.transmissibility:
        return _BRISK
    # Covariates of transmissibility curve the posterior, unless the shear of alpha's coordinate straightens it.
    is_sheared = not hidden and model.transmissibility_form == model.susceptibility_form == "log-linear"
    return _STEADY if is_sheared else _CAREFUL


def _is_hidden_in_first_days(bound: BoundModel) -> bool:
    """Whether times are hidden and only a few cases have been found.

    One history then has a few infected and another has hundreds, and a step that suits the first is too long for
    the second.
    """
    return bound.observation is not None and bool(np.isfinite(bound.case_times).sum() < FEWEST_CASES)


def _sample(
    bound: BoundModel, pooled: np.ndarray | None, settings: Settings, seed: int, effort: _Effort
) -> list[_Run]:
    """Run the chains on each partition. If too many draws diverge, they may be run once more with smaller steps."""
    runs = _run_partitions(bound, pooled, settings, seed, effort)
    share_divergent = np.mean([run.statistics[:, :, DIVERGING] for run in runs])
    last_resort = _MOST_CAREFUL if _is_hidden_in_first_days(bound) else _CAREFUL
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


def _has_converged(bound: BoundModel, run: _Run) -> bool:
    """Whether a fit of this run alone would count as converged."""
    if not run.is_accurate or (run.stopped is not None and run.stopped.in_warmup):
        return False
    undetected = None if run.hidden is None else run.hidden.undetected
    summary = summarise(monitored(bound.layout.estimated(run.points), undetected))
    return not convergence_warnings(summary, run.statistics[:, :, DIVERGING], run.settings)


def _is_open_ended(bound: BoundModel, effort: _Effort) -> bool:
    return effort.until_converged and bound.observation is not None


def _settings_reached(settings: Settings, points: Floats, effort: _Effort) -> Settings:
    """The settings to record. The draws are those that it came to, and an inherited tuning keeps its warm-up."""
    earlier_warmup = effort.warm.earlier.settings.warmup if effort.warm and effort.warm.is_tuned else 0
    return replace(settings, draws=points.shape[1], warmup=max(settings.warmup, earlier_warmup))


def _kept_draws(kept: Fit) -> tuple[Floats, Floats]:
    """An earlier fit's points and statistics, as a `_Run` holds them."""
    statistics = np.stack([kept.sample_stats[name] for name in STATISTICS], axis=-1).astype(float)
    return kept.posterior.runs[0].points.reshape(*statistics.shape[:2], -1), statistics


def _run_partitions(
    bound: BoundModel, pooled: np.ndarray | None, settings: Settings, seed: int, effort: _Effort
) -> list[_Run]:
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
    settings: Settings, seed: int, effort: _Effort, numbered: tuple[int, BoundModel]
) -> _Run:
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
    return _Run(
        points=sampled.points,
        statistics=statistics,
        settings=_settings_reached(settings, sampled.points, effort),
        stopped=sampled.stopped,
        ends=sampled.ends,
        is_accurate=sampled.is_accurate,
        scores=scores,
        conditioned=timeline.conditioned,
        warnings=tuple(notes),
    )


def _unscored(bound: BoundModel) -> Pointwise:
    """Scores of NaN for every individual."""
    return Pointwise(*np.full((len(Pointwise._fields), len(bound.outbreak)), np.nan))


def _make_fit(
    bound: BoundModel,
    runs: list[_Run],
    seed: int,
    *,
    pooled: np.ndarray | None = None,
    changes: Sequence[Notice] = (),
    about_record: Sequence[Notice] = (),
) -> Fit:
    """Join the runs into a `Fit`, with its summary and its warnings.

    Args:
        pooled: The labels of each run's partition, if several were fitted.
        changes: Notes on how the model differs from the one that the user gave.
        about_record: Warnings about the record and the window.
    """
    layout, first = bound.layout, runs[0]
    draws = layout.estimated(np.concatenate([run.points for run in runs]))
    stats = _sample_stats(np.concatenate([run.statistics for run in runs]))
    lppd = np.array([run.scores.lppd for run in runs])
    p_waic = np.array([run.scores.p_waic for run in runs])
    undetected = None if first.hidden is None else first.hidden.undetected
    summary = summarise(monitored(draws, undetected), len(runs))
    unlearned = prior_only(layout, first.points.reshape(-1, len(layout.names)), summary)

    about_draws = convergence_warnings(summary, stats["diverging"], first.settings, first.stopped)
    if not first.is_accurate:  # An update cannot go on from these draws, so that remedy is not offered.
        about_draws = [*(each.changed(remedy="", options={}) for each in about_draws), inaccurate_warning()]
    notes = [*changes, *about_draws, *about_record]
    if bound.partition is not None:
        notes += bound.partition.notices
    notes += next((run.warnings for run in runs if run.warnings), ())  # the other runs would repeat them
    notes += prior_only_warnings(unlearned)
    notes += [*placed_host_warnings(bound), *placing_warnings(bound, lppd[0], first.hidden)]
    notes += cell_size_warnings(bound, first.points.reshape(-1, len(layout.names)))
    if layout.pinned:
        cause = f"The data identify only a product of coefficients, so {listing(layout.pinned)} is held at 1."
        notes.append(Notice(cause, code="coefficient-held", severity=Severity.NOTE))

    result = Fit(
        model=_standing_alone(bound),
        outbreak=bound.outbreak,
        window=bound.window,
        partition=bound.partition,
        draws=draws,
        fixed=layout.held,
        priors={name: str(layout.prior(name)) for name in layout.free},
        sample_stats=stats,
        lppd=lppd.mean(axis=0),
        p_waic=p_waic.mean(axis=0),
        conditioned=first.conditioned,
        seed=seed,
        warnings=tuple(notes),
        version=__version__,
        settings=first.settings,
        pooled=pooled,
        pooled_waic=None if pooled is None else -2 * (lppd - p_waic).sum(axis=1),
        hidden=first.hidden,
        stopped=first.stopped,
        ends=first.ends if pooled is None else None,
    )
    # These two are cached properties of the fit, which would otherwise work them out again.
    vars(result).update(diagnostics=summary, unlearned=unlearned)
    return result


def _standing_alone(bound: BoundModel) -> Model:
    """The model as a fit holds it. A network that was read from a file is kept as its edges."""
    return replace(bound.model, networks=bound.all_edges) if bound.model.networks else bound.model


def _sample_stats(statistics: Floats) -> dict[str, np.ndarray]:
    """The sampler's record of each draw, under the names and types that ArviZ uses."""
    stats: dict[str, np.ndarray] = {
        name: statistics[:, :, place].copy() for place, name in enumerate(STATISTICS)
    }
    stats["diverging"] = stats["diverging"].astype(bool)
    stats["n_steps"] = stats["n_steps"].astype(np.int64)
    return stats


def _run_with_hidden_times(bound: BoundModel, settings: Settings, seed: int, effort: _Effort) -> _Run:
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
    return _Run(
        points=sample.points,
        statistics=sample.statistics,
        settings=_settings_reached(settings, sample.points, effort),
        stopped=sample.stopped,
        ends=sample.ends,
        is_accurate=sample.is_accurate,
        scores=_unscored(bound),
        conditioned=np.zeros(0, np.int64),
        warnings=tuple(notes),
        hidden=sample.hidden,
    )


def _choose_partitions(bound: BoundModel, wanted: int) -> np.ndarray:
    """The labels of some evenly spaced partitions from those that the clustering sampled, one in each row."""
    model, spark = bound.model, bound.rate.spark
    samples = None if bound.partition is None else bound.partition.samples
    if samples is None:
        raise InputError(
            "--partitions needs sampled partitions.",
            "Use --clusters dpmm or dpmm-spatial.",
            code="cannot-pool-partitions",
            options={"clusters": "dpmm", "partitions": None},
        )
    if model.vary or model.regions == "clusters":
        raise InputError(
            "Each partition has other clusters, so effects by cluster cannot be pooled.",
            "Drop --partitions.",
            code="cannot-pool-partitions",
            options={"partitions": LEAVE_OUT},
        )
    if spark.absent or (model.kernel is None and not spark.outside):
        raise InputError(
            "Each partition would score other infections, so they cannot be pooled.",
            "Use --spark m2.",
            code="cannot-pool-partitions",
            options={"spark": "m2"},
        )
    count = whole_number("partitions", wanted, 2, len(samples))
    return samples[np.linspace(0, len(samples) - 1, count).astype(int)]
