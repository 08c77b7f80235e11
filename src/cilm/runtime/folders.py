"""Replacing one run's files in a folder by another's, all together, and losing none of the user's.

A hidden list has the digest of each file that a run wrote. Only a file that still matches it is ever deleted.

The new files are written to a hidden folder. Each name is then made a link through one pointer, which moves from
the old files to the new in a single step, and the links are replaced by the files. So a process that is killed at
any moment leaves one whole run. Where links cannot be made, as on Windows, all the old files leave before the first
new one comes, so runs never mix, and the next call finishes or undoes what was cut short.
"""

import hashlib
import json
import shutil
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from cilm.runtime.errors import InputError, listing
from cilm.runtime.files import write_error, write_to_disk

KEPT = "kept"
_LOCK, _WORK = ".cilm.lock", ".cilm-work"
_OLD, _NEW, _CURRENT = "old", "new", "current"
_PATIENCE = 300  # seconds to wait for another run's writing
_UNCHANGED = "The earlier results there are unchanged."


def replace_run(
    folder: Path, kind: str, files: Mapping[str, bytes], unlisted: Collection[str] = ()
) -> list[str]:
    """Put `files` in place of those of the last run of this `kind`, and return notes for the user.

    `unlisted` names the last run's files, for a folder that has no list.
    """
    from filelock import FileLock, Timeout

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK, timeout=_PATIENCE):
            _settle(folder)
            try:
                return _replace(folder, f".cilm-{kind}.json", files, unlisted)
            finally:
                _settle(folder)
    except Timeout:
        raise InputError(
            f"Another run is still writing to {folder}. Wait, or choose another --out."
        ) from None
    except OSError as error:
        names = [
            Path(path).name for path in (error.filename, error.filename2) if isinstance(path, str | Path)
        ]
        at = next((folder / name for name in names if name in files or (folder / name).is_file()), folder)
        state = "Run the command again to finish." if (folder / _WORK).exists() else _UNCHANGED
        raise write_error(at, error, state) from error


def _replace(
    folder: Path, list_name: str, files: Mapping[str, bytes], unlisted: Collection[str]
) -> list[str]:
    listed = _read_list(folder / list_name)
    unlisted = () if listed else unlisted
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    # A page stands alone, and one of another name is there because the user asked for it.
    pages = [name for name in listed if is_page(name) and name not in files and (folder / name).is_file()]
    present = {
        name: _digest(folder / name)
        for name in (*files, *listed, *filter(_is_plain, unlisted))
        if (folder / name).is_file() and name not in pages
    }
    theirs = [name for name, digest in present.items() if digest != listed.get(name)]
    # One of theirs that is just what we would write, such as a fit that was given as input, stays theirs.
    same = {name for name in theirs if present[name] == digests.get(name)}
    new = {name: content for name, content in files.items() if name not in same}
    now_listed = {name: digests[name] for name in new} | {name: listed[name] for name in pages}
    new[list_name] = json.dumps(now_listed, indent=1).encode()

    work = folder / _WORK
    for part in (_OLD, _NEW):
        (work / part).mkdir(parents=True)
    for name, content in new.items():
        write_to_disk(work / _NEW / name, content)
    kept = [_keep(folder / name) for name in theirs if name not in same]
    # A fit can take hours to make again.
    fits = [
        _keep(folder / name) for name in present if name.endswith(".nc") and name not in (*files, *theirs)
    ]
    _switch(folder, {*new, *present} - same)

    notes = {
        f"Files in the way that were not the last run's, or have been changed, are now {listing(kept)}.": kept,
        f"Fits of the last run that this one does not replace are now {listing(fits)}.": fits,
        f"{listing(pages)} in {folder} is from an earlier run. The tables beside it are this run's.": pages,
    }
    return [note for note, about in notes.items() if about]


def _switch(folder: Path, names: Collection[str]) -> None:
    """Make the new files the current ones. Until the last line, `_settle` would bring back the old."""
    work, order = folder / _WORK, _pages_last(names)[::-1]
    for path in (folder / name for name in order):
        if path.is_dir():
            raise InputError(
                f"Cannot write {path}, as a folder has that name. Move it, or choose another --out."
            )
    linked = _link_old(folder, order)
    for name in order:
        if linked:
            _point(work, folder / name, Path(_WORK, _CURRENT, name))
        elif (folder / name).exists():
            (folder / name).replace(work / _OLD / name)
    if linked:
        _point(work, work / _CURRENT, Path(_NEW))
    else:
        (work / _NEW).rename(work / _CURRENT)


def _link_old(folder: Path, names: Iterable[str]) -> bool:
    """Give the old files second names behind the pointer, if this disk can."""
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
    (work / "link").symlink_to(target)
    (work / "link").replace(link)


def _settle(folder: Path) -> None:
    """Move the current run's files into place, and clear away the rest."""
    work = folder / _WORK
    if not work.is_dir():
        return
    source = work / _CURRENT if (work / _CURRENT).exists() else work / _OLD
    if work.is_symlink() or source.resolve().parent != work.resolve():
        raise InputError(f"{work} leads outside {folder}, so cilm did not make it. Remove it.")
    for name in _pages_last(path.name for path in source.glob("*")):
        path, ours = folder / name, _is_ours(folder / name)
        if path.exists() and not ours:
            if path.samefile(source / name):
                continue
            _keep(path)  # put there since a run was cut short
        (source / name).replace(path)
    for path in filter(_is_ours, list(folder.iterdir())):
        path.unlink()
    # The old files go first: once the pointer has gone, any that were left would count as current.
    with suppress(FileNotFoundError):
        shutil.rmtree(work / _OLD)
    shutil.rmtree(work)


def _is_ours(path: Path) -> bool:
    return path.is_symlink() and path.readlink().parts[0] == _WORK


def _keep(path: Path) -> Path:
    """Copy a file to a name of its own in the folder for the user's files."""
    (path.parent / KEPT).mkdir(exist_ok=True)
    names = (path.name if n == 1 else f"{path.stem}-{n}{path.suffix}" for n in count(1))
    copies = (path.parent / KEPT / name for name in names)
    copy = next(each for each in copies if not each.exists() or _digest(each) == _digest(path))
    if not copy.exists():
        shutil.copy2(path, copy)
    return copy


def _read_list(path: Path) -> dict[str, str]:
    try:
        return {name: digest for name, digest in json.loads(path.read_bytes()).items() if _is_plain(name)}
    except (FileNotFoundError, ValueError, AttributeError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_plain(name: str) -> bool:
    return Path(name).name == name and "\0" not in name


def is_page(name: str) -> bool:
    return name.lower().endswith((".html", ".htm"))


def _pages_last(names: Iterable[str]) -> list[str]:
    """A page is there only while all its tables are."""
    return sorted(names, key=lambda name: (is_page(name), name))
