from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import cilm
from cilm import plots
from cilm.data.calendar import Calendar
from cilm.reporting.plots import style


@pytest.fixture(autouse=True)
def no_windows():
    with style.for_files():
        yield


def arguments(report, hidden, drifting, fought):
    controls = {"ring": cilm.Control(cull_radius=2, capacity=[1, 2])}
    queued = cilm.predict(report.fit, 2, controls=controls, simulations=5, seed=1)
    rich, outbreak = report.fits["rich"], report.outbreak
    sure = replace(rich.partition, certainty=np.linspace(0, 1, len(outbreak)))
    pooled = replace(report.fit, pooled=np.zeros((2, len(outbreak))), pooled_waic=np.array([10.0, 12.0]))
    return {
        "plot_alarm": [rich],
        "plot_averted": [fought.averted],
        "plot_backtest": [drifting.backtest],
        "plot_level": [drifting.fit],
        "plot_reproduction": [drifting.fit],
        "plot_track_record": [drifting.backtest],
        "plot_certainty": [sure, outbreak],
        "plot_cluster_effects": [rich],
        "plot_clusters": [rich.partition, outbreak],
        "plot_comparison": [report.comparison],
        "plot_covariates": [rich],
        "plot_durations": [hidden.fit],
        "plot_epidemic_curve": [outbreak],
        "plot_estimates": [report.fits],
        "plot_finds": [hidden.undetected],
        "plot_freedom": [report.forecast],
        "plot_still_infected": [report.forecast, ["ring cull"]],
        "plot_group_intervals": [rich],
        "plot_groups": [fought.forecast],
        "plot_response": [fought.fit],
        "plot_spillover": [fought.fit],
        "plot_infections": [hidden.undetected],
        "plot_kernel": [report.fits],
        "plot_outbreak": [outbreak],
        "plot_partitions": [pooled],
        "plot_prediction": [report.check],
        "plot_regions": [rich],
        "plot_risk": [report.forecast, outbreak],
        "plot_tradeoff": [queued],
        "plot_backlog": [queued, "ring (capacity=1)"],
        "plot_scenarios": [report.forecast],
        "plot_scenario": [report.forecast, "ring cull"],
        "plot_cases_averted": [report.forecast],
        "plot_ranking": [report.forecast],
        "plot_outlook": [report],
        "plot_secondary": [report.attribution],
        "plot_sources": [report.attribution, outbreak],
        "plot_traces": [rich],
        "plot_undetected": [hidden.undetected, hidden.outbreak],
    }


@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_draws_on_the_axes_that_it_is_given(written, detected, drifting, fought, name):
    ax, settings = style.new_axes(), dict(matplotlib.rcParams.copy())
    assert getattr(plots, name)(*arguments(written, detected, drifting, fought)[name], ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel() or name in ("plot_estimates", "plot_durations", "plot_response")
    assert ax.get_aspect() == (1 if ax.get_xlabel() == "x (km)" else "auto")
    assert dict(matplotlib.rcParams.copy()) == settings


def test_the_epidemic_curve_counts_the_cases_in_the_window(example):
    everything, inside = (patch.get_data() for patch in plots.plot_epidemic_curve(example, (5, 9)).patches)
    steps = inside.edges[:-1] + 0.5
    assert list(everything.values) == [(example.infected == t).sum() for t in steps]
    assert list(inside.values) == [(example.infected == t).sum() * (5 <= t <= 9) for t in steps]


def test_a_date_axis_names_each_year_where_it_starts(example):
    weekly = replace(example, calendar=Calendar("1861-11-01", 7))
    labels = [label.get_text() for label in plots.plot_epidemic_curve(weekly).get_xticklabels()]
    assert [label.split()[1:] for label in labels if "\n" in label] == [["Nov", "1861"], ["Jan", "1862"]]


def test_a_few_days_are_not_split_into_hours():
    ax, days = style.new_axes(), np.arange("2001-03-14", "2001-03-17", dtype="datetime64[D]")
    ax.plot(days, [1, 2, 3])
    style.time_axis(ax.xaxis, days)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["14 Mar\n2001", "15 Mar", "16 Mar"]


@pytest.mark.parametrize("first", ["2026-02-20", "2026-03-25", "2026-04-24"])
@pytest.mark.parametrize("length", [14, 28, 50])
def test_dates_do_not_overlap_at_the_end_of_a_month(first, length):
    ax, days = style.new_axes(), np.datetime64(first) + np.arange(length)
    ax.plot(days, range(length))
    style.time_axis(ax.xaxis, days)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 3 and all(one.x1 < other.x0 for one, other in pairwise(boxes))


def test_the_risk_map_gives_each_place_its_own_risk(written):
    points = plots.plot_risk(written.forecast, written.outbreak).collections[-1]
    drawn = dict(zip(map(tuple, points.get_offsets().tolist()), points.get_array(), strict=True))
    assert drawn == {(r.x, r.y): r.risk for r in written.forecast.risk.itertuples() if r.at_risk}


def test_the_map_of_the_undetected_gives_each_place_its_chance_and_rings_the_first(detected):
    *_, points, rings = plots.plot_undetected(detected.undetected, detected.outbreak).collections
    table = detected.undetected.individuals
    drawn = dict(zip(map(tuple, points.get_offsets().tolist()), points.get_array(), strict=True))
    assert drawn == {(r.x, r.y): r.infected_now for r in table.itertuples() if r.status == "not found"}
    np.testing.assert_array_equal(rings.get_offsets(), table.nlargest(10, "infected_now")[["x", "y"]])


def test_plots_of_a_hidden_record_count_detections(detected):
    times = detected.outbreak.detected
    for ax in (plots.plot_infections(detected.undetected), plots.plot_epidemic_curve(detected.outbreak)):
        bars = ax.patches[0].get_data()
        assert list(bars.values) == [(times == t).sum() for t in bars.edges[:-1] + 0.5]
    check = plots.plot_prediction(detected.check)
    assert check.get_ylabel() == "Detections per step"
    assert list(check.lines[-1].get_ydata()) == [(times == t).sum() for t in detected.check.window.steps]
    assert plots.plot_prediction(detected.forecast).get_ylabel() == "New infections per step"


def test_arrows_run_from_source_to_case(written):
    arrows = plots.plot_sources(written.attribution, written.outbreak).collections[-1]
    links = written.attribution.sources.query("probability > 0.5")
    places = pd.DataFrame(written.outbreak.positions, written.outbreak.ids)
    np.testing.assert_allclose(np.c_[arrows.X, arrows.Y], places.loc[links["source"]])
    np.testing.assert_allclose(np.c_[arrows.X + arrows.U, arrows.Y + arrows.V], places.loc[links["id"]])


def test_maps_of_a_million_are_thinned_and_say_so():
    outbreak = cilm.population("uniform", 1_000_000, index_cases=100_000, seed=1)
    risk = pd.DataFrame({"at_risk": np.isnan(outbreak.infected), "risk": 0.001})
    risk.loc[risk["at_risk"].idxmax(), "risk"] = 0.9
    risk_map = plots.plot_risk(SimpleNamespace(risk=risk, has_hidden_times=False, area_noun=None), outbreak)
    assert risk_map.collections[-1].get_array().max() == 0.9
    for ax in (plots.plot_outbreak(outbreak), risk_map):
        assert isinstance(ax, Axes)
        assert sum(len(points.get_offsets()) for points in ax.collections) <= 40_000
        assert "of 1,000,000 shown" in ax.texts[0].get_text()
    assert len(style.render(risk_map, "svg")) < 2e6


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("plot_alarm", "no alarm"),
        ("plot_regions", "--regions"),
        ("plot_partitions", "--partitions"),
        ("plot_durations", "--delay"),
        ("plot_response", "--isolation"),
        ("plot_spillover", "--spark-drift"),
        ("plot_infections", "hidden times"),
        ("plot_finds", "hidden times"),
    ],
)
def test_a_plot_of_a_missing_part_names_it(plain_fit, name, message):
    with pytest.raises(cilm.InputError, match=message):
        getattr(plots, name)(plain_fit)
