"""Plots of what-if scenarios."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cilm.data.host import AS_NAMED, Host, words_for
from cilm.model.control.ranges import value_in_words
from cilm.reporting.plots import style
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.bands import ENDS
from cilm.simulation.predict import BASELINE, Prediction


def size(prediction: Prediction) -> style.Size:
    """The size of figure that `plot_scenarios` needs."""
    n_scenarios = len(prediction.totals)
    return style.rows_size(n_scenarios, 0.6 if n_scenarios < 8 else 0.3)


def plot_scenarios(prediction: Prediction, *, ax: Axes | None = None) -> Axes:
    """Each scenario's new cases and ring culls, with their medians and 95% intervals."""
    ax = style.given_or_new(ax, size(prediction))
    totals, words = prediction.totals, words_for(prediction.host, AS_NAMED)
    rows = np.arange(len(totals))
    # A scenario that culls has two bars, on either side of its row.
    culls = np.array([prediction.culls_in(name) for name in totals.index])
    shift = np.where(culls, 0.14, 0)

    def draw(
        quantity: str, table: pd.DataFrame, heights: np.ndarray, label: str, colour: str, marker: str
    ) -> None:
        median, low, high = (table[f"{quantity}_{end}"] for end in ENDS)
        ax.hlines(heights, low, high, color=colour, lw=1.8)
        ax.plot(median, heights, marker, color=colour, ms=5.5, clip_on=False, label=label)

    draw("cases", totals, rows - shift, f"New {prediction.case_noun}s", style.BLUE, "o")
    if culls.any():
        draw("culls", totals[culls], (rows + shift)[culls], _culls_label(words), style.VERMILION, "s")
    ax.axvline(totals.at[BASELINE, "cases_median"], color=style.GREY, lw=0.8, ls="--", zorder=0)
    style.label_rows(ax, scenario_labels(prediction, totals.index))
    ax.set(xlabel=f"{words.many.capitalize()}: median and 95% interval", xlim=(0, max(ax.get_xlim()[1], 1)))
    style.count_axis(ax.xaxis)
    style.legend(ax)
    return ax


def scenario_labels(prediction: Prediction, names: Iterable[str]) -> list[str]:
    """Some scenarios' names, short enough to label the rows of a plot."""
    short_names = {
        scenario: f"{control[:14]}: {value_in_words(value)}"
        for control, each in prediction.ranges.items()
        for value, scenario in each.scenarios.items()
    }
    return [style.plain(short_names.get(name, name), 22) for name in names]


def _culls_label(words: Host) -> str:
    return f"{words.cull.done.capitalize()} in rings"


def plot_tradeoff(
    prediction: Prediction, name: str | None = None, *, cost: bool = False, ax: Axes | None = None
) -> Axes:
    """Along the range of a control's setting: the new cases, culls and vaccinations or, with `cost`, the cost.

    `name` is the control's, and by default the first that has a range.
    """
    if not prediction.ranges:
        raise InputError(
            "No control has a range.",
            "Give one, as in cilm.Control(cull_radius='0.5..5').",
            code="no-range",
            options={"controls": None},
        )
    if name is None:
        name = next(iter(prediction.ranges))
    if name not in prediction.ranges:
        raise unknown("control with a range named", name, prediction.ranges)
    if cost and prediction.costs is None:
        raise InputError(
            "This prediction has no costs.",
            "Give predict some, as in costs={'case': 10, 'cull': 3}.",
            code="no-costs",
            options={"costs": None},
        )
    draw = draw_costs if cost else draw_tradeoff
    return draw(prediction, name, words_for(prediction.host, AS_NAMED), ax)


def _along_range(prediction: Prediction, name: str) -> pd.DataFrame:
    """The totals of a range's scenarios, indexed by the value of its setting."""
    scenarios = prediction.ranges[name].scenarios
    values = [np.datetime64(value) if isinstance(value, str) else value for value in scenarios]
    return prediction.totals.loc[list(scenarios.values())].set_axis(values)


def _draw_total(ax: Axes, totals: pd.DataFrame, quantity: str, label: str, colour: str, marker: str) -> None:
    """One quantity along a range, in its 95% band. The line is the median of a count, and the mean of a cost."""
    values = totals.index.to_numpy()
    low, high = totals[f"{quantity}_low"], totals[f"{quantity}_high"]
    middle = totals["cost_mean" if quantity == "cost" else f"{quantity}_median"]
    ax.fill_between(values, low, high, color=colour, alpha=style.BAND_OPACITY, lw=0)
    ax.plot(values, middle, marker=marker, ms=4, color=colour, label=label)


def _in_baseline(prediction: Prediction) -> str:
    return f"with {prediction.baseline_name}"


def draw_tradeoff(prediction: Prediction, name: str, words: Host, ax: Axes | None = None) -> Axes:
    """The new cases, culls and vaccinations along a control's range, in the given words for the host."""
    ax = style.given_or_new(ax)
    totals = _along_range(prediction, name)
    _draw_total(ax, totals, "cases", f"New {prediction.case_noun}s", style.BLUE, "o")
    if totals["culls_high"].any():
        _draw_total(ax, totals, "culls", _culls_label(words), style.VERMILION, "s")
    if totals["vaccinated_high"].any():
        _draw_total(ax, totals, "vaccinated", words.vaccinate.done.capitalize(), style.GREEN, "^")
    label = f"{prediction.case_noun.capitalize()}s {_in_baseline(prediction)}"
    ax.axhline(
        prediction.totals.at[BASELINE, "cases_median"],
        color=style.GREY,
        lw=0.8,
        ls="--",
        zorder=0,
        label=label,
    )
    ax.set_ylabel(words.many.capitalize())
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    _label_setting(ax, prediction, name, words)
    style.legend(ax)
    return ax


def draw_costs(prediction: Prediction, name: str, words: Host, ax: Axes | None = None) -> Axes:
    """The cost along a control's range, with a circle at its lowest mean."""
    ax = style.given_or_new(ax)
    totals = _along_range(prediction, name)
    _draw_total(ax, totals, "cost", "Mean cost", style.BLUE, "o")
    ax.plot(
        totals["cost_mean"].idxmin(), totals["cost_mean"].min(), "o", ms=11, mfc="none", color=style.BLACK
    )
    label = f"Cost {_in_baseline(prediction)}"
    ax.axhline(
        prediction.totals.at[BASELINE, "cost_mean"], color=style.GREY, lw=0.8, ls="--", zorder=0, label=label
    )
    ax.set_ylabel("Cost")
    style.start_at_zero(ax, least_top=0)
    _label_setting(ax, prediction, name, words)
    style.legend(ax)
    return ax


def _label_setting(ax: Axes, prediction: Prediction, name: str, words: Host) -> None:
    along = prediction.ranges[name]
    ax.set_xlabel(_setting_label(prediction, along.setting, words))
    values = _along_range(prediction, name).index.to_numpy()
    if values.dtype.kind == "i":
        style.count_axis(ax.xaxis)
    elif values.dtype.kind == "M":
        style.time_axis(ax.xaxis, values)


def _setting_label(prediction: Prediction, setting: str, words: Host) -> str:
    steps = f"{prediction.calendar.unit.capitalize()}s"
    unit = prediction.distance_unit
    distance = f" ({style.plain(unit)})" if unit else ""
    return {
        "period": f"{steps} from {prediction.controls_follow} to {words.remove.noun}",
        "sooner": f"{steps} by which {words.remove.noun} comes sooner",
        "spark_effect": "Share of infection from outside that is stopped",
        "restock": "Time of restocking",
        "cull_radius": f"Radius of {words.cull.noun}{distance}",
        "vaccinate_radius": f"Radius of {words.vaccinate.noun}{distance}",
        "zone_radius": f"Radius of a zone{distance}",
        "delay": f"{steps} of delay",
        "efficacy": "Share protected",
        "capacity": f"Most {words.many} per {prediction.calendar.unit}",
        "zone_effect": "Share of infection by distance that a zone stops",
        "zone_duration": f"{steps} for which a zone lasts",
        "detection_speed": "Speed of detection, as a multiple of today's",
    }[setting]


def plot_backlog(prediction: Prediction, scenario: str, *, ax: Axes | None = None) -> Axes:
    """How many in rings are left waiting at each step, in a scenario with a capacity."""
    queued = [name for name, curve in prediction.curves.items() if "backlog_median" in curve]
    if scenario not in queued:
        raise unknown("scenario with a capacity named", scenario, queued)
    ax = style.given_or_new(ax)
    curve = prediction.curves[scenario]
    times = curve["time"].to_numpy()
    style.draw_band(ax, times, curve["backlog_median"], curve["backlog_low"], curve["backlog_high"], "Median")
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    ax.set_ylabel(f"{words_for(prediction.host).many.capitalize()} waiting")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax
