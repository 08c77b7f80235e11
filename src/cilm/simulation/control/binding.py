"""Joining controls to a model and an outbreak, which turns their dates into steps and their conditions into arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.control.measures import (
    BY_COLUMN,
    HIGHEST_RISK,
    FasterDetection,
    OutsideProtection,
    Priority,
    Queue,
    Removal,
    RingCull,
    RingVaccination,
    SoonerRemoval,
    Zone,
)
from cilm.model.covariates.conditions import Condition, numbers_in
from cilm.model.covariates.rows import find_series
from cilm.model.response.dates import InForce
from cilm.model.response.given import banned_networks
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.simulation.control.checks import check_agrees_with_response, check_is_supported
from cilm.simulation.control.policy import CONTINUES, OPENS, RENEWS, Phases, Policy
from cilm.simulation.control.programmes import Part, Phase, Programme, response_programmes, with_scenario
from cilm.simulation.control.restocking import bind_restocking
from cilm.simulation.control.situation import Situation


class BoundControl(NamedTuple):
    """A scenario's policy, the programmes that it was made from, and what the user should know of how it was read."""

    policy: Policy
    programmes: list[Programme]
    warnings: list[Notice]


def bind_response(situation: Situation) -> BoundControl:
    """Make the baseline's policy, which carries on the model's response. With none, it does nothing."""
    return _bind(response_programmes(situation.model.response, situation.outbreak.calendar), situation)


def bind_control(control: Control, situation: Situation) -> BoundControl:
    """Make the policy of a scenario that has no range, or refuse it if the model or the data cannot support it.

    It is a change to the model's response. Any covariates that it names are read at the step when it starts.
    """
    check_is_supported(control, situation)
    calendar = situation.outbreak.calendar
    start, end = InForce.of(control, calendar)
    scenario = Phase(max(start, situation.window.first), end, control)
    response = response_programmes(situation.model.response, calendar)
    check_agrees_with_response(scenario, response)
    if scenario.start > scenario.end:  # It is over before the simulation, but its columns must still exist.
        _queue(control, situation, situation.window.first)
    bound = _bind(with_scenario(response, scenario), situation)
    restocking = bind_restocking(control, bound.programmes, situation)
    return bound._replace(policy=bound.policy._replace(restocking=restocking))


def _bind(programmes: list[Programme], situation: Situation) -> BoundControl:
    rows, warnings = [], []
    for number, programme in sorted(enumerate(programmes), key=lambda each: _turn(each[1])):
        before = None
        for start, end, control in programme.phases:
            queue, notes = _queue(control, situation, int(max(start, situation.window.first)))
            warnings += notes
            rows.append(
                {
                    "start": start,
                    "end": end,
                    "entry": _entry(before, control),
                    "programme": number,
                    "programme_end": programme.end,
                    "is_response": programme.measure is not None,
                    **_settings(control, queue, list(situation.model.networks)),
                }
            )
            before = control
    phases = _stacked(rows)
    acts_on_removals = (
        phases.cases_first | phases.rings_first | (phases.period < np.inf) | (phases.sooner > 0)
    )
    policy = Policy(
        phases=phases,
        n_programmes=len(programmes),
        longest_delay=float(phases.delay.max(initial=0)),
        watches_removals=bool((phases.is_response | acts_on_removals).any()),
        weighs_risk=bool((phases.order == HIGHEST_RISK).any()),
    )
    return BoundControl(policy, programmes, warnings)


def _turn(programme: Programme) -> tuple[bool, bool, float]:
    """When a programme acts in a round: cases are dealt with first, and nobody is vaccinated only to be culled."""
    only_vaccinates = all(phase.control.cull_radius is None for phase in programme.phases)
    return programme.part is not Part.CASES, only_vaccinates, programme.start


def _entry(before: Control | None, control: Control) -> int:
    """What a phase does about the earlier cases, given the settings of any phase before it in its programme."""
    if before is None:
        return OPENS
    reach = ("cull_radius", "vaccinate_radius", "only")
    return RENEWS if any(getattr(before, name) != getattr(control, name) for name in reach) else CONTINUES


def _settings(control: Control, queue: Queue, networks: list[str]) -> dict[str, Any]:
    """A control's settings, under their names in `Phases`."""
    measures = control.measures
    vaccination, zone = measures.get("vaccination", RingVaccination()), measures.get("zone", Zone())
    banned = banned_networks(control, networks)
    return {
        "delay": control.delay,
        "detection_speed": measures.get("detection", FasterDetection()).speed,
        "period": measures.get("removal", Removal()).period,
        "sooner": measures.get("sooner", SoonerRemoval()).steps,
        "spark_effect": measures.get("outside", OutsideProtection()).effect,
        "cull_radius": measures.get("cull", RingCull()).radius,
        "vaccinate_radius": vaccination.radius,
        "efficacy": vaccination.efficacy,
        "cases_first": control.cases_first,
        "rings_first": control.rings_first,
        **queue._asdict(),
        "has_zones": control.has_zones,
        "zone_radius": zone.radius,
        "zone_effect": zone.effect,
        "zone_duration": zone.duration,
        "banned": [network in banned for network in networks] if banned else [],
    }


def _stacked(rows: Sequence[dict[str, Any]]) -> Phases:
    """Put the phases' settings in columns. In those that are tables, a row that is empty takes a value for all."""
    fillers = {"column": 0.0, "eligible": True, "banned": False}
    columns = {}
    for name, empty in Phases()._asdict().items():
        values = [row[name] for row in rows]
        if name in fillers:
            table = np.full((len(rows), max(map(len, values), default=0)), fillers[name], empty.dtype)
            for row, own in zip(table, values, strict=True):
                row[: len(own)] = own
            columns[name] = table
        else:
            columns[name] = np.array(values, empty.dtype)
    return Phases(**columns)


def held_covariate_warnings(names: Iterable[str], step: int, situation: Situation) -> list[Notice]:
    """Warn of those among some covariates that change later in the window, though they are read only at one step."""
    outbreak, notes = situation.outbreak, []
    for name in sorted(names):
        series = find_series(outbreak, name)
        if series and ((step < series.step) & (series.step <= situation.window.last)).any():
            notes.append(
                Notice(
                    f"{series.name!r} changes during the simulation, but measures and costs hold it at its values of "
                    f"{outbreak.calendar.label(step)}.",
                    code="covariate-held",
                )
            )
    return notes


def _queue(control: Control, situation: Situation, step: int) -> tuple[Queue, list[Notice]]:
    """The rules of the queue, with covariates as they are at a step, and any warnings about those."""
    priority = Priority.read(control.priority)
    capacity = np.inf if control.capacity is None else float(control.capacity)
    queue = Queue(capacity=capacity, order=priority.order)
    warnings: list[Notice] = []
    if control.only is not None:
        condition = Condition(control.only)
        queue = queue._replace(eligible=condition.holds(situation.outbreak, step))
        warnings += condition.doubts
        warnings += held_covariate_warnings(condition.names, step, situation)
        if not queue.eligible.any():
            warnings.append(
                Notice(
                    f"The condition {control.only!r} holds for none, so its rings are empty.",
                    code="empty-rings",
                )
            )
    if priority.order == BY_COLUMN:
        values = _priority_column(situation.outbreak, priority.column, step)
        queue = queue._replace(column=-values if priority.lowest_first else values)
        warnings += held_covariate_warnings([priority.column], step, situation)
    return queue, warnings


def _priority_column(outbreak: Outbreak, name: str, step: int) -> Floats:
    try:
        return numbers_in(outbreak, name, step, "The priority")
    except InputError as error:
        # The user may have meant one of the named orders.
        notice = error.notice
        remedy = f"{notice.remedy} A priority is oldest, nearest, risk or a column of numbers.".lstrip()
        raise InputError(
            notice.cause, remedy, code=notice.code, rows=notice.rows, options=notice.options
        ) from error
