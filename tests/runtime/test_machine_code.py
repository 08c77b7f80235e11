import pickle
from typing import NamedTuple

import numpy as np
import pytest

from cilm.runtime.compiled import compiled, standalone, subroutine
from cilm.runtime.machine_code.packing import Packed


class Inner(NamedTuple):
    pair: tuple
    flags: np.ndarray


class Outer(NamedTuple):
    matrix: np.ndarray
    inner: Inner
    on: bool
    count: int


@subroutine
def total(outer):
    result = outer.inner.pair[0] * outer.inner.pair[1] + outer.count * outer.on + outer.matrix.size
    for row in range(len(outer.matrix)):
        for column, value in enumerate(outer.matrix[row]):
            result += value * (row + 2 * column) * outer.inner.flags[row]
    return result


@compiled
def divide(counts, by) -> int:
    if by == 0:
        raise ValueError("by zero")
    counts[0] += 1
    return counts[0] // by


@subroutine
def twice(counts, by):
    return divide(counts, by) + divide(counts, by)


@compiled
def mislabelled(x) -> int:
    return 0.5 * x


@subroutine
def misled(x):
    return mislabelled(x)


GRID = np.arange(24.0).reshape(4, 6)


@pytest.mark.parametrize("matrix", [GRID, GRID.T, GRID[::-1, ::2], GRID.astype(np.int32), GRID[:0]])
def test_packed_fields_read_as_they_do_in_python(matrix):
    function = standalone(total)
    for on in (True, np.False_):
        outer = Outer(matrix, Inner((1.5, -4), np.arange(6) % 3 > 0), on, np.int32(-7))
        for packed in (Packed(outer), pickle.loads(pickle.dumps(Packed(outer)))):
            assert function(packed) == total(outer)


def test_a_call_by_address_passes_on_results_changes_and_errors():
    function, counts = standalone(twice), np.array([5])
    assert (function(counts, 2), counts[0]) == (6, 7)
    with pytest.raises(ValueError, match="by zero"):
        function(counts, 0)


def test_a_wrong_annotation_is_refused():
    with pytest.raises(Exception, match="against its annotation"):
        standalone(misled)(1.0)
