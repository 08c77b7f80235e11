"""Simulating one epidemic."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak, Window
from cilm.model.bound import bind
from cilm.model.coincidence import check_shared_positions
from cilm.model.model import Model
from cilm.runtime.errors import warn
from cilm.runtime.parallel import run_tasks, using
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.compiled_model import compile_model
from cilm.simulation.control import Policy
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.start import make_start, start_warnings

_FRESH_STEPS = 31  # as in the simulation study of Zhang, Deardon and Deeth


def simulate(
    model: Model,
    outbreak: Outbreak,
    parameters: Mapping[str, Any],
    window: Any = None,
    *,
    seed: int | None = None,
    replay_culls: bool = True,
    threads: int | None = None,
) -> Outbreak:
    """Keep an outbreak's infections before the window, and draw those within it, exactly.

    New cases take the outbreak's `latent` and `period`, or else durations drawn from the recorded ones.
    They are removed sooner as often as the recorded cases were.

    Args:
        model: The model. If it has clusters to find, they are found as `fit` finds them.
        outbreak: The population and its first cases, from `read_outbreak` or `population`.
        parameters: By name, such as {'alpha': 0.8, 'beta': 2}.
        window: The first and last times to draw. The default is that of `fit`, or 31 steps if the outbreak
            has only its first cases.
        seed: Repeats the result.
        replay_culls: Whether those never infected in the record are still removed when it says.
        threads: How many the clustering may use.
    """
    seed = choose_seed(seed)
    if isinstance(outbreak, Outbreak):
        window = simulated_window(outbreak, window)
    with using(threads):
        bound = bind(model, outbreak, window, seed)
    point = bound.point(parameters)
    check_shared_positions(bound)
    compiled = compile_model(bound)
    order, start = (
        compiled.forest.order,
        make_start(outbreak, outbreak.history, window, bool(replay_culls), None),
    )
    task = partial(run_epidemics, compiled, start.reordered(order), Policy(), point[None])
    ((_, state),) = run_tasks(task, [stream(seed, "simulate")], "Simulating", work_each=len(window.steps))
    times = np.empty((3, len(order)))
    times[:, order] = state.infected, state.onset, state.removed
    infected, onset, culled = times
    if outbreak.period is not None:
        culled = np.where(
            start.at_risk, np.where(culled < onset + outbreak.period, culled, np.inf), outbreak.culled
        )
    infected, onset, culled = (np.where(np.isinf(x), np.nan, x) for x in (infected, onset, culled))
    warn(start_warnings(outbreak, start, bound.rate.spark.outside))
    exact = replace(outbreak, last_survey=None, survey_steps=None, coarse_times=False, from_onsets=False)
    return replace(exact, infected=infected, onset=onset, culled=culled, warnings=(), guessed="")


def simulated_window(outbreak: Outbreak, window: Any) -> Window:
    """As for a fit, except that an outbreak with only its first cases has no last infection to end at."""
    if window is None and not np.isnan(outbreak.onset).all():
        first = int(np.nanmin(outbreak.onset)) + 1
        if outbreak.last_survey is None and not (outbreak.infected >= first).any():
            return Window(first, first + _FRESH_STEPS - 1)
    return outbreak.window(window)
