"""GeoPackages and shapefiles, through GDAL.

A shapefile is several files with one name: the shapes (.shp), their index (.shx), the table (.dbf), and perhaps the
reference system (.prj) and the encoding (.cpg).
"""

import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.encodings import best_match, codec_name, doubt_about
from cilm.reading.formats.gis.shapes import centroids
from cilm.reading.formats.sources import Format, missing_extra, refusing_damage, require_room
from cilm.runtime.errors import InputError, ignoring
from cilm.runtime.notices import Notice, Severity
from cilm.text.wording import counted

GEOPACKAGE_SIGNATURE = b"SQLite format 3\0"
"""The first bytes of a GeoPackage."""
SHAPEFILE_SIGNATURE = b"\0\0\x27\x0a"
"""The first bytes of a shapefile's .shp part."""
FindSibling = Callable[[str], bytes | None]
"""Takes an ending such as ".dbf", and gives the content of the file with the same name and that ending, or None."""

_NO_CODE_PAGE = (b"\0", b"\x57")
"""What a .dbf file gives as its code page when it has none, or has whichever the writer's computer used."""


class _DbfHeader(NamedTuple):
    """What the first bytes of a .dbf file say about its table."""

    n_records: int
    start: int
    """The byte at which the records start."""
    record_length: int
    code_page: bytes

    @classmethod
    def of(cls, table: bytes) -> "_DbfHeader":
        return cls(
            n_records=int.from_bytes(table[4:8], "little"),
            start=int.from_bytes(table[8:10], "little"),
            record_length=int.from_bytes(table[10:12], "little"),
            code_page=table[29:30],
        )

    @property
    def end(self) -> int:
        """The byte at which the records end."""
        return self.start + self.n_records * self.record_length


def read_layer(content: bytes, find_sibling: FindSibling, label: str, form: Format) -> Content:
    """Read the table and the shapes of a GeoPackage's layer, or of a shapefile whose .shp part is `content`.

    GDAL sees only copies of the layer's own files, so that nothing in them can lead it to others.
    """
    is_shapefile = content.startswith(SHAPEFILE_SIGNATURE)
    kind = "a shapefile" if is_shapefile else "a GeoPackage"
    try:
        import_module("pyogrio")
    except ImportError:
        raise missing_extra(label, kind, "gis", "Or export the layer as GeoJSON.") from None

    encoding = None
    notes: list[Notice] = []
    if is_shapefile:
        main_ending = ".shp"
        siblings = _siblings(find_sibling, ".shx", ".dbf", ".prj", ".cpg")
        _check_shapefile(content, siblings, label)
        encoding, notes = _encoding_of_shapefile(siblings, form, label)
    else:
        main_ending = ".gpkg"
        # While a GeoPackage is open in QGIS, the latest edits are in this second file.
        siblings = _siblings(find_sibling, ".gpkg-wal")

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        refusing_damage(label, kind),
        ignoring(module="pyogrio", category=Warning),
    ):
        for ending, data in {main_ending: content, **siblings}.items():
            Path(folder, f"layer{ending}").write_bytes(data)
        layer = _read_with_gdal(Path(folder, f"layer{main_ending}"), encoding, label, form)
    return layer._replace(notes=(*notes, *layer.notes), has_cut_names=is_shapefile)


def _siblings(find_sibling: FindSibling, *endings: str) -> dict[str, bytes]:
    """The content of those of the files with these endings that exist."""
    return {ending: data for ending in endings if (data := find_sibling(ending)) is not None}


def _read_with_gdal(path: Path, encoding: str | None, label: str, form: Format) -> Content:
    """Read the layer that the user chose, or else the only one, or the only one with shapes."""
    import pyogrio
    import shapely

    geometry_types = dict(pyogrio.list_layers(path).tolist())
    with_shapes = [name for name, geometry_type in geometry_types.items() if geometry_type]
    name = form.choose(geometry_types, with_shapes or list(geometry_types), "layer", label)
    info = pyogrio.read_info(path, layer=name, encoding=encoding, force_feature_count=True)
    check_size(info["features"], len(info["fields"]), label)
    require_room(2 * info["features"] * len(info["fields"]), label)

    meta, keys, geometries, columns = pyogrio.raw.read(
        path, layer=name, encoding=encoding, force_2d=True, return_fids=True, datetime_as_string=True
    )
    frame = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)), index=range(len(keys)))
    if info["fid_column"] not in ("", "fid", *frame.columns):  # the key of the table may be its ids
        frame.insert(0, info["fid_column"], keys)

    notes = []
    n_deleted = info["features"] - len(keys)
    if path.suffix == ".shp" and n_deleted:
        cause = f"Left out {counted(n_deleted, 'record')} that {label} marks as deleted."
        notes.append(Notice(cause, code="deleted-records", severity=Severity.NOTE))

    shapes = None
    if geometries is not None:
        # A GeoPackage with no reference system has one that is called undefined.
        crs = None if "undefined" in (meta["crs"] or "").lower()[:50] else meta["crs"]
        shapes = centroids(shapely.from_wkb(geometries, on_invalid="ignore"), crs)
    return Content(frame, label, notes=tuple(notes), shapes=shapes)


def _check_shapefile(shapes: bytes, siblings: dict[str, bytes], label: str) -> None:
    """Refuse a shapefile with a part that is missing or cut short. GDAL would read as many rows as the shortest has."""
    if ".shx" not in siblings or ".dbf" not in siblings:
        raise InputError(
            f"{label} is one part of a shapefile.",
            "Put its .shx, .dbf and .prj files beside it, or give a zip archive of them all.",
            code="incomplete-shapefile",
        )
    header = _DbfHeader.of(siblings[".dbf"])
    # The .shp part states its own length, in units of two bytes.
    shapes_are_whole = len(shapes) >= 2 * int.from_bytes(shapes[24:28], "big")
    table_is_whole = len(siblings[".dbf"]) >= header.end
    # The index has a header of 100 bytes, and then 8 for each shape.
    index_fits_table = len(siblings[".shx"]) == 100 + 8 * header.n_records
    if not (shapes_are_whole and table_is_whole and index_fits_table):
        raise InputError(
            f"The parts of {label} are cut short, or do not belong together.",
            "Export it again.",
            code="damaged-file",
        )


def _encoding_of_shapefile(
    siblings: dict[str, bytes], form: Format, label: str
) -> tuple[str | None, list[Notice]]:
    """The encoding of a shapefile's table, or None where GDAL can tell it, and a warning if it is a guess."""
    if form.encoding:
        return codec_name(form.encoding), []
    table = siblings[".dbf"]
    header = _DbfHeader.of(table)
    if siblings.get(".cpg", b"").strip() or header.code_page not in _NO_CODE_PAGE:
        return None, []
    # Each column is described in 32 bytes, of which the first 11 are its name, padded with zeros.
    names = [table[place : place + 11].partition(b"\0")[0] for place in range(32, header.start - 32, 32)]
    records = table[header.start : header.end].replace(b"\0", b" ")
    match = best_match(b" ".join([*names, records]))
    return codec_name(match.encoding), doubt_about(match, label)
