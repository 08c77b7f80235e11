"""`simulate` with hidden times writes what would have been recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from scipy import stats
from simulation.family import LEVEL, agrees
from simulation.hidden import Plain, alike, negative_binomial, summaries

import cilm

NAN, SIZE = np.nan, 8000
STILL = {"alpha": 0, "beta": 1}
EMPTY = cilm.population(size=SIZE, latent=2, period=None, index_cases=0, seed=1)


def truth(outbreak):
    return outbreak.covariates[["true_infected", "true_onset"]].to_numpy().T


def follows(lengths, law):
    """Whether some whole numbers come from a distribution, with the rare ones pooled."""
    most = int(law.isf(0.01))
    expected = np.append(law.pmf(np.arange(most)), law.sf(most - 1)) * len(lengths)
    counts = np.bincount(np.minimum(lengths, most).astype(int), minlength=most + 1)
    return stats.chisquare(counts, expected).pvalue > LEVEL


def test_from_nothing_the_lookback_is_seeded_and_durations_are_drawn():
    model = cilm.Model(delay=4, uncertain=["latent"], lookback=3)
    result = cilm.simulate(
        model, EMPTY, STILL | {"seeding": 0.4, "latent.shape": 1}, (1, 200), seed=1, cull_after=2
    )
    infected, onset = truth(result)
    shares = np.array([(infected == t).mean() for t in (-2, -1, 0)])
    assert shares.sum() == pytest.approx(np.isfinite(infected).mean())
    assert agrees(shares, -np.diff(np.exp(-0.4 * np.arange(4))), SIZE)
    assert not agrees(shares, -np.diff(0.6 ** np.arange(4)), SIZE)
    cases = np.isfinite(infected)
    for lengths, mean, shape in ((onset - infected, 2, 1), (result.detected - onset, 4, 5)):
        assert follows(lengths[cases], negative_binomial(mean, shape))
        assert not follows(lengths[cases], negative_binomial(mean, 2 * shape))
    np.testing.assert_array_equal(result.culled, result.detected + 2)


def test_the_record_stops_at_the_windows_end_and_hides_the_rest():
    start = cilm.population(size=300, latent=2, index_cases=5, seed=1)
    result = cilm.simulate(
        cilm.Model(delay=4), start, {"alpha": 0.8, "beta": 2}, (3, 15), seed=1, cull_after=1
    )
    infected, _ = truth(result)
    assert result.partial and np.isnan(result.infected).all() and np.isnan(result.onset).all()
    np.testing.assert_array_equal(infected < 3, start.infected == 0)
    assert np.nanmax(result.detected) == np.nanmax(result.culled) == np.nanmax(infected) == 15
    assert np.isnan(result.culled[result.detected == 15]).all()
    assert np.isfinite(infected).sum() > np.isfinite(result.detected).sum() > 20


def test_whole_epidemics_match_the_plain_simulator():
    table = pd.DataFrame(np.random.default_rng(1).uniform(0, 5, (20, 2)), columns=["x", "y"])
    start = read(table.assign(infected=[0, 0, 0] + [NAN] * 17), latent=1)
    model = cilm.Model(kernel="exponential", delay=1, alarm="exponential")
    theta = {"alpha": 0.4, "beta": 0.8, "alarm.rate": 1, "delay.mean": 2, "delay.shape": 3}
    results = [cilm.simulate(model, start, theta, (1, 6), seed=seed, cull_after=2) for seed in range(150)]
    times = np.array([(truth(each)[0], each.detected) for each in results])
    found = summaries(*(times[..., None] == np.arange(1, 7)).sum(axis=2).swapaxes(0, 1), np.zeros(150))
    cases = dict.fromkeys(range(3), (0, 1, np.inf))
    plain = Plain(start.positions, theta, cases, 1, 6, removal_delays=(2,), latent=1)
    assert alike(found, plain.run(4000))
    assert not alike(found, replace(plain, mistake="alarmed by the hidden").run(4000))


@pytest.mark.parametrize("replay", [True, False])
def test_removals_are_like_the_recorded_ones(replay):
    """Half were removed a step after detection, and the rest after 4. The last 1,000 were culled undetected."""
    detected = np.where(np.arange(SIZE) < 400, 5.0, NAN)
    removed = np.where(np.arange(SIZE) < SIZE - 1000, detected + np.resize([1, 4], SIZE), 3)
    table = line(NAN * detected, detected=detected, removed=removed)
    outbreak = cilm.read_outbreak(table.drop(columns="infected"), detected="detected", removed="removed")
    model = cilm.Model(delay=5, lookback=1)
    result = cilm.simulate(model, outbreak, STILL | {"seeding": 50}, (1, 200), seed=1, replay_culls=replay)
    waits = (result.culled - result.detected)[:-1000]
    assert set(waits) == {1, 4} and agrees(np.array([(waits == 1).mean()]), np.array([0.5]), len(waits))
    chance = negative_binomial(5, 5).cdf(3) if replay else 1 - 1e-9
    assert agrees(np.array([np.isfinite(result.detected[-1000:]).mean()]), np.array([chance]), 1000)
    assert (result.culled[-1000:] <= 3).all() == replay


def test_the_same_visits_get_new_results():
    rows = (
        line(np.zeros(3000))
        .drop(columns="infected")
        .merge(pd.DataFrame({"t": [0, 2, 3, 9, 30]}), how="cross")
    )
    outbreak = cilm.read_outbreak(
        rows.assign(status=0).sample(frac=0.9, random_state=1), survey="t", status="status", latent=1
    )
    model = cilm.Model(cryptic=2, sensitivity=0.8, specificity="beta(20, 1)", lookback=3)
    result = cilm.simulate(model, outbreak, STILL | {"seeding": 0.3, "specificity": 0.9}, (1, 10), seed=1)
    who, step, positive = result.tests
    made = outbreak.tests.take(outbreak.tests.step <= 10)
    assert sorted(zip(who, step, strict=True)) == sorted(zip(made.who, made.step, strict=True))
    assert (result.last_survey, result.detected, np.isnan(result.infected).all()) == (9, None, True)
    since = step - truth(result)[1][who]
    for group, chance in ((np.isnan(since), 0.1), (since == 1, 0.1), (since == 2, 0.8), (since > 2, 0.8)):
        assert agrees(np.array([positive[group].mean()]), np.array([chance]), group.sum())
        assert not agrees(np.array([positive[group].mean()]), np.array([chance + 0.1]), group.sum())

    rogued = cilm.simulate(
        model, outbreak, STILL | {"seeding": 0.3, "specificity": 0.9}, (1, 10), seed=1, cull_after=0
    )
    np.testing.assert_array_equal(rogued.culled, rogued.tests.first_positive(len(rogued)))
    assert not (rogued.tests.step > rogued.culled[rogued.tests.who]).any()


def test_onsets_stay_the_only_record():
    table = line(np.zeros(500), onset=[2] * 5 + [NAN] * 495).drop(columns="infected")
    outbreak, model = cilm.read_outbreak(table, latent=4), cilm.Model(spark="constant", uncertain=["latent"])
    result = cilm.simulate(model, outbreak, STILL | {"epsilon": 0.1}, (3, 12), seed=1)
    infected, onset = truth(result)
    np.testing.assert_array_equal(result.onset, np.where(onset <= 12, onset, NAN))
    np.testing.assert_array_equal(result.infected, result.onset - 4)
    assert result.from_onsets and (onset[:5] == 2).all() and (onset > 12).any()
    assert len(np.unique((onset - infected)[onset > 2])) > 5


def test_a_seed_repeats():
    start, model = cilm.population(index_cases=3, seed=1), cilm.Model(delay=2)
    one, same, other = (
        cilm.simulate(model, start, {"alpha": 1, "beta": 2}, seed=s).to_frame() for s in (1, 1, 2)
    )
    assert one.equals(same) and not one.equals(other)


def test_what_would_surprise_is_said():
    with pytest.warns(cilm.CilmWarning, match="Raise seeding"):
        cilm.simulate(cilm.Model(delay=2), EMPTY, STILL | {"seeding": 0})
    with pytest.warns(cilm.CilmWarning, match="Give --cull-after"):
        cilm.simulate(cilm.Model(delay=2), read(line([0, 1, NAN], culled=[3, 4, NAN])), STILL, (1, 5))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (cilm.Model(delay=2, lookback=5), {}, "seeding=7.5e-05"),
        (cilm.Model(delay=2), {"cull_after": -1}, "--cull-after"),
        (cilm.Model(), {"cull_after": 1}, "Give --delay"),
        (cilm.Model(sensitivity=0.9), {}, "this outbreak has none"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(cilm.InputError, match=message):
        cilm.simulate(model, EMPTY, STILL, (1, 5), **options)
