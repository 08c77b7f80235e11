"""Keeping machine code on disk, where processes share it.

The cache only saves time, so nothing that goes wrong with it may stop a run or change a result. Each piece of
code has one file, which is named by its fingerprint and starts with a checksum. A file that fails the check is
compiled again and replaced. There is no index, as Numba's own cache has, for two processes to disagree over.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core import serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from cilm.runtime.errors import InputError
from cilm.runtime.files import write_file
from cilm.runtime.machine_code import fingerprint
from cilm.runtime.progress import say

_SILENCE, _PATIENCE = 4.0, 120.0  # seconds, for another process that is compiling the same function
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Cache(NullCache):
    """The files of one compiled function. Numba calls `load_overload` before compiling, and `save_overload` after."""

    _has_complained = False

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @cached_property
    def _format(self) -> Any:
        """Numba's way to find a folder and to turn code into data. None if no folder can be written to."""
        try:
            return CompileResultCacheImpl(self._dispatcher.py_func)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        return None if self._format is None else self._format.locator.get_cache_path()

    @cached_property
    def _stem(self) -> str:
        """Found at the first call, when all that the function uses has been defined."""
        function = self._dispatcher.py_func
        module = function.__module__.rpartition(".")[2]
        return f"{module}.{function.__name__}-{fingerprint.of_function(self._dispatcher)}"

    def file_for(self, signature: Any) -> Path | None:
        if self.cache_path is None:
            return None
        arguments, _ = sigutils.normalize_signature(signature)
        return Path(self.cache_path, f"{self._stem}-{fingerprint.of_arguments(arguments)}.nbc")

    def is_missing(self) -> bool:
        if self.cache_path is None:
            return False
        with suppress(OSError):
            return not any(map(_read, Path(self.cache_path).glob(f"{self._stem}-*.nbc")))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, which a run that compiles nothing does not need."""
        rtsys.initialize(context)
        file = self.file_for(signature)
        if file is None or (content := _read(file)) is None:
            return None
        try:
            return self._format.rebuild(context, pickle.loads(content))
        except Exception:  # if the fault is not the file's, compiling will meet it again and report it
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        file = self.file_for(signature)
        if file is None:
            self._complain("no folder for it can be written to")
        elif self._format.check_cachable(result):
            content = serialize.dumps(self._format.reduce(result))
            try:
                write_file(file, _checksum(file, content) + content)
            except InputError as error:
                self._complain(
                    f"{file.parent} cannot be written to ({getattr(error.__cause__, 'strerror', '')})"
                )

    @classmethod
    def _complain(cls, cause: str) -> None:
        if not cls._has_complained:
            cls._has_complained = True
            say(
                f"The compiled code cannot be kept, as {cause}. This run goes on, but the next will compile again. "
                "To avoid that, set NUMBA_CACHE_DIR to a folder that you can write to and that has room."
            )


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def _read(file: Path) -> bytes | None:
    """What was saved in a file, or None if it is absent, unreadable, cut short or damaged."""
    try:
        whole = file.read_bytes()
    except OSError:
        return None
    checksum, content = whole[:_CHECKSUM_BYTES], whole[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(file, content) else None


def keep_on_disk(dispatcher: Any) -> None:
    """Make a Numba function save its machine code, and look for it before compiling."""
    dispatcher._cache = _Cache(dispatcher)
    dispatcher.compile = _in_turn(dispatcher, dispatcher.compile)


def is_missing(dispatcher: Any) -> bool:
    """Whether a function's code can be kept on disk, and none for this machine is there yet."""
    return dispatcher._cache.is_missing()


def _in_turn(dispatcher: Any, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A process that finds another at work on the very same code waits, and then loads it."""

    def run(arguments: Any) -> Any:
        with global_compiler_lock:
            file = None if arguments in dispatcher.overloads else dispatcher._cache.file_for(arguments)
            if file is None or _read(file) is not None:
                return compile_(arguments)
            with _turn(file.with_suffix(".lock")):
                return compile_(arguments)

    return run


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Hold a lock file. With no lock to be had, the only loss is that the work is done twice."""
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    with suppress(OSError, NotImplementedError):
        try:
            lock.acquire(timeout=_SILENCE)
        except Timeout:
            say("Waiting for a second process, which is compiling too.")
            lock.acquire(timeout=_PATIENCE)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.release()
