import pandas as pd
import pytest
from outbreaks import line, random_table, read

import cilm
from cilm.runtime.notices import Severity

MIXTURE = cilm.DPMM(iterations=100, chains=2)
OUTBREAK = read(random_table(3), period=3)


def quick_fit(outbreak=OUTBREAK, window=(1, 7), **model):
    return cilm.fit(cilm.Model(**model), outbreak, window, seed=1, chains=2, draws=100, warmup=100)


@pytest.fixture(scope="module")
def fits():
    return {"full": quick_fit(), "m2": quick_fit(clusters=MIXTURE)}


def test_clusters_that_saw_the_outcomes_bring_a_warning_and_a_held_out_score(fits):
    with pytest.warns(cilm.CilmWarning) as caught:
        result = cilm.compare(fits)
    assert any("saw the infection times" in str(warning.message) for warning in caught)
    assert result.criterion == "holdout"
    assert result.best == result.table["holdout"].idxmin()
    assert "held-out score" in result.recommendation


@pytest.mark.parametrize("nothing", [False, "none"])
def test_the_warning_stays_when_nothing_is_held_out(fits, nothing):
    result = cilm.compare(fits, holdout=nothing)
    assert result.criterion == "waic" and "holdout" not in result.table
    assert any(note.code == "clusters-saw-outcomes" and "holdout" in note.options for note in result.notices)


@pytest.mark.parametrize("clusters", [cilm.KMeans(3), cilm.DPMM(temporal=False, iterations=100)])
def test_spatial_clusters_need_neither(fits, clusters):
    spatial = fits | {"m2": quick_fit(clusters=clusters)}
    result = cilm.compare(spatial)
    assert result.criterion == "waic"
    assert "clusters-saw-outcomes" not in {note.code for note in result.notices}
    assert cilm.compare(spatial, holdout=True).criterion == "holdout"


def test_one_seed_repeats_the_held_out_score_and_another_does_not(fits):
    first, again, other = (cilm.compare(fits, holdout=4, seed=seed).table for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first, again)
    assert first.at["full", "holdout"] != other.at["full", "holdout"]


def test_the_split_is_in_the_users_own_times():
    table = random_table(3)
    table[["infected", "culled"]] *= 7
    weekly = read(table, period=3, step=7)
    fits = {name: quick_fit(weekly, (7, 49), kernel=name) for name in ("power", "exponential")}
    result = cilm.compare(fits, holdout=28)
    assert list(result.held_out.log_scores.index) == [5, 6, 7]
    assert "3 steps after 28" in result.recommendation


def test_a_window_too_short_to_split_falls_back_to_waic_unless_a_split_was_asked_for():
    outbreak = read(line([0, 1, 1, None, None, 1, None, None]), period=3)
    fits = {"full": quick_fit(outbreak, (1, 2)), "m2": quick_fit(outbreak, (1, 2), clusters=MIXTURE)}
    result = cilm.compare(fits)
    assert result.criterion == "waic"
    (note,) = (note for note in result.notices if note.code == "nothing-to-hold-out")
    assert note.startswith("No held-out score could be made") and note.severity is Severity.WARNING
    with pytest.raises(cilm.InputError) as error:
        cilm.compare(fits, holdout=True)
    assert error.value.code == "nothing-to-hold-out"


def test_the_kernel_that_made_the_data_wins_by_every_score():
    people = cilm.population("uniform", 1200, index_cases=24, seed=1)
    outbreak = cilm.simulate(cilm.Model(), people, {"alpha": 0.3, "beta": 2.5}, (1, 20), seed=1)
    result = cilm.compare(
        {
            "wrong": quick_fit(outbreak, (1, 20), fixed={"beta": 0.5}),
            "true": quick_fit(outbreak, (1, 20)),
        },
        holdout=True,
    )
    assert result.best == "true" and "clearly ahead" in result.recommendation
    assert (result.table.loc["wrong", ["waic_diff", "loo_diff", "holdout_diff"]] > 0).all()
