"""The rate of infection behaves as an epidemiologist would expect, whatever the parts of the model."""

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read

import cilm
from cilm.likelihood import plain
from cilm.model.bound import bind

NEVER = np.nan
KERNELS = {
    "power": {"beta": 2},
    "offset-power": {"beta": 2},
    "exponential": {"beta": 0.5},
    "gaussian": {"scale": 3},
    "cauchy": {"scale": 2, "beta": 2},
}
ALARMS = {
    "exponential": {"alarm.rate": 0.3},
    "scaled-exponential": {"alarm.max": 0.8, "alarm.rate": 0.3},
    "threshold": {"alarm.max": 0.8, "alarm.level": 2},
    "hill": {"alarm.half": 0.3, "alarm.shape": 2},
}
POWER = {"alpha": 0.1, "beta": 2}


def rates(table, parameters, step=2, period=None, **model):
    """The rate of infection at one step, for each of those who are never infected."""
    outbreak = read(table, period=period)
    bound = bind(cilm.Model(**model), outbreak, (1, 6), 0)
    values = bound.layout.unpack(bound.point(parameters))
    return plain.rates(bound, outbreak.history, values, step, np.flatnonzero(table["infected"].isna()))


def row_with_cases(n_cases):
    """Eight individuals in a row. The first few are infected at step 0, and the last five or more never are."""
    return line([0] * n_cases + [NEVER] * (8 - n_cases))


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_risk_falls_with_the_distance_from_a_case(kernel):
    by_distance = rates(row_with_cases(1), {"alpha": 0.1} | KERNELS[kernel], kernel=kernel)
    assert (np.diff(by_distance) < 0).all() and by_distance[-1] > 0


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_further_case_adds_to_everyones_risk(kernel):
    one, two, three = (
        rates(row_with_cases(n), {"alpha": 0.1} | KERNELS[kernel], kernel=kernel)[-5:] for n in (1, 2, 3)
    )
    assert (one < two).all() and (two < three).all()


def test_a_case_infects_only_after_its_own_step_and_until_it_is_removed():
    by_step = [rates(line([2, NEVER]), POWER, step, period=2)[0] for step in range(1, 7)]
    assert by_step == pytest.approx([0, 0, 0.1, 0.1, 0, 0])


def test_infection_from_outside_needs_no_case_and_ignores_distance():
    after_the_last_case = rates(row_with_cases(1), POWER | {"epsilon": 0.02}, 5, period=2, spark="constant")
    assert after_the_last_case == pytest.approx([0.02] * 7)


def test_susceptibility_follows_the_one_at_risk_and_transmissibility_the_case():
    # The case is between two others, and it and one of them have large herds.
    table = line([NEVER, 0, NEVER], large=[0, 1, 1])
    for role, expected in (("susceptibility", [0.1, 0.3]), ("transmissibility", [0.3, 0.3])):
        tripled = POWER | {f"{role}.large": np.log(3)}
        assert rates(table, tripled, **{role: "large"}) == pytest.approx(expected)


def test_a_contact_raises_the_risk_of_those_who_have_one_and_of_nobody_else():
    table = line([0, NEVER, NEVER], pen=["a", "b", "a"])
    with_pens = rates(table, POWER | {"network.pen": 2}, networks={"pen": "column:pen"})
    assert with_pens - rates(table, POWER) == pytest.approx([0, 0.2])


@pytest.mark.parametrize("alarm", ALARMS)
def test_alarm_cuts_transmission_more_when_more_are_infectious(alarm):
    def share_left(n_cases):
        table = row_with_cases(n_cases)
        return rates(table, POWER | ALARMS[alarm], alarm=alarm)[-1] / rates(table, POWER)[-1]

    assert 0 < share_left(3) < share_left(2) < share_left(1) < 1


def test_alarm_on_reach_protects_the_distant_most():
    calm = {"alpha": 0.1, "beta": 0.5}
    model = {"kernel": "exponential", "alarm": "exponential", "alarm_on": "reach"}
    alarmed = rates(row_with_cases(1), calm | ALARMS["exponential"], **model)
    share_left = alarmed / rates(row_with_cases(1), calm, kernel="exponential")
    assert share_left[0] < 1 and (np.diff(share_left) < 0).all()


@pytest.mark.parametrize("spark", ["m2", "m3"])
def test_between_distant_villages_the_composite_model_is_close_to_the_full_one(spark):
    table = pd.DataFrame({"x": [0, 1, 2, 1000, 1001, 1002], "y": 0.0, "infected": [0, 0] + [NEVER] * 4})
    composite = rates(table, POWER | {"beta_between": 2}, clusters=[0, 0, 0, 1, 1, 1], spark=spark)
    assert composite == pytest.approx(rates(table, POWER), rel=0.005)


def test_more_escapes_lower_the_likeliest_rate_and_more_infections_raise_it():
    def likeliest_alpha(infected, last):
        likelihood = cilm.Likelihood(cilm.Model(fixed={"beta": 1}), read(line(infected)), (1, last))
        return max(np.geomspace(0.01, 2, 60), key=lambda alpha: likelihood({"alpha": alpha}))

    usual = likeliest_alpha([0, 2, NEVER, NEVER], last=3)
    assert likeliest_alpha([0, 2, NEVER, NEVER], last=9) < usual < likeliest_alpha([0, 2, 3, NEVER], last=3)
