import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest

import cilm
from cilm.model.sparks import SPARKS
from cilm.options.evaluation import CLUSTERINGS
from cilm.runtime.parallel import using
from cilm.workflows.study import tasks as study_tasks
from cilm.workflows.study.design import Design, read_epidemics, seed_for, simulate_epidemics
from cilm.workflows.study.processes import workers
from cilm.workflows.study.tasks import ClusterTask, FitTask, find_clusters, fit_and_predict

pytestmark = pytest.mark.slow

SAMPLING = {"chains": 2, "draws": 60, "warmup": 60, "simulations": 40}
SMALL = SAMPLING | {
    "scenarios": ["uniform", "tight3"],
    "replicates": 2,
    "clusters": ["kmeans:3"],
    "sparks": ["none", "m2"],
    "seed": 1,
    "threads": 1,
}
TABLES = ("fits", "waic", "intervals", "predictions", "curves")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return cilm.study(out=tmp_path_factory.mktemp("study"), **SMALL)


@pytest.fixture
def copied(small, tmp_path):
    return shutil.copytree(small.out, tmp_path / "copy")


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """They are slow, and the study that the tests share has drawn them."""
    monkeypatch.setattr(sys.modules[cilm.study.__module__], "_plots", lambda *_: {})


def assert_same_tables(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), rtol=1e-9)


def finished_fits(out):
    file = out / "finished.jsonl"
    return [line for line in file.read_text().split("\n")[:-1] if '"waic"' in line] if file.exists() else []


def test_the_defaults_are_the_papers_design():
    epidemics = simulate_epidemics(None, None, seed=1)
    assert len(epidemics) * len(Design(1, CLUSTERINGS, SPARKS, **SAMPLING).models) == 7 * 10 * 31
    assert len({epidemic.outbreak.positions.tobytes() for epidemic in epidemics}) == 70
    for _, _, outbreak in epidemics:
        assert (len(outbreak), outbreak.period, (outbreak.infected == 0).sum()) == (100, 3, 1)


def test_it_writes_its_tables_and_plots(small):
    for name in TABLES:
        written, table = pd.read_csv(small.out / f"{name}.csv"), getattr(small, name)
        assert written.shape == table.shape
        np.testing.assert_allclose(written.select_dtypes("number"), table.select_dtypes("number"))
    for name in ("waic", "coverage", "estimates", "curves"):
        assert (small.out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_row_is_what_fit_and_predict_give(small):
    outbreak = cilm.read_outbreak(small.out / "epidemics/tight3_2.csv", period=3)
    clusters = cilm.cluster(outbreak, cilm.KMeans(3), seed=seed_for(1, "tight3_2 kmeans:3"))
    model, seed = cilm.Model(clusters=clusters), seed_for(1, "tight3_2 kmeans:3 m2", "whole")
    assert not cilm.fit(model, outbreak, (1, 31), seed=seed, chains=2, draws=60, warmup=60).converged
    fit = cilm.fit(model, outbreak, (1, 31), seed=seed, chains=2, draws=240, warmup=240)
    chosen = "scenario == 'tight3' and replicate == 2 and spark == 'm2'"
    (row,) = small.fits.query(chosen).to_dict("records")
    assert (row["draws"], row["waic"]) == (240, pytest.approx(fit.waic))
    assert [row["beta"], row["beta_low"], row["beta_high"]] == pytest.approx(
        list(fit.summary().loc["beta", ["median", "hdi_low", "hdi_high"]])
    )
    columns, curve = (
        ["step", "observed", "median", "low", "high"],
        cilm.predict(fit, simulations=40, seed=seed).curve,
    )
    np.testing.assert_array_equal(
        small.curves.query(f"{chosen} and kind == 'check'")[columns], curve[columns]
    )


def test_a_fit_that_converges_is_not_run_again():
    (epidemic,) = simulate_epidemics("uniform", 1, seed=1)
    design = Design(1, ("kmeans:3",), ("m2",), chains=2, draws=1000, warmup=200, simulations=40)
    record = fit_and_predict(design, FitTask(epidemic, "full", "full"))
    assert (record["converged"], record["draws"]) == (True, 1000)


def test_the_tables_add_up_the_rows(small):
    rows = small.fits.query("scenario == 'uniform' and spark == 'm2'")
    full = small.fits.query("scenario == 'uniform' and spark == 'full'")
    waic = small.waic.set_index(["spark", "scenario"]).loc["m2", "uniform"]
    assert list(waic[["epidemics", "kmeans:3", "full"]]) == pytest.approx([2, sum(rows.waic), sum(full.waic)])

    summary, by_spark = small.summary().droplevel("clusters"), small.fits.groupby("spark")
    means = by_spark["waic"].mean()
    assert summary.at["m2", "waic_above_full"] == pytest.approx(means["m2"] - means["full"])
    for spark, fits in by_spark:
        for name, truth in (("alpha", 0.8), ("beta", 2)):
            held = [a <= truth <= b for a, b in zip(fits[f"{name}_low"], fits[f"{name}_high"], strict=True)]
            assert summary.at[spark, f"{name}_coverage"] == pytest.approx(np.mean(held))


@pytest.mark.parametrize(("kind", "first"), [("check", 1), ("forecast", 6)])
def test_predictive_coverage_counts_the_steps_at_which_there_could_be_cases(small, kind, first):
    held, curves = [], small.curves.set_index(["kind", "spark", "scenario", "replicate", "step"])
    for scenario, replicate, outbreak in read_epidemics(small.out / "epidemics", None, None):
        times = np.nan_to_num(outbreak.infected, nan=np.inf)
        for t in range(first, 32):
            if any(t - 3 <= times[j] < t for j in range(100)) and any(times >= t):
                band = curves.loc[kind, "none", scenario, replicate, t]
                held.append(band["low"] <= sum(times == t) <= band["high"])
    row = small.predictions.set_index(["kind", "scenario", "spark"]).loc[kind, "all", "none"]
    assert (row["steps"], row["coverage"]) == (len(held), pytest.approx(np.mean(held)))


def test_the_spark_none_is_marked_as_not_comparable(small):
    for table in (small.waic, small.fits):
        assert list(table["comparable"]) == list(table["spark"] != "none")
    assert small.waic.query("spark == 'none'")["note"].str.startswith("not comparable").all()
    assert small.summary().loc["none", "waic_above_full"].isna().all()
    assert "not comparable" in repr(small)


def test_a_forecast_sees_nothing_after_step_five():
    (epidemic,) = simulate_epidemics("uniform", 1, seed=1)
    times = epidemic.outbreak.infected
    later = np.where(times > 5, times + np.arange(100) % 4, times)
    other = epidemic._replace(outbreak=replace(epidemic.outbreak, infected=later, onset=later))
    design = Design(1, ("dpmm",), ("m2",), **SAMPLING)
    one, two = (
        fit_and_predict(design, FitTask(e, "dpmm", "m2", find_clusters(design, ClusterTask(e, "dpmm"))))
        for e in (epidemic, other)
    )
    assert one["check"] != two["check"]
    assert one["forecast"] == two["forecast"] and sum(one["forecast"][0]) > 0


def test_part_of_a_study_from_its_own_files_repeats_that_part(small, tmp_path):
    part = cilm.study(small.out / "epidemics", out=tmp_path, **SMALL | {"replicates": 1, "sparks": "m2"})
    whole = small.fits.query("replicate == 1 and spark != 'none'").reset_index(drop=True)
    pd.testing.assert_frame_equal(part.fits, whole, check_like=True)


def test_the_published_epidemics_are_read_as_they_are(shared):
    epidemics = read_epidemics(shared / "data/simulated", None, None)
    assert [e.name for e in epidemics[4:6]] == ["uniform_5", "tight3_1"] and len(epidemics) == 35
    for epidemic in epidemics:
        table = pd.read_csv(shared / f"data/simulated/{epidemic.name}.csv")
        np.testing.assert_array_equal(
            epidemic.outbreak.infected, table["time_of_infected"].replace(-1, np.nan)
        )
        np.testing.assert_allclose(epidemic.outbreak.positions, table[["position_x", "position_y"]])


def test_a_killed_study_resumes_with_no_finished_fit_lost(small, tmp_path, monkeypatch):
    script = f"import cilm; cilm.study(out='.', **{SMALL | {'threads': 2}})"
    process = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path)
    try:
        while len(finished_fits(tmp_path)) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children()
    finally:
        process.kill()
        process.wait()
    before = [json.loads(line)["key"] for line in finished_fits(tmp_path)]
    assert len(children) == 2 and len(before) < len(small.fits)
    with (tmp_path / "finished.jsonl").open("a") as file:
        file.write('{"key":"uniform_1 full full","wa')

    fitted, module = [], sys.modules[cilm.study.__module__]
    monkeypatch.setattr(module, "fit_and_predict", lambda d, t: fitted.append(t.key) or fit_and_predict(d, t))
    resumed = cilm.study(out=tmp_path, **SMALL | {"seed": None})
    assert resumed.n_resumed == len(before) == len(small.fits) - len(fitted)
    assert not set(before) & set(fitted)
    assert_same_tables(resumed, small)
    assert cilm.study(out=tmp_path, **SMALL).n_resumed == len(small.fits)

    deadline = time.monotonic() + 60
    while any(map(is_working, children)):
        assert time.monotonic() < deadline, "the killed study left a process behind"
        time.sleep(0.05)


def is_working(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"draws": 70}, "draws 60, not 70"),
        ({"sparks": ["m2"]}, "sparks none,m2, not m2"),
        ({"replicates": 1}, "replicates 2, not 1"),
    ],
)
def test_other_settings_are_not_resumed(small, copied, change, words):
    with pytest.raises(cilm.InputError, match=f"other settings: {words}"):
        cilm.study(out=copied, **SMALL | change)
    for path in (path for path in small.out.rglob("*") if path.is_file()):
        assert (copied / path.relative_to(small.out)).read_bytes() == path.read_bytes()


def test_other_epidemics_and_lost_settings_are_not_resumed(copied):
    shutil.copy(copied / "epidemics/uniform_2.csv", copied / "epidemics/uniform_1.csv")
    with pytest.raises(cilm.InputError, match="its epidemics are different"):
        cilm.study(copied / "epidemics", out=copied, **SMALL)
    (copied / "settings.json").unlink()
    with pytest.raises(cilm.InputError, check=lambda error: error.code == "damaged-study"):
        cilm.study(out=copied, **SMALL)


def test_a_failed_fit_blanks_its_sum_and_is_tried_again(small, copied, monkeypatch):
    def fail(*arguments, **options):
        raise cilm.InputError("No luck.")

    lines = (copied / "finished.jsonl").read_text().splitlines(keepends=True)
    (copied / "finished.jsonl").write_text("".join(x for x in lines if "tight3_1 kmeans:3 m2" not in x))
    with monkeypatch.context() as patch:
        patch.setattr(study_tasks, "fit", fail)
        result = cilm.study(out=copied, **SMALL)
    (failure,) = [note for note in result.notices if note.code == "fits-failed"]
    assert failure.startswith("1 fit") and "No luck." in failure
    assert list(result.waic["kmeans:3"].isna()) == [False, False, False, True]
    assert result.summary().loc["m2", "waic_above_full"].isna().all()
    assert_same_tables(cilm.study(out=copied, **SMALL), small)


def test_an_epidemic_that_never_starts_is_kept_and_named(tmp_path):
    (tmp_path / "in").mkdir()
    cilm.population(seed=1).to_frame().to_csv(tmp_path / "in/dud_1.csv", index=False)
    result = cilm.study(tmp_path / "in", out=tmp_path / "out", clusters="kmeans:3", threads=1, **SAMPLING)
    assert np.isfinite(result.fits["waic"]).all() and len(result.fits) == 7
    assert result.summary()["forecast_coverage"].isna().all()
    assert any(note.code == "small-epidemics" and "dud_1" in note for note in result.notices)


def test_errors_and_deaths_in_a_worker_process_are_reported():
    with using(threads=2), workers(2) as run:
        with pytest.raises(RuntimeError, match="invalid literal"):
            list(run(int, ["one"]))
        with pytest.raises(cilm.InputError, check=lambda error: error.code == "worker-died"):
            list(run(os._exit, [1]))
