"""The rival with an alarm: when a search tries it, what share it gets, and what it does to a forecast."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import cilm
from cilm.evaluation.search.evidence import measure
from cilm.evaluation.search.rivals import alarm_is_worth_trying, choose_rivals
from cilm.evaluation.search.select import select
from cilm.evaluation.search.structure import Structures
from cilm.evaluation.verdicts.search import judge_search
from cilm.inference.choice import Choice, Scope
from cilm.inference.fit import fit_briefly
from cilm.model.bound import bind
from cilm.reporting.page.answers.search import why_chosen
from cilm.workflows.update.choice import with_earlier_choice
from cilm.workflows.update.notes import Chosen

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
GROWING = (1, 12)


@cache
def outbreak():
    """It checks itself as it grows, and is past its peak by step 70."""
    table = cilm.population("uniform", 900, index_cases=6, seed=1).to_frame()[["x", "y", "infected"]]
    start = cilm.read_outbreak(table, latent=2, period=4, never="none")
    truth = {"alpha": 0.6, "beta": 2, "alarm.rate": 0.02}
    return cilm.simulate(cilm.Model(alarm="exponential"), start, truth, (1, 70), seed=1)


def finished_search(*parts):
    search = Structures(bind(cilm.Model(), outbreak(), GROWING, 0), Scope(parts), [outbreak().history])
    search.climb()
    return search


@pytest.mark.parametrize(
    ("parts", "window", "is_tried"),
    [
        ({}, GROWING, True),
        ({}, (1, 2), False),
        ({}, (1, 70), False),
        ({"alarm": "hill"}, GROWING, False),
        ({"response": "zone_radius=3,zone_effect=0.5"}, GROWING, False),
        ({"uncertain": "infection"}, GROWING, False),
    ],
)
def test_an_alarm_is_tried_only_at_the_height_of_an_outbreak_that_nothing_else_checks(
    parts, window, is_tried
):
    assert alarm_is_worth_trying(bind(cilm.Model(**parts), outbreak(), window, 0)) == is_tried


def test_the_shares_are_the_posterior_probabilities_of_the_three_models():
    steady, drifting = cilm.Model(), cilm.Model(drift=True)
    log_prior_odds = [(steady, 0), (drifting, 1), (replace(drifting, alarm="exponential"), 0)]
    weights = np.array(
        [
            odds + measure(bind(model, outbreak(), GROWING, 0), outbreak().history, {}).evidence
            for model, odds in log_prior_odds
        ]
    )
    weights = np.exp(weights - weights.max())
    *_, alarmed = choose_rivals(finished_search("drift"))
    assert (alarmed.model.alarm, alarmed.model.drift) == ("exponential", True)
    assert alarmed.share == pytest.approx(weights[2] / weights.sum(), abs=0.01)


def test_a_search_that_may_not_change_the_drift_has_no_alarm():
    assert not any(rival.model.alarm for rival in choose_rivals(finished_search("spark")))


def test_the_alarm_never_wins_but_brings_the_forecast_nearer_and_is_told_of(tmp_path):
    brief = partial(fit_briefly, chains=1, draws=200, warmup=150, seed=1)
    select(bind(cilm.Model(), outbreak(), GROWING, 0), Scope(("drift",)), brief, 1, None).save(
        tmp_path / "a.nc"
    )
    fit = cilm.load(tmp_path / "a.nc")
    assert fit.model.alarm is None
    assert "slows as the number infectious grows" in list(why_chosen("selected", judge_search(fit)))[-1]

    shared, alone = (
        cilm.predict(each, 14, simulations=200, seed=1) for each in (fit, replace(fit, choice=None))
    )
    came = ((outbreak().infected > GROWING[1]) & (outbreak().infected <= GROWING[1] + 14)).sum()
    errors = [abs(each.totals["cases_median"].iloc[0] - came) for each in (shared, alone)]
    assert errors[0] < errors[1]
    assert "may slow" in shared.assumptions[-1] and "may slow" not in " ".join(alone.assumptions)


@pytest.mark.parametrize(("window", "shares"), [(GROWING, [0.1, 0.6]), ((1, 70), [0.25])])
def test_an_update_keeps_the_alarm_only_until_the_peak_has_passed(window, shares, monkeypatch):
    def fitted(window, **parts):
        return fit_briefly(bind(cilm.Model(**parts), outbreak(), window, 0), 1, 10, 10, 1)

    monkeypatch.setattr("cilm.workflows.update.choice._refit_rival", lambda model, earlier, winner: earlier)
    rivals = (0.1, fitted(GROWING, spark="constant")), (0.6, fitted(GROWING, alarm="exponential"))
    earlier = fitted(GROWING).amended(choice=Choice(cilm.Model(), Scope(("spark",)), (), (), rivals))
    today = with_earlier_choice(fitted(window), cilm.Model(), earlier, Chosen("selected", "12", 50, 1, 12))
    assert [share for share, _ in today.choice.rivals] == pytest.approx(shares)


def test_an_alarm_that_the_search_added_does_not_offset_a_measure():
    alarmed = cilm.Model(alarm="exponential", fixed={"alarm.rate": 0.03})
    winner, rival = (
        fit_briefly(bind(model, outbreak(), GROWING, 0), chains=1, draws=100, warmup=100, seed=1)
        for model in (cilm.Model(), alarmed)
    )
    shared = replace(winner, choice=Choice(winner.model, Scope(("drift",)), (), (), ((1.0, rival),)))
    controls = {"sooner": cilm.Control(period=2), "the same": cilm.Control(period=100)}
    added, given = (
        cilm.predict(fit, 14, simulations=200, controls=controls, seed=1) for fit in (shared, rival)
    )
    assert (added.tallies["the same"].incidence == added.tallies["baseline"].incidence).all()
    cases = [each.totals["cases_mean"] for each in (added, given)]
    assert cases[0]["baseline"] == pytest.approx(cases[1]["baseline"], rel=0.1)
    assert cases[0]["sooner"] < 0.8 * cases[1]["sooner"]
