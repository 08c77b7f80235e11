"""Telling what a source holds, whatever its extension, and opening it as text or as a frame."""

import os
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from cilm.reading.formats.archives import ZIP, holds_no_table, members, open_archive, unpack
from cilm.reading.formats.encodings import decode
from cilm.reading.formats.foreign import refuse_foreign
from cilm.reading.formats.geojson import JSON, read_geojson
from cilm.reading.formats.kml import XML, read_kml
from cilm.reading.formats.layers import GEOPACKAGE, SHAPEFILE, Sibling, read_layer
from cilm.reading.formats.other_workbooks import XLS, read_ods, read_xls
from cilm.reading.formats.parquet import PARQUET, read_parquet
from cilm.reading.formats.shapes import Shapes, of_geodataframe
from cilm.reading.formats.sources import Format, read_bytes
from cilm.reading.formats.statistical import SPSS, STATA, read_spss, read_stata
from cilm.reading.formats.workbook import Sheet, read_xlsx
from cilm.runtime.errors import InputError
from cilm.runtime.files import as_path


class Content(NamedTuple):
    """A source once opened: text to parse, or a frame."""

    body: str | pd.DataFrame
    label: str
    separator: str | None = None
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    shapes: Shapes | None = None
    has_cut_names: bool = False
    """Whether its format shortens the names of columns, as a shapefile does."""


def open_source(source: Any, form: Format, expected: frozenset[str], label: str = "the table") -> Content:
    """`expected` holds the keys of likely column names, and `label` names a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return Content(source, label, shapes=of_geodataframe(source))
    content, label = read_bytes(source)
    if content.startswith(XLS):
        return _of_sheet(read_xls(content, label, form, expected), label)
    if not content.startswith(ZIP):
        return _open_file(content, partial(_file_beside, source), label, form, expected)
    with open_archive(content, label) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            return _of_sheet(read_xlsx(content, archive, label, form, expected), label)
        if "content.xml" in names:
            return _of_sheet(read_ods(unpack(archive, "content.xml", label), label, form, expected), label)
        if not (files := members(archive)):
            raise holds_no_table(archive, label)
        # The one GeoPackage of an archive may have layers of its own to choose from.
        lone = len(files) == 1 and min(files.values()).lower().endswith(".gpkg")
        name = files[min(files) if lone else form.choose(files, list(files), "file", label)]
        content, sibling = unpack(archive, name, label), partial(_member_beside, archive, name, label)
        return _open_file(content, sibling, label, form if lone else replace(form, sheet=None), expected)


def _of_sheet(sheet: Sheet, label: str) -> Content:
    return Content(sheet.text, label, ",", tuple(sheet.notes), sheet.decimal)


def _open_file(
    content: bytes, sibling: Sibling, label: str, form: Format, expected: frozenset[str]
) -> Content:
    if content.startswith((GEOPACKAGE, SHAPEFILE)):
        frame, shapes, notes = read_layer(content, sibling, label, form)
        cut_names = content.startswith(SHAPEFILE)
        return Content(frame, label, notes=tuple(notes), shapes=shapes, has_cut_names=cut_names)
    if form.sheet is not None:
        raise InputError(f"{label} is not a workbook, so it has no sheets. Leave out {form.sheet_option}.")
    if content.startswith(PARQUET):
        frame, shapes = read_parquet(content, label)
        return Content(frame, label, shapes=shapes)
    if STATA.match(content):
        return Content(read_stata(content, label, expected), label)
    if content.startswith(SPSS):
        return Content(read_spss(content, label, expected), label)
    if label.lower().endswith((".dbf", ".prj")):
        raise InputError(f"{label} is one part of a shapefile. Give the part that ends in .shp.")
    refuse_foreign(content, label)
    text, notes = decode(content, label, form.encoding)
    if JSON.match(text[:1000]):
        frame, shapes = read_geojson(text, label)
    elif XML.match(text[:1000]):
        frame, shapes = read_kml(text, label)
    else:
        return Content(text, label, None, tuple(notes))
    return Content(frame, label, notes=tuple(notes), shapes=shapes)


def _file_beside(source: Any, ending: str) -> bytes | None:
    if not isinstance(source, str | os.PathLike):
        return None
    paths = (as_path(source).with_suffix(each) for each in (ending, ending.upper()))
    return next((read_bytes(path)[0] for path in paths if path.is_file()), None)


def _member_beside(archive: zipfile.ZipFile, name: str, label: str, ending: str) -> bytes | None:
    wanted = name.rpartition(".")[0].lower() + ending
    return next((unpack(archive, each, label) for each in archive.namelist() if each.lower() == wanted), None)
