"""Attribution with hidden times, against the twin's shares in each history."""

from dataclasses import replace

import numpy as np
import pytest
from attribution.test_attribution import FOUGHT, WINDOW, plain_shares
from outbreaks import line
from simulation.family import FAMILY, build, random_point, remembering
from simulation.hidden import INF, hidden_fit

import cilm
from cilm.attribution import attribute

NAN = np.nan
HIDDEN = {"seeding": 0.1, "delay.mean": 2, "delay.shape": 5}


NAMES = ["full", "outside", "m1", "m3", "m4", "regions", "network in clusters", "own covariates", "drift"]
MODELS = {name: FAMILY[name] for name in NAMES} | {"response": FOUGHT["between clusters"]}


@pytest.mark.parametrize("name", MODELS)
def test_the_shares_are_averaged_over_histories(name):
    model, twin = build(40, **MODELS[name])
    rng, size, blank = np.random.default_rng(1), 40, np.full(40, NAN)
    recorded, draws, shares, times = np.arange(size) < 20, [], [], []
    detected = np.where(recorded, 1 + np.arange(size) % 7 if model.response else 7, NAN)
    twin = replace(twin, noticed=(detected, detected + 3))  # by when the period has certainly run out
    for seed in range(3):
        infected = np.where(recorded | (rng.random(size) < 0.4), rng.integers(0, 8, size), NAN)
        infected[20:26] = np.arange(6)  # so that every infection has a source
        theta, times = random_point(model, twin.outbreak, seed, WINDOW), [*times, infected]
        cases = {i: (e, e + 1, e + 4) for i, e in enumerate(infected) if e == e}
        draws.append((theta | HIDDEN, cases))
        exact = replace(twin.outbreak, infected=infected, onset=infected + 1, culled=blank)
        shares.append(plain_shares(remembering(replace(twin, outbreak=exact)), theta))
    outbreak = replace(
        twin.outbreak, infected=blank, onset=blank, culled=blank, detected=detected, partial=True
    )
    fit = hidden_fit(replace(model, delay=2, condition_on_unexplained=False), outbreak, WINDOW, *draws)
    within, across, outside = (np.mean(part, axis=0) for part in zip(*shares, strict=True))
    earlier = (np.array(times) < WINDOW[0]).mean(axis=0)
    expected = np.column_stack([within, across.sum(axis=1) + outside, earlier])
    expected[~recorded | (earlier == 1)] = 0

    result, found = cilm.attribute(fit, top=1000), np.zeros(expected.shape)
    for row in result.sources.itertuples():
        column = int(row.source) - 1 if row.kind == "case" else size + (row.kind == "before the window")
        found[int(row.id) - 1, column] = row.probability
        assert row.source_found == (column < 20)
    np.testing.assert_allclose(found, expected, atol=1e-11)
    assert (result.n_cases, result.n_draws) == (round(expected.sum()), 3)
    caused = (within + across).sum(axis=0)
    np.testing.assert_allclose(result.secondary["secondary"], caused[recorded], atol=1e-11)
    assert result.unfound == pytest.approx(caused[~recorded].sum() / (caused.sum() + outside.sum()))
    if share := result.crossed or result.outside:
        each = [(a.sum() + o.sum()) / (w.sum() + a.sum() + o.sum()) for w, a, o in shares]
        assert share.mean == pytest.approx(np.mean(each))
    best = cilm.attribute(fit, top=2).sources
    ordered = np.sort(expected, axis=1)[:, ::-1][best["id"].astype(int) - 1, best["rank"] - 1]
    np.testing.assert_allclose(best["probability"], ordered, atol=1e-11)


@pytest.fixture
def small():
    """a and c are detected. d tested positive, and is infected in one history of four. b is never found."""
    table = line([NAN] * 4, id=list("abcd"), detected=[1, NAN, 5, NAN]).drop(columns="infected")
    tests = table[3:][["id"]].assign(time=5, result=1)
    outbreak = cilm.read_outbreak(table, id="id", detected="detected", tests=tests, period=3)
    histories = [{0: 0, 2: 2}, {0: 0, 1: 1, 2: 2}, {0: 0, 1: 1, 2: 4, 3: 2}, {0: 0, 2: 0}]
    theta = HIDDEN | {"alpha": 0.5, "beta": 1}
    draws = [(theta, {i: (e, e, e + 3) for i, e in each.items()}) for each in histories]
    return hidden_fit(cilm.Model(delay=2, specificity=0.9), outbreak, (1, 5), *draws)


def test_a_small_example_by_hand(small):
    with pytest.warns(cilm.CilmWarning, match="4 posterior draws, so .* fit with more --draws"):
        result = cilm.attribute(small, top=4)
    assert result.sources[
        ["id", "time", "kind", "source", "infected", "source_found"]
    ].to_numpy().tolist() == [
        ["c", 2, "case", "a", 1, True],
        ["c", 2, "case", "b", 1, False],
        ["c", 2, "before the window", "", 1, False],
        ["c", 2, "case", "d", 1, True],
        ["d", 2, "case", "b", 0.25, False],
        ["d", 2, "case", "a", 0.25, True],
    ]
    assert result.sources["probability"].tolist() == pytest.approx([1 / 3, 7 / 24, 1 / 4, 1 / 8, 0.6, 0.4])
    assert result.secondary["id"].tolist() == ["a", "c", "d"]
    assert result.secondary["secondary"].tolist() == pytest.approx([(4 / 3 + 2.4) / 4, 0, 1 / 8])
    assert result.secondary["complete"].tolist() == [True, True, False]
    assert "Sources of 2 recorded cases" in repr(result) and "For 0 of them" in repr(result)


def test_a_large_outbreak_uses_fewer_histories_and_says_so(small, monkeypatch):
    monkeypatch.setattr(attribute, "_MOST_PAIRS", 1)
    with pytest.warns(cilm.CilmWarning, match="1 posterior draw, as this outbreak is large"):
        assert cilm.attribute(small).n_draws == 1
    assert [cilm.attribute(small, draws=n).n_draws for n in (3, 9)] == [3, 4]


@pytest.mark.parametrize(
    "histories", [[{0: (0, 0, INF)}], [{0: (0, 0, INF)}, {0: (0, 0, INF), 1: (2, 2, INF)}]]
)
def test_histories_with_no_infection_in_the_window(histories):
    table = line([NAN] * 3, detected=[1, NAN, NAN]).drop(columns="infected")
    outbreak, theta = (
        cilm.read_outbreak(table, detected="detected"),
        HIDDEN | {"alpha": 1, "beta": 1, "epsilon": 1},
    )
    fit = hidden_fit(
        cilm.Model(spark="constant", delay=2), outbreak, (1, 3), *((theta, x) for x in histories)
    )
    result = cilm.attribute(fit)
    assert "Sources of 0 recorded cases" in result.describe()
    assert result.secondary["secondary"].tolist() == [0.25 * (len(histories) - 1)]
