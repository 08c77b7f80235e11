"""Files that cannot be read. Each is refused by the name of its format, with the way to export its table."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from cilm.reading.formats.sources import SAVE_AS
from cilm.runtime.errors import InputError

# Every format here is known by its signature, which is the first bytes of a file.
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_RDS = re.compile(rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_RDATA = re.compile(rb"RD[XA][23]\r?\n")
_SAS = (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB")
_TIFF = (b"II*\0", b"MM\0*")
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "a netCDF file, such as a saved fit",
    b"ARROW1\0": "an Arrow or Feather file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\0\1\0\0Standard ": "an Access database",
}


def refuse_unsupported(content: bytes, label: str) -> None:
    """Raise an error if the first bytes are those of a format that is known, and is not read."""

    def refusal(kind: str, remedy: str) -> InputError:
        return InputError(f"{label} is {kind}.", remedy, code="unsupported-format")

    # R usually compresses its data files.
    unpacked = _unpacked_start(content)
    if _RDS.match(unpacked or content):
        line = f'write.csv(readRDS("{label}"), "outbreak.csv", row.names = FALSE)'
        raise refusal("an R data file (RDS)", f"In R, run {line} and give that file.")
    if _RDATA.match(unpacked or content):
        line = f'print(load("{label}")); write.csv(NAME, "outbreak.csv", row.names = FALSE)'
        raise refusal(
            "an R data file (RData)", f"In R, run {line} with your table for NAME, and give that file."
        )
    if content.startswith(_SAS):
        line = 'proc export data=NAME outfile="outbreak.csv" dbms=csv; run;'
        raise refusal("a SAS data set", f"In SAS, run {line} with its name for NAME, and give that file.")
    if unpacked is not None:
        raise refusal("a compressed file", "Unpack it first.")
    if content.startswith(_TIFF):
        raise InputError(
            f"{label} is an image or a raster.",
            "If it counts hosts, give it with --hosts, beside the cases as CSV, TSV, xlsx or Parquet.",
            code="unsupported-format",
            options={"hosts": None},
        )
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise refusal(kind, SAVE_AS)


def _unpacked_start(content: bytes) -> bytes | None:
    """The first bytes inside a compressed file, which are none if it is damaged. Any other file gives None."""
    for signature, decompress in _DECOMPRESSORS.items():
        if content.startswith(signature):
            try:
                with decompress(io.BytesIO(content)) as file:
                    return file.read(20)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                return b""
    return None
