"""Keeping a project to its own folder, whatever its settings, its links or its files point to."""

import glob
import re
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

from cilm.reading.formats.gis.layers import GEOPACKAGE_SIGNATURE
from cilm.reading.formats.sources import refusing_damage
from cilm.reading.hosts.raster import raster_driver
from cilm.runtime.errors import InputError, ignoring

_SPATIAL_INDEX = re.compile(r"""(?i)CREATE VIRTUAL TABLE (\w+|"[^"]+"|'[^']+') USING rtree ?\([\w, ]+\)""")
_OTHER_RASTERS = (".ovr", ".msk", ".aux", ".rrd")
"""The endings of the files that GDAL opens beside a raster, in any format. One can be a link to any other place."""


def inside(folder: Path, name: str) -> Path:
    """The place that a relative name means in a project's folder. It is refused if that is anywhere else.

    `folder` must itself be resolved. A name is held to the rules of Windows too, as the project may move there.
    """
    written = PureWindowsPath(name)
    is_plain = not (
        written.anchor or ".." in written.parts or name.startswith("~") or {":", "\0"} & set(name)
    )
    if not is_plain or not (folder / name).resolve().is_relative_to(folder):
        raise InputError(
            f"{name!r} is not in the project's folder, and the app reads and writes nothing outside it.",
            "To use a file, drop it onto the page.",
            code="outside-project",
        )
    return folder / name


def input_file(folder: Path, name: str) -> Path:
    """The path of one of a project's files, once it is known that reading it will lead to no other place."""
    path = inside(folder, name)
    if not path.is_file():
        raise InputError(
            f"The project has no file {name!r}.", "Drop it onto the page again.", code="unreadable-file"
        )
    beside = [inside(folder, each.relative_to(folder).as_posix()) for each in namesakes(path)]
    if _raster_leads_on(path, beside) or _database_leads_on(path):
        raise InputError(
            f"{path.name} refers to other files, which the app does not follow.",
            "Export it again as one plain file, and drop that onto the page.",
            code="refers-elsewhere",
        )
    return path


def namesakes(path: Path) -> list[Path]:
    """The files beside one that differ from it only in their endings, and so may be read with it."""
    pattern = f"{glob.escape(path.stem)}.*"
    return [each for each in sorted(path.parent.glob(pattern)) if each != path and each.is_file()]


def _raster_leads_on(path: Path, beside: list[Path]) -> bool:
    if (driver := raster_driver(path)) is None:
        return False
    if any(each.suffix.lower() in _OTHER_RASTERS for each in beside):
        return True
    try:
        import rasterio
    except ImportError:  # It cannot be read at all, and the reader says so.
        return False
    with (
        refusing_damage(path.name, "a raster"),
        ignoring(module="rasterio", category=Warning),
        rasterio.open(path, driver=driver) as raster,
    ):
        return "OVERVIEW_FILE" in map(str.upper, raster.tags(ns="OVERVIEWS"))


def _database_leads_on(path: Path) -> bool:
    """Whether a GeoPackage has a virtual table other than its spatial index. Such a table can stand for any file."""
    with path.open("rb") as file:
        if file.read(len(GEOPACKAGE_SIGNATURE)) != GEOPACKAGE_SIGNATURE:
            return False
    with (
        refusing_damage(path.name, "a GeoPackage"),
        closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database,
    ):
        tables = database.execute("SELECT sql FROM sqlite_master WHERE type = 'table' AND NOT rootpage")
        return not all(_SPATIAL_INDEX.fullmatch(sql) for (sql,) in tables)
