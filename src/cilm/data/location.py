"""Where individuals are in the user's own terms, so that results can be put on their maps."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_csv, write_file
from cilm.text.names import key, unused_name


class Location(NamedTuple):
    names: tuple[str, str]
    given: Floats
    """The two coordinates as they were read, before any scaling or projection."""
    degrees: Floats | None = None
    """Longitude and latitude in WGS 84, if the reference system is known."""

    def take(self, index: np.ndarray) -> "Location":
        return Location(self.names, self.given[index], None if self.degrees is None else self.degrees[index])


def with_own_coordinates(table: pd.DataFrame, outbreak: Any) -> pd.DataFrame:
    """A table of individuals gains any separate populations, and the user's coordinates unless they are x and y."""
    location, populations = outbreak.location, outbreak.populations
    if populations is not None:
        own = np.array(populations.names, object)[populations.labels[_places(table, outbreak)]]
        table = table.assign(**{unused_name(populations.column, table.columns): own})
    if location is None or (
        np.array_equal(location.given, outbreak.positions) and _are_x_and_y(location.names)
    ):
        return table
    taken = {key(name) for name in table.columns}
    suffix = "_original" * any(key(name) in taken for name in location.names)
    names = [unused_name(name + suffix, table.columns) for name in location.names]
    return table.assign(**dict(zip(names, location.given[_places(table, outbreak)].T, strict=True)))


def is_mappable(outbreak: Any) -> bool:
    return outbreak.location is not None and outbreak.location.degrees is not None


def as_geojson(table: pd.DataFrame, outbreak: Any) -> bytes:
    """A point for each row of a table that has ids, with the row as its properties."""
    _check_mappable(outbreak)
    lon, lat = outbreak.location.degrees[_places(table, outbreak)].T
    points = np.column_stack([np.where(lon > 180, lon - 360, lon), lat]).round(8).tolist()
    rows = table.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    features = (
        f'{{"type":"Feature","geometry":{{"type":"Point","coordinates":{json.dumps(point)}}},"properties":{row}}}'
        for point, row in zip(points, filter(None, rows), strict=True)
    )
    return ('{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n").encode()


def check_format(path: PathLike, outbreak: Any) -> None:
    """Fail before a long job whose results could not be written as `path` asks."""
    if _asks_for_geojson(path):
        _check_mappable(outbreak)


def write_individuals(path: PathLike, table: pd.DataFrame, outbreak: Any) -> None:
    """As GeoJSON if the name ends so, and otherwise as CSV."""
    write_file(path, as_geojson(table, outbreak) if _asks_for_geojson(path) else as_csv(table))


def _asks_for_geojson(path: PathLike) -> bool:
    return str(path).lower().endswith(".geojson")


def _check_mappable(outbreak: Any) -> None:
    if not is_mappable(outbreak):
        raise InputError("GeoJSON needs positions whose reference system is known. Read the data with --crs.")


def _are_x_and_y(names: tuple[str, str]) -> bool:
    return tuple(map(key, names)) == ("x", "y")


def _places(table: pd.DataFrame, outbreak: Any) -> np.ndarray:
    places = pd.Index(outbreak.ids).get_indexer(table["id"].astype(str)) if "id" in table else np.array([-1])
    if (places < 0).any():
        raise InputError("The table needs a column called id, with only this outbreak's ids.")
    return places
