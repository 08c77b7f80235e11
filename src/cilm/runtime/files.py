"""Writing results so that a failure leaves any earlier file as it was."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cilm.runtime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
_MANY_ROWS = 10_000  # above this, a table's numbers are worth writing by a quicker way than pandas has
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet may run a cell that starts so
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_path(path: PathLike) -> Path:
    """Make a path, with ~ as the home folder. Neither Python nor cmd.exe does that unasked."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on a name such as ~draft.csv)


def write_error(
    path: PathLike, error: OSError, state: str = "Any earlier file there is unchanged."
) -> InputError:
    """Explain a failure to write. `state` is a sentence on what has become of the user's files."""
    if error.errno in _OUT_OF_SPACE:
        remedy = "Free some space or choose another disk."
    elif isinstance(error, PermissionError):
        remedy = (
            "If it is open in Excel or another program, close it. Or choose a place that you can write to."
        )
    else:
        remedy = "Choose a place that you can write to."
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {cause}.", f"{remedy} {state}", code="cannot-write")


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside a file, and clear it away afterwards. A failure becomes an `InputError`."""
    draft = path.parent / f".cilm-{secrets.token_hex(6)}.part"
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "")
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: PathLike, keep: PathLike | None = None) -> None:
    """Fail before a long job, instead of after it. `keep` is an input that must not be overwritten."""
    path = as_path(path)
    with suppress(OSError):
        if keep is not None and path.samefile(as_path(keep)):
            raise InputError(
                f"Writing to {path} would overwrite the input.",
                "Choose another name for --out.",
                code="would-overwrite-input",
                options={"out": None},
            )
    with _draft_of(path) as draft:
        draft.touch()
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()  # Windows refuses this while Excel has the file open


def write_file(path: PathLike, content: bytes | str) -> None:
    """Write the whole content or nothing. Text is written as UTF-8."""
    path = as_path(path)
    with _draft_of(path) as draft:
        write_to_disk(draft, content.encode() if isinstance(content, str) else content)
        draft.replace(path)


def write_to_disk(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk, so that a power cut cannot leave it empty once renamed."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    """Write a table as a CSV file, whole or not at all."""
    write_file(path, as_csv(table))


def as_csv(table: "pd.DataFrame") -> bytes:
    """Give a table as CSV, without its index, and with no text that a spreadsheet would run as a formula."""
    safe = table.rename(columns=_not_a_formula)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":  # anything but numbers, booleans and times can hold text
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_not_a_formula))
        elif dtype == "float64" and len(safe) > _MANY_ROWS:
            safe.isetitem(position, _floats_as_text(safe.iloc[:, position]))
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _floats_as_text(numbers: "pd.Series") -> "pd.Series":
    """Write floats just as pandas would.

    Arrow is several times as quick. It differs only in whole numbers and exponents, so those are left to Python.
    """
    import pyarrow as pa

    text = pa.array(numbers).cast(pa.string()).to_numpy(zero_copy_only=False)
    size = numbers.abs()
    special = (~size.between(1e-4, 1e9) | (size.round() == size)) & numbers.notna()
    text[special] = list(map(repr, numbers[special].tolist()))
    return type(numbers)(text, numbers.index, object)


def _not_a_formula(cell: object) -> object:
    """Put an apostrophe before text that looks like a formula. A number such as -3 is left alone."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell
