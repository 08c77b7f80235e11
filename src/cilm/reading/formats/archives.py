"""Zip archives, which hold workbooks and shapefiles, opened within the limit on their unpacked size."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import MAX_UNPACKED

ZIP = b"PK\x03\x04"
_PREFERRED = ((".shp", ".gpkg", ".geojson"), (".csv", ".tsv", ".txt", ".json"), (".kml", ".dta", ".sav"))


@contextmanager
def reading(label: str, kind: str) -> Iterator[None]:
    """A damaged file fails in any layer of a library, each with its own errors."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{label} is damaged, or is not {kind}. {SAVE_AS}") from error


def open_archive(content: bytes, label: str) -> zipfile.ZipFile:
    with reading(label, "a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    parts = archive.infolist()
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED:
        raise InputError(
            f"{label} unpacks to {size / 1e9:,.1f} GB, past the limit of {MAX_UNPACKED / 1e9:g} GB. "
            "Unzip it, or save the table as CSV or Parquet."
        )
    # The other methods of compression can unpack far more than they declare.
    if any(
        p.flag_bits & 1 or p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts
    ):
        raise InputError(f"{label} has a password or an unusual compression, or is damaged. Unzip it first.")
    require_room(size / 2, label)
    return archive


def unpack(archive: zipfile.ZipFile, name: str, label: str) -> bytes:
    """No more than the member declares."""
    with reading(label, "a zip archive"), archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The files of the most preferred kind that it has, each under the name by which a user would choose it."""
    # A Mac adds a hidden twin of each file.
    paths = {name: PurePosixPath(name) for name in archive.namelist()}
    paths = {name: path for name, path in paths.items() if not path.name.startswith(".")}
    by_kind = ([name for name in paths if name.lower().endswith(endings)] for endings in _PREFERRED)
    found: list[str] = next(filter(None, by_kind), [])
    stems = {paths[name].stem: name for name in found}
    return stems if len(stems) == len(found) else {name: name for name in found}


def holds_no_table(archive: zipfile.ZipFile, label: str) -> InputError:
    return InputError(
        f"{label} is an archive of {listing(archive.namelist()) or 'nothing'}, with no shapefile, GeoPackage, GeoJSON, "
        f"KML or CSV file. {SAVE_AS}"
    )
