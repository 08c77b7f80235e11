import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import random_table, read
from scipy.special import logsumexp
from twin import Twin

import cilm
from cilm.evaluation.comparison import HeldOut, compare_fits
from cilm.evaluation.ranking import Advice, Standing

WINDOW = (1, 7)
TABLE = random_table(3)


def quick_fit(model, table=TABLE, window=WINDOW, draws=75, period=3):
    return cilm.fit(model, read(table, period=period), window, seed=1, chains=3, draws=draws, warmup=200)


@pytest.fixture(scope="module")
def fits():
    return {
        "full": quick_fit(cilm.Model(spark="constant")),
        "m2": quick_fit(cilm.Model(clusters="zone", spark="m2")),
    }


@pytest.fixture(scope="module")
def long_fits(fits):
    return {name: quick_fit(fit.model, draws=2000) for name, fit in fits.items()}


@pytest.fixture(scope="module")
def terms(fits):
    """The twin's log-likelihood by model, draw and individual, for those with a scored event."""
    found = {}
    for name, fit in fits.items():
        twin = Twin(fit.outbreak, WINDOW, TABLE["zone"] if fit.partition else None, fit.model.spark)
        draws = pd.DataFrame({parameter: x.ravel() for parameter, x in fit.draws.items()})
        values = np.array([twin.pointwise(theta) for theta in draws.to_dict("records")])
        found[name] = values[:, values.any(axis=0)]
    return found


def plain_waic(terms):
    return -2 * (logsumexp(terms, axis=0) - np.log(len(terms)) - terms.var(axis=0, ddof=1))


def test_waic_and_its_differences_match_the_twin(fits, terms):
    table = compare_fits(fits).table
    each = {name: plain_waic(values) for name, values in terms.items()}
    best, other = sorted(each, key=lambda name: each[name].sum())
    assert list(table.index) == [best, other]
    for name in fits:
        assert table.at[name, "waic"] == pytest.approx(each[name].sum(), rel=1e-7)
        assert table.at[name, "p_waic"] == pytest.approx(terms[name].var(axis=0, ddof=1).sum(), rel=1e-6)
    gaps = each[other] - each[best]
    assert list(table["waic_diff"]) == pytest.approx([0, gaps.sum()], abs=1e-5)
    assert list(table["waic_diff_se"]) == pytest.approx([0, np.sqrt(len(gaps)) * gaps.std(ddof=1)], abs=1e-5)


def test_waic_and_loo_match_arviz_on_the_twins_terms(fits, terms):
    """ArviZ's versions round the length of the Pareto tail differently. With 225 draws it is whole."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
        if not hasattr(arviz, "waic"):
            pytest.skip("this ArviZ has no WAIC")
        table = compare_fits(fits).table
        for name, values in terms.items():
            # A chain can repeat a draw. ArviZ 0 shortens a tail that starts at such a tie, so part the ties.
            parted = values + 1e-11 * np.arange(len(values))[:, None]
            data = arviz.from_dict(dict(fits[name].draws), log_likelihood={"y": parted.reshape(3, 75, -1)})
            waic, loo = arviz.waic(data, scale="deviance"), arviz.loo(data, True, reff=1, scale="deviance")
            # ArviZ divides the variance by the number of draws, where we divide by one fewer.
            expected = waic.elpd_waic + 2 * waic.p_waic / (len(values) - 1)
            assert table.at[name, "waic"] == pytest.approx(expected, rel=1e-7)
            # Nearly equal weights are not smoothed here, which moves the sum by less than a printed digit.
            assert table.at[name, "loo"] == pytest.approx(loo.elpd_loo, abs=0.01)
            assert table.at[name, "max_pareto_k"] == pytest.approx(float(loo.pareto_k.max()), abs=1e-3)


def changed(column, row, value):
    table = TABLE.copy()
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"table": TABLE.iloc[:-1]}, "24 and 23 individuals"),
        ({"table": changed("infected", 2, 4)}, "other times of infection or removal in row"),
        ({"table": changed("culled", 3, 2)}, "other times of infection or removal in row"),
        ({"window": (1, 6)}, "different windows, 1 to 7 and 1 to 6"),
    ],
)
def test_fits_of_different_data_are_not_ranked(fits, options, reason):
    with pytest.raises(cilm.InputError, match=f"'full' and 'other' cannot be ranked.*{reason}"):
        compare_fits(fits | {"other": quick_fit(fits["full"].model, **options)})


def test_a_fit_that_leaves_out_infections_is_not_ranked(fits):
    fewer = quick_fit(cilm.Model(clusters="county", spark="none"))
    assert len(fewer.conditioned)
    with pytest.raises(cilm.InputError) as error:
        compare_fits(fits | {"none": fewer})
    assert error.value.code == "different-events"


def test_the_same_events_under_another_period_are_ranked_with_a_warning(fits):
    result = compare_fits({"short": fits["full"], "long": quick_fit(fits["full"].model, period=5)})
    assert any("same events, but from different removals" in note for note in result.warnings)


def test_only_named_fits_are_taken(fits):
    with pytest.raises(cilm.InputError, match="at least two"):
        compare_fits({"full": fits["full"]})
    for wrong in (list(fits.values()), {"full": fits["full"], "m2": "m2.nc"}):
        with pytest.raises(cilm.InputError, match="by name"):
            compare_fits(wrong)


@pytest.mark.parametrize(("until", "warned"), [(None, False), (0, False), (1, True), (7, True)])
def test_clusters_that_saw_scored_infections_are_flagged(fits, until, warned):
    seen = replace(fits["m2"], partition=replace(fits["m2"].partition, saw_infections_until=until))
    notes = compare_fits(fits | {"m2": seen}).warnings
    assert any("The clusters of 'm2' saw the infection times" in note for note in notes) == warned


def test_short_chains_are_flagged_and_long_ones_are_not(fits, long_fits):
    assert "not-converged" in {note.code for note in compare_fits(fits).notices}
    assert "not-converged" not in {note.code for note in compare_fits(long_fits).notices}


def test_an_individual_that_sways_the_fit_is_named():
    table = pd.concat([TABLE, pd.DataFrame({"x": [1e6], "y": [0.0], "infected": [3]})], ignore_index=True)
    models = {"power": cilm.Model(), "offset": cilm.Model(kernel="offset-power")}
    result = compare_fits({name: quick_fit(model, table, draws=1000) for name, model in models.items()})
    assert result.table["max_pareto_k"].max() > 0.7
    assert any(
        note.code == "high-pareto-k" and 25 in note.rows.numbers and "25" in note for note in result.notices
    )


@pytest.mark.parametrize(
    ("gaps", "standing", "words"),
    [
        ([3, 3.2, 2.8, 3], Standing.CLEARLY_BEHIND, "clearly ahead"),
        ([9, -8, 12, -1], Standing.WITHIN_NOISE, "within noise"),
        ([9, 1, 12, 1], Standing.WITHIN_NOISE, "noise can exceed two standard errors"),
        ([0.1, 0.1, 0.1, 0.1], Standing.TOO_CLOSE_TO_MATTER, "too little to matter"),
        ([0, 0, np.inf, 0], Standing.CLEARLY_BEHIND, "clearly ahead"),
    ],
)
def test_held_out_scores_set_the_order_and_the_verdict(long_fits, gaps, standing, words):
    by_waic, runner_up = compare_fits(long_fits).table.index
    scores = pd.DataFrame({by_waic: -5 - np.array(gaps), runner_up: -5.0})
    result = compare_fits(long_fits, HeldOut(3, scores, 1, ()))
    assert (result.best, result.criterion) == (runner_up, "holdout")
    assert list(result.table["holdout"]) == pytest.approx([40, 40 + 2 * sum(gaps)])
    assert result.verdict.standings == {by_waic: standing} and words in result.recommendation
    assert (result.verdict.advice is Advice.PREFER) == (standing is Standing.CLEARLY_BEHIND)


def test_names_stay_text_in_a_notebook(fits):
    page = compare_fits({"<script>": fits["full"], "m2": fits["m2"]})._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page
