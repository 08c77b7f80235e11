"""The `compare` command."""

from pathlib import Path
from typing import TYPE_CHECKING

from cilm.cli.groups import HoldoutFlags, RunFlags
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable, write_table
from cilm.runtime.progress import say

if TYPE_CHECKING:
    from cilm.inference.result import Fit


def compare(
    *fits: Path,
    out: Path | None = None,
    comparing: HoldoutFlags = HoldoutFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm compare`, which `openings.py` describes.

    Args:
        fits: Two or more files from cilm fit --out. Each model takes its file's name.
        out: Save the table here, as CSV.
    """
    import cilm

    if out:
        for file in fits:
            check_writable(out, keep=file)
    loaded = load_by_name(fits)
    with run.workers():
        result = cilm.compare(loaded, holdout=comparing.options.holdout, seed=run.options.seed)
    if out:
        write_table(out, result.table.reset_index())
        say(f"Saved the table to {out}")
    held_out = result.held_out
    calendar = next(iter(loaded.values())).outbreak.calendar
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
    """Open saved fits. Each takes its file's name, with the folder or the ending if needed to tell them apart."""
    from cilm.inference.result import load

    if len(set(files)) < len(files):
        raise InputError("The same file is named twice.", "Give each fit once.", code="duplicate-fits")
    names = [file.stem for file in files]
    if len(set(names)) < len(files):
        names = [str(file.with_suffix("")) for file in files]
    if len(set(names)) < len(files):
        names = [str(file) for file in files]
    return {name: load(file) for name, file in zip(names, files, strict=True)}
