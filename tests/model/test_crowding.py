"""Spread that grows less than in proportion to crowding: the count of neighbours, its effect, and the search for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.evaluation.search.candidates import at_default, read_scope
from cilm.evaluation.search.structure import Structures
from cilm.inference.choice import CROWDING
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import bind
from cilm.model.crowding import count_neighbours, parse_crowding, usual_distance

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

SIDE, IN_COUNTRY, IN_TOWN = 20, 4, 32
MODEL = cilm.Model(kernel="exponential", spark="constant")


def census(in_town=IN_TOWN):
    """Cells of width 1, with open country in the west and a town in the east."""
    x, y = (axis.ravel() + 0.5 for axis in np.meshgrid(np.arange(SIDE), np.arange(SIDE)))
    return pd.DataFrame({"x": x, "y": y, "n": np.where(x < SIDE / 2, IN_COUNTRY, in_town)})


def placed(cases, hosts=None, **options):
    hosts = census() if hosts is None else hosts
    return cilm.read_outbreak(cases, hosts=hosts, cell=1, period=1, **options)


def one_generation(power):
    """60 first cases, half in the town, and those whom they infect, drawn without cilm.

    A case in the country infects 2 on average, and one in the town 2 · 8^power.
    """
    rng = np.random.default_rng(1)
    first = rng.uniform([2, 2], [8, 18], (60, 2)) + np.repeat([[0, 0], [10, 0]], 30, axis=0)
    sources = np.repeat(first, rng.poisson(np.repeat([2, 2 * 8**power], 30)), axis=0)
    offsets = rng.gamma(2, 0.5, len(sources)) * np.exp(2j * np.pi * rng.random(len(sources)))
    second = np.clip(sources + np.column_stack([offsets.real, offsets.imag]), 0.01, SIDE - 0.01)
    cases = pd.DataFrame(np.vstack([first, second]), columns=["x", "y"])
    return cases.assign(infected=np.repeat([1, 2], [len(first), len(second)]))


def search_of(model, outbreak, search=None):
    bound = bind(model, outbreak, (2, 2), 0)
    return Structures(bound, read_scope(model, outbreak, search, None), [outbreak.history])


def test_the_count_is_close_to_the_sum_over_every_pair():
    outbreak = placed(one_generation(0))
    some = np.arange(0, len(outbreak), 50)
    distances = np.linalg.norm(outbreak.positions[some, None] - outbreak.positions, axis=2)
    exact = np.where(distances <= 4 * 0.8, np.exp(-distances / 0.8), 0).sum(axis=1)
    assert np.quantile(np.abs(count_neighbours(outbreak, 0.8)[some] / exact - 1), 0.9) < 0.1


def test_separate_populations_do_not_crowd_one_another():
    table = pd.DataFrame({"x": [0.1, 0.15, 0.2], "y": 0.1, "infected": [1, 2, 1], "plot": ["a", "a", "b"]})
    outbreak = cilm.read_outbreak(table, period=2, separate="plot")
    assert count_neighbours(outbreak, 1).tolist() == [2, 2, 1]


def test_one_that_stands_for_many_is_no_crowd():
    cases = pd.DataFrame({"x": [1.2, 1.4], "y": 1.5, "infected": [1, 2]})
    outbreak = placed(cases, census().assign(n=500), most_placed=1500)
    far = outbreak.stands_for > 200
    among_even_hosts = 500 * 2 * np.pi * 0.2**2
    assert far.any()
    np.testing.assert_allclose(count_neighbours(outbreak, 0.2)[far], among_even_hosts, rtol=0.1)


@pytest.mark.parametrize(("crowding", "ratio"), [(None, 8), ("square-root:1", 8**0.5), ("frequency:1", 1)])
def test_simulated_cases_in_a_town_infect_as_many_more_as_the_form_says(crowding, ratio):
    rng = np.random.default_rng(0)
    first = rng.uniform([3, 4], [6, 16], (20, 2)) + np.repeat([[0, 0], [11, 0]], 10, axis=0)
    outbreak = placed(pd.DataFrame(first, columns=["x", "y"]).assign(infected=1))
    model, point = cilm.Model(kernel="exponential", crowding=crowding), {"alpha": 0.02, "beta": 2}
    counts = np.zeros(2)
    for seed in range(40):
        after = cilm.simulate(model, outbreak, point, (2, 2), seed=seed)
        counts += np.bincount(after.positions[after.infected == 2, 0] > SIDE / 2, minlength=2)
    assert np.log(counts[1] / counts[0] / ratio) == pytest.approx(0, abs=3 * np.sqrt((1 / counts).sum()))


def test_held_coefficients_keep_the_factor():
    fixed = {"transmissibility.n": 0.01}
    model = replace(MODEL, crowding="frequency:1", transmissibility="n", fixed=fixed)
    bound = bind(model, placed(one_generation(0)), (2, 2), 0)
    point = bound.point({"alpha": 0.02, "beta": 2, "epsilon": 1e-4})
    held, free = (AdaptiveLikelihood(bound, bound.outbreak.history, held=each) for each in (True, False))
    assert held.value(point) == pytest.approx(free.value(point), rel=1e-8)


@pytest.mark.parametrize(("power", "form"), [(1, "density"), (0.5, "square-root"), (0, "frequency")])
def test_the_search_finds_the_form(power, form):
    search = search_of(MODEL, placed(one_generation(power)))
    search.climb()
    assert parse_crowding(search.build(search.best).crowding).form == form


def test_it_is_tried_unasked_only_with_an_uneven_map_and_never_against_the_user():
    cases = one_generation(0)
    outbreak, everyone = placed(cases), cilm.read_outbreak(placed(cases).to_frame(), period=1)
    assert CROWDING in at_default(MODEL, outbreak) and CROWDING not in at_default(MODEL, everyone)
    for chosen in ({"crowding": "density"}, {"crowding": "frequency:3"}, {"fixed": {"alpha": 0.1}}):
        assert CROWDING not in at_default(replace(MODEL, **chosen), outbreak)
    assert CROWDING not in search_of(MODEL, placed(cases, census(IN_COUNTRY).assign(n=20))).parts
    asked = search_of(replace(MODEL, crowding="frequency:1.5"), everyone, search="crowding")
    assert asked.parts == {CROWDING: ["frequency:1.5", "density", "square-root:1.5"]}


def test_the_distance_is_that_to_the_nearest_infectious_case_or_half_a_cell():
    cases = pd.DataFrame({"x": [2.5, 15.5, 5.5, 12.6, 5.6], "y": 9.5, "infected": [1, 1, 2, 2, 3]})
    outbreak = placed(cases)
    distances = [usual_distance(outbreak, outbreak.history, outbreak.window(w)) for w in ((2, 3), (3, 3))]
    assert distances == [3, 0.5]


def test_a_saved_fit_keeps_it(tmp_path):
    model = replace(MODEL, crowding="frequency:1.0")
    fit = cilm.fit(model, placed(one_generation(0)), (2, 2), chains=1, draws=20, warmup=20, seed=1)
    fit.save(tmp_path / "fit.nc")
    assert cilm.load(tmp_path / "fit.nc").model.crowding == "frequency:1"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"crowding": "frequency"}, "crowding-needs-distance"),
        ({"crowding": "frequency:-1"}, "not-positive"),
        ({"crowding": "frequency:far"}, "not-positive"),
        ({"crowding": "density:2"}, "unknown-name"),
        ({"crowding": 0.5}, "unknown-name"),
        ({"crowding": "frequency:1", "networks": {"pen": "column:pen"}}, "crowding-with-networks"),
    ],
)
def test_refusals(options, code):
    with pytest.raises(cilm.InputError) as raised:
        cilm.Model(**options)
    assert raised.value.notice.code == code
