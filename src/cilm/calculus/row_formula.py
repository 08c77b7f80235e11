"""A formula that compiled code applies to a row of numbers, of any length up to a limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cilm.calculus.elementwise import map_backward, map_forward
from cilm.calculus.expression import Vector, as_vector, inputs
from cilm.calculus.program import Program
from cilm.calculus.tape import OUT, A, B
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_PASSED_BACK = -1  # an added column of the ops: whether any wanted derivative passes through


class RowFormula(NamedTuple):
    """The row comes first in `values`. Parameter p is at width + p · stride. Each thread needs its own."""

    ops: Ints
    values: Floats
    adjoints: Floats
    width: int
    stride: int
    output: int


def row_formula(
    function: Callable[..., Vector], width: int, n_parameters: int, rows: bool = False
) -> RowFormula:
    """`function` takes the row and then the parameters.

    With `rows`, each parameter is a row too, and the row has a derivative. Otherwise only the parameters have.
    """
    stride = width if rows else 1
    variables = inputs(width + n_parameters * stride)
    row, *parameters = (
        variables[:width],
        *(variables[width + p * stride :][:stride] for p in range(n_parameters)),
    )
    value = as_vector(function(row, *parameters))
    program = Program(variables, value if value.size == width else value + 0.0 * row)
    ops, wanted = np.pad(program.tape.ops, ((0, 0), (0, 1))), set(range(width, variables.size, stride))
    for op in ops:
        if rows or wanted & {op[A], op[B]}:
            op[_PASSED_BACK] = 1
            wanted.add(op[OUT])
    return RowFormula(ops, *program.workspace(), width, stride, program.tape.output)


@subroutine(allocates=False)
def apply(formula: RowFormula, n: int) -> None:
    for k in range(len(formula.ops)):
        map_forward(formula.ops, k, formula.values, n)


@subroutine(allocates=False)
def differentiate(formula: RowFormula, n: int) -> None:
    """Add to the adjoints of the inputs, from those of the output."""
    for k in range(len(formula.ops) - 1, -1, -1):
        if formula.ops[k, _PASSED_BACK]:
            map_backward(formula.ops, k, formula.values, formula.adjoints, len(formula.adjoints), n)
