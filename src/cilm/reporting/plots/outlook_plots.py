"""The picture on a report's first screen, and one scenario beside the baseline."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.reporting.plots import style
from cilm.reporting.plots.fans import INNER, MIDDLE, OUTER, Fan, draw_fan, positions
from cilm.reporting.plots.outlook_panels import Panel, outlook_panels, past_shown
from cilm.reporting.results import Results
from cilm.reporting.wording import capitalised
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.predict import BASELINE, Prediction
from cilm.text.wording import counted

WIDE = (7.2, 4.9)
NARROW = (3.9, 4.5)
"""The picture's size on a computer's screen, and on a phone's."""
_HEADROOM = 3
"""The axis ends at so many times the highest of the other counts, if a 95% band would take it further."""
_MARGIN = 1.22
"""The axis is this much taller than the counts, which leaves room for a note above them."""
_RECORD_GREY = "#7A838C"
_RECORDED, _OTHERWISE, _LATER = "Recorded", "Found in other ways", "Recorded later"
_KEY_ORDER = (_RECORDED, _OTHERWISE, MIDDLE, INNER, OUTER, _LATER)
_NOTE: dict[str, Any] = {"fontsize": 8.5, "color": "#444444", "va": "top", "textcoords": "offset points"}


def plot_outlook(report: Results, *, ax: Axes | None = None) -> Axes:
    """The record so far, the estimated infections, and the forecast as a fan with 50% and 95% bands.

    This is the picture on a report's first screen. Where the record counts something other than infections, such as
    detections, those get a second panel, which takes the lower half of `ax`. A forecast that the report withholds
    is not drawn, one from the first days has only its 95% band, and one that is not to be relied on is grey.

    Args:
        report: What `analyse` or `report` returned.
        ax: The axes to draw on.
    """
    if not isinstance(report, Results):
        raise InputError(
            "Give what cilm.analyse or cilm.report returned.",
            "For a prediction alone, use plot_prediction.",
            code="not-a-report",
        )
    panels, calendar, ahead = outlook_panels(report), report.outbreak.calendar, report.forecast.window
    past = past_shown(panels, report)
    colour = style.GREY if report.verdicts.trust.faults else style.BLUE
    axes = _stacked(style.given_or_new(ax, WIDE), len(panels))
    is_narrow = axes[0].figure.figure.get_figwidth() < style.SIZE[0]

    keys: dict[object, Artist] = {}
    for own, panel in zip(axes, panels, strict=True):
        drawn = [*_draw_record(own, panel, past, ahead, calendar), *_draw_fans(own, panel, calendar, colour)]
        keys |= {artist.get_label(): artist for artist in drawn}
        _mark_forecast(own, panel, past, ahead, calendar)
        _scale(own, panel, past)
        own.set_title(panel.title, loc="left", fontsize=10.5, fontweight="bold", pad=4)
    _label_time(axes[-1], Window(past.first, ahead.last), calendar, is_narrow)
    axes[-1].set_xlim(*positions(np.array([past.first - 0.5, ahead.last + 0.5]), calendar))
    style.legend_below(
        axes[-1], [keys[label] for label in _KEY_ORDER if label in keys], 2 if is_narrow else 6
    )
    return axes[0]


def _stacked(ax: Axes, n_panels: int) -> list[Axes]:
    """Divide the room that some axes take among panels with one axis of time. They become the top panel."""
    if n_panels == 1:
        return [ax]
    if (room := ax.get_subplotspec()) is None:
        raise InputError(
            "This picture has two panels, so its axes must be part of a grid.",
            "Make them with pyplot.subplots, or give none.",
            code="axes-not-in-grid",
        )
    rows = room.subgridspec(n_panels, 1)
    ax.set_subplotspec(rows[0])
    ax.tick_params(labelbottom=False)
    return [ax, *(style.tidy(ax.figure.add_subplot(rows[row], sharex=ax)) for row in range(1, n_panels))]


def _draw_record(ax: Axes, panel: Panel, past: Window, ahead: Window, calendar: Calendar) -> list[Artist]:
    """The cases so far as bars, and any that the file has for the forecast's steps as dots."""
    edges = positions(np.arange(past.first, past.last + 2) - 0.5, calendar)
    recorded, otherwise = past.count_each(panel.recorded), past.count_each(panel.found_otherwise)
    drawn: list[Artist] = []
    if recorded.any():
        drawn.append(ax.stairs(recorded, edges, fill=True, color=_RECORD_GREY, zorder=1.5, label=_RECORDED))
    if otherwise.any():
        total = recorded + otherwise
        drawn.append(
            ax.stairs(total, edges, baseline=recorded, fill=True, color=style.ORANGE, label=_OTHERWISE)
        )
    if np.isfinite(panel.later).any():
        times = positions(ahead.steps, calendar)
        drawn += ax.plot(
            times, panel.later, "o", color=style.BLACK, ms=3, clip_on=False, zorder=3, label=_LATER
        )
    if n_earlier := int((np.concatenate([panel.recorded, panel.found_otherwise]) < past.first).sum()):
        note = f"{counted(n_earlier, 'case')} came earlier"
        ax.annotate(note, (0, 1), (4, -2), xycoords="axes fraction", **_NOTE)
    return drawn


def _draw_fans(ax: Axes, panel: Panel, calendar: Calendar, colour: str) -> list[Artist]:
    fans = [fan for fan in (panel.estimated, panel.forecast) if fan is not None]
    return [artist for fan in fans for artist in draw_fan(ax, fan, calendar, colour)]


def _mark_forecast(ax: Axes, panel: Panel, past: Window, ahead: Window, calendar: Calendar) -> None:
    """Rule off the forecast's steps, and put any remark over them."""
    today, end = positions(np.array([past.last, ahead.last]) + 0.5, calendar)
    ax.axvspan(today, end, color="#F4F5F7", lw=0, zorder=0)
    ax.axvline(today, color=style.BLACK, lw=0.8, ls="--")
    if panel.remark:
        backing = {"facecolor": "white", "edgecolor": style.LIGHT_GREY, "boxstyle": "round", "alpha": 0.9}
        remark = textwrap.fill(panel.remark, 20)
        ax.text(0.985, 0.5, remark, transform=ax.transAxes, fontsize=9, ha="right", va="center", bbox=backing)


def _scale(ax: Axes, panel: Panel, past: Window) -> None:
    """Fit the vertical axis to the counts. A few vast epidemics would flatten the record, so they run off the top."""
    cases = np.concatenate([panel.recorded, panel.found_otherwise])
    heights = [past.count_each(cases).max(), np.fmax.reduce(panel.later, initial=1)]
    if panel.estimated is not None:
        heights.append(panel.estimated.outer[1, panel.estimated.steps >= past.first].max())
    top, label = max(heights), ""
    if (fan := panel.forecast) is not None:
        highest, label = fan.outer.max(), "Forecast"
        # A fan with no inner band claims only its range, so all of that is shown.
        limit = highest if fan.inner is None else max(_HEADROOM * top, 1.5 * fan.inner.max())
        top = max(top, min(highest, limit))
        if highest > _MARGIN * top:
            label = f"↑ {OUTER} reaches {highest:,.0f}"
    ax.set_ylim(0, _MARGIN * top)
    ax.annotate(label, (1, 1), (-3, -2), xycoords="axes fraction", ha="right", **_NOTE)
    style.count_axis(ax.yaxis, most=4)


def _label_time(ax: Axes, steps: Window, calendar: Calendar, is_narrow: bool = False) -> None:
    """Dates speak for themselves, and numbers are named."""
    word = style.time_axis(ax.xaxis, calendar.times(steps.steps), most=5 if is_narrow else 8)
    if calendar.origin is None:
        ax.set_xlabel(capitalised(calendar.time_unit or word), fontsize=9, labelpad=1)


def plot_scenario(prediction: Prediction, scenario: str, *, ax: Axes | None = None) -> Axes:
    """One scenario's new infections as a fan with 50% and 95% bands, beside those of the baseline.

    Args:
        prediction: A report's `forecast`, or what `predict` returned when it was given `controls`.
        scenario: The name of one of those controls.
        ax: The axes to draw on.
    """
    if scenario not in prediction.controls:
        raise unknown("scenario", scenario, prediction.controls)
    ax = style.given_or_new(ax)
    steps, calendar = prediction.window.steps, prediction.calendar
    baseline = Fan.of(steps, prediction.tally(BASELINE).incidence)._replace(inner=None)
    baseline_line, baseline_band = draw_fan(ax, baseline, calendar, style.GREY)
    line, *bands = draw_fan(ax, Fan.of(steps, prediction.tally(scenario).incidence), calendar, style.BLUE)
    baseline_line.set(linestyle="--", label="As things stand")
    baseline_band.set(facecolor="none", edgecolor=style.GREY, linestyle=":", linewidth=1, zorder=2)
    baseline_band.set(label=f"Its {OUTER}")
    line.set(label=f"With “{style.plain(scenario, 28)}”")
    _label_time(ax, prediction.window, calendar)
    ax.margins(x=0)
    ax.set_ylabel(f"New {prediction.case_noun}s per {calendar.unit}")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax, 2, [line, *bands, baseline_line, baseline_band])
    return ax
