"""The outlines of cells and areas, as both the still maps and the page's map draw them."""

from typing import NamedTuple

import numpy as np

from cilm.data.hosts import Hosts
from cilm.runtime.arrays import Floats, Ints

_MOST_CORNERS = 100_000
"""Over all the outlines. Beyond this they are simplified, which keeps a page small."""
_MOST_SIMPLIFIED = 0.1
"""Simplifying moves no outline by more than this share of its area's width."""


class Outlines(NamedTuple):
    """The outer edge of each piece of some areas, from the largest down, so that an enclave is drawn on top."""

    area: Ints
    corners: list[Floats]
    """For each piece, its corners on the plane of the outbreak's positions. The first is not repeated."""

    @classmethod
    def of(cls, hosts: Hosts, areas: Ints) -> "Outlines":
        import shapely

        shapes = np.asarray(hosts.outlines())[areas]
        for share in _MOST_SIMPLIFIED * np.array([0.01, 0.1, 0.3, 1]):
            if shapely.get_num_coordinates(shapes).sum() > max(_MOST_CORNERS, 5 * len(shapes)):
                shapes = shapely.simplify(shapes, share * hosts.widths[areas])
        pieces, owner = shapely.get_parts(shapes, return_index=True)
        order = np.argsort(-shapely.area(pieces), kind="stable")
        edges = shapely.get_exterior_ring(pieces[order])
        ends = np.cumsum(shapely.get_num_coordinates(edges))
        corners = np.split(shapely.get_coordinates(edges), ends[:-1])
        return cls(areas[owner[order]], [each[:-1] for each in corners])
