"""Fitting a model to an outbreak."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window_checks import window_warnings
from cilm.inference.chains import Settings
from cilm.inference.criteria import Pointwise, pointwise
from cilm.inference.diagnostics import MOST_DIVERGENT, convergence_warnings, monitored, summarise
from cilm.inference.distance_unit import unit_warnings
from cilm.inference.distortions import find_distortions
from cilm.inference.posterior import Posterior
from cilm.inference.prior_checks import Pulled, prior_only, prior_only_warnings, pull_warnings
from cilm.inference.result import Fit, pooled_partitions
from cilm.inference.steps.nuts import DIVERGING, STATISTICS
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.between import overlap_warnings
from cilm.model.bound import BoundModel, bind
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.variants import without_drift
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing, whole_number
from cilm.runtime.parallel import job, run_tasks
from cilm.runtime.seeds import choose_seed
from cilm.runtime.version import __version__

if TYPE_CHECKING:
    from cilm.inference.hidden.posterior import HiddenSample

CHAINS, DRAWS, WARMUP = 4, 2000, 1000
HIDDEN_DRAWS, HIDDEN_WARMUP = 500, 150
_BRISK, _STEADY, _CAREFUL, _MOST_CAREFUL = 0.8, 0.9, 0.95, 0.99  # targets for the acceptance rate
_FEW_FOUND = 20


@job
def fit(
    model: Model,
    outbreak: Outbreak,
    window: Any = None,
    *,
    seed: int | None = None,
    chains: int = CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Fit:
    """Draw from a model's posterior.

    Args:
        model: The model. If it has clusters to find, they are found from the data up to the window's end.
        outbreak: The data.
        window: The first and last times to score. The default runs from the first onset to the last infection.
            With hidden times its end is "today", and nothing recorded after it is used.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        chains: How many chains.
        draws: Draws kept from each chain. The default is 2,000. With hidden times it is 500, and more until the
            fit converges or reaches its budget.
        warmup: Draws of each chain spent on tuning. The default is 1,000, or 150 with hidden times.
        target_accept: Closer to 1 gives smaller steps and fewer divergences. By default the fit starts
            with 0.8 to 0.95, to suit the model, and samples again with 0.95 or 0.99 if too many draws diverge.
        partitions: Fit this many partitions sampled by the DPMM and pool their draws.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the set-up and the chains over its workers.
    """
    seed = choose_seed(seed)
    hidden = isinstance(model, Model) and isinstance(outbreak, Outbreak) and is_hidden(model, outbreak)
    usual_draws, usual_warmup = (HIDDEN_DRAWS, HIDDEN_WARMUP) if hidden else (DRAWS, WARMUP)
    settings = Settings(
        chains,
        usual_draws if draws is None else draws,
        usual_warmup if warmup is None else warmup,
        _first_target(model, hidden) if target_accept is None else target_accept,
    )
    if hidden and partitions is not None:
        raise InputError("--partitions is not available with hidden times. Drop it, to use one partition.")
    bound, notes = bind(model, outbreak, window, seed), []
    if target_accept is None and _has_few_found(bound):
        settings = replace(settings, target_accept=_CAREFUL)
    if model.drift and len(bound.window.steps) == 1:
        bound = BoundModel(without_drift(model), outbreak, bound.window, bound.partition)
        notes.append(
            f"The window is one {outbreak.calendar.unit}, which has no drift, so the model leaves it out."
        )
    pooled = None if partitions is None else _choose_partitions(bound, partitions)
    leeway = Leeway(draws is None, target_accept is None, True)
    return _sample(bound, window, settings, seed, pooled, leeway, notes)


def fit_briefly(bound: BoundModel, chains: int, draws: int, warmup: int, seed: int) -> Fit:
    """For a forecast alone: with no scores, and no checks of the priors."""
    settings = Settings(chains, draws, warmup, _first_target(bound.model, bound.observation is not None))
    return _sample(bound, bound.window, settings, seed, None, Leeway(False, False, False))


class Leeway(NamedTuple):
    """Whether a fit may run on, may start again with smaller steps, and goes on to scores and checks."""

    longer: bool
    again: bool
    thorough: bool


def _sample(
    bound: BoundModel,
    window: Any,
    settings: Settings,
    seed: int,
    pooled: np.ndarray | None,
    leeway: Leeway,
    changes: Sequence[str] = (),
) -> Fit:
    """`window` is as the user gave it, and `changes` are notes on how the model differs from theirs."""
    model, outbreak, hidden = bound.model, bound.outbreak, bound.observation is not None
    while True:
        if hidden:
            from cilm.inference.hidden.posterior import sample_hidden  # which would slow every start

            sample = sample_hidden(bound, settings, seed, until_converged=leeway.longer)
            runs = [_hidden_run(sample, leeway.thorough)]
        else:
            runs = _run_all(bound, pooled, settings, seed, leeway.thorough)
        diverged = np.mean([run.statistics[:, :, DIVERGING] for run in runs]) >= MOST_DIVERGENT
        last_resort = _MOST_CAREFUL if _has_few_found(bound) else _CAREFUL
        if not (diverged and leeway.again and settings.target_accept < last_resort):
            break
        settings = replace(settings, target_accept=last_resort)
    settings = sample.settings if hidden else settings

    layout = bound.layout
    points, statistics = map(np.concatenate, zip(*(run[:2] for run in runs), strict=True))
    estimated = layout.estimated(points)
    lppd, p_waic = np.array([run.scores[:2] for run in runs]).swapaxes(0, 1)
    stats: dict[str, np.ndarray] = {name: statistics[:, :, p].copy() for p, name in enumerate(STATISTICS)}
    stats["diverging"], stats["n_steps"] = stats["diverging"].astype(bool), stats["n_steps"].astype(np.int64)
    summary = summarise(monitored(estimated, sample.hidden.undetected if hidden else None), len(runs))
    unlearned = prior_only(layout, runs[0].points.reshape(-1, len(layout.names)), summary)
    notes = [
        *changes,
        *convergence_warnings(summary, stats["diverging"], settings),
        *(each.warning for each in find_distortions(outbreak, bound.window, hidden)),
        *window_warnings(outbreak, window, hidden),
        *(bound.partition.warnings if bound.partition else ()),
        *next((run.warnings for run in runs if run.warnings), ()),
        *prior_only_warnings(unlearned),
    ]
    if layout.pinned:
        notes.append(
            f"The data identify only a product of coefficients, so {listing(layout.pinned)} is held at 1."
        )
    result = Fit(
        # A network read from a file is kept as its edges, so that the fit stands alone.
        model=replace(model, networks=bound.all_edges) if model.networks else model,
        outbreak=outbreak,
        window=bound.window,
        partition=bound.partition,
        draws=estimated,
        fixed=layout.held,
        priors={name: str(layout.prior(name)) for name in layout.free},
        sample_stats=stats,
        lppd=lppd.mean(axis=0),
        p_waic=p_waic.mean(axis=0),
        conditioned=runs[0].conditioned,
        seed=seed,
        warnings=tuple(notes),
        version=__version__,
        settings=settings,
        pooled=pooled,
        pooled_waic=None if pooled is None else -2 * (lppd - p_waic).sum(axis=1),
        hidden=sample.hidden if hidden else None,
    )
    vars(result).update(diagnostics=summary, unlearned=unlearned)
    return result


class _Run(NamedTuple):
    points: Floats
    statistics: Floats
    scores: Pointwise
    conditioned: Ints
    warnings: tuple[str, ...]


def _first_target(model: Model, hidden: bool) -> float:
    """Some parts bend the posterior so much that long steps would diverge."""
    if not isinstance(model, Model):
        return _BRISK
    sheared = not hidden and model.transmissibility_form == model.susceptibility_form == "log-linear"
    curved = model.alarm or (model.transmissibility and not sheared) or set(model.vary) - {"alpha"}
    # With no delay to slow them, hidden times leave a weak kernel's funnel as the hardest part.
    if curved or (hidden and model.delay is None):
        return _CAREFUL
    return _STEADY if model.transmissibility else _BRISK


def _has_few_found(bound: BoundModel) -> bool:
    """Whether times are hidden and the outbreak is in its first days.

    One history then has a few infected and another has hundreds, and a step that suits the first is too long for
    the second.
    """
    return bound.observation is not None and bool(np.isfinite(bound.case_times).sum() < _FEW_FOUND)


def _run_all(
    bound: BoundModel, pooled: np.ndarray | None, settings: Settings, seed: int, thorough: bool
) -> list[_Run]:
    if pooled is None:
        return [_run(settings, seed, thorough, (0, bound))]
    partitions, task = pooled_partitions(bound.partition, pooled), partial(_run, settings, seed, thorough)
    bounds = [BoundModel(bound.model, bound.outbreak, bound.window, each) for each in partitions]
    return list(run_tasks(task, enumerate(bounds), "Fitting partitions", remote=True))


def _run(settings: Settings, seed: int, thorough: bool, numbered: tuple[int, BoundModel]) -> _Run:
    number, bound = numbered
    likelihood = AdaptiveLikelihood(bound, bound.outbreak.history, held=True)
    timeline = likelihood.timeline
    posterior = Posterior(likelihood)
    sampled = posterior.sample(settings, seed, number * settings.chains)
    points = sampled.points.reshape(-1, sampled.points.shape[2])
    scores = pointwise(sampled.approx, points) if thorough else _unscored(bound)
    notes = [*timeline.warnings, *overlap_warnings(bound)]
    if number == 0 and thorough:
        draws = posterior.laplace.mode, sampled.chains["position"], sampled.points
        notes += pull_warnings(Pulled.of(posterior), *draws) or unit_warnings(posterior)
    if not len(timeline.cases.who):
        notes.append("The window scores no infection, so the estimates rest on the priors. Check --window.")
    return _Run(sampled.points, sampled.chains["statistics"], scores, timeline.conditioned, tuple(notes))


def _unscored(bound: BoundModel) -> Pointwise:
    return Pointwise(*np.full((len(Pointwise._fields), len(bound.outbreak)), np.nan))


def _hidden_run(sample: "HiddenSample", thorough: bool) -> _Run:
    from cilm.inference.hidden.checks import hidden_warnings

    bound = sample.last.engine.bound
    notes = (
        *bound.crossing_warnings(),
        *overlap_warnings(bound),
        *(hidden_warnings(sample) if thorough else ()),
    )
    return _Run(sample.points, sample.statistics, _unscored(bound), np.zeros(0, np.int64), notes)


def _choose_partitions(bound: BoundModel, wanted: int) -> np.ndarray:
    model, samples = bound.model, bound.partition.samples if bound.partition else None
    if samples is None:
        raise InputError("--partitions needs sampled partitions. Use --clusters dpmm or dpmm-spatial.")
    if model.vary or model.regions == "clusters":
        raise InputError(
            "Each partition has other clusters, so effects by cluster cannot be pooled. Drop --partitions."
        )
    if bound.rate.spark.absent or (model.kernel is None and not bound.rate.spark.outside):
        raise InputError(
            "Each partition would score other infections, so they cannot be pooled. Use --spark m2."
        )
    count = whole_number("partitions", wanted, 2, len(samples))
    return samples[np.linspace(0, len(samples) - 1, count).astype(int)]
