"""The level of transmission and the reproduction number at each step, for a model in which either changes with time."""

import numpy as np
import pandas as pd

from cilm.calculus.expression import Vector, inputs, saturate
from cilm.calculus.linear import spread, sum_by
from cilm.calculus.program import Program
from cilm.data.history import History
from cilm.inference.draws import Draws
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.rates import Shared
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import run_tasks
from cilm.simulation.bands import ENDS
from cilm.simulation.course import fitted_courses
from cilm.simulation.durations import Durations

_QUANTILES = (0.5, 0.025, 0.975)  # in the order of ENDS
_DRAWS_FOR_LEVEL = 1000
_DRAWS_FOR_R = 100
# With hidden times, each draw needs a pass over its own history. So a large population gets fewer.
_MOST_INDIVIDUALS_IN_HISTORIES = 300_000
_FEWEST_HISTORIES = 20

_MOST_ENDLESS = 0.2  # the share of cases never removed, past which they have no mean period
_LEAST_RATE = 1e-4  # below which the difference in `_infection_weight` would be only rounding


def level_changes(bound: BoundModel) -> bool:
    """Whether spread between individuals follows a course in time. A course of the spark's own does not count."""
    roles = bound.rate.routes[0].roles
    return any(hasattr(factor, "course") and factor.applies_to(roles) for factor in bound.rate.factors)


def log_levels(fit: Fit) -> Floats:
    """The log of the level of transmission, by draw and step, less its mean over the steps of the cases."""
    bound = fit.posterior.bound
    points = np.concatenate([run.points for run in fit.posterior.spaced(_DRAWS_FOR_LEVEL)])
    logs = np.log(fitted_courses(bound, points, fit.window)[:, :, 0])
    weights = bound.cases_by_step + 1e-3  # so that a window with no cases has a mean too
    return logs - np.average(logs, axis=1, weights=weights)[:, None]


def pace(fit: Fit) -> pd.DataFrame | None:
    """By step: the median, low and high of `level`, as a multiple of its typical value, and of `r`.

    That is the new infections expected from each infectious individual in the step, times the mean number of
    steps for which a case is infectious. It is NaN where nobody was, or if cases are seldom removed.
    `r` is under any zones, bans and isolation, and `level` is apart from them. If the level of spread between
    individuals does not change, it has no columns, and there is no table unless the model has a response.
    """
    bound, bands = fit.posterior.bound, {}
    if level_changes(bound):
        bands["level"] = np.exp(np.quantile(log_levels(fit), _QUANTILES, axis=0))
    elif bound.response is None:
        return None
    bands["r"] = _reproduction_band(fit)
    columns = {"step": fit.window.steps, "time": fit.outbreak.calendar.times(fit.window.steps)}
    for name, band in bands.items():
        columns |= {f"{name}_{end}": values for end, values in zip(ENDS, band, strict=True)}
    return pd.DataFrame(columns)


def _reproduction_band(fit: Fit) -> Floats:
    """The quantiles of the reproduction number, at those steps where most draws have one."""
    n_draws = _DRAWS_FOR_R
    if fit.has_hidden_times:
        n_draws = min(max(_MOST_INDIVIDUALS_IN_HISTORIES // len(fit.outbreak), _FEWEST_HISTORIES), n_draws)
    histories = fit.posterior.with_histories(n_draws)
    numbers = np.concatenate(
        list(run_tasks(_reproduction_numbers, histories, "Finding the reproduction number"))
    )
    is_known = np.isfinite(numbers).mean(axis=0) > 0.5
    band = np.full((len(_QUANTILES), len(is_known)), np.nan)
    if is_known.any():
        band[:, is_known] = np.nanquantile(numbers[:, is_known], _QUANTILES, axis=0)
    return band


def _reproduction_numbers(draws: Draws) -> Floats:
    """The reproduction number by point and step, in one history.

    The expected infections are Σ 1 − exp(−rate) over those at risk, but the likelihood's tables hold only sums of
    the rates of those who escape. So each escape counts its rate, and each infection 1 − rate / (exp(rate) − 1).
    That has the right mean, and varies far less than the count of infections does. Infection from outside is left out.
    """
    bound, history, points = draws
    if not bound.has_anyone_at_risk(history):
        return np.full((len(points), len(bound.window.steps)), np.nan)
    likelihood = AdaptiveLikelihood(bound, history, held=True, by_step=True).at()
    timeline, point = likelihood.timeline, inputs(points.shape[1])
    shared, n_steps = Shared.at(timeline, bound.layout.unpack(point)), timeline.n_steps

    by_route = [spread(term(shared), len(timeline.cases.who)) for term in likelihood.cases]
    from_sources = sum(
        rate for rate, term in zip(by_route, likelihood.cases, strict=True) if term.route.has_sources
    )
    expected = sum_by(timeline.cases.first, n_steps, from_sources * _infection_weight(sum(by_route)))
    for escapes in likelihood.escapes:
        if escapes.route.has_sources:
            expected = expected + sum_by(escapes.groups.step, n_steps, escapes.by_group(shared))

    n_infectious = timeline.infectious.sum(axis=1).reshape(-1, n_steps).sum(axis=0)
    n_infectious = np.where(n_infectious > 0, n_infectious, np.nan)
    # The tables interpolate, so a sum that is all but 0 can come out just below it.
    return np.maximum(Program(point, expected).many(points), 0) * _mean_period(bound, history) / n_infectious


def _infection_weight(rate: Vector) -> Vector:
    """What an infection counts for each unit of its rate: 1 / rate − 1 / (exp(rate) − 1)."""
    rate = np.maximum(rate, _LEAST_RATE)
    return 1 / rate - np.exp(-rate) / saturate(rate)


def _mean_period(bound: BoundModel, history: History) -> float:
    """The restricted mean of the infectious periods in a history, or NaN if too many of them never end."""
    periods = Durations.estimated(history.onset, history.removed, bound.window.last)
    if bound.outbreak.period is not None and "period" not in bound.model.uncertain:
        periods = periods.capped(bound.outbreak.period)
    if periods.endless > _MOST_ENDLESS:
        return np.nan
    # The area under the survival function, up to the longest finite period.
    return float(np.diff(periods.lengths[:-1], prepend=0) @ periods.reaching[:-1])
