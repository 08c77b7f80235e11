"""A source's pressure on everyone in its cluster, Σ S(i) · K(i, j), as if all were at risk throughout.

It comes from the source's row of the `PressureTable` or, with no table, from a direct sum. So the many who are never
infected cost nothing one by one. `near_pairs.py` or `changing_weights.py` takes off those who were not at risk.
"""

import numpy as np

from cilm.calculus.row_formula import apply, differentiate
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import dot
from cilm.likelihood.incremental.weights import n_epochs
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.instructions import IN_LINE, prefetch

_MOST_PREFETCHED = 512  # numbers of a row


@subroutine(allocates=False, inline=True)
def pressure_on_everyone(setup: Setup, state: State, j: int, epoch: int) -> float:
    """Source j's pressure on everyone, for each unit of its T. The epoch's kernel must have been chosen."""
    totals = state.totals
    if n_epochs(setup) == 1 and totals.on_everyone_version[j] == totals.version[0]:
        return totals.on_everyone[j]
    if setup.has.table:
        total = _from_table(setup, state, setup.table.on_everyone, j, epoch)
    else:
        total = _directly(setup, state, j)
    totals.on_everyone[j] = total
    totals.on_everyone_version[j] = totals.version[0]
    return total


@subroutine(allocates=False, inline=True)
def pressure_on_marginalised(setup: Setup, state: State, j: int, epoch: int) -> float:
    """The part of that pressure which falls on the marginalised individuals who are near j."""
    totals = state.totals
    if n_epochs(setup) == 1 and totals.on_marginalised_version[j] == totals.version[0]:
        return totals.on_marginalised[j]
    total = _from_table(setup, state, setup.table.on_marginalised, j, epoch)
    totals.on_marginalised[j] = total
    totals.on_marginalised_version[j] = totals.version[0]
    return total


@subroutine(allocates=False, inline=True)
def _row_of(setup: Setup, j: int) -> int:
    """The row of the tables for j's site. Unless sites are shared that is j, which saves a read from memory."""
    return setup.individuals.site[j] if setup.has.shared_sites else as_int(j)


@subroutine(allocates=False, inline=True)
def _from_table(setup: Setup, state: State, table: Floats, j: int, epoch: int) -> float:
    k, site = setup.individuals.cluster[j], _row_of(setup, j)
    kernel = state.totals.kernel_at_distances[k, epoch]
    total = 0.0
    for term in range(setup.table.n_terms[k]):
        on_term = dot(table[site, term], kernel, len(kernel))
        total += state.values.susceptibility[setup.table.classes[k, term]] * on_term
    return total


@subroutine(allocates=False)
def _set_at_own_site(setup: Setup, j: int, row: Floats, value: float) -> None:
    """In a row for j's cluster, set the entries of j and of any other flock of its site."""
    k, sites = setup.individuals.cluster[j], setup.individuals.site
    first = setup.tree.first[k]
    row[j - first] = value
    if setup.has.shared_sites:
        for i in range(setup.tree.size[k]):
            if sites[first + i] == sites[j]:
                row[i] = value


@subroutine(allocates=False)
def _kernel_to_cluster(setup: Setup, state: State, j: int) -> None:
    """Put the kernel from j to each individual of its cluster in `kernel.outputs`. That to j's own site is 0."""
    kernel, k = state.kernel, setup.individuals.cluster[j]
    first, size = setup.tree.first[k], setup.tree.size[k]
    distances, xs, ys = kernel.inputs, setup.individuals.x[first:], setup.individuals.y[first:]
    x, y = setup.individuals.x[j], setup.individuals.y[j]
    for i in range(size):
        distances[i] = np.sqrt((xs[i] - x) ** 2 + (ys[i] - y) ** 2)
    _set_at_own_site(setup, j, distances, 1.0)  # any distance at which the kernel is finite
    apply(kernel.compiled, size)
    _set_at_own_site(setup, j, kernel.outputs, 0.0)


@subroutine(allocates=False, inline=True)
def _directly(setup: Setup, state: State, j: int) -> float:
    k = setup.individuals.cluster[j]
    _kernel_to_cluster(setup, state, j)
    return dot(state.kernel.outputs, state.totals.susceptibility[setup.tree.first[k] :], setup.tree.size[k])


@subroutine(allocates=False, inline=True)
def differentiate_on_everyone(setup: Setup, state: State, j: int, epoch: int, d_pressure: float) -> float:
    """Pass a derivative back through `pressure_on_everyone`, and give that pressure again."""
    if d_pressure == 0.0:
        return pressure_on_everyone(setup, state, j, epoch)
    totals, k = state.totals, setup.individuals.cluster[j]
    if not setup.has.table:
        total = _directly(setup, state, j)
        _differentiate_directly(setup, state, j, d_pressure)
        return total
    kernel, d_kernel = totals.kernel_at_distances[k, epoch], totals.d_kernel_at_distances
    total = 0.0
    for term in range(setup.table.n_terms[k]):
        weights, own = setup.table.on_everyone[_row_of(setup, j), term], setup.table.classes[k, term]
        susceptibility, on_term = state.values.susceptibility[own], dot(weights, kernel, len(kernel))
        total += susceptibility * on_term
        state.d_values.susceptibility[own] += d_pressure * on_term
        for n in range(len(kernel)):
            d_kernel[n] += d_pressure * susceptibility * weights[n]
    return total


@subroutine(allocates=False)
def _differentiate_directly(setup: Setup, state: State, j: int, d_pressure: float) -> None:
    k = setup.individuals.cluster[j]
    first, size = setup.tree.first[k], setup.tree.size[k]
    row, d_row = state.kernel.outputs, state.kernel.d_outputs
    susceptibility, d_susceptibility = (
        state.totals.susceptibility[first:],
        state.totals.d_susceptibility[first:],
    )
    for i in range(size):
        d_row[i] = d_pressure * susceptibility[i]
        d_susceptibility[i] += d_pressure * row[i]
    _set_at_own_site(setup, j, d_row, 0.0)
    differentiate(state.kernel.compiled, size)


@subroutine(allocates=False)
def tabulate_kernel(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Find the chosen kernel at the distances of the table."""
    kernel, distances = state.kernel, setup.table.distances
    for n in range(len(distances)):
        kernel.inputs[n] = distances[n]
    apply(kernel.compiled, len(distances))
    for n in range(len(distances)):
        state.totals.kernel_at_distances[k, epoch, n] = kernel.outputs[n]


@subroutine(allocates=False, inline=True)
def differentiate_tabulated_kernel(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass the derivatives that have been gathered at the table's distances on to the kernel's parameters."""
    d_kernel = state.totals.d_kernel_at_distances
    tabulate_kernel(setup, state, k, epoch)
    for n in range(len(d_kernel)):
        state.kernel.d_outputs[n] = d_kernel[n]
        d_kernel[n] = 0.0
    differentiate(state.kernel.compiled, len(d_kernel))


@subroutine(allocates=False, inline=True)
def prepare_direct_sums(setup: Setup, state: State) -> None:
    """If there is no table, lay out everyone's S in one row."""
    if setup.has.table or not setup.has.kernel:
        return
    individuals, totals, by_class = setup.individuals, state.totals, state.values.susceptibility
    for i in range(len(individuals.x)):
        totals.susceptibility[i] = by_class[individuals.s_class[i]] if individuals.is_counted[i] else 0.0
        totals.d_susceptibility[i] = 0.0


@subroutine(allocates=False, inline=True)
def collect_direct_derivatives(setup: Setup, state: State) -> None:
    """Pass derivatives back through `prepare_direct_sums`."""
    if setup.has.table or not setup.has.kernel:
        return
    individuals, d_by_class = setup.individuals, state.d_values.susceptibility
    for i in range(len(individuals.x)):
        if individuals.is_counted[i]:
            d_by_class[individuals.s_class[i]] += state.totals.d_susceptibility[i]


@subroutine(allocates=False, inline=True)
def prefetch_rows(setup: Setup, state: State, j: int) -> None:
    """Tell the processor that j's rows of the tables will soon be read. The tables are too large for its cache."""
    totals = state.totals
    if totals.on_everyone_version[j] != totals.version[0]:
        _prefetch_row(setup.table.on_everyone, _row_of(setup, j))
    if totals.on_marginalised_version[j] != totals.version[0]:
        _prefetch_row(setup.table.on_marginalised, j)


@subroutine(allocates=False, inline=True)
def _prefetch_row(table: Floats, row: int) -> None:
    width = table.shape[1] * table.shape[2]
    for place in range(0, min(width, _MOST_PREFETCHED), IN_LINE):
        prefetch(table, row * width + place)
