"""Plots of fits: the kernel, the estimates, the chains, and how the fits compare."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cilm.evaluation.comparison import Comparison
from cilm.evaluation.learned import draws_like_prior, estimated_of_record, prior_quantiles
from cilm.evaluation.quantities import Band, distance_range, no_kernel_error, pair_chance, single_parameters
from cilm.evaluation.thinning import thinned
from cilm.inference.diagnostics import UNDETECTED, monitored
from cilm.inference.result import Fit
from cilm.model.response.given import ISOLATION, ZONE_EFFECT
from cilm.reporting.named_fits import Fits, by_name
from cilm.reporting.plots import style
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.text.wording import decimal

MOST_ROWS = 12
"""How many parameters a plot shows, unless they are named."""
_MOST_TRACED = 1000
"""How many draws of each chain are drawn."""
_PRIOR_POINTS = 1000
"""How many of a prior's quantiles stand in for draws from it."""
_CURVE_POINTS = 60


class _Curve(NamedTuple):
    """The chance of infection by distance."""

    label: str
    colour: str
    line_style: str
    distances: Floats
    chances: Band


class _Sample(NamedTuple):
    """Values of a parameter, to be drawn as a histogram."""

    values: Floats
    marks: Floats
    """The low end of an interval, the median, and its high end."""


def plot_kernel(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The chance per step that one infectious individual infects another, by distance, with its 95% band.

    A composite model has one curve within clusters, and one by the distance between clusters' centres.
    """
    spatial = {name: fit for name, fit in by_name(fits).items() if fit.model.kernel is not None}
    if not spatial:
        raise no_kernel_error()
    curves: list[_Curve] = []
    for number, (name, fit) in enumerate(spatial.items()):
        curves += _kernel_curves(fit, style.plain(name, 24), style.colour_of(number))

    ax = style.given_or_new(ax, (style.SIZE[0], 4.2))
    for curve in curves:
        median, low, high = curve.chances
        ax.fill_between(curve.distances, low, high, color=curve.colour, alpha=style.BAND_OPACITY, lw=0)
        ax.plot(curve.distances, median, curve.line_style, color=curve.colour, label=curve.label)
    top = max(1.3 * max(curve.chances.high.max() for curve in curves), 1e-300)
    # A light-tailed kernel falls by hundreds of powers of ten, which would flatten the part that matters.
    bottom = max(min(curve.chances.low.min() for curve in curves) / 1.3, top * 1e-7)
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


def _kernel_curves(fit: Fit, name: str, colour: str) -> Iterator[_Curve]:
    span = distance_range(fit)
    distances = np.geomspace(span.short, span.longest, _CURVE_POINTS)
    label = name if fit.partition is None else f"{name}, within a cluster"
    yield _Curve(label, colour, "-", distances, pair_chance(fit, distances))
    if len(gaps := _centre_gaps(fit)):
        distances = np.geomspace(gaps.min() / 1.05, gaps.max() * 1.05, _CURVE_POINTS)
        yield _Curve(
            f"{name}, between clusters", colour, "--", distances, pair_chance(fit, distances, between=True)
        )


def _centre_gaps(fit: Fit) -> Floats:
    """The distances between clusters' centres. There are none unless the spark acts between clusters."""
    from scipy.spatial.distance import pdist

    if not fit.posterior.bound.rate.spark.between:
        return np.zeros(0)
    middles = fit.posterior.bound.centroids
    gaps = pdist(middles[thinned(np.arange(len(middles)), 1000)])
    return gaps[gaps > 0]


def _chosen(fits: Sequence[Fit], parameters: Sequence[str] | str | None) -> list[str]:
    """The parameters that the user named, or else the first few of the fits' own."""
    if parameters is None:
        return list(dict.fromkeys(name for fit in fits for name in single_parameters(fit)))[:MOST_ROWS]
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
    rows: dict[str, dict[str, _Sample]] = {}
    for parameter in _chosen(list(named.values()), parameters):
        rows[parameter] = {}
        for name, fit in named.items():
            if parameter in fit.draws:
                marks = fit.summary().loc[parameter, ["hdi_low", "median", "hdi_high"]].to_numpy(float)
                rows[parameter][name] = _Sample(fit.draws[parameter], marks)
    colours = {name: style.colour_of(number) for number, name in enumerate(named)}
    return _draw_samples(rows, colours, ax)


def plot_durations(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """With hidden times: prior and posterior of each estimated duration and accuracy, with central intervals."""
    if not (names := estimated_of_record(fit)):
        raise InputError(
            "This fit estimates no duration, sensitivity or specificity.",
            "Fit with --delay or --uncertain latent.",
            code="no-durations",
            options={"delay": None, "uncertain": ["latent"]},
        )
    return _draw_before_and_after(fit, names, ax)


def plot_response(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Prior and posterior of the cuts by zones and by isolation, where they were estimated."""
    if not (names := [name for name in (ZONE_EFFECT, ISOLATION) if name in fit.draws]):
        raise InputError(
            "This fit estimates the effect of no zone and of no isolation.",
            "Fit with --isolation estimate, or with zone_effect=estimate in --response.",
            code="no-estimated-response",
            options={"isolation": "estimate", "response": None},
        )
    return _draw_before_and_after(fit, names, ax)


def _draw_before_and_after(fit: Fit, names: Sequence[str], ax: Axes | None) -> Axes:
    priors = prior_quantiles(fit, (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS, names)

    def sample(values: Floats) -> _Sample:
        return _Sample(values, np.quantile(values, [0.025, 0.5, 0.975]))

    rows = {
        name: {"Prior": sample(prior), "Posterior": sample(draws_like_prior(fit, name))}
        for name, prior in priors.items()
    }
    return _draw_samples(rows, {"Prior": style.GREY, "Posterior": style.BLUE}, ax)


def _draw_samples(
    rows: Mapping[str, Mapping[str, _Sample]], colours: Mapping[str, str], ax: Axes | None
) -> Axes:
    """Draw a row for each parameter, with some named samples of it. `colours` are by the samples' names."""
    ax = style.given_or_new(ax, (style.SIZE[0], 0.6 + 0.85 * max(len(rows), 2)))
    for row, samples in enumerate(rows.values()):
        _draw_row(ax, row, samples, colours)
    style.label_rows(ax, [_row_name(parameter) for parameter in rows])
    ax.set(xlim=(-0.05, 1.05), xticks=[], ylim=(len(rows) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    if len(colours) > 1:
        style.legend(ax, 2, [Patch(color=c, label=style.plain(name, 24)) for name, c in colours.items()])
    return ax


def _draw_row(ax: Axes, row: int, samples: Mapping[str, _Sample], colours: Mapping[str, str]) -> None:
    """Draw one parameter's histograms on a scale of their own, which is stretched to run from 0 to 1.

    The vertical axis points down, so a histogram rises by subtraction from its floor.
    """
    ends = np.array([np.quantile(sample.values, [0.001, 0.999]) for sample in samples.values()])
    marks = np.array([sample.marks for sample in samples.values()])
    low = min(ends.min(), marks.min())
    span = (max(ends.max(), marks.max()) - low) or 1.0
    floor = row + 0.2
    for place, (name, sample) in enumerate(samples.items()):
        counts, edges = np.histogram(sample.values, 30, tuple(ends[place]))
        heights = floor - 0.62 * counts / counts.max()
        ax.stairs(heights, (edges - low) / span, baseline=floor, fill=True, color=colours[name], alpha=0.3)
        level = floor - 0.3 * (place + 0.7) / len(samples)
        ax.plot(
            (sample.marks - low) / span, [level] * 3, "o-", markevery=[1], ms=4, lw=1.5, color=colours[name]
        )
    ax.hlines(floor, 0, 1, color=style.GREY, lw=0.7)
    for tick in ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, low + span):
        if 0 <= (x := (tick - low) / span) <= 1:
            ax.vlines(x, floor, floor + 0.05, color=style.GREY, lw=0.7)
            ax.text(x, floor + 0.07, f"{tick:.6g}".replace("-", "−"), ha="center", va="top", fontsize=8.5)


def plot_traces(fit: Fit, parameters: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The chains after warm-up, one row for each parameter. A pooled fit shows its first partition's."""
    names = _chosen([fit], parameters)
    traced = monitored(fit.draws, fit.undetected)
    if not traced:
        raise InputError(
            "Every parameter is fixed and the number undetected never changes, so there is no trace.",
            code="nothing-sampled",
        )
    if parameters is None:
        worst = fit.diagnostics["r_hat"].fillna(np.inf).idxmax()
        names += [name for name in dict.fromkeys([worst, UNDETECTED]) if name in traced and name not in names]
    ax = style.given_or_new(ax, (style.SIZE[0], 1.0 + 0.75 * max(len(names), 2)))
    diverging = fit.sample_stats["diverging"][: fit.settings.chains]
    chains, length = diverging.shape
    kept = np.arange(0, length, math.ceil(length / _MOST_TRACED))
    for row, name in enumerate(names):
        draws = traced[name][:chains, kept]
        low, high = draws.min(), draws.max()
        for chain, heights in enumerate(row + 0.4 - 0.8 * (draws - low) / ((high - low) or 1)):
            ax.plot(kept + 1, heights, color=style.colour_of(chain), lw=0.4, alpha=0.6, rasterized=True)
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
    default = "beta" if "beta" in fit.draws else None
    name = _chosen([fit], parameter or default)[0]
    ax = style.given_or_new(ax)
    pooled = fit.summary().loc[name]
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
    table = comparison.table
    gap, _, margin = np.array([comparison.ranking.score.gap(name, comparison.best) for name in table.index]).T
    ax = style.given_or_new(ax, style.rows_size(len(table), 0.45))
    rows = np.arange(len(table))
    known = np.isfinite(gap)
    ax.axvline(0, color=style.GREY, lw=0.8, ls="--")
    ax.errorbar(gap[known], rows[known], xerr=np.nan_to_num(margin[known]), fmt="o", color=style.BLUE)
    for row in rows[~known]:
        ax.text(0, row, "  rules out a recorded infection", va="center", fontsize=9)
    style.label_rows(ax, [style.plain(name, 22) for name in table.index])
    score = "WAIC" if comparison.criterion == "waic" else "Held-out score"
    ax.set_xlabel(f"{score} less the first row's (lower is better)\nwith 95% interval")
    return ax
