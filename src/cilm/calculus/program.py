"""A formula that is ready to be run from Python, with its gradient."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from cilm.calculus import machine
from cilm.calculus.assemble import assemble
from cilm.calculus.expression import Expression, Vector, as_vector
from cilm.calculus.tape import A_SIZE, CODE, HEADER, INDICES, N_RUNS, OUT, REALS, SIZE, A, Op
from cilm.calculus.tiled_pairs import sum_over_pairs
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import run_tasks

_LEAST_SHARE = 2_000_000  # the fewest pairs that are worth a thread's task
_MOST_SHARE = 50_000_000  # the most pairs in a task, which cannot be interrupted
_WIDE = 200  # rows and columns from which a matrix is read once for many points, and not once for each
_FEW_POINTS = 16  # below this many points, that gains nothing
_MOST_VALUES = 1_000_000  # held at once, over the points that are run together


class Program:
    """`output` as a compiled function of `variables`. It holds plain arrays, and threads can share it.

    Attributes:
        n_inputs: The length of a point.
        n_outputs: The length of the result.
        tape: What compiled code needs, beside a `workspace`, to run the formula itself.
    """

    def __init__(self, variables: Expression, output: Vector) -> None:
        self.n_inputs = variables.size
        self.n_outputs = as_vector(output).size
        self.tape, self._first_values = assemble(variables, output)
        self._n_pairs = 0
        # For each PAIRS op that is large enough for threads to share, the range of targets of each task.
        self._shares: dict[int, list[slice]] = {}
        for k in np.flatnonzero(self.tape.ops[:, CODE] == Op.PAIRS).tolist():
            cumulative = self._cumulative_pairs(k)
            self._n_pairs += int(cumulative[-1])
            if len(shares := _share_out(cumulative)) > 1:
                self._shares[k] = shares

    @property
    def size(self) -> int:
        """The work of a run: the numbers that it reads, and the pairs that it sums."""
        return len(self.tape.reals) + len(self.tape.indices) + len(self._first_values) + self._n_pairs

    def workspace(self) -> tuple[Floats, Floats]:
        """Give fresh arrays of values and adjoints, for one thread."""
        return self._first_values.copy(), np.zeros(self.tape.n_live)

    def __call__(self, x: Floats) -> Floats:
        """Give the outputs at one point."""
        return self._forward(x)[self._outputs].copy()

    def many(self, points: Floats) -> Floats:
        """Give the outputs at each row of `points`."""
        if self._shares:
            return np.array([self(point) for point in points])
        most_together = _MOST_VALUES // len(self._first_values)
        if min(len(points), most_together) >= _FEW_POINTS and len(wide := self._wide_products()):
            batches = np.array_split(points, math.ceil(len(points) / most_together))
            return np.concatenate([self._many_together(batch, wide) for batch in batches])
        results = np.empty((len(points), self.n_outputs))
        machine.evaluate_many(self.tape, self._first_values.copy(), np.array(points, order="C"), results)
        return results

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """Give the first output at a point, and its gradient."""
        tape = self.tape
        values = self._forward(x)
        adjoints = np.zeros(tape.n_live)
        if tape.output < tape.n_live:
            adjoints[tape.output] = 1.0
        last = tape.n_main
        for k, shares in reversed(self._shares.items()):
            machine.backward(tape, values, adjoints, k + 1, last)
            if tape.ops[k, OUT] < tape.n_live:
                task = partial(self._adjoints_from_share, k, values, adjoints[self._result_of(k)].copy())
                adjoints[self._result_of(k)] = 0.0
                for part in run_tasks(task, shares, "Summing over pairs"):
                    adjoints += part
            last = k
        machine.backward(tape, values, adjoints, 0, last)
        return float(values[tape.output]), adjoints[: self.n_inputs].copy()

    @property
    def _outputs(self) -> slice:
        """Where the formula's result is among the values."""
        return slice(self.tape.output, self.tape.output + self.n_outputs)

    def _result_of(self, k: int) -> slice:
        """Find where op k's result is among the values."""
        return slice(self.tape.ops[k, OUT], self.tape.ops[k, OUT] + self.tape.ops[k, SIZE])

    def _forward(self, x: Floats) -> Floats:
        """Run the tape, with large direct sums shared among threads, and give all the values."""
        values = self._first_values.copy()
        values[: self.n_inputs] = x
        first = 0
        for k, shares in self._shares.items():
            machine.forward(self.tape, values, first, k)
            parts = list(run_tasks(partial(self._sums_of_share, k, values), shares, "Summing over pairs"))
            values[self._result_of(k)] = np.concatenate(parts)
            first = k + 1
        machine.forward(self.tape, values, first, self.tape.n_main)
        return values

    def _sums_of_share(self, k: int, values: Floats, targets: slice) -> Floats:
        """Run a PAIRS op for some of its targets. The values are copied, as they include its working space."""
        values = values.copy()
        sum_over_pairs(self.tape, k, targets.start, targets.stop, values, values, False)
        return values[self._result_of(k)][targets].copy()

    def _adjoints_from_share(self, k: int, values: Floats, d_sums: Floats, targets: slice) -> Floats:
        """Give what some targets of a PAIRS op add to the adjoints. `d_sums` has the adjoints of its result."""
        adjoints = np.zeros(self.tape.n_live)
        adjoints[self._result_of(k)][targets] = d_sums[targets]
        sum_over_pairs(self.tape, k, targets.start, targets.stop, values.copy(), adjoints, True)
        return adjoints

    def _cumulative_pairs(self, k: int) -> Ints:
        """Count the pairs of a PAIRS op, up to and including each target."""
        header = self.tape.indices[self.tape.ops[k, INDICES] :]
        n_runs = int(header[N_RUNS])
        starts = header[HEADER : HEADER + 2 * (n_runs + 1)].astype(np.int64).reshape(2, -1)
        n_targets, n_sources = np.diff(starts)
        return np.cumsum(np.repeat(n_sources, n_targets))

    def _wide_products(self) -> Ints:
        """List the DENSE ops of a single block whose matrix is too large to read again for each point."""
        ops = self.tape.ops[: self.tape.n_main]
        large = (ops[:, CODE] == Op.DENSE) & (ops[:, A_SIZE] >= _WIDE) & (ops[:, SIZE] >= _WIDE)
        n_blocks = self.tape.indices[ops[large, INDICES]]
        return np.flatnonzero(large)[n_blocks == 1]

    def _many_together(self, points: Floats, wide: Ints) -> Floats:
        """Run the tape for several points side by side, so that each `wide` op is one product of matrices."""
        packed = Packed(self.tape)
        values = np.tile(self._first_values, (len(points), 1))
        values[:, : self.n_inputs] = points

        def run_each(first: int, last: int) -> None:
            for row in values:
                machine.forward(packed, row, first, last)

        first = 0
        for k in wide.tolist():
            run_each(first, k)
            n_rows, operand, n_columns, place = self.tape.ops[k, [SIZE, A, A_SIZE, REALS]]
            transposed = self.tape.reals[place : place + n_rows * n_columns].reshape(n_columns, n_rows)
            with np.errstate(all="ignore"):
                values[:, self._result_of(k)] = values[:, operand : operand + n_columns] @ transposed
            first = k + 1
        run_each(first, self.tape.n_main)
        return values[:, self._outputs].copy()


def _share_out(cumulative_pairs: Ints) -> list[slice]:
    """Cut the targets into ranges with about equally many pairs.

    The ranges do not depend on the number of threads, so neither does the rounding of the gradient.
    """
    n_pairs = cumulative_pairs[-1]
    share = np.clip(n_pairs // 32, _LEAST_SHARE, _MOST_SHARE)
    cuts = np.searchsorted(cumulative_pairs, np.arange(share, n_pairs, share))
    return [slice(*ends) for ends in pairwise(sorted({0, *cuts.tolist(), len(cumulative_pairs)}))]
