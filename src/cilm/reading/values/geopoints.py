"""Geopoints: both degrees of a position in one cell, as survey apps and web maps write them."""

import re

import numpy as np

from cilm.reading.formats.gis.shapes import LON_LAT, Shapes
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Floats
from cilm.text.cells import as_text
from cilm.text.names import key

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BETWEEN = r"(?:\s*[,;]\s*|\s+)"
_GEOPOINT = re.compile(
    rf"^[(\[]?\s*(?P<first>{_NUMBER}){_BETWEEN}(?P<second>{_NUMBER})(?:{_BETWEEN}{_NUMBER}){{0,2}}\s*[)\]]?$",
    re.I,
)
"""Two degrees, perhaps in brackets, and perhaps followed by an altitude and an accuracy."""
_LIKELY_NAME = re.compile("gps|geo|coord|location|position|lat.*(lon|lng)|(lon|lng).*lat")
_ORDER_IN_NAME = re.compile("(?P<latitude_first>lat).*(?:lon|lng)|(?:lon|lng).*lat")


def holds_geopoints(column: Column) -> bool:
    """Whether any of a column's first cells is two to four numbers, of which the first two have decimal points."""
    return any("." in found["first"] and "." in found["second"] for found in _first_geopoints(column))


def is_likely_geopoints(column: Column) -> bool:
    """Whether a column holds such numbers, and its name or their form shows that they are positions."""
    return holds_geopoints(column) and (bool(_LIKELY_NAME.search(key(column.name))) or _is_from_app(column))


def from_geopoints(column: Column) -> Shapes:
    """Read a column of geopoints as longitudes and latitudes."""
    texts = as_text(column.cells)
    pairs = texts.str.extract(_GEOPOINT).to_numpy(float, na_value=np.nan)
    unread = np.isnan(pairs[:, 0]) & texts.notna().to_numpy()
    too_large = (np.abs(pairs) > 360).any(axis=1)
    remedy = "Write each as two degrees, such as 52.13 21.02, or give two columns with --x and --y."
    options = {"x": None, "y": None}
    column.refuse(unread, "something other than a position", remedy, code="not-a-position", options=options)
    column.refuse(
        too_large, "numbers too large for degrees", remedy, code="degrees-out-of-range", options=options
    )
    if _latitude_is_first(column, pairs):
        pairs = pairs[:, ::-1]
    return Shapes.of_points(pairs, LON_LAT)


def _first_geopoints(column: Column) -> list[re.Match[str]]:
    """Those of a column's first few filled cells that have the form of a geopoint."""
    cells = column.cells.dropna().iloc[:3]
    return [found for cell in cells if (found := _GEOPOINT.match(str(cell)[:200]))]


def _is_from_app(column: Column) -> bool:
    """Whether it has four numbers between spaces, as ODK, KoboToolbox and SurveyCTO write, with the latitude first."""
    texts = [found.group() for found in _first_geopoints(column)]
    return any(len(text.split()) == 4 and "," not in text for text in texts)


def _latitude_is_first(column: Column, pairs: Floats) -> bool:
    """Tell the order of the degrees from the column's name, their form or their size. Ask if none of those shows it."""
    if order := _ORDER_IN_NAME.search(key(column.name)):
        return order["latitude_first"] is not None
    first_size, second_size = np.nanmedian(np.abs(pairs), axis=0)
    if _is_from_app(column) or second_size > 90:  # no latitude is over 90
        return True
    if first_size > 90:
        return False
    raise column.fault(
        column.cells.notna().to_numpy(),
        "pairs of degrees that could be in either order",
        "Rename it lat_lon if the latitude comes first, as in Google Maps, or lon_lat if it comes second.",
        code="ambiguous-axis-order",
    )
