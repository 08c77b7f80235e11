"""The fast likelihood against its slow twin, over the whole family of models."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import changing, random_table, read
from pairs import model_and_twin
from twin import Twin

import cilm
from cilm.calculus import pairs
from cilm.likelihood import plain
from cilm.likelihood.tabled import pointwise
from cilm.likelihood.tabled.adaptive import DIRECT

WINDOW = (1, 7)
SPARKS = ["none", "constant", "m1", "m2", "m3", "m4"]
KERNELS = ["power", "offset-power", "exponential", "gaussian", "cauchy"]
FORMS = ["log-linear", "linear", "power-sum"]
ALARMS = ["exponential", "scaled-exponential", "threshold", "hill"]
SEEDS = st.integers(0, 10**6)


def build(seed, *parts, changes=(), window=WINDOW, **named):
    """A random outbreak's likelihood under a model with some parts, and the twin of the same model."""
    outbreak = changing(
        read(random_table(seed), latent=seed % 2, period=[3, 5, None][seed % 3]), changes, seed
    )
    model, twin = model_and_twin(outbreak, window, np.random.default_rng(seed), *parts, **named)
    return cilm.Likelihood(model, outbreak, window), twin


def random_point(likelihood, seed):
    rng = np.random.default_rng(seed)
    spans = {
        "scale": (2, 6),
        "alarm.level": (1, 5),
        "alarm.half": (0.1, 0.4),
        "alarm.rate": (0.02, 0.2),
        "delta": (-1, 2),
    }
    return {
        name: rng.uniform(*spans.get(name.partition("[")[0], (0.1, 0.9))) for name in likelihood.parameters
    }


def check(likelihood, twin, theta):
    """The fast likelihood and the plain one agree with the twin at `theta`, and so does the gradient."""
    value, gradient = likelihood.value_and_gradient(theta)
    assert value == pytest.approx(twin(theta), rel=1e-9)
    assert likelihood(theta) == value
    bound = likelihood.bound
    terms = plain.log_likelihood(bound, bound.outbreak.history, bound.layout.unpack(bound.point(theta)))
    assert terms.sum() == pytest.approx(value, rel=1e-9)
    # A random direction tests every component of the gradient in one pass of the twin.
    direction = {
        name: x * np.random.default_rng(p).uniform(0.5, 1) for p, (name, x) in enumerate(theta.items())
    }
    terms = [gradient[name] * direction[name] for name in theta]
    assert sum(terms) == pytest.approx(twin.slope(theta, direction), abs=1e-9 * np.abs(terms).sum())


@settings(max_examples=60)
@given(SEEDS, st.floats(0.01, 15), st.sampled_from(SPARKS), st.booleans())
def test_power_kernel_from_flat_to_steep(seed, beta, spark, clustered):
    likelihood, twin = build(seed, clustered or spark.startswith("m"), spark)
    theta = random_point(likelihood, seed) | {"beta": beta}
    value, gradient = likelihood.value_and_gradient(theta)
    assert value == pytest.approx(twin(theta), rel=1e-9)
    assert gradient == pytest.approx(twin.gradient(theta), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("kernel", "form", "spark"), list(product(KERNELS, FORMS, SPARKS)))
@settings(max_examples=2)
@given(seed=SEEDS, other_form=st.sampled_from(FORMS), network=st.booleans())
def test_every_kernel_form_and_spark(kernel, form, spark, seed, other_form, network):
    clustered = spark.startswith("m") or seed % 2 == 0
    likelihood, twin = build(seed, clustered, spark, (form, other_form), network, kernel=kernel)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize("spark", SPARKS)
@settings(max_examples=3)
@given(
    seed=SEEDS,
    crowding=st.sampled_from(["frequency:1.5", "square-root:0.7"]),
    forms=st.sampled_from([None, ("log-linear", "linear"), ("linear", "log-linear")]),
    regions=st.booleans(),
)
def test_crowding(spark, seed, crowding, forms, regions):
    likelihood, twin = build(seed, spark.startswith("m"), spark, forms, regions=regions, crowding=crowding)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize("spark", SPARKS)
@settings(max_examples=4)
@given(seed=SEEDS, forms=st.sampled_from([None, ("linear", "log-linear")]))
def test_networks_alone(spark, seed, forms):
    likelihood, twin = build(seed, spark != "constant", spark, forms, network=True, kernel=None)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize(
    ("alarm", "on", "count"), list(product(ALARMS, ["level", "reach"], ["population", "cluster"]))
)
@settings(max_examples=4)
@given(seed=SEEDS, spark=st.sampled_from(SPARKS), vary=st.booleans(), extras=st.booleans())
def test_alarms(alarm, on, count, seed, spark, vary, extras):
    varied = {"exponential": "alarm.rate", "hill": "alarm.half"}.get(alarm, "alarm.max")
    options = {"forms": ("log-linear", "linear"), "network": True, "regions": True} if extras else {}
    options |= {"kernel": "offset-power", "alarm": alarm, "alarm_on": on, "alarm_count": count}
    likelihood, twin = build(seed, True, spark, vary=[varied] if vary else [], **options)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize(
    ("spark", "vary"),
    [
        ("m2", ["alpha"]),
        ("m3", ["beta", "beta_between"]),
        ("m1", ["epsilon", "alpha"]),
        ("constant", ["epsilon"]),
    ],
)
@settings(max_examples=5)
@given(seed=SEEDS, regions=st.booleans(), forms=st.sampled_from([None, ("linear", "log-linear")]))
def test_parameters_by_cluster_and_region(spark, vary, seed, regions, forms):
    likelihood, twin = build(seed, True, spark, forms, regions=regions, vary=vary)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize(
    "changes", [(), ["shared"], ["both"], ["own"], ["absent"], ["own", "both", "absent"]]
)
@pytest.mark.parametrize("spark", SPARKS)
@settings(max_examples=3)
@given(seed=SEEDS, forms=st.sampled_from([("log-linear",) * 2, *product(FORMS, FORMS)]), extras=st.booleans())
def test_drift_time_covariates_and_presence(changes, spark, seed, forms, extras):
    options = {"network": True, "regions": True, "alarm": "hill", "vary": ["alpha"]} if extras else {}
    drift, clustered = not changes or seed % 2 == 1, extras or spark.startswith("m")
    likelihood, twin = build(seed, clustered, spark, forms, changes=changes, drift=drift, **options)
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize("spark", ["constant", "m1", "m4"])
def test_covariates_that_all_share_scale_whole_steps(spark):
    likelihood, twin = build(3, True, spark, ("log-linear",) * 2, changes=["shared"])
    assert likelihood.bound.episodes.changing == (spark == "m4")
    check(likelihood, twin, random_point(likelihood, 3))


@pytest.mark.parametrize(
    "options", [{}, {"regions": True}, {"vary": ["beta"]}, {"forms": ("linear", "linear")}]
)
def test_a_long_window_has_few_knots_and_no_row_for_each_escape(options):
    likelihood, twin = build(4, True, "m2", window=(1, 90), drift=True, **options)
    assert len(likelihood.bound.layout.walk.knots) == 31
    timeline = likelihood.adaptive.timeline
    assert likelihood.adaptive.at().escapes[0].n_spells != len(timeline.resolved(timeline.escapes)[1])
    check(likelihood, twin, random_point(likelihood, 4))


@pytest.mark.parametrize("changes", [(), ["own", "absent"]])
@pytest.mark.parametrize("stored", [0, 10**6])
@pytest.mark.parametrize("accuracy", [(0, 0), (1, 0), DIRECT])
def test_each_rung_and_its_pointwise_terms(monkeypatch, accuracy, stored, changes):
    monkeypatch.setattr(pairs, "MOST_STORED_PAIRS", stored)
    monkeypatch.setattr(pointwise, "_LEAST_BLOCK", 7)
    options = {"kernel": "offset-power", "alarm": "hill", "alarm_on": "reach", "changes": changes}
    likelihood, twin = build(5, True, "m4", ("log-linear", "linear"), True, vary=["beta"], **options)
    theta = random_point(likelihood, 5)
    approx, point = likelihood.adaptive.at(accuracy), likelihood.bound.point(theta)
    value, slopes = approx.program.value_and_gradient(point)
    assert value == pytest.approx(twin(theta), rel=1e-10)
    by_name = dict(zip(likelihood.bound.layout.names, slopes, strict=True))
    assert {name: by_name[name] for name in theta} == pytest.approx(twin.gradient(theta), rel=1e-9)
    terms = np.zeros(len(twin.outbreak))
    for block in pointwise.blocks(approx):
        terms[block.who] = pointwise.block_program(approx, block)(point)
    np.testing.assert_allclose(terms, twin.pointwise(theta), rtol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS[1:])
def test_individuals_who_share_a_position(kernel):
    table = random_table(3)
    table[["x", "y"]] = np.round(table[["x", "y"]] / 4) * 4
    outbreak = read(table, period=4)
    likelihood = cilm.Likelihood(cilm.Model(kernel=kernel), outbreak, WINDOW)
    check(likelihood, Twin(outbreak, WINDOW, kernel=kernel), random_point(likelihood, 3))


@pytest.mark.parametrize(("kernel", "steep"), [("exponential", {"beta": 30.0}), ("gaussian", {"scale": 0.4})])
def test_a_kernel_too_steep_for_the_tables(kernel, steep):
    likelihood, twin = build(1, clustered=False, kernel=kernel)
    theta = {"alpha": 0.5} | steep
    assert likelihood.adaptive.accuracy_for(likelihood.bound.point(theta)) != (0, 0)
    check(likelihood, twin, theta)


def test_the_coarse_table_alone_would_not_be_enough():
    likelihood, twin = build(2, clustered=False)
    theta = {"alpha": 0.5, "beta": 15.0}
    coarse = likelihood.adaptive.at().program(likelihood.bound.point(theta))[0]
    assert coarse != pytest.approx(twin(theta), rel=1e-9)
    check(likelihood, twin, theta)


def test_recorded_onsets_and_removals():
    table = random_table(4)
    table["onset"] = table["infected"] + pd.Series(np.arange(len(table)) % 3)
    outbreak = read(table, onset="onset")
    likelihood = cilm.Likelihood(cilm.Model(spark="constant"), outbreak, WINDOW)
    check(likelihood, Twin(outbreak, WINDOW, spark="constant"), random_point(likelihood, 4))
