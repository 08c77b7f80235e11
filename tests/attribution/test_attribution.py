"""Attribution against a plain computation from the twin's rates."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from outbreaks import line, read
from scipy import stats
from simulation.family import FAMILY, build, fit_at, random_point
from twin import Twin

import cilm
from cilm.attribution import attribute

WINDOW = (2, 7)
ZONES = {"zone_radius": 3, "zone_effect": "estimate", "zone_duration": 2, "stop_contacts": True, "start": 4}
FOUGHT = {
    "between clusters": {"spark": "m2", "network": True, "response": [ZONES], "isolation": "estimate"},
    "m1": {"spark": "m1", "response": [ZONES | {"stop_contacts": False}], "isolation": 0.5},
    "sealed zones": {
        "clustered": False,
        "spark": "constant",
        "spark_drift": True,
        "drift": True,
        "network": True,
        "response": [{"zone_radius": 2, "zone_effect": 1}],
    },
}
"""Models with a response in force."""


def plain_shares(twin, theta):
    """For each case: the chance of each source in its cluster, of each in another, and of the constant spark."""
    size, outbreak = len(twin.outbreak), twin.outbreak
    within, across, outside = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for i in np.flatnonzero((outbreak.infected >= WINDOW[0]) & (outbreak.infected <= WINDOW[1])):
        t = outbreak.infected[i]
        if (rate := twin.rate(i, t, theta)) == 0:
            continue
        outside[i] = rate_from(twin, i, t, theta, []) / rate
        for j in twin.infectious(t):
            if twin.labels[j] == twin.labels[i]:
                within[i, j] = rate_from(twin, i, t, theta, [j]) / rate - outside[i]
                continue
            group = [other for other in twin.infectious(t) if twin.labels[other] == twin.labels[j]]
            weights = {other: twin.transmissibility(other, t, theta) for other in group}
            share = rate_from(twin, i, t, theta, group) / rate - outside[i]
            across[i, j] = share * weights[j] / (sum(weights.values()) or 1)
    return within, across, outside


def rate_from(twin, i, t, theta, sources):
    """The twin's rate with only some of the infectious. The alarm and the centroids still see them all."""
    some = copy(twin)
    some.infectious = lambda step: sources if step == t else twin.infectious(step)
    some.centroid = lambda k, _: twin.centroid(k, twin.infectious(t))
    return some.rate(i, t, theta)


def check(fit, twins, points):
    shares = [plain_shares(twin, theta) for twin, theta in zip(twins, points, strict=True)]
    within, across, outside = (np.mean(part, axis=0) for part in zip(*shares, strict=True))
    result, size = cilm.attribute(fit, top=1000, draws=4), len(fit.outbreak)
    found = np.zeros((size, size + 1))
    for row in result.sources.itertuples():
        found[int(row.id) - 1, int(row.source) - 1 if row.kind == "case" else size] = row.probability
    expected = np.column_stack([within, across.sum(axis=1) + outside])
    np.testing.assert_allclose(found, expected, atol=1e-11)
    assert result.n_cases == round(expected.sum()) > 5
    caused = (within + across).sum(axis=0)[result.secondary["id"].astype(int) - 1]
    np.testing.assert_allclose(result.secondary["secondary"], caused, atol=1e-11)
    for share, kind, chances in (
        (result.crossed, "another cluster", across),
        (result.outside, "outside", outside),
    ):
        assert (share is not None) == (chances.sum() > 1e-9) == (result.sources["kind"] == kind).any()
        assert share is None or share.mean == pytest.approx(chances.sum() / result.n_cases)

    best = cilm.attribute(fit, top=2, draws=4).sources
    ordered = np.sort(expected, axis=1)[:, ::-1]
    np.testing.assert_allclose(
        best["probability"], ordered[best["id"].astype(int) - 1, best["rank"] - 1], atol=1e-11
    )
    assert len(best) == np.minimum((found > 0).sum(axis=1), 2).sum()


@pytest.mark.parametrize(
    "parts", [*FAMILY.values(), *FOUGHT.values()], ids=[*FAMILY, *map("fought, {}".format, FOUGHT)]
)
def test_every_model(parts):
    model, twin = build(40, **parts)
    points = [random_point(model, twin.outbreak, seed, WINDOW) for seed in (1, 2)]
    check(fit_at(model, twin.outbreak, WINDOW, *points), [twin, twin], points)


def test_pooled_partitions():
    model, twin = build(40, **FAMILY["network in clusters"])
    points = [random_point(model, twin.outbreak, seed) for seed in (1, 2)]
    labels = np.array([twin.labels, twin.outbreak.positions[:, 1] > 5], dtype=int)
    fit = replace(fit_at(model, twin.outbreak, WINDOW, *points), pooled=labels)
    check(fit, [replace(twin, labels=own) for own in labels], points)


def test_a_small_example_by_hand():
    outbreak = read(line([0, 1, np.nan, 2, 3], id=list("abcde")), id="id", period=2)
    result = cilm.attribute(fit_at(cilm.Model(), outbreak, (1, 3), {"alpha": 0.5, "beta": 1}))
    assert result.sources[["id", "time", "rank", "source", "distance"]].to_numpy().tolist() == [
        ["b", 1, 1, "a", 1],
        ["d", 2, 1, "b", 2],
        ["d", 2, 2, "a", 3],
        ["e", 3, 1, "d", 1],
        ["e", 3, 2, "b", 3],
    ]
    assert result.sources["probability"].tolist() == pytest.approx([1, 0.6, 0.4, 0.75, 0.25])
    assert result.secondary["secondary"].tolist() == pytest.approx([1.4, 0.85, 0.75, 0])
    assert result.secondary["complete"].tolist() == [True, True, False, False]
    assert "Sources of 3 cases" in repr(result)
    assert "1.4, from id a" in repr(result)


def test_the_interval_is_that_of_the_share_that_happened():
    """Every case is as likely to be from outside as not, so their number is binomial."""
    outbreak = read(line([0] + [1] * 100), period=1)
    theta = {"alpha": 0.1, "beta": 0, "epsilon": 0.1}
    share = cilm.attribute(fit_at(cilm.Model(spark="constant"), outbreak, (1, 1), theta)).outside
    assert share.mean == pytest.approx(0.5)
    assert [share.low, share.high] == pytest.approx(
        stats.binom.ppf([0.025, 0.975], 100, 0.5) / 100, abs=0.011
    )


@pytest.fixture(scope="module")
def large():
    theta = {"alpha": 0.3, "beta": 2}
    outbreak = cilm.simulate(
        cilm.Model(), cilm.population(size=3000, index_cases=400, seed=1), theta, (1, 2), seed=1
    )
    return fit_at(cilm.Model(), outbreak, (1, 2), theta)


def test_many_sources_and_many_tasks(large, monkeypatch):
    monkeypatch.setattr("cilm.attribution.shares._PAIRS_IN_TASK", 1e5)
    one, two = (cilm.attribute(large, top=1, draws=2, threads=threads) for threads in (1, 2))
    assert one.secondary.equals(two.secondary)
    twin, theta = Twin(large.outbreak, None), {"alpha": 0.3, "beta": 2}
    for row in one.sources.iloc[::100].itertuples():
        rate = twin.rate(int(row.id) - 1, row.time, theta)
        assert row.probability == pytest.approx(0.3 * row.distance**-2 / rate, rel=1e-11)
    assert one.secondary["secondary"].sum() == pytest.approx(one.n_cases)


def test_a_large_outbreak_uses_fewer_draws_and_says_so(large, monkeypatch):
    monkeypatch.setattr(attribute, "_MOST_PAIRS", 1)
    with pytest.warns(cilm.CilmWarning, match="1 posterior draw, as this outbreak is large"):
        result = cilm.attribute(large)
    assert result.n_draws == 1
    assert [(note.code, note.options) for note in result.notices] == [("few-draws", {"draws": 40})]
    assert cilm.attribute(large, draws=3).n_draws == 3


def test_a_lone_draw_is_the_most_central():
    points = np.array([[1.0, 7, 90], [9, 7, 10], [4, 7, 45], [3, 7, 70]])
    assert attribute._fewer(points, 0).tolist() == [[4, 7, 45]]
    assert attribute._fewer(points, 2).tolist() == points[1::2].tolist()


def test_a_window_without_cases():
    theta = {"alpha": 0.1, "beta": 1, "beta_between": 1}
    outbreak = read(line([0, np.nan, np.nan, np.nan], pen=[1, 1, 2, 2]), period=2)
    result = cilm.attribute(fit_at(cilm.Model("pen"), outbreak, (1, 3), theta))
    assert (result.n_cases, len(result.sources), result.crossed) == (0, 0, None)
    assert "Sources of 0 cases" in result.describe()


def test_a_real_fit_counts_what_it_took_as_given():
    outbreak = read(line([0, 1, np.nan, 2, np.nan, 3], pen=[1, 1, 1, 2, 2, 2]), period=2)
    fit = cilm.fit(cilm.Model("pen", "none"), outbreak, seed=1, draws=200, warmup=200)
    with pytest.warns(cilm.CilmWarning, match="leave out 1 infection"):
        assert cilm.attribute(fit).sources["id"].tolist() == ["2", "6"]


@pytest.mark.parametrize("options", [{"top": 0}, {"draws": 0}, {"draws": 2.5}])
def test_bad_options(large, options):
    with pytest.raises(cilm.InputError, match=next(iter(options))):
        cilm.attribute(large, **options)
