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
    """Add Σ weight · strength · (the node weights of d) for each target. Returns whether proxies were used."""
    scratch, weights, starts = (
        Scratch.of(grid),
        pairs.listed_weight * strength[pairs.listed],
        pairs.listed_starts,
    )
    n_sources = np.diff(np.append(0, np.cumsum(weights != 0))[starts])
    by_tree = np.minimum(n_sources, 10 * np.diff(pairs.target_starts)) >= least_for_tree
    points = np.empty((3, np.diff(starts).max(initial=0)))
    _fill_directly(pairs._replace(listed_weight=weights), ~by_tree, grid, scratch, points, rows)
    for run in np.flatnonzero(by_tree):
        entries = starts[run] + np.flatnonzero(weights[starts[run] : starts[run + 1]])
        sources = np.column_stack([pairs.sources[pairs.listed[entries]], weights[entries]])
        targets = np.arange(*pairs.target_starts[run : run + 2])
        fill_by_tree(np.column_stack([pairs.targets[targets], targets]), sources, grid, rule, scratch, rows)
    return bool(by_tree.any())


@compiled(allocates=False)
def _fill_directly(
    pairs: PairList, wanted: Bools, grid: Grid, scratch: Scratch, points: Floats, rows: Rows
) -> None:
    for run in range(len(wanted)):
        n, last = 0, pairs.target_starts[run + 1]
        for entry in range(pairs.listed_starts[run], pairs.listed_starts[run + 1] if wanted[run] else 0):
            j = pairs.listed[entry]
            points[0, n], points[1, n] = pairs.sources[j, 0], pairs.sources[j, 1]
            points[2, n] = pairs.listed_weight[entry]
            n += points[2, n] != 0.0
        for i in range(pairs.target_starts[run], last if n else 0):
            add_pairs(grid, scratch, pairs.targets[i, 0], pairs.targets[i, 1], rows.scale[i], points, 0, n)
            if i + 1 == last or rows.place[i + 1] != rows.place[i]:
                drain(grid, scratch, rows.projection, rows.sums[rows.place[i]])
