"""Forecasts and checks with hidden times, against a plain simulator that must also reject a mistake."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulation.family import agrees
from simulation.hidden import INF, Plain, alike, hidden_fit, negative_binomial, summaries

import cilm
from cilm.data.window import Window
from cilm.simulation import predict
from cilm.simulation.durations import Durations

NAN, DRAWS = np.nan, 6000
PLACES = pd.DataFrame(np.random.default_rng(1).uniform(0, 5, (20, 2)), columns=["x", "y"])
RATE = {"alpha": 0.25, "beta": 0.8, "seeding": 0.01}
DELAY = {"delay.mean": 3, "delay.shape": 4}
LATENT, PERIOD = {"latent.mean": 2, "latent.shape": 6}, {"period.mean": 4, "period.shape": 5}
TESTS = {"sensitivity": 0.7, "specificity": 0.95}
# By step 10, three are removed 1, 1 and 3 steps after detection, one has just been detected, and one is
# culled undetected. The rest are undetected: past their period, infectious, and latent.
DETECTED, CULLED = {0: 2, 1: 5, 2: 6, 3: 10}, {0: 3, 1: 6, 2: 9, 4: 8}
ONSETS = {0: 1, 1: 3, 2: 4, 3: 8, 4: 7, 5: 5, 6: 8, 7: 9, 8: 11}


def column(times):
    return pd.Series(times, index=PLACES.index, dtype=float)


def cases(period=INF, onsets=ONSETS):
    return {i: (onset - 2, onset, onset + period) for i, onset in onsets.items()}


def notified(detected=DETECTED, culled=CULLED, **options):
    table = PLACES.assign(detected=column(detected), removed=column(culled))
    return cilm.read_outbreak(
        table, detected="detected", removed="removed", latent=2, never="none", **options
    )


def model(**parts):
    return cilm.Model(kernel="exponential", **parts)


@pytest.fixture
def simulated(monkeypatch):
    """`predict`, giving the last scenario's counts in each epidemic."""
    tallies, totals = [], predict.add_up
    monkeypatch.setattr(
        predict, "add_up", lambda each, given: tallies.extend(each.values()) or totals(each, given)
    )

    def run(fit, steps=None, control=None, **options):
        controls = {"one": cilm.Control(**control)} if control else {}
        cilm.predict(fit, steps, controls=controls, simulations=DRAWS, seed=1, **options)
        return summaries(tallies[-1].incidence, tallies[-1].detections, tallies[-1].culls)

    return run


def check(found, plain, mistake):
    assert alike(found, plain.run(DRAWS))
    wrong = replace(plain, mistake=mistake) if isinstance(mistake, str) else replace(plain, **mistake)
    assert not alike(found, wrong.run(DRAWS))


@pytest.mark.parametrize(
    ("parts", "theta", "period", "control", "mistake"),
    [
        ({}, {}, None, {}, "forgets the wait"),
        ({}, {}, None, {}, "detects the removed"),
        ({}, {}, None, {}, {"removal_delays": (1, 3, 3)}),
        ({}, {}, 4, {}, "misses the recovered"),
        ({"uncertain": ["latent", "period"]}, LATENT | PERIOD, 4, {}, {"theta": RATE | DELAY | LATENT}),
        ({"alarm": "exponential"}, {"alarm.rate": 0.4}, 4, {}, "alarmed by the hidden"),
        ({}, {}, None, {"period": 0}, "acts on onset"),
        ({}, {}, 4, {"cull_radius": 1.2}, "acts on onset"),
        (
            {},
            {},
            4,
            {"cull_radius": 1, "delay": 2, "period": 1},
            {"control": {"cull_radius": 1, "period": 1}},
        ),
    ],
)
@pytest.mark.slow
def test_a_forecast_of_detections(simulated, parts, theta, period, control, mistake):
    theta, infected = RATE | DELAY | theta, cases(period or INF)
    fit = hidden_fit(model(delay=3, **parts), notified(period=period), (2, 10), (theta, infected))
    plain = Plain(PLACES.to_numpy(), theta, infected, 11, 18, DETECTED, CULLED, (1, 1, 3), 2, period or INF)
    check(simulated(fit, 8, control), replace(plain, control=control), mistake)


@pytest.mark.parametrize("replay", [True, False])
def test_a_check_draws_the_record_again_from_the_seeded_infections(simulated, replay):
    culls = {4: 8, 10: 4, 11: 4, 12: 4, 13: 5, 14: 5}
    fit = hidden_fit(model(delay=3), notified(culled=CULLED | culls), (4, 10), (RATE | DELAY, cases()))
    seeded = {i: times for i, times in cases().items() if times[0] < 4}
    right, wrong = ({0: 3} | (culls if choice else {}) for choice in (replay, not replay))
    plain = Plain(PLACES.to_numpy(), RATE | DELAY, seeded, 4, 10, {0: 2}, right, (1, 1, 3), 2)
    check(simulated(fit, replay_culls=None if replay else False), plain, {"culled": wrong})


def test_a_forecast_from_within_the_window_forgets_what_came_later(simulated):
    fit = hidden_fit(model(delay=3), notified(), (2, 10), (RATE | DELAY, cases()))
    earlier = {i: times for i, times in cases().items() if times[0] <= 5}
    plain = Plain(PLACES.to_numpy(), RATE | DELAY, earlier, 6, 10, {0: 2, 1: 5}, {0: 3}, (1,), 2)
    with pytest.warns(cilm.CilmWarning, match="will look better"):
        check(simulated(fit, after=5), plain, {"removal_delays": (1, 1, 3)})


@pytest.mark.parametrize("after", [0, 11])
def test_a_forecast_starts_within_the_window(after):
    fit = hidden_fit(model(delay=3), notified(DETECTED | {6: 14}), (2, 10), (RATE | DELAY, cases()))
    with pytest.raises(cilm.InputError, match="--after must be from 1 to 10"):
        cilm.predict(fit, 3, after=after)


def test_onsets_are_their_own_detection(simulated):
    shown = {i: t for i, t in ONSETS.items() if t <= 10}
    culled = {0: 2, 1: 4, 2: 7, 3: 9, 4: 10, 5: 6, 6: 9, 7: 10}
    table = PLACES.assign(onset=column(shown), removed=column(culled))
    theta = RATE | LATENT | {"alarm.rate": 0.5, "alpha": 1}
    outbreak = cilm.read_outbreak(table, latent=2)
    fit = hidden_fit(model(uncertain=["latent"], alarm="exponential"), outbreak, (2, 10), (theta, cases()))
    plain = Plain(PLACES.to_numpy(), theta, cases(), 11, 18, shown, culled, (1, 1, 1, 3), 2)
    check(simulated(fit, 8), plain, "forgets the wait")
    result = cilm.predict(fit, seed=1)
    assert (result.recorded, result.controls_follow, result.coverage()[:2]) == ("onsets", "onset", (7, 9))
    assert result.curve["observed"].isna().all()


def surveyed(visits, positives, stop=False, culled=None):
    rows = [
        {
            "id": i,
            **PLACES.loc[i],
            "t": t,
            "status": int(t >= positives.get(i, INF)),
            "removed": culled and culled.get(i),
        }
        for t in visits
        for i in PLACES.index
        if not (stop and t > positives.get(i, INF))
    ]
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    removed = "removed" if culled else None
    return cilm.read_outbreak(table, survey="t", status="status", removed=removed, id="id", latent=1)


SURVEYS = model(cryptic=1, sensitivity="beta(8, 2)", specificity="beta(30, 1)", alarm="exponential")
SEEDED = {0: (-2, -1, INF), 1: (0, 1, INF)}


@pytest.mark.parametrize(
    ("control", "mistake"),
    [({}, {"cryptic": 0}), ({}, "alarmed by the hidden"), ({"period": 2}, {"control": {"period": 1}})],
)
def test_a_check_of_surveys_repeats_the_visits(simulated, control, mistake):
    """Those found were removed two steps later, and not visited again."""
    positives, theta = {0: 1, 1: 3, 2: 3, 3: 4, 4: 4, 5: 4}, RATE | TESTS | {"alarm.rate": 0.3}
    outbreak = surveyed((1, 3, 4, 8), positives, True, {i: t + 2 for i, t in positives.items()})
    fit = hidden_fit(SURVEYS, outbreak, (2, 8), (theta, SEEDED))
    plain = Plain(PLACES.to_numpy(), theta, SEEDED, 2, 8, {0: 1}, {}, (2,), 1, INF, (3, 4, 8), 1, control)
    check(simulated(fit, control=control), plain, mistake)


def test_what_is_said_of_surveys():
    theta = RATE | TESTS | {"alarm.rate": 0.3}
    fit = hidden_fit(SURVEYS, surveyed((1, 3, 4, 8, 12), {0: 1, 1: 3, 2: 12}), (2, 8), (theta, SEEDED))
    result = cilm.predict(fit, seed=1)
    assert (result.curve["detected_high"] > 0).tolist() == [t in (3, 4, 8) for t in range(2, 9)]
    assert "has 1 first positive in these 7 steps" in result.describe()
    assert "of the 3 with tests" in result.describe() and not result.notices

    later = cilm.predict(fit, 5, seed=1)
    np.testing.assert_array_equal(later.curve["detected_observed"], [0, 0, 0, 1, NAN])
    assert later.curve["detected_high"].gt(0).tolist() == [False, False, False, True, False]

    blind = cilm.predict(fit, 3, controls={"ring": cilm.Control(cull_radius=1)}, seed=1)
    assert blind.totals["detected_high"].tolist() == [0, 0]
    assert "none of the infected is found" in blind.describe() and "at its first sign" in blind.describe()
    assert "The record has" not in blind.describe()
    assert [note.code for note in blind.notices[:2]] == ["no-surveys-ahead", "controls-ahead-of-surveys"]
    assert "counted by the alarm" in blind.notices[0]


def test_an_uncertain_cryptic_period_heeds_the_earlier_tests():
    """All are past onset and negative at the first two surveys, and the third finds those that show."""
    theta = {"alpha": 0, "beta": 1, "seeding": 0.1, "cryptic.mean": 4, "cryptic.shape": 2}
    described = model(cryptic=4, uncertain=["cryptic"], sensitivity=0.8)
    infected = dict.fromkeys(range(20), (-1, 0, INF))
    fit = hidden_fit(described, surveyed((1, 3, 6), {}), (2, 4), *[(theta, infected)] * 400)
    lengths = np.arange(200)
    prior = negative_binomial(4, 2).pmf(lengths)
    posterior = prior * 0.2 ** ((lengths <= 1).astype(int) + (lengths <= 3))
    found = cilm.predict(fit, 2, simulations=400, seed=1).totals.at["baseline", "detected_median"]
    right, wrong = (20 * 0.8 * law[:7].sum() / law.sum() for law in (posterior, prior))
    assert abs(found - right) <= 1 < abs(found - wrong)


def test_risk_is_of_a_new_infection_and_each_history_has_its_own_parameters():
    draws = [
        (RATE | DELAY, cases()),
        (RATE | DELAY | {"alpha": 0.05}, cases(onsets={i: ONSETS[i] for i in range(6)} | {9: 6})),
    ]
    result = cilm.predict(
        hidden_fit(model(delay=3), notified(), (2, 10), *draws), 1, simulations=DRAWS, seed=1
    )
    risk, positions = result.risk, PLACES.to_numpy()
    assert risk["infected_already"].tolist() == [1] * 6 + [0.5] * 4 + [0] * 10
    assert risk["at_risk"].tolist() == risk["risk"].notna().tolist() == [False] * 6 + [True] * 14

    def chances(theta, infected):
        sources = [i for i, times in infected.items() if times[1] < 11 and i not in CULLED]
        distances = np.linalg.norm(positions[:, None] - positions[sources], axis=2)
        chance = -np.expm1(-theta["alpha"] * np.exp(-0.8 * distances).sum(axis=1))
        return np.where(np.isin(np.arange(20), list(infected)), 0, chance)[6:]

    (one, first), (other, second) = draws
    shares = risk["risk"].to_numpy()[6:]
    assert agrees(shares, (chances(one, first) + chances(other, second)) / 2, DRAWS)
    assert not agrees(shares, (chances(other, first) + chances(one, second)) / 2, DRAWS)


def test_the_curves_and_words_claim_only_what_was_recorded():
    fit = hidden_fit(model(delay=3), notified(DETECTED | {5: 12, 6: 12}), (2, 10), (RATE | DELAY, cases()))
    result = cilm.predict(fit, 3, controls={"quick": cilm.Control(period=1)}, seed=1)
    assert result.curve["observed"].isna().all() and not result.warnings
    np.testing.assert_array_equal(result.curve["detected_observed"], [0, 2, NAN])
    assert result.coverage()[:2] == (2, 2)
    text, median = result.describe(), result.totals.at["baseline", "detected_median"]
    assert f"and {median:.0f} detections (95%" in text and "has 2 detections in the first 2 steps" in text
    assert "at most 1 step after detection" in text


def test_nothing_recorded_after_the_window_changes_a_forecast():
    later = notified(DETECTED | {5: 12}, CULLED | {3: 15, 5: 12, 12: 11})
    fits = (
        hidden_fit(model(delay=3), each, (2, 10), (RATE | DELAY, cases())) for each in (notified(), later)
    )
    one, other = (cilm.predict(fit, 6, seed=1) for fit in fits)
    assert one.totals.equals(other.totals) and one.risk.equals(other.risk)


def test_an_outbreak_that_is_over_in_every_history_says_so():
    over = cases(onsets={i: ONSETS[i] for i in range(3)})
    outbreak = notified({i: DETECTED[i] for i in range(3)})
    fits = [
        hidden_fit(model(delay=3), outbreak, (2, 10), *[(RATE | DELAY, x) for x in (over, y)])
        for y in (over, cases())
    ]
    note = cilm.predict(fits[0], 5).notices[0]
    assert note.code == "nobody-infectious" and "in any of the sampled histories" in note
    assert not cilm.predict(fits[1], 5).notices


def test_a_seed_repeats_on_any_number_of_threads_and_on_dask():
    from distributed import Client

    draws = [(RATE | DELAY | {"alpha": 0.1 + k / 200}, cases()) for k in range(60)]
    fit = hidden_fit(model(delay=3), notified(), (2, 10), *draws)
    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        ways = [{"threads": 1}, {"threads": 3}, {"scheduler": client}, {"seed": 2}]
        first, *others = (cilm.predict(fit, 6, simulations=150, **{"seed": 1} | way) for way in ways)
    assert [x.risk.equals(first.risk) and x.curve.equals(first.curve) for x in others] == [True, True, False]


@pytest.mark.parametrize(("mean", "shape"), [(3, 4), (0.01, 50), (40, 0.3), (0, 1)])
def test_the_table_of_a_negative_binomial(mean, shape):
    table = Durations.negative_binomial(mean, shape, 1, 30)
    expected = negative_binomial(mean, shape).sf(table.lengths[:-1] - 2)
    np.testing.assert_allclose(table.reaching[:-1], expected, rtol=1e-9, atol=1e-300)
    assert table.endless <= 1e-12 * table.reaching[30]


def test_the_alarm_counts_a_mixed_record_as_the_likelihood_does():
    """Number 5 has an onset whose period is over, 6 an onset, and 7 and the uninfected 12 positive tests."""
    table = PLACES.assign(detected=column(DETECTED), removed=column(CULLED), onset=column({5: 5, 6: 8}))
    tests = pd.DataFrame({"id": [7, 12, 13], "time": [9, 6, 6], "result": [1, 1, 0]})
    columns = {name: name for name in ("id", "detected", "removed", "onset")}
    outbreak = cilm.read_outbreak(table.assign(id=table.index), **columns, tests=tests, latent=2, period=4)
    theta = RATE | DELAY | {"alarm.rate": 0.3}
    fit = hidden_fit(
        model(delay=3, specificity=0.9, alarm="exponential"), outbreak, (2, 10), (theta, cases(4))
    )
    assert fit.posterior.bound.moments(None, Window(11, 11)).all_infectious.tolist() == [3]
    shares = cilm.predict(fit, 1, simulations=DRAWS, seed=1).risk["risk"].to_numpy()[9:]
    distances = np.linalg.norm(PLACES.to_numpy()[9:, None] - PLACES.to_numpy()[[3, 6, 7]], axis=2)
    rates = 0.25 * np.exp(-0.8 * distances).sum(axis=1)
    assert [agrees(shares, -np.expm1(-rates * np.exp(-0.3 * n)), DRAWS) for n in (2, 3, 4)] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("columns", "recorded", "dated", "total"),
    [
        (["infected"], "infections", True, 7),
        (["infected", "onset"], "onsets", True, 7),
        (["latest"], "infections", False, 0),
    ],
)
def test_records_that_list_every_case(columns, recorded, dated, total):
    onsets = column(ONSETS)
    table = PLACES.assign(infected=onsets - 2, onset=onsets, latest=onsets - 1)
    latent = None if "onset" in columns else 2
    outbreak = cilm.read_outbreak(
        table, **{"infected": "none", "onset": "none"} | {x: x for x in columns}, latent=latent, period=4
    )
    fit = hidden_fit(model(uncertain=["period"]), outbreak, (2, 10), (RATE | PERIOD, cases(4)))
    result = cilm.predict(fit, seed=1)
    assert (result.recorded, result.coverage()[0]) == (recorded, total)
    assert result.curve["observed"].notna().tolist() == [dated] * 9
    assert result.curve["detected_high"].equals(result.curve["high"]) == (recorded == "infections")
