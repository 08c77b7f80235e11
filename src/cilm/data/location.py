"""Where individuals are in the user's own terms, so that results can be put on their maps."""

import json
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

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


def with_own_coordinates(table: pd.DataFrame, outbreak: Located) -> pd.DataFrame:
    """A table of individuals with a column for any separate populations, and two for the user's coordinates.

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
    """A point for each row of a table that has ids, with the row as its properties."""
    lon, lat = _degrees(outbreak)[_places(table, outbreak)].T
    points = np.column_stack([np.where(lon > 180, lon - 360, lon), lat]).round(8).tolist()
    # pandas writes the properties, since it knows its own dates and missing values.
    rows = table.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    features = (
        f'{{"type":"Feature","geometry":{{"type":"Point","coordinates":{json.dumps(point)}}},"properties":{row}}}'
        for point, row in zip(points, filter(None, rows), strict=True)
    )
    return ('{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n").encode()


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
