"""The sources that contact tracing found. They check a model, and never enter its fit."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats


class Infectors(NamedTuple):
    """A row for each individual whose source was traced.

    It goes by ids and not by places, so it stays true when individuals are added to an outbreak or left out of it.
    """

    column: str
    """The name of the column that it was read from."""
    case: np.ndarray
    source: np.ndarray
    """Ids. A source that matches nobody's is kept as it was written."""
    arrived: Floats
    """As in `Farms.arrived`. Under clean restocking, it tells which of a farm's flocks is the case."""
