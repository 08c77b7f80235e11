"""The held-out log score: cluster and fit up to a step, then score each later step one ahead."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from cilm.clustering.methods import DPMM
from cilm.clustering.partition import Partition
from cilm.data.window import Window
from cilm.evaluation.comparison import HeldOut, over_clusterings
from cilm.evaluation.ranking import Repeats
from cilm.inference import fit as fitting
from cilm.inference.criteria import MOST_DRAWS
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.model import Model
from cilm.model.variants import with_effects_allowed_unseen
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.course import onward_walk
from cilm.text.wording import counted

_FITTED_SHARE = 2 / 3
"""The share of the infections that come before the default split."""
_FEW_STEPS = 3
"""A score of fewer steps than this gets a warning."""
_FEW_INFECTIONS = 10
"""So does one of fewer infections than this."""
_N_BATCHES = 8
"""How many batches the draws are cut into, to measure a score's Monte Carlo error."""
_N_CLUSTERINGS = 5
"""How many times a model is clustered, to measure how its score varies with the seed."""
_N_CLUSTERINGS_IF_LARGE = 3
_LARGE = 10_000
"""A population above this is clustered fewer times."""


class StepScore(NamedTuple):
    """How well a fit predicts one later step."""

    log_likelihoods: Floats
    """log P(the step's events | earlier events) at each draw."""
    conditioned: Ints
    """The step's infections that have no possible source, and so are left out."""


class _ModelScore(NamedTuple):
    """How well one model predicts all the held-out steps."""

    by_step: Floats
    """The log score of each. Over several clusterings, the mean."""
    repeats: Repeats
    conditioned: Ints
    converged: bool


def default_split(fit: Fit) -> int:
    """The step that holds out nearest to a third of the infections, and at least three steps if it can."""
    steps, counts = np.unique(_infection_steps(fit), return_counts=True)
    if len(steps) < 2:
        raise InputError(
            "A held-out score needs infections in at least two steps of the window.",
            "Widen --window.",
            code="nothing-to-hold-out",
            options={"window": None},
        )
    shares = np.cumsum(counts)[:-1] / counts.sum()
    nearest = steps[np.argmin(np.abs(shares - _FITTED_SHARE))]
    return int(max(min(nearest, _last_at_risk(fit) - _FEW_STEPS), steps[0]))


def score_held_out(fits: Mapping[str, Fit], split: int, seed: int) -> tuple[HeldOut, dict[str, Repeats]]:
    """Make each of some comparable fits again on the steps up to `split`, and score it on the later steps.

    With the scores come each model's `Repeats`, from which their standard errors allow for the seed.
    """
    reference = next(iter(fits.values()))
    _check_split(reference, split)
    label = reference.outbreak.calendar.label(split)
    ahead = np.arange(1, _last_at_risk(reference) - split + 1)
    scores = {}
    for name, fit in fits.items():
        # Calendars can count the same window from different origins.
        own_split = split - reference.window.first + fit.window.first
        scores[name] = _score_model(name, fit, own_split, ahead, seed)
    _check_same_events(scores, label)

    warnings = [
        Notice(
            f"Fitted only up to {label}, {name!r} has not converged, so its held-out score is unreliable.",
            "Fit it with more --draws, or give a later --holdout.",
            code="not-converged",
            options={"draws": None, "holdout": None},
        )
        for name, score in scores.items()
        if not score.converged
    ]
    n_later = int((_infection_steps(reference) > split).sum())
    if n_later < _FEW_INFECTIONS or len(ahead) < _FEW_STEPS:
        warnings.append(
            Notice(
                f"The held-out score rests on little: {counted(n_later, 'infection')} in "
                f"{counted(len(ahead), 'step')}.",
                "An earlier --holdout would score more.",
                code="little-held-out",
                options={"holdout": None},
            )
        )
    by_step = {name: score.by_step for name, score in scores.items()}
    table = pd.DataFrame(by_step, pd.Index(split + ahead, name="step"))
    repeats = {name: score.repeats for name, score in scores.items()}
    return HeldOut(split, table, seed, tuple(warnings)), repeats


def _check_split(fit: Fit, split: int) -> None:
    first, last = fit.window.first, _last_at_risk(fit)
    if not first <= split < last:
        label = fit.outbreak.calendar.label
        raise InputError(
            f"--holdout {label(split)} leaves no step to {'fit' if split < first else 'score'}: the fits "
            f"score events from {label(first)} to {label(last)}.",
            "Give a time before the last of these, and not before the first.",
            code="holdout-outside-window",
            options={"holdout": None},
        )


def _check_same_events(scores: Mapping[str, _ModelScore], split_label: str) -> None:
    (name, score), *others = scores.items()
    for other_name, other in others:
        if not np.array_equal(score.conditioned, other.conditioned):
            raise InputError(
                f"Clustered up to {split_label}, {name!r} and {other_name!r} take different later infections as "
                "given, so their held-out scores cover different events.",
                "Use a spark such as --spark m2.",
                code="different-events",
                options={"spark": "m2"},
            )


def _score_model(name: str, fit: Fit, split: int, ahead: Ints, seed: int) -> _ModelScore:
    """Score the steps that lie `ahead` of the split, under each of the model's clusterings."""
    early_fits = [refit(fit, split, seed), *recluster(fit, split, seed)]
    by_clustering = [
        list(run_tasks(partial(score_step, early), split + ahead, f"Scoring {name}")) for early in early_fits
    ]
    log_scores = np.array([[_log_mean(step.log_likelihoods) for step in steps] for steps in by_clustering])
    if len(early_fits) > 1:
        repeats = over_clusterings(early_fits, -2 * log_scores.sum(axis=1))
    else:
        # Steps that surprise a fit are scored by its few best draws, and more draws hardly steady that.
        by_batch = [
            [_log_mean(batch) for batch in np.array_split(step.log_likelihoods, _N_BATCHES)]
            for step in by_clustering[0]
        ]
        repeats = Repeats(-2 * np.sum(by_batch, axis=0))
    return _ModelScore(
        by_step=log_scores.mean(axis=0),
        repeats=repeats,
        conditioned=np.unique(
            np.concatenate([step.conditioned for steps in by_clustering for step in steps])
        ),
        converged=early_fits[0].converged,
    )


def refit(fit: Fit, split: int, seed: int) -> Fit:
    """Fit the same model with the same settings, but with neither clusters nor fit seeing a step after `split`."""
    model = blind_after(fit.model, split)
    if fit.partition is not None and fit.partition.saw_infections_until is None and fit.pooled is None:
        model = replace(model, clusters=fit.partition)  # blind to infections, so these very clusters are fair
    return _fit_until(fit, model, split, seed)


def recluster(fit: Fit, last: int, seed: int) -> list[Fit]:
    """Fit up to the step `last` under further clusterings, from other seeds. Only a mixture's clusters have any."""
    model = blind_after(fit.model, last)
    if not isinstance(model.clusters, DPMM):
        return []
    count = _N_CLUSTERINGS if len(fit.outbreak) <= _LARGE else _N_CLUSTERINGS_IF_LARGE
    seeds = stream(seed, "recluster").integers(2**31, size=count - 1).tolist()
    return list(run_tasks(partial(_fit_until, fit, model, last), seeds, "Clustering again", remote=True))


def blind_after(model: Model, last: int) -> Model:
    """The same model, but with its clusters to be found again if they saw infections after the step `last`."""
    seen = model.clusters.saw_infections_until if isinstance(model.clusters, Partition) else None
    # A finished partition does not record its mixture's settings, so the defaults stand in.
    return replace(model, clusters=DPMM()) if seen is not None and seen > last else model


def _fit_until(fit: Fit, model: Model, last: int, seed: int) -> Fit:
    partitions = None if fit.pooled is None else fit.n_runs
    window = Window(fit.window.first, last)
    return fitting.fit(
        with_effects_allowed_unseen(model),
        fit.outbreak,
        window,
        seed=seed,
        **asdict(fit.settings),
        partitions=partitions,
    )


def score_step(fit: Fit, step: int) -> StepScore:
    """Score one step after a fit's window, given all that was recorded before that step."""
    values = []
    for bound, history, points in fit.posterior.runs:
        likelihood = AdaptiveLikelihood(bound, history, Window(int(step), int(step)))
        points = points[:: math.ceil(len(points) / MOST_DRAWS)].copy()
        rng = stream(fit.seed, "drift")
        for group, walk in bound.layout.walks.items():
            # A walk's last knot holds after the window, so it is moved to where the walk would have gone.
            last_knot = bound.layout.slices[group].stop - 1
            points[:, last_knot] += onward_walk(bound, walk, points, step, rng)[:, -1]
        values.append(likelihood.values(points))
    return StepScore(np.concatenate(values), likelihood.timeline.conditioned)


def _log_mean(logs: Floats) -> float:
    """The log of the mean of some numbers, from their logs."""
    return float(logsumexp(logs) - np.log(len(logs)))


def _infection_steps(fit: Fit) -> Ints:
    """The step of each infection that a fit scores."""
    infected = np.delete(fit.outbreak.infected, fit.conditioned)
    return infected[fit.window.holds(infected)].astype(np.int64)


def _last_at_risk(fit: Fit) -> int:
    """The window's last step, unless everyone is infected or removed before it."""
    return int(fit.outbreak.history.last_at_risk(fit.window.last).max())
