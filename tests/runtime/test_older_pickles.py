"""What the first release pickled opens whole. make_older_pickles.py made the pickles, with that release."""

import dataclasses
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cilm
from cilm.evaluation.ranking import Flaw
from cilm.evaluation.recommendation import recommendation

ARCHIVE = zipfile.Path(Path(__file__).with_name("older-pickles.zip"))
NAMES = sorted(each.stem for each in ARCHIVE.iterdir() if each.suffix == ".pickle")
VALUES = json.loads((ARCHIVE / "values.json").read_text())


def content(name):
    return (ARCHIVE / f"{name}.pickle").read_bytes()


def opened(name):
    if name == "report" and sys.platform == "win32":
        pytest.skip("It holds a PosixPath.")
    return pickle.loads(content(name))


@pytest.mark.parametrize(
    "name", [name for name in NAMES if name not in ("bound models", "kernels", "likelihood")]
)
def test_it_has_every_field_and_can_be_printed_and_pickled_again(name):
    item = opened(name)
    assert all(hasattr(item, field.name) for field in dataclasses.fields(item))
    assert repr(pickle.loads(pickle.dumps(item))) == repr(dataclasses.replace(item)) == repr(item)


def test_they_open_in_a_program_that_has_not_imported_cilm():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    done = subprocess.run([sys.executable, "-c", program], input=content("control"), capture_output=True)
    assert done.stdout.decode().strip() == repr(cilm.Control(cull_radius=[1, 2], delay=1)), done.stderr


def test_descriptions_are_those_that_the_same_calls_make_now():
    assert opened("control") == cilm.Control(cull_radius=[1, 2], delay=1)
    now = {
        "model": cilm.Model(cilm.DPMM(), kernel="offset-power:2", priors={"beta": "gamma(4, 2)"}),
        "regional model": cilm.Model(cilm.KMeans(2), regions="side", adjacency=[("west", "east")]),
        "hidden model": cilm.Model(delay=2),
    }
    for name, model in now.items():
        assert vars(opened(name)).keys() == vars(model).keys() and repr(opened(name)) == repr(model)
    assert opened("model").clusters.may_grow
    distances = np.array([0.5, 2.0])
    names = ["power", "offset-power:2", "exponential", "gaussian", "cauchy"]
    for name, kernel in zip(names, opened("kernels"), strict=True):
        values = dict.fromkeys(kernel.priors, 1.5)
        assert np.array_equal(
            kernel(distances, **values), cilm.Model(kernel=name).kernel(distances, **values)
        )


def test_warnings_get_the_codes_that_later_stages_act_on():
    assert opened("only cases").notices[0].code == "only-cases"
    assert opened("fit").notices[0].code == "not-converged"


@pytest.mark.parametrize("name", ["fit", "used fit"])
def test_a_fit_gives_the_same_estimates_and_can_be_saved(name, tmp_path):
    fit = opened(name)
    assert fit.summary()["median"].to_dict() == pytest.approx(VALUES["medians"])
    assert fit.posterior.runs[0].bound.layout.names == ["alpha", "beta"]
    fit.save(tmp_path / "fit.nc")
    assert repr(cilm.load(tmp_path / "fit.nc")) == repr(fit)


def test_a_fit_with_hidden_times_is_as_its_saved_file_is():
    fit, saved = opened("used hidden fit"), cilm.load(Path(__file__).parents[1] / "inference/format-2.nc")
    assert fit.undetected.sum() == VALUES["undetected"] > 0
    assert fit.model.paper_priors and fit.outbreak.backdated == saved.outbreak.backdated
    assert np.array_equal(fit.outbreak.found, saved.outbreak.found, equal_nan=True)
    assert repr(fit) == repr(saved)


def test_the_private_parts_that_used_fits_of_other_models_hold_do_not_stop_them_opening():
    assert [type(bound.model) for bound in opened("bound models")] == 6 * [cilm.Model]


def test_a_likelihood_gives_the_same_value():
    assert opened("likelihood")({"alpha": 0.3, "beta": 2.0}) == pytest.approx(VALUES["likelihood"], rel=1e-6)


def test_fields_that_were_renamed_keep_their_values():
    prediction, backtest = opened("prediction"), opened("backtest")
    assert prediction.controls_as_given == {"ring": opened("control")} and prediction.trend.steps > 0
    assert prediction.steps_to_infection.shape == (24,)
    assert backtest.origin_steps == (4,) and backtest.verdict.n_forecasts == 1
    report = opened("report")
    assert report.illustrative is False and report.verdicts.trust.faults


@pytest.mark.parametrize("name", ["comparison", "held-out comparison", "barred comparison"])
def test_a_comparison_gets_the_verdict_that_its_words_gave(name):
    comparison = opened(name)
    assert recommendation(comparison.verdict, comparison.ranking) == comparison.recommendation
    assert comparison.ranking.barred == ({"composite": Flaw.FLATTERED} if name.startswith("barred") else {})


def test_one_that_lacks_a_field_with_no_default_is_refused():
    state = {name: value for name, value in vars(opened("partition")).items() if name != "labels"}
    with pytest.raises(cilm.InputError) as raised:
        cilm.Partition.__new__(cilm.Partition).__setstate__(state)
    assert raised.value.code == "unusable-pickle"
