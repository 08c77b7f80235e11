"""Replacing one run's files in a folder by another's, all together, and losing none of the user's.

A hidden list has the digest of each file that a run wrote. Only a file that still matches it is ever deleted.

The new files are written to a hidden folder. Each name is then made a link through one pointer, which moves from
the old files to the new in a single step, and the links are replaced by the files. So a process that is killed at
any moment leaves one whole run. Where links cannot be made, as on Windows, all the old files leave before the first
new one comes, so runs never mix, and the next call finishes or undoes what was cut short.
"""

import hashlib
import json
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from cilm.runtime.errors import InputError, listing
from cilm.runtime.files import write_error, write_to_disk
from cilm.runtime.notices import Notice, Severity

KEPT = "kept"
"""The subfolder to which files are copied that would otherwise be lost."""
_LOCK = ".cilm.lock"
_WORK = ".cilm-work"  # the hidden folder, which exists only while a run is being replaced
_OLD = "old"  # within it, the last run's files
_NEW = "new"  # this run's
_CURRENT = "current"  # and the pointer to one of those two
_PATIENCE = 300  # seconds to wait for another run's writing


def replace_run(
    folder: Path, kind: str, files: Mapping[str, bytes], unlisted: Collection[str] = ()
) -> list[Notice]:
    """Put `files` in place of those of the last run of this `kind`, and return notes for the user.

    `unlisted` names the last run's files, for a folder that has no list.
    """
    from filelock import FileLock, Timeout

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK, timeout=_PATIENCE):
            _settle(folder)  # after any run that was cut short
            try:
                return _replace(folder, _list_name(kind), files, unlisted)
            finally:
                _settle(folder)
    except Timeout:
        raise InputError(
            f"Another run is still writing to {folder}.",
            "Wait, or choose another --out.",
            code="folder-in-use",
            options={"out": None},
        ) from None
    except OSError as error:
        if (folder / _WORK).exists():
            state = "Run the command again to finish."
        else:
            state = "The earlier results there are unchanged."
        raise write_error(_path_at_fault(error, folder, files), error, state) from error


def files_of_run(folder: Path, kind: str) -> list[str]:
    """The names of the files that the last run of this `kind` wrote. There are none if the folder has no list."""
    return list(_read_list(folder / _list_name(kind))) if folder.is_dir() else []


def keep_run(folder: Path, kind: str, name: str, unlisted: Collection[str] = ()) -> Path | None:
    """Copy the last run's files into a folder of their own within `KEPT`, and give it. None if there are no files.

    That folder has the given name, with a number after it if another run has that. It appears whole or not at all.
    """
    listed = files_of_run(folder, kind) or list(filter(_is_bare_name, unlisted))
    paths = [
        folder / each for each in dict.fromkeys([*listed, _list_name(kind)]) if (folder / each).is_file()
    ]
    if not paths:
        return None
    name = re.sub(r"[^\w.-]+", "-", name)
    unfinished = folder / KEPT / _WORK
    try:
        for copy in (folder / KEPT / (name if n == 1 else f"{name}-{n}") for n in count(1)):
            if not copy.exists():
                break
            if all(
                (copy / path.name).is_file() and _digest(copy / path.name) == _digest(path) for path in paths
            ):
                return copy
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        for path in paths:
            write_to_disk(unfinished / path.name, path.read_bytes())
        return unfinished.rename(copy)
    except OSError as error:
        shutil.rmtree(unfinished, ignore_errors=True)
        raise write_error(folder / KEPT, error, "The earlier results are unchanged.") from error


def keep_file(path: Path) -> Path:
    """Copy a lone file that is about to be replaced into `KEPT` beside it, and give the copy."""
    try:
        return _keep(path)
    except OSError as error:
        raise write_error(path.parent / KEPT, error, f"{path} is unchanged.") from error


def _list_name(kind: str) -> str:
    return f".cilm-{kind}.json"


def _path_at_fault(error: OSError, folder: Path, new_names: Collection[str]) -> Path:
    """Name the file that could not be written as the user knows it, and not by its hidden copy."""
    for path in (error.filename, error.filename2):
        if isinstance(path, str | Path):
            name = Path(path).name
            if name in new_names or (folder / name).is_file():
                return folder / name
    return folder


class _Survey(NamedTuple):
    """The names of the files in a folder that a new run concerns, by what is to become of them."""

    outgoing: list[str]
    """These are replaced or removed."""
    users_files: list[str]
    """These are outgoing, but no run wrote them as they are now, so they are copied first."""
    old_fits: list[str]
    """These are outgoing with nothing to replace them. A fit can take hours to make again, so they are copied too."""
    identical: list[str]
    """These are the user's, and just what would be written, such as a fit that was the input. They stay theirs."""
    other_pages: list[str]
    """These are earlier runs' pages. They stay, as a page stands alone and the user asked for it by that name."""


def _survey(
    folder: Path, listed: Mapping[str, str], digests: Mapping[str, str], unlisted: Collection[str]
) -> _Survey:
    """Sort out a folder's files, given the digests of the last run's and of the new run's, by name."""
    survey = _Survey([], [], [], [], [])
    for name in dict.fromkeys([*digests, *listed, *filter(_is_bare_name, unlisted)]):
        if not (folder / name).is_file():
            continue
        if is_page(name) and name in listed and name not in digests:
            survey.other_pages.append(name)
            continue
        digest = _digest(folder / name)
        is_last_runs = digest == listed.get(name)
        if not is_last_runs and digest == digests.get(name):
            survey.identical.append(name)
            continue
        survey.outgoing.append(name)
        if not is_last_runs:
            survey.users_files.append(name)
        elif name.endswith(".nc") and name not in digests:
            survey.old_fits.append(name)
    return survey


def _replace(
    folder: Path, list_name: str, files: Mapping[str, bytes], unlisted: Collection[str]
) -> list[Notice]:
    """Write the new files and their list to the hidden folder, copy what must be kept, and switch over."""
    listed = _read_list(folder / list_name)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    survey = _survey(folder, listed, digests, () if listed else unlisted)
    new = {name: content for name, content in files.items() if name not in survey.identical}
    new_list = {name: digests[name] for name in new} | {name: listed[name] for name in survey.other_pages}
    new[list_name] = json.dumps(new_list, indent=1).encode()

    work = folder / _WORK
    for part in (_OLD, _NEW):
        (work / part).mkdir(parents=True)
    for name, content in new.items():
        write_to_disk(work / _NEW / name, content)
    kept_files = [_keep(folder / name) for name in survey.users_files]
    kept_fits = [_keep(folder / name) for name in survey.old_fits]
    _switch(folder, {*new, *survey.outgoing})
    return _notes(folder, kept_files, kept_fits, survey.other_pages)


def _notes(
    folder: Path, kept_files: list[Path], kept_fits: list[Path], other_pages: list[str]
) -> list[Notice]:
    """Tell the user where files have gone, and which pages no longer match the tables."""
    notes = []
    if kept_files:
        cause = f"Files in the way that were not the last run's, or have been changed, are now {listing(kept_files)}."
        notes.append(Notice(cause, code="files-set-aside", severity=Severity.NOTE))
    if kept_fits:
        cause = f"Fits of the last run that this one does not replace are now {listing(kept_fits)}."
        notes.append(Notice(cause, code="fits-set-aside", severity=Severity.NOTE))
    if other_pages:
        cause = (
            f"{listing(other_pages)} in {folder} is from an earlier run. The tables beside it are this run's."
        )
        notes.append(Notice(cause, code="page-of-earlier-run"))
    return notes


def _switch(folder: Path, names: Collection[str]) -> None:
    """Make the new files the current ones. Until the last step, `_settle` would bring back the old."""
    work = folder / _WORK
    order = _pages_last(names)[::-1]
    for path in (folder / name for name in order):
        if path.is_dir():
            raise InputError(
                f"Cannot write {path}, as a folder has that name.",
                "Move it, or choose another --out.",
                code="cannot-write",
                options={"out": None},
            )
    if _link_old(folder, order):
        for name in order:
            _point(work, folder / name, Path(_WORK, _CURRENT, name))
        _point(work, work / _CURRENT, Path(_NEW))
    else:
        for name in order:
            if (folder / name).exists():
                (folder / name).replace(work / _OLD / name)
        (work / _NEW).rename(work / _CURRENT)


def _link_old(folder: Path, names: Iterable[str]) -> bool:
    """Give the old files second names behind the pointer. Returns False, with nothing done, if this disk cannot."""
    work = folder / _WORK
    if sys.platform == "win32":
        return False
    try:
        for path in (folder / name for name in names):
            if path.exists():
                (work / _OLD / path.name).hardlink_to(path.resolve())
        (work / _CURRENT).symlink_to(_OLD)
    except (OSError, NotImplementedError):
        for link in (work / _OLD).iterdir():
            link.unlink()
        return False
    return True


def _point(work: Path, link: Path, target: Path) -> None:
    """Make a name a link to a target, in a single step, whatever it was before."""
    (work / "link").symlink_to(target)
    (work / "link").replace(link)


def _settle(folder: Path) -> None:
    """Move the current run's files into place, and clear away the rest."""
    work = folder / _WORK
    if not work.is_dir():
        return
    source = work / _CURRENT if (work / _CURRENT).exists() else work / _OLD
    if work.is_symlink() or source.resolve().parent != work.resolve():
        raise InputError(
            f"{work} leads outside {folder}, so cilm did not make it.",
            "Remove it.",
            code="foreign-work-folder",
        )
    for name in _pages_last(path.name for path in source.glob("*")):
        path = folder / name
        if path.exists() and not _is_our_link(path):
            if path.samefile(source / name):
                continue
            _keep(path)  # put there since a run was cut short
        (source / name).replace(path)
    for path in filter(_is_our_link, list(folder.iterdir())):
        path.unlink()
    # The old files go first: once the pointer has gone, any that were left would count as current.
    with suppress(FileNotFoundError):
        shutil.rmtree(work / _OLD)
    shutil.rmtree(work)


def _is_our_link(path: Path) -> bool:
    """Whether a name is a link that `_switch` made."""
    return path.is_symlink() and path.readlink().parts[0] == _WORK


def _keep(path: Path) -> Path:
    """Copy a file into the subfolder `KEPT`, with a number after its name if another has that. Gives the copy."""
    (path.parent / KEPT).mkdir(exist_ok=True)
    names = (path.name if n == 1 else f"{path.stem}-{n}{path.suffix}" for n in count(1))
    copies = (path.parent / KEPT / name for name in names)
    copy = next(each for each in copies if not each.exists() or _digest(each) == _digest(path))
    if not copy.exists():
        shutil.copy2(path, copy)
    return copy


def _read_list(path: Path) -> dict[str, str]:
    """Read the digests of the last run's files, by name. A list that is absent or damaged counts as empty."""
    try:
        return {name: digest for name, digest in json.loads(path.read_bytes()).items() if _is_bare_name(name)}
    except (FileNotFoundError, ValueError, AttributeError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_bare_name(name: str) -> bool:
    """Whether a name has no folder in it, and so cannot lead to a file elsewhere."""
    return Path(name).name == name and "\0" not in name


def is_page(name: str) -> bool:
    """Whether a file's name is that of a web page."""
    return name.lower().endswith((".html", ".htm"))


def _pages_last(names: Iterable[str]) -> list[str]:
    """Sort names into the order in which files arrive, so that a page is there only while all its tables are."""
    return sorted(names, key=lambda name: (is_page(name), name))
