"""The `backtest` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilm.cli.flags import Signed
from cilm.cli.groups import ModelFlags, RunFlags, SearchFlags, WindowFlag
from cilm.cli.output import announce
from cilm.cli.reading import DataFlags
from cilm.runtime.files import as_csv, check_writable, write_file

if TYPE_CHECKING:
    from cilm.evaluation.track_record import Backtest


def backtest(
    file: Path,
    /,
    *,
    origins: Signed = None,
    steps: int | None = None,
    window: WindowFlag = None,
    simulations: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    out: Path | None = None,
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    search: SearchFlags = SearchFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm backtest`, which `openings.py` describes.

    Args:
        file: The table of individuals.
        origins: The times to forecast from, such as 38,44,50. Normally up to six within the window.
        steps: How many steps to forecast. Normally 14, or a third of the window if that is less.
        simulations: Epidemics to simulate from each origin. Normally 1,000.
        chains: Chains for each fit. Normally 1.
        draws: Draws kept from each chain. Normally 500, or 300 with hidden times.
        warmup: Draws of each chain spent on tuning. Normally 200, or 150 with hidden times.
        out: A CSV file for the table of scores.
    """
    import cilm

    described = model.build()
    searching = search.arguments(described, model) if search.given() else {}
    if out is not None:
        check_writable(out)
    outbreak = data.read(file, described)
    announce(outbreak, window, described)
    with run.workers():
        result = cilm.backtest(
            described,
            outbreak,
            window,
            origins=origins,
            steps=steps,
            simulations=simulations,
            chains=chains,
            draws=draws,
            warmup=warmup,
            seed=run.options.seed,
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
    }
