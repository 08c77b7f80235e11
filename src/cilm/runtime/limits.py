"""Sizes past which a job is refused at once, instead of failing after a long wait."""

from cilm.runtime import container
from cilm.runtime.errors import InputError

MAX_ROWS = 50_000_000
MAX_STEPS = 100_000
MAX_DRAWS = 10_000_000
MAX_CHAINS = 1_000
MAX_UNPACKED = 4_000_000_000  # bytes in an archive
MAX_DEPTH = 32  # of nested JSON, or of shapes within shapes


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Refuse a job whose arrays cannot fit in the memory that is free now."""
    if n_bytes < 1e8:
        return
    import psutil

    free = min(psutil.virtual_memory().available, container.free_memory())
    if n_bytes > free:
        raise InputError(
            f"{job} needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )
