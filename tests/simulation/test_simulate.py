import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from simulation.family import agrees

import cilm
from cilm.simulation.durations import Durations
from cilm.simulation.populations import KINDS

NAN = np.nan
FULL, THETA = cilm.Model(), {"alpha": 0.8, "beta": 2}
# A neighbour one unit away is certain to be infected, and nobody further.
NEXT_DOOR, CERTAIN = cilm.Model(kernel="gaussian"), {"alpha": 1e30, "scale": 0.14}


def same(a, b):
    return np.array_equal(a, b, equal_nan=True)


def test_one_seed_repeats_and_another_differs():
    start = cilm.population(seed=1)
    first, again, other = (cilm.simulate(FULL, start, THETA, seed=seed).infected for seed in (1, 1, 2))
    assert same(first, again)
    assert not same(first, other)


@pytest.mark.parametrize(("latent", "infected"), [(0, [0, 1, 2, 3, 4]), (2, [0, 3, 6, NAN, NAN])])
def test_a_chain_keeps_the_timing_of_the_model(latent, infected):
    start = read(line([0, NAN, NAN, NAN, NAN]), latent=latent, period=2)
    result = cilm.simulate(NEXT_DOOR, start, CERTAIN, (1, 8), seed=1)
    assert same(result.infected, infected)
    assert same(result.onset, np.add(infected, latent))
    assert same(result.removed, np.add(infected, latent + 2))


def test_the_past_is_kept_and_the_rest_is_drawn_afresh():
    start = read(line([0, 1, 9, 2, 30]), period=1)
    assert same(cilm.simulate(NEXT_DOOR, start, CERTAIN, (2, 3), seed=1).infected, [0, 1, 2, 3, NAN])


@pytest.mark.parametrize(
    ("cull", "replay", "infected", "removed"),
    [
        (1, True, [0, 1, NAN, NAN], [3, 4, 1, NAN]),
        (2, True, [0, 1, 2, NAN], [3, 4, 2, NAN]),  # at risk in the step of its cull, but never infectious
        (3, True, [0, 1, 2, 3], [3, 4, 3, 6]),
        (1, False, [0, 1, 2, 3], [3, 4, 5, 6]),
        (0, False, [0, 1, NAN, NAN], [3, 4, 0, NAN]),  # before the window
    ],
)
def test_culls(cull, replay, infected, removed):
    start = read(line([0, NAN, NAN, NAN], culled=[NAN, NAN, cull, NAN]), period=3)
    result = cilm.simulate(NEXT_DOOR, start, CERTAIN, (1, 6), seed=1, replay_culls=replay)
    assert same(result.infected, infected)
    assert same(result.removed, removed)


def test_new_cases_draw_the_recorded_durations():
    size = 20_000
    table = line(
        [0] * 4 + [NAN] * size, onset=[0, 2, 2, 2] + [NAN] * size, culled=[1, 3, 7, 7] + [NAN] * size
    )
    theta = {"alpha": 0, "beta": 1, "epsilon": 100}
    result = cilm.simulate(cilm.Model(spark="constant"), read(table, onset="onset"), theta, (1, 1), seed=1)
    latent, period = (result.onset - result.infected)[4:], (result.removed - result.onset)[4:]
    assert (set(latent), set(period)) == ({0, 2}, {1, 5})
    shares = np.array([np.mean(latent == 2), np.mean(period == 5)])
    assert agrees(shares, np.array([0.75, 0.5]), size)
    assert not agrees(shares, np.array([0.5, 0.5]), size)


def test_unfinished_stages_count_in_the_durations():
    durations = Durations.estimated(np.array([0, 0, 0, 8, NAN]), np.array([1, 4, 4, 20, NAN]), 10)
    assert durations.lengths.tolist() == [1, 4, np.inf]
    assert durations.reaching.tolist() == [1, 0.75, 0]


def test_more_transmission_gives_more_cases():
    def cases(period=3, **changes):
        start = cilm.population(size=2000, period=period, index_cases=100, seed=1)
        result = cilm.simulate(FULL, start, {"alpha": 0.1, "beta": 2} | changes, (1, 6), seed=1)
        return np.isfinite(result.infected).sum() - 100

    usual = cases()
    assert cases(alpha=0) == 0 < cases(alpha=0.05) < usual < cases(alpha=0.2)
    assert cases(beta=3) < usual < cases(beta=1.5)
    assert cases(period=1) < usual


def test_a_fit_recovers_the_parameters():
    outbreak = cilm.simulate(FULL, cilm.population(size=2000, index_cases=5, seed=1), THETA, (1, 6), seed=1)
    summary = cilm.fit(FULL, outbreak, (1, 6), seed=1, draws=300, warmup=300).summary()
    assert (abs(summary["median"] - pd.Series(THETA)) < 4 * summary["sd"]).all()
    assert (summary["sd"] < 0.1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_seven_populations(kind):
    small, large = cilm.population(kind, seed=1), cilm.population(kind, 10_000, seed=1)
    assert (len(small), np.nansum(small.infected + 1), small.period) == (100, 1, 3)
    if kind == "uniform":
        assert 0 < small.positions.min() < small.positions.max() < 30
        assert large.positions.max() == pytest.approx(300, rel=0.01)
        return
    assert small.covariates["cluster"].nunique() == int(kind[-1])
    variance = pd.DataFrame(large.positions).groupby(large.covariates["cluster"]).var().to_numpy().mean()
    assert variance == pytest.approx(3 if "tight" in kind else 8, rel=0.05)  # five standard errors


def test_a_spent_outbreak_warns():
    with pytest.warns(cilm.CilmWarning, match="Nobody is infectious or latent at 9"):
        cilm.simulate(FULL, cilm.population(seed=1), THETA, (9, 12))


class Negative(cilm.Kernel):
    def __call__(self, d):
        return 1 - d


@pytest.mark.parametrize(
    ("model", "table", "theta", "message"),
    [
        (FULL, line([0, NAN]), {"alpha": 1}, "No value was given for beta"),
        (FULL, line([0, NAN]), {"alpha": -1, "beta": 1}, "alpha must be 0 or more"),
        (FULL, line([0, NAN, NAN]).assign(x=[0, 1, 1]), THETA, "share a position"),
        (cilm.Model(kernel=Negative), line([0, NAN, NAN, NAN]), {"alpha": 1}, "negative"),
        (cilm.Model("pen"), line([0, NAN, NAN], pen=[1, 2, 1]), THETA | {"beta_between": 1}, "same centroid"),
        (cilm.Model(susceptibility="z"), line([0, NAN], z=[0, 9]), THETA | {"susceptibility.z": 99}, "size"),
    ],
)
def test_what_cannot_be_simulated(model, table, theta, message):
    with pytest.raises(cilm.InputError, match=message):
        cilm.simulate(model, read(table), theta, (1, 3), seed=1)
