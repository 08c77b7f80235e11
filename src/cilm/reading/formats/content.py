"""What the reader of any format hands over: text that is still to be parsed, or a DataFrame."""

from typing import NamedTuple

import pandas as pd

from cilm.reading.formats.gis.shapes import Shapes
from cilm.runtime.notices import Notice


class Content(NamedTuple):
    """A source once it is opened."""

    body: str | pd.DataFrame
    label: str
    """What messages call it, such as the name of its file."""
    separator: str | None = None
    """What parts the cells of a text, if that is already known."""
    notes: tuple[Notice, ...] = ()
    decimal: str | None = None
    """The decimal mark, if that is already known."""
    shapes: Shapes | None = None
    """Each row's shape, if it is a GIS layer."""
    has_cut_names: bool = False
    """Whether its format shortens the names of columns, as a shapefile does."""
