"""Culls, usual names, gaps, months, and all that needs settling in one run."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.cli.main import run
from cilm.cli.reading import DataFlags
from cilm.inference import serialise
from cilm.reading.contacts.networks import read_edges
from cilm.text.shell import amended

# A file and its options, and its clean twin's.
TWINS = [
    (
        "a/wide.csv --survey visit1,visit2,visit3,visit4,visit5",
        "a/wide_clean.csv --survey visit --status score",
    ),
    ("a/points.geojson", "a/points.csv"),
    ("a/points_wkt.csv", "a/points.csv"),
    (
        "a/population.csv --cases a/cases.csv --culls a/culls.csv",
        "a/population.csv --cases a/cases_and_culls.csv",
    ),
    *((f"b/{name}", "b/base.csv") for name in ("nsew.csv", "months_fr.csv", "months_es.csv", "farms.xls")),
    ("b/serial.csv --excel-dates --window 44260:44280", "b/base.csv --window 2021-03-05:2021-03-25"),
    ("b/monthly_ym.csv --step month", "b/monthly_first.csv --step month"),
    ("b/monthly_name.csv --step year", "b/monthly_first.csv --step year"),
    ("b/missing_cov.csv --fill cattle=median", "b/base.csv"),
]


@pytest.mark.parametrize(("form", "twin"), TWINS)
def test_a_shared_file_gives_the_likelihood_of_its_twin(form, twin, shared, monkeypatch, capsys):
    monkeypatch.chdir(shared / "faults")
    results = []
    for words in (form, twin):
        assert (
            run(
                [
                    "loglik",
                    *words.split(),
                    "--spark=constant",
                    "--at=alpha=0.1,beta=2,epsilon=0.001",
                    "--json",
                ]
            )
            == 0
        )
        results.append(json.loads(capsys.readouterr().out)["log_likelihood"])
    assert results[0] == results[1] < 0


def test_the_other_shared_files_read_as_their_twin(shared):
    folder = shared / "faults/b"
    base = cilm.read_outbreak(folder / "base.csv")
    tenth_of_a_second = 0.1 / 3600
    given = cilm.read_outbreak(folder / "dms.csv").location.given
    np.testing.assert_allclose(given, base.location.given, rtol=0, atol=tenth_of_a_second)
    np.testing.assert_array_equal(cilm.read_outbreak(folder / "notified.csv").detected, base.infected)
    kept = cilm.read_outbreak(folder / "missing_xy.csv", drop_missing="position")
    twin = cilm.read_outbreak(pd.read_csv(folder / "base.csv").drop(index=[6, 7, 20]))
    np.testing.assert_array_equal(np.c_[kept.positions, kept.infected], np.c_[twin.positions, twin.infected])
    moves = folder / "moves_units_row.csv"
    edges = (read_edges(cilm.Network(each), base) for each in (moves, pd.read_csv(moves, skiprows=[1])))
    np.testing.assert_array_equal(*edges)


def read(text, **options):
    tables = {name: io.StringIO(x) for name, x in options.items() if isinstance(x, str) and "\n" in x}
    return cilm.read_outbreak(io.StringIO(text), **options | tables)


FARMS = "id,x,y\nA,0,0\nB,1,0\nC,0,1\nD,1,1\n"


@pytest.mark.parametrize(
    ("cases", "culls", "options"),
    [
        ("id,onset,culled\nA,1,4\nB,3,\n", "id,culled\nC,5\nD,\nA,4\n", {}),
        ("id,onset,culled\nA,1,4\nB,3,\n", "id,day,reason\nC,5,contact\n", {"onset": "onset"}),
        ("id,onset,end\nA,1,4\nB,3,\n", "id,end,paid\nC,5,9\n", {"removed": "end"}),
        ("id,onset\nA,1\nB,3\n", "id,end,paid\nC,5,9\nA,4,9\n", {"removed": "end"}),
        ("id,onset,slaughter_date\nA,1,4\nB,3,\n", "id,slaughter_date\nC,5\n", {}),
    ],
)
def test_a_table_of_culls_adds_to_the_removals(cases, culls, options):
    np.testing.assert_array_equal(
        read(FARMS, cases=cases, culls=culls, **options).culled, [4, np.nan, 5, np.nan]
    )


@pytest.mark.parametrize(
    ("culls", "message"),
    [
        ("A,6", "differs from the removal"),
        ("C,5\nC,6", "second cull.* row 3"),
        ("E,5", "unknown id"),
        ("B,2", "before"),
    ],
)
def test_a_cull_at_odds_with_the_record_is_refused(culls, message):
    with pytest.raises(cilm.InputError, match=message):
        read(FARMS, cases="id,onset,culled\nA,1,4\nB,3,\n", culls=f"id,culled\n{culls}\n")


def test_usual_names_are_guessed_only_where_nothing_else_reads():
    rows = "A,2,yes,3,5\nB,,no,,\n"
    found = read("id,Date reported,confirmed,confirmation_date,slaughter_date\n" + rows)
    assert found.guessed == '--detected "Date reported" --removed slaughter_date --id id'
    assert (
        read("id,a,confirmed,confirmation_date,b\n" + rows).guessed == "--detected confirmation_date --id id"
    )
    assert (
        read("id,infected,confirmed,confirmation_date,slaughter_date\n" + rows).guessed
        == "--infected infected --id id"
    )


def test_visits_take_their_dates_from_their_names_and_may_share_a_position():
    outbreak = read(
        "x,y,X2021.03.18,X2021.03.04\n0,0,yes,yes\n0,0,yes,no\n1,1,,no\n", survey="X2021.03.18,X2021.03.04"
    )
    assert outbreak.calendar.origin == "2021-03-04"
    np.testing.assert_array_equal(outbreak.infected, [0, 14, np.nan])
    ordered = read("x,y,spring,autumn\n0,0,1,1\n1,0,0,1\n", survey=["spring", "autumn"])
    assert ordered.infected.tolist() == [1, 2] and "from their order" in " ".join(ordered.warnings)


def test_months_keep_their_lengths():
    outbreak = read("id,onset\nA,2020-01-31\nB,2020-03-01\nC,2021-02-28\nD,\n", step="month", latent=1)
    assert outbreak.onset[:3].tolist() == [1, 3, 14]
    assert outbreak.window("2020-02:March 2021") == (2, 15)
    assert "window 2020-02 to 2021-01 (12 steps), time step 1 month" in outbreak.describe(outbreak.window())
    assert outbreak.calendar.times([2, 3]).astype(str).tolist() == ["2020-02-01", "2020-03-01"]
    again = cilm.read_outbreak(outbreak.to_frame(), step=outbreak.calendar.length)
    np.testing.assert_array_equal(again.infected, outbreak.infected)
    seasons = read(
        "id,infected\nA,2020-06-14\nB,2020-06-15\nC,2021-06-14\nD,\n", step="year", start="2019-06-15"
    )
    assert seasons.infected[:3].tolist() == [0, 1, 1] and seasons.calendar.label(2) == "2021-06-15"


GAPS = "id,x,y,infected,cattle,kind\nA,0,0,1,10,\nB,,0,2,,beef\n"
GAPS += "C,0,1,3,-999,dairy\nD,1,1,,40,dairy\nE,2,1,,70,beef\nF,2,2,,,beef\n"


def test_those_left_out_leave_every_table_and_are_named():
    tables = {"tests": "id,time,result\nB,2,1\nD,2,0\n", "present": "id,last\nB,5\nE,6\n"}
    outbreak = read(
        GAPS, drop_missing=["position", "kind"], time_covariates="time,id,ban\n0,,0\n1,B,1\n2,F,1\n", **tables
    )
    assert outbreak.ids.tolist() == list("CDEF") and outbreak.rows.tolist() == [4, 5, 6, 7]
    assert [rows.who.tolist() for rows in (outbreak.tests, outbreak.absences, *outbreak.series)] == [
        [1],
        [2],
        [-1, 3],
    ]
    assert "no position, in row 3 (id B). That takes away 1 case" in outbreak.notices[0]
    assert "no value of 'kind', in row 2 (id A)" in outbreak.notices[1]
    arrays = serialise.Arrays()
    record = json.loads(json.dumps(serialise.pack_outbreak(outbreak, arrays)))
    saved = serialise.unpack_outbreak(record, arrays, cilm.Model())
    assert saved.location.names == ("x", "y") and saved.location.given.tolist() == outbreak.positions.tolist()
    with pytest.warns(cilm.CilmWarning, match="Skipped row 2 .* left out"):
        edges = read_edges(cilm.Network(io.StringIO("source,target\nB,C\nC,F\n")), saved)
    assert (edges.source.tolist(), edges.target.tolist()) == ([0], [3])


def test_a_survey_row_with_no_position_takes_its_individuals():
    text = "id,x,y,t,i\nA,,,1,1\nA,3,4,2,1\nB,1,1,1,0\nB,1,1,2,1\nC,,,1,0\nC,,,2,0\n"
    options = {"survey": "t", "status": "i", "drop_missing": "position"}
    assert read(text, **options).positions.tolist() == [[3, 4], [1, 1]]
    assert "Left out rows 2, 6 and 7" in " ".join(read(text, id="none", **options).warnings)


@pytest.mark.parametrize(
    ("fill", "value"), [("cattle=median", 40), ({"Cattle": 0}, 0), ("cattle=mean,kind=mode", 40)]
)
def test_gaps_are_filled_as_asked(fill, value):
    outbreak = read(GAPS, x="none", fill=fill)
    assert outbreak.column("cattle").tolist() == [10, value, value, 40, 70, value]
    assert "3 missing values (blank or -999) of 'cattle'" in outbreak.warnings[0]
    assert outbreak.column("kind").isna().sum() == (0 if "kind" in fill else 1)


@pytest.mark.parametrize("fill", ["cattle", "kind=median", "cattle=many", "sheep=0"])
def test_a_fill_that_makes_no_sense_is_refused(fill):
    with pytest.raises(cilm.InputError, match="--fill"):
        read(GAPS, x="none", fill=fill)


def test_one_error_lists_every_fault_and_no_other():
    farms = "id,x,y\nA,0,0\nB,,0\nC,near,1\nD,1,1\nE,2,2\nF,2,3\n"
    cases = "id,onset,culled\nA,Jan 2020,-\nC,Feb 2020,-\nD,May 2020,Mar 2020\nZ,Feb 2020,-\nE,soon,-\n"
    with pytest.raises(cilm.InputError) as raised:
        read(farms, cases=cases)
    lines = str(raised.value).splitlines()
    assert lines[0] == "6 things need settling."
    for line, words in zip(
        lines[1:],
        ["'near'", "no position in row 3", "'Z'", "--step month", "'soon'", "(id D)", "settle 2 and 4"],
        strict=True,
    ):
        assert words in line
    assert (raised.value.fix, raised.value.left) == ({"drop_missing": ["position"], "step": "month"}, 4)
    assert raised.value.code == "several-faults"
    assert [f"{number}. {fault}" for number, fault in enumerate(raised.value.faults, 1)] == lines[1:-1]
    assert [raised.value.faults[place].rows.numbers for place in (0, 2)] == [(4,), (5,)]


def test_a_choice_that_only_the_user_can_make_is_not_suggested():
    with pytest.raises(cilm.InputError, match=r"(?s)ambiguous dates.*Removal comes before") as raised:
        read("id,infected,removed\nA,01/02/2001,\nB,03/03/2001,02/02/2001\n")
    assert raised.value.fix == {}


@pytest.mark.parametrize(
    ("file", "fix"),
    [
        ("data/fmd_cumbria.csv", {"infected": "Exposed", "removed": "Removed", "never": "0"}),
        ("data/epiilm/sim_network.csv", {"never": "0"}),
        ("data/hagelloch.csv", {"onset": "date_of_prodrome"}),
        ("data/tomato_surveys.csv", {"survey": "t", "status": "i"}),
        ("faults/a/wide.csv", {"survey": "visit1,visit2,visit3,visit4,visit5"}),
        (
            "faults/a/odd_status.csv",
            {"survey": "visit", "status": "score", "missed": "missing plant,diseased?"},
        ),
    ],
)
def test_the_suggested_options_make_a_file_read(file, fix, shared):
    with pytest.raises(cilm.InputError) as raised:
        cilm.read_outbreak(shared / file)
    assert raised.value.fix == fix
    assert np.isfinite(cilm.read_outbreak(shared / file, **fix).infected).any()


def test_a_command_also_lists_what_its_model_lacks(shared):
    with pytest.raises(
        cilm.InputError, match=r"(?s)3 things.*no position.*'cattle' is missing.*--delay"
    ) as raised:
        DataFlags().read(shared / "faults/b/all_together.csv", cilm.Model(susceptibility="log1p(Cattle)"))
    assert raised.value.fix == {"drop_missing": ["position"], "fill": ["cattle=median"]}


def test_an_amended_command_replaces_what_was_typed():
    typed = ["fit", "my farms.csv", "--never", "0", "--x=a", "--json"]
    command = amended(typed, {"never": "-1,0", "x": None, "fill": ["a=0", "b=1"], "excel_dates": True})
    assert shlex.split(command) == [
        *["cilm", "fit", "my farms.csv", "--json", "--never=-1,0"],
        *["--fill", "a=0", "--fill", "b=1", "--excel-dates"],
    ]


def test_an_error_comes_with_the_advice_that_would_follow_its_fix():
    text = "id,x,y,onset\nA,0,0,Jan 2020\nB,1,0,Feb 2020\nC,1,1,Mar 2020\n"
    with pytest.raises(cilm.InputError) as raised:
        read(text)
    later = read(text, **raised.value.fix).notices
    assert "only-cases" in [note.code for note in raised.value.advice]
    assert list(raised.value.advice) == [note for note in later if note.options]
