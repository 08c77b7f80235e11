"""The part of the level of transmission that no epidemic changes: its drift, and covariates that all share."""

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.linear import join, spread
from cilm.calculus.program import Program
from cilm.data.outbreak import Window
from cilm.data.series import EVERYONE
from cilm.model.bound import BoundModel
from cilm.model.covariates.rows import find_series
from cilm.model.drift import DRIFT, SD, TREND
from cilm.runtime.arrays import Floats

_MOST_CHANGE = 50.0  # in the log level. Only a very long walk gets so far, where a rate would overflow.


def fitted_courses(bound: BoundModel, points: Floats, window: Window) -> Floats:
    """By point, step and route. After the fitted window, the drift holds still."""
    point, n_steps = inputs(points.shape[1]), len(window.steps)
    courses = [spread(x, n_steps) for x in bound.rate.courses(bound.layout.unpack(point), window.steps)]
    return Program(point, join(courses)).many(points).reshape(len(points), -1, n_steps).swapaxes(1, 2)


def onward_drift(bound: BoundModel, points: Floats, last: int, rng: np.random.Generator) -> Floats:
    """By point: the change in the log level from the fitted window's last step to each step from it to `last`."""
    layout, ahead = bound.layout, max(last - bound.window.last, 0)
    if layout.walk is None:
        return np.zeros((len(points), ahead + 1))
    sd, trend = (points[:, layout.names.index(name)] for name in (SD, TREND))
    changes = layout.walk.onward(points[:, layout.slices[DRIFT]], sd, trend, ahead, rng)
    return np.pad(changes.clip(-_MOST_CHANGE, _MOST_CHANGE), ((0, 0), (1, 0)))


def with_courses(bound: BoundModel, points: Floats, window: Window, rng: np.random.Generator) -> Floats:
    """Each point, followed by the courses of its routes at each step, as the simulator reads them."""
    if not bound.rate.has_course:
        return points
    onward = onward_drift(bound, points, window.last, rng)[:, np.maximum(window.steps - bound.window.last, 0)]
    courses = fitted_courses(bound, points, window) * np.exp(onward)[:, :, None]
    return np.hstack([points, courses.reshape(len(points), -1)])


def assumptions(bound: BoundModel, window: Window) -> list[str]:
    """What a forecast takes for granted about time covariates and presence."""
    outbreak, label, notes = bound.outbreak, bound.outbreak.calendar.label, []
    for series in {
        own.name: own for name in bound.covariate_names if (own := find_series(outbreak, name))
    }.values():
        steps = series.step[series.step <= window.last]
        if steps.max() >= window.first:
            held = f", and those of {label(steps.max())} hold from then on" * bool(steps.max() < window.last)
            notes.append(f"The forecast uses the later values that are given for {series.name}{held}.")
        elif series.by_individual:
            notes.append(f"The forecast holds {series.name} at each individual's last value.")
        else:
            value = float(series.at(EVERYONE, window.first))
            notes.append(
                f"The forecast holds {series.name} at {value:g}, its value since {label(steps.max())}."
            )
    if (absences := outbreak.absences) is not None:
        if window.holds(np.append(absences.first, absences.last + 1)).any():
            notes.append("Individuals come and go in the forecast as their spells say, and none is added.")
        else:
            notes.append(
                "No spell begins or ends in the forecast, so those who are there stay, and nobody comes."
            )
    return notes
