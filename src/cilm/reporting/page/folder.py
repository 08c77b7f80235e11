"""Where a report goes, checked before the long work starts."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from cilm.reporting.page.tables import TABLE_FILES, fit_files
from cilm.runtime.files import PathLike, as_path, check_writable
from cilm.runtime.folders import is_page


def page_path(out: PathLike) -> Path:
    """The page's own path. `out` is the page itself if it is named as one, and otherwise its folder."""
    path = as_path(out)
    return path if is_page(path.name) else path / "report.html"


def files_of(page: Path) -> list[str]:
    """The files that an earlier page lists as its own."""
    try:
        text = page.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    return list(map(unquote, re.findall(r'<td><a href="\./([^"]+)">', text)))


def check_folder(out: PathLike, names: Iterable[str], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place that cannot be written, or where one of the `inputs` would be lost.

    `names` are those of the fits that will be saved. The check leaves no new folder behind.
    """
    page = page_path(out)
    # Each file is checked against each input, and once even if there is none.
    kept: list[PathLike | None] = [*inputs] or [None]
    new_folders = []
    with suppress(OSError):
        new_folders = [folder for folder in page.parents if not folder.exists()]
    try:
        for file in (page.name, *TABLE_FILES, *fit_files(names).values()):
            for keep in kept:
                check_writable(page.with_name(file), keep)
    finally:
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
