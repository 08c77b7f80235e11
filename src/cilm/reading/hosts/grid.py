"""A regular grid of counts. If it has very many cells, those far from the cases are merged into larger squares.

The cells are kept in Z-order, in which the cells of any square of 2, 4, 8 and so on to a side follow one another.
"""

from typing import Any, NamedTuple

import numpy as np

from cilm.data.areas import Areas
from cilm.reading.hosts.host_map import Division, named_by_centre
from cilm.runtime.arrays import Floats, Ints

_MIDDLE = 2**30
"""What is added to a column or a row, so that a case to the west or south of the map has a positive one too."""

_REACHES = (0, 1, 2, 4, 8, 16, 32, 64)
"""The choices for how far a merged square must be from the nearest case, in its own widths."""

_BIT_MASKS = {
    16: 0x0000FFFF0000FFFF,
    8: 0x00FF00FF00FF00FF,
    4: 0x0F0F0F0F0F0F0F0F,
    2: 0x3333333333333333,
    1: 0x5555555555555555,
}
"""The shifts and masks that move the bits of a 32-bit integer to every second place."""


def z_codes(columns: Ints, rows: Ints) -> Ints:
    """The place in Z-order of some cells, which has the bits of the column and of the row by turns."""

    def spaced(numbers: Ints) -> Ints:
        bits = numbers.astype(np.int64) + _MIDDLE
        for shift, mask in _BIT_MASKS.items():
            bits = (bits | (bits << shift)) & mask
        return bits

    return spaced(columns) | (spaced(rows) << 1)


def _columns_and_rows(codes: Ints) -> Ints:
    """The reverse of `z_codes`, as a row of two for each cell."""
    places = np.zeros((len(codes), 2), np.int64)
    for bit in range(31):
        places |= ((codes[:, None] >> (2 * bit + np.arange(2))) & 1) << bit
    return places - _MIDDLE


class _Squares(NamedTuple):
    """Squares that together hold every cell once, in Z-order."""

    first: Ints
    """The place of each one's first cell."""
    level: Ints
    """Each is 2 to this power cells wide."""


class Grid(NamedTuple):
    """Some cells of a grid, in Z-order. Those that are not listed have no hosts."""

    corner: Floats
    """The least coordinates of the cell in column 0 and row 0."""
    size: Floats
    """The width and the height of a cell."""
    codes: Ints
    counts: Floats
    bounds: Floats
    names: np.ndarray | None = None
    """The map's own name for each cell, if it has any."""

    def divided(self, points: Floats, most_areas: int) -> Division:
        """The cells, with an empty one for each point that is in none. Far ones are merged to keep to `most_areas`."""
        places = np.nan_to_num(np.floor((points - self.corner) / self.size))
        places = places.clip(-_MIDDLE, _MIDDLE - 1).astype(np.int64)
        at_points = z_codes(*places.T)
        wanted = np.unique(at_points)
        before = np.searchsorted(self.codes, wanted)
        is_new = self.codes[np.minimum(before, len(self.codes) - 1)] != wanted
        codes = np.insert(self.codes, before[is_new], wanted[is_new])
        counts = np.insert(self.counts, before[is_new], 0)
        source = np.insert(np.arange(len(self.codes)), before[is_new], -1)

        squares = _merged(codes, places, most_areas)
        width = 2 ** squares.level[:, None]
        centres = self.corner + (_columns_and_rows(codes[squares.first]) // width + 0.5) * width * self.size
        source = source[_cell_of_middle_host(counts, squares)]
        names = named_by_centre(centres, self.size)
        if self.names is not None:
            names = np.where((source >= 0) & (squares.level == 0), self.names[source], names)
        areas = Areas(names, np.add.reduceat(counts, squares.first), centres, width * self.size)
        return Division(areas, source, np.searchsorted(codes[squares.first], at_points))


def _cell_of_middle_host(counts: Floats, squares: _Squares) -> Ints:
    """The cell whose covariates each square takes. A mean would not do, since a number may be the code of a class."""
    last = np.append(squares.first[1:], len(counts)) - 1
    so_far = np.cumsum(counts)
    middle = (so_far[squares.first] - counts[squares.first] + so_far[last]) / 2
    return np.clip(np.searchsorted(so_far, middle), squares.first, last)


def _merged(codes: Ints, cases: Ints, most: int) -> _Squares:
    """At most about this many squares, which are as fine around the columns and rows of the `cases` as that allows."""
    if len(codes) <= most:
        return _Squares(np.arange(len(codes)), np.zeros(len(codes), np.int64))
    from scipy.spatial import KDTree

    top, largest = 0, codes
    while len(largest) > max(most / 4, 4):
        parents = largest >> 2
        top, largest = top + 1, parents[np.diff(parents, prepend=-1) != 0]
    nearest_case = KDTree(cases + 0.5)
    squares = _split_near_cases(codes, largest, top, nearest_case, _REACHES[0])
    for reach in _REACHES[1:]:
        finer = _split_near_cases(codes, largest, top, nearest_case, reach)
        if len(finer.first) > most:
            break
        squares = finer
    return squares


def _split_near_cases(codes: Ints, squares: Ints, top: int, nearest_case: Any, reach: int) -> _Squares:
    """Start from the squares of level `top`, and quarter each that has a case within `reach` of its own widths."""
    firsts, levels = [], []
    for level in range(top, -1, -1):
        first, end = (np.searchsorted(codes, each << (2 * level)) for each in (squares, squares + 1))
        squares, first, n_cells = (each[end > first] for each in (squares, first, end - first))
        width = 2**level
        centres = (_columns_and_rows(codes[first]) // width + 0.5) * width
        is_split = (n_cells > 1) & (nearest_case.query(centres, p=np.inf)[0] < (reach + 0.5) * width)
        firsts.append(first[~is_split])
        levels.append(np.where(n_cells > 1, level, 0)[~is_split])
        squares = (4 * squares[is_split, None] + np.arange(4)).ravel()
    order = np.argsort(np.concatenate(firsts))
    return _Squares(np.concatenate(firsts)[order], np.concatenate(levels)[order])
