"""Simulating one epidemic with hidden times, and writing down only what would have been recorded of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.data.window import Window
from cilm.model.bound import BoundModel, bind
from cilm.model.coincidence import check_shared_positions
from cilm.model.covariates.episodes import ABSENT
from cilm.model.model import Model
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.runtime.seeds import stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control.binding import bind_response
from cilm.simulation.control.situation import Situation
from cilm.simulation.course import with_drawn_drift
from cilm.simulation.durations import Durations
from cilm.simulation.epidemic import run_one_epidemic
from cilm.simulation.hidden_start import EarlierCases, SharedStart
from cilm.simulation.record import Record
from cilm.simulation.simulator.state import NOT_MADE, Epidemic
from cilm.simulation.start import DETECTIONS, INFECTIONS, ONSETS, POSITIVES, Start, no_source_warning

# The covariates in which a simulated outbreak keeps what its record hides.
TRUE_INFECTED = "true_infected"
TRUE_ONSET = "true_onset"

_USUAL_SHAPE = 5.0  # of an uncertain duration: the mean of its default prior


class _StatedTimes(NamedTuple):
    """The infections and onsets as a record states them, and its declared latent period."""

    infected: Floats
    onset: Floats
    latent: int | None


def simulate_record(
    model: Model,
    outbreak: Outbreak,
    parameters: Mapping[str, Any],
    window: Window,
    *,
    seed: int,
    replay_culls: bool,
    cull_after: int | None,
) -> tuple[Outbreak, list[Notice]]:
    """Do the work of `simulate` with hidden times, and return the outbreak with its warnings."""
    kept = _dated_first_infections(outbreak, window.first)
    adds_detections = model.delay is not None and outbreak.detected is None
    observed = outbreak
    if adds_detections:
        observed = replace(outbreak, detected=np.full(len(outbreak), np.nan), partial=True)
    bound = bind(model, observed, window, seed)

    some_are_undated = (np.isnan(kept) & (outbreak.found < window.first)).any()
    knows_first_cases = bool(np.isfinite(kept).any() and not some_are_undated)
    point = _point(bound, with_drawn_drift(bound, parameters, seed), knows_first_cases)
    check_shared_positions(bound)
    compiled = compile_model(bound)
    last_event = np.fmax.reduce(np.fmax(outbreak.found, outbreak.culled), initial=window.first - 1)
    record = Record(bound, known_until=int(last_event))

    # A cull that followed the record of a case goes with that record, which is drawn afresh.
    recorded = record.times if outbreak.partial and not adds_detections else outbreak.found
    follows_record = recorded <= outbreak.culled
    culled = _given_culls(outbreak.culled, follows_record, np.isfinite(kept), window, replay_culls)
    culled[record.rings.is_ring_cull] = np.nan  # The simulation draws its own rings.

    rng = stream(seed, "simulate")
    cases = _first_cases(record, kept, culled, point, rng)
    tests = record.observation.evidence.tests
    tests_culls = _tests_culls(record)
    if tests_culls:
        tests = tests.take(tests.step != outbreak.culled[tests.who])
    tests = tests.take(~record.is_at_ring_cull(tests))
    visits = tests.take(np.argsort(tests.step, kind="stable"))
    shared = _start_before_any_record(record, cases, culled, visits, compiled.forest.order, cull_after)
    baseline, start = bind_response(Situation.of(bound, window)), shared.start(cases, point, rng)
    state = run_one_epidemic(bound, compiled, start, baseline.policy, point, rng)

    removed = _recorded_removals(compiled, start, state)
    tests = visits._replace(positive=state.record.results == 1).take(state.record.results != NOT_MADE)
    if tests_culls:
        tests = _with_tests_at_culls(tests, start, state, shared.place, removed, rng)

    notes = _warnings(
        record, shared, has_first_cases=len(cases.who) > 0, had_culls=bool(follows_record.any())
    )
    return _as_recorded(record, state, shared.place, removed, tests), [*notes, *baseline.warnings]


def _tests_culls(record: Record) -> bool:
    """Whether those who are removed without a detection are tested: as the user said, or as all in rings have been."""
    outbreak = record.outbreak
    if record.kind != DETECTIONS or outbreak.tests is None:
        return False
    is_tested = np.isin(np.arange(len(outbreak)), outbreak.tests.who[record.is_at_ring_cull(outbreak.tests)])
    is_undetected_in_ring = record.rings.is_ring_cull & np.isnan(record.times)
    return outbreak.tested_at_cull or bool(
        is_undetected_in_ring.any() and is_tested[is_undetected_in_ring].all()
    )


def _recorded_removals(model: CompiledModel, start: Start, state: Epidemic) -> Floats:
    """The removals that a record would list, with NaN for never. A flock that leaves unsuspected has none."""
    removed = state.times.known_removal
    is_listed = np.isfinite(removed)
    if len(model.flocks.departure):
        is_case_or_given = (state.record.recorded <= removed) | (start.surveillance.so_far.removed == removed)
        is_listed &= (removed < model.flocks.departure) | is_case_or_given
    return np.where(is_listed, removed, np.nan)[model.forest.place]


def _with_tests_at_culls(
    tests: Screening, start: Start, state: Epidemic, place: Ints, removed: Floats, rng: np.random.Generator
) -> Screening:
    """Add a test of everyone who was removed without a detection, unless a visit in that step has made one."""
    is_untested = ~np.isnan(removed) & ~(state.record.recorded[place] <= removed)
    is_untested[tests.who[tests.step == removed[tests.who]]] = False
    who, surveillance = np.flatnonzero(is_untested), start.surveillance
    is_showing = state.record.detectable[place[who]] <= removed[who]
    chance = np.where(is_showing, surveillance.sensitivity, 1 - surveillance.specificity)
    return tests.joined(Screening(who, removed[who].astype(np.int64), rng.random(len(who)) < chance))


def _dated_first_infections(outbreak: Outbreak, first: int) -> Floats:
    """The infections before a step that the record dates, with NaN for the rest. A survey does not date them."""
    infected = outbreak.onset - (outbreak.latent or 0) if outbreak.from_onsets else outbreak.infected
    are_dated = outbreak.infections_recorded or outbreak.from_onsets
    return np.where((infected < first) & are_dated, infected, np.nan)


def _point(bound: BoundModel, parameters: Mapping[str, Any], knows_first_cases: bool) -> Floats:
    """The user's parameters as a point, with defaults for the seeding and for uncertain durations."""
    observation = bound.observation
    assert observation is not None
    if not hasattr(parameters, "items"):
        return bound.point(parameters)
    given = {**bound.model.fixed, **parameters}
    if not knows_first_cases and "seeding" not in given:
        for_three_cases = 3 / (len(bound.outbreak) * observation.lookback)
        raise InputError(
            "The outbreak does not say who was infected before the window, so give the parameter seeding: the "
            f"rate of infection in each of the {observation.lookback:,} steps before it.",
            f"About three first cases would come from seeding={for_three_cases:.2g}.",
            code="missing-parameter",
            options={"parameters": None},
        )
    defaults = {"seeding": 0.0}
    for duration in observation.durations.values():
        if duration.uncertain and duration.given is not None:
            defaults[f"{duration.name}.mean"] = duration.given
            defaults[f"{duration.name}.shape"] = _USUAL_SHAPE
    effect = observation.delay_effect
    if effect.terms and all(name in given for name in effect.names):
        # `delay` is the average individual's mean, as in a fit, and delay.mean is that where the covariates are 0.
        slopes = {name: np.array([bound.layout.checked(name, given[name])[name]]) for name in effect.names}
        defaults["delay.mean"] *= float(np.asarray(effect.level_unit(slopes)).item())
    return bound.point(defaults | given)


def _given_culls(
    culled: Floats, follows_record: Bools, is_kept: Bools, window: Window, replay: bool
) -> Floats:
    """The recorded culls that the simulation repeats, with NaN for the rest."""
    is_given = np.where(culled < window.first, ~follows_record | is_kept, ~follows_record & replay)
    return np.where(is_given, culled, np.nan)


def _first_cases(
    record: Record, kept: Floats, culled: Floats, point: Floats, rng: np.random.Generator
) -> EarlierCases:
    """The infections before the window: those that are `kept`, and others that are seeded during the lookback."""
    bound, outbreak, lookback_start = record.bound, record.outbreak, record.observation.start
    first = bound.window.first
    with np.errstate(divide="ignore"):
        waits = rng.standard_exponential(len(outbreak)) / bound.layout.unpack(point)["seeding"]
    seeded = lookback_start + np.floor(waits)
    if outbreak.absences:  # A step of absence does not count towards the wait.
        everyone = np.arange(len(outbreak))
        for t in range(lookback_start, first):
            seeded += (seeded >= t) & (bound.episodes.at(everyone, t) == ABSENT)
    is_seeded = np.isnan(kept) & (seeded < first) & ~(culled < seeded)
    infected = np.where(is_seeded, seeded, kept)
    onset = np.where(np.isfinite(kept) & outbreak.onsets_recorded, outbreak.onset, np.nan)
    who = np.flatnonzero(np.isfinite(infected))
    return EarlierCases(who, infected[who], onset[who], removed=np.full(len(who), np.nan))


def _start_before_any_record(
    record: Record,
    cases: EarlierCases,
    culled: Floats,
    visits: Screening,
    order: Ints,
    cull_after: int | None,
) -> SharedStart:
    """Begin before anyone is infected or tested, so that the whole record is drawn. Only the window has spread."""
    window = record.bound.window
    begin = int(np.concatenate([cases.infected, visits.step]).min(initial=window.first))
    shared = record.blank_start(Window(begin, window.last), culled, visits, order)
    surveillance = shared.surveillance._replace(
        lead_in=window.first - begin,
        share_dated=1.0 if record.kind in (INFECTIONS, ONSETS) else 0.0,
        removal=record.removal if cull_after is None else Durations.fixed(cull_after),
    )
    return shared._replace(surveillance=surveillance)


def _warnings(record: Record, shared: SharedStart, has_first_cases: bool, had_culls: bool) -> list[Notice]:
    """`had_culls` says whether the outbreak that was given had removals of its cases."""
    surveyed_steps = shared.surveyed_steps
    notes = record.warnings(shared) if surveyed_steps is None or surveyed_steps.any() else []
    if not has_first_cases and not record.bound.rate.spark.outside:
        no_source = no_source_warning(record.outbreak, record.bound.window.first)
        notes.append(
            no_source.changed(remedy="Raise seeding, or try another --seed.", options={"seed": None})
        )
    if had_culls and shared.surveillance.removal.endless == 1:
        notes.append(
            Notice(
                f"The outbreak has removals of cases, but none that follow {record.name}, so there are none to copy.",
                "Give --cull-after, or the simulated cases are not culled.",
                code="no-removals-to-copy",
                options={"cull_after": None},
            )
        )
    return notes


def _as_recorded(record: Record, state: Epidemic, place: Ints, culled: Floats, tests: Screening) -> Outbreak:
    """The simulated epidemic as the same kind of record as the one given, up to the end of the window."""
    outbreak, kind = record.outbreak, record.kind
    removed = state.times.known_removal[place]

    def unless_removed_before(event: Floats, times: Floats) -> Floats:
        return np.where(np.isfinite(times) & (event <= removed), times, np.nan)

    infected, detected = state.times.infected[place], state.record.recorded[place]
    infected = unless_removed_before(infected, infected)
    onset = unless_removed_before(infected, state.times.onset[place])
    has_both = kind == ONSETS and not outbreak.from_onsets
    stated = _stated_times(record, infected, onset, unless_removed_before(onset, onset), has_both)
    truth = {TRUE_INFECTED: outbreak.calendar.times(infected), TRUE_ONSET: outbreak.calendar.times(onset)}
    return replace(
        outbreak,
        infected=stated.infected,
        onset=stated.onset,
        latent=stated.latent,
        culled=culled,
        detected=unless_removed_before(detected, detected) if kind == DETECTIONS else None,
        tests=None if outbreak.tests is None else tests,
        earliest=None,
        latest=None,
        confirmed_late=None,
        partial=kind in (DETECTIONS, POSITIVES),
        both_recorded=has_both,
        from_onsets=kind == ONSETS and not has_both,
        coarse_times=False,
        covariates=outbreak.covariates.assign(**truth),
        warnings=(),
        guessed="",
    ).known_by(record.bound.window.last)


def _stated_times(
    record: Record, infected: Floats, onset: Floats, seen_onset: Floats, has_both: bool
) -> _StatedTimes:
    """What the record says of infections and onsets. `seen_onset` lacks those who were removed while latent.

    A record of only one of the two gives the other by the declared latent period, whatever the true one was.
    """
    duration = record.observation.durations["latent"]
    latent = None if duration.given is None else max(round(duration.given), 0)
    if record.kind in (DETECTIONS, POSITIVES):
        unknown = np.full(len(infected), np.nan)
        return _StatedTimes(unknown, unknown, latent)
    if has_both:
        if duration.uncertain or latent is None:
            return _StatedTimes(infected, seen_onset, None)
        return _StatedTimes(infected, onset, latent)
    if record.kind == ONSETS:
        return _StatedTimes(seen_onset - (latent or 0), seen_onset, latent)
    return _StatedTimes(infected, infected + (latent or 0), latent)
