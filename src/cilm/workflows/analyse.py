"""The main job: from an outbreak to a finished report."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from cilm.clustering.methods import DPMM
from cilm.data.outbreak import Outbreak
from cilm.evaluation.compare import read_holdout
from cilm.inference.fit import CHAINS, fit
from cilm.model.model import Model
from cilm.model.sparks import COMPOSITE_DEFAULT, FULL_DEFAULT, SPARKS
from cilm.reporting.page.folder import check_folder
from cilm.reporting.page.render import TITLE, Report, write_report
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed
from cilm.simulation.control import Control
from cilm.workflows.report import Choices, compare_if_possible, gather

FULL, COMPOSITE = "full", "composite"


@job
def analyse(
    outbreak: Outbreak,
    out: PathLike,
    model: Model | None = None,
    window: Any = None,
    *,
    full_only: bool = False,
    partitions: int | None = None,
    holdout: Any = None,
    use: str | None = None,
    steps: int | None = None,
    controls: Mapping[str, Control] | None = None,
    simulations: int | None = None,
    title: str = TITLE,
    command: str | None = None,
    chains: int = CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Report:
    """Cluster, fit a full and a composite model, compare them, check, forecast, and write the report.

    Args:
        outbreak: The data.
        out: The folder for report.html, its tables and its fits.
        model: Its parts go into both models, or into the composite alone if they need clusters.
            If it has no clusters and has a distance kernel, the composite takes `DPMM()`.
        window: The first and last times to score.
        full_only: Fit no composite model.
        partitions: Pool the composite over this many partitions sampled by the DPMM.
        holdout: As in `compare`.
        use: 'full' or 'composite', the model to forecast from. The default is the full model,
            unless the composite is clearly better.
        seed: Repeats the result. By default one is chosen and recorded.

    `steps`, `controls`, `simulations`, `title` and `command` are as in `report`, and the rest as in `fit`.
    """
    model = Model() if model is None else model
    if not isinstance(outbreak, Outbreak) or not isinstance(model, Model):
        raise InputError("Give an outbreak from cilm.read_outbreak, a folder, and then any cilm.Model.")
    models, seed, holdout = models_to_fit(model, full_only), choose_seed(seed), read_holdout(holdout)
    if COMPOSITE not in models and (partitions is not None or not (holdout is None or holdout is False)):
        raise InputError("--partitions and --holdout need a composite model. Give --clusters, or drop them.")
    if not isinstance(holdout, bool | None):
        outbreak.calendar.to_step(holdout)
    choices = Choices(use, steps, controls, simulations)
    choices.check(outbreak, models)
    check_folder(out, models)
    fit_one = partial(fit, seed=seed, chains=chains, draws=draws, warmup=warmup, target_accept=target_accept)
    # The composite goes first, as it takes every option and so finds any mistake in them soonest.
    fits = {
        name: fit_one(each, outbreak, window, partitions=None if name == FULL else partitions)
        for name, each in reversed(models.items())
    }
    fits = {name: fits[name] for name in models}
    return write_report(
        gather(fits, compare_if_possible(fits, holdout, seed), choices, seed), out, title, command
    )


def models_to_fit(model: Model, full_only: bool) -> dict[str, Model]:
    if model.clusters is not None:
        if full_only:
            raise InputError("--full-only fits no clusters. Drop it, or drop --clusters.")
        return {FULL: _without_clusters(model), COMPOSITE: model}
    if full_only or model.kernel is None:
        return {FULL: model}
    spark = COMPOSITE_DEFAULT if SPARKS[model.spark].absent else model.spark
    composite = replace(model, clusters=DPMM(), spark=spark)
    return {FULL: _without_clusters(composite), COMPOSITE: composite}


def _without_clusters(model: Model) -> Model:
    """The full model that keeps every part of a composite one that does not need clusters."""
    own_regions, spark = model.regions != "clusters", SPARKS[model.spark]
    dropped = {f"{name}.sd" for name in model.vary}
    dropped |= {parameter.name for parameter in spark.parameters if spark.between}

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        names = (n for n in settings if n not in dropped and (own_regions or not n.startswith("region.")))
        return {name: settings[name] for name in names}

    return replace(
        model,
        clusters=None,
        spark=FULL_DEFAULT if spark.between else model.spark,
        vary=(),
        regions=model.regions if own_regions else None,
        adjacency=model.adjacency if own_regions else None,
        alarm_count="population",
        priors=kept(model.priors),
        fixed=kept(model.fixed),
    )
