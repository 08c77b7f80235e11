"""Sizes past which a job is refused at once, instead of failing after a long wait."""

from collections.abc import Sequence

from cilm.runtime import container
from cilm.runtime.errors import InputError

MAX_ROWS = 50_000_000
"""The most rows in a table."""
MAX_CELLS = 50_000_000
"""The most cells in a raster of hosts, with or without data."""
MAX_HOSTS = 1_000_000_000_000
"""The most hosts that a map can count."""
MAX_STEPS = 100_000
"""The most steps of time."""
MAX_DRAWS = 10_000_000
"""The most draws, iterations or simulations that can be asked for."""
MAX_CHAINS = 1_000
"""The most chains of a sampler."""
MAX_UNPACKED = 4_000_000_000
"""The most bytes that an archive may unpack to."""
MAX_DEPTH = 32
"""The deepest nesting of JSON, or of shapes within shapes."""

_ALWAYS_FITS = 1e8  # bytes, below which the free memory is not worth looking up


def require_memory(n_bytes: float, job: str, remedy: str, options: Sequence[str] = ()) -> None:
    """Refuse a job whose arrays cannot fit in the memory that is free now.

    `job` is the subject of the message, such as "Holding the curves". `options` names those that the `remedy`
    advises the user to change.
    """
    if n_bytes < _ALWAYS_FITS:
        return
    import psutil

    free = min(psutil.virtual_memory().available, container.free_memory())
    if n_bytes > free:
        raise InputError(
            f"{job} needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free.",
            remedy,
            code="not-enough-memory",
            options=dict.fromkeys(options),
        )
