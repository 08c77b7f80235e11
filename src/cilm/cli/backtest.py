"""The `backtest` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Group

from cilm.cli.flags import Flags, flags_for
from cilm.cli.groups import ModelFlags, RunFlags, SearchFlags, WindowFlag
from cilm.cli.output import announce
from cilm.cli.reading import DataFlags
from cilm.options.evaluation import BacktestOptions
from cilm.runtime.files import as_csv, write_file

if TYPE_CHECKING:
    from cilm.evaluation.track_record import Backtest


@flags_for(BacktestOptions, heading=Group("The forecasts"))
class BacktestFlags(Flags):
    """The flags that say from when to forecast, and with how long a fit."""


def backtest(
    file: Path,
    /,
    *,
    window: WindowFlag = None,
    out: Path | None = None,
    forecasts: BacktestFlags = BacktestFlags(),
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    search: SearchFlags = SearchFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm backtest`, which `openings.py` describes.

    Args:
        file: The table of individuals.
        out: A CSV file for the table of scores.
    """
    import cilm

    described = model.build()
    if out is not None:
        data.check_out(out, file, model)
    outbreak = data.read(file, described)
    searching = search.arguments(described, model, outbreak) if search.given() else {}
    announce(outbreak, window, described)
    with run.workers():
        result = cilm.backtest(
            described,
            outbreak,
            window,
            seed=run.options.seed,
            **forecasts.given(),
            **searching,
        )
    if out is not None:
        write_file(out, as_csv(result.table))
    run.show(result.describe(), **backtest_fields(result), seed=result.seed, warnings=result.warnings)


def backtest_fields(result: "Backtest") -> dict[str, Any]:
    """The JSON fields of a backtest, which a report's JSON also has."""
    return {
        "table": result.table.to_dict("records"),
        "calibration": result.calibration.to_dict("records"),
        "summary": result.summary.to_dict(),
        "recorded": result.recorded,
        "steps": result.steps,
        "combine": result.combine,
    }
