"""Keeping an app's temporary files, such as uploads on their way in, inside its project."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock

from cilm.project.confinement import inside
from cilm.project.folder import PRIVATE, Project
from cilm.project.status import is_held


@contextmanager
def keeping_temporary_files(project: Project) -> Iterator[None]:
    """Make the whole process use a folder of the project's for them, and clear any that a killed app left."""
    private = inside(project.folder, PRIVATE)
    for left in private.glob("scratch-*/"):
        if not is_held(left.with_suffix(".lock")):
            shutil.rmtree(left, ignore_errors=True)

    scratch, earlier = private / f"scratch-{secrets.token_hex(4)}", tempfile.tempdir
    with FileLock(scratch.with_suffix(".lock")):
        scratch.mkdir()
        tempfile.tempdir = str(scratch)
        try:
            yield
        finally:
            tempfile.tempdir = earlier
            shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        scratch.with_suffix(".lock").unlink()
