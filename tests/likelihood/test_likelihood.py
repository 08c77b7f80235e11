import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import line, random_table, read

import cilm

NAN = np.nan
WINDOW = (1, 7)
THETA = {"alpha": 0.3, "beta": 1.7, "beta_between": 1.1, "epsilon": 0.02, "delta": 0.6}
SPARKS = ["none", "constant", "m1", "m2", "m3", "m4"]


def value(table, model, extra=None):
    likelihood = cilm.Likelihood(model, read(table, period=5), WINDOW)
    return likelihood(
        {name: THETA[name] for name in THETA if name in likelihood.bound.layout.slices} | (extra or {})
    )


def test_three_individuals_by_hand():
    likelihood = cilm.Likelihood(cilm.Model(), read(line([0, 2, NAN])), (1, 3))
    escapes = 0.5 + 3 * 0.5 / 4 + 0.5
    assert likelihood({"alpha": 0.5, "beta": 2}) == pytest.approx(
        np.log(1 - np.exp(-0.5)) - escapes, rel=1e-11
    )


@settings(max_examples=24)
@given(st.integers(0, 10**6), st.sampled_from(SPARKS), st.floats(0, 6.28))
def test_order_labels_and_the_place_of_the_map_change_nothing(seed, spark, angle):
    table, model = random_table(seed), cilm.Model("zone", spark, condition_on_unexplained=True)
    moved = table.sample(frac=1, random_state=seed)
    turned = (moved["x"] + 1j * moved["y"]).to_numpy() * np.exp(1j * angle) + (3000 - 500j)
    moved = moved.assign(x=turned.real, y=turned.imag, zone=moved["zone"].map({0: "c", 1: "a", 2: "b"}))
    assert value(moved, model) == pytest.approx(value(table, model), rel=1e-9)


@pytest.mark.parametrize("spark", SPARKS)
def test_one_cluster_is_the_full_model(spark):
    table = random_table(1)
    full = cilm.Model(spark="constant" if spark == "constant" else None)
    assert value(table, cilm.Model([7] * len(table), spark)) == pytest.approx(value(table, full), rel=1e-12)


@pytest.mark.parametrize(
    ("extension", "off"),
    [
        ({"vary": ["alpha", "beta", "beta_between"]}, {}),
        ({"regions": "county"}, {"region": 0}),
        ({"alarm": "exponential"}, {"alarm.rate": 0}),
        ({"alarm": "scaled-exponential", "alarm_on": "reach"}, {"alarm.max": 0, "alarm.rate": 1}),
        ({"alarm": "threshold", "alarm_count": "cluster"}, {"alarm.max": 0, "alarm.level": 2}),
        ({"alarm": "hill"}, {"alarm.half": 1e9, "alarm.shape": 2}),
        ({"susceptibility": "z", "transmissibility": "w"}, {"susceptibility.z": 0, "transmissibility.w": 0}),
    ],
)
def test_an_extension_switched_off_is_the_plain_model(extension, off):
    table, plain = random_table(2), {"clusters": "zone", "kernel": "offset-power"}
    extended = value(table, cilm.Model(**plain, **extension), off)
    assert extended == pytest.approx(value(table, cilm.Model(**plain)), rel=1e-11)


def test_a_shared_value_gets_the_sum_of_its_clusters_slopes():
    outbreak = read(random_table(2), period=5)
    theta = {"alpha": 0.3, "beta": 1.7, "beta_between": 1.1}
    plain = cilm.Likelihood(cilm.Model("zone"), outbreak, WINDOW).value_and_gradient(theta)[1]
    varied = cilm.Likelihood(cilm.Model("zone", vary="alpha"), outbreak, WINDOW)
    assert varied.value_and_gradient(theta)[1]["alpha"] == pytest.approx(plain["alpha"])
    assert varied(theta | {"alpha": [0.3, 0.5, 0.3]}) == varied(theta | {"alpha[1]": 0.5}) != varied(theta)


def test_an_unexplained_infection_is_refused_or_counted():
    outbreak = read(line([0, 1, 9, NAN]), period=2)
    with pytest.raises(
        cilm.InputError, match=r"row 3 \(time 9\).*--spark constant.*--condition-on-unexplained"
    ) as error:
        cilm.Likelihood(cilm.Model(), outbreak)
    assert (error.value.code, error.value.notice.rows.numbers) == ("no-source", (3,))
    with pytest.warns(cilm.CilmWarning, match="1 of the window's 2 infections"):
        likelihood = cilm.Likelihood(cilm.Model(condition_on_unexplained=True), outbreak)
    assert (likelihood.n_infections, likelihood.n_conditioned) == (1, 1)
    assert (likelihood.notices[-1].code, likelihood.notices[-1].rows.numbers) == ("infections-given", (3,))
    assert cilm.Likelihood(cilm.Model(spark="constant"), outbreak).n_conditioned == 0


def test_no_spark_leaves_out_39_farm_infections(farms):
    likelihood = cilm.Likelihood(cilm.Model("k20", "none"), farms, (30, 50))
    assert (likelihood.n_infections, likelihood.n_conditioned) == (136, 39)


@pytest.mark.parametrize(
    ("table", "model", "code", "rows", "words"),
    [
        (
            line([0, 1, NAN], x=[0.0, 1, 0]),
            {},
            "shared-positions",
            (1, 3),
            "rows 1 and 3 share.*offset-power",
        ),
        (
            line([0, 1, 2], z=[1, 0, 1]),
            {"susceptibility": "0 + z", "susceptibility_form": "linear"},
            "no-source",
            (2,),
            "row 2.*of zero",
        ),
        (
            line([0, 1, 2], z=[1, NAN, 1]),
            {"susceptibility": "z"},
            "missing-values",
            (2,),
            "'z' is missing in row 2",
        ),
        (line([0, 1, 2], z=[1, 0, 1]), {"transmissibility": "log(z)"}, "term-not-finite", (2,), "in row 2"),
    ],
)
def test_bad_data_names_its_rows(table, model, code, rows, words):
    with pytest.raises(cilm.InputError, match=words) as error:
        cilm.Likelihood(cilm.Model(**model), read(table))
    assert (error.value.code, error.value.notice.rows.numbers) == (code, rows)


def test_clusters_with_the_same_centroid_are_named():
    with pytest.raises(cilm.InputError, match="Clusters 0 and 1") as error:
        cilm.Likelihood(cilm.Model([0, 1, 1, 0]), read(line([0, 1, 2, 2])))
    assert error.value.code == "shared-centroid"


def test_a_window_with_nobody_at_risk_is_empty():
    with pytest.raises(cilm.InputError) as error:
        cilm.Likelihood(cilm.Model(), read(line([0, 1, 2])), (5, 9))
    assert error.value.code == "nobody-at-risk"


@pytest.mark.parametrize(
    ("theta", "code", "words"),
    [
        ({"alpha": 1}, "missing-parameters", "for beta"),
        ({"alpha": 1, "beta": 1, "betta": 1}, "unknown-name", "Did you mean 'beta'"),
        ({"alpha": -1, "beta": 1}, "out-of-range", "alpha must be 0 or more"),
        ({"alpha": NAN, "beta": 1}, "out-of-range", "not nan"),
        ({"alpha": "much", "beta": 1}, "not-a-number", "alpha must be a number"),
        ([1, 1], "wrong-type", "by name"),
    ],
)
def test_bad_parameters(theta, code, words):
    with pytest.raises(cilm.InputError, match=words) as error:
        cilm.Likelihood(cilm.Model(), read(line([0, 1, NAN])))(theta)
    assert error.value.code == code


def test_a_negative_linear_susceptibility_is_refused():
    model = cilm.Model(susceptibility="z", susceptibility_form="linear", fixed={"beta": 2})
    likelihood = cilm.Likelihood(model, read(line([0, 1, NAN], z=[0, 1, 3])))
    assert likelihood({"susceptibility.Intercept": 1, "susceptibility.z": -0.2}) < 0
    with pytest.raises(cilm.InputError, match="negative susceptibility in row 3") as error:
        likelihood({"susceptibility.Intercept": 1, "susceptibility.z": -0.5})
    assert (error.value.code, error.value.notice.rows.numbers) == ("negative-effect", (3,))


def test_a_rate_of_zero_has_likelihood_zero():
    assert cilm.Likelihood(cilm.Model(), read(line([0, 1, NAN])))({"alpha": 0, "beta": 1}) == -np.inf
