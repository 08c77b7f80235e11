"""Reading and checking the response and the isolation that a user gives to a `Model`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from cilm.model.control.control import Control
from cilm.model.control.settings import ESTIMATE
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.errors import InputError, unknown
from cilm.text.names import match

ZONE_EFFECT = "zone_effect"
ISOLATION = "isolation"
"""The names of the two parameters that a response can have."""
EFFECT_PRIOR = "beta(1, 1)"
"""The default prior for each, under which every share is as likely as any other."""
MEANINGS = {
    ZONE_EFFECT: "Share by which a zone cuts infection by distance",
    ISOLATION: "Share by which detection cuts a case's infectiousness",
}
_FOR_SCENARIOS_ONLY = {
    "detection_speed": (
        "the record already shows how fast cases are found",
        "Leave it out. To ask what finding them faster would do, give it to --control.",
    ),
    "sooner": (
        "the record already shows how soon cases are removed",
        "Leave it out. To ask what removing them sooner would do, give it to --control.",
    ),
    "spark_effect": (
        "the fit already estimates infection from outside as it was, under whatever was being done",
        "Give --spark-drift if that changed. To ask what a further cut would do, give it to --control.",
    ),
    "restock": (
        "the fit takes who was there from the record",
        "Give past spells with --present. To ask what restocking would risk, give it to --control.",
    ),
    "rings_first": (
        "the record would not show how soon cases are removed when teams are free",
        "Give cases_first=true, or neither. To ask what putting the rings first would do, give it to --control.",
    ),
}
"""The settings that no fit models, each with the reason and the remedy."""
AUTO = "auto"
FOUND = "found"
NONE = "none"
"""The values of a model's `rings`. Binding it turns AUTO into FOUND, if the record shows any."""


def parse_response(given: Any) -> tuple[Control, ...]:
    """The measures in force, from a `Control`, its settings as text or as a dict, or a list of any of those."""
    if given is None:
        return ()
    is_single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    return tuple(_parse_measure(each) for each in ([given] if is_single else given) if each != "")


def _parse_measure(given: Any) -> Control:
    if isinstance(given, str):
        given = Control.parse(given)
    elif isinstance(given, Mapping):
        settings = [setting.name for setting in fields(Control)]
        for name in given:
            if name not in settings:
                raise unknown("control setting", name, settings)
        given = Control(**given)
    if not isinstance(given, Control):
        raise InputError(
            f"A response is a Control, or text such as 'zone_radius=10,zone_effect=estimate', not {given!r}.",
            code="wrong-type",
        )
    if given.ranged_setting is not None:
        remedy = "Give the one value that applied. To compare values in a forecast, use --control."
        if given.ranged_setting == ZONE_EFFECT:
            remedy = "Give one value, or zone_effect=estimate."
        raise InputError(
            f"The response in force has a range of {given.ranged_setting}.",
            remedy,
            code="range-in-response",
            options={"response": None},
        )
    for name, (reason, remedy) in _FOR_SCENARIOS_ONLY.items():
        if given.settings.get(name) is not None:
            raise InputError(
                f"{name} cannot be part of the response in force: {reason}.",
                remedy,
                code="not-for-response",
                options={"response": None, "controls": None},
            )
    if given.capacity is not None and not given.has_rings:
        raise InputError(
            "A capacity in the response in force needs rings: the record already shows how soon cases are removed.",
            "Add cull_radius or vaccinate_radius, or leave it out.",
            code="incomplete-control",
            options={"response": None},
        )
    if given.cost is not None:
        raise InputError(
            "cost cannot be part of the response in force, since every scenario would bear it alike.",
            "Leave it out, or give it to a --control.",
            code="not-for-response",
            options={"response": None, "controls": None},
        )
    return given


def parse_rings(given: Any, response: Sequence[Control]) -> str | None:
    """Whether ring culls are to be worked out from the record."""
    if given is None:
        return None
    rings = str(given).strip().lower()
    if rings not in (AUTO, FOUND, NONE):
        raise InputError(
            f"--rings must be auto or none, not {given!r}.",
            "To say how the rings are culled, give --response, as in cull_radius=1,delay=2.",
            code="invalid-setting",
            options={"rings": None, "response": None},
        )
    if rings != FOUND and any(control.cull_radius is not None for control in response):
        raise InputError(
            f"--rings {rings} is for a model that is not told of any ring culls, and its response has cull_radius.",
            "Drop --rings, or take the ring culls out of --response.",
            code="conflicting-options",
            options={"rings": LEAVE_OUT, "response": None},
        )
    return rings


def parse_isolation(given: Any) -> float | str | None:
    """The share by which detection cuts a case's infectiousness, or ESTIMATE, or None."""
    if given is None:
        return None
    if isinstance(given, str) and given.strip().lower() == ESTIMATE:
        return ESTIMATE
    with suppress(TypeError, ValueError):
        if 0 <= float(given) <= 1 and not isinstance(given, bool):
            return float(given)
    raise InputError(
        f"--isolation must be a share from 0 to 1, such as 0.7 for 70%, or the word estimate, not {given!r}.",
        code="out-of-range",
        options={"isolation": None},
    )


def check_parameters_are_estimated(
    response: Sequence[Control], isolation: float | str | None, named: Collection[str]
) -> None:
    """Refuse a prior or a fixed value for an effect that is not a parameter. `named` are those that have either."""
    if ZONE_EFFECT in named and not any(control.estimates_zone_effect for control in response):
        raise InputError(
            "zone_effect has a prior or a fixed value, and no measure in force leaves it to the fit.",
            "Write zone_effect=estimate in --response, or drop its --prior or --fixed.",
            code="effect-not-estimated",
            options={"response": None, "priors": None, "fixed": None},
        )
    if ISOLATION in named and isolation not in (None, ESTIMATE):
        raise InputError(
            "isolation is given twice.",
            "Write --isolation estimate, or drop its --prior or --fixed.",
            code="given-twice",
            options={"isolation": ESTIMATE, "priors": None, "fixed": None},
        )


def check_routes_exist(control: Control, has_kernel: bool, networks: Sequence[str]) -> None:
    """Refuse a measure that acts on a way of spreading which the model lacks."""
    if control.stop_contacts and not networks:
        raise InputError(
            "stop_contacts bans contacts on a network, and this model has no network.",
            "Fit with --network, or cut spread by distance with zone_radius and zone_effect.",
            code="ban-without-network",
            options={"networks": None},
        )
    banned_networks(control, networks)  # which refuses a name that is not among them
    if control.zone_effect and not has_kernel:
        raise InputError(
            "zone_effect cuts spread by distance, and this model has none.",
            "To stop the contacts on its networks, give stop_contacts=true instead.",
            code="zone-without-kernel",
        )


def banned_networks(control: Control, networks: Sequence[str]) -> list[str]:
    """Those of a model's networks whose contacts a measure stops."""
    if not isinstance(control.stop_contacts, str):
        return list(networks) if control.stop_contacts else []
    named = match(control.stop_contacts, networks)
    if named is None:
        raise unknown("network", control.stop_contacts, networks)
    return [named]
