"""A source's pressure on the background, Σ S(i) · K(d): from its row on the grid of distances, or directly."""

from functools import partial

import numpy as np

from cilm.calculus.row_formula import RowFormula, apply, differentiate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, part
from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tables import LEAST_SOURCES_FOR_TREE
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.runtime.parallel import checkpoint, run_tasks

_CHUNK, _PROXY_ORDER = 16_384, 12


def make_table(
    grid: Grid, positions: Floats, cluster: Ints, term: Ints, background: Ints, rank: Ints
) -> Floats:
    """By source, term and node. `term` is each one's class within its cluster, and `rank` keeps neighbours together."""
    order = np.lexsort((rank, cluster))
    table = np.empty((len(order), term.max() + 1, len(grid.nodes())))
    chunks = np.array_split(order, -(-len(order) // _CHUNK))
    task = partial(_rows, grid, positions, cluster, term, background)
    for chunk, rows in zip(chunks, run_tasks(task, chunks, "Measuring distances"), strict=True):
        table[chunk] = rows
    if grid.has_zero:  # nobody presses on itself
        table[background, term[background], -1] -= 1
    return table


def _rows(grid: Grid, positions: Floats, cluster: Ints, term: Ints, background: Ints, chunk: Ints) -> Floats:
    targets, others = (Spells(who, cluster[who], 0 * who, 0 * who) for who in (chunk, background))
    pairs, rule = (
        list_pairs(targets, positions[chunk], others, positions[background]),
        chebyshev_rule(_PROXY_ORDER),
    )
    rows = np.zeros((term.max() + 1, len(chunk), len(grid.nodes())))
    for number, own in enumerate(rows):
        checkpoint()
        fill_rows(pairs, 1.0 * (term[background] == number), grid, rule, LEAST_SOURCES_FOR_TREE, own)
    return rows.swapaxes(0, 1)


@subroutine(allocates=False, inline=True)
def kernel_place(setup: Setup, cluster: int, epoch: int) -> int:
    """Where the parameters of a cluster's kernel lie among the tape's values."""
    return (
        setup.parts[a.KERNEL_PARAMETERS]
        + (cluster * (len(setup.epochs) - 1) + epoch) * setup.n_kernel_parameters
    )


@subroutine(allocates=False, inline=True)
def choose_kernel(setup: Setup, state: State, cluster: int, epoch: int) -> None:
    place = kernel_place(setup, cluster, epoch)
    for p in range(setup.n_kernel_parameters):
        state.kernel.values[state.kernel.width + p] = state.values[place + p]


@subroutine(allocates=False)
def fill_kernel(kernel: RowFormula, x: float, y: float, xs: Floats, ys: Floats, n: int, own: int) -> None:
    """Its output becomes the kernel from (x, y) to n points, with 0 in place `own` if that is one of them."""
    distances = kernel.values
    for i in range(n):
        distances[i] = np.sqrt((xs[i] - x) ** 2 + (ys[i] - y) ** 2)
    apply(kernel, n)
    if 0 <= own < n:
        kernel.values[kernel.output + own] = 0.0


@subroutine(allocates=False, inline=True, reorder=True)
def dot(one: Floats, other: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += one[i] * other[i]
    return total


@subroutine(allocates=False, inline=True)
def on_background(setup: Setup, state: State, j: int, epoch: int, adjoint: float) -> float:
    """With the kernel chosen. An `adjoint` that is not 0 is passed back, to the last row of `sources` for nodes."""
    cluster, kernel, n_nodes = setup.people[j, a.CLUSTER], state.kernel, len(setup.nodes)
    if n_nodes:
        first, total = setup.parts[a.S] + setup.clusters[cluster, 1], 0.0
        for term in range(setup.clusters[cluster + 1, 1] - setup.clusters[cluster, 1]):
            row, weight = setup.table[j, term], state.values[first + term]
            each = dot(row, state.at_nodes[cluster, epoch], n_nodes)
            total += weight * each
            if adjoint != 0.0:
                state.adjoints[first + term] += adjoint * each
                d_nodes = state.sources[-1]
                for node in range(n_nodes):
                    d_nodes[node] += adjoint * weight * row[node]
        return total
    start, end, xy = setup.clusters[cluster, 0], setup.clusters[cluster + 1, 0], setup.positions
    fill_kernel(kernel, xy[0, j], xy[1, j], xy[0, start:], xy[1, start:], end - start, j - start)
    row, weights = kernel.values[kernel.output :], state.slots[a.WEIGHTS, start:]
    if adjoint != 0.0:
        d_row, d_weights = kernel.adjoints[kernel.output :], state.slots[a.D_WEIGHTS, start:]
        for i in range(end - start):
            d_row[i] = adjoint * weights[i]
            d_weights[i] += adjoint * row[i]
        d_row[j - start] = 0.0
        differentiate(kernel, end - start)
    return dot(row, weights, end - start)


@subroutine(allocates=False, inline=True)
def kernel_at_nodes(setup: Setup, state: State, cluster: int, epoch: int, back: bool) -> None:
    """With the kernel chosen. Going back, the nodes' adjoints are passed on to its parameters."""
    kernel, n_nodes = state.kernel, len(setup.nodes)
    for node in range(n_nodes):
        kernel.values[node] = setup.nodes[node]
    apply(kernel, n_nodes)
    for node in range(n_nodes):
        state.at_nodes[cluster, epoch, node] = kernel.values[kernel.output + node]
        if back:
            kernel.adjoints[kernel.output + node] = state.sources[-1, node]
        state.sources[-1, node] = 0.0
    if back:
        differentiate(kernel, n_nodes)


@subroutine(allocates=False, inline=True)
def weigh_background(setup: Setup, state: State, back: bool) -> None:
    """For direct sums: each one's S, or 0 outside the background. Going back, the adjoints go to its class."""
    weights, d_weights = state.values[part(setup, a.S)], state.adjoints[part(setup, a.S)]
    for i in range(0 if len(setup.nodes) or setup.n_kernel_parameters < 0 else len(setup.people)):
        own, inside = setup.people[i, a.S_CLASS], setup.people[i, a.IN_BACKGROUND]
        if back and inside:
            d_weights[own] += state.slots[a.D_WEIGHTS, i]
        state.slots[a.WEIGHTS, i], state.slots[a.D_WEIGHTS, i] = weights[own] * inside, 0.0
