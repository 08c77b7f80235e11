"""exp and log, good to about one unit in the last place, in a form that the compiler can vectorise.

Calls to the C library's versions keep a loop scalar, which is about ten times slower.
"""

import math

import numpy as np

from cilm.runtime.compiled import compiled

_LN2_HIGH = 0.6931471803691238  # its last 21 bits are zero, so whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_WHOLE = 1.5 * 2.0**52  # adding this leaves a whole number in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))


@compiled(inline=True)
def to_bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@compiled(inline=True)
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@compiled(inline=True)
def _power_of_two(k: float) -> float:
    return from_bits((to_bits(k + _WHOLE) + 1023) << 52)


@compiled(inline=True)
def _reduce(x: float) -> tuple[float, float]:
    """k and m such that exp(x) = 2^k · (1 + m)."""
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return k, r + r * r * series


@compiled(inline=True)
def exp(x: float) -> float:
    x = -750.0 if x < -750.0 else x
    k, m = _reduce(710.0 if x > 710.0 else x)
    half = np.floor(0.5 * k)  # two factors, so that underflow and overflow come out right
    return (1.0 + m) * _power_of_two(half) * _power_of_two(k - half)


@compiled(inline=True)
def saturate(x: float) -> float:
    """1 − exp(−x), without losing digits near zero."""
    x = -700.0 if x < -700.0 else x
    k, m = _reduce(-700.0 if x > 700.0 else -x)
    scale = _power_of_two(k)
    return (1.0 - scale) - scale * m


@compiled(inline=True)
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
