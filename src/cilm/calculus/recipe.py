"""An element-by-element formula as plain data, so that it can be saved without saving code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.calculus.expression import ELEMENTWISE, Vector, in_order, inputs, is_symbolic
from cilm.calculus.tape import Op

Recipe = list[list[Any]]
"""Steps of [op's name, operand, ...]. An int refers to an argument or an earlier step; a float is itself."""


def record(function: Callable[..., Vector], n_arguments: int) -> Recipe:
    """Write down the steps that a function of some single numbers takes. The last step gives its result."""
    arguments = [inputs(1) for _ in range(n_arguments)]
    number = {id(argument): position for position, argument in enumerate(arguments)}
    output = function(*arguments)
    steps: Recipe = []
    for node in in_order(output):
        if node.op != Op.INPUT:
            number[id(node)] = n_arguments + len(steps)
            operands = [number[id(x)] if is_symbolic(x) else x.item() for x in node.operands]
            steps.append([node.op.name, *operands])
    # Adding 0 makes a last step even of a result that is an argument or a constant.
    result = number[id(output)] if is_symbolic(output) else float(output)
    steps.append([Op.ADD.name, result, 0.0])
    return steps


def replay(recipe: Recipe, *arguments: Vector) -> Vector:
    """Apply a recorded function to arrays or expressions."""
    results = list(arguments)
    for name, *operands in recipe:
        vectors = [results[x] if isinstance(x, int) else np.array([float(x)]) for x in operands]
        results.append(ELEMENTWISE[Op[name]](*vectors))
    return results[-1]
