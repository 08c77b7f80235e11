"""The study's units of work. Each returns a record of plain values, which is saved as it arrives."""

from dataclasses import replace
from typing import Any, NamedTuple

from cilm.clustering.cluster import make_partition
from cilm.clustering.methods import DPMM, PAPER_DPMM, parse_clusters
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Window
from cilm.inference.fit import fit
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.runtime.errors import InputError
from cilm.simulation.predict import Prediction, predict
from cilm.workflows.study.design import KNOWN, WINDOW, Design, Epidemic, seed_for

Record = dict[str, Any]
_LONGER = 4  # times the draws and warm-up, for a second try at a fit that has not converged


class ClusterTask(NamedTuple):
    epidemic: Epidemic
    clusters: str

    @property
    def key(self) -> str:
        return f"{self.epidemic.name} {self.clusters}"


class FitTask(NamedTuple):
    epidemic: Epidemic
    clusters: str
    spark: str
    clustered: Record | None = None
    """The record of its ClusterTask. None for the full model."""

    @property
    def key(self) -> str:
        return f"{self.epidemic.name} {self.clusters} {self.spark}"


def find_clusters(design: Design, task: ClusterTask) -> Record:
    """Clusters for the whole window, and for the forecast. All the sparks share them."""
    outbreak, method = task.epidemic.outbreak, parse_clusters(task.clusters)
    if isinstance(method, DPMM):
        method = replace(PAPER_DPMM, temporal=method.temporal)
    seed = seed_for(design.seed, task.key)
    try:
        whole = make_partition(outbreak, method, WINDOW.last, seed)
        blind = not getattr(method, "temporal", False)
        early = whole if blind else make_partition(outbreak, method, KNOWN.last, seed)
    except InputError as error:
        raise InputError(f"Cannot cluster {task.epidemic.name} by {task.clusters}. {error}") from None
    labels = {"whole": whole.labels.tolist(), "early": early.labels.tolist()}
    return {"key": task.key, **labels, "warned": bool(whole.warnings)}


def fit_and_predict(design: Design, task: FitTask) -> Record:
    """Fit the whole window and check that fit. Then fit the first steps alone, and forecast the rest."""
    seed, early_seed = (seed_for(design.seed, task.key, part) for part in ("whole", "early"))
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
    model = Model()
    if task.clustered is not None:
        model = Model(clusters=Partition.from_labels(task.clustered[part]), spark=task.spark)
    outbreak = task.epidemic.outbreak
    return fit(model, outbreak, window, seed=seed, chains=design.chains, draws=draws, warmup=design.warmup)


def _band(prediction: Prediction) -> list[list[float]]:
    return [prediction.curve[column].tolist() for column in ("median", "low", "high")]
