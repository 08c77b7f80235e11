"""Plots of what-if scenarios."""

import numpy as np
from matplotlib.axes import Axes

from cilm.data.host import AS_NAMED, Host, words_for
from cilm.reporting.plots import style
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.prediction import ENDS


def plot_scenarios(prediction: Prediction, *, ax: Axes | None = None) -> Axes:
    """Each scenario's new cases and ring culls, with their medians and 95% intervals."""
    return draw_scenarios(prediction, words_for(prediction.host, AS_NAMED), ax)


def size(prediction: Prediction) -> style.Size:
    return style.rows_size(len(prediction.totals), 0.6 if len(prediction.totals) < 8 else 0.3)


def draw_scenarios(prediction: Prediction, words: Host, ax: Axes | None = None) -> Axes:
    totals = prediction.totals
    ax = style.given_or_new(ax, size(prediction))
    culling = np.array([False, *(c.cull_radius is not None for c in prediction.controls.values())])
    kinds = [
        ("cases", f"New {prediction.case_noun}s", np.ones(len(totals), bool), -0.14, style.BLUE, "o"),
        ("culls", f"{words.cull.done.capitalize()} in rings", culling, 0.14, style.VERMILION, "s"),
    ]
    for quantity, label, shown, shift, colour, marker in kinds:
        if shown.any():
            rows = (np.arange(len(totals)) + shift * culling)[shown]
            median, low, high = (totals[f"{quantity}_{end}"][shown] for end in ENDS)
            ax.hlines(rows, low, high, color=colour, lw=1.8)
            ax.plot(median, rows, marker, color=colour, ms=5.5, clip_on=False, label=label)
    ax.axvline(totals.at[BASELINE, "cases_median"], color=style.GREY, lw=0.8, ls="--", zorder=0)
    short = {
        name: f"{whole[:14]}: {x:g}"
        for whole, each in prediction.ranges.items()
        for x, name in each.scenarios.items()
    }
    style.label_rows(ax, [style.plain(short.get(name, name), 22) for name in totals.index])
    ax.set(xlabel=f"{words.many.capitalize()}: median and 95% interval", xlim=(0, max(ax.get_xlim()[1], 1)))
    style.count_axis(ax.xaxis)
    style.legend(ax)
    return ax


def plot_tradeoff(
    prediction: Prediction, name: str | None = None, *, cost: bool = False, ax: Axes | None = None
) -> Axes:
    """Along the range of a control's setting: the new cases, culls and vaccinations or, with `cost`, the cost.

    `name` is the control's, and by default the first that has a range.
    """
    return draw_tradeoff(prediction, name, cost, words_for(prediction.host, AS_NAMED), ax)


def draw_tradeoff(
    prediction: Prediction, name: str | None, cost: bool, words: Host, ax: Axes | None = None
) -> Axes:
    if not prediction.ranges:
        raise InputError("No control has a range. Give one, as in cilm.Control(cull_radius='0.5..5').")
    if (name := next(iter(prediction.ranges)) if name is None else name) not in prediction.ranges:
        raise unknown("control with a range named", name, prediction.ranges)
    if cost and prediction.costs is None:
        raise InputError(
            "This prediction has no costs. Give predict some, as in costs={'case': 10, 'cull': 3}."
        )
    (setting, scenarios), ax = prediction.ranges[name], style.given_or_new(ax)
    values, totals = np.array(list(scenarios)), prediction.totals.loc[list(scenarios.values())]
    kinds = {
        "cases": (f"New {prediction.case_noun}s", style.BLUE, "o"),
        "culls": (f"{words.cull.done.capitalize()} in rings", style.VERMILION, "s"),
        "vaccinated": (words.vaccinate.done.capitalize(), style.GREEN, "^"),
    }
    for quantity, (label, colour, marker) in (
        {"cost": ("Mean cost", style.BLUE, "o")} if cost else kinds
    ).items():
        if quantity in ("cases", "cost") or totals[f"{quantity}_high"].any():
            low, high = totals[f"{quantity}_low"], totals[f"{quantity}_high"]
            ax.fill_between(values, low, high, color=colour, alpha=style.BAND_OPACITY, lw=0)
            middle = totals["cost_mean" if cost else f"{quantity}_median"]
            ax.plot(values, middle, marker=marker, ms=4, color=colour, label=label)
    if cost:
        lowest = totals["cost_mean"].argmin()
        ax.plot(values[lowest], totals["cost_mean"].iloc[lowest], "o", ms=11, mfc="none", color=style.BLACK)
    without = prediction.totals.at[BASELINE, "cost_mean" if cost else "cases_median"]
    label = f"{'Cost' if cost else prediction.case_noun.capitalize() + 's'} with nothing added"
    ax.axhline(without, color=style.GREY, lw=0.8, ls="--", zorder=0, label=label)
    ax.set(
        xlabel=_setting_label(prediction, setting, words), ylabel="Cost" if cost else words.many.capitalize()
    )
    ax.set_ylim(0, ax.get_ylim()[1] if cost else max(ax.get_ylim()[1], 1))
    if not cost:
        style.count_axis(ax.yaxis)
    if values.dtype.kind == "i":
        style.count_axis(ax.xaxis)
    style.legend(ax)
    return ax


def _setting_label(prediction: Prediction, setting: str, words: Host) -> str:
    steps, unit = f"{prediction.calendar.unit.capitalize()}s", prediction.distance_unit
    distance = f" ({style.plain(unit)})" if unit else ""
    return {
        "period": f"{steps} from {prediction.controls_follow} to {words.remove.noun}",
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
    ax, curve = style.given_or_new(ax), prediction.curves[scenario]
    times = curve["time"].to_numpy()
    style.draw_band(ax, times, *(curve[f"backlog_{end}"] for end in ENDS), label="Median")  # type: ignore[misc]
    ax.set(
        xlabel=style.time_axis(ax.xaxis, times),
        ylabel=f"{words_for(prediction.host).many.capitalize()} waiting",
    )
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax
