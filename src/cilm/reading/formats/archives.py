"""Zip archives, which hold workbooks and shapefiles, opened within the limit on their unpacked size."""

import io
import zipfile
from pathlib import PurePosixPath

from cilm.reading.formats.sources import SAVE_AS, refusing_damage, require_room
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import MAX_UNPACKED

ZIP_SIGNATURE = b"PK\x03\x04"
"""The first bytes of a zip archive."""

_ENDINGS_BY_PREFERENCE = (
    (".shp", ".gpkg", ".geojson"),
    (".csv", ".tsv", ".txt", ".json"),
    (".kml", ".dta", ".sav"),
)
"""The files that can hold a table. Layers come first, since they are often zipped with a text about them."""
_SAFE_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""The other methods of compression can unpack far more than they declare."""
_ENCRYPTED = 1
"""The bit of a member's flags that says that it has a password."""


def open_archive(content: bytes, label: str) -> zipfile.ZipFile:
    """Open an archive, having checked that all its members can be unpacked safely."""
    with refusing_damage(label, "a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    if size > MAX_UNPACKED:
        raise InputError(
            f"{label} unpacks to {size / 1e9:,.1f} GB, past the limit of {MAX_UNPACKED / 1e9:g} GB.",
            "Unzip it, or save the table as CSV or Parquet.",
            code="too-large",
        )
    if any(each.flag_bits & _ENCRYPTED or each.compress_type not in _SAFE_COMPRESSIONS for each in members):
        raise InputError(
            f"{label} has a password or an unusual compression, or is damaged.",
            "Unzip it first.",
            code="unreadable-archive",
        )
    require_room(size / 2, label)
    return archive


def unpack(archive: zipfile.ZipFile, name: str, label: str) -> bytes:
    """The content of one member. No more is unpacked than the member declares."""
    with refusing_damage(label, "a zip archive"), archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def tables_in(archive: zipfile.ZipFile, label: str) -> dict[str, str]:
    """The members of the most preferred kind that an archive has, under the names by which a user would choose them.

    Those are the names without folders or endings, unless two would then be the same.
    """
    # A Mac adds a hidden twin of each file.
    visible = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
    for endings in _ENDINGS_BY_PREFERENCE:
        found = {name: name for name in visible if name.lower().endswith(endings)}
        if found:
            by_stem = {PurePosixPath(name).stem: name for name in found}
            return by_stem if len(by_stem) == len(found) else found
    has_raster = any(name.lower().endswith((".tif", ".tiff", ".asc")) for name in visible)
    raise InputError(
        f"{label} is an archive of {listing(archive.namelist()) or 'nothing'}, with no shapefile, GeoPackage, GeoJSON, "
        "KML or CSV file.",
        "If it holds a raster of hosts, unpack it first." if has_raster else SAVE_AS,
        code="archive-without-table",
    )
