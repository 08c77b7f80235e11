"""The measures of the response in force over time, and how a scenario changes them.

Zones and rings are changed apart, so a scenario about one leaves the other as it is.
"""

import math
from collections.abc import Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from cilm.data.calendar import Calendar
from cilm.model.control.control import Control
from cilm.model.response.dates import InForce
from cilm.runtime.errors import InputError


class Part(Enum):
    """A part of a `Control` that can be changed by itself. Its value lists its settings."""

    CASES = ("period", "sooner", "detection_speed")
    ZONES = ("zone_radius", "zone_effect", "zone_duration", "stop_contacts", "delay")
    RINGS = (
        "cull_radius",
        "vaccinate_radius",
        "efficacy",
        "capacity",
        "cases_first",
        "rings_first",
        "priority",
        "only",
        "delay",
    )
    OUTSIDE = ("spark_effect",)
    RESTOCKING = ("restock",)

    def of(self, control: Control) -> Control | None:
        """This part of a control, with no dates, or None if it has none."""
        has_part = {
            Part.ZONES: control.has_zones,
            Part.RINGS: control.has_rings or control.capacity is not None,
        }
        settings = {name: value for name, value in control.stated.items() if name in self.value}
        return Control(**settings) if has_part.get(self, bool(settings)) else None


class Phase(NamedTuple):
    """Some measures, and the first and last steps in which they have these settings."""

    start: float
    end: float
    control: Control


class Programme(NamedTuple):
    """Phases that follow one another with no gap, and share their zones or their queue."""

    phases: tuple[Phase, ...]
    part: Part | None = None
    """What they are about. It is None for a whole scenario, where there is no response to change."""
    measure: int | None = None
    """The place in the model's response of the measure that it comes from, or None if a scenario adds it."""

    @property
    def start(self) -> float:
        return self.phases[0].start

    @property
    def end(self) -> float:
        return self.phases[-1].end


def response_programmes(response: Sequence[Control], calendar: Calendar) -> list[Programme]:
    """A programme for each part of each measure of a response."""
    return [
        Programme((Phase(*InForce.of(control, calendar), own),), part, place)
        for place, control in enumerate(response)
        for part in Part
        if (own := part.of(control)) is not None
    ]


def with_scenario(response: Sequence[Programme], scenario: Phase) -> list[Programme]:
    """The response's programmes as a scenario changes them, in their own places, and then any that it adds."""
    if scenario.start > scenario.end:
        return list(response)
    scenario = scenario._replace(control=_with_teams(response, scenario))
    if not response:
        return [Programme((scenario,))]
    programmes = list(response)
    for part in Part:
        if (own := part.of(scenario.control)) is None:
            continue
        change = scenario._replace(control=own)
        places = _places_changed(response, part, change)
        if not places:
            programmes.append(Programme((change,), part))
            continue
        # The scenario's dates are shared out, so that it also fills any gap before, between or after them.
        handovers = [response[place].start for place in places[1:]]
        for place, start, end in zip(places, [-math.inf, *handovers], [*handovers, math.inf], strict=True):
            share = change._replace(start=max(change.start, start), end=min(change.end, end - 1))
            programmes[place] = _changed(response[place], share)
    return programmes


def _with_teams(response: Sequence[Programme], scenario: Phase) -> Control:
    """Complete a scenario that says whom the teams go to first, with the response's capacity and any rings it lacks."""
    control = scenario.control
    if not control.shares_capacity and not _demotes_cases(control):
        return control
    rings = _rings_in_force(response, scenario)
    _check_has_teams(control, rings)
    if control.has_rings:
        lacking: tuple[str, ...] = ("capacity",) if control.cases_first and control.capacity is None else ()
    elif control.shares_capacity or any(each.cases_first for each in rings):
        lacking = ("capacity", "cull_radius", "vaccinate_radius", "only")
    else:
        lacking = ()
    taken = [{name: value for name, value in each.stated.items() if name in lacking} for each in rings]
    if any(each != taken[0] for each in taken):
        raise InputError(
            "A scenario says whom the teams go to first, and the response has more than one measure with teams "
            "at that time.",
            "Give the scenario the radius and the capacity of the one that it is to change.",
            code="ambiguous-scenario",
        )
    return Control(**(taken[0] | control.stated)) if taken else control


def _rings_in_force(response: Sequence[Programme], scenario: Phase) -> list[Control]:
    """The response's rings that a scenario could mean: those of its dates and kind, with a capacity if any has."""
    control = scenario.control
    rings = [
        each.phases[0].control
        for each in response
        if each.part is Part.RINGS and max(each.start, scenario.start) <= min(each.end, scenario.end)
    ]
    if control.has_rings:
        rings = [each for each in rings if each.measures.keys() & control.measures.keys()]
    return [each for each in rings if each.capacity is not None] or rings


def _check_has_teams(control: Control, rings: Sequence[Control]) -> None:
    """Refuse to share out a capacity that is not there, or to put first rings that are not there."""
    if control.shares_capacity and all(each.capacity is None for each in (control, *rings)):
        raise InputError(
            f"{'cases_first' if control.cases_first else 'rings_first'} shares out a limited capacity, and neither "
            "the scenario nor any response in force has one.",
            "Add capacity, or leave it out.",
            code="incomplete-control",
        )
    if control.rings_first and not control.has_rings and not rings:
        raise InputError(
            "rings_first puts the rings ahead of cases, and neither the scenario nor any response in force has any.",
            "Add cull_radius or vaccinate_radius, or leave it out.",
            code="incomplete-control",
        )


def _demotes_cases(control: Control) -> bool:
    """Whether a scenario writes cases_first=false, and does not say that the rings are not first either."""
    return control.stated.get("cases_first") is False and "rings_first" not in control.stated


def _places_changed(response: Sequence[Programme], part: Part, change: Phase) -> list[int]:
    """Which of the response's programmes one part of a scenario changes, in order of time.

    They have a measure in common with it, so vaccination that is added to a ring cull has its own delay and its
    own teams. Their dates overlap its own or, failing that, touch them.
    """
    if part not in (Part.RINGS, Part.ZONES):
        return []
    alike = {
        place: each
        for place, each in sorted(enumerate(response), key=lambda each: each[1].start)
        if each.part is part and each.phases[0].control.measures.keys() & change.control.measures.keys()
    }

    def within(gap: int) -> list[int]:
        return [
            place
            for place, each in alike.items()
            if max(each.start, change.start) <= min(each.end, change.end) + gap
        ]

    def are_concurrent(places: list[int]) -> bool:
        return any(alike[later].start <= alike[earlier].end for earlier, later in pairwise(places))

    places = within(0) or within(1)[:1]
    if are_concurrent(places):
        places = [place for place in places if alike[place].phases[0].control.only == change.control.only]
        if not places or are_concurrent(places):
            raise InputError(
                "The response has more than one measure with rings at the time of a scenario, which could change "
                "any of them.",
                "Give the scenario either cull_radius or vaccinate_radius, and the same condition in only as the "
                "measure that it is to change.",
                code="ambiguous-scenario",
            )
    return places


def _changed(programme: Programme, change: Phase) -> Programme:
    """One of the response's programmes, with the settings that a scenario states in place of its own for a time."""
    (before,) = programme.phases
    if change.start > change.end:
        return programme
    settings = before.control.stated | change.control.stated
    if before.control.cases_first and (change.control.rings_first or _demotes_cases(change.control)):
        # The same teams must still remove the cases, or the scenario would gain capacity for nothing.
        settings |= {"cases_first": False, "rings_first": True}
    control = Control(**settings)
    if control == before.control:
        whole = before._replace(start=min(before.start, change.start), end=max(before.end, change.end))
        return programme._replace(phases=(whole,))
    phases = [change._replace(control=control)]
    if before.start < change.start:
        phases.insert(0, before._replace(end=change.start - 1))
    if change.end < before.end:
        phases.append(before._replace(start=change.end + 1))
    return programme._replace(phases=tuple(phases))
