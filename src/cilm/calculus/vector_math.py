"""exp and log, good to about one unit in the last place, in a form that the compiler can vectorise.

Calls to the C library's versions keep a loop scalar, which is about ten times slower. These have no branch that
cannot become a selection, and work on the bits of a float: a sign, 11 bits that hold the exponent plus 1023, and
52 bits of fraction. Uncompiled, such work is very slow, so NumPy's functions are then called instead.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.mode import IS_COMPILED


def _economised(series: list[float], ends: tuple[float, float], n: int) -> tuple[float, ...]:
    """Give n coefficients that are as good between two ends as more of a power series, by Chebyshev economisation."""
    later_terms = Polynomial([0.0] * n + series[n:])
    folded_in = later_terms.convert(ends, Chebyshev).truncate(n).convert(kind=Polynomial)
    return tuple(np.add(folded_in.coef, series[:n]).tolist())


# log 2, in two parts. The last 21 bits of the first are zero, so its whole multiples are exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# Adding this to a float rounds it to a whole number, which is left in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# (exp(r) − 1 − r) / r², in powers of r, for |r| ≤ ½ log 2.
_EXP_SERIES = _economised([1 / math.factorial(n) for n in range(2, 16)], (-0.3466, 0.3466), 10)
# (2 atanh(s) − 2s) / s³, in powers of s², for |s| ≤ (√2 − 1) / (√2 + 1).
_ATANH_SERIES = _economised([2 / n for n in range(3, 25, 2)], (0.0, 0.02944), 7)
_MOST_FACTORS = 1000  # so many numbers below 2 have a finite product


@subroutine(inline=True)
def to_bits(x: float) -> int:
    """Read the 64 bits of a float as an integer."""
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@subroutine(inline=True)
def from_bits(bits: int) -> float:
    """Read the 64 bits of an integer as a float."""
    return np.int64(bits).view(np.float64)


@subroutine(inline=True)
def _split_exp(x: float) -> tuple[int, float]:
    """Give k and m such that exp(x) = 2^k · (1 + m)."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    square = r * r
    # The terms are summed in pairs (Estrin's scheme), which wait less on each other than Horner's do.
    c = _EXP_SERIES
    low = c[0] + c[1] * r + square * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + square * (c[6] + c[7] * r)
    series = low + square * square * (middle + square * square * (c[8] + c[9] * r))
    return to_bits(rounded) - _ROUNDER_BITS, r + square * series


@subroutine(inline=True)
def exp(x: float) -> float:
    if not IS_COMPILED:
        return np.exp(x)
    # Beyond these limits the result is 0 or infinite. Written so, they let NaN through.
    x = -750.0 if x < -750.0 else x
    x = 710.0 if x > 710.0 else x
    k, m = _split_exp(x)
    # 2^k is applied as two factors, so that underflow and overflow come out right.
    both_exponents = k + 2046
    first_exponent = np.int64(np.uint64(both_exponents) >> np.uint64(1))
    return (1.0 + m) * from_bits(first_exponent << 52) * from_bits((both_exponents - first_exponent) << 52)


@subroutine(inline=True)
def saturate(x: float) -> float:
    """Give 1 − exp(−x), without losing digits near zero."""
    x = -700.0 if x < -700.0 else x
    if not IS_COMPILED:
        return -np.expm1(-x)
    k, m = _split_exp(-700.0 if x > 700.0 else -x)
    two_to_the_k = from_bits((k + 1023) << 52)
    return (1.0 - two_to_the_k) - two_to_the_k * m


@subroutine(inline=True)
def log(x: float) -> float:
    if not IS_COMPILED:
        return np.log(x)
    # Write x as 2^k · m, with m in [√½, √2). A tiny x is first scaled up, as it may lack the leading bit.
    tiny = x < 2.0**-1000
    bits = to_bits(x * 2.0**100 if tiny else x) + ((1024 << 52) - _SQRT_HALF_BITS)
    m = from_bits((bits & ((1 << 52) - 1)) + _SQRT_HALF_BITS)
    exponent = np.int64(np.uint64(bits) >> np.uint64(52))
    k = from_bits(_ROUNDER_BITS + exponent) - (_ROUNDER + 1124.0 if tiny else _ROUNDER + 1024.0)
    # log m = 2 atanh s
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    c = _ATANH_SERIES
    series = c[0] + c[1] * z + z * z * (c[2] + c[3] * z + z * z * (c[4] + c[5] * z + z * z * c[6]))
    # The smallest term also carries the answer for an x that is infinite, zero, negative or NaN.
    rest = k * _LN2_LOW if x < np.inf else x
    if_not_positive = -np.inf if x == 0.0 else np.nan
    rest = rest if x > 0.0 else if_not_positive
    return k * _LN2_HIGH + (2.0 * s + (s * z * series + rest))


@subroutine(allocates=False, reorder=True)
def sum_of_logs(x: Floats) -> float:
    """Give Σ log x. It multiplies the mantissas and adds the exponents, so a thousand numbers take one logarithm."""
    result = 0.0
    for start in range(0, len(x), _MOST_FACTORS):
        part = x[start : start + _MOST_FACTORS]
        mantissas = 1.0
        exponents = 0
        unusual = 0  # it turns negative unless every number is positive, finite and normal
        for i in range(len(part)):
            exponent = as_int(np.uint64(to_bits(part[i])) >> np.uint64(52))
            unusual |= (exponent - 1) | (2046 - exponent)
            exponents += exponent - 1023
            mantissas *= from_bits(to_bits(part[i]) - ((exponent - 1023) << 52))
        if unusual < 0:
            for i in range(len(part)):
                result += log(part[i])
        else:
            carried = (to_bits(mantissas) >> 52) - 1023
            mantissa = from_bits(to_bits(mantissas) - (carried << 52))
            result += log(mantissa) + (exponents + carried) * math.log(2)
    return result
