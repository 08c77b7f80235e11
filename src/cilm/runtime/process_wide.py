"""Settings that belong to the whole process, held until the last thread that wants them is done."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any


class _Shared:
    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._restore, self._n_users = setting, threading.Lock(), ExitStack(), 0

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
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


# Idle BLAS threads spin on the cores that ours need, and their number changes the rounding.
one_blas_thread = _Shared(lambda: _libraries().limit(limits=1))
# ArviZ and Numba silence warnings for a moment. Two threads that do so at once can leave them silenced.
restoring_warnings = _Shared(warnings.catch_warnings)
