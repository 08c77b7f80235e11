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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _write_error(path: Path, error: OSError) -> InputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space or choose another disk" if full else "Choose a place that you can write to"
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {cause}. {remedy}. Any earlier file there is unchanged.")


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
        raise _write_error(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: PathLike, keep: PathLike | None = None) -> None:
    """Fail before a long job, instead of after it. `keep` is an input that must not be overwritten."""
    with suppress(OSError):
        if keep is not None and Path(path).samefile(keep):
            raise InputError(f"Writing to {path} would overwrite the input. Choose another name for --out.")
    with _draft_of(Path(path)) as draft:
        draft.touch()


def write_file(path: PathLike, content: bytes | str) -> None:
    """Write the whole content or nothing."""
    with _draft_of(Path(path)) as draft:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    """Write a CSV file, without the index, in which no text can run as a spreadsheet formula."""
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    write_file(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: object) -> object:
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell
