"""What the compiled code works on. Arrays are few, with named rows, since each one adds to the cost of a call.

Individuals are numbered in the order of a tree of boxes, cluster by cluster. Steps count from the start of the
lookback, and `n_steps` stands for any time after the window. The rate is split as

    rate(i, t) = S(i) · level(k, t) · pressure(i, t) + Z(i) · spark_level(k, t) · between(k, t)

A source's pressure on everyone comes from a table. Pairs are needed only among the *members*: the infected, and
those culled within the window. Near pairs are summed, and far ones are sampled, as `far.py` explains.
"""

from typing import NamedTuple

import numpy as np

from cilm.calculus.row_formula import RowFormula
from cilm.calculus.tape import Tape
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

NO_SPARK, CONSTANT, FIXED_CENTROIDS, MOVING_CENTROIDS = range(4)
SPARE = 16
"""Steps past the end. Sums that nobody reads are spread over them, so that none waits for another."""
IMPOSSIBLE = 1e-100
"""Stands for a rate of zero, so that a chain that starts in an impossible history can leave it."""
RESIDUE = 1e-11
"""A difference below this share of what it was taken from is rounding, and counts as zero."""
MOST_CANDIDATES = 512
VECTOR = 8
"""Each patch has a whole multiple of this many places."""

# The columns of `Setup.people`. A range includes both its ends, but one of rows stops before the second.
CLUSTER, PATCH, S_CLASS, OTHER_CLASS, IS_PRESENT, IS_CULLED, IS_FOUND, MAY_ESCAPE = range(8)
INFECTED_FROM, INFECTED_BY, ONSET_FROM, ONSET_BY, LAG, LAST_THERE, WATCHED_UNTIL, IS_DETECTED = range(8, 16)
TESTS, TESTS_END, EDGES_IN, EDGES_IN_END, EDGES_OUT, EDGES_OUT_END, IS_PLAIN, N_COLUMNS = range(16, 24)
# The columns of `Setup.clusters`
FIRST_INDIVIDUAL, FIRST_S_CLASS, FIRST_PATCH = range(3)
# The columns of `Setup.tree`. A patch's near patches, and then its far nodes, are ranges of `Setup.lists`. Its
# members have the places from FIRST_PLACE on.
FIRST, SIZE, LEFT, UP, NEAR, FAR, FAR_END, FIRST_PLACE = range(8)
# The columns of `Setup.edges`
OTHER_END, NETWORK, WEIGHT, OPENS, CLOSES = range(5)
# The durations, in `Setup.fixed_lengths`, `State.lengths` and `State.counts`
DELAY, LATENT, PERIOD, CRYPTIC = range(4)
USUAL_DELAY = 4  # in `State.longest`
UNCERTAIN = -1
EXACTLY, AT_LEAST = range(2)
# The outputs of `Setup.tape`
LOG_PRIOR, LEVELS, SPARK_LEVELS, OF_RECORD = range(4)
S, T, Z, KERNEL_PARAMETERS, NETWORK_WEIGHTS, SPARK_PARAMETERS = range(4, 10)
# In OF_RECORD, after each duration's mean and shape
SEEDING, SENSITIVITY, SPECIFICITY = range(8, 11)


class Setup(NamedTuple):
    """Fixed, and shared by all chains."""

    first: int
    """The window's first step."""
    recent: int
    """From this step, `recent.py` has the infections of plain individuals. It is the horizon if there are none."""
    horizon: int
    """Infections from this step on can leave no trace in the record, so they are only simulated."""
    n_steps: int
    spark: int
    n_kernel_parameters: int
    """−1 for no kernel."""
    people: Ints
    positions: Floats
    """A row of x, and a row of y."""
    clusters: Ints
    """With a last row of totals."""
    other_classes: Ints
    """For each class of T and Z: its cluster, and how many of it are present when the window opens."""
    classes: np.ndarray
    """Empty unless weights change in time. Then the classes of S, and the others, by step and individual, or −1."""
    centroids: Floats
    tree: Ints
    """Node k is the root of cluster k. A node's children are LEFT and the next."""
    boxes: Floats
    likely: Floats
    """About how many members each node will have."""
    lists: Ints
    """The patches, and then each one's lists."""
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
    """By source, class of S within its cluster, and node: its weights on everyone. No nodes: sum directly."""
    near_table: Floats
    """The same, on the plain individuals near it."""
    bounds: KernelBounds
    tape: Tape
    parts: Ints


# The columns of `State.history`. A member is infectious from START until before END, and escapes the near rate
# until before LEAVES. SOURCE is the far one that infected it. LINKS_FROM and LINKS_TO begin its lists of links.
# A contact to it at step LINKED_AT has N_LINKED of them.
INFECTED, ONSET, LAST_INFECTIOUS, VISIBLE, START, END, LEAVES, RECENT, PLACE, SOURCE = range(10)
LINKS_FROM, LINKS_TO, STAMP, LISTED, N_CANDIDATES, LATE = range(10, 16)
PINNED_FROM, PINNED_TO, FLAG, NEAR_STAMP, N_LINKED, LINKED_AT, LINKED_PLACE, N_HISTORY_COLUMNS = range(16, 24)
N_TIMES = 4
# The columns of `State.sums`. ON_ALL holds from STAMP, and ON_PLAIN from NEAR_STAMP.
ON_ALL, ON_PLAIN, FIRST_CONTACT, N_SUMS = range(4)
# The rows of `State.terms`. A near case's rate is SCALE · PRESSURE + BY_SPARK. SO_FAR is the sum of the levels
# until it leaves, and D_S the adjoint of PRESENT_S.
X, Y, OWN_T, PRESENT_S, PLAIN_S, IS_CASE, PRESSURE, SCALE = range(8)
BY_SPARK, CHANCE, GONE, OWN_S, OWN_Z, SLOPE, SO_FAR, D_S, N_TERMS = range(8, 17)
# The rows of `State.spans`, which follow START, END and LEAVES
STARTING, ENDING, LEAVING, N_SPANS = range(4)
# The columns of `State.runs`
KEY, RUN_PLACE, OFFSET, LENGTH = range(4)
# The columns of `State.contacts`, and the first three of `State.pairs`
FROM, TO, STEP, KIND = range(4)
# The rows of `State.people`. MEMBERS is by place, and ROSTER has them with no gaps. AROUND has the places of the
# candidates for a far source. LINKED_ONES has those with a linked contact, by LINKED_PLACE.
MEMBERS, ROSTER, AROUND, LISTED_STEPS, LATE_ONES, LINKED_ONES, N_LISTS = range(7)
# The rows of `State.rows`. Most are scratch.
CANDIDATE_WEIGHTS, REACH, NEW_PRESSURE, NEW_BY_SPARK, NEW_CHANCE, RATIOS, FAR_SUMS, FAR_CEILINGS = range(8)
WEIGHTS, D_WEIGHTS, D_NODES, N_ROWS = range(8, 12)
# The layers of `State.cells`. EXPOSURE is Σ S · pressure, and MASS is Σ Z, over those who escape.
LEVEL, SPARK_LEVEL, EXPOSURE, MASS, BETWEEN, LOAD, N_SOURCES, N_INFECTIOUS, SUM_X, SUM_Y, STRENGTH = range(11)
CHANGE, RUNNING, N_FAR, D_BETWEEN, D_STRENGTH, N_LAYERS = range(11, 17)
# The layers of `State.by_step`
AT_RISK, D_AT_RISK = range(2)
# The rows of `State.steps`. FLOOR is added to each rate, QUIET is for `recent.py`, and the rest are scratch.
FLOOR, OWN, FROM_AFAR, ESCAPES, GAIN, BY_INFECTION, BY_ONSET, BY_VISIBLE, TERMS, WITHOUT, WITH = range(11)
FIRST_SUMS, SECOND_SUMS, THIRD_SUMS, FORGOTTEN, QUIET, N_STEP_ROWS = range(11, 17)
# The columns of `State.totals`, and the entries of `State.marks`
MOST_S, MOST_T, FAR_LOGS, LINK_RATE, N_TOTALS = range(5)
CLOCK, N_RUNS, N_LISTED, N_AROUND, N_PAIRS, N_LATE, UNBOUNDED, N_CONTACTS, EXPANDED = range(9)
ROUND, MOVING, N_LINKS, N_OFFERED, N_MARKS = range(9, 14)


class State(NamedTuple):
    """One chain's history and parameters, and the sums that follow from them."""

    history: Ints
    sums: Floats
    terms: Floats
    spans: Ints
    """By row and place, as `members.py` keeps them."""
    people: Ints
    filled: Ints
    n_linked: Ints
    """How many members each node has, and how many of them have a linked contact."""
    runs: Ints
    """The ranges of places that a move or a source bears on. They lie end to end in the scratch rows."""
    run_of: Ints
    """Each patch's, if it is listed."""
    pairs: np.ndarray
    """The far and recent contacts."""
    distances: Floats
    contacts: np.ndarray
    times: Floats
    """Those of `recent.py`."""
    links: np.ndarray
    offered: Ints
    offered_ratios: Floats
    """Those of `links.py`."""
    segments: Ints
    """By cluster and epoch: where its pairs begin and end."""
    rows: Floats
    cells: Floats
    """By layer, cluster and step."""
    by_step: Floats
    """For `changing.py`: by layer, step and individual."""
    steps: Floats
    totals: Floats
    """By cluster."""
    marks: Ints
    decay: Floats
    """Between fixed centroids: by receiving cluster, and source."""
    at_nodes: Floats
    """The kernel, by cluster, epoch and node."""
    ceilings: Floats
    """By cluster and bin of distance, a bound on the kernel there and beyond. The last two rows are scratch."""
    intervals: Floats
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
def _class_at(setup: Setup, which: int, i: int, t: int) -> np.int64:
    if len(setup.classes):
        return np.int64(setup.classes[np.int64(which != S), t, i])
    return setup.people[i, S_CLASS if which == S else OTHER_CLASS]


@subroutine(allocates=False, inline=True)
def is_there(setup: Setup, i: int, t: int) -> bool:
    return len(setup.classes) == 0 or setup.classes[0, t, i] >= 0


@subroutine(allocates=False, inline=True)
def weight_at(setup: Setup, state: State, which: int, i: int, t: int) -> float:
    """An individual's S, T or Z at a step."""
    own = _class_at(setup, which, i, t)
    return state.values[setup.parts[which] + own] if own >= 0 else 0.0


@subroutine(allocates=False, inline=True)
def add_adjoint(setup: Setup, state: State, which: int, i: int, t: int, adjoint: float) -> None:
    own = _class_at(setup, which, i, t)
    if own >= 0:
        state.adjoints[setup.parts[which] + own] += adjoint


@subroutine(allocates=False, inline=True)
def clear(row: Floats, n: int) -> None:
    for i in range(n):
        row[i] = 0.0


@subroutine(allocates=False, inline=True)
def roster(setup: Setup, state: State, k: int) -> slice:
    """Where the row ROSTER has a cluster's members, as of the last listing of pairs."""
    return slice(setup.tree[k, FIRST], setup.tree[k, FIRST] + state.filled[k])


@subroutine(allocates=False, inline=True)
def squared_distance(terms: Floats, place: int, x: float, y: float) -> float:
    """To a member."""
    return (terms[X, place] - x) ** 2 + (terms[Y, place] - y) ** 2


@subroutine(allocates=False, inline=True)
def plus(total: float, change: float) -> float:
    return total + change if total + change > RESIDUE * total else 0.0
