"""Plots of the posterior: the kernel, the estimates and the chains."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cilm.evaluation.comparison import Comparison
from cilm.evaluation.learned import prior_quantiles
from cilm.inference.diagnostics import UNDETECTED, monitored
from cilm.inference.result import Fit
from cilm.reporting.plots import style
from cilm.reporting.plots.points import thinned
from cilm.reporting.quantities import (
    Fits,
    bound_model,
    by_name,
    distance_range,
    pair_chance,
    single_parameters,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.text.wording import decimal

_MOST_ROWS, _MARKS = 12, ["hdi_low", "median", "hdi_high"]
_MOST_TRACED = 1000  # draws of each chain
_PRIOR_POINTS = 1000


def plot_kernel(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The chance per step that one infectious individual infects another, by distance, with its 95% band.

    A composite model has one curve within clusters, and one by the distance between clusters' centres.
    """
    curves = []
    spatial = {name: fit for name, fit in by_name(fits).items() if fit.model.kernel is not None}
    if not spatial:
        raise InputError("This model has no distance kernel: it spreads along its networks alone.")
    for place, (name, fit) in enumerate(spatial.items()):
        short, _, longest = distance_range(fit)
        label = style.plain(name, 24) + ("" if fit.partition is None else ", within a cluster")
        distances = np.geomspace(short, longest, 60)
        curves.append((label, place, "-", distances, pair_chance(fit, distances)))
        if len(gaps := _centre_gaps(fit)) > 0:
            distances = np.geomspace(gaps.min() / 1.05, gaps.max() * 1.05, 60)
            label = f"{style.plain(name, 24)}, between clusters"
            curves.append((label, place, "--", distances, pair_chance(fit, distances, between=True)))

    ax = style.given_or_new(ax, (style.SIZE[0], 4.2))
    for label, place, line, distances, band in curves:
        colour = style.PALETTE[place % len(style.PALETTE)]
        ax.fill_between(distances, band.low, band.high, color=colour, alpha=style.BAND_OPACITY, lw=0)
        ax.plot(distances, band.median, line, color=colour, label=label)
    top = max(1.3 * max(band.high.max() for *_, band in curves), 1e-300)
    # A light-tailed kernel falls by hundreds of powers of ten, which would flatten the part that matters.
    bottom = max(min(band.low.min() for *_, band in curves) / 1.3, top * 1e-7)
    ax.set_ylim(bottom, top)
    outbreak = next(iter(spatial.values())).outbreak
    ax.set(xscale="log", yscale="log", xlabel=style.with_distance_unit("Distance", outbreak) + ", log scale")
    ax.set_ylabel(f"Chance of infection per {outbreak.calendar.unit}\nfrom one source, log scale")
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.log_ticks(ax.yaxis, bottom, top)
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda chance, _: f"{decimal(100 * chance)}%"))
    ax.grid(color="#E8E8E8", lw=0.6)
    ax.set_axisbelow(True)
    style.legend(ax, 1, ax.get_lines())
    return ax


def _centre_gaps(fit: Fit) -> np.ndarray:
    from scipy.spatial.distance import pdist

    if not bound_model(fit).rate.spark.between:
        return np.zeros(0)
    middles = bound_model(fit).centroids
    gaps = pdist(middles[thinned(np.arange(len(middles)), 1000)])
    return gaps[gaps > 0]


def _chosen(fits: Sequence[Fit], parameters: Sequence[str] | str | None) -> list[str]:
    if parameters is None:
        return list(dict.fromkeys(name for fit in fits for name in single_parameters(fit)))[:_MOST_ROWS]
    known = list(dict.fromkeys(name for fit in fits for name in fit.draws))
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    for name in names:
        if name not in known:
            raise unknown("estimated parameter", name, known)
    return names


def _row_name(parameter: str) -> str:
    """Long names break after their role, so that they leave room for the plot."""
    parts = parameter.split(".", 1) if len(parameter) > 14 else [parameter]
    return ".\n".join(style.plain(part, 20) for part in parts)


def plot_estimates(fits: Fits, parameters: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Each parameter's posterior, with its median and 95% highest-density interval, on a scale of its own."""
    named = by_name(fits)
    rows = {
        parameter: {
            name: (fit.draws[parameter], fit.summary().loc[parameter, _MARKS].to_numpy(float))
            for name, fit in named.items()
            if parameter in fit.draws
        }
        for parameter in _chosen(list(named.values()), parameters)
    }
    return _shapes(
        rows, {name: style.PALETTE[place % len(style.PALETTE)] for place, name in enumerate(named)}, ax
    )


def plot_durations(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """With hidden times: prior and posterior of each estimated duration and accuracy, with central intervals."""
    priors = prior_quantiles(fit, (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS)
    if not priors:
        raise InputError(
            "This fit estimates no duration, sensitivity or specificity. Fit with --delay or --uncertain latent."
        )
    colours = {"Prior": style.GREY, "Posterior": style.BLUE}
    rows = {
        name: {
            label: (values, np.quantile(values, [0.025, 0.5, 0.975]))
            for label, values in zip(colours, (prior, fit.draws[name]), strict=True)
        }
        for name, prior in priors.items()
    }
    return _shapes(rows, colours, ax)


def _shapes(
    rows: Mapping[str, Mapping[str, tuple[Floats, Floats]]], colours: Mapping[str, str], ax: Axes | None
) -> Axes:
    """A row for each parameter, with some named samples of it. Each has three marks: a low, a middle and a high."""
    names = list(rows)
    ax = style.given_or_new(ax, (style.SIZE[0], 0.6 + 0.85 * max(len(names), 2)))
    for row, having in enumerate(rows.values()):
        ends = np.array([np.quantile(values, [0.001, 0.999]) for values, _ in having.values()])
        summaries = np.array([marks for _, marks in having.values()])
        low, high = min(ends.min(), np.min(summaries)), max(ends.max(), np.max(summaries))
        span, floor = (high - low) or 1.0, row + 0.2
        for place, (name, (values, _)) in enumerate(having.items()):
            counts, edges = np.histogram(values, 30, tuple(ends[place]))
            heights = floor - 0.62 * counts / counts.max()
            ax.stairs(
                heights, (edges - low) / span, baseline=floor, fill=True, color=colours[name], alpha=0.3
            )
            marks, level = (summaries[place] - low) / span, floor - 0.3 * (place + 0.7) / len(having)
            ax.plot(marks, [level] * 3, "o-", markevery=[1], ms=4, lw=1.5, color=colours[name])
        ax.hlines(floor, 0, 1, color=style.GREY, lw=0.7)
        for tick in ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, low + span):
            if 0 <= (x := (tick - low) / span) <= 1:
                ax.vlines(x, floor, floor + 0.05, color=style.GREY, lw=0.7)
                ax.text(x, floor + 0.07, f"{tick:.6g}".replace("-", "−"), ha="center", va="top", fontsize=8.5)
    style.label_rows(ax, [_row_name(name) for name in names])
    ax.set(xlim=(-0.05, 1.05), xticks=[], ylim=(len(names) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    if len(colours) > 1:
        style.legend(ax, 2, [Patch(color=c, label=style.plain(name, 24)) for name, c in colours.items()])
    return ax


def plot_traces(fit: Fit, parameters: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The chains after warm-up, one row for each parameter. A pooled fit shows its first partition's."""
    names, traced = _chosen([fit], parameters), monitored(fit.draws, fit.undetected)
    if not traced:
        raise InputError(
            "Every parameter is fixed and the number undetected never changes, so there is no trace."
        )
    if parameters is None:
        worst = fit.diagnostics["r_hat"].fillna(np.inf).idxmax()
        names += [name for name in dict.fromkeys([worst, UNDETECTED]) if name in traced and name not in names]
    ax = style.given_or_new(ax, (style.SIZE[0], 1.0 + 0.75 * max(len(names), 2)))
    diverging = fit.sample_stats["diverging"][: fit.settings.chains]
    chains, length = diverging.shape
    kept = np.arange(0, length, -(-length // _MOST_TRACED))
    for row, name in enumerate(names):
        draws = traced[name][:chains, kept]
        low, high = draws.min(), draws.max()
        for chain, heights in enumerate(row + 0.4 - 0.8 * (draws - low) / ((high - low) or 1)):
            colour = style.PALETTE[chain % len(style.PALETTE)]
            ax.plot(kept + 1, heights, color=colour, lw=0.4, alpha=0.6, rasterized=True)
        for value, height, side in ((high, row - 0.4, "top"), (low, row + 0.4, "bottom")):
            ax.text(1.01, height, f"{value:.3g}", transform=ax.get_yaxis_transform(), fontsize=8, va=side)
    keys = [Line2D([], [], color=style.PALETTE[c], label=f"Chain {c + 1}") for c in range(min(chains, 4))]
    if diverging.any():
        where = np.flatnonzero(diverging.any(axis=0)) + 1
        keys += ax.plot(where, np.full(len(where), len(names) - 0.5), "k|", ms=6, label="Divergence")
    style.label_rows(ax, [_row_name(name) for name in names])
    ax.set(xlabel="Draw", xlim=(0, length))
    style.count_axis(ax.xaxis)
    style.legend(ax, 3 if diverging.any() else 4, keys)
    return ax


def plot_partitions(fit: Fit, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """For a fit pooled over partitions: each one's WAIC against its median of a parameter."""
    table = fit.by_partition()
    name = _chosen([fit], parameter or ("beta" if "beta" in fit.draws else None))[0]
    ax, pooled = style.given_or_new(ax), fit.summary().loc[name]
    ax.axvspan(
        pooled["hdi_low"], pooled["hdi_high"], color=style.BLUE, alpha=0.12, lw=0, label="Pooled 95% interval"
    )
    ax.plot(table[name], table["waic"], "o", color=style.BLUE, label="One partition")
    ax.set(xlabel=f"Posterior median of {style.plain(name)}", ylabel="WAIC (lower is better)")
    ax.ticklabel_format(useOffset=False)
    style.legend(ax)
    return ax


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """How far each model is behind the best on the score that ranks them, with a 95% interval."""
    table, criterion = comparison.table, comparison.criterion
    gap, _, margin = np.array([comparison.ranking.score.gap(name, comparison.best) for name in table.index]).T
    ax, rows = style.given_or_new(ax, style.rows_size(len(table), 0.45)), np.arange(len(table))
    known = np.isfinite(gap)
    ax.axvline(0, color=style.GREY, lw=0.8, ls="--")
    ax.errorbar(gap[known], rows[known], xerr=np.nan_to_num(margin[known]), fmt="o", color=style.BLUE)
    for row in rows[~known]:
        ax.text(0, row, "  rules out a recorded infection", va="center", fontsize=9)
    style.label_rows(ax, [style.plain(name, 22) for name in table.index])
    score = "WAIC" if criterion == "waic" else "Held-out score"
    ax.set_xlabel(f"{score} less the first row's (lower is better)\nwith 95% interval")
    return ax
