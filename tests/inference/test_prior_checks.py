"""Estimates that owe more to the priors than to the data are called so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, Page, example_table
from scipy import stats

import cilm
from cilm.model.priors import Prior

TABLE = example_table()
OUTBREAK = cilm.read_outbreak(TABLE, period=4)
NEVER = TABLE.loc[TABLE["infected"].isna(), "id"].to_numpy()
IDLE = pd.DataFrame({"source": NEVER[:5], "target": NEVER[5:10]})


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("exponential(2)", stats.expon(scale=0.5)),
        ("normal(1, 2)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("halfnormal(2)", stats.halfnorm(scale=2)),
        ("lognormal(1, 2)", stats.lognorm(2, scale=np.e)),
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_normal_scores_match_scipy(text, law):
    shares = np.array([0.01, 0.3, 0.9])
    scores = Prior.parse(text, "x").normal_scores(law.ppf(shares), law.support())
    np.testing.assert_allclose(scores, stats.norm.ppf(shares), rtol=1e-8)


def test_a_network_that_nobody_infectious_used_is_no_finding(tmp_path):
    fit = cilm.fit(cilm.Model(networks={"moves": IDLE}, susceptibility="z"), OUTBREAK, WINDOW, seed=1)
    (warning,) = fit.notices
    assert (warning.code, fit.unlearned) == ("prior-only", ["network.moves"])
    assert "about network.moves:" in warning.cause and "contacts" in warning.remedy
    fit.save(tmp_path / "fit.nc")
    result = cilm.report(cilm.load(tmp_path / "fit.nc"), tmp_path, steps=1, simulations=50, controls={})
    assert result.findings[0].answer.endswith("through “moves”: its estimate is only its prior.")
    assert Page(result.path).text.count("this is only its prior") == 1


def test_a_covariate_that_no_source_has_is_no_finding(tmp_path):
    outbreak = cilm.read_outbreak(TABLE.assign(w=TABLE["id"].isin(NEVER[:3]) * 1), period=4)
    fit = cilm.fit(
        cilm.Model(transmissibility="w", priors={"alpha": "gamma(1.5, 1)"}), outbreak, WINDOW, **QUICK
    )
    described = cilm.report(fit, tmp_path, steps=1, simulations=50, controls={}).describe()
    assert "almost nothing about the effect of “w”" in described and "no clear effect" not in described


def small(unit=1, **options):
    table = TABLE[TABLE["zone"] == "west"]
    return cilm.read_outbreak(table.assign(x=unit * table["x"], y=unit * table["y"]), period=4, **options)


def advised_scales(outbreak, **model):
    """The scale that each of a fit's warnings advises. Its words must give the same one."""
    fit = cilm.fit(cilm.Model(**model), outbreak, WINDOW, **QUICK)
    advising = [note for note in fit.notices if "scale" in note.options or "--scale" in note]
    assert all(f"--scale {note.options['scale']:g}" in note.remedy for note in advising)
    return [note.options["scale"] for note in advising]


@pytest.mark.parametrize(("scale", "suggested"), [(1000, 0.001), (100, 0.01), (0.001, 1000)])
def test_a_unit_that_moves_the_answer_prompts_a_scale_that_settles_it(scale, suggested):
    assert advised_scales(small(scale)) == [suggested]
    assert advised_scales(small(scale, scale=suggested)) == []


def test_a_unit_that_does_not_move_the_answer_prompts_nothing():
    assert advised_scales(small(1000), kernel="exponential") == []


def test_the_prompt_works_for_degrees():
    table = TABLE[TABLE["zone"] == "west"]
    table = table.assign(lon=table["x"] / 1e5, lat=10 + table["y"] / 1e5).drop(columns=["x", "y"])
    outbreak = cilm.read_outbreak(table, period=4)
    assert "--scale 1000 --distance-unit m" in " ".join(
        cilm.fit(cilm.Model(), outbreak, WINDOW, **QUICK).warnings
    )
    metres = cilm.read_outbreak(table, period=4, scale=1000, distance_unit="m")
    np.testing.assert_allclose(metres.positions, 1000 * outbreak.positions)
    assert advised_scales(replace(metres, warnings=())) == []
