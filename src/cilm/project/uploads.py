"""The files that a user has dropped. Each has a numbered folder of its own, so none is ever overwritten."""

import shutil
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from pathvalidate import sanitize_filename

from cilm.project.confinement import inside, namesakes
from cilm.runtime.errors import InputError
from cilm.runtime.files import write_error, write_file

MAX_UPLOAD_BYTES = 200_000_000
"""The size of the largest file that can be dropped."""
FILES = "files"
"""The name of the folder that holds them."""

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qmd", ".sbn", ".sbx", ".qix", ".gpkg-wal", ".tfw", ".aux.xml")
"""The endings of the files that only go with another, as the parts of a shapefile do."""
_LONGEST_NAME = 100
"""In bytes. Windows limits the whole path to 260 characters."""


def too_large(what: str) -> InputError:
    """The error for a file that is past the limit."""
    return InputError(
        f"{what} is larger than the limit of {MAX_UPLOAD_BYTES / 1e6:g} MB.",
        "Leave out the columns that you do not need, or save it as Parquet or in a zip archive.",
        code="too-large",
    )


def safe_name(name: str) -> str:
    """A file's own name, changed only where some system, or the text of an option, could not hold it."""
    last_part = unicodedata.normalize("NFC", PureWindowsPath(name).name)
    printable = "".join(each if each.isprintable() and each != "=" else "_" for each in last_part)
    stem, dot, ending = printable.lstrip(". ").partition(".")
    tail = (dot + ending).encode()[-_LONGEST_NAME // 2 :]
    start = stem.encode()[: _LONGEST_NAME // 2]
    return sanitize_filename((start + tail).decode(errors="ignore"), "_") or "file"


def store(folder: Path, dropped: Sequence[tuple[str, bytes]]) -> list[str]:
    """Keep some files that were dropped together, and give the names by which settings refer to them.

    A sidecar goes into the folder of the file that it belongs to. The caller holds the project's lock.
    """
    named = [(safe_name(name), content) for name, content in dropped]
    stored = []
    for name, content in named:
        if any(_goes_with(name, other) for other, _ in named):
            continue
        place = new_numbered_folder(inside(folder, FILES))
        for other, sidecar in named:
            if _goes_with(other, name):
                write_file(place / other, sidecar)
        write_file(place / name, content)
        stored.append(f"{FILES}/{place.name}/{name}")
    return stored


def stored_files(folder: Path) -> list[str]:
    """The names of all the files that were dropped, oldest first, without their sidecars."""
    names = []
    for place in numbered_folders(inside(folder, FILES)):
        held = sorted(each.name for each in place.iterdir() if not each.name.startswith("."))
        main = [name for name in held if not any(_goes_with(name, other) for other in held)]
        names += [f"{FILES}/{place.name}/{name}" for name in main]
    return names


def with_sidecars(path: Path) -> list[Path]:
    """A file, and those beside it that go with it."""
    return [path, *(each for each in namesakes(path) if _goes_with(each.name, path.name))]


def copy_file(path: Path, copy: Path) -> None:
    """Copy a file and its sidecars to a new place."""
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        for each in with_sidecars(path):
            shutil.copyfile(each, copy.with_name(each.name))
    except OSError as error:
        raise write_error(copy, error) from error


def _goes_with(sidecar: str, name: str) -> bool:
    if name.lower().endswith(_SIDECARS):
        return False
    starts = (name.lower(), Path(name).stem.lower())
    return sidecar.lower() in {start + ending for start in starts for ending in _SIDECARS}


def numbered_folders(parent: Path) -> list[Path]:
    """The real folders within one whose names are numbers, in order."""
    found = (each for each in parent.glob("*") if each.name.isdecimal() and each.is_dir())
    return sorted((each for each in found if each.resolve().parent == parent.resolve()), key=_number)


def new_numbered_folder(parent: Path) -> Path:
    """Make a folder whose number is higher than any that is there."""
    taken = [_number(each) for each in parent.glob("*") if each.name.isdecimal()]
    place = parent / f"{max(taken, default=0) + 1:03}"
    try:
        place.mkdir(parents=True)
    except OSError as error:
        raise write_error(place, error) from error
    return place


def _number(path: Path) -> int:
    return int(path.name)
