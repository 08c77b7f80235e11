"""Joining a `Control` to a model and an outbreak, which turns its dates into steps and its conditions into arrays."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.model.control.measures import BY_COLUMN, ContactBan, Priority, Queue
from cilm.model.covariates.conditions import Condition, numbers_in
from cilm.model.covariates.rows import find_series
from cilm.model.model import Model
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.notices import Notice
from cilm.simulation.control.policy import Policy
from cilm.text.names import match


class Situation(NamedTuple):
    """Where a response is to act."""

    model: Model
    outbreak: Outbreak
    window: Window
    """The steps in which it can act."""
    has_hidden_times: bool


class BoundControl(NamedTuple):
    """A control's policy, and what the user should know of how it was read."""

    policy: Policy
    warnings: list[Notice]


def bind_control(control: Control, situation: Situation) -> BoundControl:
    """Make the policy of a control that has no range, or refuse it if the model or the data cannot support it.

    Any covariates that it names are read at the step when it starts.
    """
    _check_is_supported(control, situation)
    to_step = situation.outbreak.calendar.to_step
    start = -math.inf if control.start is None else float(to_step(control.start))
    end = math.inf if control.end is None else float(to_step(control.end))
    if start > end:
        raise InputError(
            f"A control ends at {control.end}, before its start at {control.start}.",
            "Swap them.",
            code="control-ends-before-start",
        )
    ban = _ban(control, list(situation.model.networks))
    queue, warnings = _queue(control, situation, int(max(start, situation.window.first)))
    policy = Policy(
        start=start, end=end, delay=float(control.delay), queue=queue, ban=ban, **control.measures
    )
    return BoundControl(policy, warnings)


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


def _check_is_supported(control: Control, situation: Situation) -> None:
    model, outbreak = situation.model, situation.outbreak
    if control.has_rings or control.zone_radius is not None:
        # This refuses an outbreak that has no positions.
        outbreak.coordinates(f"A {'ring' if control.has_rings else 'zone'} around each case")
    if control.stop_contacts and not model.networks:
        raise InputError(
            "stop_contacts bans contacts on a network, and this model has no network.",
            "Fit with --network, or cut spread by distance with zone_radius and zone_effect.",
            code="ban-without-network",
            options={"networks": None},
        )
    if control.estimates_zone_effect:
        raise InputError(
            "zone_effect=estimate needs a fit that estimated the effect of zones, and this one did not.",
            "Give a share, such as zone_effect=0.5, or fit a model whose response has zone_effect=estimate.",
            code="no-estimated-zone-effect",
        )
    if control.zone_effect and model.kernel is None:
        raise InputError(
            "zone_effect cuts spread by distance, and this model has none.",
            "To stop the contacts on its networks, give stop_contacts=true instead.",
            code="zone-without-kernel",
        )
    if control.detection_speed is not None and outbreak.detected is None:
        _check_removals_can_be_hastened(situation)


def _check_removals_can_be_hastened(situation: Situation) -> None:
    """Without detections, `detection_speed` shortens the wait for removal, so there must be one."""
    outbreak = situation.outbreak
    if situation.has_hidden_times and outbreak.tests is not None:
        raise InputError(
            "detection_speed needs times of detection, and only surveys or tests find these cases. Measures "
            "already act as soon as a test could show one.",
            "To remove cases then, give period=0.",
            code="no-wait-to-shorten",
        )
    if not (outbreak.period or (outbreak.culled >= outbreak.onset).any()):
        raise InputError(
            "detection_speed shortens the wait until a case is found and removed, and this outbreak has neither "
            "detections nor removals.",
            "Give the wait itself instead, as in period=2.",
            code="no-wait-to-shorten",
        )


def _ban(control: Control, networks: list[str]) -> ContactBan:
    if isinstance(control.stop_contacts, str):
        named = match(control.stop_contacts, networks)
        if named is None:
            raise unknown("network", control.stop_contacts, networks)
        return ContactBan(np.array([network == named for network in networks]))
    return ContactBan(np.ones(len(networks), bool)) if control.stop_contacts else ContactBan()


def _queue(control: Control, situation: Situation, step: int) -> tuple[Queue, list[Notice]]:
    """The rules of the queue, with covariates as they are at a step, and any warnings about those."""
    priority = Priority.read(control.priority)
    capacity = math.inf if control.capacity is None else float(control.capacity)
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
