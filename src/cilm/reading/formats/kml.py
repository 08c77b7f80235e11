"""KML, as Google Earth and Google My Maps save it: a row for each placemark, whichever folder holds it.

Values are kept as text and read like those of a CSV file, so that an empty one stays blank whatever its type.
"""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import pandas as pd

from cilm.reading.formats.archives import reading
from cilm.reading.formats.shapes import Shapes, centroids
from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError
from cilm.text.names import candidates, key

XML = re.compile(r"\s*<(\?xml|kml\b|html\b|!doctype)", re.I)


def read_kml(text: str, label: str) -> tuple[pd.DataFrame, Shapes]:
    """The placemarks' data and shapes. Any other XML is refused."""
    if not re.search(r"<(\w+:)?kml\b", text[:10_000]):
        raise InputError(f"{label} is XML or a web page, and is not KML. {SAVE_AS}")
    require_room(2 * len(text), label)
    with reading(label, "KML"):
        placemarks = list(_placemarks(fromstring(text.lstrip()), None))
        frame = pd.DataFrame([_values(placemark, folder) for placemark, folder in placemarks], dtype=object)
        shapes = centroids([_shape(placemark) for placemark, _ in placemarks], "OGC:CRS84")
    if not placemarks:
        raise InputError(
            f"{label} has no placemarks. If it is a link to a map, export the map's data in its place."
        )
    unused = [name for name in ("name", "description", "timestamp", "folder") if frame[name].isna().all()]
    frame = frame.drop(columns=unused)
    if "name" in frame and frame["name"].notna().all() and frame["name"].is_unique:
        has_ids = "id" in map(key, frame.columns) or candidates("id", frame.columns)
        frame = frame if has_ids else frame.assign(id=frame["name"])
    return frame, shapes


def _placemarks(parent: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    """Each placemark, with the name of the innermost folder that holds it."""
    for child in parent:
        tag = child.tag.rpartition("}")[2]
        if tag == "Placemark":
            yield child, folder
        elif tag in ("Document", "Folder"):
            yield from _placemarks(child, child.findtext("{*}name") if tag == "Folder" else folder)


def _values(placemark: Element, folder: str | None) -> dict[str, str | None]:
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
    """From text such as "36.7,-1.2,0 36.8,-1.3,0", in which the heights are optional."""
    text = re.sub(r",\s+", ",", element.findtext("{*}coordinates", ""))
    return [(float(lon), float(lat)) for lon, lat, *_ in (corner.split(",") for corner in text.split())]
