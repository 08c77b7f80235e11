"""Whether the hot loops are vectorised, and how near one thread comes to the machine's limits.

python benchmarks/hardware.py
"""

import re

import numba
import numpy as np
from common import LARGE_TRUTH, gradient_seconds, large_outbreak, seconds
from threadpoolctl import threadpool_limits

import cilm
from cilm.calculus import elementwise, machine
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled import moments
from cilm.likelihood.tabled.adaptive import DIRECT, AdaptiveLikelihood
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.exposure import count_pairs
from cilm.model.bound import bind
from cilm.runtime.compiled import standalone
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import using

REALS, INTEGER = numba.float64[::1], numba.int64


def packed_share(function, signature):
    """Of the arithmetic instructions, on x86-64. Cached code cannot be inspected, so it is compiled afresh."""
    fresh = standalone(function)
    fresh.compile(signature)
    kinds = re.findall(r"\bv(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b", fresh.inspect_asm(signature))
    return f"{kinds.count('p')} of {len(kinds)}"


def vectorisation(likelihood):
    tape, grid = likelihood.at().program.tape, likelihood.at().resolution.grid
    ops, indices, matrix = numba.typeof(tape.ops), numba.typeof(tape.indices), numba.float64[:, ::1]
    packed = [numba.typeof(Packed(each)) for each in (grid, moments.Scratch.of(grid))]
    loops = {
        moments.add_pairs: (*packed, *[numba.float64] * 3, matrix, INTEGER, INTEGER),
        moments.drain: (*packed, matrix, REALS),
        moments.add_product: (REALS, matrix, REALS),
        machine._dense: (REALS, INTEGER, indices, REALS, REALS, numba.boolean),
        elementwise.map_forward: (ops, INTEGER, REALS, INTEGER),
        elementwise.map_backward: (ops, INTEGER, REALS, REALS, INTEGER, INTEGER),
    }
    for function, signature in loops.items():
        print(f"{function.__name__}: {packed_share(function, signature)} arithmetic instructions are packed")


def limits(outbreak, window, likelihood):
    square, long = np.ones((1000, 1000)), np.ones(50_000_000)
    print(f"BLAS, matrix product: {2 / seconds(lambda: square @ square, 5):.0f} GFLOP/s")
    print(f"BLAS, reading memory: {long.nbytes / 1e9 / seconds(lambda: long @ long, 5):.0f} GB/s")
    timeline, point = likelihood.timeline, likelihood.bound.point(LARGE_TRUTH)
    pairs = sum(count_pairs(spells, timeline.sources) for spells in (timeline.cases, timeline.escapes))
    every_pair, direct = likelihood.at().resolution._replace(order=0), likelihood.at(DIRECT).program
    print(
        f"Set-up with no proxies: {seconds(lambda: Approximation(timeline, every_pair)) / pairs * 1e9:.1f} ns a pair"
    )
    print(f"Direct sum: {seconds(lambda: direct(point)) / pairs * 1e9:.1f} ns a pair")
    posterior, taken = Posterior(likelihood), gradient_seconds(outbreak, window)
    table = posterior.compressed(posterior.accuracy, posterior.cloud()).cases[0].pressure.weights
    print(
        f"Gradient on a table of {table.shape[0]:,} × {table.shape[2]}: {taken / len(table) * 1e9:.1f} ns a case, "
        f"{4 * table.size / taken / 1e9:.1f} GFLOP/s and {2 * table.nbytes / taken / 1e9:.0f} GB/s on the table alone"
    )


if __name__ == "__main__":
    outbreak, window = large_outbreak(100_000)
    likelihood = AdaptiveLikelihood(bind(cilm.Model(), outbreak, window, 0), outbreak.history)
    with using(threads=1), threadpool_limits(1):
        vectorisation(likelihood)
        limits(outbreak, window, likelihood)
