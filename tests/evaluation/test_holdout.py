import numpy as np
import pandas as pd
import pytest
from outbreaks import line, random_table, read
from scipy.special import logsumexp
from twin import Twin

import cilm
from cilm.evaluation.holdout import default_split, recluster, refit, score_held_out

pytestmark = pytest.mark.slow

WINDOW, SPLIT = (1, 7), 4
TABLE = random_table(3)
MIXTURE = cilm.DPMM(iterations=100, chains=2, n_samples=10)


def quick_fit(model, table=TABLE, window=WINDOW, **options):
    # Left to itself, a fit that diverges takes a higher target, and its refits then keep that.
    settings = {"chains": 2, "draws": 20, "warmup": 100, "target_accept": 0.8}
    return cilm.fit(model, read(table, period=3), window, seed=1, **settings, **options)


def plain_scores(early, partitions, **twin):
    """For each later step, the log of its mean likelihood over the draws of the early fit."""
    draws = pd.DataFrame({name: x.ravel() for name, x in early.draws.items()}).to_dict("records")
    labels = [own for own in partitions for _ in range(len(draws) // len(partitions))]
    return [
        logsumexp(
            [
                Twin(early.outbreak, (t, t), own, early.model.spark, **twin)(theta)
                for own, theta in zip(labels, draws, strict=True)
            ]
        )
        - np.log(len(draws))
        for t in range(SPLIT + 1, WINDOW[1] + 1)
    ]


@pytest.mark.parametrize(
    ("model", "twin"),
    [
        (cilm.Model(spark="constant"), {}),
        (cilm.Model(clusters="zone", spark="m3"), {}),
        (cilm.Model(clusters=MIXTURE, spark="m2"), {}),
        (
            cilm.Model(alarm="exponential", susceptibility="z"),
            {"alarm": "exponential", "covariates": {"susceptibility": ("log-linear", ["z"])}},
        ),
    ],
    ids=["full", "given clusters", "mixture", "alarm and covariate"],
)
def test_the_score_matches_a_plain_computation(model, twin):
    fit = quick_fit(model)
    held_out, repeats = score_held_out({"model": fit}, SPLIT, seed=1)
    early = [quick_fit(model, window=(1, SPLIT)), *recluster(fit, SPLIT, seed=1)]
    assert len({each.seed for each in early}) == (5 if model.clusters is MIXTURE else 1)
    expected = np.array(
        [plain_scores(e, [e.partition.labels if e.partition else None], **twin) for e in early]
    )
    assert list(held_out.log_scores.index) == [5, 6, 7]
    assert list(held_out.log_scores["model"]) == pytest.approx(expected.mean(axis=0), rel=1e-7)
    totals = [list(each.totals) for each in repeats.values() if each.reclustered]
    assert totals == [pytest.approx(-2 * expected.sum(axis=1), rel=1e-7)] * (len(early) > 1)


def test_a_pooled_fit_is_scored_over_all_its_partitions():
    model = cilm.Model(clusters=MIXTURE)
    _, reclustered = score_held_out({"model": quick_fit(model, partitions=2)}, SPLIT, seed=1)
    early = quick_fit(model, window=(1, SPLIT), partitions=2)
    assert reclustered["model"].totals[0] == pytest.approx(
        -2 * sum(plain_scores(early, early.pooled)), rel=1e-7
    )


@pytest.mark.parametrize("ready_made", [False, True])
def test_nothing_after_a_step_moves_its_clusters_fit_or_score(ready_made):
    other = TABLE.assign(infected=TABLE["infected"].where(TABLE["infected"] <= SPLIT + 1))
    other.loc[3, "infected"] = 7
    fits = []
    for table in (TABLE, other):
        found = cilm.cluster(read(table, period=3), MIXTURE, until=7, seed=1) if ready_made else MIXTURE
        fits.append(quick_fit(cilm.Model(clusters=found), table))
    assert not np.array_equal(fits[0].partition.samples, fits[1].partition.samples)

    one, two = (refit(fit, SPLIT, seed=2) for fit in fits)
    assert one.partition.saw_infections_until == SPLIT
    np.testing.assert_array_equal(one.partition.samples, two.partition.samples)
    np.testing.assert_allclose(one.draws["beta"], two.draws["beta"], rtol=1e-6)
    first, second = (score_held_out({"m": fit}, SPLIT, seed=2)[0].log_scores["m"] for fit in fits)
    assert first[SPLIT + 1] == pytest.approx(second[SPLIT + 1], rel=1e-6)
    assert first[7] != pytest.approx(second[7], rel=1e-3)


def test_clusters_that_saw_no_infection_are_kept():
    fit = quick_fit(cilm.Model(clusters=cilm.DPMM(temporal=False, iterations=100)))
    np.testing.assert_array_equal(refit(fit, SPLIT, seed=99).partition.samples, fit.partition.samples)


@pytest.mark.parametrize(
    ("infected", "split"),
    [([0, *range(1, 13), np.nan], 8), ([0, 1, 2, 3, 4, 5, 6, 6, 6, 6, np.nan], 3), ([0, 1, 2, np.nan], 1)],
)
def test_the_default_holds_out_a_third_of_the_infections_and_three_steps(infected, split):
    assert default_split(quick_fit(cilm.Model(), line(infected), window=None)) == split


@pytest.mark.parametrize(("split", "lacking"), [(0, "fit"), (7, "score")])
def test_a_split_outside_the_window_is_refused(split, lacking):
    with pytest.raises(cilm.InputError, match=f"leaves no step to {lacking}"):
        score_held_out({"full": quick_fit(cilm.Model())}, split, seed=1)
