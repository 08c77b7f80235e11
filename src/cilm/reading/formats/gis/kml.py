"""KML, as Google Earth and Google My Maps save it: a row for each placemark, whichever folder holds it.

Values are kept as text and read like those of a CSV file, so that an empty one stays blank whatever its type.
"""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import pandas as pd

from cilm.reading.formats.content import Content
from cilm.reading.formats.gis.shapes import LON_LAT, centroids
from cilm.reading.formats.sources import SAVE_AS, refusing_damage, require_room
from cilm.runtime.errors import InputError
from cilm.text.names import candidates, key

_XML_START = re.compile(r"\s*<(\?xml|kml\b|html\b|!doctype)", re.I)
_STANDARD_FIELDS = ("name", "description", "timestamp", "folder")
"""The columns that any placemark can fill. Those that none fills are left out."""


def is_xml(text: str) -> bool:
    """Whether a text starts as XML or a web page does."""
    return bool(_XML_START.match(text[:1000]))


def read_kml(text: str, label: str) -> Content:
    """Read the data and shapes of all placemarks. Any other XML is refused."""
    if not re.search(r"<(\w+:)?kml\b", text[:10_000]):
        raise InputError(f"{label} is XML or a web page, and is not KML.", SAVE_AS, code="unsupported-format")
    require_room(2 * len(text), label)
    with refusing_damage(label, "KML"):
        placemarks = list(_placemarks(fromstring(text.lstrip()), folder=None))
        frame = pd.DataFrame([_values(placemark, folder) for placemark, folder in placemarks], dtype=object)
        shapes = centroids([_shape(placemark) for placemark, _ in placemarks], LON_LAT)
    if not placemarks:
        raise InputError(
            f"{label} has no placemarks.",
            "If it is a link to a map, export the map's data in its place.",
            code="empty-table",
        )

    frame = frame.drop(columns=[name for name in _STANDARD_FIELDS if frame[name].isna().all()])
    names_could_be_ids = "name" in frame and frame["name"].notna().all() and frame["name"].is_unique
    has_ids = "id" in map(key, frame.columns) or bool(candidates("id", frame.columns))
    if names_could_be_ids and not has_ids:
        frame = frame.assign(id=frame["name"])
    return Content(frame, label, shapes=shapes)


def _placemarks(parent: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    """Each placemark, with the name of the innermost folder that holds it."""
    for child in parent:
        tag = child.tag.rpartition("}")[2]  # without its namespace
        if tag == "Placemark":
            yield child, folder
        elif tag == "Folder":
            yield from _placemarks(child, child.findtext("{*}name"))
        elif tag == "Document":
            yield from _placemarks(child, folder)


def _values(placemark: Element, folder: str | None) -> dict[str, str | None]:
    """A placemark's row: the fields that any placemark can have, and then the data that the user added."""
    values = {
        "name": placemark.findtext("{*}name") or None,
        "description": placemark.findtext("{*}description"),
        "timestamp": placemark.findtext("{*}TimeStamp/{*}when"),
        "folder": folder,
    }
    values |= {each.attrib["name"]: each.findtext("{*}value") for each in placemark.iterfind(".//{*}Data")}
    return values | {each.attrib["name"]: each.text for each in placemark.iterfind(".//{*}SimpleData")}


def _shape(placemark: Element) -> Any:
    """A placemark's polygons, lines and points as one of Shapely's geometries, or None if it has none."""
    import shapely

    parts = []
    for polygon in placemark.iterfind(".//{*}Polygon"):
        holes = [_corners(ring) for ring in polygon.iterfind("{*}innerBoundaryIs/{*}LinearRing")]
        parts += [shapely.Polygon(_corners(ring), holes) for ring in polygon.iterfind("{*}outerBoundaryIs/*")]
    parts += [shapely.LineString(_corners(line)) for line in placemark.iterfind(".//{*}LineString")]
    parts += [shapely.Point(xy) for point in placemark.iterfind(".//{*}Point") for xy in _corners(point)]
    if len(parts) > 1:
        return shapely.GeometryCollection(parts)
    return parts[0] if parts else None


def _corners(element: Element) -> list[tuple[float, float]]:
    """The longitudes and latitudes in a text such as "36.7,-1.2,0 36.8,-1.3,0", whose heights are optional."""
    text = re.sub(r",\s+", ",", element.findtext("{*}coordinates", ""))
    return [(float(lon), float(lat)) for lon, lat, *_ in (corner.split(",") for corner in text.split())]
