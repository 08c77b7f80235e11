"""The held-out log score: cluster and fit up to a step, then score each later step one ahead."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from cilm.clustering.methods import DPMM
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Window
from cilm.evaluation.comparison import HeldOut, over_clusterings
from cilm.evaluation.ranking import Repeats
from cilm.inference import fit as fitting
from cilm.inference.criteria import MOST_DRAWS
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.model import Model
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.simulation.course import onward_drift
from cilm.text.wording import counted

_FITTED_SHARE = 2 / 3  # of the infections
_FEW_STEPS, _FEW_INFECTIONS = 3, 10
_PARTS = 8  # of the draws, for the Monte Carlo error
_CLUSTERINGS, _CLUSTERINGS_IF_LARGE, _LARGE = 5, 3, 10_000


def default_split(fit: Fit) -> int:
    """The step that holds out nearest to a third of the infections, and at least three steps if it can."""
    steps, counts = np.unique(_infection_steps(fit), return_counts=True)
    if len(steps) < 2:
        raise InputError(
            "A held-out score needs infections in at least two steps of the window. Widen --window."
        )
    shares = np.cumsum(counts)[:-1] / counts.sum()
    nearest = steps[np.argmin(np.abs(shares - _FITTED_SHARE))]
    return int(max(min(nearest, _last_at_risk(fit) - _FEW_STEPS), steps[0]))


def score_held_out(fits: Mapping[str, Fit], split: int, seed: int) -> tuple[HeldOut, dict[str, Repeats]]:
    """The fits must be comparable. Each is made again, with its own settings, on the steps up to `split`."""
    reference = next(iter(fits.values()))
    label, first, last = reference.outbreak.calendar.label, reference.window.first, _last_at_risk(reference)
    if not first <= split < last:
        raise InputError(
            f"--holdout {label(split)} leaves no step to {'fit' if split < first else 'score'}: the fits "
            f"score events from {label(first)} to {label(last)}. Give a time before the last of these, "
            "and not before the first."
        )
    ahead = np.arange(1, last - split + 1)
    scores, given, repeats, notes = {}, {}, {}, []
    for name, fit in fits.items():
        # Calendars can count the same window from different origins.
        own_split = split - first + fit.window.first
        early = [refit(fit, own_split, seed), *recluster(fit, own_split, seed)]
        steps = [
            list(run_tasks(partial(score_step, each), own_split + ahead, f"Scoring {name}")) for each in early
        ]
        by_clustering = np.array([[_log_mean(values) for values, _ in own] for own in steps])
        scores[name] = by_clustering.mean(axis=0)
        given[name] = np.unique(np.concatenate([conditioned for own in steps for _, conditioned in own]))
        if len(early) > 1:
            repeats[name] = over_clusterings(early, -2 * by_clustering.sum(axis=1))
        else:
            # Steps that surprise a fit are scored by its few best draws, and more draws hardly steady that.
            parts = [list(map(_log_mean, np.array_split(values, _PARTS))) for values, _ in steps[0]]
            repeats[name] = Repeats(-2 * np.sum(parts, axis=0))
        if not early[0].converged:
            notes.append(
                f"Fitted only up to {label(split)}, {name!r} has not converged, so its held-out score is "
                "unreliable. Fit it with more --draws, or give a later --holdout."
            )
    (name, conditioned), *others = given.items()
    for other, other_conditioned in others:
        if not np.array_equal(conditioned, other_conditioned):
            raise InputError(
                f"Clustered up to {label(split)}, {name!r} and {other!r} take different later infections as "
                "given, so their held-out scores cover different events. Use a spark such as --spark m2."
            )
    n_later = int((_infection_steps(reference) > split).sum())
    if n_later < _FEW_INFECTIONS or len(ahead) < _FEW_STEPS:
        notes.append(
            f"The held-out score rests on little: {counted(n_later, 'infection')} in "
            f"{counted(len(ahead), 'step')}. An earlier --holdout would score more."
        )
    table = pd.DataFrame(scores, pd.Index(split + ahead, name="step"))
    return HeldOut(split, table, seed, tuple(notes)), repeats


def refit(fit: Fit, split: int, seed: int) -> Fit:
    """The same model and sampler settings, with neither clusters nor fit seeing a step after `split`."""
    model = blind_after(fit.model, split)
    if fit.partition is not None and fit.partition.saw_infections_until is None and fit.pooled is None:
        model = replace(model, clusters=fit.partition)  # blind to infections, so these very clusters are fair
    return _fit_until(fit, model, split, seed)


def recluster(fit: Fit, last: int, seed: int) -> list[Fit]:
    """If the mixture finds the model's clusters: fits up to a step under further clusterings, from other seeds."""
    model = blind_after(fit.model, last)
    if not isinstance(model.clusters, DPMM):
        return []
    count = _CLUSTERINGS if len(fit.outbreak) <= _LARGE else _CLUSTERINGS_IF_LARGE
    seeds = stream(seed, "recluster").integers(2**31, size=count - 1).tolist()
    return list(run_tasks(partial(_fit_until, fit, model, last), seeds, "Clustering again", remote=True))


def blind_after(model: Model, last: int) -> Model:
    seen = model.clusters.saw_infections_until if isinstance(model.clusters, Partition) else None
    # A finished partition does not record its mixture's settings, so the defaults stand in.
    return replace(model, clusters=DPMM()) if seen is not None and seen > last else model


def _fit_until(fit: Fit, model: Model, last: int, seed: int) -> Fit:
    partitions = None if fit.pooled is None else fit.n_runs
    window = Window(fit.window.first, last)
    return fitting.fit(model, fit.outbreak, window, seed=seed, **asdict(fit.settings), partitions=partitions)


def score_step(fit: Fit, step: int) -> tuple[Floats, Ints]:
    """log P(the step's events | earlier events) at each draw, and the infections left out."""
    values = []
    for bound, history, points in fit.posterior.runs:
        likelihood = AdaptiveLikelihood(bound, history, Window(int(step), int(step)))
        points = points[:: -(-len(points) // MOST_DRAWS)].copy()
        if bound.layout.walk is not None:  # its last knot holds after the window
            points[:, -1] += onward_drift(bound, points, step, stream(fit.seed, "drift"))[:, -1]
        values.append(likelihood.values(points))
    return np.concatenate(values), likelihood.timeline.conditioned


def _log_mean(logs: Floats) -> float:
    return float(logsumexp(logs) - np.log(len(logs)))


def _infection_steps(fit: Fit) -> Ints:
    infected = np.delete(fit.outbreak.infected, fit.conditioned)
    return infected[fit.window.holds(infected)].astype(np.int64)


def _last_at_risk(fit: Fit) -> int:
    """The window's last step, unless everyone is infected or removed before it."""
    return int(fit.outbreak.history.last_at_risk(fit.window.last).max())
