"""Laying an expression out as a tape."""

from typing import Any

import numpy as np

from cilm.calculus.expression import Expression, Vector, as_vector, in_order
from cilm.calculus.tape import OUT, TILE, A, B, Op, Tape
from cilm.runtime.arrays import Floats

_STILL = 1 << 40  # marks places that no input moves, until the live ones have all been counted
_STRIP = 128  # columns of a transposed matrix that are copied together, and so stay in the cache


def assemble(variables: Expression, output: Vector) -> tuple[Tape, Floats]:
    """The tape of `output` as a function of `variables`, and the values that it starts from."""
    layout = _Layout()
    layout.places[id(variables)] = layout.reserve(variables.size, live=True)
    main: list[list[int]] = []
    place = layout.emit(as_vector(output), main)
    return layout.finish(main, place)


class _Layout:
    def __init__(self) -> None:
        self.places: dict[int, int] = {}
        self.n_live = self.n_still = self.n_reals = self.n_indices = 0
        self.constants: list[tuple[int, Floats]] = []
        self.reals: list[Any] = [np.zeros(0)]
        self.indices: list[Any] = [np.zeros(0, np.int64)]
        self.kernel_ops: list[list[int]] = []
        self.headers: list[np.ndarray] = []

    def reserve(self, size: int, live: bool) -> int:
        padded = size if size < 16 else size + -size % 8
        if live:
            self.n_live += padded
            return self.n_live - padded
        self.n_still += padded
        return _STILL + self.n_still - padded

    def place(self, vector: Vector) -> int:
        if id(vector) not in self.places:
            assert not isinstance(vector, Expression), "the formula uses inputs of another program"
            self.places[id(vector)] = self.reserve(vector.size, live=False)
            self.constants.append((self.places[id(vector)], vector))
        return self.places[id(vector)]

    def emit(self, output: Vector, ops: list[list[int]]) -> int:
        for node in in_order(output):
            if id(node) not in self.places and node.op != Op.INPUT:
                self.places[id(node)] = self._emit_node(node, ops)
        return self.place(output)

    def _emit_node(self, node: Expression, ops: list[list[int]]) -> int:
        places = [self.place(operand) for operand in node.operands]
        if node.op == Op.SLICE:
            return places[0] + node.data
        out = self.reserve(node.size, live=min(places) < _STILL)
        if node.op == Op.JOIN:
            offset = out
            for part, place in zip(node.operands, places, strict=True):
                ops.append([Op.COPY, offset, part.size, place, part.size, place, 0, 0])
                offset += part.size
            return out
        reals, indices = self._data(node)
        first = node.operands[0]
        ops.append([node.op, out, node.size, places[0], first.size, places[-1], self.n_reals, self.n_indices])
        self.reals += reals
        self.indices += indices
        self.n_reals += sum(part.size for part in reals)
        self.n_indices += sum(len(part) for part in indices)
        return out

    def _data(self, node: Expression) -> tuple[list[Any], list[Any]]:
        if node.op == Op.TAKE:
            return [], [node.data]
        if node.op == Op.SPARSE:
            return [node.data.data], [node.data.indptr, node.data.indices]
        if node.op == Op.DENSE:
            matrix, starts = node.data
            return [matrix.T], [[len(starts) - 1], starts]
        if node.op != Op.PAIRS:
            return [], []
        pairs, distances, scalars, kernel = node.data
        self.places[id(distances)] = self.reserve(TILE, live=False)
        first_scalar = self.reserve(len(scalars), live=True)
        self.places.update({id(scalar): first_scalar + p for p, scalar in enumerate(scalars)})
        first_op = len(self.kernel_ops)
        computed = self.emit(kernel, self.kernel_ops)
        result = self.reserve(TILE, live=True)
        self.kernel_ops.append([Op.COPY, result, TILE, computed, TILE, computed, 0, 0])
        counts = [len(pairs.target_starts) - 1, len(pairs.listed), len(scalars)]
        places = [first_scalar, self.places[id(distances)], result, self.reserve(2 * TILE, live=False)]
        self.headers.append(np.array([*counts, first_op, len(self.kernel_ops), *places]))
        reals = [pairs.targets.T, pairs.sources[pairs.listed].T, pairs.listed_weight]
        return reals, [self.headers[-1], pairs.target_starts, pairs.listed_starts, pairs.listed]

    def _settled(self, places: Any) -> Any:
        return np.where(places >= _STILL, places - _STILL + self.n_live, places)

    def finish(self, main: list[list[int]], output: int) -> tuple[Tape, Floats]:
        ops = np.array(main + self.kernel_ops, dtype=np.int64).reshape(-1, 8)
        ops[:, [OUT, A, B]] = self._settled(ops[:, [OUT, A, B]])
        for header in self.headers:
            header[3:5] += len(main)
            header[5:] = self._settled(header[5:])
        values = np.zeros(self.n_live + self.n_still)
        for place, constant in self.constants:
            start = place - _STILL + self.n_live
            values[start : start + constant.size] = constant
        reals, start = np.empty(self.n_reals), 0
        for part in self.reals:
            room = reals[start : start + part.size].reshape(part.shape)
            for first in range(0, part.shape[-1], step := _STRIP if part.ndim > 1 else part.size + 1):
                room[..., first : first + step] = part[..., first : first + step]
            start += part.size
        indices = np.concatenate(self.indices, dtype=np.uint32, casting="unsafe")
        return Tape(ops, len(main), reals, indices, self.n_live, int(self._settled(output))), values
