"""Allocating long arrays so that they share the processor's cache well."""

from itertools import count
from typing import Any

import numpy as np

_LINE, _PAGE = 64, 4096  # bytes
_turns = count()


def filled(length: int, value: Any, dtype: Any = np.float64) -> np.ndarray:
    """An array of one value, or a copy of an array, which starts on another line of its page than the last one did.

    Large arrays would otherwise all start at the same place in a page. One individual's entries in dozens of them
    would then compete for the same few lines of the cache.
    """
    size = np.dtype(dtype).itemsize
    memory = np.empty(length + _PAGE // size, dtype)
    skipped = (5 * _LINE * next(_turns) - memory.ctypes.data) % _PAGE // size
    array = memory[skipped : skipped + length]
    array[:] = value
    return array


def copied(array: np.ndarray, dtype: Any = np.int64) -> np.ndarray:
    """A copy of an array, placed as by `filled`."""
    return filled(len(array), array, dtype)
