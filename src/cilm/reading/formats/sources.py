"""Getting at a file's content: its bytes, its kind and its text."""

import codecs
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cilm.runtime.errors import InputError, listing, unknown
from cilm.runtime.limits import require_memory
from cilm.text.names import match

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
    b"\x89HDF": "a netCDF file, such as a saved fit",
    b"RDX": "an R data file",
}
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


def decode(content: bytes, label: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with every line ending in a line feed, and a note if its encoding was a guess."""
    for start, kind in _FOREIGN.items():
        if content.startswith(start):
            raise InputError(f"{label} is {kind}. {SAVE_AS}")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content[:2000])
    notes = []
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"There is no --encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{label} is not valid {known} text. Check --encoding, or save it again as UTF-8."
            ) from error
        # Digits and separators are the same in all code pages, so only names can be affected.
        text = _mended(content)
        notes.append(
            f"{label} is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
        )
    if "\0" in text:
        raise InputError(f"{label} is not a text table, or is damaged. {SAVE_AS}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _mended(content: bytes) -> str:
    """UTF-8 where that is valid, as in a file pasted together from two, and elsewhere Windows-1252."""
    text = content.decode("utf-8", "surrogateescape")
    return text.translate(
        {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    )


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16, every other byte of digits and separators is zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
