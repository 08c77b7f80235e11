"""Plots of what a fit predicts."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from cilm.data.outbreak import Outbreak
from cilm.evaluation.thinning import MOST_POINTS, thinned
from cilm.reporting.plots import style
from cilm.reporting.plots.area_plots import plot_by_area
from cilm.reporting.plots.points import PointMap, key
from cilm.runtime.errors import unknown
from cilm.simulation.predict import BASELINE, Prediction


def plot_prediction(
    prediction: Prediction, scenario: str = BASELINE, *, recorded: bool | None = None, ax: Axes | None = None
) -> Axes:
    """New infections at each step: the predicted median and 95% band, and those recorded.

    With hidden times, `recorded` draws what the record counts instead, such as detections. A check does by default.
    """
    if scenario not in prediction.curves:
        raise unknown("scenario", scenario, prediction.curves)
    if recorded is None:
        recorded = not prediction.is_forecast
    recorded = recorded and prediction.foresees_records
    curve = prediction.recorded_curve(scenario) if recorded else prediction.curves[scenario]
    ax = style.given_or_new(ax)
    word = style.time_axis(ax.xaxis, curve["time"].to_numpy())
    # Between surveys nothing can be recorded, and a band that fell to zero there would hide the surveys.
    apart = recorded and prediction.surveyed_steps is not None and not prediction.surveyed_steps.all()
    if apart:
        curve = curve[prediction.surveyed_steps]
    times = curve["time"].to_numpy()
    style.draw_band(ax, times, curve["median"], curve["low"], curve["high"], "Predicted median", apart)
    if curve["observed"].notna().any():
        ax.plot(times, curve["observed"], "o", color=style.BLACK, ms=3.5, clip_on=False, label="Recorded")
    what = prediction.recorded.capitalize() if recorded else "New infections"
    ax.set_xlabel(word if recorded else f"{word} of infection")
    ax.set_ylabel(f"{what} per {prediction.calendar.unit}")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax, 3)
    return ax


def plot_risk(prediction: Prediction, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map of each individual's chance of being infected within the prediction's window.

    With a map of hosts, each cell or area is shaded by the new infections that are expected in it.
    """
    if prediction.area_noun is not None:
        return plot_by_area(
            prediction.risk, "expected", f"New {prediction.case_noun}s expected", outbreak, ax
        )
    chart = PointMap(outbreak, ax)
    risk = prediction.risk["risk"].to_numpy(float)
    at_risk = prediction.risk["at_risk"].to_numpy(bool)
    gone = thinned(np.flatnonzero(~at_risk), MOST_POINTS // 2)
    exposed = np.flatnonzero(at_risk)
    highest = exposed[np.argsort(risk[exposed])[-MOST_POINTS // 10 :]]
    shown = np.union1d(thinned(exposed), highest)
    shown = shown[np.argsort(risk[shown], kind="stable")]  # the highest lie on top
    places = outbreak.farms.first_flock
    chart.draw(places[gone], 0.7, color=style.GREY, marker="x", linewidths=0.5)
    # The square root spreads out the small risks that most individuals have.
    norm = PowerNorm(0.5, 0, risk[shown].max(initial=0) or 1)
    points = chart.draw(places[shown], 1.3, c=risk[shown], cmap="YlOrRd", norm=norm, **chart.outline)
    label = "Chance of a new infection" if prediction.has_hidden_times else "Chance of infection"
    chart.colour_bar(points, label).ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    if len(gone):
        why = "infected, removed or absent" if outbreak.absences is not None else "infected or removed"
        how = "Surely" if prediction.has_hidden_times else "Already"
        style.legend(chart.ax, 1, [key(f"{how} {why}", style.GREY, "x")])
    chart.note_thinning(len(gone) + len(shown), "the highest risks and a random sample")
    return chart.ax
