"""The compiled PAIRS op, which sums a kernel over pairs of points without storing their distances.

For each target i it gives Σ_j weight_j · strength_j · kernel(d_ij), over the sources j that are listed for i's run.
The pairs are taken a *tile* at a time. A tile has a row for each of some targets and a column for each of some
sources, and the kernel's own ops run on it as on one vector. `tape.py` has the layout of the op's constants.
"""

import numpy as np

from cilm.calculus.elementwise import map_backward, map_forward
from cilm.calculus.tape import (
    DISTANCES,
    FIRST_OP,
    HEADER,
    INDICES,
    KERNEL,
    LAST_OP,
    N_LISTED,
    N_PARAMETERS,
    N_RUNS,
    OUT,
    PARAMETERS,
    REALS,
    SCRATCH,
    SIZE,
    TILE,
    A,
    B,
    Tape,
)
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine


@compiled(allocates=False, reorder=True)
def sum_over_pairs(
    tape: Tape, k: int, first: int, last: int, values: Floats, adjoints: Floats, backward: bool
) -> None:
    """Run op k, forward or backward, for the targets from `first` up to `last`.

    Going backward it computes each tile again, since none is kept. Going forward it does not touch `adjoints`.
    """
    ops = tape.ops
    header = tape.indices[ops[k, INDICES] :]
    n_runs = as_int(header[N_RUNS])
    target_starts = header[HEADER:]
    listed_starts = header[HEADER + n_runs + 1 :]
    run_parameters = as_int(header[PARAMETERS])
    out = ops[k, OUT]

    for run in range(n_runs):
        run_first = max(as_int(target_starts[run]), first)
        run_last = min(as_int(target_starts[run + 1]), last)
        if run_first >= run_last:
            continue
        for p in range(header[N_PARAMETERS]):
            values[run_parameters + p] = values[ops[k, B] + p * n_runs + run]
        if not backward:
            values[out + run_first : out + run_last] = 0.0
        end = as_int(listed_starts[run + 1])
        for start in range(as_int(listed_starts[run]), end, TILE):
            sources = (start, min(start + TILE, end))
            _sum_over_sources(tape, k, (run_first, run_last), sources, values, adjoints, backward)
        if backward:
            adjoints[out + run_first : out + run_last] = 0.0
            for p in range(header[N_PARAMETERS]):
                if ops[k, B] < tape.n_live:
                    adjoints[ops[k, B] + p * n_runs + run] += adjoints[run_parameters + p]
                adjoints[run_parameters + p] = 0.0


@subroutine(allocates=False, reorder=True, inline=True)
def _sum_over_sources(
    tape: Tape,
    k: int,
    targets: tuple[int, int],
    sources: tuple[int, int],
    values: Floats,
    adjoints: Floats,
    backward: bool,
) -> None:
    """Take the pairs between a range of targets and a range of listed sources, of which a tile can hold a row."""
    ops = tape.ops
    header = tape.indices[ops[k, INDICES] :]
    start = sources[0]
    width = sources[1] - start
    listed = header[HEADER + 2 * as_int(header[N_RUNS]) + 2 + start :]
    listed_weight = tape.reals[ops[k, REALS] + 2 * ops[k, SIZE] + 2 * as_int(header[N_LISTED]) + start :]
    strength = values[ops[k, A] :]
    kernel = values[header[KERNEL] :]
    weight = values[header[SCRATCH] :]  # each source's listed weight times its strength
    d_weight = weight[TILE:]
    first_op, last_op = as_int(header[FIRST_OP]), as_int(header[LAST_OP])

    for j in range(width):
        weight[j] = listed_weight[j] * strength[listed[j]]
        d_weight[j] = 0.0
    for top in range(targets[0], targets[1], TILE // width):
        height = min(TILE // width, targets[1] - top)
        _fill_distances(tape, k, (top, top + height), sources, values)
        for inner in range(first_op, last_op):
            map_forward(ops, inner, values, height * width)
        for row in range(height):
            kernel_row = kernel[row * width :]
            if backward:
                d_sum = adjoints[ops[k, OUT] + top + row]
                d_kernel_row = adjoints[as_int(header[KERNEL]) + row * width :]
                for j in range(width):
                    d_weight[j] += d_sum * kernel_row[j]
                    d_kernel_row[j] = d_sum * weight[j]
            else:
                total = 0.0
                for j in range(width):
                    total += weight[j] * kernel_row[j]
                values[ops[k, OUT] + top + row] += total
        if backward:
            for inner in range(last_op - 1, first_op - 1, -1):
                if ops[inner, OUT] < tape.n_live:
                    map_backward(ops, inner, values, adjoints, tape.n_live, height * width)
    if backward and ops[k, A] < tape.n_live:
        for j in range(width):
            adjoints[ops[k, A] + listed[j]] += d_weight[j] * listed_weight[j]


@subroutine(allocates=False, reorder=True, inline=True)
def _fill_distances(
    tape: Tape, k: int, targets: tuple[int, int], sources: tuple[int, int], values: Floats
) -> None:
    """Write the tile of distances between a range of targets and a range of listed sources."""
    header = tape.indices[tape.ops[k, INDICES] :]
    n_targets = tape.ops[k, SIZE]
    target_x = tape.reals[tape.ops[k, REALS] :]
    target_y = target_x[n_targets:]
    source_x = target_x[2 * n_targets + sources[0] :]
    source_y = source_x[as_int(header[N_LISTED]) :]
    distances = values[header[DISTANCES] :]
    width = sources[1] - sources[0]
    for i in range(targets[0], targets[1]):
        row = distances[(i - targets[0]) * width :]
        x, y = target_x[i], target_y[i]
        for j in range(width):
            row[j] = np.sqrt((source_x[j] - x) ** 2 + (source_y[j] - y) ** 2)
