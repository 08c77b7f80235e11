"""Who may win a comparison, and the reasons that are given."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.evaluation.comparison import HeldOut, compare_fits
from cilm.evaluation.ranking import Advice, Flaw, Repeats, Standing
from cilm.workflows.report import choose

OUTBREAK = cilm.read_outbreak(example_table(), period=4)
LONG = QUICK | {"draws": 2000}


@pytest.fixture(scope="module")
def fits():
    models = {
        "poor": cilm.Model(fixed={"beta": 0.3}),
        "true": cilm.Model(susceptibility="z"),
        "m2": cilm.Model("zone", susceptibility="z"),
    }
    return {name: cilm.fit(model, OUTBREAK, WINDOW, **LONG) for name, model in models.items()}


def altered(fit, gain=0.0, **partition):
    """With its WAIC lower by `gain`."""
    scored = fit.lppd != 0
    return replace(
        fit, lppd=fit.lppd + scored * gain / 2 / scored.sum(), partition=replace(fit.partition, **partition)
    )


def held_out(lead):
    return HeldOut(8, pd.DataFrame({"true": -50.0, "m2": -50 + np.array(lead) / 2}), 1, ())


def test_the_fair_fits_are_ranked_among_themselves(fits):
    fits = fits | {"m2": altered(fits["m2"], 100, saw_infections_until=12)}
    comparison = compare_fits(fits)
    assert comparison.table["waic"].idxmin() == "m2"
    assert comparison.best == choose(fits, comparison) == "true"
    assert comparison.verdict.standings == {"poor": Standing.CLEARLY_BEHIND, "m2": Standing.AHEAD_BUT_BARRED}
    assert comparison.ranking.barred == {"m2": Flaw.FLATTERED}
    assert "clearly ahead of 'poor'" in comparison.recommendation
    assert "cannot win, as its clusters saw the outcomes" in comparison.recommendation


@pytest.mark.parametrize(
    ("own", "again", "winner"), [(1.0, True, "m2"), (1.4, True, "true"), (1.0, False, "true")]
)
def test_an_unconverged_clustering_does_not_win(fits, own, again, winner):
    fits = {"true": fits["true"], "m2": altered(fits["m2"], diagnostics={"r_hat_gamma": own})}
    comparison = compare_fits(
        fits, held_out([25, 26, 24, 25]), {"m2": Repeats(np.array([299.0, 301]), True, again)}
    )
    assert comparison.best == choose(fits, comparison) == winner
    assert (comparison.verdict.advice, comparison.verdict.best) == (Advice.PREFER, winner)
    assert (Standing.CLEARLY_BEHIND in comparison.verdict.standings.values()) == (winner == "m2")


def test_the_standard_error_includes_the_variation_between_clusterings(fits):
    fits = {"true": fits["true"], "m2": altered(fits["m2"], 5, saw_infections_until=12)}
    lead, totals = np.array([25, 26, 24, 25]), np.array([200.0, 260, 300, 340, 400])
    comparison = compare_fits(fits, held_out(lead), {"m2": Repeats(totals, True)})
    expected = np.sqrt(4 * lead.var(ddof=1) + 1.2 * totals.var(ddof=1))
    assert comparison.table["holdout_diff_se"].max() == pytest.approx(expected)
    assert list(comparison.verdict.standings.values()) == [Standing.WITHIN_NOISE]
    assert "from 200.0 to 400.0" in comparison.recommendation
    assert choose(fits, comparison) == "true"


@pytest.mark.parametrize("lead", [[9, -8, 12, -1], [-9, 8, -12, 1]])
def test_a_waic_that_flatters_a_fit_can_count_against_it_but_not_for_it(fits, lead):
    def verdict(gain):
        flattered = altered(fits["m2"], gain, saw_infections_until=12)
        return compare_fits({"true": fits["true"], "m2": flattered}, held_out(lead)).recommendation

    assert "On WAIC, 'm2' is clearly worse" in verdict(-150) and "Prefer 'true'" in verdict(-150)
    assert "On WAIC" not in verdict(150) and "Choose the simpler" in verdict(150)


def test_a_small_sure_gap_is_called_small(fits):
    verdict = compare_fits(
        {"true": fits["true"], "m2": fits["m2"]}, held_out([0.85, 0.9, 0.85, 0.9])
    ).recommendation
    assert "too little to matter" in verdict and "noise" not in verdict


@pytest.mark.parametrize("draws", [10, 12, 20])
def test_very_few_draws_get_a_warning_and_no_error(draws):
    options = {"chains": 1 + (draws == 10), "draws": draws, "warmup": 20, "seed": 1}
    few = {
        kernel: cilm.fit(cilm.Model(kernel=kernel), OUTBREAK, WINDOW, **options)
        for kernel in ("power", "cauchy")
    }
    comparison = cilm.compare(few, holdout=True)
    assert np.isfinite(comparison.table[["waic", "loo", "holdout"]]).all(axis=None)
    assert "too-few-draws" in {note.code for note in comparison.notices}


@pytest.mark.slow
def test_seeds_agree_on_the_tomatoes(shared):
    outbreak = cilm.read_outbreak(shared / "data/tswv.csv", never=0)
    for seed in (1, 3):
        models = {"full": cilm.Model(), "composite": cilm.Model(cilm.DPMM())}
        comparison = cilm.compare(
            {name: cilm.fit(model, outbreak, seed=seed) for name, model in models.items()}
        )
        assert comparison.best == "full" and "with 5 seeds" in comparison.recommendation
