"""Named arrays that share their memory row by row, so that reading one entry of each takes a single fetch."""

import numpy as np


def interleaved(n: int, **dtypes: type) -> dict[str, np.ndarray]:
    """Make an array of zeros for each name, with its entries side by side with those of the others.

    Each has at least n entries, and never fewer than two. NumPy counts a shorter array as contiguous, and the
    simulator would be compiled again for that other type.
    """
    rows = np.zeros(max(n, 2), list(dtypes.items()))
    return {name: rows[name] for name in dtypes}
