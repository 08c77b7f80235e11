"""The check of the model's sources against traced ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from attribution.test_attribution import WINDOW, plain_shares
from outbreaks import line, read
from simulation.family import FAMILY, build, fit_at, random_point
from simulation.hidden import hidden_fit

import cilm
from cilm.attribution import tracing as statuses
from cilm.attribution.tracing import Span, Tracing
from cilm.data.infectors import Infectors
from cilm.evaluation.verdicts.tracing import AgainstRule, Chances, judge_tracing

NAN = np.nan
POINT = {"alpha": 0.1, "beta": 1.0, "epsilon": 0.01}
OUTSIDE = cilm.Model(spark="constant")


def links_of(outbreak, window=None, model=OUTSIDE):
    return cilm.attribute(fit_at(model, outbreak, window, POINT)).tracing.links.set_index("id")


@pytest.mark.parametrize("name", ["outside", "m2", "network alone", "all change"])
def test_each_traced_source_has_the_twins_chance(name):
    model, twin = build(40, **FAMILY[name])
    outbreak, theta = twin.outbreak, random_point(model, twin.outbreak, 0, WINDOW)
    within, _, _ = plain_shares(twin, theta)
    cases = np.flatnonzero(within.any(axis=1))
    # The second likeliest, who in a small cluster may have no chance at all.
    sources = np.array([np.lexsort((outbreak.infected <= WINDOW[1], within[i]))[-2] for i in cases])
    infectors = Infectors("by", outbreak.ids[cases], outbreak.ids[sources], np.full(len(cases), -np.inf))
    fit = fit_at(model, replace(outbreak, infectors=infectors), WINDOW, theta)
    links = cilm.attribute(fit, top=1).tracing.judged
    cases, sources = cases[links.index], sources[links.index]
    assert len(links) > 3
    np.testing.assert_allclose(links["chance"], within[cases, sources], atol=1e-11)
    np.testing.assert_allclose(links["likeliest_chance"], within[cases].max(axis=1), atol=1e-11)
    np.testing.assert_allclose(links["expected"], within[cases].max(axis=1) / within[cases].sum(axis=1))
    assert list(links["likeliest"]) == list(outbreak.ids[within[cases].argmax(axis=1)])
    assert not links["right"].any()


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    table = line(
        [0, 1, 2, 2, 9, 3, 3, NAN, 3],
        id=["007", "7", "c", "d", "e", "f", "g", "h", "i"],
        by=["e", "007", "7", "C", "007", "nobody", "g", None, "h"],
    )
    with pytest.warns(cilm.CilmWarning):
        return read(table, period=3, infector="by")


def test_every_traced_link_is_kept_and_given_its_reason(untidy):
    links = links_of(untidy)
    assert links["status"].to_dict() == {
        "007": statuses.NOT_SCORED,
        "7": statuses.POSSIBLE,
        "c": statuses.POSSIBLE,
        "d": statuses.TOO_SOON,
        "e": statuses.TOO_LATE,
        "f": statuses.UNKNOWN_ID,
        "g": statuses.ITSELF,
        "i": statuses.NOT_A_CASE,
    }
    assert links["right"].dropna().to_dict() == {"7": 1, "c": 1, "d": 0, "e": 0}
    assert links["nearest"][["7", "c", "d", "e"]].tolist() == ["007", "7", "7", "f"]
    assert links["interval"].dropna().tolist() == [1, 1, 0, 9]
    rows = {notice.code: notice.rows.numbers for notice in untidy.notices if "infectors" in notice.code}
    assert rows == {"unknown-infectors": (6,), "own-infectors": (7,)}


def test_the_report_counts_them_and_a_saved_fit_keeps_them(untidy, tmp_path):
    fit = cilm.fit(OUTSIDE, untidy, draws=100, warmup=100, seed=1)
    untraced = cilm.fit(OUTSIDE, replace(untidy, infectors=None), draws=100, warmup=100, seed=1)
    np.testing.assert_array_equal(fit.draws["alpha"], untraced.draws["alpha"])
    fit.save(tmp_path / "fit.nc")
    report = cilm.report(cilm.load(tmp_path / "fit.nc"), tmp_path / "out", steps=2, simulations=20)
    (answer,) = (each.answer for each in report.findings if each.section == "tracing")
    assert "traced source in 50% of 4 links" in answer and "too few links" in answer
    assert "no chance to 2 traced links" in answer and "4 traced links cannot be judged" in answer
    assert len(pd.read_csv(tmp_path / "out/traced.csv")) == 8


def test_a_tie_shares_its_credit_whatever_the_order_of_rows():
    for source in "13":
        links = links_of(
            read(line([0, 1, 0, NAN], id=list("1234"), by=[None, source, None, None]), infector="by")
        )
        assert links.loc["2", ["right", "nearest_right"]].tolist() == [0.5, 0.5]


def test_with_hidden_times_the_chances_are_averaged_over_histories():
    table = line([NAN] * 4, id=list("abcd"), detected=[2, 6, 6, NAN], by=[None, None, "b", None])
    outbreak = cilm.read_outbreak(
        table.drop(columns="infected"), detected="detected", period=5, infector="by"
    )
    point = POINT | {"seeding": 0.1, "delay.mean": 2, "delay.shape": 5}
    first = {0: (0, 0, 5), 1: (2, 2, 7), 2: (4, 4, 9), 3: (3, 3, 8)}
    second = {0: (0, 0, 5), 1: (5, 5, 10), 2: (4, 4, 9)}
    fit = hidden_fit(replace(OUTSIDE, delay=2), outbreak, (2, 6), (point, first), (point, second))
    tracing = cilm.attribute(fit).tracing
    from_a, from_b = (0.05 / 0.26 + 0.05 / 0.06) / 2, 0.1 / 0.26 / 2
    link = tracing.links.iloc[0]
    assert link[["chance", "likeliest_chance", "expected"]].tolist() == pytest.approx(
        [from_b, from_a, from_a / (from_a + from_b)]
    )
    assert (link["likeliest"], tracing.events) == ("a", "detections")


def test_under_clean_restocking_a_link_joins_the_flocks_of_its_time():
    farms = pd.DataFrame({"id": list("abc"), "x": [0.0, 1, 2], "y": 0.0})
    spells = pd.DataFrame({"id": list("aabb"), "first": [0, 10, 0, 10], "last": [6, 20, 6, 20]})
    cases = pd.DataFrame({"id": list("abba"), "infected": [1, 2, 11, 13], "by": [None, "a", None, "b"]})
    outbreak = cilm.read_outbreak(
        farms, cases=cases, present=spells, restocking="clean", period=3, infector="by"
    )
    links = links_of(outbreak)
    assert links["interval"].to_dict() == {"b": 1, "a": 2} and links["right"].all()


def test_sources_stay_within_separate_populations():
    table = pd.concat([line([0, 1, NAN], id=[1, 2, 3], by=[NAN, 1, NAN], plot=plot) for plot in "ns"])
    links = links_of(read(table, separate="plot", infector="by"))
    assert links["nearest"].to_dict() == links["infector"].to_dict() == {"n/2": "n/1", "s/2": "s/1"}


@pytest.mark.parametrize(
    ("columns", "options", "code"),
    [
        ({"by": [NAN, 1]}, {"infector": "by"}, "missing-ids"),
        ({"id": [1, 2]}, {"infector": "id"}, "column-used-twice"),
        ({"id": [1, 2]}, {"infector": "by"}, "unknown-column"),
    ],
)
def test_a_column_that_cannot_be_matched_is_refused(columns, options, code):
    with pytest.raises(cilm.InputError) as caught:
        read(line([0, 1], **columns), **options)
    assert caught.value.code == code


def test_visits_may_repeat_a_source_but_not_disagree():
    visits = pd.DataFrame(
        {"id": list("aabb"), "x": [0, 0, 1, 1], "y": 0, "t": [1, 2, 1, 2], "sick": [1, 1, 0, 1]}
    )
    options = {"survey": "t", "status": "sick", "infector": "by"}
    assert list(cilm.read_outbreak(visits.assign(by=[None, None, "a", "a"]), **options).infectors.case) == [
        "b"
    ]
    with pytest.raises(cilm.InputError, match="different sources"):
        cilm.read_outbreak(visits.assign(by=[None, None, "a", "c"]), **options)


@pytest.mark.parametrize(
    ("truth", "chances", "against_rule"),
    [
        (lambda stated: stated, Chances.HELD, AgainstRule.NO_CLEAR_DIFFERENCE),
        (lambda stated: stated**2, Chances.TOO_SURE, AgainstRule.WORSE),
        (np.sqrt, Chances.TOO_MODEST, AgainstRule.BETTER),
        (lambda stated: 1 - stated, Chances.UNEVEN, AgainstRule.NO_CLEAR_DIFFERENCE),
    ],
)
def test_the_verdict_tells_true_chances_from_false(truth, chances, against_rule):
    rng = np.random.default_rng(0)
    stated = rng.random(1000)
    columns = {"likeliest_chance": stated, "expected": stated, "right": rng.random(1000) < truth(stated)}
    links = pd.DataFrame(columns | {"nearest_right": rng.random(1000) < 0.5, "interval": 10}, dtype=float)
    tracing = Tracing(links.assign(status=statuses.POSSIBLE), "onsets", 10, Span(10, 12), None)
    verdict = judge_tracing(tracing)
    assert (verdict.chances, verdict.against_rule, verdict.intervals_agree) == (chances, against_rule, True)
    assert judge_tracing(replace(tracing, modelled_interval=Span(10, 20))).intervals_agree is False


def test_hagelloch(shared):
    outbreak = cilm.read_outbreak(
        shared / "data/hagelloch.csv", onset="date_of_prodrome", latent=10, period=7, infector="infector"
    )
    networks = {"class": cilm.Network(column="class", ignore=0), "family": cilm.Network(column="family_ID")}
    model = cilm.Model(spark="constant", kernel="offset-power", networks=networks)
    tracing = cilm.attribute(cilm.fit(model, outbreak, draws=200, warmup=200, seed=1)).tracing
    assert len(tracing.links) == 184 and tracing.share_right == pytest.approx(0.30, abs=0.03)
    assert judge_tracing(tracing).periods_too_rigid
