"""Names for the array types that pass between layers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

as_int: Any = np.int64
"""Makes a signed integer in compiled code, where int() would leave an unsigned number unsigned."""
