"""Telling what a source holds from its first bytes, whatever its extension, and handing it to that format's reader."""

import os
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cilm.reading.formats.archives import ZIP_SIGNATURE, open_archive, tables_in, unpack
from cilm.reading.formats.content import Content
from cilm.reading.formats.encodings import decode
from cilm.reading.formats.gis.geojson import is_json, read_geojson
from cilm.reading.formats.gis.kml import is_xml, read_kml
from cilm.reading.formats.gis.layers import GEOPACKAGE_SIGNATURE, SHAPEFILE_SIGNATURE, FindSibling, read_layer
from cilm.reading.formats.gis.shapes import of_geodataframe
from cilm.reading.formats.parquet import PARQUET_SIGNATURE, read_parquet
from cilm.reading.formats.sources import Format, read_bytes
from cilm.reading.formats.statistical import SPSS_SIGNATURES, STATA_SIGNATURE, read_spss, read_stata
from cilm.reading.formats.unsupported import refuse_unsupported
from cilm.reading.formats.workbooks.ods import read_ods
from cilm.reading.formats.workbooks.xls import XLS_SIGNATURE, read_xls
from cilm.reading.formats.workbooks.xlsx import read_xlsx
from cilm.runtime.errors import InputError
from cilm.runtime.files import as_path


def open_source(source: Any, form: Format, expected: frozenset[str], label: str = "the table") -> Content:
    """Open one of the user's tables.

    Args:
        source: A path, an open file or a DataFrame.
        form: What the user said about its form.
        expected: The keys of the likely names of its columns, by which a workbook's sheet is chosen.
        label: What messages call it, if it is a DataFrame. A file is called by its name.
    """
    if isinstance(source, pd.DataFrame):
        return Content(source, label, shapes=of_geodataframe(source))
    content, label = read_bytes(source)
    if content.startswith(XLS_SIGNATURE):
        return read_xls(content, label, form, expected)
    if not content.startswith(ZIP_SIGNATURE):
        return _open_file(content, partial(_file_beside, source), label, form, expected)

    # The newer workbooks are zip archives too, and are known by their members.
    with open_archive(content, label) as archive:
        if "[Content_Types].xml" in archive.namelist():
            return read_xlsx(content, archive, label, form, expected)
        if "content.xml" in archive.namelist():
            return read_ods(unpack(archive, "content.xml", label), label, form, expected)
        return _open_member(archive, label, form, expected)


def _open_member(archive: zipfile.ZipFile, label: str, form: Format, expected: frozenset[str]) -> Content:
    """Open the table in a zip archive. If it has several, the user chooses one as they would a sheet."""
    members = tables_in(archive, label)
    name = next(iter(members.values()))
    # If all that it has is one GeoPackage, the user's choice is instead among the layers of that.
    if len(members) > 1 or not name.lower().endswith(".gpkg"):
        name = members[form.choose(members, list(members), "file", label)]
        form = replace(form, sheet=None)
    find_sibling = partial(_member_beside, archive, name, label)
    return _open_file(unpack(archive, name, label), find_sibling, label, form, expected)


def _open_file(
    content: bytes, find_sibling: FindSibling, label: str, form: Format, expected: frozenset[str]
) -> Content:
    """Open a file that is neither a workbook nor an archive."""
    if content.startswith((GEOPACKAGE_SIGNATURE, SHAPEFILE_SIGNATURE)):
        return read_layer(content, find_sibling, label, form)
    if form.sheet is not None:
        raise InputError(
            f"{label} is not a workbook, so it has no sheets.",
            f"Leave out {form.sheet_option}.",
            code="no-sheets",
            options=form.choosing_options,
        )
    if content.startswith(PARQUET_SIGNATURE):
        return read_parquet(content, label)
    if STATA_SIGNATURE.match(content):
        return Content(read_stata(content, label, expected), label)
    if content.startswith(SPSS_SIGNATURES):
        return Content(read_spss(content, label, expected), label)
    if label.lower().endswith((".dbf", ".prj")):
        raise InputError(
            f"{label} is one part of a shapefile.",
            "Give the part that ends in .shp.",
            code="incomplete-shapefile",
        )
    refuse_unsupported(content, label)

    text, notes = decode(content, label, form.encoding)
    if is_json(text):
        opened = read_geojson(text, label)
    elif is_xml(text):
        opened = read_kml(text, label)
    else:
        opened = Content(text, label)
    return opened._replace(notes=tuple(notes))


def _file_beside(source: Any, ending: str) -> bytes | None:
    """The content of the file in the same folder that has the same name and another ending, or None."""
    if not isinstance(source, str | os.PathLike):
        return None
    for spelling in (ending, ending.upper()):
        path = as_path(source).with_suffix(spelling)
        if path.is_file():
            return read_bytes(path)[0]
    return None


def _member_beside(archive: zipfile.ZipFile, name: str, label: str, ending: str) -> bytes | None:
    """The content of the member of an archive that has the same name and another ending, or None."""
    wanted = name.rpartition(".")[0].lower() + ending
    for member in archive.namelist():
        if member.lower() == wanted:
            return unpack(archive, member, label)
    return None
