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
_MANY_ROWS = 10_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: PathLike) -> Path:
    """With ~ as the home folder. Neither Python nor cmd.exe does that unasked."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on a name such as ~draft.csv)


def write_error(
    path: PathLike, error: OSError, state: str = "Any earlier file there is unchanged."
) -> InputError:
    remedy = "Choose a place that you can write to"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space or choose another disk"
    elif isinstance(error, PermissionError):
        remedy = (
            "If it is open in Excel or another program, close it. Or choose a place that you can write to"
        )
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {cause}. {remedy}. {state}")


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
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
            raise InputError(f"Writing to {path} would overwrite the input. Choose another name for --out.")
    with _draft_of(path) as draft:
        draft.touch()
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()  # Windows refuses this while Excel has the file open


def write_file(path: PathLike, content: bytes | str) -> None:
    """Write the whole content or nothing."""
    path = as_path(path)
    with _draft_of(path) as draft:
        write_to_disk(draft, content.encode() if isinstance(content, str) else content)
        draft.replace(path)


def write_to_disk(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    write_file(path, as_csv(table))


def as_csv(table: "pd.DataFrame") -> bytes:
    """Without the index, and with no text that a spreadsheet would run as a formula."""
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
        elif dtype == "float64" and len(safe) > _MANY_ROWS:
            safe.isetitem(position, _spelled(safe.iloc[:, position]))
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _spelled(numbers: "pd.Series") -> "pd.Series":
    """As pandas writes them. Arrow is several times as quick, and differs only in whole numbers and exponents."""
    import pyarrow as pa

    text, size = pa.array(numbers).cast(pa.string()).to_numpy(zero_copy_only=False), numbers.abs()
    special = (~size.between(1e-4, 1e9) | (size.round() == size)) & numbers.notna()
    text[special] = list(map(repr, numbers[special].tolist()))
    return type(numbers)(text, numbers.index, object)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell
