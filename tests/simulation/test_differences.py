"""Paired differences, and their Monte Carlo errors."""

import numpy as np
import pytest

from cilm.simulation.differences import Difference, monte_carlo_error


def test_a_difference_is_that_of_each_epidemic():
    own, other = np.array([10, 100, 7, 3] * 10), np.array([12, 104, 7, 1] * 10)
    found = Difference.of(own, other)
    assert (found.mean, found.median, found.low, found.high) == (-1, -1, -4, 2)
    assert (found.chance_less, found.chance_same, found.chance_more) == (0.5, 0.25, 0.25)
    assert Difference.of(other, own).mean == 1


def test_costs_that_differ_only_in_rounding_are_the_same():
    found = Difference.of(np.full(50, 0.1 + 0.2), np.full(50, 0.3))
    assert (found.chance_same, found.is_clear) == (1, False)


@pytest.mark.parametrize("repeats", [1, 10])
def test_luck_is_seldom_called_real_even_if_epidemics_are_repeated(repeats):
    rng = np.random.default_rng(1)
    pairs = np.repeat(rng.negative_binomial(2, 0.05, (500, 2, 400 // repeats)), repeats, axis=2)
    # Student's t with 19 degrees of freedom is beyond 3 with a chance of 0.0074: over 11 in 500 has one of 0.0005.
    assert sum(Difference.of(own, other).is_clear for own, other in pairs) <= 11
    assert sum(Difference.of(own, other + 40).is_clearly_less for own, other in pairs) > 450


def test_the_error_is_that_of_a_mean_of_the_distinct_epidemics():
    values = np.random.default_rng(2).normal(size=(300, 100))
    for repeats in (1, 5):
        errors = [monte_carlo_error(np.repeat(row, repeats)) for row in values]
        assert np.mean(errors) == pytest.approx(0.1, rel=0.1)


def test_repeats_that_outlast_a_block_are_allowed_for():
    copies = np.repeat([10, 0], [4, 36])
    values = np.repeat([1.0, 2, 3, 4], 10)
    assert monte_carlo_error(values, copies) == pytest.approx(values.std(ddof=1) / np.sqrt(4))
    assert Difference.of(values + 9, np.full(40, 10)).is_clear
    assert not Difference.of(values + 9, np.full(40, 10), copies).is_clear


def test_flare_ups_hide_no_difference_that_they_favour_and_undo_one_that_they_oppose():
    averted, flare_ups = np.tile([0, 1, 2, 0], 100), np.zeros(400)
    flare_ups[[50, 250]] = 3000
    favoured = Difference.of(np.zeros(400), averted + flare_ups)
    assert favoured.is_clearly_less and -favoured.mean < 2 * favoured.error
    assert not Difference.of(flare_ups / 30, averted).is_clear


def test_a_rival_model_s_run_of_epidemics_is_not_taken_for_luck():
    values = np.random.default_rng(3).normal(np.repeat([0, 3], 200))
    assert monte_carlo_error(values) < 1.5 * values.std() / np.sqrt(400)


def test_a_few_epidemics_show_nothing():
    assert not Difference.of(np.zeros(19), np.full(19, 50)).is_clear
    assert Difference.of(np.zeros(20), np.full(20, 50)).is_clearly_less
    one_flare_up = np.append(np.zeros(999), 5000)
    assert not Difference.of(np.zeros(1000), one_flare_up).is_clear
