"""The set-up pass: for each target, its row of weights on the grid's nodes."""

import numpy as np

from cilm.calculus.pairs import PairList
from cilm.likelihood.tabled.by_tree import fill_by_tree
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows, Scratch, add_pairs, drain
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.compiled import compiled


def fill_rows(
    pairs: PairList, strength: Floats, grid: Grid, rule: Floats, least_for_tree: int, rows: Rows
) -> bool:
    """Add  Σ weight · strength · (the node weights of d)  to each target's row, and say whether proxies were used.

    Args:
        pairs: Runs of targets, each with its list of sources and their weights.
        strength: A further weight for each source.
        rule: The proxies' positions, from `chebyshev_rule`.
        least_for_tree: A run goes through trees of proxies if it has this many sources, and a tenth as many targets.
    """
    scratch = Scratch.of(grid)
    starts = pairs.listed_starts
    weights = pairs.listed_weight * strength[pairs.listed]
    n_sources = np.diff(np.append(0, np.cumsum(weights != 0))[starts])
    n_targets = np.diff(pairs.target_starts)
    by_tree = np.minimum(n_sources, 10 * n_targets) >= least_for_tree

    points = np.empty((3, np.diff(starts).max(initial=0)))
    _fill_directly(pairs._replace(listed_weight=weights), ~by_tree, grid, scratch, points, rows)
    for run in np.flatnonzero(by_tree):
        entries = starts[run] + np.flatnonzero(weights[starts[run] : starts[run + 1]])
        sources = np.column_stack([pairs.sources[pairs.listed[entries]], weights[entries]])
        numbers = np.arange(pairs.target_starts[run], pairs.target_starts[run + 1])
        targets = np.column_stack([pairs.targets[numbers], numbers])
        fill_by_tree(targets, sources, grid, rule, scratch, rows)
    return bool(by_tree.any())


@compiled(allocates=False)
def _fill_directly(
    pairs: PairList, wanted: Bools, grid: Grid, scratch: Scratch, points: Floats, rows: Rows
) -> None:
    """Visit every pair of the wanted runs. `points` has room for a run's sources, as rows of x, y and weight."""
    for run in range(len(wanted)):
        if not wanted[run]:
            continue
        n = 0
        for entry in range(pairs.listed_starts[run], pairs.listed_starts[run + 1]):
            j = pairs.listed[entry]
            points[0, n], points[1, n] = pairs.sources[j, 0], pairs.sources[j, 1]
            points[2, n] = pairs.listed_weight[entry]
            if points[2, n] != 0.0:  # otherwise the next source takes its place
                n += 1
        if n == 0:
            continue
        end = pairs.target_starts[run + 1]
        for i in range(pairs.target_starts[run], end):
            add_pairs(grid, scratch, pairs.targets[i, 0], pairs.targets[i, 1], rows.scale[i], points, 0, n)
            is_last_of_row = i + 1 == end or rows.place[i + 1] != rows.place[i]
            if is_last_of_row:
                drain(grid, scratch, rows.projection, rows.sums[rows.place[i]])
