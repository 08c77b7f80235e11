"""Where a report goes, checked before the long work starts."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cilm.reporting.tables import TABLE_FILES, fit_files
from cilm.runtime.files import PathLike, check_writable


def page_path(out: PathLike) -> Path:
    """`out` is the page itself if it is named as one, and otherwise its folder."""
    return Path(out) if Path(out).suffix.lower() in (".html", ".htm") else Path(out) / "report.html"


def check_folder(out: PathLike, names: Iterable[str], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place that cannot be written, or where an input would be lost. Leave no new folder."""
    page = page_path(out)
    kept: list[PathLike | None] = list(inputs)
    new = []
    with suppress(OSError):
        new = [folder for folder in page.parents if not folder.exists()]
    try:
        for file in (page.name, *TABLE_FILES, *fit_files(names).values()):
            for keep in kept or [None]:
                check_writable(page.with_name(file), keep)
    finally:
        for folder in new:
            with suppress(OSError):
                folder.rmdir()
