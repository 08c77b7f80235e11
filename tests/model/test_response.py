"""The response in force: who was in a zone, what is refused, and what a fit makes of it."""

import json
import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from outbreaks import changing, line, random_table, read, restocked
from scipy import stats
from simulation.family import fit_at, random_point
from simulation.plain_control import PlainControl

import cilm
from cilm.cli.config import with_config
from cilm.cli.main import make_app
from cilm.evaluation.search.candidates import at_default, read_scope
from cilm.evaluation.search.structure import Structures
from cilm.likelihood import plain
from cilm.model.bound import bind
from cilm.model.response import zones
from cilm.model.response.checks import response_warnings
from cilm.model.variants import with_effects_allowed_unseen

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
NAN = np.nan
ESTIMATED = "zone_radius=3,zone_effect=estimate"


def in_zone(bound, t):
    """Whether each individual is in a zone of the first measure at a step."""
    return bound.response.zones[0].absent(np.arange(len(bound.outbreak)), t)


def detected(steps, removed=NAN, **columns):
    table = line(steps, removed=removed, **columns).rename(columns={"infected": "detected"})
    return cilm.read_outbreak(table, detected="detected", removed="removed", never="none", latent=1)


def code_of(function, *arguments, **named):
    with pytest.raises(cilm.InputError) as refusal:
        function(*arguments, **named)
    return refusal.value.code


@pytest.mark.parametrize("most_pairs", [0, 100])
@pytest.mark.parametrize(
    "settings",
    [{}, {"zone_duration": 2}, {"delay": 2, "start": 5}, {"zone_duration": 1, "start": 3, "end": 6}],
)
def test_zones_are_where_the_simulators_rule_puts_them(monkeypatch, settings, most_pairs):
    monkeypatch.setattr(zones, "_MOST_PAIRS_EACH", most_pairs)
    table = random_table(2, n=80, side=14)
    table[["x", "y"]] = table[["x", "y"]].round()  # so that many are exactly on the edge of a zone
    outbreak, settings = read(table, latent=1, period=2), settings | {"zone_radius": 2, "zone_effect": 0.5}
    bound = bind(cilm.Model(response=settings), outbreak, (1, 9), 0)
    distances = np.hypot(*(outbreak.positions[:, None] - outbreak.positions).T)
    control = PlainControl(settings, -5, 20, distances, distances, (1, 80), np.random.default_rng(1))
    onset, removed = (np.nan_to_num(times, nan=np.inf)[None] for times in (outbreak.onset, outbreak.removed))
    for t in range(-6, 12):
        control.act(t, onset, removed.copy(), removed)
        expected = control.zoned_until[0] >= t + 1
        np.testing.assert_array_equal(in_zone(bound, t + 1), expected)
        if t >= 0:
            at_risk = np.flatnonzero(outbreak.history.at_risk(t + 1))
            np.testing.assert_array_equal(
                bound.episodes.zone[bound.episodes.at(at_risk, t + 1)], expected[at_risk]
            )


def test_the_recorded_zones_and_isolation_give_the_reference_chances(shared):
    """Every history of five individuals is weighed, with z and q read from the episodes."""
    expected = json.loads((shared / "reference/response.json").read_text())["exact"][1]["infection_times"]
    outbreak = cilm.read_outbreak(
        shared / "data/hidden/five.csv", detected="detected", removed="removed", latent=1
    )
    model = cilm.Model(delay=2, response="zone_radius=2.1,zone_effect=0.8,zone_duration=2", isolation=0.7)
    bound, everyone = bind(model, outbreak, (1, 8), 0), np.arange(5)
    culled, seen = np.nan_to_num(outbreak.culled, nan=np.inf), outbreak.detected
    options = [
        [*map(int, expected[name]), *[99] * int(np.isnan(n))] for name, n in zip("ABCDE", seen, strict=True)
    ]
    infected = np.stack(np.meshgrid(*options), axis=-1).reshape(-1, 5)

    delay, distances = stats.nbinom(3, 0.6), np.hypot(*(outbreak.positions[:, None] - outbreak.positions).T)
    unseen = delay.sf(np.minimum(culled, 8) - infected - 1)
    weights = np.where(np.isnan(seen), unseen, delay.pmf(np.nan_to_num(seen) - infected - 1)).prod(axis=1)
    kernel = 0.3 * (distances + np.diag(np.full(5, np.inf))) ** -1.5
    for t in range(-3, 9):
        rate, rows = np.full(infected.shape, 0.02), bound.episodes.at(everyone, t)
        if t >= 1:
            sources = ((infected + 1 < t) & (t <= culled)) * bound.rate.transmissibility.at({}, rows)
            rate = bound.rate.zone_factor({}, rows) * (sources @ kernel)
        escapes = (t < infected) & (t <= culled)
        weights *= np.where(infected == t, -np.expm1(-rate), np.exp(-rate * escapes)).prod(axis=1)
    for i, chances in enumerate(expected.values()):
        found = {step: weights[infected[:, i] == int(step)].sum() / weights.sum() for step in chances}
        assert found == pytest.approx(chances, abs=1e-5)


def test_a_zone_stays_in_its_own_population():
    table = line([0, NAN, NAN, NAN], plot=list("aabb"))
    bound = bind(
        cilm.Model(response="zone_radius=1e9,zone_effect=0.5"), read(table, separate="plot"), (1, 2), 0
    )
    assert in_zone(bound, 1).tolist() == [True, True, False, False]


def test_with_no_detections_zones_follow_first_positive_results():
    table = line([NAN] * 3, id=list("abc")).drop(columns="infected")
    tests = pd.DataFrame({"id": list("aaac"), "time": [1, 3, 5, 6], "result": [0, 1, 1, 0]})
    outbreak = cilm.read_outbreak(table, id="id", tests=tests, latent=1)
    bound = bind(cilm.Model(response="zone_radius=1,zone_effect=0.5"), outbreak, (2, 6), 0)
    assert [in_zone(bound, t).sum() for t in (3, 4)] == [0, 2]


def test_episodes_are_split_only_where_the_rate_changes():
    outbreak = detected([1, 3, NAN, NAN], removed=[1, 5, 1, NAN])

    def n_rows(**parts):
        return np.bincount(bind(cilm.Model(delay=2, **parts), outbreak, (1, 6), 0).episodes.who).tolist()

    assert n_rows(response="zone_radius=9,zone_effect=0", isolation=0) == [1, 1, 1, 1]
    assert n_rows(response="zone_radius=9,zone_effect=0.5,zone_duration=4") == [1, 2, 1, 2]
    assert n_rows(isolation=0.5) == [1, 2, 1, 1]


def test_the_response_moves_no_prior_and_can_be_taken_away():
    table = random_table(3, n=40)
    history = read(table, period=3).history
    table = table.assign(detected=table.pop("infected") + 1).drop(columns="culled")
    outbreak = changing(cilm.read_outbreak(table, detected="detected", never="none", period=3), ["own"])
    network = {"county": cilm.Network(column="county")}
    untouched = cilm.Model(spark="constant", susceptibility="scale(z)", networks=network, delay=2)
    model = replace(untouched, response="zone_radius=3,zone_effect=0.5,stop_contacts=true", isolation=0.5)
    bound, without = (bind(each, outbreak, (1, 7), 0) for each in (model, untouched))
    point = bound.layout.constrain(bound.layout.start() + 0.3).point
    np.testing.assert_allclose(point, without.layout.constrain(without.layout.start() + 0.3).point)

    bound = pickle.loads(pickle.dumps(bound))
    fought, taken_away, expected = (
        plain.log_likelihood(each, history, bound.layout.unpack(point))
        for each in (bound, bound.without_response(), without)
    )
    np.testing.assert_allclose(taken_away, expected)
    assert not np.allclose(fought, expected)


def test_restocking_moves_no_prior():
    table = random_table(3, n=40).drop(columns="culled")
    table.loc[5::2, "infected"] = NAN
    flocks = restocked(table, period=3)
    farms = replace(flocks.take(flocks.farms.first_flock), flocks=None, absences=None)
    model = cilm.Model("zone", "constant", kernel="cauchy", uncertain="infection")
    layouts = [bind(model, outbreak, (1, 7), 0).layout for outbreak in (flocks, farms)]
    np.testing.assert_allclose(*(layout.constrain(layout.start()).point for layout in layouts))


def test_a_response_is_a_control_or_text_or_several():
    control = cilm.Control(zone_radius=3, zone_effect="estimate")
    for given in (control, ESTIMATED, [ESTIMATED], {"zone_radius": 3, "zone_effect": "estimate"}):
        assert cilm.Model(response=given).response == (control,)
    model = cilm.Model(response=[ESTIMATED, "cull_radius=1"], fixed={"isolation": 0.5})
    assert model.estimated_effects == ["zone_effect", "isolation"]
    assert repr(eval(repr(model), {"Model": cilm.Model, "Control": cilm.Control})) == repr(model)


def test_toml_gives_measures_as_text_or_as_tables(tmp_path):
    (tmp_path / "a.toml").write_text(
        "[[response]]\nzone_radius = 3\nzone_effect = 'estimate'\nstart = 2031-01-28\n"
        "[[response]]\ncull_radius = 1\ncapacity = 9\ncases_first = true\nonly = \"kind in ['a', 'b']\"\n"
    )
    words = with_config(make_app(), ["fit", "--config", str(tmp_path / "a.toml")])
    assert cilm.Model(response=[word.removeprefix("--response=") for word in words[1:]]).response == (
        cilm.Control(zone_radius=3, zone_effect="estimate", start="2031-01-28"),
        cilm.Control(cull_radius=1, capacity=9, cases_first=True, only="kind in ['a', 'b']"),
    )


@pytest.mark.parametrize(
    ("parts", "code"),
    [
        ({"response": 3}, "wrong-type"),
        ({"response": {"radius": 3}}, "unknown-name"),
        ({"response": "zone_radius=1..5,zone_effect=0.5"}, "range-in-response"),
        ({"response": "detection_speed=2"}, "not-for-response"),
        ({"response": "cull_radius=1,cost=5"}, "not-for-response"),
        ({"response": "stop_contacts=true"}, "ban-without-network"),
        (
            {"response": "zone_radius=3,zone_effect=0.5", "fixed": {"zone_effect": 0.2}},
            "effect-not-estimated",
        ),
        ({"isolation": 70}, "out-of-range"),
        ({"isolation": True}, "out-of-range"),
        ({"isolation": 0.5, "priors": {"isolation": "beta(2, 2)"}}, "given-twice"),
        ({"spark_drift": True}, "needs-constant-spark"),
        ({"delay_covariates": "z"}, "needs-delay"),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(parts, code):
    assert code_of(cilm.Model, **parts) == code


@pytest.mark.parametrize(
    ("parts", "code"),
    [
        (
            {"response": [f"{ESTIMATED},end=3", "zone_radius=1,zone_effect=0.2,start=3"]},
            "conflicting-measures",
        ),
        ({"response": ["cull_radius=1", "cull_radius=2,start=4"]}, "conflicting-measures"),
        ({"response": f"{ESTIMATED},start=5,end=2"}, "control-ends-before-start"),
        ({"response": f"{ESTIMATED},start=7"}, "nobody-in-zone"),
        ({"response": "zone_radius=0.5,zone_effect=estimate"}, "nobody-in-zone"),
        ({"response": "zone_radius=50,zone_effect=estimate"}, "everyone-in-zone"),
        ({"isolation": "estimate"}, "nobody-isolated"),
        ({"delay_covariates": "same"}, "unidentified-term"),
        ({"delay_covariates": "mean"}, "duplicate-parameter"),
    ],
)
def test_a_response_that_the_record_cannot_bear_is_refused_before_any_sampling(parts, code):
    outbreak = detected([1, 3, NAN, NAN], removed=[1, 3, NAN, NAN], same=1, mean=[1, 2, 3, 5])
    assert code_of(cilm.fit, cilm.Model(delay=2, **parts), outbreak, (2, 6)) == code


def test_an_effect_that_is_unseen_in_an_earlier_window_keeps_its_prior():
    model = cilm.Model(delay=2, response=f"{ESTIMATED},start=7", isolation="estimate")
    allowed = bind(with_effects_allowed_unseen(model), detected([1, NAN], removed=[1, NAN]), (1, 6), 0)
    allowed.check_identified()
    assert {str(allowed.layout.prior(name)) for name in model.estimated_effects} == {"beta(1, 1)"}


def test_with_known_times_isolation_only_rescales_alpha():
    outbreak = read(line([0, 1, 3, NAN]))
    assert code_of(cilm.fit, cilm.Model(isolation="estimate"), outbreak) == "isolation-from-onset"
    halved = cilm.Likelihood(cilm.Model(isolation=0.5), outbreak)
    assert halved({"alpha": 0.4, "beta": 1}) == pytest.approx(
        cilm.Likelihood(cilm.Model(), outbreak)({"alpha": 0.2, "beta": 1})
    )
    assert [notice.code for notice in response_warnings(halved.bound)] == ["isolation-from-onset"]


@pytest.mark.parametrize(
    ("response", "removed", "codes"),
    [
        ("zone_radius=0.5,zone_effect=0.5,cull_radius=1", NAN, ["nobody-in-zone", "culls-not-recorded"]),
        ("zone_radius=1,zone_effect=0.5,cull_radius=1", 4, []),
        ("vaccinate_radius=1", NAN, ["vaccination-not-recorded"]),
        ("zone_radius=0.5,zone_effect=0.5,cull_radius=1,vaccinate_radius=2,start=7", NAN, []),
    ],
)
def test_a_measure_that_the_fit_cannot_see_brings_a_warning(response, removed, codes):
    outbreak = detected([1, 3, NAN, NAN], removed=[2, NAN, removed, NAN])
    bound = bind(cilm.Model(delay=2, response=response), outbreak, (1, 6), 0)
    assert [notice.code for notice in response_warnings(bound)] == codes


def test_the_mean_delay_is_log_linear_and_the_guess_is_of_the_average():
    outbreak = detected([1, 3, NAN, NAN], kind=list("abba"))
    bound = bind(cilm.Model(delay=6, delay_covariates="kind"), outbreak, (1, 6), 0)
    free = bound.layout.start()
    free[bound.layout.free.index("delay.kind[T.b]")] = 1.0
    means = bound.observation.delay_means(
        bound.layout.unpack(bound.layout.constrain(free).point), np.arange(4)
    )
    assert means == pytest.approx(6 * np.exp([-0.35, 0.35, 0.35, -0.35]))
    assert bound.observation.delay_classes.tolist() == [0, 1, 1, 0]


def test_a_saved_fit_keeps_its_response(tmp_path):
    table = line([f"2031-01-0{day}" for day in (1, 3, 5)] + [None])
    start, end = date(2031, 1, 3), np.datetime64("2031-01-05", "ns")
    response = [cilm.Control(zone_radius=1, zone_effect="estimate", start=start, end=end), "cull_radius=2"]
    model = cilm.Model(spark="constant", spark_drift=True, response=response, isolation=0.25)
    outbreak = read(table)
    fit = fit_at(model, outbreak, None, random_point(model, outbreak, 1, None))
    fit.save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(model)
    assert loaded.posterior.bound.response.dates == fit.posterior.bound.response.dates
    assert list(loaded.draws) == list(fit.draws)


@pytest.fixture(scope="module")
def fought():
    """Zones halve the spread from step 14, and a spillover peaks at step 8 and fades. It is simulated here."""
    rng, n = np.random.default_rng(1), 1200
    xy = rng.uniform(0, 70, (n, 2))
    distance = np.hypot(*(xy[:, None] - xy).T)
    kernel, infected, zoned_until = 0.09 * np.exp(-0.6 * distance), np.full(n, np.inf), np.zeros(n)
    for t in range(1, 41):
        if t >= 14:
            centres = (infected == t - 1) | ((t == 14) & (infected < t) & (t <= infected + 4))
            zoned_until[(distance[centres] <= 3).any(axis=0)] = t + 2
        rate = kernel[(infected < t) & (t <= infected + 4)].sum(axis=0) * np.where(t <= zoned_until, 0.5, 1)
        rate += 0.006 * np.exp(-0.5 * ((t - 8) / 4) ** 2)
        infected[np.isinf(infected) & (rng.random(n) < -np.expm1(-rate))] = t
    table = pd.DataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "infected": np.where(np.isinf(infected), NAN, infected)}
    )
    model = cilm.Model(
        spark="constant", kernel="exponential", response=f"{ESTIMATED},zone_duration=3,start=14"
    )
    return model, read(table, period=4)


def test_a_fit_finds_the_zones_effect_and_a_spillover_that_has_faded(fought):
    model, outbreak = fought
    fit = cilm.fit(
        replace(model, spark_drift=True), outbreak, (1, 40), chains=1, draws=300, warmup=200, seed=1
    )
    effect = fit.draws["zone_effect"]
    assert abs(effect.mean() - 0.5) < 3 * effect.std() < 0.45
    peak, today = (fit.draws["epsilon"] * np.exp(fit.draws[f"spark_drift[{t}]"]) for t in (8, 40))
    assert abs(np.log(peak / 0.006).mean()) < 3 * np.log(peak).std()
    assert np.quantile(today / peak, 0.95) < 0.1


def test_the_search_finds_that_the_spark_drifts_and_keeps_the_response(fought):
    model, outbreak = fought
    assert (
        code_of(read_scope, replace(model, spark="none"), outbreak, "spark-drift", None)
        == "needs-constant-spark"
    )
    assert at_default(replace(model, spark="none"), outbreak, typed=["spark"]) == ["drift"]
    scope = read_scope(model, outbreak, ["spark", "spark-drift"], None)
    search = Structures(bind(model, outbreak, (1, 40), 0), scope, [outbreak.history])
    search.climb()
    assert search.by_part(search.best) == {"spark": "constant", "spark_drift": "yes"}
    tried = [search.build(options) for options in search.probabilities()]
    assert {(each.spark, each.spark_drift) for each in tried} == {
        ("constant", True),
        ("constant", False),
        ("none", False),
    }
    assert {each.response for each in tried} == {model.response}
