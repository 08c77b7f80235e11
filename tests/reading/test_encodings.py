"""Labels come through as they were typed, or else stay distinct and are queried."""

import io

import pandas as pd
import pytest
from layers import with_shapes, zipped
from tables import warnings_of

import cilm
from cilm.reading.formats.encodings import decode

WESTERN = ["Peña", "Crème", "Søren", "São João", "Forlì", "Þór", "Cœur", "O’Neil", "£5", "é", "Gößnitz"]


def is_queried(outbreak):
    """Whether the user is told that the encoding was a guess, and how to name it."""
    return any("--encoding" in note.remedy for note in warnings_of(outbreak, "guessed-encoding"))


def read(labels, written_in, **options):
    rows = "".join(f"{label},{place + 1}\r\n" for place, label in enumerate(labels))
    content = f"id,infected\r\n{rows}last,\r\n".encode(written_in)
    return cilm.read_outbreak(io.BytesIO(content), period=3, **options)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_a_short_file_with_one_or_two_accents(encoding):
    for label in WESTERN:
        outbreak = read([label], encoding)
        assert outbreak.ids.tolist() == [label, "last"]
        assert is_queried(outbreak) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_one_accent_deep_in_a_long_file(encoding):
    labels = [f"F{number}" for number in range(3000)]
    labels[1234] = "Peña"
    assert read(labels, encoding).ids[1234] == "Peña"


@pytest.mark.parametrize(
    ("labels", "encoding"), [(["Ťa", "Źa", "ťa"], "cp1250"), (["Ѓа", "Ќа", "Москва", "Тверь"], "cp1251")]
)
def test_another_code_page_keeps_its_labels_apart_until_it_is_named(labels, encoding):
    guessed = read(labels, encoding)
    assert len(set(guessed.ids)) == len(labels) + 1
    assert is_queried(guessed)
    named = read(labels, encoding, encoding=encoding)
    assert named.ids.tolist() == [*labels, "last"] and named.warnings == ()


def test_a_byte_order_mark_outweighs_the_option():
    assert read(["Łąka"], "utf-8-sig", encoding="cp1250").ids[0] == "Łąka"


@pytest.mark.parametrize(
    ("cell", "encoding"),
    [("−1.21453", "utf-8"), ("2°59′24″W", "utf-8"), ("✓", "utf-8"), ("–", "cp1252"), ("±?", "cp1252")],
)
def test_a_table_that_is_mostly_symbols_reads_as_typed(cell, encoding):
    for heading in ("id,a,b", '"","x","y"', "Nº;é;°"):
        text = f"{heading}\n" + "".join(f"F{number},{cell},{cell}\n" for number in range(60))
        assert decode(text.encode(encoding), "farms.csv", None)[0] == text


def shapefile_without_cpg(folder, labels, encoding, code_page):
    table = pd.DataFrame({"id": labels, "x": [340e3, 341e3], "y": 540e3, "infected": [1, None], "étable": 1})
    with_shapes(table, crs=27700).to_file(folder / "farms.shp", encoding=encoding)
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".cpg"}
    files["farms.dbf"] = files["farms.dbf"][:29] + code_page + files["farms.dbf"][30:]
    return io.BytesIO(zipped(files))


@pytest.mark.parametrize("code_page", [b"\0", b"\x57"])
@pytest.mark.parametrize(
    ("labels", "encoding", "options", "is_guessed"),
    [
        (["Łąka1", "Łąka2"], "utf-8", {}, False),
        (["Cœur", "Peña"], "cp1252", {}, True),
        (["Ťa", "Źa"], "cp1250", {"encoding": "windows-1250"}, False),
    ],
)
def test_a_shapefile_that_names_no_encoding(labels, encoding, options, is_guessed, code_page, tmp_path):
    source = shapefile_without_cpg(tmp_path, labels, encoding, code_page)
    outbreak = cilm.read_outbreak(source, period=3, **options)
    assert outbreak.ids.tolist() == labels and "étable" in outbreak.covariates
    assert is_queried(outbreak) == is_guessed


def test_a_shapefile_in_another_code_page_keeps_its_labels_apart(tmp_path):
    outbreak = cilm.read_outbreak(shapefile_without_cpg(tmp_path, ["Ťa", "Źa"], "cp1250", b"\0"), period=3)
    assert len(set(outbreak.ids)) == 2 and is_queried(outbreak)
