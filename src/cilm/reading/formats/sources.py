"""Getting at a file's content: its bytes, and what the user said about its form."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cilm.runtime.errors import InputError, listing, unknown
from cilm.runtime.limits import require_memory
from cilm.text.names import match

_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
SAVE_AS = "Save the table as CSV, TSV, xlsx or Parquet."
_MEMORY_PER_BYTE = 8  # the bytes, their text, the parser's tokens and the table


@dataclass(frozen=True)
class Format:
    """What the user said about a file's form."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet_option: str | None = "--sheet"

    def __post_init__(self) -> None:
        if self.decimal is not None:
            if str(self.decimal).lower() not in _DECIMALS:
                raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal.lower()])

    @property
    def how_to_choose(self) -> str:
        return f"with {self.sheet_option}" if self.sheet_option else "by saving it as a file of its own"

    def choose(self, names: Collection[str], likely: list[str], kind: str, label: str) -> str:
        """The sheet, layer or file that the user named, or else the only likely one."""
        if self.sheet is not None:
            if (found := match(self.sheet, names)) is None:
                raise unknown(kind, self.sheet, names)
            return found
        if not likely:
            raise InputError(f"{label} is empty. Check that it was saved in full.")
        if len(likely) > 1:
            raise InputError(
                f"{label} has the {kind}s {listing(map(repr, likely))}. Choose one {self.how_to_choose}."
            )
        return likely[0]


def require_room(n_bytes: float, label: str) -> None:
    require_memory(
        n_bytes * _MEMORY_PER_BYTE, f"Reading {label}", "Leave out the columns that you do not need."
    )


def read_bytes(source: Any) -> tuple[bytes, str]:
    """The content of a path or an open file, and its name for messages."""
    if hasattr(source, "read"):
        content = source.read()
        return content.encode() if isinstance(content, str) else content, "the file"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a file's path or a pandas DataFrame, not {type(source).__name__}.")
    try:
        path = Path(source).expanduser()
        if path.is_char_device() or path.is_block_device():
            raise OSError("it is a device")
        require_room(path.stat().st_size, path.name)
        return path.read_bytes(), path.name
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {cause}. Check the file's name and folder.") from error
