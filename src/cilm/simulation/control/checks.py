"""Refusing a scenario that the model, the record or the response in force cannot support."""

from cilm.data.case_events import case_events
from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.placed_hosts import check_rings
from cilm.model.response.given import check_routes_exist
from cilm.model.sparks import SPARKS
from cilm.runtime.errors import InputError
from cilm.simulation.control.programmes import Phase, Programme
from cilm.simulation.control.situation import Situation


def check_is_supported(control: Control, situation: Situation) -> None:
    """Refuse a measure that has nothing to act on."""
    model, outbreak = situation.model, situation.outbreak
    if control.has_rings or control.zone_radius is not None:
        # This refuses an outbreak that has no positions.
        outbreak.coordinates(f"A {'ring' if control.has_rings else 'zone'} around each case")
    check_rings([control], outbreak)
    check_routes_exist(control, model.kernel is not None, list(model.networks))
    if control.estimates_zone_effect and not any(each.estimates_zone_effect for each in model.response):
        raise InputError(
            "A scenario's zone_effect=estimate takes the fit's estimate, and this model has none.",
            "Give a share, such as zone_effect=0.5, or fit with zone_effect=estimate in --response.",
            code="no-estimated-zone-effect",
            options={"response": None},
        )
    if control.detection_speed is not None and outbreak.detected is None:
        _check_removals_can_be_hastened(situation)
    if control.sooner is not None:
        _check_cases_are_removed(situation)
    if control.spark_effect is not None and not SPARKS[model.spark].outside:
        raise InputError(
            "spark_effect cuts infection from outside, and this model has none.",
            "Fit with --spark constant. To cut spread by distance, give zone_radius and zone_effect.",
            code="no-outside-infection",
            options={"spark": "constant"},
        )


def are_cases_removed(outbreak: Outbreak, has_hidden_times: bool) -> bool:
    """Whether a simulation has a wait from a case's being found to its removal, which `sooner` could shorten."""
    if has_hidden_times:
        return bool((case_events(outbreak)[1] <= outbreak.culled).any())
    return outbreak.period is not None or bool((outbreak.onset <= outbreak.culled).any())


def _check_cases_are_removed(situation: Situation) -> None:
    has_period = any(each.period is not None for each in situation.model.response)
    if not has_period and not are_cases_removed(situation.outbreak, situation.has_hidden_times):
        raise InputError(
            "sooner brings forward the removal of cases, and the record has no case that was found and then removed.",
            "Give the wait itself instead, as in period=2.",
            code="no-wait-to-shorten",
        )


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


def check_agrees_with_response(scenario: Phase, response: list[Programme]) -> None:
    """Refuse a scenario that asks for what the response in force at the same time rules out."""
    for start, end, control in (phase for programme in response for phase in programme.phases):
        if max(start, scenario.start) <= min(end, scenario.end):
            _check_period(scenario.control, control)
            _check_ban(scenario.control, control)
            _check_cases_keep_teams(scenario.control, control)


def _check_period(scenario: Control, in_force: Control) -> None:
    """Cases cannot be removed later than the response does, since simulated waits copy the recorded ones."""
    if scenario.period is not None and in_force.period is not None and scenario.period > in_force.period:
        raise InputError(
            f"A scenario has period={scenario.period}, and the response in force already has "
            f"period={in_force.period}. The record does not show how much later cases would be removed without that.",
            f"Give a period of at most {in_force.period}, or start the scenario after that measure ends.",
            code="scenario-contradicts-response",
        )


def _check_ban(scenario: Control, in_force: Control) -> None:
    """By itself, stop_contacts=false names no measure, and so would leave the ban in force."""
    if in_force.stop_contacts and scenario.stated.get("stop_contacts") is False and not scenario.measures:
        effect = f"zone_radius={in_force.zone_radius or 0:g},zone_effect={in_force.zone_effect or 0}"
        raise InputError(
            "A scenario has stop_contacts=false, and names no zones, so the response's ban would stay in force.",
            f"To lift it, write {effect},stop_contacts=false.",
            code="scenario-contradicts-response",
        )


def _check_cases_keep_teams(scenario: Control, in_force: Control) -> None:
    """capacity=0 reads as an end to the rings, but where the cases share it, none of those would be removed either."""
    is_same_teams = bool(scenario.measures.keys() & in_force.measures.keys())
    if (
        scenario.capacity == 0
        and in_force.cases_first
        and is_same_teams
        and "cases_first" not in scenario.stated
    ):
        raise InputError(
            "A scenario has capacity=0, and the response's cases share that capacity, so none would be removed.",
            "To stop only the rings, add cases_first=false,rings_first=false. To stop both, add cases_first=true.",
            code="scenario-contradicts-response",
        )
