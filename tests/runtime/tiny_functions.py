"""Compiled functions that touch each way in which Python and compiled code could differ.

Run as a script, it prints the mode and their results as JSON.
"""

import json
import math
import pickle
from typing import NamedTuple

import numpy as np

from cilm.runtime.compiled import compiled, standalone, subroutine
from cilm.runtime.machine_code.cache import is_missing
from cilm.runtime.machine_code.instructions import add_powers, prefetch, trailing_zeros
from cilm.runtime.machine_code.mode import MODE
from cilm.runtime.machine_code.packing import Packed


class Inner(NamedTuple):
    counts: np.ndarray
    pair: tuple


class Outer(NamedTuple):
    inner: Inner
    size: int
    on: bool


@subroutine(allocates=False)
def weighed(inner):
    return inner.counts[0] * inner.pair[0] + inner.pair[1]


@compiled(allocates=False)
def bump(outer) -> None:
    outer.inner.counts[0] += outer.on


@compiled
def nested(outer) -> float:
    bump(outer)
    return weighed(outer.inner) + outer.size * outer.size


@compiled
def integers(narrow, key, place):
    flags = narrow > 0
    total = narrow[0]
    total *= narrow[0]
    wrapped = key * key + np.uint64(-place)
    return (
        total,
        narrow[np.uint64(place) - narrow[1]],
        wrapped >> 60,
        np.int64(wrapped),
        flags[0] + flags[1],
        int(~(place > 0)),
        place // (place - 1),
    )


@compiled
def floats(zero):
    return 1 / zero, math.log(zero), math.sqrt(zero - 1), math.exp(zero + 1000), (zero - 8) ** 0.5


@compiled
def instructions(moments, bits):
    prefetch(moments, 1000)
    add_powers(moments, 1, np.arange(6.0), 2, 10.0)
    return trailing_zeros(bits), trailing_zeros(bits - bits)


def results():
    outer = Outer(Inner(np.array([4]), (0.5, 3)), np.int32(100_000), np.True_)
    moments = np.ones(10)
    return {
        "nested": [
            nested(outer),
            nested(Packed(outer)),
            nested(pickle.loads(pickle.dumps(Packed(outer)))),
            standalone(weighed)(Packed(outer.inner)),
        ],
        "integers": [int(x) for x in integers(np.array([100_000, 1], np.int32), np.uint64(2**32), 1)],
        "floats": [str(x) for x in floats(0.0)],
        "instructions": [*map(int, instructions(moments, np.uint64(2**63 + 2**40))), *moments],
        "is_missing": is_missing(nested.dispatcher),
    }


if __name__ == "__main__":
    print(json.dumps({"mode": MODE.value, **results()}))
