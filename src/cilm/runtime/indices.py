"""Arrays of places, made and joined with no loop."""

import numpy as np

from cilm.runtime.arrays import Ints


def evenly_spaced(n: int, length: int) -> Ints:
    """The middles of n equal parts of a length. They repeat if it is less than n."""
    return (2 * np.arange(n) + 1) * length // (2 * n)


def ranges(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For ranges laid end to end: which range each element is from, and its value."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(lengths) - lengths))[owner]


def matches(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Each pair of places, one in each array, that hold the same value."""
    order = np.argsort(among, kind="stable")
    begin, end = (np.searchsorted(among[order], wanted + shift) for shift in (0, 1))
    place, found = ranges(begin, end - begin)
    return place, order[found]
