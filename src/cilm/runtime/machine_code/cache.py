"""The files in which machine code is kept, where processes share it.

The cache only saves time, so nothing that goes wrong with it may stop a run or change a result. Each piece of
code has one file, which is named by its fingerprint and starts with a checksum. A file that fails the check is
compiled again and replaced. There is no index, as Numba's own cache has, for two processes to disagree over.
`cached_dispatcher.py` has Numba use these files.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cilm.runtime.files import write_file
from cilm.runtime.progress import say

_SILENT_SECONDS = 4.0  # to wait for another process that is compiling the same function, before saying so
_PATIENT_SECONDS = 120.0  # to wait after that, before compiling it here too
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def is_missing(dispatcher: Any) -> bool:
    """Whether a compiled function's code can be kept on disk, and none for this machine is there yet."""
    disk_cache = getattr(dispatcher, "disk_cache", None)  # only the tuned mode has one
    return disk_cache is not None and disk_cache.is_empty()


def write_code(file: Path, content: bytes) -> None:
    """Save machine code behind its checksum. A failure raises `InputError`."""
    write_file(file, _checksum(file, content) + content)


def read_code(file: Path) -> bytes | None:
    """Give what was saved in a file, or None if it is absent, unreadable, cut short or damaged."""
    try:
        whole = file.read_bytes()
    except OSError:
        return None
    checksum, content = whole[:_CHECKSUM_BYTES], whole[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(file, content) else None


def _checksum(file: Path, content: bytes) -> bytes:
    """The file's name is included, so that sound code under the wrong name fails too."""
    return hashlib.sha256(file.name.encode() + content).digest()


@contextmanager
def lock_for(file: Path) -> Iterator[None]:
    """Keep other processes from compiling a file's code. With no lock to be had, the work is only done twice."""
    from filelock import FileLock, Timeout

    lock = FileLock(file.with_suffix(".lock"))
    with suppress(OSError, NotImplementedError):  # Timeout is an OSError
        try:
            lock.acquire(timeout=_SILENT_SECONDS)
        except Timeout:
            say("Waiting for a second process, which is compiling too.")
            lock.acquire(timeout=_PATIENT_SECONDS)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.release()
