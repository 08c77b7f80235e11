"""The course of transmission: the part of its level that no epidemic changes.

That is the drift, and the effect of any covariates in time that everyone shares. It is worked out for all steps
before an epidemic is simulated.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.linear import join, spread
from cilm.calculus.program import Program
from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.drift import DRIFT, SD, TREND
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.seeds import stream

_MOST_CHANGE = 50.0  # in the log level. Only a very long walk gets so far, where a rate would overflow.


def fitted_courses(bound: BoundModel, points: Floats, window: Window) -> Floats:
    """The courses that the parameters set, by point, step and route. After the fitted window, the drift holds still."""
    point, n_steps = inputs(points.shape[1]), len(window.steps)
    by_route = bound.rate.courses(bound.layout.unpack(point), window.steps)
    program = Program(point, join([spread(course, n_steps) for course in by_route]))
    return program.many(points).reshape(len(points), -1, n_steps).swapaxes(1, 2)


def onward_drift(bound: BoundModel, points: Floats, last: int, rng: np.random.Generator) -> Floats:
    """Continue each point's random walk past the fitted window, up to the step `last`.

    Column n has the change in the log level over the first n steps after the window, so column 0 is zero.
    """
    layout, n_ahead = bound.layout, max(last - bound.window.last, 0)
    if layout.walk is None:
        return np.zeros((len(points), n_ahead + 1))
    sd, trend = (points[:, layout.names.index(name)] for name in (SD, TREND))
    changes = layout.walk.onward(points[:, layout.slices[DRIFT]], sd, trend, n_ahead, rng)
    return np.pad(changes.clip(-_MOST_CHANGE, _MOST_CHANGE), ((0, 0), (1, 0)))


def with_courses(bound: BoundModel, points: Floats, window: Window, rng: np.random.Generator) -> Floats:
    """Follow each point with the courses of its routes at one step after another, as the simulator reads them."""
    if not bound.rate.has_course:
        return points
    steps_ahead = np.maximum(window.steps - bound.window.last, 0)
    log_change = onward_drift(bound, points, window.last, rng)[:, steps_ahead]
    courses = fitted_courses(bound, points, window) * np.exp(log_change)[:, :, None]
    return np.hstack([points, courses.reshape(len(points), -1)])


def with_drawn_drift(bound: BoundModel, parameters: Mapping[str, Any], seed: int) -> Mapping[str, Any]:
    """Add a random walk to the user's parameters, if the model has a drift whose levels they do not give.

    Parameters that are not given by name are left as they are, for `BoundModel.point` to judge.
    """
    layout = bound.layout
    if layout.walk is None or not hasattr(parameters, "items"):
        return parameters
    if any(name.partition("[")[0] == DRIFT for name in parameters):
        return parameters
    given = {TREND: 0.0, **bound.model.fixed, **parameters}
    if SD not in given:
        raise InputError(
            f"Give the parameter {SD}, the spread of each step's change in the log of transmission.",
            code="missing-parameter",
            options={"parameters": None},
        )
    sd, trend = (layout.checked(name, given[name])[name] for name in (SD, TREND))
    return {**given, DRIFT: layout.walk.draw(sd, trend, stream(seed, "drift"))}
