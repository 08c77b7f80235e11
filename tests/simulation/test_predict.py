import numpy as np
import pytest
from outbreaks import line, read
from simulation.family import agrees, fit_at

import cilm
from cilm import Control
from cilm.simulation.bands import bands

NAN = np.nan
# A neighbour one unit away is certain to be infected, and nobody further.
NEXT_DOOR, CERTAIN = cilm.Model(kernel="gaussian"), {"alpha": 1e30, "scale": 0.14}


def chain(table, window, **options):
    return fit_at(NEXT_DOOR, read(table, **options), window, CERTAIN)


def outcome(fit, control, steps=6):
    """New cases, culls and vaccinations, where nothing is left to chance."""
    totals = cilm.predict(fit, steps, controls={"it": control}, simulations=3, seed=1).totals.loc["it"]
    return totals[["cases_median", "culls_median", "vaccinated_median"]].tolist()


@pytest.fixture(scope="module")
def fit():
    start, theta = cilm.population(size=400, index_cases=4, seed=1), {"alpha": 0.25, "beta": 2}
    outbreak = cilm.simulate(cilm.Model(), start, theta, (1, 12), seed=1)
    return cilm.fit(cilm.Model(), outbreak, (1, 5), seed=1, draws=500, warmup=500)


def test_seeds_and_threads(fit):
    one, two, other = (cilm.predict(fit, 5, seed=s, threads=n) for s, n in ((1, 1), (1, 2), (2, 1)))
    assert one.risk.equals(two.risk)
    assert one.curve.equals(two.curve)
    assert not one.risk.equals(other.risk)
    unseeded = cilm.predict(fit, 5, simulations=50)
    assert unseeded.risk.equals(cilm.predict(fit, 5, simulations=50, seed=unseeded.seed).risk)


def test_a_check_and_a_forecast_cover_their_own_steps(fit):
    check, forecast = cilm.predict(fit, seed=1), cilm.predict(fit, 30, seed=1)
    assert (check.window, check.is_forecast, check.replay_culls) == ((1, 5), False, True)
    assert (forecast.window, forecast.is_forecast, forecast.replay_culls) == ((6, 35), True, False)
    infected = fit.outbreak.infected
    observed = [(infected == t).sum() if t <= np.nanmax(infected) else NAN for t in range(6, 36)]
    np.testing.assert_array_equal(forecast.curve["observed"], observed)
    np.testing.assert_array_equal(forecast.risk["risk"].isna(), infected <= 5)
    assert forecast.warnings == ()


def test_bands():
    assert bands(np.arange(1, 201)[::-1]).tolist() == [100.5, 5, 196]


def test_the_latent_and_the_infectious_are_carried_forward():
    table = line([0, NAN, NAN, NAN, NAN, 3, NAN, NAN, 2, NAN]).assign(x=[0, 1, 5, 6, 9, 10, 15, 19, 20, 30])
    result = cilm.predict(chain(table, (1, 4), latent=2, period=2), 3, simulations=3, seed=1)
    # The first case was removed at 4. The others have their onsets at 4 and at 5.
    assert result.curve["median"].tolist() == [1, 1, 0]
    assert np.flatnonzero(result.risk["risk"] == 1).tolist() == [4, 7]


def test_a_forecast_uses_nothing_recorded_after_its_start():
    known = line([0, 0, 2, 3, NAN, NAN, NAN], onset=[0, 1, 2, NAN, NAN, NAN, NAN], culled=[1, 3] + [NAN] * 5)
    later = known.assign(
        infected=[0, 0, 2, 3, 9, NAN, NAN], onset=[0, 1, 2, 8, 9, NAN, NAN], culled=[1, 3, 4, 20, 21, 4, NAN]
    )
    one, other = (
        cilm.predict(
            fit_at(cilm.Model(), read(table, onset="onset"), (1, 3), {"alpha": 0.3, "beta": 1}), 5, seed=1
        )
        for table in (known, later)
    )
    assert one.risk.equals(other.risk)
    assert one.risk["risk"].min() > 0


def test_a_case_is_removed_given_how_long_it_has_lasted():
    """Periods of 1, 3 and 5 are on record. One that has lasted 2 steps reaches a fourth half of the time."""
    table = line([0, 0, 0, 8, NAN], culled=[1, 3, 5, NAN, NAN])
    edges = cilm.data.network.Edges(*np.array([[3], [4]]), *np.array([[1.0], [12], [12]]))
    model = cilm.Model(kernel=None, networks={"visit": edges})
    fit = fit_at(model, read(table), (1, 10), {"alpha": 1e9, "network.visit": 1})
    share = cilm.predict(fit, 2, simulations=4000, seed=1).risk["risk"].to_numpy()[-1:]
    assert agrees(share, np.array([1 / 2]), 4000)
    assert not agrees(share, np.array([1 / 3]), 4000)


@pytest.mark.parametrize(("replay", "cases"), [(None, 4), (False, 4), (True, 1)])
def test_replaying_culls_in_a_forecast(replay, cases):
    fit = chain(line([0, 1, NAN, NAN, NAN, NAN], culled=[NAN, NAN, NAN, 2, NAN, NAN]), (1, 1), period=2)
    result = cilm.predict(fit, 6, after=1, replay_culls=replay, seed=1)
    assert result.totals.loc["baseline", ["cases_median", "culls_median"]].tolist() == [cases, 0]
    assert f"culls are {'' if replay else 'not '}replayed" in result.describe()
    assert any(note.code == "later-culls-replayed" for note in result.notices) == bool(replay)


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (Control(), [3, 0, 0]),
        (Control(period=0), [0, 0, 0]),
        (Control(period=1), [3, 0, 0]),
        (Control(cull_radius=0.9), [3, 0, 0]),
        (Control(cull_radius=1), [0, 1, 0]),
        (Control(cull_radius=2), [0, 2, 0]),
        (Control(cull_radius=1, delay=1), [1, 1, 0]),  # infected, and culled before its onset
        (Control(cull_radius=2, delay=2), [1, 3, 0]),  # culled at its onset, so it still gets a ring
        (Control(vaccinate_radius=2), [0, 0, 2]),
        (Control(vaccinate_radius=2, delay=1), [1, 0, 3]),  # too late for the first, whose own ring adds one
        (Control(vaccinate_radius=1, efficacy=0), [3, 0, 3]),
        (Control(cull_radius=1, vaccinate_radius=3), [0, 1, 2]),
    ],
)
def test_controls_on_a_chain(control, expected):
    """The first case has its onset at 2. Left alone, it and its heirs infect at 3, 5 and 7."""
    assert outcome(chain(line([1] + [NAN] * 7), (1, 1), latent=1, period=3), control) == expected


def test_overdue_measures_are_taken_at_once():
    fit = chain(line([0, NAN, NAN, NAN]), (1, 4), period=9)
    assert outcome(fit, Control()) == [3, 0, 0]
    assert outcome(fit, Control(period=2)) == [0, 0, 0]
    assert outcome(fit, Control(cull_radius=1, delay=1)) == [0, 1, 0]


def test_rings_cross_clusters_and_vaccines_fail_at_their_rate():
    start = cilm.population("loose5", 3000, index_cases=40, seed=1)
    offsets = start.positions[:, None] - start.positions[start.infected == 0]
    near = (np.linalg.norm(offsets, axis=2) <= 6).any(axis=1) & np.isnan(start.infected)
    model = cilm.Model(cilm.KMeans(30), "constant")
    fit = fit_at(model, start, (0, 0), {"alpha": 0, "beta": 1, "epsilon": 0})
    assert outcome(fit, Control(vaccinate_radius=6)) == [0, 0, near.sum()]
    fit = fit_at(model, start, (0, 0), {"alpha": 0, "beta": 1, "epsilon": 100})
    control = Control(vaccinate_radius=6, efficacy=0.7)
    averted = cilm.predict(fit, 1, controls={"it": control}, simulations=1, seed=1).totals.at[
        "it", "averted_median"
    ]
    assert agrees(np.array([averted / near.sum()]), np.array([0.7]), near.sum())
    assert not agrees(np.array([averted / near.sum()]), np.array([0.3]), near.sum())


def test_stronger_control_leaves_fewer_cases(fit):
    controls = {
        "nothing": Control(),
        "quick": Control(period=1),
        "late": Control(cull_radius=3, delay=2),
        "narrow": Control(cull_radius=3),
        "wide": Control(cull_radius=6),
        "leaky": Control(vaccinate_radius=6, efficacy=0.5),
        "sound": Control(vaccinate_radius=6),
    }
    result = cilm.predict(fit, 8, controls=controls, seed=1)
    cases, culls = result.totals["cases_median"], result.totals["culls_median"]
    assert cases["baseline"] == cases["nothing"] > cases["late"] > cases["narrow"] > cases["wide"]
    assert cases["baseline"] > cases["leaky"] > cases["sound"]
    assert cases["baseline"] > cases["quick"]
    assert culls["wide"] > culls["quick"] == 0
    assert result.curve.equals(cilm.predict(fit, 8, seed=1).curve)


def test_warnings(fit):
    with pytest.warns(cilm.CilmWarning, match="The fit saw the steps up to 5"):
        assert cilm.predict(fit, after=3).window == (4, 5)
    with pytest.warns(cilm.CilmWarning, match="--simulations 100"):
        (note,) = cilm.predict(fit, simulations=10).notices
    assert (note.code, note.options) == ("too-few-simulations", {"simulations": 100})


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"steps": 0}, "too-small", "steps must be at least 1"),
        ({"simulations": 0}, "too-small", "simulations must be at least 1"),
        ({"after": 5}, "nothing-to-forecast", "--steps"),
        ({"after": 99, "steps": 1}, "forecast-past-record", "earlier --after"),
        ({"controls": [Control(period=1)]}, "wrong-type", "Give controls by name"),
        ({"controls": {"baseline": Control(period=1)}}, "duplicate-scenarios", "Choose another name"),
    ],
)
def test_bad_options(fit, options, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        cilm.predict(fit, **options)
    assert error.value.code == code


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cull_radius=-1", "distance of 0 or more"),
        ("radius=3", "no control setting 'radius'"),
        ("period=1.5", "whole number"),
        ("period=1,period=2", "each setting once"),
        ("period", "with a number"),
        ("delay=2", "that of a ring"),
        ("efficacy=0.5", "that of a vaccine"),
        ("vaccinate_radius=1,efficacy=90", "from 0 to 1"),
    ],
)
def test_bad_controls(text, message):
    with pytest.raises(cilm.InputError, match=message):
        Control.parse(text)
