"""Which way the axes of a flat map point, and which of them it calls X.

Most call their easting X. Surveyors in Poland, Germany, Japan and elsewhere call their northing X, and the grids
of South Africa and Czechia count westwards and southwards.
"""

from typing import Any

from cilm.runtime.arrays import Floats


def _in_gis_order(crs: Any) -> list[Any]:
    """The two axes in the order in which layers store coordinates, and pyproj takes them with `always_xy`."""
    first, second = crs.axis_info[:2]
    if (first.direction, second.direction) == ("north", "east"):
        return [second, first]
    return [first, second]


def directions(crs: Any) -> tuple[str, str]:
    """Where a layer's two coordinates point. Those of a map of a pole count as east and north."""
    first, second = (axis.direction for axis in _in_gis_order(crs))
    one_runs_east_or_west = (first in ("east", "west")) != (second in ("east", "west"))
    return (first, second) if one_runs_east_or_west else ("east", "north")


def axis_names(crs: Any) -> tuple[str, str]:
    """What a layer's two coordinates are called, such as "easting" and "northing"."""
    first, second = directions(crs)
    return f"{first}ing", f"{second}ing"


def calls_second_axis_x(crs: Any) -> bool:
    """Whether the system's own X is what a GIS would export as Y."""
    return crs.is_projected and _in_gis_order(crs)[1].abbrev.upper() == "X"


def north_up(coordinates: Floats, crs: Any) -> Floats:
    """The coordinates, turned so that the first grows to the east and the second to the north."""
    pointing = directions(crs)
    turned = coordinates * [-1 if each in ("west", "south") else 1 for each in pointing]
    return turned if pointing[0] in ("east", "west") else turned[:, ::-1]
