"""The flat form of a formula that compiled code runs."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints

LOG_OF_ZERO = -1e300
TILE = 256
"""Pairs whose kernel is evaluated together: few enough to stay in the fastest cache."""


class Op(IntEnum):
    # Element by element
    ADD = 0
    SHIFT = 1  # vector + scalar
    MULTIPLY = 2
    SCALE = 3  # vector · scalar
    EXP = 4
    LOG = 5
    LOG_OF_BASE = 6
    RECIPROCAL = 7
    SATURATE = 8
    LOGISTIC = 9
    STEP = 10  # 1 where a > 0
    STEP_FROM_ZERO = 11  # 1 where a ≥ 0
    KEEP_IF = 12  # a where b is not 0, and elsewhere 0, whatever a holds there
    KEEP_UNLESS = 13
    COPY = 14
    # Linear maps
    SUM = 15
    TAKE = 16
    SPARSE = 17
    DENSE = 18
    # Σ log, at the cost of a product
    SUM_OF_LOGS = 19
    # Direct sums of a kernel over pairs
    PAIRS = 20
    # These never reach a tape
    INPUT = 21
    SLICE = 22
    JOIN = 23


# The columns of `Tape.ops`. OUT, A and B are places in the array of values; REALS and INDICES are
# where the op's constant data starts.
CODE, OUT, SIZE, A, A_SIZE, B, REALS, INDICES = range(8)


class Tape(NamedTuple):
    """Ops over one array of values, which starts with the inputs."""

    ops: Ints
    n_main: int
    """The ops after this many belong to the kernels inside PAIRS ops."""
    reals: Floats
    indices: np.ndarray
    """Unsigned, which spares compiled code the test for a negative index."""
    n_live: int
    """Values from here on do not depend on the inputs, and need no adjoint."""
    output: int
