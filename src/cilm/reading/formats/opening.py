"""Telling what a source holds, whatever its extension, and opening it as text or as a frame."""

import io
import os
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from cilm.reading.formats.archives import ZIP, holds_no_table, members, open_archive, unpack
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.geojson import JSON, read_geojson
from cilm.reading.formats.layers import GEOPACKAGE, SHAPEFILE, Sibling, read_layer
from cilm.reading.formats.other_workbooks import XLS, read_ods, read_xls
from cilm.reading.formats.shapes import Shapes, of_geodataframe
from cilm.reading.formats.sources import SAVE_AS, Format, decode, read_bytes, require_room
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


def open_source(source: Any, form: Format, expected: frozenset[str], label: str = "the table") -> Content:
    """`expected` holds the keys of likely column names, and `label` names a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return Content(source, label, shapes=of_geodataframe(source))
    content, label = read_bytes(source)
    if content.startswith(XLS):
        return _of_sheet(read_xls(content, label, form, expected), label)
    if not content.startswith(ZIP):
        return _open_file(content, partial(_file_beside, source), label, form)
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
        return _open_file(content, sibling, label, form if lone else replace(form, sheet=None))


def _of_sheet(sheet: Sheet, label: str) -> Content:
    return Content(sheet.text, label, ",", tuple(sheet.notes), sheet.decimal)


def _open_file(content: bytes, sibling: Sibling, label: str, form: Format) -> Content:
    if content.startswith((GEOPACKAGE, SHAPEFILE)):
        frame, shapes = read_layer(content, sibling, label, form)
        return Content(frame, label, shapes=shapes)
    if form.sheet is not None:
        raise InputError(f"{label} is not a workbook, so it has no sheets. Leave out {form.sheet_option}.")
    if content.startswith(b"PAR1"):
        return Content(_read_parquet(content, label), label)
    if label.lower().endswith((".dbf", ".prj")):
        raise InputError(f"{label} is one part of a shapefile. Give the part that ends in .shp.")
    text, notes = decode(content, label, form.encoding)
    if JSON.match(text[:1000]):
        frame, shapes = read_geojson(text, label)
        return Content(frame, label, notes=tuple(notes), shapes=shapes)
    return Content(text, label, None, tuple(notes))


def _file_beside(source: Any, ending: str) -> bytes | None:
    if not isinstance(source, str | os.PathLike):
        return None
    paths = (as_path(source).with_suffix(each) for each in (ending, ending.upper()))
    return next((read_bytes(path)[0] for path in paths if path.is_file()), None)


def _member_beside(archive: zipfile.ZipFile, name: str, label: str, ending: str) -> bytes | None:
    wanted = name.rpartition(".")[0].lower() + ending
    return next((unpack(archive, each, label) for each in archive.namelist() if each.lower() == wanted), None)


def _read_parquet(content: bytes, label: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns, label)
        require_room(2 * file.metadata.num_rows * file.metadata.num_columns, label)
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # damage surfaces in Thrift, Arrow or pandas, each with its own errors
        raise InputError(f"{label} is a damaged or incomplete Parquet file. {SAVE_AS}") from error
