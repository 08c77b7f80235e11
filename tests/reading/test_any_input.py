"""Whatever the bytes, reading ends in a sound result or an InputError."""

import io
import json
import zipfile
from datetime import date

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from layers import geojson, layer, layer_files, ods, xls, zipped

import cilm
from cilm.data.calendar import with_step
from cilm.reading.contacts.networks import read_edges
from cilm.text.dates import read_dates, read_periods
from cilm.text.degrees import angle

pytestmark = pytest.mark.filterwarnings("error", "ignore::cilm.CilmWarning")

STARTS = [b'{"features":', b"\xd0\xcf\x11\xe0", b"SQLite format 3\0", b"\0\0\x27\x0a"]
NAMES = ["x", "y", "infected", "onset", "removed", "id", "lon", "lat", "t", "i", "source", "target", ""]
CELLS = st.sampled_from(
    [
        *["0", "1", "2", "3", "-1", "2.5", "1,5", '"1,234"', "1e308", "-1e308", "inf", "-inf", "9" * 30],
        *["", " ", "NA", "-", "Total", "True", '"', '"a\nb"', "é", "１", "²", "Bré 1", "20010223"],
        *["2001-02-23", "01/02/03", "13/02/2001", "0001-01-01", "9999-12-31", "2001-W60", "1 May 2001 25:00"],
        *["2001-02", "Feb 01", "2001", "2001-Q5", "3 mars 2001", "44258", "2°59'W", "3 N", "POINT (1 2)"],
    ]
) | st.integers(0, 9).map(str)
OPTIONS = st.sampled_from(
    [
        {},
        {"never": "none", "latent": 2, "period": 3},
        {"never": 0, "step": "week", "date_order": "dmy"},
        {"never": -1, "step": 0.001, "decimal": "comma"},
        {"survey": "t", "status": "i"},
        {"survey": "t", "status": "i", "positive": ">1", "missed": "-"},
        {"unknown": "é,3", "case_if": "x > 1"},
        {"unknown": "Total", "period": 2},
        {"survey": "t,i", "drop_missing": "position"},
        {"step": "month", "crs": 27700},
        {"step": "year", "latent": 2, "excel_dates": True, "fill": "x=median"},
    ]
)


@st.composite
def tables(draw):
    usual = [
        ["x", "y", "infected"],
        ["id", "onset"],
        ["id", "t", "i"],
        ["lon", "lat", "infected"],
        NAMES[10:12],
    ]
    names = draw(st.sampled_from(usual)) + draw(st.lists(st.sampled_from(NAMES), max_size=2))
    rows = draw(st.lists(st.lists(CELLS, min_size=len(names), max_size=len(names)), max_size=4))
    separator = draw(st.sampled_from(",;\t "))
    return "\n".join(separator.join(row) for row in [names, *rows]).encode()


@st.composite
def damaged(draw, content):
    content = bytearray(content)
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(content) - 1))
        content[place : place + draw(st.integers(0, 1))] = draw(st.binary(max_size=2))
    return bytes(content)


def check_outbreak(content, **options):
    """Return a sound outbreak, or None if the content was refused with a whole sentence."""
    try:
        outbreak = cilm.read_outbreak(io.BytesIO(content), **options)
    except cilm.InputError as error:
        assert str(error).endswith((".", "?"))
        return None
    assert len(outbreak) == len(outbreak.ids) == len(outbreak.covariates) == len(outbreak.to_frame()) > 0
    assert outbreak.positions is None or np.isfinite(outbreak.positions).all()
    assert not (outbreak.removed < outbreak.infected).any()
    assert all(step % 1 == 0 for step in outbreak.infected[~np.isnan(outbreak.infected)])
    try:
        window = outbreak.window()
    except cilm.InputError as error:
        assert "window" in str(error)
        window = None
    assert "individual" in outbreak.describe(window)
    return outbreak


def check_reads(content, infected, **options):
    """Refusing every file would satisfy `check_outbreak`, so each test also has one that must be read."""
    outbreak = check_outbreak(content, **options)
    assert outbreak is not None
    np.testing.assert_array_equal(outbreak.infected, np.array(infected, float))


def infections(table):
    return table["infected"].to_numpy(float, na_value=np.nan)


def test_arbitrary_bytes():
    check_reads(b"x,y,infected\n1,2,3\n4,5,\n", [3, None])

    @settings(max_examples=100)
    @given(
        st.sampled_from([b"", b"x,y,infected\n", b"\xff\xfe", b"PK\x03\x04", b"PAR1", *STARTS]), st.binary()
    )
    def check(start, rest):
        check_outbreak(start + rest)

    check()


def test_tables_of_awkward_cells():
    were_read = []

    @settings(max_examples=200)
    @given(content=tables(), options=OPTIONS)
    def check(content, options):
        were_read.append(check_outbreak(content, **options) is not None)

    check()
    assert any(were_read) and not all(were_read)


@settings(max_examples=30)
@given(
    times=st.lists(st.integers(1, 8), min_size=1, max_size=4),
    remarks=st.lists(
        st.sampled_from(["é", "1e308", "2001-W60", '"a\nb"', "", "POINT"]), min_size=5, max_size=5
    ),
    separator=st.sampled_from(",;\t"),
)
def test_awkward_cells_in_an_unused_column_do_no_harm(times, remarks, separator):
    rows = [("id", "infected", "remark"), *zip("abcde", [*map(str, times), ""], remarks, strict=False)]
    check_reads("\n".join(map(separator.join, rows)).encode(), [*times, None])


@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
def test_damaged_files(form, table):
    getattr(table, f"to_{form}")(whole := io.BytesIO(), index=False)
    check_reads(whole.getvalue(), infections(table))

    @settings(max_examples=30)
    @given(damaged(whole.getvalue()))
    def check(content):
        check_outbreak(content)

    check()


def parts_of(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


# The files of each form. Several are zipped after one is damaged, or the checksum would catch it.
PARTS = {
    "xls": lambda t: {"": xls(t)},
    "ods": lambda t: {"content.xml": parts_of(ods(t))["content.xml"]},
    "geojson": lambda t: {"": geojson(t, 0.25)},
    "geopackage": lambda t: {"": layer(t, "gpkg", crs=27700)},
    "shapefile": lambda t: layer_files(t, "shp", 0.25, 27700),
    "archive": lambda t: {"": zipped({"a.csv": t.to_csv()})},
}


@pytest.mark.parametrize("form", PARTS)
def test_damaged_workbooks_and_layers(form, table):
    parts = PARTS[form](table)
    check_reads(parts.get("") or zipped(parts), infections(table))

    @settings(max_examples=30)
    @given(st.one_of(st.tuples(st.just(name), damaged(content)) for name, content in parts.items()))
    def check(part):
        check_outbreak(zipped(parts | dict([part])) if part[0] else part[1])

    check()


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-3, 9) | st.just(10**400) | CELLS,
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=8,
)
GEOMETRIES = VALUES | st.fixed_dictionaries(
    {
        "type": st.sampled_from(["Point", "Polygon", "MultiPoint"]),
        "coordinates": VALUES | st.just([1.5, 50.1]),
    }
)


@settings(max_examples=60)
@given(
    st.lists(
        st.fixed_dictionaries(
            {"geometry": GEOMETRIES, "properties": st.fixed_dictionaries({"infected": VALUES})}
        ),
        max_size=3,
    )
)
def test_arbitrary_features(features):
    check_outbreak(json.dumps({"features": features}).encode())


def test_plain_features_are_read():
    points = [{"type": "Point", "coordinates": [1.5, north]} for north in (50.1, 50.2)]
    features = [
        {"geometry": at, "properties": {"infected": t}} for at, t in zip(points, [3, None], strict=True)
    ]
    check_reads(json.dumps({"features": features}).encode(), [3, None])


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("present", "id,first,last\n2,1,3"),
        ("time_covariates", "id,time,rain\n2,1,3"),
        ("culls", "id,culled,x\n2,3,1"),
    ],
)
def test_plain_tables_beside_an_outbreak_are_read(option, text):
    check_reads(b"id,infected\n1,1\n2,\n3,4\n", [1, None, 4], **{option: io.StringIO(text)})


@settings(max_examples=60)
@given(
    option=st.sampled_from(["present", "time_covariates", "culls"]),
    names=st.sampled_from(["id,first,last", "id,time,rain", "id,culled,x"]),
    rows=st.lists(st.tuples(st.sampled_from(["1", "2", ""]), CELLS, CELLS).map(",".join), max_size=3),
)
def test_arbitrary_tables_beside_an_outbreak(option, names, rows):
    check_outbreak(b"id,infected\n1,1\n2,\n3,4\n", **{option: io.StringIO("\n".join([names, *rows]))})


@given(st.text() | st.text("0123456789 .,:/-°'\"qmdswNé²", max_size=12))
def test_any_text_is_a_value_or_none(text):
    assert not abs(angle(text)[0]) > 1001
    assert not (np.abs([*read_dates([text])[0], *read_periods([text])[0]]) > 3e6).any()


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599), st.sampled_from("NSEW"))
def test_degrees_minutes_and_seconds(degrees, minutes, tenths, side):
    expected = (degrees + minutes / 60 + tenths / 36000) * (-1 if side in "SW" else 1)
    assert angle(f"{degrees}°{minutes:02}'{tenths / 10}\"{side}") == (pytest.approx(expected), side.lower())


@pytest.mark.parametrize(
    "language",
    [
        "cs",
        "da",
        "de",
        "el",
        "es",
        "fi",
        "fr",
        "hr",
        "hu",
        "it",
        "nl",
        "pl",
        "pt",
        "ro",
        "ru",
        "sv",
        "tr",
        "uk",
    ],
)
def test_every_month_as_a_language_writes_it(language):
    from babel.dates import format_date

    days = [date(2021, month, 13 + month) for month in range(1, 13)]
    texts = [format_date(day, "long", language) for day in days]
    assert read_dates(texts)[:, 0].tolist() == [(day - date(1970, 1, 1)).days for day in days]


@given(
    st.dates(date(1500, 1, 1), date(2500, 1, 1)), st.sampled_from(["month", "quarter", "5 months", "2 years"])
)
def test_a_date_lies_within_its_step_of_months(day, length):
    calendar, days = with_step(length, True).starting(10_000.0, align=True), (day - date(1970, 1, 1)).days
    step = calendar.to_step(day)
    assert calendar.day(step) <= days < calendar.day(step + 1)
    assert calendar.to_step(calendar.label(step)) == step


SOUND_MATRIX = b"0,1,0\n1,0,2\n0,0,0\n"


@settings(max_examples=100)
@given(content=st.binary() | tables() | damaged(SOUND_MATRIX), directed=st.booleans())
@example(content=SOUND_MATRIX, directed=True)
def test_arbitrary_networks(content, directed):
    outbreak = cilm.read_outbreak(io.StringIO("id,infected\n1,1\n2,2\n3,\n"))
    try:
        edges = read_edges(cilm.Network(io.BytesIO(content), directed), outbreak)
    except cilm.InputError as error:
        assert str(error).endswith((".", "?")) and (content, directed) != (SOUND_MATRIX, True)
    else:
        assert {*edges.source, *edges.target} <= {0, 1, 2}
        assert (np.isfinite(edges.weight) & (edges.weight > 0)).all()
