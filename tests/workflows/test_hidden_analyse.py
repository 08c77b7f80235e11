import numpy as np
import pandas as pd
import pytest
from reporting.pages import BRIEF, UNSEARCHED, WINDOW, Page, answers, detected_table, example_table

import cilm
from cilm.workflows.scenarios import default_controls

pytestmark = pytest.mark.slow

SMALL = {"steps": 3, "simulations": 50, **UNSEARCHED, **BRIEF}
LAST = WINDOW[1]


def detections():
    return cilm.read_outbreak(detected_table(), detected="detected", removed="removed")


def onsets():
    """As they stood at the window's end."""
    table = example_table()
    onset = table.pop("infected") + 1
    return cilm.read_outbreak(
        table.assign(onset=onset.where(onset <= LAST)), onset="onset", latent=1, period=3
    )


def surveys(visits, sensitivity=1.0, specificity=1.0):
    table, rng = example_table(), np.random.default_rng(0)
    infected, rounds = table.pop("infected"), []
    for visit in visits:
        chance = np.where(infected <= visit, sensitivity, 1 - specificity)
        rounds.append(table.assign(visit=visit, sick=(rng.random(len(table)) < chance) * 1))
    return cilm.read_outbreak(pd.concat(rounds), survey="visit", status="sick", period=4)


def test_the_farms_that_nobody_has_found(shared, tmp_path):
    file, columns = shared / "data/hidden/notified_farms.csv", {"detected": "detected", "removed": "removed"}
    outbreak = cilm.read_outbreak(file, **columns, latent=3)
    result = cilm.analyse(outbreak, tmp_path, cilm.Model(delay=6), (1, 40), **SMALL)
    assert (list(result.fits), result.comparison) == (["full"], None)
    truth = pd.read_csv(shared / "reference/notified_farms.csv", index_col="id")["true_infected"] <= 40
    listed = pd.read_csv(tmp_path / "undetected.csv", index_col="id").assign(truth=truth)
    counts, finds = result.undetected.counts, result.undetected.finds.set_index("visits")
    for name, statuses in {"total": ["not found", "removed"], "now": ["not found"]}.items():
        true = listed["truth"][listed["status"].isin(statuses)].sum()
        assert counts.at[name, "low"] <= true <= counts.at[name, "high"]
    assert finds.at[100, "infected_low"] <= listed["truth"].iloc[:100].sum() <= finds.at[100, "infected_high"]
    assert "In all, {:.0f} ({:.0f} to {:.0f})".format(*counts.loc["total"]) in answers(result)["undetected"]


def test_detections_get_a_composite_when_it_is_asked_for(tmp_path):
    result = cilm.analyse(
        detections(), tmp_path, cilm.Model("zone", delay=2), WINDOW, use="composite", **SMALL
    )
    assert (list(result.fits), result.comparison) == (["full", "composite"], None)
    assert all(fit.undetected.any() for fit in result.fits.values())
    assert "No score can rank" in answers(result)["comparison"]
    assert not (tmp_path / "comparison.csv").exists()


def test_onsets_up_to_today_keep_their_fits_and_gain_a_hidden_one(tmp_path):
    outbreak, model = onsets(), cilm.Model("zone")
    result = cilm.analyse(outbreak, tmp_path, model, (4, LAST), **SMALL)
    assert (list(result.fits), result.used) == (["full", "composite", "selected"], "selected")
    for name, each in {"full": cilm.Model(), "composite": model}.items():
        alone = cilm.fit(each, outbreak, (4, LAST), **BRIEF)
        np.testing.assert_array_equal(result.fits[name].draws["alpha"], alone.draws["alpha"])
        assert result.comparison.table.at[name, "waic"] == pytest.approx(alone.waic)
    assert len(result.comparison.table) == 2
    said = answers(result)
    assert f"infections after {LAST - 1} cannot have shown" in said["comparison"]
    assert "were infected and still latent" in said["undetected"]
    assert "None of them could be found by a visit yet" in said["undetected"]
    _, low, high = result.undetected.counts.loc["now"]
    full = result.fits["full"]  # knows every infection before the last step, and so how many to expect in it
    expected = cilm.predict(full, 1, after=LAST - 1, seed=1).totals.at["baseline", "cases_median"]
    assert 0 < low < expected < high


@pytest.mark.parametrize(
    ("outbreak", "window"), [(onsets, (4, LAST - 1)), (lambda: surveys(range(2, 9)), None)]
)
def test_a_record_that_hides_nothing_gains_no_fit(tmp_path, outbreak, window):
    result = cilm.analyse(outbreak(), tmp_path, None, window, full_only=True, **SMALL)
    assert (list(result.fits), result.undetected, result.durations) == (["full"], None, None)
    assert not {"undetected", "durations"} & Page(result.path).ids


def test_the_exact_fit_can_still_give_the_findings(tmp_path):
    result = cilm.analyse(onsets(), tmp_path, None, (4, LAST), full_only=True, use="full", **SMALL)
    assert (list(result.fits), result.undetected) == (["full", "selected"], None)
    assert "takes the record as exact, which can mislead" in answers(result)["comparison"]


def test_uneven_surveys_recover_alpha_and_pass_their_check(shared, tmp_path):
    outbreak = cilm.read_outbreak(shared / "faults/a/uneven_surveys.csv", survey="year", status="sick")
    result = cilm.analyse(outbreak, tmp_path, full_only=True, seed=1, **UNSEARCHED)
    exact, hidden = (result.fits[name].summary().loc["alpha"] for name in ("full", "selected"))
    assert hidden["hdi_low"] < exact["hdi_high"] < 0.08 < hidden["hdi_high"]
    assert answers(result)["check"].startswith("This check finds no conflict")
    assert "no survey was made in 6 of the 10 steps" in answers(result)["comparison"]
    assert "sensitivity" not in result.fit.draws


def test_positives_that_turn_negative_get_their_accuracy_estimated(tmp_path):
    result = cilm.analyse(surveys(range(2, 11), 0.8, 0.97), tmp_path, full_only=True, **SMALL)
    for name, true in {"sensitivity": 0.8, "specificity": 0.97}.items():
        estimate = result.fits["selected"].summary().loc[name]
        assert abs(estimate["median"] - true) < 3 * estimate["sd"]
    said = answers(result)
    assert "estimates the tests' sensitivity and specificity" in said["comparison"]
    assert "turned negative" in said["durations"]
    assert "were not infected" in said["undetected"]


def test_an_accuracy_that_is_given_is_kept(tmp_path):
    result = cilm.analyse(surveys(range(2, 11), 0.8), tmp_path, cilm.Model(sensitivity=0.8), **SMALL)
    assert list(result.fits) == ["full"]
    assert "the sensitivity (80%) and the specificity (100%)" in answers(result)["durations"]


def test_a_refused_hidden_fit_leaves_the_report_of_the_others(tmp_path):
    given = onsets(), tmp_path, cilm.Model(condition_on_unexplained=True), (4, LAST)
    result = cilm.analyse(*given, full_only=True, **SMALL)
    assert list(result.fits) == ["full"]
    assert "Drop --condition-on-unexplained" in Page(result.path).text
    with pytest.raises(cilm.InputError, match="Drop --condition-on-unexplained") as raised:
        cilm.analyse(*given, full_only=True, use="selected", **SMALL)
    warning = result.notices[0]
    assert (warning.code, warning.severity) == (raised.value.code, cilm.Severity.WARNING)
    assert "could not be fitted" in warning


@pytest.mark.parametrize(("wait", "period"), [(0, None), (1, 0), (5, 2)])
def test_faster_removal_halves_the_wait_after_detection(wait, period):
    table = detected_table()
    table["removed"] = table["detected"] + wait
    controls = default_controls(
        cilm.read_outbreak(table, detected="detected", removed="removed"), cilm.Model()
    )
    assert controls.get("faster removal", cilm.Control(cull_radius=1)).period == period


# About 70% of the histories are such. Then all are, and there is nothing to search on.
@pytest.mark.parametrize(("latent", "searched"), [(1, True), (2, False)])
def test_histories_that_leave_nobody_at_risk_do_not_stop_the_search_or_the_pace(
    tmp_path, monkeypatch, latent, searched
):
    monkeypatch.setattr("cilm.evaluation.search.select.N_HISTORIES", 20)  # so that it meets both kinds
    monkeypatch.setattr("cilm.workflows.analyse._TOO_LITTLE", ())  # or so few cases would skip the search
    table = pd.DataFrame({"x": range(3), "y": 0, "detected": [1, 1, 2]})
    outbreak = cilm.read_outbreak(table, detected="detected", latent=latent)
    model = cilm.Model(delay=3, drift=True)
    result = cilm.analyse(outbreak, tmp_path, model, (1, 5), steps=2, simulations=50, **BRIEF)
    assert any((each.history.infected < 1).all() for each in result.fit.posterior.with_histories(20))
    assert result.search.empty != searched and (result.pace["level_median"] > 0).all()
