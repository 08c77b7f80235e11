"""The study's units of work. Each returns a record of plain values, which is saved as it arrives."""

from dataclasses import replace
from typing import Any, NamedTuple

from cilm.clustering.cluster import make_partition
from cilm.clustering.methods import DPMM, PAPER_DPMM, parse_clusters
from cilm.clustering.partition import Partition
from cilm.data.window import Window
from cilm.inference.fit import fit
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.runtime.errors import InputError
from cilm.simulation.predict import Prediction, predict
from cilm.workflows.study.design import KNOWN, WINDOW, Design, Epidemic, seed_for

Record = dict[str, Any]
"""What a task found, as values that JSON can hold. Its "key" names the task."""
_LONGER = 4
"""How many times longer the second try is, for a fit that has not converged."""


class ClusterTask(NamedTuple):
    """To cluster one epidemic in one way."""

    epidemic: Epidemic
    clusters: str

    @property
    def key(self) -> str:
        return f"{self.epidemic.name} {self.clusters}"


class FitTask(NamedTuple):
    """To fit one model to one epidemic, check it, and forecast with it."""

    epidemic: Epidemic
    clusters: str
    spark: str
    clustered: Record | None = None
    """The record of its ClusterTask. None for the full model."""

    @property
    def key(self) -> str:
        return f"{self.epidemic.name} {self.clusters} {self.spark}"


def cluster_tasks(design: Design, epidemics: list[Epidemic]) -> list[ClusterTask]:
    """A task for each epidemic and each way of clustering."""
    return [ClusterTask(epidemic, clusters) for epidemic in epidemics for clusters in design.clusters]


def find_clusters(design: Design, task: ClusterTask) -> Record:
    """Find the clusters for the whole window, and those for the forecast. All the sparks share them."""
    outbreak = task.epidemic.outbreak
    method = parse_clusters(task.clusters)
    if isinstance(method, DPMM):
        method = replace(PAPER_DPMM, temporal=method.temporal)
    seed = seed_for(design.seed, task.key)
    try:
        whole = make_partition(outbreak, method, WINDOW.last, seed)
        sees_infections = isinstance(method, DPMM) and method.temporal
        early = make_partition(outbreak, method, KNOWN.last, seed) if sees_infections else whole
    except InputError as error:
        introduction = f"Cannot cluster {task.epidemic.name} by {task.clusters}. "
        raise InputError.of(error.notice.introduced_by(introduction)) from None
    labels = {"whole": whole.labels.tolist(), "early": early.labels.tolist()}
    return {"key": task.key, **labels, "warned": bool(whole.warnings)}


def fit_and_predict(design: Design, task: FitTask) -> Record:
    """Fit the whole window and check that fit. Then fit the first steps alone, and forecast the rest."""
    seed = seed_for(design.seed, task.key, "whole")
    early_seed = seed_for(design.seed, task.key, "early")
    try:
        whole = _fit(design, task, "whole", WINDOW, seed, design.draws)
        if not whole.converged:
            longer = replace(design, draws=_LONGER * design.draws, warmup=_LONGER * design.warmup)
            whole = _fit(longer, task, "whole", WINDOW, seed, longer.draws)
        check = predict(whole, simulations=design.simulations, seed=seed)
        early = _fit(design, task, "early", KNOWN, early_seed, design.forecast_draws)
        forecast = predict(early, WINDOW.last - KNOWN.last, simulations=design.simulations, seed=early_seed)
    except InputError as error:
        return {"key": task.key, "error": str(error)}
    summary = whole.summary()
    estimates = zip(summary.index, summary["median"], summary["hdi_low"], summary["hdi_high"], strict=True)
    return {
        "key": task.key,
        "n_clusters": whole.partition.n_clusters if whole.partition else 1,
        "n_conditioned": len(whole.conditioned),
        "waic": whole.waic,
        "draws": whole.sample_stats["diverging"].shape[1],
        "converged": whole.converged,
        "r_hat": float(summary["r_hat"].max(skipna=False)),
        "ess_bulk": float(summary["ess_bulk"].min(skipna=False)),
        "divergences": whole.divergences,
        "forecast_r_hat": float(early.summary()["r_hat"].max(skipna=False)),
        "estimates": {name: values for name, *values in estimates},
        "check": _band(check),
        "forecast": _band(forecast),
    }


def _fit(design: Design, task: FitTask, part: str, window: Window, seed: int, draws: int) -> Fit:
    """Fit the task's model. `part` chooses its clusters: those of the "whole" window, or the "early" ones."""
    model = Model()
    if task.clustered is not None:
        model = Model(clusters=Partition.from_labels(task.clustered[part]), spark=task.spark)
    outbreak = task.epidemic.outbreak
    return fit(model, outbreak, window, seed=seed, chains=design.chains, draws=draws, warmup=design.warmup)


def _band(prediction: Prediction) -> list[list[float]]:
    """The median of the new cases at each step, and the ends of their 95% band."""
    return [prediction.curve[column].tolist() for column in ("median", "low", "high")]
