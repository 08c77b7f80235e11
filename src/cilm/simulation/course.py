"""The course of transmission: the part of its level that no epidemic changes.

That is the drift, the spark's own walk, and the effect of any covariates in time that everyone shares. It is worked
out for all steps before an epidemic is simulated.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.linear import join, spread
from cilm.calculus.program import Program
from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.drift import DRIFT, SPARK_DRIFT, TREND, Walk, restrained
from cilm.model.factors import Drift, SparkDrift
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.seeds import stream

_MOST_FALL = 50.0  # in the log level. Only a very long walk gets so far, and its rate must stay above zero.
_WHAT_WALKS = {DRIFT: "transmission", SPARK_DRIFT: "infection from outside"}


def fitted_courses(bound: BoundModel, points: Floats, window: Window) -> Floats:
    """The courses that the parameters set, by point, step and route. After the fitted window, the drift holds still."""
    point, n_steps = inputs(points.shape[1]), len(window.steps)
    by_route = bound.rate.courses(bound.layout.unpack(point), window.steps)
    program = Program(point, join([spread(course, n_steps) for course in by_route]))
    return program.many(points).reshape(len(points), -1, n_steps).swapaxes(1, 2)


def onward_walk(bound: BoundModel, walk: Walk, points: Floats, last: int, rng: np.random.Generator) -> Floats:
    """Continue one of each point's random walks past the fitted window, up to the step `last`, with rises restrained.

    Column n has the change in the log level over the first n steps after the window, so column 0 is zero.
    """
    layout, n_ahead = bound.layout, max(last - bound.window.last, 0)
    sd, trend = walk.spreads(
        {each.name: points[:, layout.names.index(each.name)] for each in walk.parameters}
    )
    levels = points[:, layout.slices[walk.group]]
    changes = restrained(walk.onward(levels, sd, trend, n_ahead, rng), levels)
    return np.pad(np.maximum(changes, -_MOST_FALL), ((0, 0), (1, 0)))


def with_courses(bound: BoundModel, points: Floats, window: Window, rng: np.random.Generator) -> Floats:
    """Follow each point with the courses of its routes at one step after another, as the simulator reads them."""
    if not bound.rate.has_course:
        return points
    steps_ahead = np.maximum(window.steps - bound.window.last, 0)
    courses = fitted_courses(bound, points, window)
    for factor in bound.rate.factors:
        if isinstance(factor, Drift | SparkDrift):
            log_change = onward_walk(bound, factor.walk, points, window.last, rng)[:, steps_ahead]
            is_moved = [factor.applies_to(route.roles) for route in bound.rate.routes]
            courses = courses * np.where(is_moved, np.exp(log_change)[:, :, None], 1.0)
    return np.hstack([points, courses.reshape(len(points), -1)])


def with_drawn_drift(bound: BoundModel, parameters: Mapping[str, Any], seed: int) -> Mapping[str, Any]:
    """Add to the user's parameters a draw of each of the model's random walks whose levels they do not give.

    Parameters that are not given by name are left as they are, for `BoundModel.point` to judge.
    """
    if not hasattr(parameters, "items"):
        return parameters
    layout, rng = bound.layout, stream(seed, "drift")
    for group, walk in layout.walks.items():
        if any(name.partition("[")[0] == group for name in parameters):
            continue
        given = ({TREND: 0.0} if group == DRIFT else {}) | {**bound.model.fixed, **parameters}
        spreads: dict[str, Any] = {}
        for name in (each.name for each in walk.parameters):
            if name not in given:
                raise InputError(
                    f"Give the parameter {name}, the spread of each step's change in the log of {_WHAT_WALKS[group]}.",
                    code="missing-parameter",
                    options={"parameters": None},
                )
            spreads |= layout.checked(name, given[name])
        parameters = {**given, group: walk.draw(*walk.spreads(spreads), rng)}
    return parameters
