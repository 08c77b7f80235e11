"""The `study` command."""

from pathlib import Path

from cyclopts import Group

from cilm.cli.flags import Flags, flags_for
from cilm.cli.groups import RunFlags
from cilm.options.evaluation import StudyOptions


@flags_for(StudyOptions, heading=Group("The study"))
class StudyFlags(Flags):
    """The flags that say which epidemics and models the study takes."""


def study(
    folder: Path | None = None,
    /,
    *,
    out: Path = Path("cilm-study"),
    design: StudyFlags = StudyFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm study`, which `openings.py` describes.

    Args:
        folder: Epidemics in files such as uniform_1.csv, with columns x, y and infected, simulated with
            alpha 0.8, beta 2 and period 3. Normally they are simulated afresh.
        out: The folder for tables, plots and finished work. Normally cilm-study.
    """
    import cilm

    with run.workers():
        result = cilm.study(folder, out=out, seed=run.options.seed, **design.given())
    run.show(
        result.describe(),
        out=str(result.out),
        n_fits=len(result.fits),
        n_resumed=result.n_resumed,
        summary=result.summary().reset_index().to_dict("records"),
        waic=result.waic.to_dict("records"),
        seed=result.seed,
        warnings=result.warnings,
    )
