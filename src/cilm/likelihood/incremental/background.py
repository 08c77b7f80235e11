"""A source's pressure on everyone present, Σ S(i) · K(d): from its row on the grid of distances, or directly."""

from functools import partial

import numpy as np

from cilm.calculus.row_formula import RowFormula, apply, differentiate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, part
from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tables import LEAST_SOURCES_FOR_TREE
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.prefetch import IN_LINE, prefetch
from cilm.runtime.parallel import checkpoint, run_tasks

_CHUNK, _PROXY_ORDER = 16_384, 12
_FETCHED = 512  # numbers of a row


def make_table(grid: Grid, positions: Floats, cluster: Ints, term: Ints, present: Ints, rank: Ints) -> Floats:
    """By source, term and node. `term` is each one's class within its cluster, and `rank` keeps neighbours together."""
    order = np.lexsort((rank, cluster))
    table = np.empty((len(order), term.max() + 1, len(grid.nodes())))
    chunks = np.array_split(order, -(-len(order) // _CHUNK))
    task = partial(_rows, grid, positions, cluster, term, present)
    for chunk, rows in zip(chunks, run_tasks(task, chunks, "Measuring distances"), strict=True):
        table[chunk] = rows
    if grid.has_zero:  # nobody presses on itself
        table[present, term[present], -1] -= 1
    return table


def make_near_table(grid: Grid, setup: Setup, term: Ints, plain: Bools) -> Floats:
    """As `make_table`, from each source to the plain individuals in the patches near its own."""
    tree, cluster, positions = setup.tree, setup.people[:, a.CLUSTER], setup.positions.T.copy()

    def within(node: int) -> Ints:
        return np.arange(tree[node, a.FIRST], tree[node, a.FIRST] + tree[node, a.SIZE])

    def rows(patch: int) -> Floats:
        near = np.concatenate([within(node) for node in setup.lists[slice(*tree[patch, a.NEAR : a.FAR_END])]])
        return _rows(grid, positions, cluster, term, near[plain[near]], within(patch))

    patches = setup.lists[: setup.clusters[-1, a.FIRST_PATCH]]
    table = np.concatenate(list(run_tasks(rows, patches, "Measuring distances")))
    if grid.has_zero:
        table[plain, term[plain], -1] -= 1
    return np.ascontiguousarray(table)


def _rows(grid: Grid, positions: Floats, cluster: Ints, term: Ints, present: Ints, chunk: Ints) -> Floats:
    targets, others = (Spells(who, cluster[who], 0 * who, 0 * who, who) for who in (chunk, present))
    pairs, rule = (
        list_pairs(targets, positions[chunk], others, positions[present]),
        chebyshev_rule(_PROXY_ORDER),
    )
    rows = np.zeros((term.max() + 1, len(chunk), len(grid.nodes())))
    for number, own in enumerate(rows):
        checkpoint()
        strength, each = 1.0 * (term[present] == number), Rows.apart(*own.shape)._replace(sums=own)
        fill_rows(pairs, strength, grid, rule, LEAST_SOURCES_FOR_TREE, each)
    return rows.swapaxes(0, 1)


@subroutine(allocates=False, inline=True)
def kernel_place(setup: Setup, cluster: int, epoch: int) -> int:
    """Where the parameters of a cluster's kernel lie among the tape's values."""
    return (
        setup.parts[a.KERNEL_PARAMETERS]
        + (cluster * (len(setup.epochs) - 1) + epoch) * setup.n_kernel_parameters
    )


@subroutine(allocates=False, inline=True)
def epoch_of(setup: Setup, step: int) -> int:
    return step - setup.first if len(setup.epochs) > 2 else 0


@subroutine(allocates=False, inline=True)
def choose_kernel(setup: Setup, state: State, cluster: int, epoch: int) -> None:
    place = kernel_place(setup, cluster, epoch)
    for p in range(setup.n_kernel_parameters):
        state.kernel.values[state.kernel.width + p] = state.values[place + p]


@subroutine(allocates=False, reorder=True)
def dot(one: Floats, other: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += one[i] * other[i]
    return total


@subroutine(allocates=False)
def _directly(
    kernel: RowFormula, xy: Floats, rows: Floats, span: tuple[int, int, int], adjoint: float
) -> float:
    start, end, j = span
    xs, ys, weights = xy[0, start:], xy[1, start:], rows[a.WEIGHTS, start:]
    row, d_row, d_weights = (
        kernel.values[kernel.output :],
        kernel.adjoints[kernel.output :],
        rows[a.D_WEIGHTS, start:],
    )
    for i in range(end - start):
        kernel.values[i] = np.sqrt((xs[i] - xy[0, j]) ** 2 + (ys[i] - xy[1, j]) ** 2)
    apply(kernel, end - start)
    row[j - start] = 0.0
    total = dot(row, weights, end - start)
    if adjoint != 0.0:
        for i in range(end - start):
            d_row[i] = adjoint * weights[i]
            d_weights[i] += adjoint * row[i]
        d_row[j - start] = 0.0
        differentiate(kernel, end - start)
    return total


@subroutine(allocates=False, inline=True)
def fetch_rows(setup: Setup, state: State, j: int) -> None:
    """Those of the tables, which are too large for the processor's cache, if their sums are out of date."""
    for table, stamp in ((setup.table, a.STAMP), (setup.near_table, a.NEAR_STAMP)):
        width = table.shape[1] * table.shape[2]
        for place in range(
            0, min(width, _FETCHED) * (state.history[j, stamp] != state.marks[a.CLOCK]), IN_LINE
        ):
            prefetch(table, j * width + place)


@subroutine(allocates=False, inline=True)
def on_everyone(setup: Setup, state: State, j: int, epoch: int, adjoint: float) -> float:
    """With the kernel chosen. An `adjoint` that is not 0 is passed back."""
    if adjoint == 0.0 and len(setup.epochs) == 2 and state.history[j, a.STAMP] == state.marks[a.CLOCK]:
        return state.sums[j, a.ON_ALL]
    k, n_nodes, total = setup.people[j, a.CLUSTER], len(setup.nodes), 0.0
    own, after = setup.clusters[k], setup.clusters[k + 1]
    for term in range(after[a.FIRST_S_CLASS] - own[a.FIRST_S_CLASS] if n_nodes else 0):
        row, place = setup.table[j, term], setup.parts[a.S] + own[a.FIRST_S_CLASS] + term
        each, weight, d_nodes = (
            dot(row, state.at_nodes[k, epoch], n_nodes),
            state.values[place],
            state.rows[a.D_NODES],
        )
        total += weight * each
        if adjoint != 0.0:
            state.adjoints[place] += adjoint * each
            for node in range(n_nodes):
                d_nodes[node] += adjoint * weight * row[node]
    if n_nodes == 0:
        span = own[a.FIRST_INDIVIDUAL], after[a.FIRST_INDIVIDUAL], j
        total = _directly(state.kernel, setup.positions, state.rows, span, adjoint)
    state.history[j, a.STAMP], state.sums[j, a.ON_ALL] = state.marks[a.CLOCK], total
    return total


@subroutine(allocates=False, inline=True)
def on_plain_nearby(setup: Setup, state: State, j: int, epoch: int) -> float:
    if len(setup.epochs) == 2 and state.history[j, a.NEAR_STAMP] == state.marks[a.CLOCK]:
        return state.sums[j, a.ON_PLAIN]
    k, total = setup.people[j, a.CLUSTER], 0.0
    first, end = setup.clusters[k, a.FIRST_S_CLASS], setup.clusters[k + 1, a.FIRST_S_CLASS]
    for own in range(first, end):
        each = dot(setup.near_table[j, own - first], state.at_nodes[k, epoch], len(setup.nodes))
        total += state.values[setup.parts[a.S] + own] * each
    state.history[j, a.NEAR_STAMP], state.sums[j, a.ON_PLAIN] = state.marks[a.CLOCK], total
    return total


@subroutine(allocates=False, inline=True)
def kernel_at_nodes(setup: Setup, state: State, cluster: int, epoch: int, back: bool) -> None:
    """With the kernel chosen. Going back, the nodes' adjoints are passed on to its parameters."""
    kernel, n_nodes, d_nodes = state.kernel, len(setup.nodes), state.rows[a.D_NODES]
    for node in range(n_nodes):
        kernel.values[node] = setup.nodes[node]
    apply(kernel, n_nodes)
    for node in range(n_nodes):
        state.at_nodes[cluster, epoch, node] = kernel.values[kernel.output + node]
        if back:
            kernel.adjoints[kernel.output + node] = d_nodes[node]
        d_nodes[node] = 0.0
    if back:
        differentiate(kernel, n_nodes)


@subroutine(allocates=False, inline=True)
def weigh_everyone(setup: Setup, state: State, back: bool) -> None:
    """For direct sums: each one's S, or 0 if it is not present. Going back, the adjoints go to its class."""
    weights, d_weights = state.values[part(setup, a.S)], state.adjoints[part(setup, a.S)]
    for i in range(0 if len(setup.nodes) or setup.n_kernel_parameters < 0 else len(setup.people)):
        own, present = setup.people[i, a.S_CLASS], setup.people[i, a.IS_PRESENT]
        if back and present:
            d_weights[own] += state.rows[a.D_WEIGHTS, i]
        state.rows[a.WEIGHTS, i], state.rows[a.D_WEIGHTS, i] = weights[own] * present, 0.0
