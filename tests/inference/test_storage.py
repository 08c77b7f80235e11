import dataclasses
import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from outbreaks import random_table, read

import cilm
from cilm.inference import integrity, serialise
from cilm.inference.storage import FORMAT


class Stretched(cilm.Kernel):
    priors = {"scale": "lognormal(0, 2)", "shape": "gamma(2, 2)"}

    def __call__(self, d, scale, shape):
        return np.exp(-((d / scale) ** shape))


def quick_fit(table=None, partitions=None, **model):
    outbreak = read(random_table(1) if table is None else table, period=5)
    return cilm.fit(cilm.Model(**model), outbreak, seed=1, draws=20, warmup=50, partitions=partitions)


def assert_same(one, other):
    if dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_dtype=False, check_column_type=False)
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"clusters": cilm.KMeans(3), "spark": "m4", "priors": {"beta": "gamma(4, 2)"}, "fixed": {"delta": 1}},
        {"clusters": cilm.DPMM(iterations=100), "partitions": 2},
        {"clusters": np.arange(24) % 2, "spark": "none"},
        {"kernel": Stretched(), "spark": "constant", "spark_covariates": "z"},
        {"kernel": "offset-power:0.5", "susceptibility": "I(z / 2) + C(zone)", "transmissibility": "w"},
        {"networks": {"pen": cilm.Network(column="county"), "all": np.ones((24, 24))}, "kernel": None},
        {"clusters": "zone", "vary": ["alpha"], "regions": "county", "adjacency": [(0, 1)], "alarm": "hill"},
    ],
    ids=lambda model: "+".join(model),
)
def test_every_kind_of_fit_comes_back_whole(tmp_path, model):
    fit = quick_fit(**model)
    fit.save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert repr(loaded) == repr(fit)
    assert cilm.predict(loaded, simulations=5, seed=1).curve.equals(
        cilm.predict(fit, simulations=5, seed=1).curve
    )


def test_dates_and_any_text_survive(tmp_path):
    table = random_table(1).drop(columns="culled")
    table["infected"] = pd.Timestamp("1861-10-30") + pd.to_timedelta(table["infected"], "D")
    table["id"], table["note"] = [f"Høf/{n} 農" for n in range(24)], ["=1", None] * 12
    fit = quick_fit(table)
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, cilm.load(tmp_path / "fit.nc"))


@pytest.fixture
def saved(tmp_path):
    quick_fit().save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    ("formula", "old", "warns"), [("z:herd", True, True), ("z + herd", True, False), ("z:herd", False, False)]
)
def test_an_old_fit_whose_formula_could_overflow_says_so(tmp_path, formula, old, warns):
    table = random_table(1).assign(herd=np.arange(24, dtype=np.int16))
    quick_fit(table, susceptibility=formula).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        described = json.loads(file["cilm"].attrs["description"])
        if old:
            del described["outbreak"]["from_onsets"]
        file["cilm"].attrs["description"] = json.dumps(described)
    assert any("herd could overflow" in warning for warning in cilm.load(path).warnings) == warns


def test_arviz_opens_it(saved):
    opened = arviz.from_netcdf(saved)
    assert np.array_equal(opened.posterior["beta"], cilm.load(saved).draws["beta"])
    assert opened.sample_stats["diverging"].dtype == bool


def test_the_committed_fit_of_format_1():
    fit = cilm.load(Path(__file__).with_name("format-1.nc"))
    assert (len(fit.outbreak), fit.window, fit.seed, fit.partition.n_clusters) == (24, (0, 7), 1, 2)
    assert (fit.model.kernel.name, fit.model.alarm, fit.model.vary) == (
        "Stretched",
        "exponential",
        ("alpha",),
    )
    assert fit.waic == pytest.approx(100.729976, abs=1e-6)
    # The model must still mean what it meant when the file was written.
    likelihood = cilm.Likelihood(fit.model, fit.outbreak, fit.window)
    first = {name: x[0, 0] for name, x in fit.draws.items()}
    assert likelihood(first) == pytest.approx(-44.844975348143834, rel=1e-9)
    assert len(cilm.predict(fit, 3, simulations=5, seed=1).curve) == 3


def hidden_fit():
    table = random_table(1).assign(id=range(24), detected=lambda table: table["infected"] + 3)
    table = table.drop(columns="infected").assign(culled=table["detected"] + 1, latest=[-1] + [None] * 23)
    tests = pd.DataFrame({"id": [2, 3, 3], "t": [2, 4, 6], "result": [0, 0, 1]})
    roles = {"detected": "detected", "removed": "culled", "latest": "latest", "tests": tests}
    outbreak = cilm.read_outbreak(table, latent=1, never="none", **roles)
    model = cilm.Model(delay=2, uncertain=["latent"], sensitivity="beta(9, 1)", cryptic=1)
    return cilm.fit(model, outbreak, (2, 8), seed=1, chains=2, draws=10, warmup=50)


def test_the_committed_fit_of_format_2():
    fit = cilm.load(Path(__file__).with_name("format-2.nc"))
    assert (fit.window, fit.model.delay, fit.model.uncertain, fit.model.cryptic) == (
        (2, 8),
        2,
        ("latent",),
        1,
    )
    assert (len(fit.outbreak.tests_frame()), np.isfinite(fit.outbreak.latest).sum()) == (3, 1)
    assert fit.draws["delay.mean"][0, 0] == 2.8657188165574294
    assert (fit.undetected.sum(), fit.hidden.histories.infected.sum()) == (160, 1149)
    assert fit.infection_times["probability"].sum() == pytest.approx(23.99375)
    assert len(cilm.predict(fit, 3, simulations=5, seed=1).curve) == 3


def test_a_saved_fit_keeps_the_priors_that_it_was_made_with(tmp_path):
    hidden_fit().save(tmp_path / "new.nc")
    old, new = cilm.load(Path(__file__).with_name("format-2.nc")), cilm.load(tmp_path / "new.nc")
    for fit in (old, new):
        layout = fit.posterior.bound.layout
        assert fit.priors == {name: str(layout.prior(name)) for name in layout.free}
    assert old.priors["alpha"] == "gamma(1.5, 1)" != new.priors["alpha"]


def test_a_fit_from_before_times_waited_for_their_case_keeps_its_meaning():
    fit = cilm.load(Path(__file__).with_name("format-2.nc"))
    assert (fit.outbreak.found[0], fit.outbreak.detected[0] > 0) == (-1, True)
    assert not any("earlier version" in warning for warning in fit.warnings)
    (warning,) = serialise.hindsight_warnings(fit.outbreak, 0)
    assert "the times of row 1 " in warning and "after its window" in warning


def test_a_fit_with_hidden_times_comes_back_whole(tmp_path):
    fit = hidden_fit()
    fit.save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert repr(loaded) == repr(fit)
    assert_same(*(cilm.predict(each, 3, simulations=5, seed=1).curve for each in (fit, loaded)))


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.9, 0.999])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(cilm.InputError, match=r"cut short|not a saved fit"):
        cilm.load(saved)


KEEPS_ITS_ERRORS = """
import ctypes, pathlib, sys
import cilm

whole, cut = pathlib.Path(sys.argv[1]).read_bytes(), pathlib.Path(sys.argv[2])
for length in range(8, len(whole), len(whole) // 30):
    cut.write_bytes(whole[:length])
    try:
        cilm.load(cut)
    except cilm.InputError as error:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(error))  # it outlives Python, as one in a cycle can
        print(error)
"""


def test_a_program_that_met_cut_files_ends_normally(tmp_path):
    files = Path(__file__).with_name("format-2.nc"), tmp_path / "cut.nc"
    done = subprocess.run([sys.executable, "-c", KEEPS_ITS_ERRORS, *files], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("cut short"), done.stderr) == (0, 30, "")


def test_damage_anywhere_is_noticed(saved):
    whole = saved.read_bytes()
    in_the_description = whole.index(b'"seed": 1') + 8
    for place in [in_the_description, *np.random.default_rng(0).integers(len(whole) - 44, size=200)]:
        content = bytearray(whole)
        content[place] ^= 2
        saved.write_bytes(content)
        with pytest.raises(cilm.InputError, match="damaged"):
            cilm.load(saved)


@pytest.mark.parametrize("offset", [8, 16, 24])
def test_a_blank_stretch_in_the_text_of_an_old_file_is_found_before_it_hangs_the_library(offset):
    whole = Path(__file__).with_name("format-2.nc").read_bytes()
    start = whole.rindex(b"GCOL") + offset
    assert not integrity.is_damaged(whole)
    assert integrity.is_damaged(whole[:start] + bytes(512) + whole[start + 512 :])


def test_a_changed_draw_is_noticed_in_a_file_with_no_seal(saved):
    content = bytearray(saved.read_bytes().rpartition(b"cilm-sha256:")[0])
    saved.write_bytes(content)
    content[content.index(cilm.load(saved).draws["beta"][0, :4].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(cilm.InputError, match="damaged"):
        cilm.load(saved)


def test_foreign_missing_and_future_files(saved, tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(saved, "a") as file:
        file.attrs["cilm_format"] = FORMAT + 1
    for path, message in [
        (tmp_path / "other.nc", "not a saved fit"),
        (tmp_path / "no", "Cannot open"),
        (saved, "Upgrade"),
    ]:
        with pytest.raises(cilm.InputError, match=message):
            cilm.load(path)


def test_a_formula_in_a_file_cannot_run_code(tmp_path):
    fit, proof = quick_fit(susceptibility="z"), tmp_path / "ran"
    model = dataclasses.replace(fit.model, susceptibility=f"I(open('{proof}', 'w').write('x') + z)")
    dataclasses.replace(fit, model=model).save(tmp_path / "fit.nc")
    with pytest.raises(cilm.InputError, match="not allowed"):
        cilm.predict(cilm.load(tmp_path / "fit.nc"))
    assert not proof.exists()


@pytest.mark.parametrize(
    ("code", "remedy"), [(errno.ENOSPC, "Free some space"), (errno.EACCES, "can write to")]
)
def test_a_failed_write_leaves_the_earlier_file(saved, monkeypatch, code, remedy):
    def fail(descriptor):
        raise OSError(code, "")

    before, other = saved.read_bytes(), quick_fit(spark="constant")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(cilm.InputError, match=remedy):
        other.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
