"""Laying an expression out as a tape: giving each vector a place in the array of values, and listing the ops."""

from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import Expression, Vector, as_vector, in_order
from cilm.calculus.tape import FIRST_OP, LAST_OP, OUT, PARAMETERS, TILE, A, B, Op, Tape
from cilm.runtime.arrays import Floats

# The live values come first, but their number is known only at the end. Until then, the others count from here.
_FIRST_CONSTANT = 1 << 40
_COLUMNS_AT_ONCE = 128  # of a transposed matrix that is being copied: few enough to stay in the cache


def assemble(variables: Expression, output: Vector) -> tuple[Tape, Floats]:
    """Give the tape of `output` as a function of `variables`, and the array of values that it starts from."""
    assembler = _Assembler(variables)
    place = assembler.emit(as_vector(output), assembler.main_ops)
    return assembler.tape(place), assembler.first_values()


class _Row(NamedTuple):
    """A row of `Tape.ops`, whose columns `tape.py` explains."""

    code: Op
    out: int
    size: int
    a: int
    a_size: int
    b: int
    reals: int = 0
    indices: int = 0

    @classmethod
    def copying(cls, size: int, source: int, target: int) -> "_Row":
        return cls(Op.COPY, out=target, size=size, a=source, a_size=size, b=source)


class _Assembler:
    """A tape in the making."""

    def __init__(self, variables: Expression) -> None:
        self.main_ops: list[_Row] = []
        self.kernel_ops: list[_Row] = []
        self.constants: list[tuple[int, Floats]] = []  # each with its place
        self.reals: list[Any] = [np.zeros(0)]
        self.indices: list[Any] = [np.zeros(0, np.int64)]
        self.headers: list[np.ndarray] = []  # of the PAIRS ops. They are also among the indices.
        self.n_live = 0
        self.n_constant = 0
        self.n_reals = 0
        self.n_indices = 0
        self.places = {id(variables): self._reserve(variables.size, live=True)}

    def emit(self, output: Vector, ops: list[_Row]) -> int:
        """Append the ops that compute a vector, less any that are already listed, and give its place."""
        for node in in_order(output):
            if id(node) not in self.places and node.op != Op.INPUT:
                self.places[id(node)] = self._emit_node(node, ops)
        return self._place_of(output)

    def _reserve(self, size: int, live: bool) -> int:
        """Set room aside in the array of values. A long vector is padded to whole lines of the cache."""
        padded = size if size < 16 else size + -size % 8
        if live:
            place = self.n_live
            self.n_live += padded
        else:
            place = _FIRST_CONSTANT + self.n_constant
            self.n_constant += padded
        return place

    def _place_of(self, vector: Vector) -> int:
        """Find a vector's place. A constant is given one when it is first met."""
        if id(vector) not in self.places:
            assert not isinstance(vector, Expression), "the formula uses inputs of another program"
            self.places[id(vector)] = self._reserve(vector.size, live=False)
            self.constants.append((self.places[id(vector)], vector))
        return self.places[id(vector)]

    def _emit_node(self, node: Expression, ops: list[_Row]) -> int:
        """Append the ops for one expression whose operands have been computed, and give its place."""
        places = [self._place_of(operand) for operand in node.operands]
        if node.op == Op.SLICE:
            return places[0] + node.data
        out = self._reserve(node.size, live=min(places) < _FIRST_CONSTANT)
        if node.op == Op.JOIN:
            target = out
            for part, place in zip(node.operands, places, strict=True):
                ops.append(_Row.copying(part.size, place, target))
                target += part.size
            return out
        reals, indices = self._constants_of(node)
        row = _Row(node.op, out, node.size, a=places[0], a_size=node.operands[0].size, b=places[-1])
        ops.append(row._replace(reals=self.n_reals, indices=self.n_indices))
        self.reals += reals
        self.indices += indices
        self.n_reals += sum(part.size for part in reals)
        self.n_indices += sum(len(part) for part in indices)
        return out

    def _constants_of(self, node: Expression) -> tuple[list[Any], list[Any]]:
        """Give the arrays that an op adds to the tape's reals, and those that it adds to its indices."""
        if node.op == Op.TAKE:
            return [], [node.data]
        if node.op == Op.SPARSE:
            return [node.data.data], [node.data.indptr, node.data.indices]
        if node.op == Op.DENSE:
            matrix, starts = node.data
            n_blocks = len(starts) - 1
            return [matrix.T], [[n_blocks], starts]
        if node.op == Op.PAIRS:
            pairs = node.data.pairs
            reals = [pairs.targets.T, pairs.sources[pairs.listed].T, pairs.listed_weight]
            return reals, [self._emit_kernel(node), pairs.target_starts, pairs.listed_starts, pairs.listed]
        return [], []

    def _emit_kernel(self, node: Expression) -> np.ndarray:
        """List the ops that compute a PAIRS op's kernel on one tile, and give that op's header."""
        pairs, distances, parameters, kernel = node.data
        self.places[id(distances)] = self._reserve(TILE, live=False)
        first_parameter = self._reserve(len(parameters), live=True)
        for number, parameter in enumerate(parameters):
            self.places[id(parameter)] = first_parameter + number
        first_op = len(self.kernel_ops)
        computed = self.emit(kernel, self.kernel_ops)
        # The copy is live, and so has adjoints, even if the kernel has no parameters.
        result = self._reserve(TILE, live=True)
        self.kernel_ops.append(_Row.copying(TILE, computed, result))
        counts = [len(pairs.target_starts) - 1, len(pairs.listed), len(parameters)]
        places = [first_parameter, self.places[id(distances)], result, self._reserve(2 * TILE, live=False)]
        header = np.array([*counts, first_op, len(self.kernel_ops), *places])
        self.headers.append(header)
        return header

    def _final(self, places: Any) -> Any:
        """Move the places of values that are not live, so that they follow the live ones."""
        return np.where(places >= _FIRST_CONSTANT, places - _FIRST_CONSTANT + self.n_live, places)

    def tape(self, output: int) -> Tape:
        """Finish the tape, whose result is at the place `output`. This can be done only once."""
        ops = np.array(self.main_ops + self.kernel_ops, dtype=np.int64).reshape(-1, len(_Row._fields))
        ops[:, [OUT, A, B]] = self._final(ops[:, [OUT, A, B]])
        for header in self.headers:
            header[FIRST_OP : LAST_OP + 1] += len(self.main_ops)
            header[PARAMETERS:] = self._final(header[PARAMETERS:])
        return Tape(
            ops=ops,
            n_main=len(self.main_ops),
            reals=_end_to_end(self.reals),
            indices=np.concatenate(self.indices, dtype=np.uint32, casting="unsafe"),
            n_live=self.n_live,
            output=int(self._final(output)),
        )

    def first_values(self) -> Floats:
        """Give the array of values, with the constants in their places and zeros elsewhere."""
        values = np.zeros(self.n_live + self.n_constant)
        for place, constant in self.constants:
            start = place - _FIRST_CONSTANT + self.n_live
            values[start : start + constant.size] = constant
        return values


def _end_to_end(parts: list[Floats]) -> Floats:
    """Flatten and join vectors and matrices. For transposed matrices this is quicker than NumPy's own copying."""
    joined = np.empty(sum(part.size for part in parts))
    start = 0
    for part in parts:
        room = joined[start : start + part.size].reshape(part.shape)
        if part.ndim == 1:
            room[:] = part
        else:
            for first in range(0, part.shape[-1], _COLUMNS_AT_ONCE):
                columns = slice(first, first + _COLUMNS_AT_ONCE)
                room[..., columns] = part[..., columns]
        start += part.size
    return joined
