"""Finding damage in a saved fit before the HDF5 library reads it.

HDF5 leaves parts of a file unchecked, and damage there can change a setting, or hang the library. So a saved fit
ends with a seal: a mark, and a checksum of all that comes before it. Other readers ignore what follows their data.
"""

import hashlib
import re

_MARK = b"cilm-sha256:"
_SEAL_BYTES = len(_MARK) + hashlib.sha256().digest_size
_HEAP_START = b"GCOL\x01\x00\x00\x00"
"""The signature and version with which each of HDF5's global heaps begins."""
_HEADER_BYTES = 16
"""The length of the header of a heap, and of each item in it. The second half of a header is a size in bytes."""


def sealed(content: bytes) -> bytes:
    """A file's content, followed by its seal."""
    return content + _seal(content)


def is_damaged(content: bytes) -> bool:
    """Whether a file fails its checks. One from an earlier version has no seal, so can pass and yet be damaged."""
    end = content[-_SEAL_BYTES:]
    if end.startswith(_MARK):
        return end != _seal(memoryview(content)[:-_SEAL_BYTES])
    return any(_is_broken_heap(content, found.start()) for found in re.finditer(_HEAP_START, content))


def _seal(content: bytes | memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).digest()


def _is_broken_heap(content: bytes, start: int) -> bool:
    """Whether the items of a "global heap", where HDF5 keeps text, fail to fill it.

    The library steps from each item to the next by its size, and never returns if that is zero.
    """

    def size_at(place: int) -> int:
        return int.from_bytes(content[place + 8 : place + _HEADER_BYTES], "little")

    place = start + _HEADER_BYTES
    end = start + size_at(start)
    while place + _HEADER_BYTES <= end:
        # The size of free space counts its header too. Any other item is padded to a multiple of 8 bytes.
        is_free_space = content[place : place + 2] == b"\x00\x00"
        padded_size = (size_at(place) + 7) // 8 * 8
        step = size_at(place) if is_free_space else _HEADER_BYTES + padded_size
        if step == 0 or place >= len(content):
            return True
        place += step
    return place > end
