"""A formula, ready to run."""

from functools import partial
from itertools import pairwise

import numpy as np

from cilm.calculus import machine
from cilm.calculus.assemble import assemble
from cilm.calculus.expression import Expression, Vector, as_vector
from cilm.calculus.sweep import HEADER, N_RUNS, sweep
from cilm.calculus.tape import A_SIZE, CODE, INDICES, OUT, REALS, SIZE, A, Op
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import run_tasks

_LEAST_SHARE, _MOST_SHARE = 2_000_000, 50_000_000  # pairs in one thread's task
_WIDE, _FEW_POINTS, _MOST_VALUES = 200, 16, 1_000_000


class Program:
    """`output` as a compiled function of `variables`. It holds plain arrays, and threads can share it."""

    def __init__(self, variables: Expression, output: Vector) -> None:
        self.n_inputs, self.n_outputs = variables.size, as_vector(output).size
        self.tape, self._start = assemble(variables, output)
        running = {
            k: self._running_pairs(k) for k in np.flatnonzero(self.tape.ops[:, CODE] == Op.PAIRS).tolist()
        }
        self._shares = {k: shares for k, done in running.items() if len(shares := _share_out(done)) > 1}
        self._n_pairs = sum(int(done[-1]) for done in running.values())

    @property
    def size(self) -> int:
        """The work of a run: the numbers that it reads, and the pairs that it sums."""
        return len(self.tape.reals) + len(self.tape.indices) + len(self._start) + self._n_pairs

    def workspace(self) -> tuple[Floats, Floats]:
        """Fresh values and adjoints, for one thread."""
        return self._start.copy(), np.zeros(self.tape.n_live)

    def __call__(self, x: Floats) -> Floats:
        return self._forward(x)[self.tape.output : self.tape.output + self.n_outputs].copy()

    def many(self, points: Floats) -> Floats:
        """The outputs at each row of `points`."""
        if self._shares:
            return np.array([self(point) for point in points])
        together = _MOST_VALUES // len(self._start)
        if min(len(points), together) >= _FEW_POINTS and len(wide := self._wide_products()):
            batches = np.array_split(points, -(-len(points) // together))
            return np.concatenate([self._many_at_once(batch, wide) for batch in batches])
        results = np.empty((len(points), self.n_outputs))
        machine.evaluate_many(self.tape, self._start.copy(), np.array(points, order="C"), results)
        return results

    def _wide_products(self) -> Ints:
        """The ops whose one matrix is too large to read again for each point."""
        ops = self.tape.ops[: self.tape.n_main]
        large = (ops[:, CODE] == Op.DENSE) & (ops[:, A_SIZE] >= _WIDE) & (ops[:, SIZE] >= _WIDE)
        return np.flatnonzero(large)[self.tape.indices[ops[large, INDICES]] == 1]

    def _many_at_once(self, points: Floats, wide: Ints) -> Floats:
        tape, packed, first = self.tape, Packed(self.tape), 0
        values = np.tile(self._start, (len(points), 1))
        values[:, : self.n_inputs] = points
        for k in [*wide.tolist(), tape.n_main]:
            for row in values:
                machine.forward(packed, row, first, k)
            if k < tape.n_main:
                out, n_rows, a, n_columns, place = tape.ops[k, [OUT, SIZE, A, A_SIZE, REALS]]
                by_column = tape.reals[place:][: n_rows * n_columns].reshape(n_columns, n_rows)
                with np.errstate(all="ignore"):
                    values[:, out : out + n_rows] = values[:, a : a + n_columns] @ by_column
            first = k + 1
        return values[:, tape.output : tape.output + self.n_outputs].copy()

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        tape, values = self.tape, self._forward(x)
        adjoints = np.zeros(tape.n_live)
        if tape.output < tape.n_live:
            adjoints[tape.output] = 1.0
        last = tape.n_main
        for k, shares in reversed(self._shares.items()):
            machine.backward(tape, values, adjoints, k + 1, last)
            out = slice(tape.ops[k, OUT], tape.ops[k, OUT] + tape.ops[k, SIZE])
            if out.start < tape.n_live:
                task = partial(self._sweep_back, k, values, adjoints[out].copy())
                adjoints[out] = 0.0
                for part in run_tasks(task, shares, "Summing over pairs"):
                    adjoints += part
            last = k
        machine.backward(tape, values, adjoints, 0, last)
        return float(values[tape.output]), adjoints[: self.n_inputs].copy()

    def _forward(self, x: Floats) -> Floats:
        """Run the tape, with large direct sums shared among threads."""
        values, first = self._start.copy(), 0
        values[: self.n_inputs] = x
        for k, shares in self._shares.items():
            machine.forward(self.tape, values, first, k)
            parts = run_tasks(partial(self._sweep, k, values), shares, "Summing over pairs")
            sums = np.concatenate(list(parts))
            values[self.tape.ops[k, OUT] :][: len(sums)] = sums
            first = k + 1
        machine.forward(self.tape, values, first, self.tape.n_main)
        return values

    def _sweep(self, k: int, values: Floats, share: tuple[int, int]) -> Floats:
        values = values.copy()
        sweep(self.tape, k, *share, values, values, False)
        return values[self.tape.ops[k, OUT] :][slice(*share)].copy()

    def _sweep_back(self, k: int, values: Floats, d_out: Floats, share: tuple[int, int]) -> Floats:
        adjoints = np.zeros(self.tape.n_live)
        adjoints[self.tape.ops[k, OUT] :][slice(*share)] = d_out[slice(*share)]
        sweep(self.tape, k, *share, values.copy(), adjoints, True)
        return adjoints

    def _running_pairs(self, k: int) -> Ints:
        """Of a PAIRS op, up to each target."""
        header = self.tape.indices[self.tape.ops[k, INDICES] :]
        starts = header[HEADER : HEADER + 2 * int(header[N_RUNS]) + 2].astype(np.int64).reshape(2, -1)
        n_targets, n_sources = np.diff(starts)
        return np.cumsum(np.repeat(n_sources, n_targets))


def _share_out(done: Ints) -> list[tuple[int, int]]:
    """Ranges of targets with about equally many pairs. They do not depend on the number of threads."""
    share = np.clip(done[-1] // 32, _LEAST_SHARE, _MOST_SHARE)
    cuts = np.searchsorted(done, np.arange(share, done[-1], share))
    return list(pairwise(sorted({0, *cuts.tolist(), len(done)})))
