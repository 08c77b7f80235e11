"""The tree of proxies, and compression, against direct sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import read

import cilm
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled import adaptive, by_tree, tables
from cilm.likelihood.tabled.adaptive import DIRECT
from cilm.likelihood.tabled.compress import compress
from cilm.likelihood.tabled.pressure import Folded, Tabled
from cilm.runtime.parallel import using


def crowd(n, clumps):
    rng = np.random.default_rng(n)
    xy = rng.uniform(0, 100, (n, 2))
    if clumps:
        xy = xy[rng.integers(0, clumps, n)] + rng.normal(0, 1, (n, 2)) * rng.choice([0.1, 3], (n, 1))
    infected = np.where(rng.random(n) < 0.4, rng.integers(0, 4, n), np.nan)
    return read(
        pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "infected": infected, "z": rng.random(n)}), period=3
    )


def uses_proxies(approximation):
    """Without them, a comparison with the direct sum would hold that sum against itself."""
    return {table.probes is not None for _, table in approximation.tables} == {True}


@pytest.mark.parametrize(
    ("kernel", "clumps", "theta"),
    [
        ("power", 0, {"alpha": 0.01, "beta": 2.5}),
        ("power", 12, {"alpha": 1e-4, "beta": 1.0}),
        ("gaussian", 0, {"alpha": 0.01, "scale": 4.0}),
        ("exponential", 12, {"alpha": 0.01, "beta": 0.7}),
    ],
)
def test_proxies_match_the_direct_sum(monkeypatch, kernel, clumps, theta):
    monkeypatch.setattr(tables, "LEAST_SOURCES_FOR_TREE", 300)
    likelihood = cilm.Likelihood(cilm.Model(kernel=kernel), crowd(8000, clumps), (1, 3))
    assert uses_proxies(likelihood.adaptive.at())
    value, gradient = likelihood.value_and_gradient(theta)
    direct, slopes = likelihood.adaptive.at(DIRECT).program.value_and_gradient(likelihood.bound.point(theta))
    assert value == pytest.approx(direct, rel=1e-9)
    assert list(gradient.values()) == pytest.approx(slopes, rel=1e-8)


def test_poor_proxies_are_noticed(monkeypatch):
    monkeypatch.setattr(tables, "LEAST_SOURCES_FOR_TREE", 300)
    monkeypatch.setattr(adaptive, "_ORDERS", (4, 20, 0))
    likelihood = cilm.Likelihood(cilm.Model(), crowd(4000, 0), (1, 3))
    theta = {"alpha": 0.01, "beta": 2.0}
    point = likelihood.bound.point(theta)
    poor, direct = (likelihood.adaptive.at(accuracy).program(point)[0] for accuracy in ((0, 0), DIRECT))
    assert poor != pytest.approx(direct, rel=1e-8)
    assert likelihood(theta) == pytest.approx(direct, rel=1e-9)


def test_threads_do_not_change_the_tables():
    outbreak, model = crowd(6000, 5), cilm.Model(transmissibility="z", transmissibility_form="linear")
    theta = {"alpha": 0.01, "beta": 1.0, "transmissibility.z": 0.5}
    one, three = (
        cilm.Likelihood(model, outbreak, (1, 3), threads=n).value_and_gradient(theta) for n in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize(
    ("covariates", "saving"), [({}, 4), ({"susceptibility": "z", "transmissibility": "z"}, 2)]
)
def test_a_compressed_table_is_small_right_nearby_and_caught_far_away(covariates, saving):
    """Covariates save less, as the table then has a row for each of the terms that stand for their effects."""
    likelihood = cilm.Likelihood(cilm.Model(**covariates), crowd(700, 0), (1, 3))
    plain, rng = likelihood.adaptive.at(), np.random.default_rng(0)
    centre = np.array([0.01, 1.5, 0.3, -0.4])[: len(likelihood.parameters)]

    def around(width, n):
        return centre * np.exp(width * rng.standard_normal((n, len(centre))))

    with using(threads=1):
        compressed = compress(plain, centre, around(0.05, 400))
        assert compressed.program.tape.reals.size < plain.program.tape.reals.size / saving
        assert isinstance(compressed.escapes[0].pressure, Tabled)
        assert compressed.agrees_with(likelihood.adaptive.at(DIRECT), around(0.03, 10))
        assert not compressed.agrees_with(likelihood.adaptive.at(DIRECT), centre[None] * 2.5)


def test_products_of_terms_and_nodes_fold_into_a_few():
    model = cilm.Model(susceptibility="z", transmissibility="z", drift=True)
    likelihood = cilm.Likelihood(model, crowd(1500, 0), (1, 3)).adaptive
    usual = {"alpha": 0.01, "beta": 1.5, "susceptibility.z": 0.3, "transmissibility.z": -0.4}
    centre = np.array([usual.get(name, 0.1) for name in likelihood.bound.layout.names])
    cloud = centre * np.exp(0.05 * np.random.default_rng(0).standard_normal((405, len(centre))))
    with using(threads=1):
        compressed, direct = compress(likelihood.at(), centre, cloud[5:]), likelihood.at(DIRECT)
    folded = compressed.cases[0].pressure
    assert isinstance(folded, Folded) and folded.weights.size < folded.table.weights.size
    for point in cloud[:5]:
        (value, gradient), (right, slope) = (
            f.program.value_and_gradient(point) for f in (compressed, direct)
        )
        assert value == pytest.approx(right, rel=1e-9) and gradient == pytest.approx(
            slope, rel=1e-6, abs=1e-6
        )


@pytest.mark.parametrize(
    ("options", "shrinks"),
    [
        ({"spark": "m1"}, True),
        ({"spark": "m2", "vary": ["alpha"]}, True),
        ({"spark": "m3", "alarm": "exponential"}, True),
        ({"spark": "m4"}, False),
        ({"spark": "m2", "vary": ["beta_between"]}, False),
        ({"spark": "m2", "transmissibility": "z"}, False),
    ],
)
def test_the_spark_is_compressed_only_where_its_decay_is_all_that_moves(options, shrinks):
    likelihood = cilm.Likelihood(cilm.Model(cilm.KMeans(16), **options), crowd(700, 0), (1, 3))
    plain, direct = (likelihood.adaptive.at(accuracy) for accuracy in ((0, 0), DIRECT))
    names = likelihood.bound.layout.names
    centre = np.array([1.5 if name.startswith("beta") else 0.01 for name in names])
    cloud = centre * np.exp(0.05 * np.random.default_rng(0).standard_normal((410, len(centre))))
    with using(threads=1):
        compressed = compress(plain, centre, cloud[10:])
    for rates in (compressed.cases[-1], compressed.escapes[-1]):
        assert (len(rates.between.distance) < 20) == shrinks
    assert plain.cases[-1].between.weights is None
    for point in cloud[:10]:
        (value, gradient), (right, slopes) = (
            f.program.value_and_gradient(point) for f in (compressed, direct)
        )
        assert value == pytest.approx(right, rel=1e-10)
        assert gradient == pytest.approx(slopes, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("covariates", [{}, {"susceptibility": "z"}, {"drift": True}])
@pytest.mark.parametrize("clumps", [0, 3])
def test_deep_trees_match_the_direct_sum(monkeypatch, covariates, clumps):
    monkeypatch.setattr(tables, "LEAST_SOURCES_FOR_TREE", 100)
    monkeypatch.setattr(tables, "_LEAST_CHUNK", 10**6)
    monkeypatch.setattr(by_tree, "_TARGETS_IN_LEAF", 1)
    outbreak = crowd(6000, clumps)
    outbreak = replace(outbreak, covariates=outbreak.covariates.assign(z=np.arange(6000) % 2))
    likelihood = cilm.Likelihood(cilm.Model(**covariates), outbreak, (1, 3)).adaptive
    point = Posterior(likelihood, rough=True).to_points(likelihood.bound.layout.start())
    assert uses_proxies(likelihood.at())
    assert likelihood.at().program(point) == pytest.approx(likelihood.at(DIRECT).program(point), rel=1e-9)
