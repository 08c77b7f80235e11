"""Whatever the bytes, reading ends in a sound result or an InputError."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cilm
from cilm.reading.networks import read_edges

pytestmark = pytest.mark.filterwarnings("error", "ignore::cilm.CilmWarning")

NAMES = ["x", "y", "infected", "onset", "removed", "id", "lon", "lat", "t", "i", "source", "target", ""]
CELLS = st.sampled_from(
    [
        *["0", "1", "2", "3", "-1", "2.5", "1,5", '"1,234"', "1e308", "-1e308", "inf", "-inf", "9" * 30],
        *["", " ", "NA", "-", "Total", "True", '"', '"a\nb"', "é", "１", "²", "Bré 1", "20010223"],
        *["2001-02-23", "01/02/03", "13/02/2001", "0001-01-01", "9999-12-31", "2001-W60", "1 May 2001 25:00"],
    ]
) | st.integers(0, 9).map(str)
OPTIONS = st.sampled_from(
    [
        {},
        {"never": "none", "latent": 2, "period": 3},
        {"never": 0, "step": "week", "date_order": "dmy"},
        {"never": -1, "step": 0.001, "decimal": "comma"},
        {"survey": "t", "status": "i"},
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
    try:
        outbreak = cilm.read_outbreak(io.BytesIO(content), **options)
        assert len(outbreak) == len(outbreak.ids) == len(outbreak.covariates) == len(outbreak.to_frame()) > 0
        assert outbreak.positions is None or np.isfinite(outbreak.positions).all()
        assert not (outbreak.removed < outbreak.infected).any()
        assert all(step % 1 == 0 for step in outbreak.infected[~np.isnan(outbreak.infected)])
        assert "individual" in outbreak.describe(outbreak.window())
    except cilm.InputError as error:
        assert str(error).endswith((".", "?"))


@settings(max_examples=100)
@given(start=st.sampled_from([b"", b"x,y,infected\n", b"\xff\xfe", b"PK\x03\x04", b"PAR1"]), rest=st.binary())
def test_arbitrary_bytes(start, rest):
    check_outbreak(start + rest)


@settings(max_examples=200)
@given(content=tables(), options=OPTIONS)
def test_tables_of_awkward_cells(content, options):
    check_outbreak(content, **options)


@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
def test_damaged_files(form, table):
    getattr(table, f"to_{form}")(whole := io.BytesIO(), index=False)

    @settings(max_examples=30)
    @given(damaged(whole.getvalue()))
    def check(content):
        check_outbreak(content)

    check()


@settings(max_examples=100)
@given(content=st.binary() | tables() | damaged(b"0,1,0\n1,0,2\n0,0,0\n"), directed=st.booleans())
def test_arbitrary_networks(content, directed):
    outbreak = cilm.read_outbreak(io.StringIO("id,infected\n1,1\n2,2\n3,\n"))
    try:
        edges = read_edges(cilm.Network(io.BytesIO(content), directed), outbreak)
    except cilm.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert {*edges.source, *edges.target} <= {0, 1, 2}
        assert (np.isfinite(edges.weight) & (edges.weight > 0)).all()
