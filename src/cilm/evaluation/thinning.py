"""Taking a sample of a population that is too large to draw, or to average over quickly."""

import numpy as np

from cilm.runtime.arrays import Ints
from cilm.runtime.seeds import stream

MOST_POINTS = 20_000
"""The default size of a sample, which is as many individuals as a still map draws."""


def thinned(who: Ints, most: int = MOST_POINTS) -> Ints:
    """All of `who` if there are at most `most`, and otherwise a random sample that is the same each time."""
    if len(who) <= most:
        return who
    return np.sort(stream(0, "map").choice(who, most, replace=False))
