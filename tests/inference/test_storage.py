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
from cilm.inference import integrity, older_fits
from cilm.inference.choice import Choice, Scope
from cilm.inference.storage import FORMAT
from cilm.runtime.notices import Notice, Rows, Severity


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
    elif isinstance(one, Notice):
        assert (one, vars(one)) == (other, vars(other))
    else:
        np.testing.assert_array_equal(one, other)


def rewrite_description(path, change):
    """Edit the JSON of a saved fit in place, to make it like a file from an earlier version."""
    with h5py.File(path, "r+") as file:
        described = json.loads(file["cilm"].attrs["description"])
        change(described)
        file["cilm"].attrs["description"] = json.dumps(described)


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
    if old:
        rewrite_description(path, lambda described: described["outbreak"].pop("from_onsets"))
    found = [note for note in cilm.load(path).notices if note.code == "old-fit-could-overflow"]
    assert len(found) == warns
    assert all("herd could overflow" in note for note in found)


def notice_for(owner):
    """A notice that uses every attribute, and differs from any other owner's."""
    return Notice(
        f"Something is odd in the {owner}.",
        "Give --uncertain infection.",
        code=f"odd-{owner}",
        severity=Severity.NOTE,
        rows=Rows("the case list", (len(owner), 40)),
        options={
            "uncertain": ["infection"],
            "window": None,
            "crs": cilm.LEAVE_OUT,
            "priors": {"beta": "gamma(4, 2)"},
            "scale": 0.001,
        },
    )


def test_notices_come_back_whole_from_every_part_of_a_fit(tmp_path):
    def with_notices(fit, owner):
        partition = dataclasses.replace(fit.partition, warnings=(notice_for(f"{owner}-partition"),))
        return dataclasses.replace(fit, partition=partition, warnings=(*fit.notices, notice_for(owner)))

    plain = quick_fit(clusters="zone")
    outbreak = dataclasses.replace(plain.outbreak, warnings=(notice_for("outbreak"),))
    plain = dataclasses.replace(plain, outbreak=outbreak)
    start = cilm.Model(with_notices(plain, "start").partition)
    choice = Choice(start, Scope(), (), (notice_for("search"),), ((0.25, with_notices(plain, "rival")),))
    fit = dataclasses.replace(with_notices(plain, "winner"), choice=choice)
    fit.save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert (loaded.notices[0].code, loaded.notices[-1].code) == ("not-converged", "odd-winner")


def test_the_words_of_a_notice_stay_where_earlier_versions_read_them(tmp_path):
    fit = quick_fit(clusters="zone")
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        described = json.loads(file["cilm"].attrs["description"])
        assert file.attrs["cilm_format"] == 2
    assert described["warnings"] == list(fit.warnings) != []
    # An earlier version passes each key of these two records to the class, and would refuse one that it lacks.
    for name, kind in (("outbreak", cilm.Outbreak), ("partition", cilm.Partition)):
        assert set(described[name]) == {field.name for field in dataclasses.fields(kind)} - {"_notices"}


@pytest.mark.parametrize("name", ["format-1.nc", "format-2.nc"])
def test_the_warnings_of_the_committed_fits_become_notices_with_the_same_words(name):
    path = Path(__file__).with_name(name)
    with h5py.File(path) as file:
        described = json.loads(file["cilm"].attrs["description"])
    fit = cilm.load(path)
    assert (list(fit.notices), list(fit.outbreak.notices)) == (
        described["warnings"],
        described["outbreak"]["warnings"],
    )
    assert all(isinstance(note, Notice) for note in (*fit.notices, *fit.outbreak.notices))
    assert not fit.converged and fit.notices[0].code == "not-converged"


@pytest.mark.parametrize(
    ("words", "code", "options"),
    [
        ("No uninfected are listed: all 24 individuals are cases.", "only-cases", {"cases": None}),
        (
            "The gaps between surveys are uneven. A fit that takes the surveys as exact dates infections to them.",
            "saved-warning",
            {"uncertain": ["infection"]},
        ),
        (
            "Only onsets are recorded. Give --uncertain infection.",
            "saved-warning",
            {"uncertain": ["infection"]},
        ),
        ("Positions were converted to kilometres.", "saved-warning", {}),
    ],
)
def test_an_old_warning_gets_what_later_stages_act_on(tmp_path, words, code, options):
    def add_the_warning(described):
        for owner in (described, described["outbreak"], described["partition"]):
            owner["warnings"] = [words]

    (path := tmp_path / "old.nc").write_bytes(Path(__file__).with_name("format-1.nc").read_bytes())
    rewrite_description(path, add_the_warning)
    fit = cilm.load(path)
    for (note,) in (fit.notices, fit.outbreak.notices, fit.partition.notices):
        assert (note, note.code, note.options) == (words, code, options)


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
    assert not any(note.code.startswith("old-fit") for note in fit.notices)
    (warning,) = older_fits.hindsight_warnings(fit.outbreak, 0)
    assert (warning.code, warning.rows.numbers) == ("old-fit-used-hindsight", (1,))
    assert "the times of row 1 " in warning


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
    with pytest.raises(cilm.InputError) as error:
        cilm.load(saved)
    assert error.value.code == ("damaged-file" if share else "not-a-saved-fit")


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
        with pytest.raises(cilm.InputError) as error:
            cilm.load(saved)
        assert error.value.code == "damaged-file"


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
    with pytest.raises(cilm.InputError) as error:
        cilm.load(saved)
    assert error.value.code == "damaged-file"


def test_foreign_missing_and_future_files(saved, tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(saved, "a") as file:
        file.attrs["cilm_format"] = FORMAT + 1
    for path, code in [
        (tmp_path / "other.nc", "not-a-saved-fit"),
        (tmp_path / "no", "cannot-open"),
        (saved, "newer-format"),
    ]:
        with pytest.raises(cilm.InputError) as error:
            cilm.load(path)
        assert error.value.code == code
    assert error.value.notice.remedy == "Upgrade cilm."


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
