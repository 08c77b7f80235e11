"""The flat form of a formula, which compiled code runs.

A *tape* is a list of operations, or *ops*, on one array of values. Each op reads one or two stretches of that
array, its operands a and b, and writes a third. Running the ops forward gives the formula's value. Running them
backward gives its gradient, by reverse-mode differentiation: a second array holds each value's *adjoint*, which
is the derivative of the output with respect to it. A value is *live* if it depends on the inputs.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints

LOG_OF_ZERO = -1e300
"""Stands for log 0 in a power, where −∞ would give NaN on being multiplied by 0."""
TILE = 256
"""How many pairs have their kernel evaluated together: few enough to stay in the fastest cache."""


class Op(IntEnum):
    """What an op computes. The order matters, since compiled code tests for ranges of these."""

    # Element by element
    ADD = 0  # a + b
    SHIFT = 1  # a + b, where b is one number
    MULTIPLY = 2  # a · b
    SCALE = 3  # a · b, where b is one number
    EXP = 4
    LOG = 5
    LOG_OF_BASE = 6  # log a, but at least LOG_OF_ZERO
    RECIPROCAL = 7
    SATURATE = 8  # 1 − exp(−a)
    LOGISTIC = 9  # 1 / (1 + exp(−a))
    STEP = 10  # 1 where a > 0, and elsewhere 0
    STEP_FROM_ZERO = 11  # 1 where a ≥ 0, and elsewhere 0
    KEEP_IF = 12  # a where b is not 0, and elsewhere 0, whatever a holds there
    KEEP_UNLESS = 13  # a where b is 0, and elsewhere 0
    COPY = 14
    # Linear maps
    SUM = 15
    TAKE = 16  # a[indices]
    SPARSE = 17  # a sparse matrix times a
    DENSE = 18  # blocks of a dense matrix, each times its own stretch of a
    # Σ log a, at the cost of a product
    SUM_OF_LOGS = 19
    # Direct sums of a kernel over pairs. a is the sources' strengths, and b the kernel's parameters.
    PAIRS = 20
    # These occur in expressions, and never reach a tape
    INPUT = 21
    SLICE = 22
    JOIN = 23


# The columns of `Tape.ops`.
CODE = 0  # the `Op`
OUT = 1  # where the result starts in the array of values
SIZE = 2  # the result's length
A = 3  # where the first operand starts
A_SIZE = 4  # its length
B = 5  # where the second starts, or the first again if there is only one
REALS = 6  # where the op's constants start in `Tape.reals`
INDICES = 7  # and in `Tape.indices`

# A PAIRS op's indices start with a header of these entries. Then come the runs' first targets, their first listed
# sources, and the listed sources. Its reals are the targets' x and y, and the listed sources' x, y and weight.
N_RUNS = 0  # a run is some targets that all meet the same sources
N_LISTED = 1  # the sources of all the runs, end to end
N_PARAMETERS = 2  # of the kernel
FIRST_OP = 3  # the first of the ops that compute the kernel on a tile
LAST_OP = 4  # one past the last of them
PARAMETERS = 5  # where those ops read the run's parameters, in the array of values
DISTANCES = 6  # where they read the tile of distances
KERNEL = 7  # where they write the tile of the kernel's values
SCRATCH = 8  # where two more tiles are free for working
HEADER = 9  # the header's length


class Tape(NamedTuple):
    """A formula's ops and constants. The array of values is kept apart, so that threads can share a tape."""

    ops: Ints
    """A row for each op, in the order in which they run."""
    n_main: int
    """The ops after this many belong to the kernels inside PAIRS ops."""
    reals: Floats
    """The ops' matrices and positions."""
    indices: np.ndarray
    """The ops' whole numbers. They are unsigned, which spares compiled code the test for a negative index."""
    n_live: int
    """The values start with the inputs. From here on they do not depend on the inputs, and need no adjoint."""
    output: int
    """Where the formula's result starts in the array of values."""
