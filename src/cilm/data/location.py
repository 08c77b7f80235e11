"""Where individuals are in the user's own terms, so that results can be put on their maps."""

import json
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from cilm.data.hosts import Hosts
from cilm.data.populations import Populations
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_csv, write_file
from cilm.text.names import key, unused_name


class Location(NamedTuple):
    """The positions as the user gave them, with a row for each individual."""

    names: tuple[str, str]
    """The names of the two columns."""
    given: Floats
    """The two coordinates as they were read, before any scaling or projection."""
    degrees: Floats | None = None
    """Longitude and latitude in WGS 84, if the reference system is known."""

    def take(self, index: np.ndarray) -> "Location":
        """The location of some of the individuals."""
        degrees = None if self.degrees is None else self.degrees[index]
        return Location(self.names, self.given[index], degrees)


class Located(Protocol):
    """The fields of an `Outbreak` that say where each individual is."""

    @property
    def ids(self) -> np.ndarray: ...

    @property
    def positions(self) -> Floats | None: ...

    @property
    def location(self) -> Location | None: ...

    @property
    def populations(self) -> Populations | None: ...

    @property
    def hosts(self) -> Hosts | None: ...


def with_own_coordinates(table: pd.DataFrame, outbreak: Located) -> pd.DataFrame:
    """A table of individuals or areas with a column for any separate populations, and two for the user's coordinates.

    The coordinates are not added if they are the x and y that such a table has already.
    """
    populations = outbreak.populations
    if populations is not None:
        names_by_row = np.array(populations.names, object)[populations.labels[_places(table, outbreak)]]
        table = table.assign(**{unused_name(populations.column, table.columns): names_by_row})

    location = outbreak.location
    if location is None or _is_plain_x_and_y(location, outbreak.positions):
        return table
    taken = {key(name) for name in table.columns}
    suffix = "_original" if any(key(name) in taken for name in location.names) else ""
    east, north = (unused_name(name + suffix, table.columns) for name in location.names)
    if outbreak.hosts is not None and (areas := _areas(table, outbreak.hosts)) is not None:
        given = outbreak.hosts.given_centres[areas]
    else:
        given = location.given[_places(table, outbreak)]
    return table.assign(**{east: given[:, 0], north: given[:, 1]})


def _is_plain_x_and_y(location: Location, positions: Floats | None) -> bool:
    """Whether the user's columns were called x and y, and were neither scaled nor projected."""
    if positions is None or tuple(map(key, location.names)) != ("x", "y"):
        return False
    return np.array_equal(location.given, positions)


def is_mappable(outbreak: Located) -> bool:
    """Whether the longitudes and latitudes are known, as GeoJSON needs them."""
    return outbreak.location is not None and outbreak.location.degrees is not None


def as_geojson(table: pd.DataFrame, outbreak: Located) -> bytes:
    """A point for each row of a table of individuals, or a polygon for each area, with the row as its properties."""
    degrees, hosts = _degrees(outbreak), outbreak.hosts
    if hosts is not None and (areas := _areas(table, hosts)) is not None:
        shapes = _polygons(hosts, areas)
    else:
        places = _places(table, outbreak)
        points = _on_globe(degrees[places]).tolist()
        shapes = [f'{{"type":"Point","coordinates":{json.dumps(point)}}}' for point in points]
        if hosts is not None:  # One with no position of its own is somewhere in its area.
            placed = np.flatnonzero(hosts.is_placed[places])
            for row, polygon in zip(placed, _polygons(hosts, hosts.area[places[placed]]), strict=True):
                shapes[row] = polygon
    # pandas writes the properties, since it knows its own dates and missing values.
    rows = table.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    features = (
        f'{{"type":"Feature","geometry":{shape},"properties":{row}}}'
        for shape, row in zip(shapes, filter(None, rows), strict=True)
    )
    return ('{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n").encode()


def _on_globe(degrees: Floats) -> Floats:
    """Longitudes and latitudes as GeoJSON has them: from -180 to 180, and to about a millimetre."""
    lon, lat = degrees.T
    return np.column_stack([np.where(lon > 180, lon - 360, lon), lat]).round(8)


def _polygons(hosts: Hosts, areas: np.ndarray) -> list[str]:
    """The GeoJSON of each of some areas' outlines, whose outer edges run anticlockwise as the standard asks."""
    import shapely

    outlines = shapely.transform(np.asarray(hosts.outlines_in_degrees())[areas], _on_globe)
    return shapely.to_geojson(shapely.reverse(shapely.normalize(outlines))).tolist()


def _areas(table: pd.DataFrame, hosts: Hosts) -> np.ndarray | None:
    """The area that each row of a table is about, or None if it is not a table of areas."""
    if "id" not in table:
        return None
    areas = pd.Index(hosts.ids).get_indexer(table["id"])
    return areas if (areas >= 0).all() else None


def check_format(path: PathLike, outbreak: Located) -> None:
    """Fail before a long job whose results could not be written as `path` asks."""
    if _asks_for_geojson(path):
        _degrees(outbreak)


def write_individuals(path: PathLike, table: pd.DataFrame, outbreak: Located) -> None:
    """Write a table of individuals as GeoJSON if the file's name ends so, and otherwise as CSV."""
    write_file(path, as_geojson(table, outbreak) if _asks_for_geojson(path) else as_csv(table))


def _asks_for_geojson(path: PathLike) -> bool:
    return str(path).lower().endswith(".geojson")


def _degrees(outbreak: Located) -> Floats:
    """Each individual's longitude and latitude, or an error if they are not known."""
    if outbreak.location is None or outbreak.location.degrees is None:
        raise InputError(
            "GeoJSON needs positions whose reference system is known.",
            "Read the data with --crs.",
            code="missing-crs",
            options={"crs": None},
        )
    return outbreak.location.degrees


def _places(table: pd.DataFrame, outbreak: Located) -> np.ndarray:
    """The place in the outbreak of the individual that each row of a table is about."""
    if "id" in table:
        ids = pd.Index(outbreak.ids)
        distinct = np.flatnonzero(~ids.duplicated())  # the flocks of a farm share its id and its position
        places = ids[distinct].get_indexer(table["id"].astype(str))
        if (places >= 0).all():
            return distinct[places]
    raise InputError("The table needs a column called id, with only this outbreak's ids.", code="unknown-ids")
