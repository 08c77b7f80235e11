"""The `fit` and `loglik` commands."""

from pathlib import Path

from cilm.cli.groups import ModelFlags, RunFlags, SamplingFlags, WindowFlag
from cilm.cli.output import announce, end_if_interrupted
from cilm.cli.reading import DataFlags
from cilm.runtime.files import as_path
from cilm.runtime.folders import keep_file
from cilm.runtime.progress import say
from cilm.runtime.time_limit import StoppedBy, noting_ctrl_c
from cilm.workflows.typed.values import read_pairs


def fit(
    file: Path,
    /,
    *,
    window: WindowFlag = None,
    out: Path | None = None,
    partitions: int | None = None,
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    sampling: SamplingFlags = SamplingFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm fit`, which `openings.py` describes.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        out: Save the fit here, as a netCDF file such as fit.nc.
        partitions: With dpmm clusters: fit this many sampled partitions, and pool their draws.
    """
    import cilm
    from cilm.data.exactness import reading_warnings

    described = model.build()
    outbreak = data.read(file, described)
    announce(outbreak, window, described)
    if out:
        data.check_out(out, file, model)
    with run.workers(), noting_ctrl_c() as pressed:
        result = cilm.fit(
            described, outbreak, window, seed=run.options.seed, partitions=partitions, **sampling.given()
        )
    if out:
        if (result.stopped is not None or pressed.is_set()) and as_path(out).is_file():
            say(f"This fit was stopped, so the earlier {out} is kept as {keep_file(as_path(out))}")
        result.save(out)
        say(f"Saved the fit to {out}")
    run.show(
        result.describe(),
        parameters=result.summary().to_dict("index"),
        fixed=dict(result.fixed),
        undetected=result.undetected_summary,
        waic=result.waic,
        divergences=result.divergences,
        converged=result.converged,
        n_clusters=result.partition.n_clusters if result.partition else None,
        n_conditioned=len(result.conditioned),
        by_partition=result.by_partition().to_dict("records") if partitions else None,
        stopped=None if result.stopped is None else result.stopped._asdict(),
        seed=result.seed,
        warnings=[*reading_warnings(outbreak, result.has_hidden_times), *result.warnings],
    )
    end_if_interrupted(StoppedBy.CTRL_C if pressed.is_set() else None)


def loglik(
    file: Path,
    /,
    *,
    at: tuple[str, ...],
    window: WindowFlag = None,
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm loglik`, which `openings.py` describes.

    Args:
        file: The table of individuals: CSV, a workbook, Parquet or a GIS layer.
        at: The parameters, such as alpha=0.006,beta=1.2.
    """
    import cilm

    parameters = read_pairs(at, "parameters", "alpha=0.006,beta=1.2")
    described = model.build()
    outbreak = data.read(file, described)
    announce(outbreak, window, described)
    with run.workers():
        likelihood = cilm.Likelihood(described, outbreak, window, seed=run.options.seed or 0)
        value, gradient = likelihood.value_and_gradient(parameters)
    run.show(
        repr(value),
        log_likelihood=value,
        gradient=gradient,
        n_infections=likelihood.n_infections,
        n_conditioned=likelihood.n_conditioned,
        warnings=[*outbreak.warnings, *likelihood.warnings],
    )
