"""Fitting a model to an outbreak: from what the user asks for to the runs that are needed."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.data.window_checks import window_warnings
from cilm.inference.acceptance import BRISK, first_target, target_for_model
from cilm.inference.assembly import make_fit
from cilm.inference.chains import Settings
from cilm.inference.distortions import find_distortions
from cilm.inference.effort import (
    DRAWS,
    HIDDEN_DRAWS,
    HIDDEN_WARMUP,
    WARMUP,
    Effort,
    has_enough,
    settings_after,
    start_from,
)
from cilm.inference.result import Fit
from cilm.inference.runs import sample_runs
from cilm.inference.warm_start import warm_start
from cilm.model.bound import BoundModel, bind
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.variants import without_drift
from cilm.options.declaration import takes
from cilm.options.flag_names import LEAVE_OUT
from cilm.options.running import RunOptions, SamplingOptions
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job
from cilm.runtime.progress import say
from cilm.runtime.seeds import choose_seed
from cilm.runtime.time_limit import TimeLimit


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
        target_accept=BRISK if target_accept is None else target_accept,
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
        settings = replace(settings, target_accept=first_target(bound))
    changes = []
    if (model.drift or model.spark_drift) and len(bound.window.steps) == 1:
        bound = BoundModel(without_drift(bound.model), outbreak, bound.window, bound.partition)
        cause = f"The window is one {outbreak.calendar.unit}, which has no drift, so the model leaves it out."
        changes.append(Notice(cause, code="drift-left-out", severity=Severity.NOTE))
    pooled = None if partitions is None else _choose_partitions(bound, partitions)

    effort = Effort(
        until_converged=draws is None, retry_if_divergent=target_accept is None, score_and_check=True
    )
    # Pooled runs take turns, so a stop would leave most of them with no draws. Nor has any one an earlier twin.
    if pooled is None:
        effort = effort._replace(limit=limit, warm=start_from(earlier, bound, settings, target_accept))
    if effort.kept is not None and has_enough(effort.kept, draws):
        say(
            "The record and the model have not changed, and the earlier fit was whole, so its draws are used again."
        )
        model = bound.model_with_edges
        return replace(effort.kept, model=model, outbreak=bound.outbreak, choice=None, as_given=None)
    if effort.warm is not None:
        settings = settings_after(effort.warm, settings, keep_warmup=warmup is not None)
        if target_accept is None:
            settings = replace(settings, target_accept=effort.warm.earlier.settings.target_accept)

    runs = sample_runs(bound, pooled, settings, seed, effort)
    distortions = [each.warning for each in find_distortions(bound.outbreak, bound.window, hidden)]
    about_record = [*distortions, *window_warnings(bound.outbreak, window, hidden)]
    return make_fit(bound, runs, seed, pooled=pooled, changes=changes, about_record=about_record)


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
    settings = Settings(chains, draws, warmup, target_accept=target_for_model(bound))
    warm = None if earlier is None else warm_start(earlier, bound, chains, may_go_on=False)
    if warm is not None:
        settings = settings_after(warm, settings, keep_warmup=False)
    effort = Effort(until_converged=False, retry_if_divergent=False, score_and_check=False, warm=warm)
    return make_fit(bound, sample_runs(bound, None, settings, seed, effort), seed)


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
