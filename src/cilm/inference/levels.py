"""The first move towards a mode: to the levels of transmission that give about as many cases as there are.

The priors' typical level can be thousands of times too high. From there, a search in all directions would rather bend
the kernel or the drift than lower the level, and can stop at a false mode, such as one where the spark explains it all.
"""

import numpy as np

from cilm.inference.mode import Density, height
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats

_MOST_STEPS = 20
"""Each step changes a level by a factor of e."""


def with_levels_found(density: Density, start: Floats, bound: BoundModel) -> Floats:
    """Move the free coordinates of the spark's scale, of alpha and of each sum's coefficients uphill, in turn."""
    rate, free = bound.rate, bound.layout.free
    levels = [[rate.spark.scale or ""], ["alpha"]]
    levels += [effect.names for effect in rate.effects if effect.is_sum]
    places = [[free.index(name) for name in names if name in free] for names in levels]
    directions = [np.isin(np.arange(len(start)), own).astype(float) for own in places if own]
    # All but the last were set while the others were still wrong, so they get a second turn.
    for direction in directions + directions[:-1]:
        start = _uphill(density, start, direction)
    return start


def _uphill(density: Density, position: Floats, direction: Floats) -> Floats:
    """Take whole steps against a direction, or along it, for as long as each leads higher."""
    highest = height(density, position)
    for step in (-direction, direction):
        for _ in range(_MOST_STEPS):
            if (next_height := height(density, position + step)) <= highest:
                break
            position, highest = position + step, next_height
    return position
