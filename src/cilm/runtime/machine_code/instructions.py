"""Small functions for compiled code that the processor can do in an instruction or two, which Numba does not find.

Each is written here in plain Python. In the tuned mode, its namesake in `intrinsics.py` takes its place.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.mode import MODE, Mode

IN_LINE = 8
"""How many 64-bit numbers fill a line of the processor's cache, which is what one `prefetch` fetches."""


def _instruction(function: Any) -> Any:
    """Give the intrinsic of the same name if it can be used, and otherwise the function as a subroutine."""
    if MODE is not Mode.TUNED:
        return subroutine(function, inline=True)
    from cilm.runtime.machine_code import intrinsics

    return intrinsic(getattr(intrinsics, function.__name__))


@_instruction
def prefetch(array: np.ndarray, place: int) -> None:
    """Hint that part of an array will soon be read. The hint changes no result, so here it is ignored.

    `place` counts elements from the array's first. It may lie outside the array.
    """


@_instruction
def trailing_zeros(bits: np.uint64) -> np.uint64:
    """Count the zeros below the lowest bit that is set, which gives 64 if none is."""
    for place in range(64):
        if (bits >> np.uint64(place)) & np.uint64(1):
            return np.uint64(place)
    return np.uint64(64)


@_instruction
def add_powers(moments: Floats, at: int, powers: Floats, start: int, fourth: float) -> None:
    """Add four `powers` from `start`, and then the same four times `fourth`, to eight `moments` from `at`.

    Both arrays must be contiguous.
    """
    for m in range(4):
        moments[at + m] += powers[start + m]
        moments[at + 4 + m] += powers[start + m] * fourth
