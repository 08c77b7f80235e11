"""The limits of a Linux container or batch job, which the machine's own figures do not show."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, the use, and the part of the use that is only cache: in version 2 of control groups, and in 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def free_memory() -> float:
    """In bytes, under the tightest limit. Infinite if there is none."""
    free = math.inf
    for group in _groups("memory"):
        for limit_file, use_file, cache_key in _MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                stats = _text(group / "memory.stat").split()
                cached = dict(zip(stats[::2], stats[1::2], strict=False)).get(cache_key, 0)
                free = min(free, max(limit - sum(_numbers(group / use_file)) + int(cached), 0))
    return free


@cache
def cores() -> int | None:
    """The quota of processor time, rounded up to whole cores."""
    quotas = []
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            found = [number for file in files for number in _numbers(group / file)]
            if len(found) == 2 and min(found) > 0:
                quotas.append(math.ceil(found[0] / found[1]))
    return min(quotas, default=None)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, as each one's limit binds."""
    yield from (_GROUPS, _GROUPS / controller)
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_GROUPS / controllers / part for part in (own, *own.parents))


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""


def _numbers(file: Path) -> list[int]:
    """No limit is written as 'max' or −1, and gives no number."""
    return [int(word) for word in _text(file).split() if word.isdigit()]
