"""Which way the axes of a flat map point, and which of them it calls X.

Most call their easting X. Surveyors in Poland, Germany, Japan and elsewhere call their northing X, and the grids
of South Africa and Czechia count westwards and southwards.
"""

from typing import Any

from cilm.runtime.arrays import Floats

_AGAINST = ("west", "south")


def _in_gis_order(crs: Any) -> list[Any]:
    """The two axes in the order in which layers store coordinates, and pyproj takes them with `always_xy`."""
    first, second = crs.axis_info[:2]
    return [second, first] if (first.direction, second.direction) == ("north", "east") else [first, second]


def directions(crs: Any) -> tuple[str, str]:
    """Where a layer's two coordinates point. Those of a map of a pole count as east and north."""
    first, second = (axis.direction for axis in _in_gis_order(crs))
    is_compass = sum(each in ("east", "west") for each in (first, second)) == 1
    return (first, second) if is_compass else ("east", "north")


def calls_second_axis_x(crs: Any) -> bool:
    """Whether the system's own X is what a GIS would export as Y."""
    return crs.is_projected and _in_gis_order(crs)[1].abbrev.upper() == "X"


def north_up(coordinates: Floats, crs: Any) -> Floats:
    """The coordinates, turned so that the first grows to the east and the second to the north."""
    pointing = directions(crs)
    turned = coordinates * [-1 if each in _AGAINST else 1 for each in pointing]
    return turned if pointing[0] in ("east", "west") else turned[:, ::-1]
