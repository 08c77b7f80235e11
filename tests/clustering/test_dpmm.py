import json
import subprocess
import sys

import numpy as np
import pytest
from clustering.planted import QUICK, adjusted_rand, blobs, outbreak_of

import cilm
from cilm import DPMM, CilmWarning
from cilm.clustering.dpmm import chain, schedule
from cilm.clustering.methods import ESTIMATES
from cilm.inference.serialise import Arrays, pack_model, unpack_model

pytestmark = pytest.mark.slow

LATTICE = np.indices((12, 15)).reshape(2, -1).T.astype(float)


def quick(positions, infected=None, *, seed=1, until=None, threads=None, **options):
    method = DPMM(**QUICK | options)
    return cilm.cluster(outbreak_of(positions, infected), method, seed=seed, until=until, threads=threads)


def advice(partition):
    """The options that each of its warnings advises, by the warning's code."""
    return {notice.code: notice.options for notice in partition.notices}


def scattered(n=180):
    rng = np.random.default_rng(1)
    return rng.normal(size=(n, 2)), np.where(rng.random(n) < 0.5, rng.integers(1, 20, n), np.nan)


@pytest.mark.parametrize("temporal", [True, False])
@pytest.mark.parametrize(("n", "n_clusters"), [(100, 3), (300, 8), (4100, 5)])
def test_planted_clusters_are_recovered(n, n_clusters, temporal):
    positions, infected, truth = blobs(n, n_clusters, seed=n)
    partition = quick(positions, infected, temporal=temporal)
    assert adjusted_rand(partition.labels, truth) >= 0.95
    # The times are not negative binomial, so with many cases the model may add a sliver.
    assert (partition.sizes > n / 100).sum() == n_clusters


@pytest.mark.parametrize("estimate", ESTIMATES)
def test_every_rule_recovers_them_with_no_warning(estimate):
    positions, infected, truth = blobs(150, 4, seed=1)
    partition = cilm.cluster(outbreak_of(positions, infected), DPMM(estimate=estimate), seed=1)
    assert adjusted_rand(partition.labels, truth) >= 0.95
    assert partition.warnings == ()
    assert partition.samples.shape == (200, 150)


@pytest.mark.parametrize("seed", range(4))
def test_only_times_part_groups_that_share_their_ground(seed):
    rng, truth = np.random.default_rng(seed), np.arange(200) % 2
    positions, infected = rng.normal(size=(200, 2)), 1.0 + rng.poisson(np.where(truth, 60, 5))
    assert adjusted_rand(quick(positions, infected).labels, truth) >= 0.95
    assert adjusted_rand(quick(positions, infected, temporal=False).labels, truth) < 0.05


def test_someone_midway_is_least_certain():
    cloud = np.random.default_rng(1).normal(size=(100, 2))
    positions = np.vstack([cloud - [3.5, 0], [3.5, 0] - cloud, [0, 0]])
    partition = quick(positions, temporal=False, n_samples=200)
    assert partition.certainty[-1] < 0.7
    assert np.median(partition.certainty) > 0.95


@pytest.mark.parametrize("temporal", [True, False])
@pytest.mark.parametrize("positions", [scattered()[0], LATTICE])
def test_units_and_origins_change_nothing(positions, temporal):
    infected = scattered()[1]
    first = quick(positions, infected, until=15, temporal=temporal)
    moved = quick(positions * 304.8 + [5e5, -7e3], infected + 1000, until=1015, temporal=temporal)
    assert np.array_equal(first.samples, moved.samples)
    assert np.array_equal(first.labels, moved.labels)


def test_later_infections_change_nothing():
    positions, infected = scattered()
    cut = quick(positions, infected, until=10)
    assert np.array_equal(cut.samples, quick(positions, np.where(infected > 10, np.nan, infected)).samples)
    whole = quick(positions, infected)
    assert not np.array_equal(cut.samples, whole.samples)
    assert (cut.saw_infections_until, whole.saw_infections_until) == (10, 19)
    assert quick(positions, infected, until=10, temporal=False).saw_infections_until is None


def test_the_seed_alone_decides_the_result(monkeypatch):
    first = quick(*scattered(), seed=None, threads=1)
    monkeypatch.setattr(chain, "_SEGMENT", 1)
    again = quick(*scattered(), seed=first.seed, threads=2)
    assert np.array_equal(first.samples, again.samples)
    assert np.array_equal(first.labels, again.labels)
    assert first.diagnostics == again.diagnostics
    assert not np.array_equal(first.samples, quick(*scattered(), seed=first.seed + 1).samples)
    assert not np.array_equal(*np.split(first.samples, 2))


@pytest.mark.parametrize(
    ("prior", "value", "median", "expected"),
    [
        ("gamma_prior", (3e4, 1e4), "gamma", 3),
        ("omega_prior", (4e4, 1e4), "omega_y", 4),
        ("phi_prior", (5e4, 1e4), "phi", 5),
    ],
)
def test_a_sharp_prior_decides_its_parameter(prior, value, median, expected):
    assert quick(*scattered(), **{prior: value}).diagnostics[f"median_{median}"] == pytest.approx(
        expected, 0.02
    )


def test_a_binding_truncation_is_reported():
    positions, infected, _ = blobs(300, 9, seed=1)
    with pytest.warns(CilmWarning, match=r"limit of 6 clusters binds.*max_clusters=12"):
        partition = quick(positions, infected, max_clusters=6)
    assert partition.n_clusters <= 6
    assert advice(partition)["cluster-limit-binds"] == {"dpmm": {"max_clusters": 12}}


def test_the_default_grows_and_goes_on_until_the_farms_give_no_warning(farms):
    found = cilm.cluster(farms, until=50, seed=1)
    assert found.warnings == ()
    assert found.diagnostics["max_clusters"] > found.diagnostics["n_clusters_high"] > 30
    assert found.diagnostics["iterations"] > 2000
    assert len(np.unique(found.samples, axis=0)) == 200


def test_settings_that_are_given_are_kept_to_even_if_they_are_the_defaults(farms):
    found = cilm.cluster(farms, DPMM(max_clusters=30, iterations=2000), until=50, seed=1)
    assert (found.diagnostics["max_clusters"], found.diagnostics["iterations"]) == (30, 2000)
    assert advice(found)["cluster-limit-binds"] == {"dpmm": {"max_clusters": 60}}


def test_a_run_stops_at_its_budget_and_says_what_it_ended_on(farms, monkeypatch):
    monkeypatch.setattr(schedule, "BUDGET", 1e6)
    with pytest.warns(CilmWarning, match="limit of 30 clusters binds"):
        assert cilm.cluster(farms, until=50, seed=1).diagnostics["iterations"] == 2000


@pytest.mark.parametrize("options", [{}, {"estimate": "most-frequent"}, {"burn_in": 0}, {"iterations": 600}])
@pytest.mark.parametrize("in_rows", [True, False])
def test_more_planted_clusters_than_the_first_limit_are_found(options, in_rows):
    rng, truth = np.random.default_rng(1), np.arange(800) % 40
    centres = 12.0 * np.column_stack(np.divmod(truth, 8)) if in_rows else rng.uniform(0, 300, (40, 2))[truth]
    positions = centres + rng.normal(size=(800, 2))
    method = DPMM(temporal=False, chains=2, n_samples=20, **options)
    one, two = (cilm.cluster(outbreak_of(positions), method, seed=1, threads=n) for n in (1, 2))
    assert adjusted_rand(one.labels, truth) > 0.95
    assert np.array_equal(one.samples, two.samples)


def test_a_sample_gives_everyone_a_cluster():
    positions, infected, truth = blobs(5000, 6, seed=1)
    found = quick(positions, infected, sample=300)
    assert (found.samples.shape[1], found.diagnostics["n_used"]) == (5000, 300)
    assert adjusted_rand(found.labels, truth) >= 0.95
    with pytest.raises(cilm.InputError, match="needs everyone"):
        DPMM(sample=300, estimate="most-frequent")


@pytest.mark.parametrize("method", [DPMM(), DPMM(max_clusters=30), DPMM(iterations=2000, sample=500)])
def test_a_saved_model_remembers_which_settings_were_given(method):
    record = json.loads(json.dumps(pack_model(cilm.Model(method), arrays := Arrays())))
    assert unpack_model(record, arrays, None, hidden=False).clusters.settings == method.settings


def test_a_prior_that_ill_suits_a_long_outbreak_is_reported_with_a_remedy_that_works():
    positions, infected, truth = blobs(200, 3, seed=1)
    with pytest.warns(CilmWarning, match=r"omega_prior=\(1.5, 0.0097\)"):
        remedy = advice(quick(positions, 100 * infected))["prior-narrows-clusters"]["dpmm"]
    assert remedy == {"omega_prior": (1.5, 0.0097)}
    assert adjusted_rand(quick(positions, 100 * infected, **remedy).labels, truth) >= 0.95


def test_a_run_that_is_too_short_is_reported(farms):
    with pytest.warns(CilmWarning, match=r"iterations=100\b"):
        found = cilm.cluster(farms, DPMM(iterations=20), seed=1)
    assert advice(found)["clustering-not-converged"] == {"dpmm": {"iterations": 100}}


def test_kept_partitions_are_bounded(monkeypatch):
    monkeypatch.setattr(schedule, "MOST_KEPT_LABELS", 1800)
    assert quick(*scattered()).samples.shape == (10, 180)


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (1, 2), (3, -1)])
def test_points_on_a_line(direction):
    rng, truth = np.random.default_rng(1), np.arange(90) % 3
    positions = np.outer(12 * truth + rng.normal(size=90), direction) + 0.1
    assert adjusted_rand(quick(positions, scattered(90)[1]).labels, truth) >= 0.95


def test_repeated_points():
    truth = np.arange(90) % 3
    assert (
        adjusted_rand(quick(np.array([(0, 0), (5, 1), (2, 7)])[truth], scattered(90)[1]).labels, truth) == 1
    )
    assert quick(np.ones((20, 2)), temporal=False).n_clusters == 1


def test_a_lattice_is_not_cut_into_its_rows():
    partition = quick(LATTICE, temporal=False)
    assert min(partition.diagnostics["median_omega_x"], partition.diagnostics["median_omega_y"]) > 30 / 11


@pytest.mark.parametrize("everyone", [False, True])
def test_one_case_or_everyone_infected(everyone):
    positions, _, truth = blobs(120, 3, seed=2)
    partition = quick(positions, 1.0 + np.arange(120) % 9 if everyone else None)
    assert partition.method == "dpmm"
    assert adjusted_rand(partition.labels, truth) >= 0.95


@pytest.mark.parametrize(("until", "cause"), [(None, "in the same step"), (2, "Nobody was infected by 2")])
def test_equal_times_fall_back_on_position(until, cause):
    positions = scattered(40)[0]
    with pytest.warns(CilmWarning, match=cause):
        partition = quick(positions, np.full(40, 3.0), until=until)
    assert (partition.method, partition.saw_infections_until) == ("dpmm-spatial", None)
    assert "clustered-by-position-alone" in advice(partition)
    assert np.array_equal(partition.samples, quick(positions, temporal=False).samples)


@pytest.mark.parametrize("options", [{}, {"chains": 1}, {"chains": 3, "n_samples": 2}, {"burn_in": 0}])
@pytest.mark.parametrize("n", [2, 3, 7])
def test_fewer_individuals_than_components(n, options):
    partition = quick(scattered(n)[0], **options)
    assert partition.sizes.min() >= 1
    assert partition.sizes.sum() == n
    json.dumps(partition.diagnostics, allow_nan=False)


def test_a_second_process_compiles_nothing():
    script = """
import cilm, pandas
table = pandas.DataFrame({"x": [0, 1, 5], "y": [2, 0, 1], "t": [1, 2, 4]})
outbreak = cilm.read_outbreak(table, x="x", y="y", infected="t")
cilm.cluster(outbreak, cilm.KMeans(2))
cilm.cluster(outbreak, cilm.DPMM(iterations=20))
"""
    exec(script, {})
    second = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Compiling" not in second.stderr
