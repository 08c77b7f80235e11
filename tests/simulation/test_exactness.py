"""The simulator against the twin's probabilities. Each test must also reject a wrong target."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from outbreaks import read
from scipy import stats
from simulation.family import FAMILY, LEVEL, agrees, build, fit_at, random_point, remembering

import cilm
from cilm.model.bound import bind
from cilm.simulation.compiled_model import compile_model
from cilm.simulation.control.policy import Policy
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.start import make_start

pytestmark = pytest.mark.slow

DRAWS = 10_000


def check_one_step(model, outbreak, theta, t, rates, draws=DRAWS):
    fit = fit_at(model, outbreak, (t, t), theta)
    risk = cilm.predict(fit, simulations=draws, seed=1, threads=1).risk
    at_risk = ~(outbreak.infected < t) & ~(outbreak.removed < t)
    if outbreak.absences is not None:
        at_risk &= ~outbreak.absences.absent(np.arange(len(outbreak)), t)
    np.testing.assert_array_equal(risk["at_risk"], at_risk)
    shares, rates = risk["risk"].to_numpy()[at_risk], rates[at_risk]
    assert agrees(shares, -np.expm1(-rates), draws)
    assert not agrees(shares, -np.expm1(-1.05 * rates), draws)


@pytest.mark.parametrize("name", FAMILY)
def test_one_step_has_the_twins_probabilities(name):
    model, twin = build(120, **FAMILY[name])
    outbreak, t = twin.outbreak, 5
    theta = random_point(model, outbreak, 1, (t, t))
    rates = np.array([np.nan if outbreak.infected[i] < t else twin.rate(i, t, theta) for i in twin.everyone])
    check_one_step(model, outbreak, theta, t, rates, 30_000)


class Ring(cilm.Kernel):
    """Rises and then falls, so that the nearest part of a box is not the most exposed."""

    priors = {"reach": "gamma(2, 1)"}

    def __call__(self, d, reach):
        return np.exp(-((d - reach) ** 2) / 8)


@pytest.mark.parametrize(
    ("kernel", "theta", "formula"),
    [
        ("power", {"alpha": 0.3, "beta": 2}, lambda d: 0.3 * d**-2),
        ("power", {"alpha": 0.002, "beta": 0.3}, lambda d: 0.002 * d**-0.3),
        ("power", {"alpha": 30, "beta": 6}, lambda d: 30 * d**-6),
        (Ring, {"alpha": 0.02, "reach": 25}, lambda d: 0.02 * np.exp(-((d - 25) ** 2) / 8)),
    ],
)
@pytest.mark.parametrize("kind", ["uniform", "tight3"])
def test_a_deep_tree_loses_nobody(kind, kernel, theta, formula):
    outbreak = cilm.population(kind, 2000, index_cases=12, seed=1)
    offsets = outbreak.positions[:, None] - outbreak.positions[outbreak.infected == 0]
    with np.errstate(divide="ignore"):
        rates = formula(np.linalg.norm(offsets, axis=2)).sum(axis=1)
    check_one_step(cilm.Model(kernel=kernel), outbreak, theta, 1, rates, 4000)


def test_nor_does_a_crowd_in_one_place():
    """No box can part them, so they are sifted in several turns."""
    x = np.append([0.0, 9.0], np.repeat([0.0, 1.0, 40.0], 150))
    outbreak = cilm.read_outbreak(
        pd.DataFrame({"x": x, "y": 0.0, "infected": [0, 0] + [np.nan] * 450}), period=3
    )
    rates = 0.3 * np.exp(-0.1 * np.abs(x[:, None] - x[:2])).sum(axis=1)
    check_one_step(cilm.Model(kernel="exponential"), outbreak, {"alpha": 0.3, "beta": 0.1}, 1, rates, 4000)


def test_infections_in_one_step_are_independent():
    """A box's members share its lowest threshold, so a fault in the others' would show in the spread of the count."""
    outbreak, theta = cilm.population("uniform", 400, index_cases=3, seed=2), {"alpha": 0.5, "beta": 1.5}
    offsets = (
        outbreak.positions[np.isnan(outbreak.infected), None] - outbreak.positions[outbreak.infected == 0]
    )
    chances = -np.expm1(-0.5 * (np.linalg.norm(offsets, axis=2) ** -1.5).sum(axis=1))
    bound = bind(cilm.Model(), outbreak, (1, 1), 0)
    compiled, start = compile_model(bound), make_start(outbreak, outbreak.history, bound.window, True, None)
    points, rng = np.tile(bound.point(theta), (40_000, 1)), np.random.default_rng(1)
    counts = run_epidemics(compiled, start.reordered(compiled.forest.order), [Policy()], points, rng)[0][
        0
    ].incidence[:, 0]

    def p_value(law):
        low, high = np.searchsorted(np.cumsum(law), [0.001, 0.999])
        expected = np.diff(np.cumsum(law)[low:high], prepend=0, append=1) * len(counts)
        return stats.chisquare(np.bincount(np.clip(counts, low, high) - low), expected).pvalue

    independent = reduce(np.convolve, ([1 - chance, chance] for chance in chances))
    assert p_value(independent) > LEVEL > p_value(stats.poisson.pmf(np.arange(400), chances.sum()))


def residual(twin, theta, epidemics, steps, factor=1.0):
    """Infections less their expected number given each epidemic's own past, in standard deviations."""
    chances, outcomes = [], []
    for outbreak in epidemics:
        own = remembering(replace(twin, outbreak=outbreak))
        for t in steps:
            for i in np.flatnonzero(~(outbreak.infected < t) & ~(outbreak.removed < t)):
                chances.append(own.rate(i, t, theta))
                outcomes.append(outbreak.infected[i] == t)
    right, wrong = (-np.expm1(-scale * np.array(chances)) for scale in (1.0, factor))
    assert not np.array(outcomes)[right == 0].any()
    return [(sum(outcomes) - p.sum()) / np.sqrt((p * (1 - p)).sum()) for p in (right, wrong)]


@pytest.mark.parametrize(
    "name",
    [
        "m3",
        "network in clusters",
        "alarm by cluster",
        "alarm on reach",
        "drift",
        "shared covariates",
        "absences",
        "all change",
    ],
)
def test_later_steps_follow_the_simulated_epidemic(name):
    model, twin = build(40, **FAMILY[name])
    theta = random_point(model, twin.outbreak, 1, (2, 8))
    theta["alpha"] *= 4
    epidemics = [cilm.simulate(model, twin.outbreak, theta, (2, 8), seed=seed) for seed in range(80)]
    right, wrong = residual(twin, theta, epidemics, range(4, 9), 1.4)
    assert abs(right) < stats.norm.isf(LEVEL / 2) < abs(wrong)


def test_the_alarm_follows_the_simulated_count_a_step_late():
    """All in a pen fall to its first case at once, and they have contacts who are reached only later."""
    table = pd.DataFrame({"x": np.arange(12.0), "y": 0.0, "infected": [0] + [np.nan] * 11})
    source, target = np.array([0] * 9 + [1, 1]), np.arange(1, 12)
    when = np.array([1.0] * 9 + [2, 3])
    edges = cilm.data.network.Edges(source, target, np.array([1e3] * 9 + [1.0, 1.0]), when, when)
    model = cilm.Model(kernel=None, networks={"pen": edges}, alarm="exponential")
    fit = fit_at(model, read(table), (1, 3), {"alpha": 1, "network.pen": 1, "alarm.rate": 0.2})
    shares = cilm.predict(fit, simulations=DRAWS, seed=1).risk["risk"].to_numpy()[-2:]
    assert agrees(shares, -np.expm1(-np.exp(-0.2 * np.array([1, 10]))), DRAWS)
    assert not agrees(shares, -np.expm1(-np.exp(-0.2 * np.array([10, 10]))), DRAWS)


def test_each_draw_and_each_partition_is_used():
    model, twin = build(60, spark="m2")
    outbreak, t = twin.outbreak, 5
    points = [random_point(model, outbreak, seed) for seed in (1, 2)]
    labels = np.array([twin.labels, outbreak.positions[:, 1] > 5], dtype=int)
    fit = replace(fit_at(model, outbreak, (t, t), *points), pooled=labels)
    risk = cilm.predict(fit, simulations=DRAWS, seed=1).risk.dropna()
    chances = [
        [-np.expm1(-replace(twin, labels=own).rate(i, t, theta)) for i in risk.index]
        for own, theta in zip(labels, points, strict=True)
    ]
    assert agrees(risk["risk"].to_numpy(), np.mean(chances, axis=0), DRAWS)
    assert not agrees(risk["risk"].to_numpy(), np.array(chances[0]), DRAWS)
