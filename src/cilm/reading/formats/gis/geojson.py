"""GeoJSON: a row for each feature, and a column for each property."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.gis.shapes import LON_LAT, Shapes, centroids
from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_DEPTH
from cilm.runtime.notices import Rows
from cilm.text.cells import EXACT_INTEGERS
from cilm.text.names import candidates, key

_JSON_START = re.compile(r'\s*[\[{][\s\[{]*("(?:[^"\\]|\\.){0,200}"\s*:|[\]}\s]*$)')
"""Opening brackets and then a quoted name with its colon, or nothing but brackets."""
_EXPORT_AGAIN = "Export the layer again."


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does. A bracket alone could start a column's name."""
    return bool(_JSON_START.match(text[:1000]))


def read_geojson(text: str, label: str) -> Content:
    """Read the properties and shapes of a FeatureCollection. Any other JSON is refused."""
    document = _parse(text, label)
    features = document["features"]
    properties = []
    points = np.full((len(features), 2), np.nan)
    other_shapes = {}
    for place, feature in enumerate(features):
        try:
            own = feature.get("properties") or {}
            properties.append({name: _as_cell(value) for name, value in own.items()})
            geometry = feature["geometry"]
            if geometry is None or geometry.get("coordinates") == []:
                continue
            # Points are by far the commonest, and are much quicker to read without Shapely.
            if geometry["type"] == "Point" and isinstance(geometry["coordinates"], list):
                east, north, *_ = geometry["coordinates"]
                points[place] = east, north
            else:
                other_shapes[place] = _as_shapely(geometry)
        except Exception as error:  # any JSON can stand where a geometry should
            raise InputError(
                f"In {label}, feature {place + 1} is not valid GeoJSON.",
                _EXPORT_AGAIN,
                code="damaged-file",
                rows=Rows.of(label, [place + 1]),
            ) from error

    frame = _as_frame(properties, features, label)
    stated = _stated_crs(document.get("crs"), label)
    shapes = _all_shapes(points, other_shapes)._replace(crs=stated or LON_LAT, crs_is_default=stated is None)
    return Content(frame, label, shapes=shapes)


def _parse(text: str, label: str) -> dict[str, Any]:
    """The document, which is certain to have a list of features."""
    require_room(2 * len(text), label)
    if _nesting_depth(text) > MAX_DEPTH:
        raise InputError(
            f"{label} is nested past the limit of {MAX_DEPTH} levels.",
            _EXPORT_AGAIN,
            code="too-deeply-nested",
        )
    try:
        document = json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{label} is damaged or incomplete JSON: {error}.", _EXPORT_AGAIN, code="damaged-file"
        ) from error
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError(
            f"{label} is JSON, but not a GeoJSON FeatureCollection.", SAVE_AS, code="unsupported-format"
        )
    return document


def _nesting_depth(text: str) -> int:
    """The most brackets that are open at once. It is found before parsing, which calls itself for each of them."""
    without_escapes = re.sub(r"(?s)\\.", "", text)
    characters = np.frombuffer(without_escapes.encode(errors="replace"), np.uint8)
    marks = characters[np.isin(characters, list(b'"[]{}'))]
    outside_strings = marks[np.cumsum(marks == ord('"')) % 2 == 0]
    opens = np.isin(outside_strings, list(b"[{")).astype(np.int8)
    closes = np.isin(outside_strings, list(b"]}")).astype(np.int8)
    return int(np.cumsum(opens - closes).max(initial=0))


def _as_frame(properties: list[dict[str, Any]], features: list[Any], label: str) -> pd.DataFrame:
    """A column for each property that any feature has, and one for the features' own ids if all have them."""
    names = list(dict.fromkeys(name for row in properties for name in row))
    check_size(len(properties), len(names), label)
    require_room(2 * len(properties) * len(names), label)
    columns = {name: [row.get(name) for row in properties] for name in names}
    if "id" not in map(key, names) and all("id" in feature for feature in features):
        # Exports often number the features themselves, so a property such as farm_id comes first.
        id_name = "feature_id" if candidates("id", names) else "id"
        columns[id_name] = [_as_cell(feature["id"]) for feature in features]
    return pd.DataFrame(
        {name: _as_column(cells) for name, cells in columns.items()}, index=range(len(features))
    )


def _as_cell(value: Any) -> Any:
    """A property's value, with any list or object as its JSON text."""
    return json.dumps(value) if isinstance(value, dict | list) else value


def _as_column(cells: list[Any]) -> pd.Series:
    """The cells as numbers or as truth values if they all are, and otherwise as text.

    Whole numbers that are too long for floating point count as text, since they may be ids.
    """
    types = {str if type(cell) is int and abs(cell) >= EXACT_INTEGERS else type(cell) for cell in cells}
    if types == {bool} or types <= {int, float, type(None)}:
        return pd.Series(cells, dtype=float if type(None) in types else None)
    # JSON can hold half of a surrogate pair, which UTF-8 cannot.
    texts = [None if cell is None else str(cell).encode(errors="replace").decode() for cell in cells]
    return pd.Series(texts, dtype=object)


def _as_shapely(geometry: Any) -> Any:
    from shapely.geometry import shape

    with np.errstate(all="ignore"):
        return shape(geometry)


def _all_shapes(points: np.ndarray, other_shapes: dict[int, Any]) -> Shapes:
    """The shapes of all features: the points, with Shapely's geometries in the places that they are listed under."""
    shapes = Shapes.of_points(points)
    if other_shapes:
        places = list(other_shapes)
        others = centroids(list(other_shapes.values()))
        shapes.centres[places] = others.centres
        shapes.extended[places] = others.extended
        shapes.widths[places] = others.widths
        if others.geometries is not None:
            geometries = np.full(len(points), None)
            geometries[places] = others.geometries
            shapes = shapes._replace(geometries=geometries)
    return shapes


def _stated_crs(member: Any, label: str) -> str | None:
    """The reference system in a document's "crs" member, or None if it has none.

    The standard has dropped this member, but GDAL, QGIS and sf still write it for projected layers.
    """
    if member is None:
        return None
    try:
        properties = member["properties"]
        return f"EPSG:{properties['code']}" if "code" in properties else str(properties["name"])
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{label} does not name its reference system properly.", _EXPORT_AGAIN, code="unknown-crs"
        ) from error
