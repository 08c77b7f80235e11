"""The cells or polygons in which a map counts hosts, and the link from that map to an outbreak's positions."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import ignoring

WGS84 = "EPSG:4326"
"""The reference system of longitudes and latitudes that name no other."""


class Areas(NamedTuple):
    """The parts of a map of hosts, in the map's own coordinates. Their order does not depend on that of the file."""

    names: np.ndarray
    """Text that names each: the map's own name for it, or else the coordinates of its centre."""
    counts: Floats
    """How many hosts the map gives each. It need not be a whole number."""
    centres: Floats
    sizes: Floats
    """The width and the height of each cell, or of the box around each polygon."""
    polygons: np.ndarray | None = None
    """Each polygon as hexadecimal well-known binary. None if the areas are cells."""

    @property
    def noun(self) -> str:
        """What messages call one of them."""
        return "cell" if self.polygons is None else "area"

    def outlines(self) -> np.ndarray:
        """Shapely's polygon for each."""
        import shapely

        if self.polygons is not None:
            return shapely.from_wkb(self.polygons)
        return shapely.box(*(self.centres - self.sizes / 2).T, *(self.centres + self.sizes / 2).T)

    def whole_counts(self) -> Ints:
        """The counts as whole numbers. Each remainder is carried to the next area, so that the total is kept.

        To round each by itself would leave nobody on a fine grid, whose cells may all hold less than half a host.
        """
        whole, remainder = np.divmod(self.counts, 1)
        carried = np.diff(np.floor(np.cumsum(remainder) + 0.5), prepend=0)
        return (whole + carried).astype(np.int64)


class Projection(NamedTuple):
    """How the coordinates of the user's table became positions on a plane, so that other points can follow them."""

    matrix: Floats
    """What a row of two coordinates is multiplied by, to scale it and to turn north up."""
    centre: tuple[float, float] | None = None
    """If the coordinates were first projected to kilometres, the longitude and latitude about which that was done."""


def kilometres_about(centre: tuple[float, float], degrees: Floats) -> Floats:
    """Longitudes and latitudes in the azimuthal equidistant projection about a centre."""
    import pyproj

    projection = pyproj.Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84", units="km")
    return np.column_stack(projection(degrees[:, 0], degrees[:, 1], errcheck=True))


def converted(points: Floats, source: Any, target: Any) -> Floats:
    """Points in another reference system. They are not finite where they are off its map."""
    if source == target:
        return points
    import pyproj

    with ignoring(module="pyproj"):  # it warns of a more exact grid that is not installed
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    # pyproj takes an array of one number for a scalar, which NumPy warns of.
    x, y = points.T.tolist() if len(points) == 1 else points.T
    return np.column_stack(transformer.transform(x, y))


class Systems(NamedTuple):
    """The reference systems of a map of hosts and of the table of cases, as text that pyproj reads.

    Both are None if the two share plain coordinates.
    """

    of_map: str | None = None
    of_cases: str | None = None

    def as_given(self, points: Floats) -> Floats:
        """Some of the map's points in the coordinates of the table of cases."""
        return converted(points, self.of_map, self.of_cases)

    def on_map(self, given: Floats) -> Floats:
        """Some coordinates from the table of cases as points of the map."""
        return converted(given, self.of_cases, self.of_map)

    def in_degrees(self, points: Floats) -> Floats | None:
        """The longitudes and latitudes of some of the map's points, if they can be known."""
        if self.of_map is None:
            return None
        degrees = converted(points, self.of_map, WGS84)
        # A map may count longitudes to 360. All are shifted alike, so that no outline is torn at the 180th meridian.
        return degrees - [360 * np.round(np.median(degrees[:, 0]) / 360), 0]

    def on_plane(self, points: Floats, projection: Projection) -> Floats:
        """Some of the map's points as an outbreak's `positions`."""
        if projection.centre is None:
            return self.as_given(points) @ projection.matrix
        return kilometres_about(projection.centre, converted(points, self.of_map, WGS84)) @ projection.matrix
