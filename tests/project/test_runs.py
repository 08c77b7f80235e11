"""Runs in their own processes, and scenarios on their fits."""

import shutil
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from projects import ended, project_with, wait_until

from cilm.cli.main import run as command
from cilm.model.control.control import parse_controls
from cilm.project.folder import Project
from cilm.project.runs import State
from cilm.project.scenario import SCENARIO, Explorer, Levers
from cilm.project.worker import ProgressListener
from cilm.runtime.errors import InputError
from cilm.runtime.files import as_csv
from cilm.runtime.listener import Stage
from cilm.runtime.machine_code.announcing import Announcer
from cilm.runtime.progress import listening
from cilm.workflows.demo import LATENT, PERIOD, example_table
from cilm.workflows.scenarios import default_controls

pytestmark = pytest.mark.slow

QUICK = {"full_only": True, "search": "none", "origins": "none", "chains": 2, "draws": 100, "warmup": 100}
ENDLESS = QUICK | {"period": 3, "warmup": 1_000_000, "threads": 1}


def farms_until(day):
    table = example_table()
    return as_csv(table.assign(infected=table["infected"].where(table["infected"] <= day)))


def worker_of(run):
    """The process of a run, among the test's own descendants."""
    descendants = psutil.Process().children(recursive=True)
    return next(each for each in descendants if is_alive(each) and str(run.folder) in each.cmdline())


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """A project that was run under a response, and then updated with a new file and a kept scenario."""
    response = "cull_radius=1,capacity=2,delay=1,start=19"
    settings = QUICK | {"latent": LATENT, "period": PERIOD, "host": "farms", "response": response}
    project = project_with(
        tmp_path_factory.mktemp("a project"), farms_until(16), simulations=60, steps=6, **settings
    )
    first = project.start_run()
    assert ended(first).state is State.FINISHED and not project.has_new_data()
    project.keep_scenario("kept", Explorer(first).try_out(Levers("cull", 2.5, 9, start=4)).control)
    project.add_contents([("farms.csv", farms_until(18))])
    assert project.has_new_data()
    assert ended(project.start_run()).state is State.FINISHED
    return project


def test_a_new_file_gives_an_update_and_each_run_keeps_what_it_used(two_days):
    first, second = two_days.runs()
    assert (first.status().updates, second.status().updates, two_days.last_finished()) == (
        None,
        "001",
        second,
    )
    assert len(second.status().answers) > len(first.status().answers) == 5
    assert (first.folder / first.settings()["file"]).read_bytes() == farms_until(16)
    assert (second.folder / second.settings()["file"]).read_bytes() == farms_until(18)
    assert first.settings()["seed"] == second.settings()["seed"] and "controls" not in first.settings()
    assert {"report.html", "analysis.toml"} < second.downloads().keys()


@pytest.mark.parametrize("settings", ["analysis.toml", "runs/002/analysis.toml"])
def test_the_command_gives_the_same_result_after_the_folder_is_moved(two_days, tmp_path, settings):
    moved = shutil.copytree(two_days.folder, tmp_path / "moved")
    if settings != "analysis.toml":
        shutil.rmtree(moved / "files")
    assert command(["analyse", "--config", str(moved / settings), "--out", str(tmp_path / "again")]) == 0
    tables = list(Project(moved).last_finished().results.glob("*.csv"))
    assert len(tables) > 3
    assert [
        each.name for each in tables if each.read_bytes() != (tmp_path / "again" / each.name).read_bytes()
    ] == []


def test_undoing_a_fresh_start_brings_the_results_back(two_days):
    before, settings, run = two_days.checkpoint(), two_days.settings(), two_days.last_finished()
    two_days.start_afresh()
    assert two_days.last_finished() is None
    two_days.go_back(before)
    assert (two_days.settings(), two_days.last_finished()) == (settings, run)


def test_the_example_scenarios_can_be_written_down_unchanged(two_days):
    explorer = Explorer(two_days.last_finished())
    fit = explorer.fit
    usual = default_controls(fit.outbreak, fit.model, fit.window.last + 1)
    written = parse_controls(explorer.examples)
    assert {name: each.stated for name, each in written.items()} == {
        name: each.stated for name, each in usual.items()
    }


def test_a_scenario_that_culls_more_than_it_averts_says_so_first(two_days):
    explorer = Explorer(two_days.last_finished())
    trial = explorer.try_out(Levers("cull", 1000.0))
    lost = trial.prediction.totals["lost_mean"]
    assert lost[SCENARIO] > lost["baseline"] and " more farms are lost in all" in trial.sentences[0]


def test_a_scenario_and_its_baseline_have_the_numbers_of_the_report(two_days):
    run = two_days.last_finished()
    explorer = Explorer(run)
    trial = explorer.try_out(Levers("cull", 2.5, 9, start=explorer.start_labels.index("21")))
    assert [f"kept:{trial.control}"] == run.settings()["controls"]
    paths = trial.prediction.paths.replace({"scenario": {SCENARIO: "kept"}})
    pd.testing.assert_frame_equal(paths, pd.read_csv(run.results / "paths.csv"), check_dtype=False)


def test_the_levers_start_at_the_response_and_can_lift_its_limit(two_days):
    explorer = Explorer(two_days.last_finished())
    assert explorer.start_values == Levers("cull", 1.0, 2, 0)
    assert list(explorer.measures) == ["cull", "vaccinate", "zone"]
    assert "makes no difference" in explorer.try_out(explorer.start_values).sentences[0]
    unlimited = explorer.try_out(Levers("cull", 3.0, None))
    assert (
        unlimited.prediction.totals.at[SCENARIO, "backlog_high"]
        == 0
        < unlimited.prediction.totals.at["baseline", "backlog_high"]
    )
    assert "averts" in unlimited.sentences[0]
    assert (
        explorer.try_out(explorer.levers_for("vaccinate")).prediction.totals.at[SCENARIO, "vaccinated_mean"]
        > 0
    )
    with pytest.raises(InputError, match="must be a distance"):
        explorer.try_out(Levers("cull", -1.0))


def test_after_a_fresh_start_no_earlier_run_is_updated(two_days, tmp_path):
    project = Project(shutil.copytree(two_days.folder, tmp_path / "copy"))
    project.start_afresh()
    project.add_contents([("other.csv", b"x,y")])
    assert (project.last_finished(), project.has_new_data(), len(project.runs())) == (None, False, 2)


def test_another_app_sees_the_progress_cannot_start_a_second_run_and_can_cancel(tmp_path):
    worker = worker_of(project_with(tmp_path, **ENDLESS).start_run())
    other = Project(tmp_path)
    (run,) = other.runs()
    try:
        with pytest.raises(InputError, match="under way"):
            other.start_run()
        wait_until(lambda: run.status().share is not None or run.status().state is not State.RUNNING)
        assert run.status().messages[0].startswith("Read 6 individuals, 4 cases")
    finally:
        run.cancel()
    assert ended(run).state is State.CANCELLED and not is_alive(worker)
    with pytest.raises(InputError, match="has not finished"):
        Explorer(run)


def test_a_process_that_dies_is_reported(tmp_path):
    run = project_with(tmp_path, **ENDLESS).start_run()
    worker_of(run).kill()
    assert (ended(run).state, run.status().concerns[0].code) == (State.FAILED, "crashed")


def test_a_refusal_is_reported_with_its_field_and_the_next_run_has_its_own_folder(tmp_path):
    project = project_with(tmp_path, x="east")
    status = ended(project.start_run())
    assert (status.state, status.concerns[0].options[0]) == (State.FAILED, "x")
    again = project.start_run()
    again.cancel()
    assert (ended(again).state, again.name, project.runs()[0].status()) == (State.CANCELLED, "002", status)


def test_killing_the_app_leaves_no_process_and_a_run_that_shows_as_interrupted(tmp_path):
    project = project_with(tmp_path, **ENDLESS)
    script = (
        "import sys, cilm.project.folder as f; f.Project(sys.argv[1]).start_run(); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as app:
        app.stdout.readline()
        (run,) = project.runs()
        worker = worker_of(run)
        wait_until(lambda: run.status().messages)
        assert run.status().state is State.RUNNING
        app.kill()
    wait_until(lambda: not is_alive(worker))
    assert run.status().state is State.INTERRUPTED
    assert project.settings()["warmup"] == ENDLESS["warmup"]


def test_the_compilers_own_messages_show_as_compiling_until_the_work_goes_on():
    listener, announcer = ProgressListener(), Announcer()
    event = type("Event", (), {"data": {"dispatcher": type("Dispatcher", (), {"py_func": as_csv})}})
    with listening(listener):
        announcer.on_start(event)
        announcer.on_end(event)
    assert listener.fields["stage"].startswith("Preparing") and not listener.fields["messages"]
    listener.on_advance(Stage("Sampling", 10, done=4, seconds_left=180))
    assert listener.fields["stage"] == "Sampling"
    assert (listener.fields["share"], listener.fields["progress"]) == (0.4, "40%, about 3 min left")
