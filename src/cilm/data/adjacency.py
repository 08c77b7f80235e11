"""Lists of neighbouring regions."""

from typing import Any

import pandas as pd


def read_adjacency(source: Any) -> tuple[tuple[str, str], ...]:
    table = pd.read_csv(source) if not isinstance(source, list | tuple) else pd.DataFrame(source)
    return tuple((str(a), str(b)) for a, b in table.to_numpy())
