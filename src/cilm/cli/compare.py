"""The `compare` command."""

from pathlib import Path
from typing import TYPE_CHECKING

from cilm.cli.options import RunOptions, Signed
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable, write_table
from cilm.runtime.progress import say

if TYPE_CHECKING:
    from cilm.inference.result import Fit


def compare(
    *fits: Path,
    holdout: Signed = None,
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

    if out:
        for file in fits:
            check_writable(out, keep=file)
    loaded = load_by_name(fits)
    with run.workers():
        result = cilm.compare(loaded, holdout=holdout, seed=run.seed)
    if out:
        write_table(out, result.table.reset_index())
        say(f"Saved the table to {out}")
    held_out, calendar = result.held_out, next(iter(loaded.values())).outbreak.calendar
    run.show(
        result.describe(),
        models=result.table.to_dict("index"),
        best=result.best,
        criterion=result.criterion,
        recommendation=result.recommendation,
        holdout_after=calendar.label(held_out.split) if held_out else None,
        seed=held_out.seed if held_out else None,
        warnings=result.warnings,
    )


def load_by_name(files: tuple[Path, ...]) -> "dict[str, Fit]":
    """Each fit takes its file's name, with the folder if that is needed to tell them apart."""
    from cilm.inference.result import load

    if len(set(files)) < len(files):
        raise InputError("The same file is named twice. Give each fit once.")
    for name in (lambda file: file.stem, lambda file: str(file.with_suffix("")), str):
        if len(set(map(name, files))) == len(files):
            break
    return {name(file): load(file) for file in files}
