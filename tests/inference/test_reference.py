"""Posteriors on public data."""

import json
import shlex

import pytest

import cilm
from cilm.cli.main import run

pytestmark = pytest.mark.slow

# The reference for M4 misses the 5% of delta's posterior that lies below −2.5, and so gives 1978.1.
M4_WAIC = 1978.98  # from verification/m4_quadrature.py


@pytest.mark.parametrize("number", range(12))
def test_every_reference_posterior(shared, capsys, number):
    cases = json.loads((shared / "reference/posterior.json").read_text())
    assert len(cases) == 12
    case = cases[number]
    assert (
        run(["fit", str(shared / "data" / case["data"]), *shlex.split(case["options"]), "--seed=1", "--json"])
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["parameters"].keys() == case["parameters"].keys()
    for name, expected in case["parameters"].items():
        assert found["parameters"][name]["median"] == pytest.approx(
            expected["median"], abs=0.15 * expected["sd"]
        )
    assert found["waic"] == pytest.approx(M4_WAIC if "m4" in case["options"] else case["waic"], abs=1)


@pytest.mark.parametrize("spark", ["none", "constant", "m1", "m2", "m3", "m4"])
def test_every_spark_converges_on_the_farms(farms, spark):
    fit = cilm.fit(cilm.Model(cilm.KMeans(20), spark), farms, (30, 50), seed=1)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.converged


@pytest.mark.parametrize(
    "extension",
    [
        {"vary": ["alpha"]},
        {"vary": ["alpha", "beta"]},
        {"regions": "clusters"},
        *({"alarm": alarm} for alarm in ("exponential", "scaled-exponential", "threshold", "hill")),
        {"alarm": "exponential", "alarm_on": "reach", "kernel": "offset-power"},
        {"alarm": "exponential", "alarm_count": "cluster", "vary": ["alarm.rate"]},
    ],
    ids=str,
)
def test_every_extension_converges_on_the_farms(farms, extension):
    fit = cilm.fit(cilm.Model("k20", **extension), farms, (30, 50), seed=1)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.sample_stats["diverging"].mean() < 0.005


@pytest.mark.parametrize("form", ["log-linear", "linear"])
def test_cattle_raise_a_farms_risk(farms, form):
    sides = dict.fromkeys(("susceptibility", "transmissibility"), "Cattle + Sheep")
    fit = cilm.fit(
        cilm.Model(**sides, susceptibility_form=form, transmissibility_form=form), farms, (30, 50), seed=1
    )
    assert fit.converged
    assert fit.summary().at["susceptibility.Cattle", "hdi_low"] > 0
    assert fit.waic < 1993.9 - 20
    assert list(fit.fixed) == ["transmissibility.Intercept"] * (form == "linear")


def test_measles_spread_in_classrooms(shared):
    outbreak = cilm.read_outbreak(
        shared / "data/hagelloch.csv", x="x_loc", y="y_loc", onset="date_of_prodrome", latent=10, period=7
    )
    classes = {"class": cilm.Network(column="class", ignore=0)}
    fit = cilm.fit(cilm.Model(spark="constant", kernel="offset-power", networks=classes), outbreak, seed=1)
    assert fit.converged
    assert (
        fit.waic < cilm.fit(cilm.Model(spark="constant", kernel="offset-power"), outbreak, seed=1).waic - 20
    )


@pytest.mark.parametrize(("scale", "pulled"), [(1, False), (1000, True)])
def test_the_prior_pulls_against_metres_but_not_kilometres(shared, scale, pulled):
    options = {"x": "X", "y": "Y", "infected": "Exposed", "never": 0, "latent": 5, "period": 4}
    outbreak = cilm.read_outbreak(shared / "data/fmd_cumbria.csv", scale=scale, **options)
    fit = cilm.fit(cilm.Model(), outbreak, (30, 50), seed=1)
    assert [note.code for note in fit.notices] == (["prior-pulls"] if pulled else [])
    assert all("alpha" in note and "--scale 0.001" in note for note in fit.notices)
