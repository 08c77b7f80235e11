"""What a fit implies, in terms that a reader can use. Plots, tables and verdicts all take it from here."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.thinning import thinned
from cilm.inference.draws import Draws
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.factors import AlarmFactor
from cilm.model.parameters import Values
from cilm.model.rate import Rate
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, unknown

MOST_DRAWS = 1000
"""How many of a fit's draws a derived quantity is computed at."""
REGION = "region"
"""The name under which the regions' effects on susceptibility are kept among the parameters."""
HIGHER = "higher"
LOWER = "lower"


class Band(NamedTuple):
    """The posterior medians and central 95% intervals of some quantities."""

    median: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, draws: object) -> "Band":
        """Sum up an array with a row for each draw."""
        return cls(*np.quantile(np.asarray(draws), [0.5, 0.025, 0.975], axis=0))

    def estimate(self, place: int = 0) -> Estimate:
        """One of the quantities, or the only one."""
        return Estimate(*(float(np.ravel(values)[place]) for values in self))


class DistanceRange(NamedTuple):
    """The distances over which a fit's kernel acts."""

    short: float
    """The distance to the nearest neighbour, for the one in twenty who are closest to theirs."""
    typical: float
    """The median distance to the nearest neighbour."""
    longest: float
    """The diagonal of the box around the population, or around the widest cluster."""


def to_one_digit(value: float) -> float:
    """Round to one significant digit, for a distance or a change that a sentence will name."""
    return float(f"{value:.1g}")


def case_steps(fit: Fit) -> Floats:
    """When each case was infected or, with hidden times, found. It is NaN for the others."""
    return fit.outbreak.found if fit.has_hidden_times else fit.outbreak.infected


def single_parameters(fit: Fit) -> list[str]:
    """The estimated parameters, without those of single clusters and regions."""
    return list(fit.posterior.bound.layout.free)


def is_only_prior(fit: Fit, parameters: Iterable[str]) -> bool:
    """Whether some of these parameters were estimated, and the data say almost nothing of any that were."""
    estimated = set(parameters) - set(fit.fixed)
    return bool(estimated) and estimated <= set(fit.unlearned)


def _spaced_draws(fit: Fit) -> list[Draws]:
    return fit.posterior.spaced(min(MOST_DRAWS, fit.sample_stats["diverging"].size))


def some_draws(fit: Fit) -> Iterator[tuple[BoundModel, Floats]]:
    """Up to `MOST_DRAWS` evenly spaced draws, each with the model that has its clusters."""
    for draws in _spaced_draws(fit):
        for point in draws.points:
            yield draws.bound, point


def average_delay(fit: Fit) -> Floats:
    """Draws of the mean delay to detection, for an individual with the average of any covariates that it has."""
    bound, _, points = fit.posterior.runs[0]
    assert bound.observation is not None
    effect = bound.observation.delay_effect
    coefficients = points[:, [bound.layout.names.index(name) for name in effect.names]]
    at_baseline = points[:, bound.layout.names.index("delay.mean")]
    return at_baseline * np.exp(coefficients @ effect.seen.mean(axis=0)) if effect.terms else at_baseline


def has_curve(fit: Fit) -> bool:
    """Whether the fit has a kernel, and any distance for it to act over."""
    return fit.model.kernel is not None and _longest_distance(fit) > 0


def _longest_distance(fit: Fit) -> float:
    by_cluster = pd.DataFrame(fit.outbreak.coordinates("The kernel")).groupby(fit.posterior.bound.labels)
    return float(np.linalg.norm(by_cluster.max() - by_cluster.min(), axis=1).max())


def distance_range(fit: Fit) -> DistanceRange:
    """Measure the distances between a fit's individuals. Those who share a position count as one."""
    from scipy.spatial import KDTree

    longest = _longest_distance(fit)
    if longest == 0:
        raise InputError(
            "The kernel acts only between individuals in one place, so it has no curve to draw.",
            code="no-distances",
        )
    # As complex numbers, the distinct positions are found much faster than as rows.
    x, y = fit.outbreak.coordinates("The kernel").T
    places = np.unique(x + 1j * y).view(float).reshape(-1, 2)
    sample = places[thinned(np.arange(len(places)))]
    distances, _ = KDTree(places, balanced_tree=False).query(sample, 2)
    short, typical = np.quantile(distances[:, 1], [0.05, 0.5])  # the nearest place to each is itself
    return DistanceRange(min(float(short), longest / 2), min(float(typical), longest), longest)


def no_kernel_error() -> InputError:
    return InputError(
        "This model has no distance kernel: it spreads along its networks alone.", code="no-kernel"
    )


def _chance(fit: Fit, pressures: Callable[[Rate, Values, float], tuple[Any, Any]]) -> Band:
    """The chance of infection in one step, between two average individuals in a typical cluster and region.

    `pressures` takes the rate, the parameters' values and the source's transmissibility. It gives the
    infectious pressure from within the recipient's cluster, and that from other clusters.
    """
    sample = thinned(np.arange(len(fit.outbreak)))
    is_isolated = fit.posterior.bound.episodes.isolated[sample]
    sources = sample[~is_isolated]
    rates = []
    for bound, point in some_draws(fit):
        values = {name: point[[place]] for place, name in enumerate(bound.layout.singles)}
        values[REGION] = np.zeros(1)
        transmissibility = bound.rate.transmissibility.at(values, sources).mean()
        within, between = pressures(bound.rate, values, transmissibility)
        by_route = [
            route.weight.of_one_host(values, sample).mean() * route.pressure(within, between, 0)
            for route in bound.rate.routes
            if route.has_sources
        ]
        rates.append(sum(by_route))
    return Band.of(-np.expm1(-np.array(rates)))


def pair_chance(fit: Fit, distances: Floats, between: bool = False) -> Band:
    """The chance that one infectious individual infects another, with no timed factor, response or network link.

    With `between`, they are in different clusters, and the distance is that between the clusters' centres.
    """
    kernel = fit.model.kernel
    if kernel is None and not between:
        raise no_kernel_error()

    def pressures(rate: Rate, values: Values, transmissibility: float) -> tuple[Any, Any]:
        if between:
            return 0, rate.spark.strength(transmissibility, values) * rate.spark.decay(distances, values)
        return transmissibility * kernel.at(distances, *(values[name] for name in kernel.priors)), 0

    return _chance(fit, pressures)


def contact_chance(fit: Fit, network: str) -> Band:
    """The chance of infection in one step through one contact of a network's mean weight, leaving distance aside."""
    weight = fit.posterior.bound.all_edges[network].weight.mean()

    def pressures(rate: Rate, values: Values, transmissibility: float) -> tuple[Any, Any]:
        return transmissibility * values[f"network.{network}"][0] * weight, 0

    return _chance(fit, pressures)


def alarm_of(fit: Fit) -> AlarmFactor:
    """The alarm in a fit's rate. It is an error if it has none."""
    if (alarm := fit.posterior.bound.rate.find(AlarmFactor)) is None:
        raise InputError(
            "This model has no alarm.",
            "Fit one, such as with --alarm exponential.",
            code="no-alarm",
            options={"alarm": "exponential"},
        )
    return alarm


def alarm_levels(fit: Fit) -> Band:
    """The alarm at each step of the window, averaged over individuals."""
    alarm_of(fit)  # refuses a model with no alarm
    levels = []
    # An alarm follows the record even where times are hidden, so no sampled history is needed.
    for bound, history, points in _spaced_draws(fit):
        moments = bound.moments(history, fit.window)
        alarm = cast(AlarmFactor, bound.rate.find(AlarmFactor))
        for point in points:
            values = bound.local(bound.layout.unpack(point), moments.cluster)
            remaining = alarm.remaining(values, moments).reshape(bound.n_clusters, -1)
            levels.append(1 - np.average(remaining, axis=0, weights=bound.sizes))
    return Band.of(levels)


def groups_of(fit: Fit, parameter: str) -> tuple[Ints, tuple[str, ...]]:
    """Each individual's cluster, or its region if `parameter` is "region", and the names of those groups."""
    bound = fit.posterior.bound
    layout = bound.layout
    if parameter not in layout.groups:
        raise unknown("parameter that differs by cluster or region named", parameter, layout.groups)
    labels = layout.regions.labels if layout.regions and parameter == REGION else bound.labels
    return labels, tuple(layout.groups[parameter])


def group_effects(fit: Fit, parameter: str) -> pd.DataFrame:
    """Each cluster's parameter as a multiple of the typical one, or each region's susceptibility as such a multiple.

    A group `stands_out` as "higher" or "lower" when the 95% interval of that ratio excludes 1.
    """
    labels, names = groups_of(fit, parameter)
    layout = fit.posterior.bound.layout
    points = np.concatenate([run.points for run in fit.posterior.runs])
    own = points[:, layout.slices[parameter]]
    if parameter == REGION:
        # The effects' common level trades off with alpha, so only contrasts are known.
        ratio = Band.of(np.exp(own - own.mean(axis=1, keepdims=True)))
    elif fit.outbreak.populations is not None:
        # A few populations say little of the median of all that there might be, so their own mean stands in.
        ratio = Band.of(own / np.exp(np.log(own).mean(axis=1, keepdims=True)))
    else:
        ratio = Band.of(own / points[:, [layout.names.index(parameter)]])
    is_scored_case = fit.window.holds(case_steps(fit))
    return pd.DataFrame(
        {
            "name": names,
            "members": np.bincount(labels[fit.outbreak.farms.first_flock], minlength=len(names)),
            "cases": np.bincount(labels[is_scored_case], minlength=len(names)),
            "ratio": ratio.median,
            "low": ratio.low,
            "high": ratio.high,
            "stands_out": np.select([ratio.low > 1, ratio.high < 1], [HIGHER, LOWER], ""),
        }
    )
