"""An analysis that builds on an earlier one, and one that is cut short."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reporting.pages import Page, example_table

import cilm
from cilm.cli.main import run
from cilm.data.changes import Edit, Entry
from cilm.data.matching import match_records
from cilm.data.window import Window
from cilm.evaluation.verdicts.changes import Answers, News, Rechosen, judge_answers, shares_differ, shift_of
from cilm.evaluation.verdicts.growth import Growth
from cilm.workflows.update.notes import NOTES_FILE

pytestmark = pytest.mark.slow

YESTERDAY, TODAY = (3, 12), (3, 13)
SMALL = {"full_only": True, "steps": 4, "simulations": 200, "controls": {}, "search": ["drift"], "seed": 1}


@pytest.fixture(scope="module", autouse=True)
def _no_drawing():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cilm.reporting.page.render._SECTIONS", ())
        yield


def analyse(out, window, table=None, model=None, **options):
    outbreak = cilm.read_outbreak(example_table() if table is None else table, period=4)
    return cilm.analyse(outbreak, out, model, window, **SMALL | options)


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("yesterday"), YESTERDAY)


@pytest.fixture
def folder(yesterday, tmp_path):
    return shutil.copytree(yesterday.path.parent, tmp_path / "results")


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.stat().st_size
    }


def test_a_new_day_in_the_same_folder_keeps_the_choice_the_track_record_and_the_files(
    yesterday, folder, monkeypatch
):
    before = contents(folder)
    monkeypatch.setattr("cilm.workflows.analyse.select", None)
    monkeypatch.setattr("cilm.evaluation.backtest.forecast_from", None)
    table = example_table().iloc[::-1]
    today = analyse(folder, TODAY, table, update=folder)

    (rows,) = today.changes.rows
    assert (rows.entry, rows.edit, set(rows.ids)) == (
        Entry.CASE,
        Edit.NEW,
        set(table["id"][table["infected"] == 13]),
    )
    reuse = today.changes.reuse
    assert (reuse.choice_from, reuse.n_origins, reuse.n_draws) == ("12", len(yesterday.backtest.table), 0)
    assert today.fit.model.drift == yesterday.fit.model.drift and today.fit.window == TODAY
    assert today.backtest.table.equals(yesterday.backtest.table)
    assert today.changes.answers.shared_steps == (14, 16)
    assert contents(folder / "kept/until-12") == before
    text = Page(today.path).text
    assert text.index(today.what_changed[1].question) < text.index(today.brief[0].question)


def test_a_correction_makes_only_the_later_origins_again(yesterday, folder, tmp_path):
    table, (*_, last) = example_table(), yesterday.backtest.origin_steps
    table.loc[table.index[table["infected"] == last][0], "infected"] = last + 1
    today = analyse(tmp_path / "today", YESTERDAY, table, update=folder)
    assert today.changes.reuse.n_origins == len(today.backtest.table) - 1 > 0
    assert [(rows.entry, rows.edit, rows.n) for rows in today.changes.rows] == [
        (Entry.CASE, Edit.CORRECTED, 1)
    ]


def test_another_seed_is_no_news_and_another_outlook_is(folder, tmp_path):
    options = {"update": folder, "origins": "none", "seed": 2}
    again = analyse(tmp_path / "again", YESTERDAY, example_table().iloc[::-1], **options)
    assert (again.changes.rows, again.changes.reuse.n_draws, again.changes.answers.answer) == (
        (),
        0,
        News.NONE,
    )
    table = example_table()
    table.loc[table.index[table["infected"].isna()][:25], "infected"] = 12
    worse = analyse(tmp_path / "worse", YESTERDAY, table, **options)
    assert worse.changes.answers.answer is News.SOME


def test_forecasts_are_compared_only_over_the_steps_that_both_cover(yesterday):
    then, now = yesterday.fit, replace(yesterday.fit, window=Window(*TODAY))
    by_step = np.tile(10 * np.arange(13, 18), (200, 1))

    def compared(incidence):
        answers = [Answers(Growth.GROWING, (1, 0, 0), each) for each in (by_step[:, :4], incidence)]
        given = {
            "answers_then": answers[0],
            "answers": answers[1],
            "undetected": None,
            "is_same_model": False,
        }
        return judge_answers(then, now, match_records(then.outbreak, now.outbreak), **given).forecast

    assert compared(by_step[:, 1:]) == ((450,) * 3, (450,) * 3, False)
    assert compared(by_step[:, 1:] + 1).is_news


def test_a_combined_forecast_is_not_set_against_the_model_s_own(folder, tmp_path):
    changes = [
        analyse(tmp_path / str(combine), YESTERDAY, update=folder, origins="none", combine=combine).changes
        for combine in (True, False)
    ]
    assert [each.answers.forecast is not None for each in changes] == [True, False]


def test_other_options_bring_a_new_choice_and_no_comparison_of_estimates(folder, tmp_path):
    today = analyse(tmp_path, TODAY, model=cilm.Model(susceptibility="z"), update=folder, origins="none")
    assert today.changes.reuse.rechosen is Rechosen.OTHER_OPTIONS
    assert "susceptibility" in today.changes.other_options and today.changes.answers.parameters == ()


def test_results_with_no_notes_are_updated_with_less_carried_over(folder, tmp_path):
    (folder / NOTES_FILE).unlink()
    today = analyse(tmp_path / "today", TODAY, update=folder, origins="none")
    assert (
        today.changes.reuse.rechosen is Rechosen.NO_EARLIER_CHOICE and today.changes.answers.forecast is None
    )


@pytest.mark.parametrize("name", ["format-1.nc", "format-2.nc"])
def test_a_fit_of_an_earlier_version_can_be_updated_from(name, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "inference" / name, tmp_path / "full.nc")
    earlier = cilm.load(tmp_path / "full.nc")
    options = SMALL | {
        "search": "none",
        "origins": "none",
        "full_only": False,
        "draws": 20,
        "warmup": 20,
        "chains": 2,
    }
    today = cilm.analyse(
        earlier.outbreak, tmp_path / "today", earlier.model, earlier.window, update=tmp_path, **options
    )
    assert (today.changes.rows, today.changes.reuse.n_draws) == ((), 0)


def cut_in_half(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(
    ("harm", "code"),
    [
        (shutil.rmtree, "update-not-found"),
        (lambda folder: [path.unlink() for path in list(folder.iterdir())], "update-not-found"),
        (lambda folder: (folder / "selected.nc").unlink(), "update-damaged"),
        (lambda folder: cut_in_half(folder / "selected.nc"), "update-damaged"),
        (lambda folder: cut_in_half(folder / NOTES_FILE), "update-damaged"),
    ],
)
def test_a_damaged_folder_is_refused_before_any_fit(folder, tmp_path, monkeypatch, harm, code):
    monkeypatch.setattr("cilm.workflows.analyse.fit_within", None)
    harm(folder)
    with pytest.raises(cilm.InputError) as raised:
        analyse(tmp_path / "today", TODAY, update=folder)
    assert raised.value.code == code and not (tmp_path / "today").exists()


def test_another_outbreak_is_refused_and_its_results_are_left_alone(folder):
    before = contents(folder)
    with pytest.raises(cilm.InputError) as raised:
        analyse(folder, TODAY, example_table().assign(id=lambda table: "other " + table["id"]), update=folder)
    assert raised.value.code == "update-other-outbreak" and contents(folder) == before


def test_a_command_that_is_cut_short_says_so_first_and_an_update_finishes_it(tmp_path, capsys):
    example_table().to_csv(file := tmp_path / "farms.csv", index=False)
    out = tmp_path / "out"
    words = (
        "--period 4 --window 3:14 --full-only --search drift --simulations 50 --chains 1 --json --origins 10"
    )
    command = ["analyse", str(file), "--out", str(out), *words.split()]
    assert run([*command, "--draws", "5000000", "--warmup", "100", "--time-limit", "0.01"]) == 0
    printed, stopped = json.loads(capsys.readouterr().out), cilm.load(out / "full.nc")
    assert (printed["stopped"], list(printed["models"]), printed["backtest"]) == (
        "time-limit",
        ["full"],
        None,
    )
    assert stopped.stopped == ("time-limit", False) and "cut-short" in Page(out / "report.html").ids

    assert run([*command, "--update", str(out)]) == 0
    printed, finished = json.loads(capsys.readouterr().out), cilm.load(out / "full.nc")
    assert (printed["stopped"], printed["used"], finished.stopped) == (None, "selected", None) and printed[
        "backtest"
    ]
    np.testing.assert_array_equal(finished.draws["beta"][:, : stopped.settings.draws], stopped.draws["beta"])
    page = Page(out / "report.html")
    assert "cut-short" not in page.ids and "until-14" in page.command


@pytest.mark.parametrize("draw", ["normal", "poisson"])
def test_monte_carlo_error_is_no_news_and_a_real_shift_is(draw):
    rng = np.random.default_rng(0)
    sample = getattr(rng, draw)
    # Each draw comes ten times, as from a chain that mixes slowly. A mean of 4.67 puts the median on a knife's edge.
    pairs = [[sample(4.67, size=400).repeat(10) for _ in range(2)] for _ in range(200)]
    assert not any(shift_of(*pair, (400, 400)).is_news for pair in pairs)
    few = [[each[:250] for each in pair] for pair in pairs]
    assert not any(shift_of(*pair, (25, 25)).is_news for pair in few)
    assert any(shift_of(*pair, (250, 250)).is_news for pair in few)
    assert all(shift_of(one, other + 3, (400, 400)).is_news for one, other in pairs)
    before, after = rng.binomial(400, [0.01, 0.5], (2, 200, 2)) / 400
    assert (
        not shares_differ(before, after, (400, 400)).any()
        and shares_differ(before, after + 0.3, (400, 400)).all()
    )


def test_a_move_that_is_real_but_small_beside_the_uncertainty_is_no_news():
    draws, sizes = np.random.default_rng(0).normal(size=100_000), (100_000, 100_000)
    assert [shift_of(draws, draws + move, sizes).is_news for move in (0.14, 0.3, 0.4)] == [False, False, True]
