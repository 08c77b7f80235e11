"""The simulation study of Zhang, Deardon and Deeth."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from cilm.model.sparks import COMPOSITE_DEFAULT
from cilm.reading.outbreak_checks import only_cases
from cilm.runtime.errors import InputError, listing
from cilm.runtime.files import PathLike, as_csv, as_path, write_table
from cilm.runtime.folders import replace_run
from cilm.runtime.parallel import job
from cilm.runtime.progress import progress
from cilm.runtime.seeds import choose_seed
from cilm.runtime.version import __version__
from cilm.text.wording import counted
from cilm.workflows.study import design as plan
from cilm.workflows.study.design import CLUSTERINGS, FULL, PAPER_SPARKS, TRUTH, Design, Epidemic
from cilm.workflows.study.journal import Journal, saved_settings
from cilm.workflows.study.processes import workers
from cilm.workflows.study.tables import ALL, Study, tabulate
from cilm.workflows.study.tasks import ClusterTask, FitTask, Record, find_clusters, fit_and_predict

CHAINS, DRAWS, WARMUP, SIMULATIONS = 2, 1000, 200, 200
_FEW_CASES = 10
_MOST_FORECAST_R_HAT = 1.05


@job
def study(
    folder: PathLike | None = None,
    *,
    out: PathLike,
    scenarios: Sequence[str] | None = None,
    replicates: int | None = None,
    clusters: Sequence[str] = CLUSTERINGS,
    sparks: Sequence[str] = PAPER_SPARKS,
    chains: int = CHAINS,
    draws: int = DRAWS,
    warmup: int = WARMUP,
    simulations: int = SIMULATIONS,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Study:
    """Fit the full model and each composite model to many simulated epidemics, and tabulate how they do.

    The epidemics come from the full model with alpha 0.8, beta 2 and period 3, and an index case at step 0.
    Each model is fitted to steps 1 to 31 and checked, then fitted to steps 1 to 5 to forecast the rest.
    Each result is saved as it arrives, and the same call resumes a study that was stopped.

    Args:
        folder: Epidemics of that kind in files such as uniform_1.csv, with columns x, y and infected, or the
            authors' position_x, position_y and time_of_infected. By default they are simulated afresh.
        out: The folder for tables, plots and finished work.
        scenarios: Which kinds of population. The default is all seven, or all in the folder.
        replicates: Epidemics for each scenario. The default is 10, or all in the folder.
        clusters: Ways of clustering, as `--clusters` spells them.
        sparks: The sparks to fit under each.
        chains: Chains for each fit.
        draws: Draws kept from each chain. The fits for forecasts keep a quarter as many. A fit that
            has not converged is run once more, four times as long.
        warmup: Draws of each chain spent on tuning.
        simulations: Epidemics simulated for each check and forecast.
        seed: Repeats the result, wherever it runs. The default is that of the study in `out`, or a new one.
        threads: How many processes to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the fits over its workers.
    """
    out, folder = as_path(out), None if folder is None else as_path(folder)
    if folder is not None and folder.resolve() == out.resolve():
        raise InputError("The study's tables would be mixed with its epidemics. Choose another --out.")
    saved = saved_settings(out)
    seed = choose_seed(saved["seed"] if saved and seed is None else seed)
    design = Design(seed, clusters, sparks, chains, draws, warmup, simulations)  # type: ignore[arg-type]
    if folder is None:
        epidemics = plan.simulate_epidemics(scenarios, replicates, seed)
    else:
        epidemics = plan.read_epidemics(folder, scenarios, replicates)
    _check_usable(design, epidemics)
    journal = Journal(out, _settings(design, epidemics))
    if folder is None:
        for epidemic in epidemics:
            write_table(out / "epidemics" / f"{epidemic.name}.csv", epidemic.outbreak.to_frame())
    results, n_resumed = _run(design, epidemics, journal)
    if all("error" in record for _, record in results):
        raise InputError(f"Every fit failed, starting with {results[0][0].key}: {results[0][1]['error']}")
    tables, notes = tabulate(results), _warnings(design, epidemics, results, journal)
    result = Study(**tables, out=out, seed=seed, n_resumed=n_resumed, warnings=tuple(notes))
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()} | _plots(design, result)
    return replace(result, warnings=(*notes, *replace_run(out, "study", files)))


def _check_usable(design: Design, epidemics: list[Epidemic]) -> None:
    """Refuse what would fail later, before the settings are saved."""
    for epidemic in epidemics:
        if epidemic.scenario == ALL:
            raise InputError(f"{ALL!r} names the rows that pool the scenarios. Rename {epidemic.name}.csv.")
        for clusters in design.clusters:
            if not clusters.startswith("dpmm"):
                find_clusters(design, ClusterTask(epidemic, clusters))


def _settings(design: Design, epidemics: list[Epidemic]) -> dict[str, Any]:
    counts = Counter(epidemic.scenario for epidemic in epidemics)
    sizes = {"scenarios": list(counts), "replicates": max(counts.values())}
    return {"version": __version__, **sizes, **asdict(design), "epidemics": plan.fingerprint(epidemics)}


def _run(
    design: Design, epidemics: list[Epidemic], journal: Journal
) -> tuple[list[tuple[FitTask, Record]], int]:
    """Do what the journal lacks. Gives every fit's record, and how many were there already."""
    done, failed = journal.records, {}
    clusterings = [ClusterTask(epidemic, clusters) for epidemic in epidemics for clusters in design.clusters]
    fits = [FitTask(epidemic, *model) for epidemic in epidemics for model in design.models]
    unclustered = [task for task in clusterings if task.key not in done]
    unfitted = [task for task in fits if task.key not in done]
    with workers(len(unfitted)) as run:
        with progress("Clustering", len(clusterings)) as advance:
            advance(len(clusterings) - len(unclustered))
            for record in run(partial(find_clusters, design), unclustered):
                journal.add(record)
                advance(1)
        ready = [
            task._replace(clustered=None if task.spark == FULL else done[ClusterTask(*task[:2]).key])
            for task in unfitted
        ]
        with progress(f"Fitting {len(fits):,} models", len(fits)) as advance:
            advance(len(fits) - len(unfitted))
            for record in run(partial(fit_and_predict, design), ready):
                if "error" in record:  # not saved, so that it is tried again
                    failed[record["key"]] = record
                else:
                    journal.add(record)
                advance(1)
    return [(task, failed.get(task.key) or done[task.key]) for task in fits], len(fits) - len(unfitted)


def _warnings(
    design: Design, epidemics: list[Epidemic], results: list[tuple[FitTask, Record]], journal: Journal
) -> list[str]:
    notes = [
        f"In {epidemic.name}: {note}"
        for epidemic in epidemics
        for note in epidemic.outbreak.warnings
        if note not in only_cases(epidemic.outbreak)  # a simulated population is whole
    ]
    if failed := [(task.key, record["error"]) for task, record in results if "error" in record]:
        notes.append(
            f"{counted(len(failed), 'fit')} failed. WAIC sums that need a failed fit are blank, and the "
            f"coverage leaves it out. The first was {failed[0][0]}: {failed[0][1]}"
        )
    fitted = [(task.spark, record) for task, record in results if "error" not in record]
    doubts = {
        "fits did not pass the checks of convergence": [s for s, record in fitted if not record["converged"]],
        f"shorter fits for forecasts have an R-hat above {_MOST_FORECAST_R_HAT}": [
            s for s, record in fitted if not record["forecast_r_hat"] <= _MOST_FORECAST_R_HAT
        ],
    }
    for doubt, sparks in doubts.items():
        if sparks:
            by_spark = listing(f"{n:,} of {spark}" for spark, n in Counter(sparks).most_common())
            notes.append(
                f"{len(sparks):,} of the {len(fitted):,} {doubt} ({by_spark}). They are counted in the "
                "tables, and fits.csv has their diagnostics. More --draws and --warmup would help."
            )
    clusterings = [ClusterTask(epidemic, clusters) for epidemic in epidemics for clusters in design.clusters]
    if warned := [task.key for task in clusterings if journal.records[task.key]["warned"]]:
        notes.append(
            f"The mixture's checks warned of {listing(warned, 3)}. cilm cluster shows such warnings."
        )
    if small := [e.name for e in epidemics if np.isfinite(e.outbreak.infected).sum() < _FEW_CASES]:
        notes.append(
            f"Fewer than {_FEW_CASES} were infected in {listing(small)}. Such epidemics are kept. They lower "
            "their scenario's WAIC sums, and their estimates rest largely on the priors."
        )
    if "dpmm" in design.clusters:
        notes.append(
            "The dpmm clusters saw the infection times that WAIC and the predictive check score, which "
            "flatters them. The clusters for forecasts saw no later step."
        )
    return notes


def _plots(design: Design, result: Study) -> dict[str, bytes]:
    from cilm.reporting.plots import study_plots as plots
    from cilm.reporting.plots.style import render

    summary = result.summary()
    shown = (
        COMPOSITE_DEFAULT if COMPOSITE_DEFAULT in design.sparks else design.sparks[-1],
        design.clusters[-1],
    )
    figures = {
        "waic": plots.plot_waic(summary),
        "coverage": plots.plot_coverage(summary),
        "estimates": plots.plot_estimates(result.fits, TRUTH, *shown),
        "curves": plots.plot_curves(result.curves, *shown),
    }
    return {f"{name}.png": render(axes, "png") for name, axes in figures.items()}
