"""An update reuses nothing that is stale, and neither it nor a stop loses earlier results."""

import importlib
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from reporting.pages import detected_table, example_table

import cilm
from cilm.cli.main import run
from cilm.data.closed_steps import ClosedSteps
from cilm.data.window import Window
from cilm.evaluation.origin_forecast import OriginForecast
from cilm.evaluation.verdicts.changes import Rechosen
from cilm.inference.stopping import Stopped
from cilm.model.bound import bind
from cilm.runtime.time_limit import StoppedBy, TimeLimit
from cilm.workflows.plan import SELECTED, AnalysisArguments, make_plan
from cilm.workflows.track import EarlierTrack
from cilm.workflows.update.choice import chosen_today, why_choose_again
from cilm.workflows.update.earlier import Earlier
from cilm.workflows.update.options import plan_options, tracked_options

analysis = importlib.import_module("cilm.workflows.analyse")
QUICK = {"chains": 1, "draws": 20, "warmup": 20, "seed": 1, "search": "none", "origins": "none"}
QUICK |= {"full_only": True, "steps": 4, "simulations": 20, "controls": {}}
UNWARMED = SimpleNamespace(stopped=Stopped(StoppedBy.CTRL_C, True), converged=False)


@pytest.fixture(autouse=True)
def _no_drawing_and_usual_ctrl_c(monkeypatch):
    monkeypatch.setattr("cilm.reporting.page.render._SECTIONS", ())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def analyse(out, last, **options):
    return cilm.analyse(
        cilm.read_outbreak(example_table(), period=4), out, None, (3, last), **QUICK | options
    )


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.stat().st_size
    }


def press_ctrl_c_in(monkeypatch, module, name):
    module = importlib.import_module(module)
    original = getattr(module, name)

    def pressing(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return original(*arguments, **options)

    monkeypatch.setattr(module, name, pressing)


def test_an_update_from_elsewhere_or_a_stopped_run_keeps_the_run_in_its_way(tmp_path):
    analyse(tmp_path, 11)
    analyse(tmp_path, 12, update=tmp_path)
    for last, options in [(13, {"update": tmp_path / "kept/until-11"}), (14, {"time_limit": 1e-9})]:
        before = contents(tmp_path)
        report = analyse(tmp_path, last, **options)
        assert contents(tmp_path / f"kept/until-{last - 1}") == before
        assert "run-set-aside" in [notice.code for notice in report.notices]


@pytest.mark.parametrize(
    "where", [("cilm.workflows.report", "attribute"), ("cilm.reporting.page.render", "_fill_template")]
)
def test_a_late_ctrl_c_is_heard_and_keeps_the_earlier_run(where, tmp_path, monkeypatch):
    assert analyse(tmp_path, 11).stopped is None
    before = contents(tmp_path)
    press_ctrl_c_in(monkeypatch, *where)
    report = analyse(tmp_path, 12)
    assert (report.stopped, report.fit.stopped) == ("ctrl-c", None)
    assert contents(tmp_path / "kept/until-11") == before


@pytest.mark.parametrize(("limit", "status"), [([], 130), (["--time-limit=1e-9"], 0)])
def test_a_stopped_fit_sets_the_earlier_file_aside(limit, status, tmp_path, monkeypatch):
    example_table().to_csv(file := tmp_path / "farms.csv", index=False)
    (out := tmp_path / "fit.nc").write_bytes(b"earlier")
    if not limit:
        press_ctrl_c_in(monkeypatch, "cilm.inference.fit", "make_fit")
    options = ["--period=4", "--chains=1", "--warmup=20", "--draws=20", *limit]
    assert run(["fit", str(file), *options, "--out", str(out)]) == status
    assert (tmp_path / "kept/fit.nc").read_bytes() == b"earlier" and cilm.load(out).settings.draws == 20


def detections(table=None):
    table = detected_table() if table is None else table
    return cilm.read_outbreak(table, detected="detected", removed="removed", latent=1, closed="none")


def unfitted(model, outbreak):
    """All that an update reads of a fit, apart from its draws."""
    bound = bind(model, outbreak, (3, 13), 1)
    known = {name: getattr(bound, name) for name in ("model", "outbreak", "window", "partition")}
    return SimpleNamespace(
        **known,
        starting_model=model,
        as_given=None,
        choice=None,
        seed=1,
        posterior=SimpleNamespace(bound=bound),
    )


def reused_origins(then, now):
    nobody = np.zeros(0, int)
    forecasts = {
        at: OriginForecast(Window(at + 1, at + 2), nobody, nobody, nobody, "", 1.0) for at in (7, 10)
    }
    notes = SimpleNamespace(track=EarlierTrack(2, 20, forecasts), tracked=tracked_options(then))
    return list(Earlier(None, {"full": then}, "full", notes).track_for(now).forecasts)


@pytest.mark.parametrize(
    ("parts", "origins"),
    [
        ({}, [7, 10]),
        ({"susceptibility": "z"}, []),
        ({"delay_covariates": "z"}, []),
        ({"response": [cilm.Control(cull_radius=1, only="z > 0")]}, []),
        ({"response": [cilm.Control(cull_radius=1, capacity=2, priority="-z")]}, []),
    ],
)
def test_a_correction_to_any_column_that_is_read_renews_the_track_record(parts, origins):
    model, table = cilm.Model(delay=2, **parts), detected_table()
    table.loc[table.index[0], "z"] = 1 - table["z"].iloc[0]
    assert reused_origins(unfitted(model, detections()), unfitted(model, detections(table))) == origins


def test_a_closed_day_within_a_forecast_renews_it():
    model, outbreak = cilm.Model(delay=2), detections()
    holiday = replace(outbreak, closed=ClosedSteps(np.zeros(1, bool), np.array([12])))
    now = SimpleNamespace(**vars(unfitted(model, outbreak)) | {"outbreak": holiday})
    assert reused_origins(unfitted(model, outbreak), now) == [7]


def plan_for(out, outbreak, window=(3, 13), search="none"):
    return make_plan(
        AnalysisArguments(outbreak, out, cilm.Model(delay=2), window, search=search, origins="none")
    )


def test_a_choice_does_not_outlive_its_window_or_its_reading(tmp_path):
    outbreak = detections()
    plan = plan_for(tmp_path, outbreak)
    fits = {"full": unfitted(plan.model, outbreak)}
    notes = SimpleNamespace(options=plan_options(plan), chosen=chosen_today(plan, fits, "full"))

    def why(window=(3, 13), **changes):
        asked = replace(plan.asked, window=window, outbreak=replace(outbreak, **changes))
        return why_choose_again(replace(plan, asked=asked), Earlier(tmp_path, fits, "full", notes))

    assert why() is why((3, 14)) is why(closed=ClosedSteps(np.zeros(1, bool), np.array([30]))) is None
    assert why((4, 13)) is why((3, 12)) is Rechosen.OTHER_WINDOW
    weekends = ClosedSteps.on_weekdays([5, 6], outbreak.calendar)
    assert why(closed=weekends) is why(tested_at_cull=True) is why(flocks=object()) is Rechosen.OTHER_OPTIONS


def test_a_winner_that_is_stopped_short_does_not_replace_the_added_fit(tmp_path, monkeypatch):
    plan = plan_for(tmp_path, detections(), search=["drift"])
    added = unfitted(plan.model, plan.asked.outbreak)
    running = analysis._Run(**vars(plan), limit=TimeLimit(), earlier=None)
    monkeypatch.setattr(analysis, "_fit_first_models", lambda run: (run, {SELECTED: added}))
    monkeypatch.setattr(analysis, "shortfall_of_record", lambda bound: None)
    monkeypatch.setattr(analysis, "select", lambda bound, scope, fit, *others: fit(bound))
    monkeypatch.setattr(analysis, "_fit", lambda *arguments, **changes: UNWARMED)
    assert analysis._fit_all(running).fits[SELECTED] is added and len(running.left_out) == 1


def test_longer_chains_that_are_stopped_short_do_not_replace_the_first(tmp_path, monkeypatch):
    outbreak = cilm.read_outbreak(example_table(), period=4)
    running = analysis._Run(
        **vars(make_plan(AnalysisArguments(outbreak, tmp_path))), limit=TimeLimit(), earlier=None
    )
    short = SimpleNamespace(stopped=None, converged=False)
    monkeypatch.setattr(
        analysis, "_fit", lambda *arguments, draws=None, **changes: short if draws else UNWARMED
    )
    assert (
        analysis._fit_winner(running, cilm.Model(drift=True), outbreak) is short
        and len(running.left_out) == 1
    )
