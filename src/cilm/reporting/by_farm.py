"""Showing each farm once, though under clean restocking each of its flocks is an individual with the same id."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Ints

UNKNOWN = -1
"""The farm of an id that the outbreak does not have."""


def farm_numbers(outbreak: Outbreak, ids: Any) -> Ints:
    """The number of the farm that has each of some ids, or UNKNOWN."""
    return pd.Index(outbreak.ids[outbreak.farms.first_flock]).get_indexer(ids)


def places_of(outbreak: Outbreak, ids: Any) -> Ints:
    """For each of some ids, the place of an individual that has its position, or UNKNOWN."""
    numbers = farm_numbers(outbreak, ids)
    return np.where(numbers == UNKNOWN, UNKNOWN, outbreak.farms.first_flock[numbers])


def preferring(outbreak: Outbreak, chosen: Ints, marked: Bools) -> Ints:
    """An individual for each farm: the last of its own that is `marked`, or else the one that was `chosen`."""
    last_marked = np.maximum.reduceat(
        np.where(marked, np.arange(len(marked)), -1), outbreak.farms.first_flock
    )
    return np.where(last_marked >= 0, last_marked, chosen)
