"""Settings that belong to the whole process, held until the last thread that wants them is done."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any


class _SharedSetting:
    """A context that threads can enter in any order. The first in applies a setting, and the last out undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._restore = ExitStack()
        self._n_users = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._n_users == 0:
                self._restore.enter_context(self._setting())
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if self._n_users == 0:
                    self._restore.close()


@cache
def _blas_libraries() -> Any:
    """Find the libraries of linear algebra that are loaded. The search is slow, so it is done once."""
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _SharedSetting(lambda: _blas_libraries().limit(limits=1))
"""Keeps linear algebra to one thread. Idle ones spin on the cores that ours need, and their number changes rounding."""
restoring_warnings = _SharedSetting(warnings.catch_warnings)
"""Puts the filters of warnings back. ArviZ and Numba silence them briefly, which on two threads at once can last."""
