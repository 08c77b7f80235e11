"""The warnings of a finished study: about its epidemics, its fits and its clusters."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice
from cilm.text.wording import counted
from cilm.workflows.study.design import Design, Epidemic
from cilm.workflows.study.journal import Journal
from cilm.workflows.study.tasks import FitTask, Record, cluster_tasks

_FEW_CASES = 10
"""An epidemic with fewer cases says little about the parameters."""
_MOST_FORECAST_R_HAT = 1.05
"""The limit for the short fits behind forecasts, which is looser than that of a full fit."""


def study_warnings(
    design: Design, epidemics: list[Epidemic], results: list[tuple[FitTask, Record]], journal: Journal
) -> list[Notice]:
    """All that the user should know before relying on the study's tables."""
    warnings = [*_from_reading(epidemics), *_about_failures(results), *_about_convergence(results)]
    if warned := [
        task.key for task in cluster_tasks(design, epidemics) if journal.records[task.key]["warned"]
    ]:
        warnings.append(
            Notice(
                f"The mixture's checks warned of {listing(warned, 3)}.",
                "cilm cluster shows such warnings.",
                code="clustering-warned",
            )
        )
    if small := [each.name for each in epidemics if np.isfinite(each.outbreak.infected).sum() < _FEW_CASES]:
        warnings.append(
            Notice(
                f"Fewer than {_FEW_CASES} were infected in {listing(small)}. Such epidemics are kept. They lower "
                "their scenario's WAIC sums, and their estimates rest largely on the priors.",
                code="small-epidemics",
            )
        )
    if "dpmm" in design.clusters:
        warnings.append(
            Notice(
                "The dpmm clusters saw the infection times that WAIC and the predictive check score, which "
                "flatters them. The clusters for forecasts saw no later step.",
                code="clusters-saw-infections",
            )
        )
    return warnings


def _from_reading(epidemics: list[Epidemic]) -> Iterator[Notice]:
    for epidemic in epidemics:
        for warning in epidemic.outbreak.notices:
            if warning.code != "only-cases":  # a simulated population is whole, even if all were infected
                yield warning.introduced_by(f"In {epidemic.name}: ")


def _about_failures(results: list[tuple[FitTask, Record]]) -> Iterator[Notice]:
    failed = [(task, record) for task, record in results if "error" in record]
    if failed:
        task, record = failed[0]
        yield Notice(
            f"{counted(len(failed), 'fit')} failed. WAIC sums that need a failed fit are blank, and the "
            f"coverage leaves it out. The first was {task.key}: {record['error']}",
            code="fits-failed",
        )


def _about_convergence(results: list[tuple[FitTask, Record]]) -> Iterator[Notice]:
    fitted = [(task, record) for task, record in results if "error" not in record]
    unconverged = [task for task, record in fitted if not record["converged"]]
    # An R-hat that is NaN fails too.
    unsettled = [task for task, record in fitted if not record["forecast_r_hat"] <= _MOST_FORECAST_R_HAT]
    doubts = {
        "fits did not pass the checks of convergence": unconverged,
        f"shorter fits for forecasts have an R-hat above {_MOST_FORECAST_R_HAT}": unsettled,
    }
    for doubt, tasks in doubts.items():
        if tasks:
            counts = Counter(task.spark for task in tasks).most_common()
            by_spark = listing(f"{count:,} of {spark}" for spark, count in counts)
            yield Notice(
                f"{len(tasks):,} of the {len(fitted):,} {doubt} ({by_spark}). They are counted in the "
                "tables, and fits.csv has their diagnostics.",
                "More --draws and --warmup would help.",
                code="not-converged",
                options={"draws": None, "warmup": None},
            )
