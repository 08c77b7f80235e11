"""Random numbers that are looked up by what they decide, instead of being drawn in turn.

Each epidemic has one key. The number for, say, one individual's latent period is a hash of that key, the purpose
and the individual. So it is the same in every scenario, whatever else happens there. The hash is the output
function of SplitMix64 (Steele, Lea and Flood 2014).
"""

import numpy as np

from cilm.runtime.compiled import subroutine

DISTANCE, CONTACT, SPARK, LATENT, CULL, PERIOD, CRYPTIC, DATED, DELAY, REMOVAL, TEST = range(11)
VACCINE, PLACE_IN_QUEUE, ROUNDING, N_PURPOSES = range(11, 15)

_STRIDE, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@subroutine(allocates=False, inline=True)
def branch(key: np.uint64, number: int) -> np.uint64:
    """A new key for each number."""
    bits = key + np.uint64(number) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@subroutine(allocates=False, inline=True)
def uniform(key: np.uint64, number: int) -> float:
    """From 0 up to 1."""
    return float(np.int64(branch(key, number) >> np.uint64(11))) * 2.0**-53
