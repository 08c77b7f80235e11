"""Keeping linear algebra to one thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _restore = threading.Lock(), ExitStack()
_n_users = 0


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Idle BLAS threads spin on the cores that ours need, and their number changes the rounding.

    The limit holds for the whole process, so it is lifted when the last thread that wants it is done.
    """
    global _n_users
    with _lock:
        if _n_users == 0:
            _restore.enter_context(_libraries().limit(limits=1))
        _n_users += 1
    try:
        yield
    finally:
        with _lock:
            _n_users -= 1
            if _n_users == 0:
                _restore.close()
