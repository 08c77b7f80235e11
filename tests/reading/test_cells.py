"""Spreadsheet cells that hold other than they show: uncalculated formulas, and numbers kept as text."""

import io
import re
import zipfile

import numpy as np
import pytest
import xlsxwriter
from layers import ods, xls, zipped
from tables import farms, in_days, refused, warnings_of

import cilm


def book(cells=(), other=(), swap=None):
    """A workbook as XlsxWriter saves it.

    `cells` are written over the sheet of farms, and `other` on a second sheet. A formula can be a pair of its text
    and its stored value. `swap` has replacements to make in the saved XML.
    """
    content, table = io.BytesIO(), in_days(farms()).assign(herd=7)
    with xlsxwriter.Workbook(content) as workbook:
        sheet, notes_sheet = workbook.add_worksheet("Farms"), workbook.add_worksheet("Notes")
        for row, values in enumerate([table.columns, *table.astype(object).fillna("").to_numpy()]):
            sheet.write_row(row, 0, values)
        for target, written in ((sheet, cells), (notes_sheet, other)):
            for place, cell in dict(written).items():
                if isinstance(cell, tuple):
                    formula, stored_value = cell
                    target.write_formula(place, formula, value=stored_value)
                else:
                    target.write(place, cell)
    result = io.BytesIO()
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in (swap or {}).items():
                part = part.replace(before, after)
            new.writestr(name, part)
    return io.BytesIO(result.getvalue())


AS_EXCEL = {b' fullCalcOnLoad="1"': b""}
AS_TEXT = {b'<c r="D3"><f>': b'<c r="D3" t="str"><f>'}


@pytest.mark.parametrize(
    ("cell", "swap"),
    [
        ("=0+1", {}),
        ("{=0+1}", {}),
        (("=0+1", ""), {}),
        (("=0+1", ""), AS_TEXT),
        (("=0+1", ""), AS_TEXT | AS_EXCEL | {b"<v></v>": b""}),
    ],
    ids=["zero", "array", "empty", "empty text", "text with no value"],
)
def test_a_formula_with_no_computed_value_is_refused(cell, swap):
    with refused("uncalculated-formulas", "cell D3"):
        cilm.read_outbreak(book({"D3": cell}, swap=swap))


@pytest.mark.parametrize(
    "parts",
    [
        {"other": {"A1": "=1+1"}},
        {"cells": {"D2": ("=1-1", 0), "D3": ("=0+1", 1)}},
        {"cells": {"D2": "=1-1"}, "swap": AS_EXCEL},
        {"cells": {"D30": ('=""', "")}, "swap": AS_EXCEL | {b'<c r="D30"><f>': b'<c r="D30" t="str"><f>'}},
        {"cells": {"A42": "Total", "F42": "=SUM(F2:F41)"}},
    ],
    ids=["another sheet", "values given", "a computed zero", "computed empty text", "a total"],
)
def test_other_formulas_do_no_harm(parts, assert_same):
    outbreak = cilm.read_outbreak(book(**parts))
    assert_same(outbreak, cilm.read_outbreak(in_days(farms())))
    assert not warnings_of(outbreak, "uncalculated-formulas")


def test_an_uncalculated_heading_leaves_its_column_unnamed():
    outbreak = cilm.read_outbreak(book({"F1": '="he" & "rd"'}))
    (note,) = warnings_of(outbreak, "uncalculated-formulas")
    assert "no name. In the file, cell F1" in note
    assert (outbreak.covariates["column_6"] == 7).all()


def test_an_uncalculated_covariate_is_missing_and_not_zero():
    outbreak = cilm.read_outbreak(book({"F3": "=3+4"}))
    (note,) = warnings_of(outbreak, "uncalculated-formulas")
    assert "cell F3" in note and note.rows.numbers == (3,)
    with pytest.raises(cilm.InputError, match="'herd' is missing in row 3"):
        cilm.Likelihood(cilm.Model(susceptibility="herd"), outbreak)


@pytest.mark.parametrize("form", ["workbook", "frame", "csv"])
def test_a_point_among_decimal_commas_marks_thousands(form, saved):
    table = farms().assign(
        x=farms()["x"].map("{:.2f}".format).str.replace(".", ","), herd=["1.198", "321"] * 20
    )
    if form == "csv":
        table = saved(table.assign(y=table["x"]).to_csv(index=False))
    elif form == "workbook":
        table.to_excel(path := saved("", "farms.xlsx"), index=False)
        table = path
    outbreak = cilm.read_outbreak(table)
    assert list(outbreak.column("herd")[:2]) == [1198, 321]
    np.testing.assert_array_equal(outbreak.positions, farms()[["x", "x" if form == "csv" else "y"]])


def workbook_with_an_error(form):
    """A workbook whose second farm's time is a formula that gave an error, as a spreadsheet program saves it."""
    if form == "xlsx":
        return book({"D3": ("=1/0", "#DIV/0!")}, swap=AS_EXCEL)
    table = in_days(farms()).astype({"infected": object})
    table.loc[1, "infected"] = "#DIV/0!"
    if form == "xls":
        return io.BytesIO(xls(table))
    with zipfile.ZipFile(io.BytesIO(ods(table))) as archive:
        xml = archive.read("content.xml").decode()
    stored_as_zero = '<table:table-cell table:formula="of:=1/0" office:value-type="float" office:value="0">'
    xml, count = re.subn("<table:table-cell[^>]*>(?=<text:p>#DIV)", stored_as_zero, xml)
    assert count == 1
    return io.BytesIO(zipped({"content.xml": xml}))


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_a_cell_with_an_error_is_neither_never_nor_zero(form):
    with refused("not-a-time", "#DIV/0!") as caught:
        cilm.read_outbreak(workbook_with_an_error(form))
    assert caught.value.notice.rows.numbers == (3,)
