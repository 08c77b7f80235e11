"""Simulating one epidemic at given parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.bound import BoundModel, bind
from cilm.model.coincidence import check_shared_positions
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, warn, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import using
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.compiled_model import compile_model
from cilm.simulation.control.binding import bind_response
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.control.situation import Situation
from cilm.simulation.control.so_far import resumed
from cilm.simulation.course import with_drawn_drift
from cilm.simulation.epidemic import run_one_epidemic
from cilm.simulation.simulate_hidden import TRUE_INFECTED, simulate_record
from cilm.simulation.start import make_start, start_warnings

__all__ = ["TRUE_INFECTED", "simulate", "simulated_window"]

_STEPS_FROM_FIRST_CASES = 31  # as in the simulation study of Zhang, Deardon and Deeth


def simulate(
    model: Model,
    outbreak: Outbreak,
    parameters: Mapping[str, Any],
    window: Any = None,
    *,
    seed: int | None = None,
    replay_culls: bool = True,
    threads: int | None = None,
    cull_after: int | None = None,
) -> Outbreak:
    """Keep an outbreak's infections before the window, and draw those within it, exactly.

    New cases take the outbreak's `latent` and `period`, or else durations drawn from the recorded ones.
    They are removed sooner as often as the recorded cases were.

    With hidden times, the result is what would have been recorded by the window's end, and the covariates
    `true_infected` and `true_onset` hold the rest. `Model(delay=...)` gives detections. Surveys and tests
    get new results. The parameter `seeding` starts the epidemic, and is 0 by default if the outbreak's first
    infections are known. An uncertain duration's mean defaults to the length given for it, and its shape to 5.

    The model's response and isolation follow the simulated cases, and its ring culls are recorded as removals. The
    outbreak's closed steps, flocks and tests at culls apply to the new record too.

    Args:
        model: The model. If it has clusters to find, they are found as `fit` finds them.
        outbreak: The population and its first cases, from `read_outbreak` or `population`.
        parameters: By name, such as {'alpha': 0.8, 'beta': 2}. With `drift`, the walk is drawn from
            'drift.sd' and any 'drift.trend', unless 'drift' gives the log level at each of its knots.
            With `spark_drift`, so is the spark's, from 'spark_drift.sd'.
        window: The first and last times to draw. The default is that of `fit`, or 31 steps if the outbreak
            has only its first cases.
        seed: Repeats the result.
        replay_culls: Whether those never recorded as cases are still removed when the record says.
            Those in the rings of the model's response never are, as the simulation draws its own.
        threads: How many the clustering may use.
        cull_after: With hidden times, the steps from a case's detection, or other record, to its removal.
            By default they are drawn from the recorded ones.
    """
    seed = choose_seed(seed)
    hidden = False
    if isinstance(model, Model) and isinstance(
        outbreak, Outbreak
    ):  # Anything else is left for `bind` to refuse.
        hidden = is_hidden(model, outbreak)
        window = simulated_window(outbreak, window, hidden)
        cull_after = _checked_cull_after(cull_after, hidden)
    with using(threads):
        if hidden:
            result, notes = simulate_record(
                model,
                outbreak,
                parameters,
                window,
                seed=seed,
                replay_culls=bool(replay_culls),
                cull_after=cull_after,
            )
        else:
            bound = bind(model, outbreak, window, seed)
            result, notes = _simulate_known_times(bound, outbreak, parameters, seed, bool(replay_culls))
    warn(notes)
    return result


def simulated_window(outbreak: Outbreak, window: Any, hidden: bool = False) -> Window:
    """The steps to simulate.

    They are those that a fit would score, except that an outbreak with only its first cases has no last infection
    for the default to end at.
    """
    onsets = outbreak.onset[np.isfinite(outbreak.onset)]
    if window is None and outbreak.last_survey is None and not outbreak.partial and (hidden or len(onsets)):
        first = int(onsets.min()) + 1 if len(onsets) else 1
        if not (outbreak.infected >= first).any():
            return Window(first, first + _STEPS_FROM_FIRST_CASES - 1)
    return outbreak.window(window, hidden)


def _checked_cull_after(cull_after: int | None, hidden: bool) -> int | None:
    if cull_after is None:
        return None
    if not hidden:
        raise InputError(
            "--cull-after counts from a case's detection.",
            "Give --delay to simulate detections, or give --period to remove cases some steps after onset.",
            code="cull-after-without-detection",
            options={"delay": None, "period": None},
        )
    return whole_number("--cull-after", cull_after, 0, MAX_STEPS)


def _simulate_known_times(
    bound: BoundModel, outbreak: Outbreak, parameters: Mapping[str, Any], seed: int, replay_culls: bool
) -> tuple[Outbreak, list[Notice]]:
    """Simulate an epidemic whose whole history is recorded, and return it with its warnings."""
    point = bound.point(with_drawn_drift(bound, parameters, seed))
    check_shared_positions(bound)
    model = compile_model(bound)
    rings = RecordedRings(bound)
    start = make_start(outbreak, outbreak.history, bound.window, replay_culls, known_until=None, rings=rings)
    baseline = bind_response(Situation.of(bound, bound.window))
    (policy,) = resumed([baseline.policy], bound, rings, start.window)
    rng, place = stream(seed, "simulate"), model.forest.place
    times = run_one_epidemic(bound, model, start.reordered(model.forest.order), policy, point, rng).times

    infected, onset, culled = times.infected[place], times.onset[place], times.removed[place]
    # Neither the end of a declared period nor a flock's departure is a recorded removal.
    if outbreak.period is not None:
        culled = np.where(culled < onset + outbreak.period, culled, np.inf)
        culled = np.where(start.at_risk | (culled < start.removed), culled, outbreak.culled)
    if outbreak.flocks is not None:
        has_left = (culled == model.flocks.departure[place]) & (culled != start.removed)
        culled = np.where(has_left, np.inf, culled)
    result = replace(
        outbreak,
        infected=_nan_for_never(infected),
        onset=_nan_for_never(onset),
        culled=_nan_for_never(culled),
        # These times are exact, however the first cases came to be recorded.
        tests=None,
        last_survey=None,
        survey_steps=None,
        coarse_times=False,
        from_onsets=False,
        warnings=(),
        guessed="",
    )
    return result, [*start_warnings(outbreak, start, bound.rate.spark.outside), *baseline.warnings]


def _nan_for_never(times: Floats) -> Floats:
    return np.where(np.isinf(times), np.nan, times)
