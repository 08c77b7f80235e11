"""The `backtest` command, and the flags of a search, which `analyse` shares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Group, Parameter

from cilm.cli.data_options import DataOptions
from cilm.cli.options import ModelOptions, RunOptions, Signed, WindowFlag, listed
from cilm.cli.output import announce


@Parameter(name="*", group=Group("Choosing a model"))
@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    candidates: tuple[str, ...] = ()
    """Columns to try as covariates, such as cattle,sheep. Name only those that were known before the outbreak."""
    search: tuple[str, ...] = ()
    """What the search may change: any of kernel, spark and drift, or none. Normally all that no flag sets, but
    backtest searches only if given this or --candidates."""

    def given(self, flags: ModelOptions) -> dict[str, Any]:
        """The arguments for `analyse` and `backtest`. A part that was typed stays, even at its default."""
        from cilm.evaluation.search.candidates import at_default

        free = [part for part in at_default(flags.build()) if not getattr(flags, part)]
        return {"search": listed(self.search) or free, "candidates": listed(self.candidates)}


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
    data: DataOptions = DataOptions(),
    model: ModelOptions = ModelOptions(),
    choice: SearchOptions = SearchOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Forecast from earlier times, with only what was known then, and score that against what happened.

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
    from cilm.runtime.files import as_csv, check_writable, write_file

    described = model.build()
    options = choice.given(model) if choice != SearchOptions() else {}
    options |= {"simulations": simulations, "chains": chains, "draws": draws, "warmup": warmup}
    if out is not None:
        check_writable(out)
    outbreak = data.read(file, described)
    announce(outbreak, window, described)
    with run.workers():
        result = cilm.backtest(
            described, outbreak, window, origins=origins, steps=steps, seed=run.seed, **options
        )
    if out is not None:
        write_file(out, as_csv(result.table))
    run.show(result.describe(), **as_fields(result), seed=result.seed, warnings=result.warnings)


def as_fields(result: Any) -> dict[str, Any]:
    tables = {name: getattr(result, name).to_dict("records") for name in ("table", "calibration")}
    return {**tables, "summary": result.summary.to_dict(), "recorded": result.recorded, "steps": result.steps}
