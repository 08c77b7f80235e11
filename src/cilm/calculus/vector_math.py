"""exp and log, good to about one unit in the last place, in a form that the compiler can vectorise.

Calls to the C library's versions keep a loop scalar, which is about ten times slower.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine


def _shortened(series: list[float], ends: tuple[float, float], n: int) -> tuple[float, ...]:
    """n coefficients that are as good between two ends as more of a power series, by Chebyshev economisation."""
    rest = Polynomial([0.0] * n + series[n:]).convert(ends, Chebyshev).truncate(n).convert(kind=Polynomial)
    return tuple(np.add(rest.coef, series[:n]).tolist())


_LN2_HIGH = 0.6931471803691238  # its last 21 bits are zero, so whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_WHOLE = 1.5 * 2.0**52  # adding this leaves a whole number in the low bits
_EXP_SERIES = _shortened([1 / math.factorial(n) for n in range(2, 16)], (-0.3466, 0.3466), 10)
_ATANH_SERIES = _shortened([2 / n for n in range(3, 25, 2)], (0.0, 0.02944), 7)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_FACTORS = 1000  # so many numbers below 2 have a finite product
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))


@subroutine(inline=True)
def to_bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@subroutine(inline=True)
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@subroutine(inline=True)
def _reduce(x: float) -> tuple[int, float]:
    """k and m such that exp(x) = 2^k · (1 + m). The series is summed in pairs, which wait less on each other."""
    rounded, c = x * (1 / math.log(2)) + _WHOLE, _EXP_SERIES
    k = rounded - _WHOLE
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    square = r * r
    low, middle = c[0] + c[1] * r + square * (c[2] + c[3] * r), c[4] + c[5] * r + square * (c[6] + c[7] * r)
    series = low + square * square * (middle + square * square * (c[8] + c[9] * r))
    return to_bits(rounded) - _WHOLE_BITS, r + square * series


@subroutine(inline=True)
def exp(x: float) -> float:
    x = -750.0 if x < -750.0 else x
    k, m = _reduce(710.0 if x > 710.0 else x)
    half = np.int64(
        np.uint64(k + 2046) >> np.uint64(1)
    )  # two factors, so that underflow and overflow come out right
    return (1.0 + m) * from_bits(half << 52) * from_bits((k + 2046 - half) << 52)


@subroutine(inline=True)
def saturate(x: float) -> float:
    """1 − exp(−x), without losing digits near zero."""
    x = -700.0 if x < -700.0 else x
    k, m = _reduce(-700.0 if x > 700.0 else -x)
    scale = from_bits((k + 1023) << 52)
    return (1.0 - scale) - scale * m


@subroutine(inline=True)
def log(x: float) -> float:
    tiny, c = x < 2.0**-1000, _ATANH_SERIES
    bits = to_bits(x * 2.0**100 if tiny else x) + ((1024 << 52) - _SQRT_HALF_BITS)
    m = from_bits((bits & ((1 << 52) - 1)) + _SQRT_HALF_BITS)  # in [√½, √2)
    exponent = np.int64(np.uint64(bits) >> np.uint64(52))
    k = from_bits(_WHOLE_BITS + exponent) - (_WHOLE + 1124.0 if tiny else _WHOLE + 1024.0)
    s = (m - 1.0) / (m + 1.0)  # log m = 2 atanh s
    z = s * s
    series = c[0] + c[1] * z + z * z * (c[2] + c[3] * z + z * z * (c[4] + c[5] * z + z * z * c[6]))
    rest = k * _LN2_LOW if x < np.inf else x
    rest = rest if x > 0.0 else (-np.inf if x == 0.0 else np.nan)
    return k * _LN2_HIGH + (2.0 * s + (s * z * series + rest))


@subroutine(allocates=False, reorder=True)
def sum_of_logs(x: Floats) -> float:
    """Multiplies the mantissas and adds the exponents, so it takes one logarithm for a thousand numbers."""
    result = 0.0
    for start in range(0, len(x), _FACTORS):
        part, mantissas, exponents, unusual = x[start : start + _FACTORS], 1.0, 0, 0
        for i in range(len(part)):
            exponent = as_int(np.uint64(to_bits(part[i])) >> np.uint64(52))
            unusual |= (exponent - 1) | (2046 - exponent)  # below 0 unless positive, finite and normal
            exponents += exponent - 1023
            mantissas *= from_bits(to_bits(part[i]) - ((exponent - 1023) << 52))
        if unusual < 0:
            for i in range(len(part)):
                result += log(part[i])
        else:
            carried = (to_bits(mantissas) >> 52) - 1023
            result += log(from_bits(to_bits(mantissas) - (carried << 52))) + (exponents + carried) * math.log(
                2
            )
    return result
