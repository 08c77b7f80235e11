import numpy as np
import pytest
from arviz_stats.base import array_stats
from clustering.planted import together
from scipy.special import entr

from cilm.calculus.convergence import halves, r_hat
from cilm.clustering.dpmm.checks import MOST_DISAGREEMENT, MOST_R_HAT, disagreement
from cilm.clustering.dpmm.consensus import certainty, dissolve_doubtful, improve, loss_matrix, loss_terms


def variation_of_information(a, b):
    joint, first, second = (entr(np.bincount(labels) / len(a)).sum() for labels in (a * 100 + b, a, b))
    return 2 * joint - first - second


PLAIN = {"binder": lambda a, b: (together(a) != together(b)).mean(), "vi": variation_of_information}


def noisy_copies(truth, count, noise, seed):
    """Each copy misplaces some individuals and shuffles the labels."""
    rng, k = np.random.default_rng(seed), truth.max() + 1
    copies = np.where(
        rng.random((count, len(truth))) < noise, rng.integers(k, size=(count, len(truth))), truth
    )
    return np.array([rng.permutation(k)[copy] for copy in copies], np.int16)


@pytest.mark.parametrize("loss", PLAIN)
def test_losses_equal_their_definitions(loss):
    samples = noisy_copies(np.arange(50) % 6, 8, 0.4, seed=1)
    expected = [[PLAIN[loss](a, b) for a in samples] for b in samples]
    assert loss_matrix(samples, loss_terms(loss, 50)) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("loss", PLAIN)
def test_no_single_move_betters_the_estimate(loss):
    samples = noisy_copies(np.arange(24) % 4, 10, 0.5, seed=2)

    def expected(labels):
        return np.mean([PLAIN[loss](labels, sample) for sample in samples])

    best = improve(samples[0], samples, loss_terms(loss, 24))
    least = expected(best)
    assert least < expected(samples[0])
    for i in range(24):
        for k in set(best):
            assert expected(np.where(np.arange(24) == i, k, best)) >= least - 1e-9


@pytest.mark.parametrize("loss", PLAIN)
def test_label_switching_does_not_spoil_the_estimate(loss):
    truth = np.arange(200) % 5
    samples = noisy_copies(truth, 40, 0.2, seed=3)
    assert np.array_equal(together(improve(samples[0], samples, loss_terms(loss, 200))), together(truth))


def test_a_waverer_joins_a_cluster_but_an_outlier_stays_alone():
    core = np.arange(30) % 3
    samples = np.array([[*core, 3, choice] for choice in (0, 0, 1, 1, 2, 2, 2)], np.int16)
    labels = dissolve_doubtful(np.array([*core, 3, 4], np.int16), samples)
    assert np.array_equal(together(labels), together(samples[-1]))
    assert certainty(labels, samples) == pytest.approx([1] * 31 + [3 / 7])


def test_r_hat_equals_arviz_and_sees_stuck_chains():
    draws = np.random.default_rng(1).normal(size=(4, 101)).cumsum(axis=1)
    assert r_hat(halves(draws)) == pytest.approx(array_stats.rhat(draws, method="split"))
    assert r_hat(halves(np.full((2, 50), 3.0))) == 1
    assert MOST_R_HAT < r_hat(halves(np.repeat([[3.0], [4.0]], 50, axis=1))) < np.inf


def test_disagreement_tells_chains_in_different_modes():
    one, other, chain_of = np.arange(100) % 4, np.arange(100) // 25, np.arange(40) // 20

    def score(second):
        samples = np.vstack([noisy_copies(one, 20, 0.1, seed=1), noisy_copies(second, 20, 0.1, seed=2)])
        return disagreement(loss_matrix(samples, loss_terms("vi", 100)), chain_of)

    assert score(one) < MOST_DISAGREEMENT < score(other)
