"""exp and log, good to about one unit in the last place, in a form that the compiler can vectorise.

Calls to the C library's versions keep a loop scalar, which is about ten times slower.
"""

import math

import numpy as np

from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

_LN2_HIGH = 0.6931471803691238  # its last 21 bits are zero, so whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_WHOLE = 1.5 * 2.0**52  # adding this leaves a whole number in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))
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
def _power_of_two(k: float) -> float:
    return from_bits((to_bits(k + _WHOLE) + 1023) << 52)


@subroutine(inline=True)
def _reduce(x: float) -> tuple[float, float]:
    """k and m such that exp(x) = 2^k · (1 + m)."""
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    square, odd, even = r * r, _EXP_SERIES[0], _EXP_SERIES[1]
    for n in range(2, len(_EXP_SERIES), 2):  # two short chains wait less on each other than one long one
        odd, even = odd * square + _EXP_SERIES[n], even * square + _EXP_SERIES[n + 1]
    return k, r + square * (even + r * odd)


@subroutine(inline=True)
def exp(x: float) -> float:
    x = -750.0 if x < -750.0 else x
    k, m = _reduce(710.0 if x > 710.0 else x)
    half = np.floor(0.5 * k)  # two factors, so that underflow and overflow come out right
    return (1.0 + m) * _power_of_two(half) * _power_of_two(k - half)


@subroutine(inline=True)
def saturate(x: float) -> float:
    """1 − exp(−x), without losing digits near zero."""
    x = -700.0 if x < -700.0 else x
    k, m = _reduce(-700.0 if x > 700.0 else -x)
    scale = _power_of_two(k)
    return (1.0 - scale) - scale * m


@subroutine(inline=True)
def log(x: float) -> float:
    tiny = x < 2.0**-1000
    bits = to_bits(x * 2.0**100 if tiny else x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = from_bits(bits - (exponent << 52))  # in [√½, √2)
    k = from_bits(_WHOLE_BITS + exponent) - (_WHOLE + 100.0 if tiny else _WHOLE)
    s = (m - 1.0) / (m + 1.0)  # log m = 2 atanh s
    square = s * s
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    result = k * _LN2_HIGH + (2.0 * s + (s * square * series + k * _LN2_LOW))
    result = result if x < np.inf else x
    return result if x > 0.0 else (-np.inf if x == 0.0 else np.nan)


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
