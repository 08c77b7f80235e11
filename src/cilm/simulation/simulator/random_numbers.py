"""Common random numbers: each is looked up by what it decides, instead of being drawn in turn.

Each epidemic has one key. The number for, say, one individual's latent period is a hash of that key, the purpose
and the individual. So it is the same in every scenario, whatever else happens there. The hash is the output
function of SplitMix64 (Steele, Lea and Flood 2014).
"""

import numpy as np

from cilm.runtime.compiled import subroutine

# The purposes of random numbers. Each has a key of its own. Add new ones at the end, so that seeds keep their results.
DISTANCE = 0  # thresholds for infection through the kernel
CONTACT = 1  # thresholds for infection along a network's edges
SPARK = 2  # each individual's resistance to the spark
LATENT = 3  # the latent period
CULL = 4  # the time to a removal that comes before onset
PERIOD = 5  # the infectious period
CRYPTIC = 6  # the time from onset until a test can show a case
DATED = 7  # whether the record gives a case's onset
DELAY = 8  # the time from onset to detection
REMOVAL = 9  # the time from a case's record to its removal
TEST = 10  # a test's result
VACCINE = 11  # whether a vaccination protects
PLACE_IN_QUEUE = 12  # the order of those who are tied in the queue
ROUNDING = 13  # the rounding of a shortened wait to whole steps
TURN_OF_CASE = 14  # the order in which cases that were found in one step are removed
DISTANCE_TO_RESTOCKED = 15  # as DISTANCE, for those who are at risk only because they were restocked
N_PURPOSES = 16

# The constants of SplitMix64.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


@subroutine(allocates=False, inline=True)
def branch(key: np.uint64, number: int) -> np.uint64:
    """Derive a new key from a key and a number. The keys for different numbers are as good as independent."""
    bits = key + np.uint64(number) * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@subroutine(allocates=False, inline=True)
def uniform(key: np.uint64, number: int) -> float:
    """The uniform number on [0, 1) that belongs to a key and a number."""
    return float(np.int64(branch(key, number) >> np.uint64(11))) * 2.0**-53
