"""The limits of a Linux container or batch job, which the machine's own figures do not show.

They are read from the files of the process's *control groups*. Other systems have no such files, and so no limits.
"""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


class _MemoryFiles(NamedTuple):
    """Where one version of control groups keeps its figures."""

    limit: str
    use: str
    reclaimable: str
    """The entry in memory.stat for the part of the use that is only a cache of files."""


_MEMORY_FILES = (
    _MemoryFiles("memory.max", "memory.current", "inactive_file"),  # version 2
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),  # version 1
)
# The files that give a quota of processor time and then its period, in version 2 and in version 1.
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])


def free_memory() -> float:
    """Give the bytes that are free under the tightest limit, or infinity if there is none."""
    free = math.inf
    for group in _groups("memory"):
        for files in _MEMORY_FILES:
            for limit in _numbers(group / files.limit):
                words = _text(group / "memory.stat").split()
                statistics = dict(zip(words[::2], words[1::2], strict=False))
                used = sum(_numbers(group / files.use)) - int(statistics.get(files.reclaimable, 0))
                free = min(free, max(limit - used, 0))
    return free


@cache
def cores() -> int | None:
    """Give the tightest quota of processor time, rounded up to whole cores, or None if there is none."""
    quotas = []
    for group in _groups("cpu"):
        for files in _QUOTA_FILES:
            found = [number for file in files for number in _numbers(group / file)]
            if len(found) == 2 and min(found) > 0:
                quota, period = found
                quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's control group and of all above it, since each one's limit binds."""
    yield _GROUPS
    yield _GROUPS / controller
    for line in _text(_MEMBERSHIP).splitlines():
        # A line is "number:controllers:path". In version 2 it names no controllers, and holds for all.
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_GROUPS / controllers / part for part in (own, *own.parents))


def _text(file: Path) -> str:
    """Read a file, which counts as empty if it is absent or unreadable."""
    try:
        return file.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""


def _numbers(file: Path) -> list[int]:
    """Read the numbers in a file. No limit is written as 'max' or −1, and gives no number."""
    return [int(word) for word in _text(file).split() if word.isdigit()]
