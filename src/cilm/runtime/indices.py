"""Arrays of indices, made and matched with no loop in Python."""

import numpy as np

from cilm.runtime.arrays import Ints


def evenly_spaced(n: int, length: int) -> Ints:
    """Give the indices at the middles of n equal parts of a length. They repeat if the length is less than n."""
    return (2 * np.arange(n) + 1) * length // (2 * n)


def ranges(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Lay ranges of integers end to end. Gives which range each element is from, and the elements.

    Starts of [5, 20] and lengths of [2, 3] give [0, 0, 1, 1, 1] and [5, 6, 20, 21, 22].
    """
    owner = np.repeat(np.arange(len(lengths)), lengths)
    n_before = np.cumsum(lengths) - lengths
    return owner, np.arange(len(owner)) + (starts - n_before)[owner]


def matches(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Find each pair of places that hold the same value. Gives the places in `wanted`, and those in `among`."""
    order = np.argsort(among, kind="stable")
    in_order = among[order]
    begin = np.searchsorted(in_order, wanted, side="left")
    end = np.searchsorted(in_order, wanted, side="right")
    place, found = ranges(begin, end - begin)
    return place, order[found]
