"""A spark or a factor is one class: once listed, it works in fits, forecasts and reports."""

import re
from pathlib import Path

import numpy as np
import pytest
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.likelihood import plain
from cilm.model import factors, rate, sparks
from cilm.model.parameters import Parameter


class Fading(sparks.M2):
    parameters = (Parameter("fade", "gamma(2, 4)", "How fast risk fades between clusters"),)

    def decay(self, distance, values):
        return np.exp(-values["fade"] * distance)


@pytest.fixture
def outbreak(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/contributing.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[0], names := {})
    monkeypatch.setattr(rate, "FACTORS", [*factors.FACTORS, names["Trend"]])
    monkeypatch.setitem(sparks.SPARKS, "fading", Fading())
    return cilm.read_outbreak(example_table(), period=4)


MODEL = {"clusters": cilm.KMeans(3), "spark": "fading", "priors": {"trend": "normal(0, 0.1)"}}


def test_the_fast_likelihood_follows_them(outbreak):
    likelihood = cilm.Likelihood(cilm.Model(**MODEL), outbreak, WINDOW)
    theta, bound = {"alpha": 0.3, "beta": 2, "fade": 0.4, "trend": -0.2}, likelihood.bound
    terms = plain.log_likelihood(bound, outbreak.history, bound.layout.unpack(bound.point(theta)))
    assert likelihood(theta) == pytest.approx(terms.sum(), rel=1e-9)
    for name in ("fade", "trend"):
        assert abs(likelihood(theta | {name: 0.1}) - likelihood(theta)) > 1


def test_the_simulator_follows_them(outbreak):
    def cases(**changes):
        theta = {"alpha": 0.02, "beta": 2, "fade": 0.01, "trend": 0} | changes
        return np.isfinite(cilm.simulate(cilm.Model(**MODEL), outbreak, theta, WINDOW, seed=1).infected).sum()

    assert 2 * cases(trend=-50) < cases() and 2 * cases(fade=50) < cases()


def test_the_report_names_them(outbreak, tmp_path):
    fit = cilm.fit(cilm.Model(**MODEL), outbreak, WINDOW, **QUICK)
    page = cilm.report(fit, tmp_path, simulations=40).path.read_text(encoding="utf-8")
    for words in ("with the factor for trend at 1", "Change in the log rate", "How fast risk fades"):
        assert words in page
