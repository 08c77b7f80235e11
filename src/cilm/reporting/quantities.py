"""What a fit implies, in terms that a reader can use. Plots, tables and findings all take it from here."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.parameters import Values
from cilm.reporting.plots.points import thinned
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, unknown

MOST_DRAWS = 1000
Fits = Fit | Mapping[str, Fit]


class Band(NamedTuple):
    """A posterior median and central 95% interval."""

    median: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, draws: object) -> "Band":
        return cls(*np.quantile(np.asarray(draws), [0.5, 0.025, 0.975], axis=0))


def default_name(fit: Fit) -> str:
    return "full" if fit.partition is None else "composite"


def by_name(fits: Fits) -> dict[str, Fit]:
    if isinstance(fits, Fit):
        return {default_name(fits): fits}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(f, Fit) for f in fits.values()):
        raise InputError("Give one fit from cilm.fit or cilm.load, or a dict of them by name.")
    return {str(name): fit for name, fit in fits.items()}


def bound_model(fit: Fit) -> BoundModel:
    return fit._runs[0][0]


def single_parameters(fit: Fit) -> list[str]:
    """The estimated parameters, without those of single clusters and regions."""
    return list(bound_model(fit).layout.free)


def some_draws(fit: Fit) -> Iterator[tuple[BoundModel, Floats]]:
    for bound, points in fit._spaced_draws(min(MOST_DRAWS, fit.sample_stats["diverging"].size)):
        yield from ((bound, point) for point in points)


def has_curve(fit: Fit) -> bool:
    """Whether the fit has a kernel, and any distance for it to act over."""
    return fit.model.kernel is not None and _longest(fit) > 0


def _longest(fit: Fit) -> float:
    """The diagonal of the box around the population, or around the widest cluster."""
    grouped = pd.DataFrame(fit.outbreak.coordinates("The kernel")).groupby(bound_model(fit).labels)
    return float(np.linalg.norm(grouped.max() - grouped.min(), axis=1).max())


def distance_range(fit: Fit) -> tuple[float, float, float]:
    """A short and a typical distance between neighbours, and about the longest that the kernel acts over."""
    from scipy.spatial import KDTree

    positions, longest = fit.outbreak.coordinates("The kernel"), _longest(fit)
    places = np.unique(positions[:, 0] + 1j * positions[:, 1]).view(float).reshape(-1, 2)
    if longest == 0:
        raise InputError("The kernel acts only between individuals in one place, so it has no curve to draw.")
    gaps = KDTree(places, balanced_tree=False).query(places[thinned(np.arange(len(places)))], 2)[0][:, 1]
    short, typical = np.quantile(gaps, [0.05, 0.5])
    return min(float(short), longest / 2), min(float(typical), longest), longest


def _average_pairs(fit: Fit) -> Iterator[tuple[BoundModel, Values, Any, Any]]:
    """For some draws: the model, its values, and the population's mean susceptibility and transmissibility."""
    sample = thinned(np.arange(len(fit.outbreak)))
    for bound, point in some_draws(fit):
        values: Values = {name: point[[place]] for place, name in enumerate(bound.layout.singles)}
        susceptibility, transmissibility = (
            effect.at(values, sample).mean() if effect.terms else 1.0 for effect in bound.effects[:2]
        )
        yield bound, values, susceptibility * values.get("alpha", 1.0), transmissibility


def pair_chance(fit: Fit, distances: Floats, between: bool = False) -> Band:
    """The chance in one step that one infectious individual infects another, by distance.

    The two have the population's mean susceptibility and transmissibility, in a typical cluster and region,
    with no alarm and no network link. With `between`, the distance is that of their clusters' centres.
    """
    if fit.model.kernel is None and not between:
        raise InputError("This model has no distance kernel: it spreads along its networks alone.")
    rates = []
    for bound, values, susceptibility, transmissibility in _average_pairs(fit):
        if between:
            factor = values["epsilon"] if bound.spark.factor == "epsilon" else susceptibility
            strength = bound.spark.strength(transmissibility, values)
            rates.append(factor * strength * bound.spark.decay(distances, values["beta_between"]))
        else:
            kernel = bound.kernel.at(distances, *(values[name] for name in bound.kernel.priors))
            rates.append(susceptibility * transmissibility * kernel)
    return Band.of(-np.expm1(-np.array(rates)))


def contact_chance(fit: Fit, network: str) -> Band:
    """As `pair_chance`, through one contact of the network's mean weight, leaving distance aside."""
    weight = bound_model(fit).all_edges[network].weight.mean()
    rates = [
        susceptibility * transmissibility * values[f"network.{network}"] * weight
        for _, values, susceptibility, transmissibility in _average_pairs(fit)
    ]
    return Band.of(-np.expm1(-np.ravel(rates)))


def alarm_levels(fit: Fit) -> Band:
    """The alarm at each step of the window, given the recorded epidemic, averaged over individuals."""
    if fit.model.alarm is None:
        raise InputError("This model has no alarm. Fit one, such as with --alarm exponential.")
    levels = []
    for bound, point in some_draws(fit):
        cluster = np.repeat(np.arange(bound.n_clusters), len(fit.window.steps))
        calm = bound.calm(bound.layout.unpack(point), bound.recorded_counts.ravel(), cluster)
        levels.append(1 - np.average(calm.reshape(bound.n_clusters, -1), axis=0, weights=bound.sizes))
    return Band.of(levels)


def groups_of(fit: Fit, parameter: str) -> tuple[Ints, tuple[str, ...]]:
    """Each individual's cluster, or region for 'region', and their names."""
    bound = bound_model(fit)
    if parameter not in bound.layout.groups:
        raise unknown("parameter that differs by cluster or region named", parameter, bound.layout.groups)
    labels = bound.regions.labels if bound.regions and parameter == "region" else bound.labels
    return labels, tuple(bound.layout.groups[parameter])


def group_effects(fit: Fit, parameter: str) -> pd.DataFrame:
    """Each cluster's parameter as a multiple of the typical one, or each region's susceptibility likewise.

    A group stands out when the 95% interval of that ratio excludes 1.
    """
    labels, names = groups_of(fit, parameter)
    layout, points = bound_model(fit).layout, np.concatenate([points for _, points in fit._runs])
    own = points[:, layout.slices[parameter]]
    if parameter == "region":  # the effects' common level trades off with alpha, so only contrasts are known
        ratio = Band.of(np.exp(own - own.mean(axis=1, keepdims=True)))
    else:
        ratio = Band.of(own / points[:, [layout.names.index(parameter)]])
    scored = fit.window.holds(fit.outbreak.infected)
    return pd.DataFrame(
        {
            "name": names,
            "members": np.bincount(labels, minlength=len(names)),
            "cases": np.bincount(labels[scored], minlength=len(names)),
            "ratio": ratio.median,
            "low": ratio.low,
            "high": ratio.high,
            "stands_out": np.select([ratio.low > 1, ratio.high < 1], ["higher", "lower"], ""),
        }
    )
