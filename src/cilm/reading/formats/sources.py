"""What the readers of all formats share: a file's bytes, what the user said about its form, and common errors."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cilm.runtime.errors import InputError, listing, unknown
from cilm.runtime.limits import require_memory
from cilm.text.names import match, options_named_in

SAVE_AS = "Save the table as CSV, TSV, xlsx or Parquet."
"""The remedy for a file that cannot be read."""
FEWER_COLUMNS = "Leave out the columns that you do not need."
"""The remedy for a file that does not fit in memory."""

_DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_MEMORY_PER_BYTE = 8
"""The memory that reading takes for each byte of a file: the bytes, their text, the parser's tokens and the table."""


@dataclass(frozen=True)
class Format:
    """What the user said about a file's form."""

    sheet: str | None = None
    """The sheet of a workbook, the layer of a GeoPackage or the file of an archive that holds the table."""
    encoding: str | None = None
    decimal: str | None = None
    """The decimal mark. A word such as "comma" is turned into the mark itself."""
    sheet_option: str | None = "--sheet"
    """The option that chooses this table's sheet, or None if it has none."""

    def __post_init__(self) -> None:
        if self.decimal is None:
            return
        if str(self.decimal).lower() not in _DECIMAL_MARKS:
            raise InputError(
                f"--decimal must be point or comma, not {self.decimal!r}.",
                code="invalid-option",
                options={"decimal": None},
            )
        object.__setattr__(self, "decimal", _DECIMAL_MARKS[self.decimal.lower()])

    @property
    def how_to_choose(self) -> str:
        """The words that end a sentence such as "Choose one ..." about sheets."""
        return f"with {self.sheet_option}" if self.sheet_option else "by saving it as a file of its own"

    @property
    def choosing_options(self) -> dict[str, None]:
        """The `options` of a notice that advises choosing a sheet."""
        return options_named_in(self.sheet_option or "")

    def choose(self, names: Collection[str], likely: list[str], kind: str, label: str) -> str:
        """The one of `names` that the user named, or else the only `likely` one.

        `kind` is what they are: "sheet", "layer" or "file".
        """
        if self.sheet is not None:
            found = match(self.sheet, names)
            if found is None:
                missing = unknown(kind, self.sheet, names).notice
                raise InputError(
                    missing.cause, missing.remedy, code="unknown-sheet", options=self.choosing_options
                )
            return found
        if not likely:
            raise InputError(f"{label} is empty.", "Check that it was saved in full.", code="empty-table")
        if len(likely) > 1:
            raise InputError(
                f"{label} has the {kind}s {listing(map(repr, likely))}.",
                f"Choose one {self.how_to_choose}.",
                code="ambiguous-sheet",
                options=self.choosing_options,
            )
        return likely[0]


def read_bytes(source: Any) -> tuple[bytes, str]:
    """The content of a path or an open file, and what messages call it."""
    if hasattr(source, "read"):
        content = source.read()
        if isinstance(content, str):
            content = content.encode()
        return content, "the file"
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a file's path or a pandas DataFrame, not {type(source).__name__}.", code="not-a-source"
        )
    try:
        path = Path(source).expanduser()
        if path.is_char_device() or path.is_block_device():  # reading one might never end
            raise OSError("it is a device")
        require_room(path.stat().st_size, path.name)
        return path.read_bytes(), path.name
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {source}: {reason}.", "Check the file's name and folder.", code="unreadable-file"
        ) from error


def require_room(n_bytes: float, label: str) -> None:
    """Refuse to read a table of about this many bytes of text, if there is not enough memory for it."""
    require_memory(n_bytes * _MEMORY_PER_BYTE, f"Reading {label}", FEWER_COLUMNS)


@contextmanager
def refusing_damage(label: str, kind: str) -> Iterator[None]:
    """Turn any failure inside the block into the error that the file is damaged, or is not `kind`.

    A damaged file can fail in any layer of a library, and each layer has its own exceptions.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{label} is damaged, or is not {kind}.", SAVE_AS, code="damaged-file") from error


def missing_extra(label: str, kind: str, extra: str, otherwise: str) -> InputError:
    """The error for a format whose library is not installed. `otherwise` says how to do without it."""
    return InputError(
        f'{label} is {kind}, which needs the extra "{extra}".',
        f'In the folder that you installed cilm from, run: pip install ".[{extra}]". {otherwise}',
        code="missing-extra",
    )
