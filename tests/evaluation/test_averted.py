"""The past rerun without each measure of the response."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from simulation import test_response as fought
from simulation.hidden import alike, hidden_fit

import cilm
from cilm import Control
from cilm.evaluation.verdicts.averted import Basis, Likeness
from cilm.runtime.time_limit import TimeLimit
from cilm.simulation import reruns
from cilm.simulation.reruns import Measure
from cilm.workflows.analyse import _averted_in_time

NAN, INF = np.nan, np.inf
START = fought.FIRST + 1
ZONES, RINGS = fought.ZONES | {"stop_contacts": True}, fought.RINGS
TEAMS = {"capacity": RINGS["capacity"], "cases_first": True}  # They still remove the cases.


@cache
def fit_to_the_end(n_detected=0, **changes):
    """The outbreak of `test_response`, whose window now holds the steps that it forecast, and its response's start."""
    outbreak = fought.fought(fought.RESPONSE).outbreak
    detected, culled = outbreak.detected.copy(), outbreak.culled.copy()
    detected[4 : 4 + n_detected], culled[4 : 4 + n_detected] = 18, 20
    response = Control(**ZONES | RINGS | {"zone_effect": "estimate", "start": START})
    model = replace(fought.model_under(response), **changes)
    point = {name: value for name, value in fought.THETA.items() if name not in changes}
    cases = {i: (onset - 1, onset, INF) for i, onset in fought.ONSETS.items()}
    outbreak = replace(outbreak, detected=detected, culled=culled)
    return hidden_fit(model, outbreak, (2, fought.LAST), (point, cases))


def test_each_rerun_matches_the_plain_simulator_without_that_measure(monkeypatch):
    monkeypatch.setattr(reruns, "_margin", lambda observed: 99)
    monkeypatch.setattr(reruns, "_MOST_KEPT_SHARE", 1)
    fit, n = fit_to_the_end(), 1500
    found = reruns.rerun_past(fit, reruns.response_window(fit.posterior.bound), n, 1)

    def plain(zones=ZONES, rings=RINGS, **changes):
        return fought.plain([[(START, INF, each)] for each in (zones, rings) if each], n, **changes)

    expected = {
        Measure.ZONES: plain(zones=ZONES | {"zone_effect": 0}),
        Measure.BANS: plain(zones=fought.ZONES),
        Measure.RING_CULLS: plain(rings=TEAMS),
        Measure.ISOLATION: plain(isolation=0),
    }
    whole = plain()
    assert found.window == (fought.FIRST, fought.LAST) and list(found.without_each) == list(expected)
    assert alike(fought.summary(found.whole), whole)
    assert alike(fought.summary(found.without_any), plain(None, TEAMS, isolation=0))
    for measure, tally in found.without_each.items():
        assert alike(fought.summary(tally), expected[measure]), measure
        assert not alike(fought.summary(tally), whole), measure


def test_the_kept_reruns_resemble_the_record_and_share_their_luck():
    result = cilm.averted(fit_to_the_end(7, isolation=1e-12), simulations=400, seed=1)
    resemblance, saved = result.resemblance, result.verdict.by_measure
    assert result.verdict.likeness is Likeness.ALIKE and resemblance.observed == 7
    assert (
        np.abs(resemblance.simulated[resemblance.kept] - 7).max()
        <= 3
        < np.abs(resemblance.simulated - 7).max()
    )
    assert saved[Measure.ISOLATION].infections.chance_same == 1
    assert saved[Measure.ZONES].infections.is_clearly_more
    means = result.table["infections_mean"]
    assert result.table["infections_averted_mean"].to_numpy() == pytest.approx(
        means - means["whole response"]
    )
    text = result.describe()
    assert result.verdict.bases[Measure.ISOLATION] is Basis.ASSUMED
    assert "the effect of isolation is assumed" in text and "need not add up" in text


def test_no_figure_is_given_where_the_model_does_not_reproduce_the_record():
    result = cilm.averted(fit_to_the_end(0), simulations=200, seed=1)
    assert result.verdict.likeness is Likeness.UNLIKE
    assert "reruns-unlike-record" in fought.codes(result)
    (paragraph,) = result.paragraphs()
    assert "cannot be said" in paragraph and "where the record has 0" in paragraph


def test_a_ring_that_cut_a_chain_averted_the_rest_of_it_and_its_latent_cull_lives_on_without_it():
    # The second is infected in step 1, and is culled in the first one's ring before it can pass that on.
    rings = Control(cull_radius=1, start=3)
    fit = fought.on_a_line([-2, 1, *[NAN] * 4], rings, [NAN, 2, *[NAN] * 4], (1, 8), latent=2, period=9)
    table = cilm.averted(fit, simulations=40, seed=1).table
    assert table["infections_median"].tolist() == [0, 2, 2]
    saved = table.loc["without ring culls"]
    assert (saved["culls_averted_median"], saved["lost_averted_median"]) == (-1, 2)


@pytest.mark.parametrize("response", [(), Control(period=2), Control(cull_radius=1, start=9)])
def test_a_fit_with_nothing_to_leave_out_is_refused(response):
    with pytest.raises(cilm.InputError) as error:
        cilm.averted(fought.on_a_line([0, NAN, NAN], response, period=2))
    assert error.value.code == "no-response"


def test_an_analysis_that_is_out_of_time_leaves_the_reruns_out():
    run = SimpleNamespace(limit=TimeLimit(1e-9), left_out=[])
    assert _averted_in_time(run, fit_to_the_end(7), 100, 1) is None
    assert run.left_out == ["what the response has averted"]
