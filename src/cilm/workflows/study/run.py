"""Running the simulation study of Zhang, Deardon and Deeth, or resuming it."""

from collections import Counter
from dataclasses import KW_ONLY, asdict, dataclass, replace
from functools import partial
from typing import Any

from cilm.model.sparks import COMPOSITE_DEFAULT
from cilm.options.declaration import takes
from cilm.options.evaluation import StudyOptions
from cilm.options.running import RunOptions
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_csv, as_path, write_table
from cilm.runtime.folders import replace_run
from cilm.runtime.parallel import job
from cilm.runtime.progress import progress
from cilm.runtime.seeds import choose_seed
from cilm.runtime.version import __version__
from cilm.workflows.study.checks import study_warnings
from cilm.workflows.study.design import (
    FULL,
    TRUTH,
    Design,
    Epidemic,
    fingerprint,
    read_epidemics,
    simulate_epidemics,
)
from cilm.workflows.study.journal import Journal, saved_settings
from cilm.workflows.study.processes import Runner, workers
from cilm.workflows.study.tables import ALL, Study, tabulate
from cilm.workflows.study.tasks import (
    ClusterTask,
    FitTask,
    Record,
    cluster_tasks,
    find_clusters,
    fit_and_predict,
)


@dataclass(frozen=True, eq=False)
class StudyArguments(RunOptions, StudyOptions):
    """The arguments of `study`, which describes those that are not options."""

    folder: PathLike | None = None
    _: KW_ONLY
    out: PathLike


@job
@takes(StudyArguments)
def study(asked: StudyArguments) -> Study:
    """Fit the full model and each composite model to many simulated epidemics, and tabulate how they do.

    The epidemics come from the full model with alpha 0.8, beta 2 and period 3, and an index case at step 0.
    Each model is fitted to steps 1 to 31 and checked, then fitted to steps 1 to 5 to forecast the rest.
    Each result is saved as it arrives, and the same call resumes a study that was stopped. Its seed is then
    that study's, unless one is given. Its `threads` are processes.

    Args:
        folder: Epidemics of that kind in files such as uniform_1.csv, with columns x, y and infected, or the
            authors' position_x, position_y and time_of_infected. By default they are simulated afresh.
        out: The folder for tables, plots and finished work.
    """
    out = as_path(asked.out)
    folder = None if asked.folder is None else as_path(asked.folder)
    if folder is not None and folder.resolve() == out.resolve():
        raise InputError(
            "The study's tables would be mixed with its epidemics.",
            "Choose another --out.",
            code="would-overwrite-input",
            options={"out": None},
        )
    saved = saved_settings(out)
    seed = choose_seed(saved["seed"] if saved and asked.seed is None else asked.seed)
    design = Design(
        seed=seed,
        clusters=asked.clusters,  # type: ignore[arg-type]
        sparks=asked.sparks,  # type: ignore[arg-type]
        chains=asked.chains,
        draws=asked.draws,
        warmup=asked.warmup,
        simulations=asked.simulations,
    )
    if folder is None:
        epidemics = simulate_epidemics(asked.scenarios, asked.replicates, seed)
    else:
        epidemics = read_epidemics(folder, asked.scenarios, asked.replicates)
    _check_usable(design, epidemics)
    journal = Journal(out, _settings(design, epidemics))
    if folder is None:
        for epidemic in epidemics:
            write_table(out / "epidemics" / f"{epidemic.name}.csv", epidemic.outbreak.to_frame())
    results, n_resumed = _run(design, epidemics, journal)
    if all("error" in record for _, record in results):
        task, record = results[0]
        raise InputError(f"Every fit failed, starting with {task.key}: {record['error']}", code="fits-failed")
    tables = tabulate(results)
    notes = study_warnings(design, epidemics, results, journal)
    result = Study(**tables, out=out, seed=seed, n_resumed=n_resumed, warnings=tuple(notes))
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()} | _plots(design, result)
    return replace(result, warnings=(*notes, *replace_run(out, "study", files)))


def _check_usable(design: Design, epidemics: list[Epidemic]) -> None:
    """Refuse what would fail later, before the settings are saved."""
    for epidemic in epidemics:
        if epidemic.scenario == ALL:
            raise InputError(
                f"{ALL!r} names the rows that pool the scenarios.",
                f"Rename {epidemic.name}.csv.",
                code="misnamed-epidemic",
            )
        for clusters in design.clusters:
            if not clusters.startswith("dpmm"):  # the other ways are quick enough to try
                find_clusters(design, ClusterTask(epidemic, clusters))


def _settings(design: Design, epidemics: list[Epidemic]) -> dict[str, Any]:
    """What must be the same for a study to be resumed."""
    counts = Counter(epidemic.scenario for epidemic in epidemics)
    sizes = {"scenarios": list(counts), "replicates": max(counts.values())}
    return {"version": __version__, **sizes, **asdict(design), "epidemics": fingerprint(epidemics)}


def _run(
    design: Design, epidemics: list[Epidemic], journal: Journal
) -> tuple[list[tuple[FitTask, Record]], int]:
    """Do the tasks that the journal lacks. This gives every fit's record, and how many were there already."""
    fits = [FitTask(epidemic, clusters, spark) for epidemic in epidemics for clusters, spark in design.models]
    n_resumed = sum(task.key in journal.records for task in fits)
    with workers(len(fits) - n_resumed) as run:
        _cluster_all(run, design, cluster_tasks(design, epidemics), journal)
        failed = _fit_all(run, design, fits, journal)
    records = journal.records | failed
    return [(task, records[task.key]) for task in fits], n_resumed


def _cluster_all(run: Runner, design: Design, tasks: list[ClusterTask], journal: Journal) -> None:
    waiting = [task for task in tasks if task.key not in journal.records]
    with progress("Clustering", len(tasks)) as advance:
        advance(len(tasks) - len(waiting))
        for record in run(partial(find_clusters, design), waiting):
            journal.add(record)
            advance(1)


def _fit_all(run: Runner, design: Design, tasks: list[FitTask], journal: Journal) -> dict[str, Record]:
    """Give the records of the fits that failed. They are not saved, so that a later run tries them again."""
    waiting = [_with_clusters(task, journal) for task in tasks if task.key not in journal.records]
    failed = {}
    with progress(f"Fitting {len(tasks):,} models", len(tasks)) as advance:
        advance(len(tasks) - len(waiting))
        for record in run(partial(fit_and_predict, design), waiting):
            if "error" in record:
                failed[record["key"]] = record
            else:
                journal.add(record)
            advance(1)
    return failed


def _with_clusters(task: FitTask, journal: Journal) -> FitTask:
    if task.spark == FULL:
        return task
    return task._replace(clustered=journal.records[ClusterTask(task.epidemic, task.clusters).key])


def _plots(design: Design, result: Study) -> dict[str, bytes]:
    """The study's pictures, by the names of their files."""
    from cilm.reporting.plots import study_plots as plots
    from cilm.reporting.plots.style import render

    summary = result.summary()
    # The plots of estimates and curves show one composite model beside the full one.
    spark = COMPOSITE_DEFAULT if COMPOSITE_DEFAULT in design.sparks else design.sparks[-1]
    clusters = design.clusters[-1]
    figures = {
        "waic": plots.plot_waic(summary),
        "coverage": plots.plot_coverage(summary),
        "estimates": plots.plot_estimates(result.fits, TRUTH, spark, clusters),
        "curves": plots.plot_curves(result.curves, spark, clusters),
    }
    return {f"{name}.png": render(axes, "png") for name, axes in figures.items()}
