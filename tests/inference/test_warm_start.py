"""Fits that start from an earlier one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import changing, random_table, read

import cilm
from cilm.data.history import Histories, History
from cilm.inference.carried_parameters import CarriedParameters
from cilm.inference.diagnostics import UNDETECTED
from cilm.inference.fit import fit_within
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.hidden.repair import repaired
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.steps.step import ChainState, Handover
from cilm.inference.tuning import Tuning
from cilm.inference.warm_start import spread_histories, warm_start
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.record_ranges import find_ranges
from cilm.model.bound import bind
from cilm.runtime.time_limit import TimeLimit

MODEL = cilm.Model(delay=2, spark="constant", fixed={"delay.shape": 5, "beta": 2})
YESTERDAY, TODAY = (1, 6), (1, 7)


def table():
    rows = random_table(3, n=40).rename(columns={"infected": "detected"})
    return rows.assign(id=[f"F{n}" for n in range(len(rows))])


def detections(rows, **options):
    return cilm.read_outbreak(rows, detected="detected", removed="culled", latent=1, never="none", **options)


def edited():
    """In another order, with a case withdrawn, one moved, a farm removed and one added."""
    rows = table()
    withdrawn, moved = rows.index[rows["detected"].between(3, 5) & rows["culled"].isna()][:2]
    rows.loc[[withdrawn, moved], "detected"] = np.nan, 1
    rows.loc[99] = rows.loc[0].to_dict() | {"id": "new", "x": 5.5, "detected": 4}
    return rows.drop(index=1).iloc[::-1]


def fit_from(earlier, model, outbreak, window, draws, warmup=None, chains=2, seed=1):
    sampling = {"chains": chains, "draws": draws, "warmup": warmup, "target_accept": None}
    return fit_within(TimeLimit(), model, outbreak, window, seed=seed, earlier=earlier, **sampling)


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    path = tmp_path_factory.mktemp("yesterday") / "fit.nc"
    fit_from(None, MODEL, detections(table()), YESTERDAY, 200).save(path)
    return cilm.load(path)


def distances(one, other):
    """Between the means of two fits, in Monte Carlo standard errors."""
    means = [pd.Series({**each.draws, UNDETECTED: each.undetected}).map(np.mean) for each in (one, other)]
    variances = [each.diagnostics["sd"] ** 2 / each.diagnostics["ess_bulk"] for each in (one, other)]
    return (means[0] - means[1]).abs() / np.sqrt(sum(variances))


def test_an_updated_fit_agrees_with_a_fresh_one_and_not_with_yesterdays(yesterday, capsys):
    outbreak = detections(edited())
    updated = fit_from(yesterday, MODEL, outbreak, TODAY, 700)
    assert "afresh" not in capsys.readouterr().err
    fresh = fit_from(None, MODEL, outbreak, TODAY, 700, seed=2)
    assert distances(updated, fresh).max() < 4 < distances(updated, yesterday).max()


def test_the_chains_start_apart_and_with_the_earlier_tuning(yesterday):
    bound = bind(MODEL, detections(edited()), TODAY, 1)
    warm = warm_start(yesterday, bound, 2)
    assert warm.is_tuned and not warm.goes_on
    slowest = yesterday.diagnostics["ess_bulk"].idxmin()
    kept = dict(zip(yesterday.posterior.bound.layout.names, yesterday.hidden.points.T, strict=True))
    values = kept.get(slowest, np.diff(yesterday.hidden.histories.starts))
    low, high = values[spread_histories(yesterday, 2)]
    assert low <= np.quantile(values, 0.15) < np.quantile(values, 0.85) <= high

    step = HiddenStep(Engine(bound), 2, 0.8)
    step.start(warm.states[0], np.random.default_rng(0))
    then, now = yesterday.ends.tuning, step.tuning
    np.testing.assert_allclose(now.precision, then.precision, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(now.log_steps, then.log_steps)
    by_id = [
        pd.Series(each.chances[0], own.ids)
        for each, own in ((then, yesterday.outbreak), (now, bound.outbreak))
    ]
    pd.testing.assert_series_equal(by_id[1], by_id[0].reindex(bound.outbreak.ids, fill_value=0))


def test_a_model_with_other_parameters_starts_afresh(yesterday):
    for model in (replace(MODEL, drift=True), replace(MODEL, kernel="offset-power")):
        assert warm_start(yesterday, bind(model, yesterday.outbreak, YESTERDAY, 1), 2) is None


def test_chains_go_on_only_in_the_very_same_posterior(yesterday):
    def goes_on(model=MODEL, rows=None, window=YESTERDAY, chains=2):
        outbreak = detections(table() if rows is None else rows)
        return warm_start(yesterday, bind(model, outbreak, window, 1), chains).goes_on

    assert goes_on()
    assert not goes_on(window=TODAY) and not goes_on(chains=3) and not goes_on(rows=edited())
    assert not goes_on(replace(MODEL, fixed={"delay.shape": 5, "beta": 2.1}))
    assert not goes_on(rows=table().assign(x=lambda rows: rows["x"] + (rows.index == 5) / 100))


def test_chains_with_hidden_times_go_on_from_their_draws(yesterday):
    longer = fit_from(yesterday, MODEL, detections(table()), YESTERDAY, 300)
    np.testing.assert_array_equal(longer.draws["alpha"][:, :200], yesterday.draws["alpha"])
    np.testing.assert_array_equal(longer.undetected[:, :200], yesterday.undetected)
    assert longer.undetected.shape == (2, 300) and longer.settings.warmup == yesterday.settings.warmup
    n_cases = (longer.outbreak.detected <= YESTERDAY[1]).sum()
    assert longer.hidden.probability.sum() == pytest.approx(n_cases + longer.undetected.mean(), rel=0.01)
    assert fit_from(longer, MODEL, detections(table()), YESTERDAY, 300).draws is longer.draws


def test_chains_with_known_times_go_on_and_follow_a_new_day():
    model, outbreak = cilm.Model(spark="constant", drift=True), read(random_table(1, n=80), period=5)
    first = fit_from(None, model, outbreak, YESTERDAY, 300)
    longer = fit_from(first, model, outbreak, YESTERDAY, 1000)
    np.testing.assert_array_equal(longer.draws["beta"][:, :300], first.draws["beta"])
    assert distances(longer, fit_from(None, model, outbreak, YESTERDAY, 1000, seed=2)).max() < 4
    updated, fresh = (fit_from(each, model, outbreak, TODAY, 1000) for each in (first, None))
    assert distances(updated, fresh).max() < 4 and not np.array_equal(
        updated.draws["beta"], fresh.draws["beta"]
    )


def test_joined_draws_weigh_each_part_by_its_length():
    def part(n_draws, who):
        histories = Histories.of([(np.array([who]), *np.zeros((3, 1)))] * 8)
        counts = np.array([0, who]), np.zeros(2, int), np.ones(2)
        return HiddenDraws(histories, np.full((8, 1), who), np.zeros((2, n_draws), int), *counts)

    joined = part(30, 1).followed_by(part(10, 2))
    assert joined.histories.who.tolist() == joined.points[:, 0].tolist() == [1, 1, 1, 1, 2] * 2
    assert dict(zip(joined.who, joined.probability, strict=True)) == {0: 1, 1: 0.75, 2: 0.25}


@pytest.mark.parametrize("uncertain", [(), ("latent", "period")])
@pytest.mark.parametrize("seed", range(3))
def test_any_history_is_repaired_into_one_that_the_sampler_takes(seed, uncertain):
    rng, rows = np.random.default_rng(seed), random_table(seed, n=30).rename(columns={"infected": "detected"})
    rows["id"] = np.arange(len(rows))
    negatives = pd.DataFrame({"id": rows["id"][rows["detected"].isna()][:5], "sampled": 5, "result": 0})
    outbreak = changing(detections(rows, period=4, tests=negatives), ["absent"], seed)
    bound = bind(cilm.Model(delay=2, spark="constant", uncertain=uncertain), outbreak, TODAY, 1)
    infected = np.where(rng.random(len(rows)) < 0.6, rng.integers(-12, 10, len(rows)), np.nan)
    wild = History(
        infected, infected + rng.integers(0, 4, len(rows)), infected + rng.integers(0, 6, len(rows))
    )
    history = repaired(wild, bound.observation, find_ranges(bound.observation))

    who = np.flatnonzero(np.isfinite(history.infected))
    assert not outbreak.absences.absent(who, history.infected[who]).any()
    step = HiddenStep(Engine(bound), 1, 0.8)
    step.start(ChainState(bound.layout.start(), history, Handover(None, goes_on=False)), rng)
    assert np.isfinite(step.work.value_and_gradient(step.work.position)[0])
    with pytest.raises(cilm.InputError):
        step.start(ChainState(bound.layout.start(), wild), rng)


def test_parameters_are_carried_by_name_to_knots_that_have_moved():
    outbreak = read(random_table(1, n=200, steps=50), period=5)
    model = cilm.Model("zone", spark="constant", drift=True, vary=["beta"], susceptibility="z")
    then, now = (bind(model, outbreak, window, 1).layout for window in ((1, 44), (1, 45)))
    free = then.start() + np.random.default_rng(0).normal(0, 0.5, then.n_free)
    values = pd.Series(np.asarray(then.constrain(free).point), then.names)
    np.testing.assert_allclose(
        CarriedParameters(then, outbreak.calendar).coordinates(values.to_dict()), free, atol=1e-4
    )

    carried = CarriedParameters(now, outbreak.calendar).coordinates(values.to_dict())
    reached = pd.Series(np.asarray(now.constrain(carried).point), now.names)
    others = [name for name in now.names if not name.startswith("drift[")]
    np.testing.assert_allclose(reached[others], values[others], rtol=1e-4)
    wanted = np.interp(now.walk.knots, then.walk.knots, values.iloc[then.slices["drift"]])
    # Today's walk must have a mean of 0 over today's cases. The nearest that has beats any that is merely shifted.
    cases = outbreak.infected[(outbreak.infected >= 1) & (outbreak.infected <= 45)]
    offset = np.interp(cases, now.walk.knots, wanted).mean()
    miss = np.sqrt(np.mean((reached.iloc[now.slices["drift"]] - wanted) ** 2))
    assert miss <= abs(offset) < 0.1 * np.ptp(wanted)


def test_a_learned_precision_replaces_only_its_own_block():
    factor, learned = np.random.default_rng(0).normal(size=(2, 4, 4))
    precision = np.full((4, 4), np.nan)
    precision[:2, :2] = (learned @ learned.T)[:2, :2]
    new = Tuning.of(Tuning(precision, np.zeros(1)).applied_to(factor), [0]).precision
    np.testing.assert_allclose(new[:2, :2], precision[:2, :2])
    np.testing.assert_allclose(new[2:, 2:], Tuning.of(factor, [0]).precision[2:, 2:])
