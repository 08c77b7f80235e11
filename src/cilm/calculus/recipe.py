"""An element-by-element formula as plain data, so that it can be saved without saving code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.calculus.expression import ELEMENTWISE, Vector, in_order, inputs, is_symbolic
from cilm.calculus.tape import Op

Recipe = list[list[Any]]
"""Steps of [op's name, operand, ...]. An int refers to an argument or an earlier step; a float is itself."""


def record(function: Callable[..., Vector], n_arguments: int) -> Recipe:
    arguments = [inputs(1) for _ in range(n_arguments)]
    number = {id(argument): position for position, argument in enumerate(arguments)}
    output = function(*arguments)
    steps: Recipe = []
    for node in in_order(output):
        if node.op != Op.INPUT:
            number[id(node)] = n_arguments + len(steps)
            steps.append(
                [node.op.name, *(number[id(x)] if is_symbolic(x) else x.item() for x in node.operands)]
            )
    steps.append([Op.ADD.name, number[id(output)] if is_symbolic(output) else float(output), 0.0])
    return steps


def replay(recipe: Recipe, *arguments: Vector) -> Vector:
    results = list(arguments)
    for name, *operands in recipe:
        vectors = [results[x] if isinstance(x, int) else np.array([float(x)]) for x in operands]
        results.append(ELEMENTWISE[Op[name]](*vectors))
    return results[-1]
