"""Simulated cases go through the stages that the record shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK

import cilm
from cilm.workflows.demo import example_table

WINDOW = (4, 20)


def forecast(fit, table, **options):
    return cilm.predict(
        replace(fit, outbreak=cilm.read_outbreak(table, **options)), 10, simulations=300, seed=1
    )


@pytest.fixture(scope="module")
def fit():
    return cilm.fit(cilm.Model(), cilm.read_outbreak(example_table(), latent=2, period=4), WINDOW, **QUICK)


def test_a_cap_on_the_period_that_never_binds_changes_no_forecast(fit):
    table = example_table().assign(removed=lambda t: t["infected"] + 6)
    expected = forecast(fit, example_table(), latent=2, period=4).curve
    for cap in (None, 4, 9):
        pd.testing.assert_frame_equal(forecast(fit, table, latent=2, period=cap).curve, expected)


def test_a_cap_that_binds_is_kept(fit):
    table = example_table().assign(removed=lambda t: t["infected"] + 20)
    expected = forecast(fit, example_table(), latent=2, period=4).curve
    pd.testing.assert_frame_equal(forecast(fit, table, latent=2, period=4).curve, expected)


@pytest.mark.parametrize("later_cases", [False, True])
def test_onsets_that_have_not_come_yet_still_come(fit, later_cases):
    table = example_table()
    table["infected"] = table["infected"].where(later_cases | (table["infected"] <= WINDOW[1]))
    live = table.assign(onset=(table["infected"] + 2).where(table["infected"] + 2 <= WINDOW[1]))
    pd.testing.assert_frame_equal(*(forecast(fit, t, latent=2, period=4).curve for t in (live, table)))


@pytest.mark.parametrize("latent", [3, None])
def test_new_cases_are_removed_as_the_recorded_ones_were(latent):
    lengths = np.resize([1, 1, 5, 20], 400)  # culled while latent, culled early, or at the cap of 7
    known = pd.DataFrame({"infected": 1.0, "onset": np.where(lengths > 3, 4, np.nan), "removed": 1 + lengths})
    table = known.reindex(range(4400)).assign(x=np.arange(4400) * 0.5, y=0.0)
    outbreak = cilm.read_outbreak(table, latent=latent, period=4)
    at = {"alpha": 0, "beta": 1, "epsilon": 100}
    result = cilm.simulate(cilm.Model(spark="constant"), outbreak, at, (30, 30), seed=1)
    shares = pd.Series(result.removed - result.infected)[400:].value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({1: 0.5, 5: 0.25, 7: 0.25}, abs=4 * np.sqrt(0.25 / 4000))


def test_the_mean_of_secondary_cases_leaves_out_those_never_infectious():
    table = example_table()
    table["removed"] = (table["infected"] + 1).where((table.index % 3 == 0) & (table["infected"] > 8))
    outbreak = cilm.read_outbreak(table, latent=2, period=4)
    found = cilm.attribute(cilm.fit(cilm.Model(), outbreak, (4, 30), **QUICK))
    whole = table.loc[table["removed"].isna() & (table["infected"] <= 24), "id"]
    assert set(found.secondary.query("complete")["id"]) == set(whole)
    mean = found.secondary.set_index("id").loc[whole, "secondary"].mean()
    assert f"infected {mean:.2f} others on average" in found.describe() and "not R0" in found.describe()
