import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, random_table, read
from scipy import stats
from twin import Twin

import cilm
from cilm.likelihood.tabled.pressure import Tabled
from cilm.model.bound import bind
from cilm.model.priors import Prior
from cilm.model.regions import Regions


def bound(table=None, **model):
    return bind(cilm.Model(**model), read(random_table(1) if table is None else table, period=5), None, 0)


@pytest.mark.parametrize(
    ("model", "code", "words"),
    [
        ({"vary": ["alpha"]}, "needs-clusters", "--separate"),
        ({"spark": "m2"}, "needs-clusters", "m2 spark"),
        ({"regions": "clusters"}, "needs-clusters", "regions"),
        ({"alarm": "hill", "alarm_count": "cluster"}, "needs-clusters", "alarm"),
        ({"spark": "m9"}, "unknown-name", "Choose from"),
        ({"kernel": "exponental"}, "unknown-name", "Did you mean 'exponential'"),
        ({"kernel": "offset-power:-1"}, "not-positive", "offset-power:0.5"),
        ({"kernel": None}, "nothing-transmits", "--network"),
        ({"alarm": "hill", "alarm_on": "reach"}, "alarm-raises-risk", "offset-power"),
        ({"alarm_on": "reach"}, "needs-alarm", "--alarm exponential"),
        ({"spark_covariates": "z"}, "needs-constant-spark", "--spark constant"),
        ({"adjacency": [(0, 1)]}, "needs-regions", "--regions"),
        ({"susceptibility_form": "linear"}, "needs-formula", "Add --susceptibility"),
        ({"priors": {"beta": "gamma(2)"}}, "invalid-prior", "shape, rate"),
        ({"priors": {"beta": "cauchy(0, 1)"}}, "unreadable-prior", "The forms are"),
        ({"priors": {"bta": "gamma(2, 1)"}}, "unknown-name", "Did you mean 'beta'"),
        ({"priors": {"beta": "gamma(2, 1)"}, "fixed": {"beta": 1}}, "given-twice", "beta"),
        ({"fixed": {"beta": -1}}, "out-of-range", "0 or more"),
        ({"clusters": "zone", "vary": ["epsilon"]}, "unknown-name", "can vary"),
        ({"susceptibility": "herd"}, "unknown-name", "herd"),
        ({"susceptibility": "log(w)"}, "term-not-finite", "log1p"),
        ({"susceptibility": "z +"}, "unreadable-formula", "Write terms such as"),
    ],
    ids=str,
)
def test_requests_that_make_no_sense(model, code, words):
    with pytest.raises(cilm.InputError, match=words) as error:
        bound(**model)
    assert error.value.code == code


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"clusters": [0, 1]}, "2 cluster labels for 24"),
        ({"regions": "county", "adjacency": [(0, 9)]}, "no members"),
        ({"regions": "county", "adjacency": [0, 1]}, "pairs"),
    ],
    ids=str,
)
def test_labels_and_neighbours_that_do_not_suit_the_outbreak(model, words):
    with pytest.raises(cilm.InputError, match=words):
        bound(**model)


@pytest.mark.parametrize(
    "model",
    [
        {"spark": "m2"},
        {"spark_covariates": "z"},
        {"alarm_count": "cluster", "clusters": "zone"},
        {"alarm": "hill", "alarm_on": "reach"},
    ],
    ids=str,
)
def test_the_options_that_an_error_advises_settle_it(model):
    with pytest.raises(cilm.InputError) as error:
        bound(**model)
    advised = {name: value for name, value in error.value.notice.options.items() if value is not None}
    assert advised and bound(**model | advised).layout.n_free > 0


def test_a_missing_covariate_names_its_row():
    table = random_table(1)
    table.loc[6, "z"] = np.nan
    with pytest.raises(cilm.InputError, match=r"'z' is missing in row 7") as error:
        bound(table, susceptibility="z")
    assert (error.value.code, error.value.notice.rows.numbers) == ("missing-values", (7,))


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "I(z.__class__)",
        "I([x for x in z])",
        "I(z + 9**9**9)",
        "np.load('f')",
        "I((lambda: z)())",
    ],
)
def test_a_formula_holds_only_arithmetic(formula):
    with pytest.raises(cilm.InputError, match="not allowed"):
        bound(susceptibility=formula)


def test_categories_transforms_and_interactions():
    table = random_table(1)
    effect = bound(susceptibility="C(zone) + log1p(w) + z:w").rate.susceptibility.covariates
    expected = [table["zone"] == 1, table["zone"] == 2, np.log1p(table["w"]), table["z"] * table["w"]]
    assert effect.design == pytest.approx(np.array(expected, float).T)


@pytest.mark.parametrize("form", ["log-linear", "linear"])
def test_default_priors_ignore_the_unit_of_a_column(form):
    table, model = random_table(1), cilm.Model(susceptibility="z", susceptibility_form=form)
    small, large = (cilm.fit(model, read(table.assign(z=table["z"] * k), period=5), seed=1) for k in (1, 1e4))
    row = small.summary().loc["susceptibility.z"]
    found = 1e4 * large.summary().at["susceptibility.z", "median"]
    assert found == pytest.approx(row["median"], abs=7 * row["sd"] / np.sqrt(row["ess_bulk"]))


def test_a_model_is_immutable_and_can_be_copied():
    model = cilm.Model("kmeans:4", priors={"beta": "gamma(4, 2)"})
    with pytest.raises(TypeError):
        model.priors["beta"] = "gamma(1, 1)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.spark = "m1"
    assert repr(pickle.loads(pickle.dumps(model))) == repr(dataclasses.replace(model)) == repr(model)


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("exponential(4)", stats.expon(scale=1 / 4)),
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("half-normal(2)", stats.halfnorm(scale=2)),
        ("lognormal(1, 2)", stats.lognorm(2, scale=np.e)),
        ("uniform(0, 3)", stats.uniform(0, 3)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_priors_match_scipy(text, distribution):
    prior, x = Prior.parse(text, "p"), np.array([0.1, 0.4, 0.9])
    assert np.ptp(prior.log_density(x) - distribution.logpdf(x)) < 1e-12
    assert prior.support == distribution.support()


def test_a_users_kernel_gets_the_compressed_likelihood():
    class Mine(cilm.Kernel):
        priors = {"scale": "lognormal(0, 2)", "beta": "gamma(2, 1)"}

        def __call__(self, d, scale, beta):
            return 1 / (1 + (d / scale) ** beta)

    outbreak, theta = read(random_table(1), period=5), {"alpha": 0.1, "scale": 2.0, "beta": 1.7}
    likelihood = cilm.Likelihood(cilm.Model(kernel=Mine()), outbreak)
    twin = Twin(outbreak, likelihood.window, kernel="cauchy")
    value, gradient = likelihood.value_and_gradient(theta)
    assert value == pytest.approx(twin(theta), rel=1e-9)
    assert gradient == pytest.approx(twin.gradient(theta), rel=1e-8)
    assert likelihood.adaptive.accuracy_for(likelihood.bound.point(theta)) == (0, 0)
    assert isinstance(likelihood.adaptive.at().escapes[0].pressure, Tabled)


def test_regional_effects_have_the_leroux_covariance_given_a_sum_of_zero():
    regions = Regions(np.arange(4), tuple("abcd"), np.array([[0, 1], [1, 2]]))
    values = {"region.sd": np.array([0.5]), "region.lambda": np.array([0.7])}
    root = np.array([regions.effects(axis, values) for axis in np.eye(4)])
    laplacian = np.array([[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 1, 0], [0, 0, 0, 0]])
    covariance = np.linalg.inv(4 * (0.7 * laplacian + 0.3 * np.eye(4)))
    sums = covariance.sum(axis=0)
    assert root.T @ root == pytest.approx(covariance - np.outer(sums, sums) / sums.sum())


def test_neighbours_follow_from_the_positions():
    table = line([0, 1, 2, np.nan, np.nan, np.nan], region=list("aabbcc"))
    assert bound(table, regions="region").layout.regions.neighbours.tolist() == [[0, 1], [1, 2]]
    table = random_table(1, n=200)
    table["strip"] = table["x"] // 2.5
    assert bound(table, regions="strip").layout.regions.neighbours.tolist() == [[0, 1], [1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n0,1\n3,2\n", None),
        ("\ufeffRegion;Neighbour\r\n00;1.0\r\n\r\n 3 ;2\r\n1;0\r\n".encode("utf-16-le"), None),
        (b'"","a","b"\n"1",0,1\n"2",2,3\n', None),
        (b"0,1\n3,2\n", "column names"),
        (b"a,b,weight\n0,1,2\n", "two columns"),
        (b"a,b\n0,1\n2,\n", "row 3"),
    ],
)
def test_adjacency_files(tmp_path, content, message):
    (tmp_path / "near.csv").write_bytes(content)
    model = {"regions": "county", "adjacency": tmp_path / "near.csv"}
    if message is None:
        assert bound(**model).layout.regions.neighbours.tolist() == [[0, 1], [2, 3]]
    else:
        with pytest.raises(cilm.InputError, match=message):
            bound(**model)


def test_a_first_pair_is_never_taken_for_a_heading(tmp_path):
    table = random_table(1).assign(area=list("nsew") * 6)
    (tmp_path / "near.csv").write_text("n,s\ne,w\n")
    with pytest.raises(cilm.InputError, match="starts with the regions n and s"):
        bound(table, regions="area", adjacency=tmp_path / "near.csv")
    pairs = pd.DataFrame({"n": ["n"], "s": ["s"]})
    assert len(bound(table, regions="area", adjacency=pairs).layout.regions.neighbours) == 1
    assert len(bound(table, regions="area", adjacency=[]).layout.regions.neighbours) == 0
