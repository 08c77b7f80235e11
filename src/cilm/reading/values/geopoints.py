"""A column that holds both degrees of each position, as survey apps and web maps write them."""

import re

import numpy as np

from cilm.reading.formats.shapes import Shapes
from cilm.reading.formats.table import Column
from cilm.text.cells import as_text
from cilm.text.names import key

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BETWEEN = r"(?:\s*[,;]\s*|\s+)"
# Groups: the two degrees, and whatever follows them.
_GEOPOINT = re.compile(
    rf"^[(\[]?\s*({_NUMBER}){_BETWEEN}({_NUMBER})((?:{_BETWEEN}{_NUMBER}){{0,2}})\s*[)\]]?$", re.I
)
_LIKELY_NAME = re.compile("gps|geo|coord|location|position|lat.*(lon|lng)|(lon|lng).*lat")


def holds_geopoints(column: Column) -> bool:
    """Whether any of its first cells is two to four numbers, of which the first two have decimal points."""
    return any("." in cell[1] and "." in cell[2] for cell in _first_cells(column))


def is_likely_geopoints(column: Column) -> bool:
    """Whether it holds them, and its name or their form shows that they are positions."""
    return holds_geopoints(column) and (bool(_LIKELY_NAME.search(key(column.name))) or _is_from_app(column))


def from_geopoints(column: Column) -> Shapes:
    """The points, in WGS 84."""
    texts = as_text(column.cells)
    pairs = texts.str.extract(_GEOPOINT).iloc[:, :2].to_numpy(float, na_value=np.nan)
    remedy = "Write each as two degrees, such as 52.13 21.02, or give two columns with --x and --y."
    column.refuse(np.isnan(pairs[:, 0]) & texts.notna().to_numpy(), "something other than a position", remedy)
    if (np.abs(pairs) > 360).any():
        column.refuse((np.abs(pairs) > 360).any(axis=1), "numbers too large for degrees", remedy)
    centres = pairs[:, ::-1] if _latitude_is_first(column, np.nanmedian(np.abs(pairs), axis=0)) else pairs
    return Shapes(centres, np.zeros(len(pairs), bool), np.zeros(len(pairs)), "OGC:CRS84")


def _first_cells(column: Column) -> list[re.Match[str]]:
    cells = column.cells.dropna().iloc[:3]
    return [found for cell in cells if (found := _GEOPOINT.match(str(cell)[:200]))]


def _is_from_app(column: Column) -> bool:
    """ODK, KoboToolbox and SurveyCTO write latitude, longitude, altitude and accuracy, between spaces."""
    return any(len(cell[0].split()) == 4 and "," not in cell[0] for cell in _first_cells(column))


def _latitude_is_first(column: Column, sizes: np.ndarray) -> bool:
    """`sizes` are the typical sizes of the first and second numbers. No latitude is over 90."""
    if order := re.search("(lat).*(?:lon|lng)|(?:lon|lng).*lat", key(column.name)):
        return bool(order[1])
    if _is_from_app(column) or sizes[1] > 90:
        return True
    if sizes[0] > 90:
        return False
    raise column.fault(
        column.cells.notna().to_numpy(),
        "pairs of degrees that could be in either order",
        "Rename it lat_lon if the latitude comes first, as in Google Maps, or lon_lat if it comes second.",
    )
