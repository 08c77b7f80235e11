"""An element-by-element formula that compiled code applies to a row of numbers, of any length up to a limit.

The caller writes the row and the parameters into `values`, calls `apply`, and reads the result from `output` on.
For derivatives it then writes the result's adjoints, calls `differentiate`, and reads those of the inputs.
"""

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
    """A formula with its working space, so each thread needs its own."""

    ops: Ints
    values: Floats
    """The row comes first. Parameter p is at width + p · stride."""
    adjoints: Floats
    """In the same places as the values."""
    width: int
    """The longest that a row can be."""
    stride: int
    """The length of each parameter, which is 1 or the width."""
    output: int
    """Where the result starts among the values."""


def row_formula(
    function: Callable[..., Vector], width: int, n_parameters: int, rows: bool = False
) -> RowFormula:
    """Record a function that takes the row and then the parameters.

    With `rows`, each parameter is a row too, and the row has a derivative. Otherwise only the parameters have.
    """
    stride = width if rows else 1
    variables = inputs(width + n_parameters * stride)
    row = variables[:width]
    parameter_places = range(width, variables.size, stride)
    value = as_vector(function(row, *(variables[place : place + stride] for place in parameter_places)))
    if value.size != width:  # it does not depend on the row
        value = value + 0.0 * row
    program = Program(variables, value)

    ops = np.pad(program.tape.ops, ((0, 0), (0, 1)))
    depends_on_parameters = set(parameter_places)
    for op in ops:
        if rows or depends_on_parameters & {op[A], op[B]}:
            op[_PASSED_BACK] = 1
            depends_on_parameters.add(op[OUT])
    values, adjoints = program.workspace()
    return RowFormula(ops, values, adjoints, width, stride, program.tape.output)


@subroutine(allocates=False)
def apply(formula: RowFormula, n: int) -> None:
    """Compute the formula for the first n numbers of the row."""
    for k in range(len(formula.ops)):
        map_forward(formula.ops, k, formula.values, n)


@subroutine(allocates=False)
def differentiate(formula: RowFormula, n: int) -> None:
    """After `apply`, add to the adjoints of the inputs from the first n of the output, and clear those."""
    for k in range(len(formula.ops) - 1, -1, -1):
        if formula.ops[k, _PASSED_BACK]:
            map_backward(formula.ops, k, formula.values, formula.adjoints, len(formula.adjoints), n)
