"""Taking in the files that a user drops, and saying what became of them."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from cilm.app.file_roles import Columns, files_in_use, with_dropped
from cilm.app.state import Message
from cilm.project.folder import Project
from cilm.project.preview import view_of
from cilm.runtime.errors import listing


def add_drop(project: Project, uploads: Sequence[tuple[str, Path]]) -> Message:
    """Store some files, each given by its name and its upload, and give each the role that it seems to have."""
    dropped = project.add_files(uploads, option=None)
    were_used = files_in_use(project.settings(), project.files())
    columns = {file: _columns(project, file) for file in (*were_used, *dropped)}

    before = project.checkpoint()
    used = files_in_use(project.change(with_dropped(before.settings, dropped, columns)), project.files())

    sentences = [f"Added {_names(dropped)}."]
    if replaced := [file for file in were_used if file not in used]:
        sentences.append(f"The earlier {_names(replaced)} will no longer be used. Your answers are kept.")
    if unused := [file for file in dropped if file not in used]:
        sentences.append(f"To use {_names(unused)}, say below what it is.")
    elif not replaced:
        sentences.append("Check below that the guesses are right.")
    return Message(" ".join(sentences), undo=before if replaced else None)


def _columns(project: Project, file: str) -> Columns:
    table = view_of(project, file)
    return None if table is None else table.columns


def _names(files: Sequence[str]) -> str:
    return listing(PurePosixPath(file).name for file in files)
