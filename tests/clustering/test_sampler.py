import itertools
import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from clustering.planted import adjusted_rand, blobs
from scipy import special, stats

from cilm.clustering.dpmm import gibbs, memberships, mixture
from cilm.clustering.dpmm.chain import ATTEMPTS, start
from cilm.clustering.dpmm.gibbs import advance
from cilm.clustering.dpmm.memberships import draw_memberships
from cilm.clustering.dpmm.mixture import COMPONENT, SHARED, rescale, times_since_first
from cilm.runtime.compiled import standalone

draw_centre, draw_log_beta = standalone(gibbs._draw_centre), standalone(gibbs._draw_log_beta)
swap_neighbours, log_allocation = standalone(gibbs.swap_neighbours), standalone(mixture.log_allocation)
relative_mass = standalone(memberships.relative_mass)

geweke = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "verification/dpmm_geweke.py")))


@pytest.mark.parametrize("name", ["default", "mostly split–merge", "reflections, other priors"])
@pytest.mark.slow
def test_the_sampler_keeps_the_joint_distribution(name):
    scores = geweke.z_scores(geweke.RIGHT[name], geweke.right_step, runs=400, length=20, seed=1)
    assert np.abs(list(scores.values())).max() < geweke.LIMIT, scores


def test_a_wrong_conditional_does_not():
    scores = geweke.z_scores(geweke.Setting(), geweke.wrong_gamma, runs=100, length=20, seed=1)
    assert np.abs(list(scores.values())).max() > geweke.LIMIT


def test_a_chain_in_one_cluster_finds_two_waves():
    rng, wave = np.random.default_rng(1), np.arange(200) % 2
    data = rescale(rng.normal(size=(200, 2)), 1.0 + rng.poisson(np.where(wave, 30, 4)))
    state = start(data, geweke.PRIORS, 30, 1, rng)
    advance(data, geweke.PRIORS, state, ATTEMPTS, np.arange(1000) % 4 == 0, np.empty(1000, SHARED), rng)
    assert adjusted_rand(state.z, wave) > 0.5


def test_times_count_from_the_first_infection_and_stop_at_until():
    infected = np.array([np.nan, -2, 0, 5, 6])
    assert times_since_first(infected, 5).tolist() == [0, 1, 3, 8, 0]
    assert times_since_first(infected, -3).tolist() == [0] * 5


@pytest.mark.parametrize(("t", "bounds"), [([0, 1, 9], (0, 9)), ([1, 2, 9], (1, 9)), ([1, 1, 1], (0, 30))])
def test_each_axis_takes_the_range_of_the_times(t, bounds):
    data = rescale(np.array([[5.0, -100], [6, 300], [9, 0]]), np.array(t, float))
    assert (data.x.min(), data.x.max()) == (data.y.min(), data.y.max()) == (data.lo, data.hi) == bounds


@pytest.mark.parametrize("temporal", [True, False])
def test_memberships_equal_the_plain_calculation(temporal):
    rng = np.random.default_rng(1)
    positions, infected, _ = blobs(700, 4, seed=1)
    data = rescale(positions, times_since_first(infected, None) * temporal)
    state = start(data, geweke.PRIORS, 30, 20, rng)
    c, shared, t = state.components, state.shared[0], data.t[:, None]
    log_p = c["log_weight"] + stats.norm.logpdf(data.x[:, None], c["cx"], shared["omega_x"])
    log_p += stats.norm.logpdf(data.y[:, None], c["cy"], shared["omega_y"])
    if temporal:
        time = stats.nbinom(shared["phi"], shared["phi"] / (shared["phi"] + c["ct"]))
        log_p += np.where(t == 0, np.log(c["theta"]), np.log1p(-c["theta"]) + time.logpmf(t) - time.logsf(0))
    uniforms = rng.random(700)
    log_density = draw_memberships(data, state, uniforms, False)
    assert np.array_equal(
        state.z, (special.softmax(log_p, axis=1).cumsum(axis=1) < uniforms[:, None]).sum(axis=1)
    )
    constant = 700 * math.log(2 * math.pi) + special.gammaln(data.t + 1).sum()
    assert log_density - constant == pytest.approx(special.logsumexp(log_p, axis=1).sum(), abs=1e-3)

    for extreme in (0.0, 1 - 2.0**-53):
        draw_memberships(data, state, np.full(700, extreme), False)
        assert special.softmax(log_p, axis=1)[np.arange(700), state.z].min() > 1e-12


def test_the_fast_exponential():
    x = np.append(-np.geomspace(1e-9, 1e3, 2000), [0, -np.inf])
    assert np.abs([relative_mass(value) for value in x] - np.exp(x)).max() < 1e-7


def plain_log_allocation(sizes, gamma):
    return sum(
        special.betaln(1 + n, gamma + sum(sizes[m + 1 :])) - special.betaln(1, gamma)
        for m, n in enumerate(sizes[:-1])
    )


def components_of(sizes):
    components = np.zeros(len(sizes), COMPONENT)
    components["n"] = sizes
    return components


@pytest.mark.parametrize("gamma", [1e-6, 0.4, 25.0])
@pytest.mark.parametrize("sizes", [[3, 0, 1, 2], [0, 9, 0, 0], [4000] * 200])
def test_the_stick_is_integrated_out_correctly(sizes, gamma):
    found = log_allocation(components_of(sizes), np.arange(len(sizes)), gamma)
    assert found == pytest.approx(plain_log_allocation(sizes, gamma), rel=1e-9, abs=1e-8)


def test_swaps_keep_the_distribution_of_orders():
    rng, sizes = np.random.default_rng(1), np.array([4, 0, 1, 2])
    orders, components = list(itertools.permutations(range(4))), components_of(sizes)
    exact = special.softmax([plain_log_allocation(sizes[list(order)], 2.5) for order in orders])
    counts = np.zeros(len(orders))
    for order in np.array(orders)[rng.choice(len(orders), 10_000, p=exact)]:
        swap_neighbours(components, order, 2.5, rng)
        counts[orders.index(tuple(order))] += 1
    assert stats.chisquare(counts, 10_000 * exact).pvalue > 1e-3


@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.2), (0.0, 0.5), (0.9, 3.0), (-4.0, 2.0), (2.0, 0.1)])
def test_centres_follow_the_truncated_normal(mean, sd):
    rng = np.random.default_rng(1)
    draws = [draw_centre(4 * mean, 4.0, 2 * sd, 0.0, 1.0, rng) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-mean / sd, (1 - mean) / sd, mean, sd).cdf).pvalue > 1e-3


@pytest.mark.parametrize("a", [1.0, 500.0])
def test_the_rest_of_the_stick_does_not_round_to_nothing(a):
    rng, b = np.random.default_rng(1), 0.002
    rest = np.array([draw_log_beta(a, b, rng)[1] for _ in range(3000)])
    assert abs(rest.mean() - (special.digamma(b) - special.digamma(a + b))) < 4 * stats.sem(rest)
