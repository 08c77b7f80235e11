"""The first screen's picture, and the charts of the scenarios."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from reporting.pages import WINDOW, Page, detected_table, with_verdicts

import cilm
from cilm import plots
from cilm.evaluation.verdicts.forecast import Outlook
from cilm.evaluation.verdicts.trust import Fault
from cilm.reporting.plots import style
from cilm.reporting.plots.fans import INNER, MIDDLE, OUTER
from cilm.simulation.ranks import chances_of_ranks, rank_chances

LAST = WINDOW[1]


@pytest.fixture(autouse=True)
def no_windows():
    with style.for_files():
        yield


def panels(report):
    return plots.plot_outlook(report).figure.axes


def drawn(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def ends(band, time):
    """The lowest and highest points of a band at one time."""
    points = np.concatenate([path.vertices for path in band.get_paths()])
    heights = points[np.isclose(points[:, 0], time, atol=0.41), 1]
    return [heights.min(), heights.max()] if len(heights) else None


def bars(ax, label="Recorded"):
    (stairs,) = drawn(ax, label)
    values, edges, baseline = stairs.get_data()
    return {round(edge + 0.5): n for edge, n in zip(edges, values - baseline, strict=False) if n}


def counts_so_far(times):
    return pd.Series(times[times <= LAST]).value_counts().to_dict()


def assert_is_fan_of(ax, counts, steps):
    inner, outer, line = (drawn(ax, label)[-1] for label in (INNER, OUTER, MIDDLE))
    for step, own in zip(steps, counts.T, strict=True):
        assert dict(line.get_xydata())[step] == np.median(own)
        for band, share in ((inner, 0.5), (outer, 0.95)):
            low, high = ends(band, step)
            assert (own < low).mean() < (1 - share) / 2 <= (own <= low).mean() + 1e-9
            assert (own > high).mean() < (1 - share) / 2 <= (own >= high).mean() + 1e-9


def test_known_times_get_one_panel_of_the_record_and_the_forecast(written, example):
    (ax,) = panels(written)
    assert bars(ax) == counts_so_far(example.infected)
    assert_is_fan_of(ax, written.forecast.tally("baseline").incidence, range(13, 17))
    (later,) = drawn(ax, "Recorded later")
    # The record ends with its last case, so the steps after that have no dot.
    steps, last = np.arange(13, 17), np.nanmax(example.infected)
    counts = [(example.infected == step).sum() for step in steps]
    np.testing.assert_array_equal(later.get_ydata(), np.where(steps <= last, counts, np.nan))


def test_detections_get_a_panel_of_their_own_over_the_same_steps(detected):
    infections, reported = panels(detected)
    tally, curve = detected.forecast.tally("baseline"), detected.undetected.curve
    assert_is_fan_of(infections, tally.incidence, range(13, 17))
    assert_is_fan_of(reported, tally.detections, range(13, 17))
    assert bars(reported) == counts_so_far(detected_table()["detected"]) and not drawn(infections, "Recorded")
    for row in curve.itertuples():
        assert ends(drawn(infections, OUTER)[0], row.step) == [row.low, row.high]
    assert infections.get_xlim() == reported.get_xlim()


def test_only_the_steps_with_a_survey_get_a_forecast_of_what_it_finds(detected):
    def reported(surveyed):
        forecast = replace(detected.forecast, recorded="first positives", surveyed_steps=np.array(surveyed))
        return panels(replace(detected, forecast=forecast))[1]

    (band,) = drawn(reported([False, True, False, True]), OUTER)
    assert [step for step in range(13, 17) if ends(band, step)] == [14, 16]
    unsurveyed = reported([False] * 4)
    assert not drawn(unsurveyed, OUTER) and not drawn(unsurveyed, "Recorded later")


@pytest.mark.parametrize(
    ("answer", "parts"),
    [(Outlook.WITHHELD, set()), (Outlook.ONLY_A_RANGE, {OUTER})],
    ids=["withheld", "early"],
)
def test_the_picture_claims_no_more_than_the_words(written, detected, answer, parts):
    for report in (written, detected):
        axes = panels(with_verdicts(report, outlook=report.verdicts.outlook._replace(answer=answer)))
        assert {label for ax in axes for label in (MIDDLE, INNER, OUTER) if drawn(ax, label)} == parts
        assert drawn(axes[-1], "Recorded")


def test_a_forecast_that_is_not_to_be_relied_on_is_grey_and_says_so(written):
    trust = written.verdicts.trust._replace(faults=(Fault.NOT_CONVERGED,))
    (sound,), (faulty,) = panels(written), panels(with_verdicts(written, trust=trust))
    assert [drawn(ax, MIDDLE)[0].get_color() for ax in (sound, faulty)] == [style.BLUE, style.GREY]
    assert [any("Do not rely" in text.get_text() for text in ax.texts) for ax in (sound, faulty)] == [
        False,
        True,
    ]


def test_a_few_vast_epidemics_do_not_flatten_the_record_and_are_not_hidden(written):
    tally = written.forecast.tally("baseline")
    incidence = tally.incidence.copy()
    incidence[:20, -1] = 5000
    forecast = replace(written.forecast, tallies={"baseline": tally._replace(incidence=incidence)})
    (ax,) = panels(replace(written, forecast=forecast))
    assert ax.get_ylim()[1] < 200 and any("reaches 5,000" in text.get_text() for text in ax.texts)


def test_the_picture_is_described_by_its_numbers(detected):
    description, curve = next(iter(Page(detected.path).pictures)), detected.forecast.curve.iloc[-1]
    counts = counts_so_far(detected_table()["detected"])
    assert (
        f"has {sum(counts.values())} cases" in description
        and f"peak of {max(counts.values())} " in description
    )
    assert "for time 16 is {median:.0f} ({low:.0f} to {high:.0f})".format(**curve) in description


def test_a_scenario_is_drawn_beside_the_baseline(written):
    forecast = written.forecast
    ax = plots.plot_scenario(forecast, "ring cull")
    lines = {line.get_label(): list(line.get_ydata()[1:-1]) for line in ax.lines}
    assert lines == {
        "As things stand": list(forecast.curve["median"]),
        "With “ring cull”": list(forecast.curves["ring cull"]["median"]),
    }


def test_what_each_averts_is_charted_from_the_best_down(written):
    ax, means = plots.plot_cases_averted(written.forecast), written.forecast.totals["averted_mean"]
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == list(means.drop("baseline").sort_values(ascending=False).index)
    assert list(drawn(ax, "Average")[0].get_xdata()) == list(means[names])


def test_ties_share_their_ranks_as_if_they_were_broken_in_every_order():
    values = np.random.default_rng(0).integers(0, 4, (4, 30))
    expected, orders = np.zeros((4, 4)), list(permutations(range(4)))
    for column in values.T:
        for order in orders:
            for rank, scenario in enumerate(sorted(order, key=column.__getitem__)):
                expected[scenario, rank] += 1 / (30 * len(orders))
    np.testing.assert_allclose(chances_of_ranks(values), expected)


@pytest.mark.parametrize("costs", [None, {"case": 1, "cull": 100}])
def test_the_first_rank_is_the_chance_of_being_best(plain_fit, costs):
    controls = {"wide": cilm.Control(cull_radius=3), "narrow": cilm.Control(cull_radius=1)}
    forecast = cilm.predict(plain_fit, 4, simulations=50, controls=controls, costs=costs, seed=1)
    chances = rank_chances(forecast)
    assert chances.index[0] == ("wide" if costs is None else "baseline")
    np.testing.assert_allclose(chances[1], forecast.totals["chance_best"][chances.index])
    np.testing.assert_allclose(
        [bar.get_width() for bar in plots.plot_ranking(forecast).containers[0]], chances[1]
    )


def test_what_cannot_be_drawn_is_refused(written, detected):
    for draw, code in [
        (lambda: plots.plot_outlook(written.forecast), "not-a-report"),
        (lambda: plots.plot_outlook(detected, ax=Figure().add_axes((0, 0, 1, 1))), "axes-not-in-grid"),
        (lambda: plots.plot_scenario(written.forecast, "baseline"), "unknown-name"),
        (lambda: plots.plot_ranking(written.check), "no-scenarios"),
    ]:
        with pytest.raises(cilm.InputError) as raised:
            draw()
        assert raised.value.notice.code == code
