"""A population that was placed from a map of how many hosts there are, around a list of its cases."""

from typing import NamedTuple

import numpy as np

from cilm.data.areas import Areas, Projection, Systems
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError

NO_AREA = -1
"""Stands for the area of a case that lies outside all of a map's polygons or villages."""

NO_ROW = 0
"""Stands for the row of an individual that comes from the map alone."""

_BY_INDIVIDUAL = ("area", "rank", "is_listed", "is_placed", "stands_for")


class Hosts(NamedTuple):
    """The map behind an outbreak, and each individual's part in it. Those of the user's own rows come first."""

    areas: Areas
    area: Ints
    """Each individual's place in `areas`, or NO_AREA."""
    rank: Ints
    """Each individual's number within its area, from 0. With the area and the seed, it decides an invented position."""
    is_listed: Bools
    """Whether each is one row of the user's table, and so has a real id."""
    is_placed: Bools
    """Whether each one's position is invented. That is so of a listed case too, if it names only its area."""
    stands_for: Floats
    """How many hosts each stands for until it is infected. It is 1 for every case."""
    columns: tuple[str, ...]
    """The covariates that the map gave, and that everyone therefore has. The others are only those of the cases."""
    systems: Systems
    projection: Projection
    seed: int
    """The seed of the placing."""
    most_placed: int
    """The number of hosts past which one individual stands for several."""
    label: str
    """What messages call the map, such as the name of its file."""
    digest: str
    """Text that changes whenever the map's counts or shapes do."""

    @property
    def is_thinned(self) -> bool:
        """Whether any individual stands for more than one host."""
        return bool((self.stands_for > 1).any())

    @property
    def total(self) -> int:
        """How many hosts there are in all, cases included."""
        return round(float(self.stands_for.sum()))

    @property
    def ids(self) -> np.ndarray:
        """What results call each area, such as 'cell 500_1500'. The noun keeps it from being taken for a case's id."""
        return f"{self.areas.noun} " + self.areas.names.astype(str).astype(object)

    def take(self, who: Ints) -> "Hosts":
        """The same map, with some of the individuals."""
        return self._replace(**{name: getattr(self, name)[who] for name in _BY_INDIVIDUAL})

    def lacks(self, what: str, column: str) -> InputError:
        """The error for a column that everyone needs and only the cases have. `what` is its subject."""
        return InputError(
            f"{what} {column!r} is known for the cases, but not for the hosts of {self.label} that escaped, so it "
            "cannot show who is at more risk.",
            "Add it to that map as a column or a band, or leave it out.",
            code="covariate-only-of-cases",
        )

    def by_area(self, values: np.ndarray) -> Floats:
        """The sum over each area's individuals, along the last axis. Anyone with NO_AREA is left out."""
        inside = self.area != NO_AREA
        area, size = self.area[inside], len(self.areas.names)
        return np.apply_along_axis(lambda row: np.bincount(area, row[inside], size), -1, values)

    def on_plane(self, points: Floats) -> Floats:
        """Some points of the map, on the plane of the outbreak's `positions`."""
        return self.systems.on_plane(points, self.projection)

    @property
    def centres(self) -> Floats:
        """The centre of each area, on that plane."""
        return self.on_plane(self.areas.centres)

    @property
    def given_centres(self) -> Floats:
        """The centre of each area, in the coordinates of the user's table of cases."""
        return self.systems.as_given(self.areas.centres)

    def outlines(self) -> np.ndarray:
        """Shapely's polygon for each area, on that plane."""
        import shapely

        return shapely.transform(self.areas.outlines(), self.on_plane)

    def outlines_in_degrees(self) -> np.ndarray | None:
        """The same in longitude and latitude, or None if the reference system is not known."""
        import shapely

        if self.systems.of_map is None:
            return None
        return shapely.transform(self.areas.outlines(), self.systems.in_degrees)

    @property
    def widths(self) -> Floats:
        """The side of a square that is as large as each area, on that plane."""
        import shapely

        return np.sqrt(shapely.area(self.outlines()))

    @property
    def typical_width(self) -> float:
        """The median width of the areas of the listed individuals or, if none is listed, of all areas."""
        listed = self.area[self.is_listed & (self.area != NO_AREA)]
        return float(np.median(self.widths[listed] if len(listed) else self.widths))
