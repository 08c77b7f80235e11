"""The compiled PAIRS op: a kernel summed over pairs, one tile of distances at a time."""

import numpy as np

from cilm.calculus.elementwise import map_backward, map_forward
from cilm.calculus.tape import INDICES, OUT, REALS, SIZE, TILE, A, B, Tape
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled

# A PAIRS op's indices start with these. Then come the runs' target starts, their source starts and the
# listed sources. Its reals are the targets' x and y, and the listed sources' x, y and weight.
N_RUNS, N_LISTED, N_PARAMETERS, FIRST_OP, LAST_OP, PARAMETERS, DISTANCES, KERNEL, SCRATCH, HEADER = range(10)


@compiled(allocates=False, reorder=True)
def sweep(tape: Tape, k: int, first: int, last: int, values: Floats, adjoints: Floats, back: bool) -> None:
    """Run op k, forward or back, for the targets from `first` up to `last`."""
    ops = tape.ops
    header = tape.indices[ops[k, INDICES] :]
    n_targets, n_runs, n_listed = ops[k, SIZE], as_int(header[N_RUNS]), as_int(header[N_LISTED])
    target_starts, listed_starts = header[HEADER:], header[HEADER + n_runs + 1 :]
    listed = header[HEADER + 2 * n_runs + 2 :]
    target_x = tape.reals[ops[k, REALS] :]
    target_y, source_x = target_x[n_targets:], target_x[2 * n_targets :]
    source_y, source_weight = source_x[n_listed:], source_x[2 * n_listed :]
    out, strength, parameters = values[ops[k, OUT] :], values[ops[k, A] :], values[ops[k, B] :]
    distance, kernel = values[header[DISTANCES] :], values[header[KERNEL] :]
    weight = values[header[SCRATCH] :]
    d_weight = weight[TILE:]
    first_op, last_op = as_int(header[FIRST_OP]), as_int(header[LAST_OP])
    scalars = as_int(header[PARAMETERS])

    for run in range(n_runs):
        run_first = max(as_int(target_starts[run]), first)
        run_last = min(as_int(target_starts[run + 1]), last)
        if run_first >= run_last:
            continue
        for p in range(header[N_PARAMETERS]):
            values[scalars + p] = parameters[p * n_runs + run]
        if not back:
            out[run_first:run_last] = 0.0
        end = as_int(listed_starts[run + 1])
        for start in range(as_int(listed_starts[run]), end, TILE):
            width = min(TILE, end - start)
            x, y = source_x[start:], source_y[start:]
            for j in range(width):
                weight[j] = source_weight[start + j] * strength[listed[start + j]]
                d_weight[j] = 0.0
            for top in range(run_first, run_last, TILE // width):
                height = min(TILE // width, run_last - top)
                for row in range(height):
                    line, x0, y0 = distance[row * width :], target_x[top + row], target_y[top + row]
                    for j in range(width):
                        line[j] = np.sqrt((x[j] - x0) ** 2 + (y[j] - y0) ** 2)
                for inner in range(first_op, last_op):
                    map_forward(ops, inner, values, height * width)
                for row in range(height):
                    line = kernel[row * width :]
                    if back:
                        d_out = adjoints[ops[k, OUT] + top + row]
                        d_line = adjoints[as_int(header[KERNEL]) + row * width :]
                        for j in range(width):
                            d_weight[j] += d_out * line[j]
                            d_line[j] = d_out * weight[j]
                    else:
                        gathered = 0.0
                        for j in range(width):
                            gathered += weight[j] * line[j]
                        out[top + row] += gathered
                if back:
                    for inner in range(last_op - 1, first_op - 1, -1):
                        if ops[inner, OUT] < tape.n_live:
                            map_backward(ops, inner, values, adjoints, tape.n_live, height * width)
            if back and ops[k, A] < tape.n_live:
                for j in range(width):
                    adjoints[ops[k, A] + listed[start + j]] += d_weight[j] * source_weight[start + j]
        if back:
            adjoints[ops[k, OUT] + run_first : ops[k, OUT] + run_last] = 0.0
            for p in range(header[N_PARAMETERS]):
                if ops[k, B] < tape.n_live:
                    adjoints[ops[k, B] + p * n_runs + run] += adjoints[scalars + p]
                adjoints[scalars + p] = 0.0
