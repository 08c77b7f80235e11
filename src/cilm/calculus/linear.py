"""Sums and linear maps that take arrays and expressions alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cilm.calculus.expression import Expression, Vector, as_vector, is_symbolic
from cilm.calculus.tape import Op
from cilm.runtime.arrays import Floats, Ints

_DENSE_SHARE = 0.2  # with more of its entries filled, a sparse matrix is quicker to run as a dense one
_FEW_ROWS = 16  # unless it has no more rows than this, since a dense product vectorises along them


def total(x: Vector) -> Vector:
    """Give the sum of x, as a vector of length 1."""
    if not is_symbolic(x):
        return np.sum(x, keepdims=True).reshape(1)
    if x.size == 1:
        return x
    if x.op == Op.LOG:
        return Expression(Op.SUM_OF_LOGS, 1, x.operands)
    return Expression(Op.SUM, 1, [x])


def join(parts: Sequence[Vector]) -> Vector:
    """Put vectors and numbers end to end."""
    parts = [vector for vector in map(as_vector, parts) if vector.size]
    if not is_symbolic(*parts):
        return np.concatenate([np.zeros(0), *parts])
    return parts[0] if len(parts) == 1 else Expression(Op.JOIN, sum(part.size for part in parts), parts)


def pick(x: Vector, index: Ints) -> Vector:
    """Give x[index], except that a single value stays single and broadcasts."""
    x = as_vector(x)
    return x if x.size == 1 else x[index]


def spread(x: Vector, size: int) -> Vector:
    """Give x with a certain length, by repeating it if it is a single value."""
    x = as_vector(x)
    return x if x.size == size else x[np.zeros(size, dtype=np.int64)]


def product(matrix: Any, x: Vector) -> Vector:
    """Multiply x by a constant matrix, which can be dense or sparse."""
    n_rows, n_columns = matrix.shape
    if n_rows == 0 or n_columns == 0:
        return np.zeros(n_rows)
    x = spread(x, n_columns)
    if not is_symbolic(x):
        return matrix @ x
    if not sparse.issparse(matrix):
        return block_product(matrix, np.array([0, n_rows]), x)
    return _sparse_product(sparse.csr_array(matrix), x)


def _sparse_product(matrix: Any, x: Expression) -> Vector:
    """Record the product with a sparse matrix, in whichever form is the least work to run."""
    n_rows, n_columns = matrix.shape
    only_selects = (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all()
    if only_selects:
        return x[matrix.indices]
    # If x is itself a product, the two matrices can be multiplied now, once, to give a smaller one.
    if x.op == Op.SPARSE and n_rows < n_columns and matrix.nnz <= 4 * n_columns:
        return product(matrix @ x.data, x.operands[0])
    if x.op == Op.DENSE and n_rows <= n_columns:
        inner, starts = x.data
        if len(starts) == 2:  # it is a single block
            return product(matrix @ inner, x.operands[0])
    if matrix.nnz > _DENSE_SHARE * n_rows * n_columns and n_rows > _FEW_ROWS:
        return product(matrix.toarray(), x)
    return Expression(Op.SPARSE, n_rows, [x], matrix)


def block_product(matrix: Floats, starts: Ints, x: Vector) -> Vector:
    """Multiply rows `starts[q]:starts[q + 1]` of the matrix by the q-th of the equal stretches of x, for each q."""
    if len(matrix) == 0:
        return np.zeros(0)
    if is_symbolic(x):
        return Expression(Op.DENSE, len(matrix), [x], (matrix, starts))
    stretches = x.reshape(len(starts) - 1, -1)
    return np.concatenate([matrix[starts[q] : starts[q + 1]] @ part for q, part in enumerate(stretches)])


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int], weights: Any = 1.0) -> Any:
    """Make a sparse matrix with the given entries. Repeats add up."""
    return sparse.csr_array((np.broadcast_to(weights, len(rows)).astype(float), (rows, columns)), shape=shape)


def sum_by(group: Ints, n_groups: int, x: Vector, weights: Any = 1.0) -> Vector:
    """Give the total of weights · x in each group."""
    return product(incidence(group, np.arange(len(group)), (n_groups, len(group)), weights), x)


def sum_of_products(
    group: Ints, n_groups: int, x: Vector, x_index: Ints, y: Vector, y_index: Ints, weights: Any = 1.0
) -> Vector:
    """Give the total of weights · x[x_index] · y[y_index] in each group."""
    x, y = as_vector(x), as_vector(y)
    if len(group) == 0:
        return np.zeros(n_groups)
    if not is_symbolic(x, y):
        terms = np.broadcast_to(weights * pick(x, x_index) * pick(y, y_index), len(group))
        return np.bincount(group, terms, n_groups)
    if is_symbolic(y):
        return sum_by(group, n_groups, pick(x, x_index) * pick(y, y_index), weights)
    # As y is constant, the whole is a linear map of x.
    return product(incidence(group, x_index, (n_groups, x.size), weights * pick(y, y_index)), x)
