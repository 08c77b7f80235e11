"""Covariates that change in time, and spells of presence, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outbreaks import changing, random_table, read
from reporting.pages import QUICK, WINDOW, example_table
from twin import Twin

import cilm
from cilm.model.covariates.episodes import ABSENT, Episodes

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
BAN = cilm.Model(susceptibility="ban")


def outbreak_with(ban=None, **options):
    series = None if ban is None else pd.DataFrame({"time": list(ban), "ban": list(ban.values())})
    return cilm.read_outbreak(example_table(), period=4, time_covariates=series, **options)


@given(st.integers(0, 10**6))
def test_episodes_hold_the_steps_at_which_each_is_there_with_its_values(seed):
    outbreak = changing(read(random_table(seed, 8)), ["own", "both", "absent"], seed)
    episodes, twin = Episodes(outbreak, outbreak.series, 1), Twin(outbreak, None)
    for t in range(1, 12):
        for i, row in enumerate(episodes.at(np.arange(8), t)):
            assert (row != ABSENT) == twin.there(i, t)
            if row != ABSENT:
                assert twin.value("z", i, t) == twin.value("z", i, max(episodes.first[row], 1))


@pytest.mark.parametrize(
    ("ban", "formula", "code", "words"),
    [
        (
            {5: 0, 8: 1},
            "ban",
            "time-covariate-starts-late",
            "'ban' has no value at 3, when the window starts.* add a row",
        ),
        (
            {5: 0, 8: 1},
            "ban:z",
            "time-covariate-starts-late",
            "'ban' has no value at 3, when the window starts",
        ),
        ({0: 0, 20: 1}, "ban", "unidentified-term", "the same throughout the window"),
        ({0: 0, 8: 1, 20: 2}, "C(ban)", "unseen-category", "in the time covariates at 20"),
        ({0: 0, 8: 1}, "bann", "unknown-name", "Did you mean 'ban'"),
    ],
)
def test_what_cannot_be_estimated_is_refused(ban, formula, code, words):
    with pytest.raises(cilm.InputError, match=words) as error:
        cilm.fit(cilm.Model(susceptibility=formula), outbreak_with(ban), WINDOW, **QUICK)
    assert error.value.code == code


def test_an_individual_with_no_value_at_the_start_is_named():
    table = example_table()
    series = pd.DataFrame({"id": table["id"], "time": 0, "herd": table["z"]})
    series.loc[7, "time"] = 6
    with pytest.raises(cilm.InputError, match=r"'herd' has no value for row 8 \(id p7\) at 3"):
        cilm.Likelihood(
            cilm.Model(susceptibility="herd"), cilm.read_outbreak(table, time_covariates=series), WINDOW
        )


def test_a_forecast_uses_later_values_which_do_not_move_the_fit(tmp_path):
    model = cilm.Model(
        susceptibility="scale(ban)", priors={"susceptibility.scale(ban)": "normal(-0.5, 0.05)"}
    )
    fits = [cilm.fit(model, outbreak_with({0: 0, 8: 1} | later), WINDOW, **QUICK) for later in ({}, {15: 90})]
    np.testing.assert_array_equal(*(fit.draws["alpha"] for fit in fits))
    fits[1].save(tmp_path / "fit.nc")
    held, given = (cilm.predict(fit, 5, seed=1) for fit in (fits[0], cilm.load(tmp_path / "fit.nc")))
    assert (held.curve["high"] > 0).all()
    assert list(given.curve["high"] > 0) == [True, True, False, False, False]
    assert "holds ban at 1, its value since 8." in held.describe()
    assert (
        "uses the later values that are given for ban, and those of 15 hold from then on." in given.describe()
    )


def test_nobody_is_infected_or_culled_in_a_ring_while_absent():
    table = example_table()
    free = table["id"][~(table["infected"] <= WINDOW[1])]
    table.loc[free.index, "infected"] = np.nan
    spells = pd.DataFrame({"id": free, "first": 0, "last": WINDOW[1]})
    spells = pd.concat([spells, pd.DataFrame({"id": free[:20], "first": 15, "last": np.nan})])
    fit = cilm.fit(cilm.Model(), cilm.read_outbreak(table, period=4, present=spells), WINDOW, **QUICK)
    forecast = cilm.predict(fit, 5, controls={"all": cilm.Control(cull_radius=99, delay=0)}, seed=1)
    assert list(forecast.risk["id"][forecast.risk["at_risk"]]) == list(free[:20])
    assert list(forecast.curve["high"] > 0) == [False, False, True, True, True]
    assert "come and go in the forecast as their spells say" in forecast.describe()
    soon = cilm.predict(
        fit, 2, after=WINDOW[1], controls={"all": cilm.Control(cull_radius=99, start=14)}, seed=1
    )
    assert soon.totals.at["all", "culls_high"] == (table["infected"] + 4 > 13).sum()
    assert not soon.risk["at_risk"].any()


def test_a_hidden_case_that_was_never_there_in_time_is_refused():
    table = example_table().rename(columns={"infected": "detected"})
    spells = pd.DataFrame({"id": ["p0"], "first": [9], "last": [np.nan]})
    with pytest.raises(cilm.InputError, match=r"id p0"):
        cilm.fit(cilm.Model(delay=2), cilm.read_outbreak(table, detected="detected", present=spells), WINDOW)


def test_a_simulated_drift_is_drawn_from_its_spread():
    start, model = cilm.population("uniform", 300, index_cases=5, seed=1), cilm.Model(drift=True)

    def sizes(**more):
        at = {"alpha": 0.05, "beta": 2, **more}
        return np.array(
            [np.isfinite(cilm.simulate(model, start, at, (1, 12), seed=s).infected).sum() for s in range(30)]
        )

    assert sizes(**{"drift.sd": 1}).std() > 3 * sizes(**{"drift.sd": 0}).std()
    assert (sizes(drift=-30) == 5).all()
    with pytest.raises(cilm.InputError, match=r"Give the parameter drift\.sd"):
        sizes()
