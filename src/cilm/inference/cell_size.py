"""Whether a map of hosts is fine enough for the distances over which a fitted kernel falls."""

import numpy as np

from cilm.data.by_area import areas_of
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.notices import Notice
from cilm.text.wording import length

_DISTANCES = np.geomspace(1e-4, 1e4, 801)
"""Those at which the kernel is looked at, as multiples of the width of a cell."""


def kernel_scale(bound: BoundModel, points: Floats) -> float | None:
    """The distance at which the kernel has fallen to 1/e of its height, at the medians of some draws.

    That is 1 / beta for the exponential kernel, and `scale` for the Gaussian. A kernel that is infinite at 0 has no
    height of its own, so it is taken from the usual distance between hosts in the cases' areas.
    It is None without a kernel or a map of hosts, and infinite if the kernel never falls so far.
    """
    kernel, hosts = bound.model.kernel, bound.outbreak.hosts
    if kernel is None or hosts is None:
        return None
    medians = dict(zip(bound.layout.names, np.median(points, axis=0), strict=True))
    parameters = [np.array([medians[name]]) for name in kernel.priors]
    start = 0.0 if np.isfinite(kernel.at(np.zeros(1), *parameters)).all() else _spacing(bound)
    distances = start + np.append(0, hosts.typical_width * _DISTANCES)
    heights = np.asarray(kernel.at(distances, *parameters))
    return float(distances[heights <= heights[0] / np.e].min(initial=np.inf))


def _spacing(bound: BoundModel) -> float:
    """The side of the square that each host has to itself, in the area of a typical case."""
    hosts = bound.outbreak.hosts
    assert hosts is not None
    spacings = hosts.widths / np.sqrt(np.maximum(hosts.by_area(hosts.stands_for), 1))
    of_cases = spacings[areas_of(hosts, np.flatnonzero(np.isfinite(bound.outbreak.case_times)))]
    return float(np.median(of_cases if len(of_cases) else spacings))


def cell_size_warnings(bound: BoundModel, points: Floats) -> list[Notice]:
    """A warning if the kernel falls within one cell, where the map does not say how the hosts are arranged."""
    hosts, scale = bound.outbreak.hosts, kernel_scale(bound, points)
    if hosts is None or scale is None or scale >= hosts.typical_width:
        return []
    noun, unit = hosts.areas.noun, bound.outbreak.distance_unit or "distance units"
    within, width = (length(float(f"{each:.2g}"), unit) for each in (scale, hosts.typical_width))
    if hosts.is_placed[np.isfinite(bound.outbreak.case_times)].any():
        bias = f"The cases were scattered over their {noun}s, so spread will look longer than it is."
    else:
        bias = (
            f"If hosts live in clumps within each {noun}, spread will look shorter and stronger than it is."
        )
    return [
        Notice(
            f"The fitted risk falls to about a third within {within}, and a typical {noun} of the map "
            f"of hosts is {width} across. The map cannot show so short a distance. {bias}",
            f"Do not rely on the kernel, or on rings, at under {width}. A finer map in --hosts would help.",
            code="cells-too-coarse",
            options={"hosts": None},
        )
    ]
