"""The level of transmission and the reproduction number at each step, for a model in which the level changes."""

import numpy as np
import pandas as pd

from cilm.calculus.expression import Vector, inputs, saturate
from cilm.calculus.linear import spread, sum_by
from cilm.calculus.program import Program
from cilm.inference.draws import Draws
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.rates import Shared
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import run_tasks
from cilm.simulation.course import fitted_courses
from cilm.simulation.durations import Durations
from cilm.simulation.prediction import ENDS

_LEVEL_DRAWS, _DRAWS, _FEWEST_HISTORIES = 1000, 100, 20
_INDIVIDUALS_IN_HISTORIES = 300_000
_MOST_ENDLESS = 0.2  # the share of cases never removed, past which they have no mean period


def log_levels(fit: Fit) -> Floats:
    """By draw and step, less the mean over the cases."""
    bound, points = (
        fit.posterior.bound,
        np.concatenate([run.points for run in fit.posterior.spaced(_LEVEL_DRAWS)]),
    )
    logs = np.log(fitted_courses(bound, points, fit.window)[:, :, 0])
    return logs - np.average(logs, 1, bound.cases_by_step + 1e-3)[:, None]


def pace(fit: Fit) -> pd.DataFrame | None:
    """By step: the median, low and high of `level`, as a multiple of its typical value, and of `r`.

    That is the new infections expected from each infectious individual in the step, times the mean number of
    steps for which a case is infectious. It is NaN where nobody was, or if cases are seldom removed.
    """
    if not fit.posterior.bound.rate.has_course:
        return None
    n = (
        _DRAWS
        if not fit.has_hidden_times
        else int(np.clip(_INDIVIDUALS_IN_HISTORIES // len(fit.outbreak), _FEWEST_HISTORIES, _DRAWS))
    )
    numbers = np.concatenate(
        list(run_tasks(_reproduction, fit.posterior.with_histories(n), "Finding the reproduction number"))
    )
    known, quantiles = np.isfinite(numbers).mean(axis=0) > 0.5, [0.5, 0.025, 0.975]
    r = np.full((3, len(known)), np.nan)
    r[:, known] = np.nanquantile(numbers[:, known], quantiles, axis=0) if known.any() else np.nan
    bands = {"level": np.exp(np.quantile(log_levels(fit), quantiles, axis=0)), "r": r}
    columns = {f"{name}_{end}": x for name, band in bands.items() for end, x in zip(ENDS, band, strict=True)}
    return pd.DataFrame(
        {"step": fit.window.steps, "time": fit.outbreak.calendar.times(fit.window.steps), **columns}
    )


def _reproduction(draws: Draws) -> Floats:
    bound, history, points = draws
    if not bound.has_anyone_at_risk(history):
        return np.full((len(points), len(bound.window.steps)), np.nan)
    approx, last = AdaptiveLikelihood(bound, history, held=True).at(), bound.window.last
    line, point = approx.timeline, inputs(points.shape[1])
    shared, n = Shared.at(line, bound.layout.unpack(point)), line.n_steps
    # An escape counts its rate, and an infection 1 − rate / (exp(rate) − 1). Together they have the mean
    # 1 − exp(−rate), and vary far less than the count of infections does.
    rates = [spread(each(shared), len(line.cases.who)) for each in approx.cases]
    rate, caused = (
        sum(rates),
        sum(x for x, each in zip(rates, approx.cases, strict=True) if each.route.has_sources),
    )
    expected = sum_by(line.cases.first, n, caused * _per_rate(rate))
    for each in approx.escapes:
        if each.route.has_sources:
            expected = expected + sum_by(each.groups.step, n, each.by_group(shared))
    infectious = line.infectious.sum(axis=1).reshape(-1, n).sum(axis=0)
    periods = Durations.estimated(history.onset, history.removed, last)
    periods = (
        periods
        if bound.outbreak.period is None or "period" in bound.model.uncertain
        else periods.capped(bound.outbreak.period)
    )
    lengths = periods.lengths[:-1]
    period = (
        np.diff(lengths, prepend=0) @ periods.reaching[:-1] if periods.endless <= _MOST_ENDLESS else np.nan
    )
    return Program(point, expected).many(points) * period / np.where(infectious > 0, infectious, np.nan)


def _per_rate(rate: Vector) -> Vector:
    rate = np.maximum(rate, 1e-4)  # below which the difference would be rounding
    return 1 / rate - np.exp(-rate) / saturate(rate)
