"""What a fit implies, in terms that a reader can use. Plots, tables and findings all take it from here."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.factors import AlarmFactor
from cilm.model.parameters import Values
from cilm.model.rate import Rate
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
    return fit.posterior.bound


def case_steps(fit: Fit) -> Floats:
    """When each case was infected or, with hidden times, found."""
    return fit.outbreak.infected if not fit.has_hidden_times else fit.outbreak.found


def single_parameters(fit: Fit) -> list[str]:
    """The estimated parameters, without those of single clusters and regions."""
    return list(bound_model(fit).layout.free)


def some_draws(fit: Fit) -> Iterator[tuple[BoundModel, Floats]]:
    for bound, _, points in fit.posterior.spaced(min(MOST_DRAWS, fit.sample_stats["diverging"].size)):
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


def _chance(fit: Fit, pressures: Callable[[Rate, Values, float], tuple[Any, Any]]) -> Band:
    """In one step, between two individuals with the population's mean weights, in a typical cluster and region.

    `pressures` gives those from within and between clusters, for a source of some transmissibility.
    """
    sample, rates = thinned(np.arange(len(fit.outbreak))), []
    for bound, point in some_draws(fit):
        rate, values = bound.rate, {name: point[[place]] for place, name in enumerate(bound.layout.singles)}
        values["region"] = np.zeros(1)
        within, between = pressures(rate, values, rate.transmissibility.at(values, sample).mean())
        rates.append(
            sum(r.weight.at(values, sample).mean() * r.pressure(within, between, 0) for r in rate.routes)
        )
    return Band.of(-np.expm1(-np.array(rates)))


def pair_chance(fit: Fit, distances: Floats, between: bool = False) -> Band:
    """The chance that one infectious individual infects another, with no timed factor and no network link.

    With `between`, the distance is that of their clusters' centres.
    """
    if between:
        return _chance(
            fit, lambda r, values, n: (0, r.spark.strength(n, values) * r.spark.decay(distances, values))
        )
    if (kernel := fit.model.kernel) is None:
        raise InputError("This model has no distance kernel: it spreads along its networks alone.")
    return _chance(
        fit, lambda _, values, n: (n * kernel.at(distances, *(values[p] for p in kernel.priors)), 0)
    )


def contact_chance(fit: Fit, network: str) -> Band:
    """As `pair_chance`, through one contact of the network's mean weight, leaving distance aside."""
    weight = bound_model(fit).all_edges[network].weight.mean()
    return _chance(fit, lambda _, values, n: (n * values[f"network.{network}"][0] * weight, 0))


def alarm_of(fit: Fit) -> AlarmFactor:
    if (alarm := bound_model(fit).rate.find(AlarmFactor)) is None:
        raise InputError("This model has no alarm. Fit one, such as with --alarm exponential.")
    return alarm


def alarm_levels(fit: Fit) -> Band:
    """The alarm at each step of the window, averaged over individuals."""
    levels, _ = [], alarm_of(fit)
    # An alarm follows the record even where times are hidden, so no sampled history is needed.
    for bound, history, points in fit.posterior.spaced(min(MOST_DRAWS, fit.sample_stats["diverging"].size)):
        at, alarm = bound.moments(history, fit.window), cast(AlarmFactor, bound.rate.find(AlarmFactor))
        for point in points:
            remaining = alarm.remaining(bound.local(bound.layout.unpack(point), at.cluster), at)
            levels.append(
                1 - np.average(remaining.reshape(bound.n_clusters, -1), axis=0, weights=bound.sizes)
            )
    return Band.of(levels)


def groups_of(fit: Fit, parameter: str) -> tuple[Ints, tuple[str, ...]]:
    """Each individual's cluster, or region for 'region', and their names."""
    bound = bound_model(fit)
    if parameter not in bound.layout.groups:
        raise unknown("parameter that differs by cluster or region named", parameter, bound.layout.groups)
    labels = bound.layout.regions.labels if bound.layout.regions and parameter == "region" else bound.labels
    return labels, tuple(bound.layout.groups[parameter])


def group_effects(fit: Fit, parameter: str) -> pd.DataFrame:
    """Each cluster's parameter as a multiple of the typical one, or each region's susceptibility likewise.

    A group stands out when the 95% interval of that ratio excludes 1.
    """
    labels, names = groups_of(fit, parameter)
    layout, points = bound_model(fit).layout, np.concatenate([run.points for run in fit.posterior.runs])
    own = points[:, layout.slices[parameter]]
    if parameter == "region":  # the effects' common level trades off with alpha, so only contrasts are known
        ratio = Band.of(np.exp(own - own.mean(axis=1, keepdims=True)))
    elif fit.outbreak.populations is not None:  # a few say little of the median of all that there might be
        ratio = Band.of(own / np.exp(np.log(own).mean(axis=1, keepdims=True)))
    else:
        ratio = Band.of(own / points[:, [layout.names.index(parameter)]])
    scored = fit.window.holds(case_steps(fit))
    members, cases = (np.bincount(each, minlength=len(names)) for each in (labels, labels[scored]))
    table = pd.DataFrame({"name": names, "members": members, "cases": cases, "ratio": ratio.median})
    stands_out = np.select([ratio.low > 1, ratio.high < 1], ["higher", "lower"], "")
    return table.assign(low=ratio.low, high=ratio.high, stands_out=stands_out)
