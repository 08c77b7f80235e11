"""GeoPackages and shapefiles, through GDAL."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from cilm.reading.formats.archives import reading
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.encodings import best_match, codec_name, doubt_about
from cilm.reading.formats.shapes import Shapes, centroids
from cilm.reading.formats.sources import Format, require_room
from cilm.runtime.errors import InputError, ignoring
from cilm.text.wording import counted

GEOPACKAGE, SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"
_NO_CODE_PAGE = (b"\0", b"\x57")  # in a .dbf file's head: none, or whichever the writer's computer used
Sibling = Callable[[str], bytes | None]
"""The content of the file that has the same name, and another ending."""


def read_layer(
    content: bytes, sibling: Sibling, label: str, form: Format
) -> tuple[pd.DataFrame, Shapes | None, list[str]]:
    """A layer's table, its shapes and any notes.

    GDAL sees only copies of the layer's own files, so that nothing in them can lead it to others.
    """
    kind = "a GeoPackage" if content.startswith(GEOPACKAGE) else "a shapefile"
    try:
        import pyogrio
    except ImportError:
        raise InputError(
            f'{label} is {kind}, which needs the extra "gis". In the folder that you installed cilm from, run: '
            'pip install ".[gis]". Or export the layer as GeoJSON.'
        ) from None
    import shapely

    encoding, notes = None, list[str]()
    if content.startswith(GEOPACKAGE):  # while it is open in QGIS, the latest edits are in the second file
        files = {".gpkg": content, ".gpkg-wal": sibling(".gpkg-wal")}
    else:
        files = {".shp": content} | {ending: sibling(ending) for ending in (".shx", ".dbf", ".prj", ".cpg")}
        _check_shapefile(files, label)
        encoding, notes = _encoding_of(files[".dbf"] or b"", files[".cpg"], form, label)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        reading(label, kind),
        ignoring(module="pyogrio", category=Warning),
    ):
        for ending, data in files.items():
            if data is not None:
                Path(folder, f"layer{ending}").write_bytes(data)
        path = Path(folder, f"layer{next(iter(files))}")
        layers = dict(pyogrio.list_layers(path).tolist())
        name = form.choose(layers, [name for name in layers if layers[name]] or list(layers), "layer", label)
        info = pyogrio.read_info(path, layer=name, encoding=encoding, force_feature_count=True)
        check_size(info["features"], len(info["fields"]), label)
        require_room(2 * info["features"] * len(info["fields"]), label)
        meta, keys, geometries, columns = pyogrio.raw.read(
            path, layer=name, encoding=encoding, force_2d=True, return_fids=True, datetime_as_string=True
        )
        frame = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)), index=range(len(keys)))
        if ".shp" in files and (deleted := info["features"] - len(keys)):
            notes.append(f"Left out {counted(deleted, 'record')} that {label} marks as deleted.")
        if info["fid_column"] not in ("", "fid", *frame.columns):  # the key of the table may be its ids
            frame.insert(0, info["fid_column"], keys)
        if geometries is None:
            return frame, None, notes
        # A GeoPackage with no reference system has one that is called so.
        crs = None if "undefined" in (meta["crs"] or "").lower()[:50] else meta["crs"]
        return frame, centroids(shapely.from_wkb(geometries, on_invalid="ignore"), crs), notes


def _dimensions(table: bytes) -> tuple[int, int, int]:
    """From the head of a .dbf file: how many records it has, where they start, and the length of each."""
    count, start, width = (int.from_bytes(table[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
    return count, start, width


def _encoding_of(
    table: bytes, stated: bytes | None, form: Format, label: str
) -> tuple[str | None, list[str]]:
    """The encoding of a shapefile's table, or None where GDAL can tell it, and a note if it is a guess."""
    if form.encoding:
        return codec_name(form.encoding), []
    if (stated or b"").strip() or table[29:30] not in _NO_CODE_PAGE:
        return None, []
    count, start, width = _dimensions(table)
    names = [table[place : place + 11].partition(b"\0")[0] for place in range(32, start - 32, 32)]
    text = b" ".join([*names, table[start : start + count * width].replace(b"\0", b" ")])
    match = best_match(text)
    return codec_name(match.encoding), doubt_about(match, label)


def _check_shapefile(files: dict[str, bytes | None], label: str) -> None:
    """GDAL would read as many rows as the shortest of the files has."""
    shapes, index, table = files[".shp"], files[".shx"], files[".dbf"]
    if shapes is None or index is None or table is None:
        raise InputError(
            f"{label} is one part of a shapefile. Put its .shx, .dbf and .prj files beside it, or give a zip "
            "archive of them all."
        )
    count, start, width = _dimensions(table)
    whole = len(shapes) >= 2 * int.from_bytes(shapes[24:28], "big") and len(table) >= start + count * width
    if not whole or len(index) != 100 + 8 * count:
        raise InputError(f"The parts of {label} are cut short, or do not belong together. Export it again.")
