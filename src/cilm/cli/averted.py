"""The `averted` command."""

from pathlib import Path

from cilm.cli.groups import RunFlags
from cilm.runtime.files import as_csv, check_writable, write_file


def averted(
    fit: Path, /, *, simulations: int | None = None, out: Path | None = None, run: RunFlags = RunFlags()
) -> None:
    """Run `cilm averted`, which `openings.py` describes.

    Args:
        fit: A file from cilm fit --out, or from the folder of an analysis. Its model must have a response.
        simulations: How many times to rerun the past with the whole response. Normally 1,000.
        out: A CSV file for the table.
    """
    import cilm
    from cilm.evaluation.averted import USUAL_RERUNS

    fitted = cilm.load(fit)
    if out is not None:
        check_writable(out, keep=fit)
    with run.workers():
        result = cilm.averted(
            fitted, simulations=USUAL_RERUNS if simulations is None else simulations, seed=run.options.seed
        )
    if out is not None:
        write_file(out, as_csv(result.table.reset_index()))
    run.show(
        f"{result.describe()}\n\nSeed {result.seed}.",
        table=result.table.to_dict("index"),
        window=[result.calendar.label(step) for step in result.window],
        n_simulations=result.n_simulations,
        n_kept=len(result.resemblance.kept),
        seed=result.seed,
        warnings=result.warnings,
    )
