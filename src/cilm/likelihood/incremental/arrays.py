"""What the compiled code works on. Arrays are few, with named rows, since each one adds to the cost of a call.

Individuals are numbered cluster by cluster. Steps count from the start of the lookback, and `n_steps` stands
for any time after the window. The rate is split as

    rate(i, t) = S(i) · level(k, t) · pressure(i, t) + Z(i) · spark_level(k, t) · between(k, t)

Only those with a slot are visited in pairs: the infected, recorded cases and those culled within the window.
Everyone else is the background, which is at risk throughout.
"""

from typing import NamedTuple

from cilm.calculus.row_formula import RowFormula
from cilm.calculus.tape import Tape
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

NO_SPARK, CONSTANT, FIXED_CENTROIDS, MOVING_CENTROIDS = range(4)
SPARE = 16
"""Steps past the end. Sums that nobody reads are spread over them, so that none waits for another."""
IMPOSSIBLE = 1e-100
"""Stands for a rate of zero, so that a chain that starts in an impossible history can leave it."""
RESIDUE = 1e-11
"""A difference below this share of what it was taken from is rounding, and counts as zero."""

# The columns of `Setup.people`. A range includes both its ends, but one of rows stops before the second.
CLUSTER, S_CLASS, OTHER_CLASS, IN_BACKGROUND, KEEPS_SLOT, IS_FOUND, MAY_ESCAPE = range(7)
INFECTED_FROM, INFECTED_BY, ONSET_FROM, ONSET_BY, LAG, LAST_THERE, WATCHED_UNTIL, IS_DETECTED = range(7, 15)
TESTS, TESTS_END, EDGES_IN, EDGES_IN_END, EDGES_OUT, EDGES_OUT_END, N_COLUMNS = range(15, 22)
# The columns of `Setup.edges`
OTHER_END, NETWORK, WEIGHT, OPENS, CLOSES = range(5)
# The durations, in `Setup.fixed_lengths`, `State.lengths` and `State.counts`
DELAY, LATENT, PERIOD, CRYPTIC = range(4)
UNCERTAIN = -1
EXACTLY, AT_LEAST = range(2)
# The outputs of `Setup.tape`
LOG_PRIOR, LEVELS, SPARK_LEVELS, OF_RECORD, S, T, Z, KERNEL_PARAMETERS, NETWORK_WEIGHTS, SPARK_PARAMETERS = (
    range(10)
)
# In OF_RECORD, after each duration's mean and shape
SEEDING, SENSITIVITY, SPECIFICITY = range(8, 11)


class Setup(NamedTuple):
    """Fixed, and shared by all chains."""

    first: int
    """The window's first step."""
    n_steps: int
    spark: int
    n_kernel_parameters: int
    """−1 for no kernel."""
    people: Ints
    positions: Floats
    """A row of x, and a row of y."""
    clusters: Ints
    """For each cluster, and then in total: its first individual, and its first class of S."""
    other_classes: Ints
    """For each class of T and Z: its cluster, and how many of the background it has."""
    centroids: Floats
    epochs: Ints
    """Where each run of steps with the same kernel begins, and then `n_steps`."""
    edges: Floats
    tests: Ints
    """Each one's step and result, by individual and in order of time."""
    n_positive: int
    steps_in_lookback: int
    """Summed over everyone, had nobody been infected."""
    fixed_lengths: Ints
    nodes: Floats
    table: Floats
    """By source, class of S within its cluster, and node: its weights on the background. No nodes: sum directly."""
    tape: Tape
    parts: Ints


# The columns of `State.history`
INFECTED, ONSET, LAST_INFECTIOUS, VISIBLE, SLOT = range(5)
# The rows of `State.spans`. It is infectious from START until before END, and escapes until before LEAVES.
WHO, START, END, LEAVES, SOURCE = range(5)
# The rows of `State.slots`. A case's rate is SCALE · PRESSURE + BY_SPARK, and SHARE is SCALE over that.
X, Y, OWN_S, OWN_T, OWN_Z, BACKGROUND_S, IS_CASE, PRESSURE, SCALE, BY_SPARK, SHARE, FRACTION, FRACTION_S = (
    range(13)
)
N_KEPT = 13
REACH, RATIO, RATE, SLOPE, WEIGHTS, D_WEIGHTS, N_SLOT_ROWS = range(13, 20)
# The layers of `State.cells`. EXPOSURE is Σ S · pressure, and MASS is Σ Z, over those who escape.
LEVEL, SPARK_LEVEL, EXPOSURE, MASS, BETWEEN, LOAD, N_SOURCES, N_INFECTIOUS, SUM_X, SUM_Y, STRENGTH = range(11)
CHANGE, RUNNING, D_BETWEEN, D_STRENGTH, N_LAYERS = range(11, 16)
# The rows of `State.steps`. FLOOR is added to each rate, and the rest are scratch.
FLOOR, OWN, ESCAPES, FRACTIONS, GAIN, BY_INFECTION, BY_ONSET, BY_VISIBLE, TERMS, WITHOUT, WITH = range(11)
FIRST_SUMS, SECOND_SUMS, THIRD_SUMS, N_STEP_ROWS = range(11, 15)


class State(NamedTuple):
    """One chain's history and parameters, and the sums that follow from them."""

    history: Ints
    filled: Ints
    """How many slots each cluster uses. They begin at its first individual's number."""
    spans: Ints
    slots: Floats
    sources: Floats
    cells: Floats
    """By layer, cluster and step."""
    steps: Floats
    decay: Floats
    """Between fixed centroids: by receiving cluster, and source."""
    at_nodes: Floats
    """The kernel, by cluster, epoch and node."""
    lengths: Floats
    """By duration, EXACTLY or AT_LEAST, and length: the log of its probability."""
    longest: Ints
    counts: Floats
    """As `lengths`, how many there are in the history. The last row holds other counts."""
    values: Floats
    adjoints: Floats
    kernel: RowFormula
    strength: RowFormula
    spark_decay: RowFormula


@subroutine(allocates=False, inline=True)
def part(setup: Setup, which: int) -> slice:
    """Where an output of the tape lies among its values."""
    return slice(setup.parts[which], setup.parts[which + 1])


@subroutine(allocates=False, inline=True)
def clear(row: Floats, n: int) -> None:
    for i in range(n):
        row[i] = 0.0


@subroutine(allocates=False, inline=True)
def leaves(setup: Setup, state: State, i: int) -> int:
    """The first step that i does not escape."""
    return min(state.history[i, INFECTED], setup.people[i, LAST_THERE] + 1)
