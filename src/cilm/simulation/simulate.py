"""Simulating one epidemic."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak, Window
from cilm.data.screening import Screening
from cilm.model.bound import BoundModel, bind
from cilm.model.coincidence import check_shared_positions
from cilm.model.covariates.episodes import ABSENT
from cilm.model.drift import DRIFT, SD, TREND
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, warn, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.parallel import run_tasks, using
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control.policy import Policy
from cilm.simulation.course import with_courses
from cilm.simulation.durations import Durations
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.record import Cases, Record
from cilm.simulation.start import (
    DETECTIONS,
    INFECTIONS,
    ONSETS,
    POSITIVES,
    Start,
    make_start,
    no_source_warning,
    start_warnings,
)
from cilm.simulation.state import NOT_MADE, Epidemic

_FRESH_STEPS = 31  # as in the simulation study of Zhang, Deardon and Deeth
_USUAL_SHAPE = 5.0  # of an uncertain duration: the mean of its default prior
TRUE_INFECTED, TRUE_ONSET = "true_infected", "true_onset"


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

    Args:
        model: The model. If it has clusters to find, they are found as `fit` finds them.
        outbreak: The population and its first cases, from `read_outbreak` or `population`.
        parameters: By name, such as {'alpha': 0.8, 'beta': 2}. With `drift`, the walk is drawn from
            'drift.sd' and any 'drift.trend', unless 'drift' gives the log level at each of its knots.
        window: The first and last times to draw. The default is that of `fit`, or 31 steps if the outbreak
            has only its first cases.
        seed: Repeats the result.
        replay_culls: Whether those never recorded as cases are still removed when the record says.
        threads: How many the clustering may use.
        cull_after: With hidden times, the steps from a case's detection, or other record, to its removal.
            By default they are drawn from the recorded ones.
    """
    seed = choose_seed(seed)
    if isinstance(model, Model) and isinstance(outbreak, Outbreak):
        window = simulated_window(outbreak, window, is_hidden(model, outbreak))
        if is_hidden(model, outbreak):
            cull_after = (
                None if cull_after is None else whole_number("--cull-after", cull_after, 0, MAX_STEPS)
            )
            with using(threads):
                return _simulate_record(
                    model, outbreak, parameters, window, seed, bool(replay_culls), cull_after
                )
        if cull_after is not None:
            raise InputError(
                "--cull-after counts from a case's detection. Give --delay to simulate detections, or give "
                "--period to remove cases some steps after onset."
            )
    with using(threads):
        bound = bind(model, outbreak, window, seed)
    point = bound.point(_with_walk(bound, parameters, seed))
    check_shared_positions(bound)
    compiled = compile_model(bound)
    order, start = (
        compiled.forest.order,
        make_start(outbreak, outbreak.history, window, bool(replay_culls), None),
    )
    state = _run(bound, compiled, start.reordered(order), point, stream(seed, "simulate"))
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
    return replace(exact, infected=infected, onset=onset, culled=culled, tests=None, warnings=(), guessed="")


def _with_walk(bound: BoundModel, parameters: Mapping[str, Any], seed: int) -> Mapping[str, Any]:
    """A drift whose levels are not given is drawn."""
    layout = bound.layout
    if (
        layout.walk is None
        or not hasattr(parameters, "items")
        or any(n.partition("[")[0] == DRIFT for n in parameters)
    ):
        return parameters
    given = {TREND: 0.0, **bound.model.fixed, **parameters}
    if SD not in given:
        raise InputError(
            f"Give the parameter {SD}, the spread of each step's change in the log of transmission."
        )
    sd, trend = (layout.checked(name, given[name])[name] for name in (SD, TREND))
    return {**given, DRIFT: layout.walk.draw(sd, trend, stream(seed, "drift"))}


def _run(
    bound: BoundModel, model: CompiledModel, start: Start, point: Floats, rng: np.random.Generator
) -> Epidemic:
    points = with_courses(bound, point[None], Window(start.first, start.last), rng)
    task = partial(run_epidemics, model, start, [Policy()], points)
    ((_, state),) = run_tasks(task, [rng], "Simulating", work_each=start.last - start.first + 1)
    return state


def _simulate_record(
    model: Model,
    outbreak: Outbreak,
    parameters: Mapping[str, Any],
    window: Window,
    seed: int,
    replay_culls: bool,
    cull_after: int | None,
) -> Outbreak:
    """The run begins before anyone is infected or tested, so that the whole record is drawn."""
    kept, watched = _first_infections(outbreak, window.first), outbreak
    if model.delay is not None and outbreak.detected is None:
        watched = replace(outbreak, detected=np.full(len(outbreak), np.nan), partial=True)
    bound = bind(model, watched, window, seed)
    only_kept = np.isfinite(kept).any() and not (np.isnan(kept) & (outbreak.found < window.first)).any()
    point, rng = _point(bound, _with_walk(bound, parameters, seed), bool(only_kept)), stream(seed, "simulate")
    check_shared_positions(bound)
    compiled = compile_model(bound)
    record = Record(
        bound, int(np.fmax.reduce(np.fmax(outbreak.found, outbreak.culled), initial=window.first - 1))
    )
    observation, culled = record.observation, outbreak.culled

    # A cull that followed the record of a case goes with that record.
    decided = ~((record.times if outbreak.partial and watched is outbreak else outbreak.found) <= culled)
    given = np.where(culled < window.first, decided | np.isfinite(kept), decided & replay_culls)
    culls = np.where(given, culled, np.nan)
    with np.errstate(divide="ignore"):
        waits = rng.standard_exponential(len(outbreak)) / bound.layout.unpack(point)["seeding"]
    seeded = observation.start + np.floor(waits)
    for t in range(observation.start, window.first if outbreak.absences else observation.start):
        seeded += (seeded >= t) & (bound.episodes.at(np.arange(len(outbreak)), t) == ABSENT)
    infected = np.where(np.isnan(kept) & (seeded < window.first) & ~(culls < seeded), seeded, kept)
    who = np.flatnonzero(np.isfinite(infected))
    onset = np.where(np.isfinite(kept) & outbreak.onsets_recorded, outbreak.onset, np.nan)

    visits = observation.evidence.tests.take(np.argsort(observation.evidence.tests.step, kind="stable"))
    begin = int(np.concatenate([infected[who], visits.step]).min(initial=window.first))
    outset = record.blank(Window(begin, window.last), culls, visits, compiled.forest.order)
    watch = outset.watch._replace(
        lead_in=window.first - begin,
        dated=float(record.kind in (INFECTIONS, ONSETS)),
        removal=record.removal if cull_after is None else Durations.fixed(cull_after),
    )
    outset = outset._replace(watch=watch)
    cases = Cases(who, infected[who], onset[who], np.full(len(who), np.nan))
    state = _run(bound, compiled, outset.start(cases, point, rng), point, rng)

    notes = record.warnings(outset) if outset.surveyed is None or outset.surveyed.any() else []
    if not len(who) and not bound.rate.spark.outside:
        notes.append(f"{no_source_warning(outbreak, window.first)} Raise seeding, or try another --seed.")
    if watch.removal.endless == 1 and (~decided).any():
        notes.append(
            f"The outbreak has removals of cases, but none that follow {record.name}, so there are none to "
            "copy. Give --cull-after, or the simulated cases are not culled."
        )
    warn(notes)
    return _as_recorded(record, state, outset.place, visits)


def _first_infections(outbreak: Outbreak, first: int) -> Floats:
    """Those before a step that the record dates. A survey does not date them."""
    infected = outbreak.infected
    if outbreak.from_onsets:
        infected = outbreak.onset - (outbreak.latent or 0)
    return np.where(
        (infected < first) & (outbreak.infections_recorded or outbreak.from_onsets), infected, np.nan
    )


def _point(bound: BoundModel, parameters: Mapping[str, Any], has_first_cases: bool) -> Floats:
    observation, usual = bound.observation, {"seeding": 0.0}
    assert observation is not None
    if not hasattr(parameters, "items"):
        return bound.point(parameters)
    if not has_first_cases and "seeding" not in {**parameters, **bound.model.fixed}:
        raise InputError(
            "The outbreak does not say who was infected before the window, so give the parameter seeding: the "
            f"rate of infection in each of the {observation.lookback:,} steps before it. About three first cases "
            f"would come from seeding={3 / (len(bound.outbreak) * observation.lookback):.2g}."
        )
    for name, length, uncertain, _ in observation.durations.values():
        if uncertain and length is not None:
            usual |= {f"{name}.mean": length, f"{name}.shape": _USUAL_SHAPE}
    return bound.point({**usual, **bound.model.fixed, **parameters})


def _as_recorded(record: Record, state: Epidemic, place: np.ndarray, visits: Screening) -> Outbreak:
    outbreak, kind, latent = record.outbreak, record.kind, record.observation.durations["latent"]
    gone, blank = state.gone[place], np.full(len(place), np.nan)

    def unless_gone(times: Floats, event: Floats) -> Floats:
        return np.where(np.isfinite(times) & (event <= gone), times, np.nan)

    infected = unless_gone(state.infected[place], state.infected[place])
    onset = unless_gone(state.onset[place], infected)
    shown, lag = unless_gone(onset, onset), None if latent.given is None else max(round(latent.given), 0)
    partial, both = kind in (DETECTIONS, POSITIVES), kind == ONSETS and not outbreak.from_onsets
    times = blank, blank
    if both:
        times, lag = (
            (infected, shown if latent.uncertain or lag is None else onset),
            None if latent.uncertain else lag,
        )
    elif not partial:
        times = (shown - (lag or 0), shown) if kind == ONSETS else (infected, infected + (lag or 0))
    results, detected = state.seen.results, state.seen.recorded[place]
    tests = visits._replace(positive=results == 1).take(results != NOT_MADE)
    truth = {TRUE_INFECTED: outbreak.calendar.times(infected), TRUE_ONSET: outbreak.calendar.times(onset)}
    return replace(
        outbreak,
        infected=times[0],
        onset=times[1],
        culled=np.where(np.isinf(gone), np.nan, gone),
        detected=unless_gone(detected, detected) if kind == DETECTIONS else None,
        tests=None if outbreak.tests is None else tests,
        earliest=None,
        latest=None,
        latent=lag,
        partial=partial,
        both_recorded=both,
        from_onsets=kind == ONSETS and not both,
        coarse_times=False,
        covariates=outbreak.covariates.assign(**truth),
        warnings=(),
        guessed="",
    ).known_by(record.bound.window.last)


def simulated_window(outbreak: Outbreak, window: Any, hidden: bool = False) -> Window:
    """As for a fit, except that an outbreak with only its first cases has no last infection to end at."""
    onsets = outbreak.onset[np.isfinite(outbreak.onset)]
    if window is None and outbreak.last_survey is None and not outbreak.partial and (hidden or len(onsets)):
        first = int(onsets.min()) + 1 if len(onsets) else 1
        if not (outbreak.infected >= first).any():
            return Window(first, first + _FRESH_STEPS - 1)
    return outbreak.window(window, hidden)
