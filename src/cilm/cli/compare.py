"""The `compare` command."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from cilm.cli.options import RunOptions
from cilm.cli.output import print_json
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable, write_table
from cilm.runtime.progress import say


def compare(
    *fits: Path,
    holdout: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    out: Path | None = None,
    run: RunOptions = RunOptions(),
) -> None:
    """Rank saved fits of the same data, and say which to prefer.

    Args:
        fits: Two or more files from cilm fit --out. Each model takes its file's name.
        holdout: Cluster and fit again up to this time, and score the later steps. Or auto, to choose
            the time, or none. Normally auto if any clusters saw infection times, else none.
        out: Save the table here, as CSV.
    """
    import cilm

    if len(set(fits)) < len(fits):
        raise InputError("The same file is named twice. Give each fit once.")
    if out:
        for file in fits:
            check_writable(out, keep=file)
    distinct = len({file.stem for file in fits}) == len(fits)
    loaded = {file.stem if distinct else str(file): cilm.load(file) for file in fits}
    words: dict[str | None, Any] = {"auto": True, "none": False}
    with run.workers():
        result = cilm.compare(loaded, holdout=words.get(holdout, holdout), seed=run.seed)
    if out:
        write_table(out, result.table.reset_index())
        say(f"Saved the table to {out}")
    if not run.json:
        print(result._describe())
        return
    held_out, calendar = result.held_out, next(iter(loaded.values())).outbreak.calendar
    print_json(
        {
            "models": result.table.to_dict("index"),
            "best": result.best,
            "criterion": result.criterion,
            "recommendation": result.recommendation,
            "holdout_after": calendar.label(held_out.split) if held_out else None,
            "seed": held_out.seed if held_out else None,
            "warnings": result.warnings,
        }
    )
