"""Making a Numba function keep its machine code in the files of `cache.py`, and look there before compiling."""

import pickle
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core import serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from cilm.runtime.errors import InputError
from cilm.runtime.machine_code import fingerprint
from cilm.runtime.machine_code.cache import lock_for, read_code, write_code
from cilm.runtime.notices import Notice
from cilm.runtime.progress import say


def keep_on_disk(dispatcher: Any) -> None:
    """Give a dispatcher a `disk_cache`, and have processes take turns to fill it."""
    disk_cache = DiskCache(dispatcher)
    compile_or_load = dispatcher.compile

    def compile_in_turn(argument_types: Any) -> Any:
        """A process that finds another at work on the very same code waits, and then loads it."""
        with global_compiler_lock:
            file = None if argument_types in dispatcher.overloads else disk_cache.file_for(argument_types)
            if file is None or read_code(file) is not None:
                return compile_or_load(argument_types)
            with lock_for(file):
                return compile_or_load(argument_types)

    dispatcher.disk_cache = disk_cache
    dispatcher._cache = disk_cache
    dispatcher.compile = compile_in_turn


class DiskCache(NullCache):
    """The files of one compiled function. Numba calls `load_overload` before compiling, and `save_overload` after."""

    _has_complained = False

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @cached_property
    def _serialiser(self) -> Any:
        """Numba's way to find a folder and to turn code into data. None if no folder can be written to."""
        try:
            return CompileResultCacheImpl(self._dispatcher.py_func)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        """The folder of the files, or None if there is none to write to."""
        return None if self._serialiser is None else self._serialiser.locator.get_cache_path()

    @cached_property
    def _stem(self) -> str:
        """How the files' names start. It is found at the first call, when all that the function uses is defined."""
        function = self._dispatcher.py_func
        module = function.__module__.rpartition(".")[2]
        return f"{module}.{function.__name__}-{fingerprint.of_function(self._dispatcher)}"

    def file_for(self, signature: Any) -> Path | None:
        """Name the file of the code for some types of arguments, whether or not it exists."""
        if self.cache_path is None:
            return None
        argument_types, _ = sigutils.normalize_signature(signature)
        return Path(self.cache_path, f"{self._stem}-{fingerprint.of_arguments(argument_types)}.nbc")

    def is_empty(self) -> bool:
        """Whether the folder can be used, and holds no sound code for this function."""
        if self.cache_path is None:
            return False
        with suppress(OSError):
            return not any(map(read_code, Path(self.cache_path).glob(f"{self._stem}-*.nbc")))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Give the code that was saved for a signature, or None."""
        # Numba's own cache refreshes the context here, which imports the whole compiler. Loading needs only this.
        rtsys.initialize(context)
        file = self.file_for(signature)
        if file is None or (content := read_code(file)) is None:
            return None
        try:
            return self._serialiser.rebuild(context, pickle.loads(content))
        except Exception:  # if the fault is not the file's, compiling will meet it again and report it
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Save newly compiled code. If that fails, the run goes on."""
        file = self.file_for(signature)
        if file is None:
            self._complain_once("no folder for it can be written to")
        elif self._serialiser.check_cachable(result):
            try:
                write_code(file, serialize.dumps(self._serialiser.reduce(result)))
            except InputError as error:
                reason = getattr(error.__cause__, "strerror", "")
                self._complain_once(f"{file.parent} cannot be written to ({reason})")

    @classmethod
    def _complain_once(cls, cause: str) -> None:
        if cls._has_complained:
            return
        cls._has_complained = True
        notice = Notice(
            f"The compiled code cannot be kept, as {cause}. This run goes on, but the next will compile again.",
            "To avoid that, set NUMBA_CACHE_DIR to a folder that you can write to and that has room.",
            code="cannot-keep-compiled-code",
        )
        say(notice)
