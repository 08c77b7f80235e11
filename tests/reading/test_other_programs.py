"""The files of Stata, SPSS, R, SAS and Google Earth, and old workbooks that a program wrote."""

import bz2
import gzip
import io
import lzma
import struct
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from layers import xls, zipped
from tables import refused, warnings_of

import cilm
from cilm.reading.formats.workbooks.xls import uncalculated_in_xls


@pytest.fixture(scope="module")
def dated(table):
    days = {
        name: pd.Timestamp("2001-02-20") + pd.to_timedelta(table[name].dropna().astype(int), unit="D")
        for name in ("infected", "removed")
    }
    return table.assign(**days, kind=[1, 2] * 6)


@pytest.mark.parametrize("form", ["stata 10", "stata 14", "spss"])
def test_stata_and_spss_files_read_with_their_dates_and_labels(form, dated, clean, assert_same, tmp_path):
    path, labels = tmp_path / "farms", {"kind": {1: "dairy", 2: "beef"}}
    if form == "spss":
        pyreadstat.write_sav(dated, path, variable_value_labels=labels)
    else:
        version = 114 if form == "stata 10" else 118
        dated.to_stata(
            path, write_index=False, version=version, value_labels=labels, convert_dates={"infected": "td"}
        )
    outbreak = cilm.read_outbreak(path, latent=1, period=6)
    assert_same(outbreak, clean)
    assert outbreak.ids.tolist() == clean.ids.tolist() and outbreak.warnings == ()
    assert outbreak.calendar.origin == "2001-02-20"
    assert outbreak.covariates.kind.tolist() == ["dairy", "beef"] * 6
    path.write_bytes(path.read_bytes()[:300])
    with refused("damaged-file"):
        cilm.read_outbreak(path)


@pytest.mark.parametrize(("form", "shown"), [("dta", r"\.a"), ("sav", "missing 9")])
def test_a_time_that_is_missing_for_a_reason_is_not_taken_as_never(form, shown, tmp_path):
    path, code = tmp_path / f"farms.{form}", "a" if form == "dta" else 9.0
    table = pd.DataFrame({"id": list("abc"), "infected": [1.0, code, np.nan], "herd": [5.0, 6.0, code]})
    if form == "dta":
        pyreadstat.write_dta(table, path, missing_user_values={"infected": ["a"], "herd": ["a"]})
    else:
        pyreadstat.write_sav(table, path, missing_ranges={"infected": [9], "herd": [9]})
    with refused("not-a-time", rf"row 2 \('{shown}'\)"):
        cilm.read_outbreak(path)
    outbreak = cilm.read_outbreak(path, never=shown.replace("\\", ""))
    np.testing.assert_array_equal(outbreak.covariates.herd, [5, 6, np.nan])


def test_spss_without_its_extra_gets_two_remedies(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with refused("missing-extra", r'pip install "\.\[spss\]".*SAVE TRANSLATE'):
        cilm.read_outbreak(io.BytesIO(b"$FL2@(#) IBM SPSS"))


RDS = b"X\n\0\0\0\3\0\4\3\1\0\3\5\0"
FOREIGN = {
    "rds": (gzip.compress(RDS), "unsupported-format", r'write\.csv\(readRDS\("data"\)'),
    "plain rds": (RDS, "unsupported-format", "readRDS"),
    "rds in bzip2": (bz2.compress(RDS), "unsupported-format", "readRDS"),
    "rdata in xz": (lzma.compress(b"RDX3\n" + RDS), "unsupported-format", r'load\("data"\)'),
    "sas": (b"HEADER RECORD*******LIBRARY HEADER", "unsupported-format", "proc export"),
    "gzip": (gzip.compress(b"id,infected\n"), "unsupported-format", "Unpack it"),
    "cut gzip": (gzip.compress(RDS)[:12], "unsupported-format", "Unpack it"),
    "a web page": (b"<html><table></table></html>", "unsupported-format", "is not KML"),
    "cut kml": (b"<kml><Document><Placemark>", "damaged-file", None),
    "a link to a map": (b"<kml><NetworkLink/></kml>", "empty-table", "no placemarks"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(name, saved):
    content, code, naming = FOREIGN[name]
    with refused(code, naming):
        cilm.read_outbreak(saved(content, "data"))


KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>Cases</name>
  <Placemark><name>Bré</name><ExtendedData><Data name="infected"><value>3</value></Data></ExtendedData>
    <Point><coordinates> 36.7,-1.2,0 </coordinates></Point></Placemark>
  <Placemark><name>B</name>
    <ExtendedData><SchemaData><SimpleData name="infected">5</SimpleData></SchemaData></ExtendedData>
    <MultiGeometry><Polygon><outerBoundaryIs><LinearRing><coordinates>
      36.8,-1.2 36.82,-1.2 36.82,-1.22 36.8,-1.22 36.8,-1.2
    </coordinates></LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark>
</Folder>
<Folder><name>Others</name>
  <Placemark><name>C</name><ExtendedData><SchemaData><SimpleData name="infected"/></SchemaData></ExtendedData>
    <Point><coordinates>36.9, -1.3</coordinates></Point></Placemark>
</Folder>
</Document></kml>"""


@pytest.mark.parametrize("content", [KML.encode(), zipped({"doc.kml": KML})], ids=["kml", "kmz"])
def test_every_folder_of_a_kml_file_is_read(content):
    outbreak = cilm.read_outbreak(io.BytesIO(content))
    assert outbreak.ids.tolist() == ["Bré", "B", "C"]
    assert outbreak.covariates.folder.tolist() == ["Cases", "Cases", "Others"]
    np.testing.assert_array_equal(outbreak.infected, [3, 5, np.nan])
    np.testing.assert_allclose(outbreak.location.degrees, [[36.7, -1.2], [36.81, -1.21], [36.9, -1.3]])


def test_an_xls_formula_with_no_value_is_refused_where_it_is_read(table):
    def with_formula(name):
        cells = table[name].astype(object)
        cells[1] = xlwt.Formula("1+4")
        return io.BytesIO(xls(table.assign(**{name: cells})))

    with refused("uncalculated-formulas", "cell E3"):
        cilm.read_outbreak(with_formula("removed"))
    (note,) = warnings_of(cilm.read_outbreak(with_formula("cattle")), "uncalculated-formulas")
    assert "'cattle' was read with blanks" in note


def test_an_xls_formula_that_was_calculated_as_empty_is_a_blank():
    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def stream(calculated_by, *values):
        start, end = record(0x809), record(0x0A)
        book = start + calculated_by + record(0x85, struct.pack("<IH", 18 + len(calculated_by), 0)) + end
        cells = [record(0x06, struct.pack("<HHH", row, 0, 0) + value) for row, value in enumerate(values)]
        return book + start + b"".join(cells) + end

    empty, zero, five = b"\3\0\0\0\0\0\xff\xff", bytes(8), struct.pack("<d", 5)
    assert uncalculated_in_xls(stream(b"", empty, zero), 0) == {(1, 1), (2, 1)}
    assert uncalculated_in_xls(stream(b"", empty, five), 0) == set()
    assert uncalculated_in_xls(stream(record(0x1C1, bytes(8)), empty, zero), 0) == set()
