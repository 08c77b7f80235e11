"""Reading an outbreak from a file or a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import unknown


def read_outbreak(
    source: Any,
    *,
    x: str = "x",
    y: str = "y",
    infected: str | None = None,
    onset: str | None = None,
    removed: str | None = None,
    id: str | None = None,
    never: float | None = None,
    latent: int | None = None,
    period: int | None = None,
) -> Outbreak:
    """Read a table with one row for each individual."""
    table = source.reset_index(drop=True) if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    for name in (x, y, infected, onset, removed, id):
        if name not in (None, "x", "y") and name not in table:
            raise unknown("column", name, table.columns)

    def times(name: str | None) -> np.ndarray:
        values = np.full(len(table), np.nan) if name is None else table[name].to_numpy(float)
        return values if never is None else np.where(values == float(never), np.nan, values)

    if infected is None and onset is None:
        infected = "infected"
    infections = times(infected) if infected else times(onset) - (latent or 0)
    return Outbreak(
        positions=table[[x, y]].to_numpy(float) if x in table else None,
        infected=infections,
        onset=times(onset) if onset else infections + (latent or 0),
        culled=times(removed),
        ids=(table[id].to_numpy() if id else np.arange(1, len(table) + 1)).astype(str),
        covariates=table,
        latent=None if infected and onset else latent or 0,
        period=period,
        rows=np.arange(2, len(table) + 2),
    )
