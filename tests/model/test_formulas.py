"""What a formula makes of the user's columns."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.evaluation.covariate_effects import covariate_effects
from cilm.model.bound import bind

RNG = np.random.default_rng(1)
TABLE = example_table().assign(cattle=RNG.integers(20, 250, 150), sheep=RNG.integers(0, 250, 150))
SIZES = pd.Categorical(
    np.resize(["small", "medium", "large"], 150), ["unused", "small", "medium", "large"], True
)


def read(**columns):
    return cilm.read_outbreak(TABLE.assign(**columns), period=4)


def design(formula, outbreak):
    return bind(cilm.Model(susceptibility=formula), outbreak, WINDOW, 0).rate.effects[0].source.matrix


def fit(formula, outbreak=None, **model):
    return cilm.fit(cilm.Model(susceptibility=formula, **model), outbreak or read(), WINDOW, **QUICK)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int64", "float16", "Int16"])
def test_arithmetic_does_not_overflow(dtype):
    narrow = read(**{name: TABLE[name].astype(dtype) for name in ("cattle", "sheep")})
    matrix = design("cattle:sheep + I(cattle - sheep) + I(cattle**9) - 1", narrow)
    cattle, sheep = TABLE["cattle"] * 1.0, TABLE["sheep"] * 1.0
    np.testing.assert_allclose(matrix, np.transpose([cattle - sheep, cattle**9, cattle * sheep]))


def test_whole_numbers_still_serve_as_labels_and_conditions():
    matrix = design("C(z) + I(z & big) + big", read(big=TABLE["cattle"] > 100))
    assert list(matrix) == ["Intercept", "C(z)[T.1]", "I(z & big)", "big"]


def test_ordered_categories_keep_their_baseline_through_a_saved_fit(tmp_path):
    fit("size", read(size=SIZES)).save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert list(loaded.draws)[2:] == ["susceptibility.size[T.medium]", "susceptibility.size[T.large]"]
    assert list(covariate_effects(loaded)["change"]) == ["small to medium", "small to large"]
    pd.testing.assert_extension_array_equal(loaded.outbreak.column("size").array, SIZES)


def test_a_fit_saved_without_the_order_of_its_categories_keeps_its_alphabetical_baseline(tmp_path):
    original = fit("size", read(size=SIZES.astype(str)))
    replace(original, outbreak=read(size=SIZES)).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        described = json.loads(file["cilm"].attrs["description"])
        for column in described["outbreak"]["covariates"]:
            column.pop("ordered", None)
        file["cilm"].attrs["description"] = json.dumps(described)
    pd.testing.assert_frame_equal(covariate_effects(cilm.load(path)), covariate_effects(original))


def marked(marker, column="cattle"):
    return read(herd=TABLE[column].mask(TABLE.index.isin([3, 8, 20]), marker))


@pytest.mark.parametrize("formula", ["herd", "log(herd)", "I(herd / 100)", "I(herd > 100)"])
@pytest.mark.parametrize("marker", [-1000, -999, -100, -99, -1, 999, 99999, -32768, -3.4e38])
def test_a_marker_for_a_missing_value_is_refused(marker, formula):
    with pytest.raises(cilm.InputError, match="rows 4, 9 and 21 ") as error:
        cilm.Likelihood(cilm.Model(transmissibility=formula), marked(marker))
    assert (error.value.code, error.value.notice.rows.numbers) == ("missing-value-marker", (4, 9, 21))


@pytest.mark.parametrize(
    ("outbreak", "formula"),
    [
        (marked(99), "herd"),
        (read(herd=np.resize([-10, 0, 10], 150)), "herd"),
        (read(herd=np.resize([-100, 0, 50, 100], 150)), "herd"),
        (read(herd=np.minimum(np.arange(150) * 7, 999)), "herd"),
        (marked(1000), "herd"),
        (marked(-1, "z"), "herd"),
        (read(herd=np.arange(150) - 99), "herd"),
        (marked(999), "I(herd)"),
        (marked(-999), "herd + I(herd == -999)"),
        (marked(-999), "maximum(herd, 0)"),
    ],
)
def test_a_real_value_is_not(outbreak, formula):
    assert cilm.Likelihood(cilm.Model(susceptibility=formula), outbreak).n_infections > 0


@pytest.mark.parametrize(("values", "marker"), [(np.linspace(0, 30, 150), -1), (np.arange(150) * 6, 999)])
def test_a_heap_of_markers_close_to_the_real_values_is_refused(values, marker):
    outbreak = read(herd=np.where(TABLE.index.isin([3, 8, 20]), marker, values))
    with pytest.raises(cilm.InputError) as error:
        cilm.Likelihood(cilm.Model(susceptibility="herd"), outbreak)
    assert error.value.code == "missing-value-marker"


def test_a_term_that_picks_out_one_value_has_its_effect_reported():
    result = fit("I(herd == 20)", read(herd=np.resize([10, 20, 35], 150)))
    (row,) = covariate_effects(result).itertuples()
    assert row.change == "10 to 20" and row.low < row.ratio < row.high
    (draws,) = (x for name, x in result.draws.items() if "herd" in name)
    assert row.ratio == pytest.approx(np.exp(np.median(draws)), rel=0.05)


def test_a_saved_fit_with_a_marker_still_predicts():
    with_marker = replace(fit("herd", marked(50)), outbreak=marked(-999))
    assert cilm.predict(with_marker, 2, simulations=5).n_simulations == 5


MEAN, SHEEP = TABLE["cattle"].mean(), TABLE["sheep"].mean()


@pytest.mark.parametrize(
    ("formula", "change", "steps"),
    [
        ("cattle + I(cattle**2)", "+70", {"cattle": 70, "I(cattle ** 2)": (MEAN + 70) ** 2 - MEAN**2}),
        ("log(cattle)", "+70", {"log(cattle)": np.log(1 + 70 / MEAN)}),
        ("cattle * sheep", "+70", {"cattle": 70, "cattle:sheep": 70 * SHEEP}),
        ("scale(cattle)", "+70", {"scale(cattle)": 70 / TABLE["cattle"].std()}),
        ("I(cattle > 50)", f"{TABLE['cattle'].min()} to {TABLE['cattle'].max()}", {"I(cattle > 50)": 1}),
    ],
)
def test_a_rate_ratio_varies_the_column_through_all_its_terms(formula, change, steps):
    fitted = cilm.fit(cilm.Model(susceptibility=formula), read(), WINDOW, **QUICK | {"draws": 400})
    row = covariate_effects(fitted).set_index("term").loc["cattle"]
    ratios = np.exp(sum(fitted.draws[f"susceptibility.{term}"] * step for term, step in steps.items()))
    assert row["change"] == change
    np.testing.assert_allclose(
        row[["ratio", "low", "high"]].to_numpy(float), np.quantile(ratios, [0.5, 0.025, 0.975])
    )
