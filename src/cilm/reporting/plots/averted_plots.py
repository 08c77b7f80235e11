"""The plot of what the response has averted."""

from matplotlib.axes import Axes

from cilm.evaluation.averted_result import NO_RESPONSE, WHOLE_RESPONSE, Averted, without
from cilm.reporting.plots import style


def plot_averted(averted: Averted, *, ax: Axes | None = None) -> Axes:
    """The infections since the response began: with it and without it in 95% bands, and without each measure."""
    ax = style.given_or_new(ax)
    curves = dict(iter(averted.curves.groupby("rerun")))
    times = curves[WHOLE_RESPONSE]["time"].to_numpy()
    ax.set_xlabel(f"{style.time_axis(ax.xaxis, times)} of infection")
    banded = (WHOLE_RESPONSE, "With the response", style.BLUE), (NO_RESPONSE, "Without it", style.VERMILION)
    for name, label, colour in banded:
        curve = curves[name]
        ax.fill_between(times, curve["low"], curve["high"], color=colour, alpha=style.BAND_OPACITY, lw=0)
        ax.plot(times, curve["median"], color=colour, label=label)
    measures = list(averted.verdict.by_measure)
    for number, measure in enumerate(measures if len(measures) > 1 else (), 2):
        label = f"Without {averted.name_of(measure)}"
        ax.plot(
            times,
            curves[without(measure)]["median"],
            "--",
            color=style.colour_of(number),
            lw=1.2,
            label=label,
        )
    ax.set_ylabel("Infections so far")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax
