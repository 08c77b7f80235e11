import numpy as np
import pytest

from cilm.calculus import vector_math
from cilm.runtime.compiled import standalone

SUM_OF_LOGS = standalone(vector_math.sum_of_logs)
RNG = np.random.default_rng(0)
EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.0, -1.0, 709.7, 709.9, -745.0, -746.0, 1e308]


@pytest.mark.parametrize(
    ("ours", "theirs", "points"),
    [
        (vector_math.exp, np.exp, [*RNG.uniform(-700, 700, 2000), *RNG.normal(size=2000), *EDGES]),
        (vector_math.log, np.log, [*np.exp(RNG.uniform(-740, 700, 2000)), *RNG.normal(1, 0.2, 2000), *EDGES]),
        (vector_math.saturate, lambda x: -np.expm1(-x), [*np.exp(RNG.uniform(-600, 9, 4000)), *EDGES[:3]]),
    ],
)
def test_matches_numpy_to_the_last_digits(ours, theirs, points):
    ours = standalone(ours)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([ours(x) for x in points], theirs(np.array(points)), rtol=5e-16)


@pytest.mark.parametrize("odd", [1.0, 5e-324, 1e308, 0.0, -1.0, np.inf, np.nan])
def test_sum_of_logs(odd):
    x = np.exp(np.random.default_rng(0).normal(0, 30, 2500))
    x[1234] = odd
    with np.errstate(all="ignore"):
        assert SUM_OF_LOGS(x) == pytest.approx(np.log(x).sum(), rel=1e-13, nan_ok=True)
    assert SUM_OF_LOGS(np.full(2500, np.nextafter(2, 0))) == pytest.approx(2500 * np.log(2), rel=1e-15)
    assert SUM_OF_LOGS(np.full(2500, 1 - 2.0**-20)) == pytest.approx(2500 * np.log1p(-(2.0**-20)), rel=1e-10)
