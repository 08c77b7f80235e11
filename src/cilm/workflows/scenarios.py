"""What a report forecasts when it is not told: how far ahead, how many epidemics, and which controls."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.thinning import thinned
from cilm.inference.result import Fit
from cilm.model.control.control import Control
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.response.dates import InForce
from cilm.model.response.given import banned_networks
from cilm.options.analysis import ReportOptions
from cilm.simulation.capacity import steps_until
from cilm.simulation.caveats import ended_networks
from cilm.simulation.control.checks import are_cases_removed
from cilm.simulation.control.programmes import Part
from cilm.simulation.control.scenarios import CASES_SOONER, RINGS_FIRST

_MOST_STEPS = 14
_FEWEST_SIMULATIONS = 40
_MOST_SIMULATIONS = 1000
_SIMULATED_INDIVIDUALS = 5_000_000
"""The population's size times the number of epidemics, for one scenario. It keeps the wait about the same."""
_MORE_FOR_AREAS = 8
"""With a map of hosts, forecasts take this many times as many. Their few cases fall among thousands of areas."""
_RING_NEIGHBOURS = 4
"""How many neighbours the example of a ring cull typically takes."""
_REMOVAL_NAMES: dict[str | None, str] = {"plants": "roguing", "people": "isolation"}
"""What faster removal is called, for the hosts that have a word of their own."""
_ZONE_NAMES = {"plants": "local treatment", "people": "local distancing"}
"""What control zones are called, for the hosts that have a word of their own."""


def default_steps(window: Window) -> int:
    """How many steps to forecast. A forecast should not reach further than the fit has seen."""
    return min(len(window.steps), _MOST_STEPS)


def forecast_steps(options: ReportOptions, window: Window, calendar: Calendar) -> int:
    """How many steps a report forecasts: those asked for, or enough to reach `free_by`, and no fewer than usual."""
    if options.steps:
        return options.steps
    needed = 1 if options.free_by is None else steps_until(options.free_by, window.last, calendar)
    return max(needed, default_steps(window))


def default_simulations(outbreak: Outbreak) -> int:
    """How many epidemics to simulate for each scenario: fewer in a large population."""
    affordable = _SIMULATED_INDIVIDUALS * (1 if outbreak.hosts is None else _MORE_FOR_AREAS)
    return int(np.clip(affordable // outbreak.farms.size, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))


def simulations_of_window(outbreak: Outbreak, simulations: int) -> int:
    """How many times to rerun the fitted window, given the number of forecasts. Among placed hosts, it takes fewer."""
    if outbreak.hosts is None:
        return simulations
    return min(simulations, max(_SIMULATED_INDIVIDUALS // (2 * outbreak.farms.size), _FEWEST_SIMULATIONS))


def default_controls(
    outbreak: Outbreak, model: Model, first: float = -math.inf, ended: Collection[str] = ()
) -> dict[str, Control]:
    """Example scenarios that suit the host, on the outbreak's own scales of time and distance.

    Where the model's response has a measure from the step `first` on, they strengthen it instead of adding it.
    The networks in `ended` have no contacts from then on, so there are none to ban.
    """
    dates = [InForce.of(control, outbreak.calendar) for control in model.response]
    response = [
        replace(control, start=control.start if own.start > first else None)
        for own, control in sorted(zip(dates, model.response, strict=True), key=lambda each: each[0])
        if own.end >= first
    ]
    controls = _measures_on_cases(outbreak, model, response, ended)
    controls |= _measures_around_cases(outbreak, model, response)
    if (limited := _with_capacity(response)) is not None:
        controls |= _cases_or_rings(outbreak, model, limited)
    if CASES_SOONER in controls and _halved_period(outbreak) == _usual_wait(outbreak) - 1:
        controls.pop(_removal_name(outbreak.host), None)  # It would be the same measure under another name.
    return controls


def _with_capacity(response: list[Control]) -> Control | None:
    """The first of the response's measures whose teams are limited, if it has one."""
    return next((each for each in response if each.capacity), None)


def _cases_or_rings(outbreak: Outbreak, model: Model, limited: Control) -> dict[str, Control]:
    """Where the teams of a measure could go instead, with no more of them: to the cases sooner, or to the rings first.

    If its cases take none of its capacity, the baseline already gives it all to the rings.
    """
    rings, controls = _part_with_dates(Part.RINGS, limited), {}
    if _halved_period(outbreak) is not None and are_cases_removed(outbreak, is_hidden(model, outbreak)):
        controls[CASES_SOONER] = replace(rings, sooner=1, cases_first=True)
    if limited.cases_first:
        controls[RINGS_FIRST] = replace(rings, cases_first=False, rings_first=True)
    return controls


def _measures_on_cases(
    outbreak: Outbreak, model: Model, response: list[Control], ended: Collection[str]
) -> dict[str, Control]:
    host = outbreak.host
    controls = {}
    period = _halved_period(outbreak)
    if period is None and host is not None and np.isnan(outbreak.removed).all():
        period = 1  # nobody is removed at present, so there is nothing to halve
    if period is not None and all(each.period is None or period < each.period for each in response):
        controls[_removal_name(host)] = Control(period=period)
    if host is not None and outbreak.detected is not None:
        controls["faster detection"] = Control(detection_speed=2)
    if host is not None and (going_on := set(model.networks) - set(ended)):
        zones = [each for each in response if each.has_zones]
        if not zones:
            controls["contact ban"] = Control(stop_contacts=True, delay=1)
        elif any(going_on - set(banned_networks(each, list(model.networks))) for each in zones):
            controls["contact ban"] = Control(stop_contacts=True)  # in the zones that there are
    return controls


def _removal_name(host: str | None) -> str:
    return _REMOVAL_NAMES.get(host, "faster removal")


def _measures_around_cases(outbreak: Outbreak, model: Model, response: list[Control]) -> dict[str, Control]:
    radius = _ring_radius(outbreak)
    if not radius:
        return {}
    controls = {} if outbreak.is_thinned else _rings(outbreak.host, radius, response)
    if outbreak.host is not None and model.kernel is not None:
        controls |= _zones(outbreak.host, radius, response)
    return controls


def _rings(host: str | None, radius: float, response: list[Control]) -> dict[str, Control]:
    """A ring cull and ring vaccination, or wider ones than the response has, and more teams if it has a limit."""
    cull = next((each for each in response if each.cull_radius is not None), None)
    vaccination = next((each for each in response if each.vaccinate_radius is not None), None)
    controls = {}
    name = "ring roguing" if host == "plants" else "ring cull"
    if cull is not None:
        controls[f"wider {name}"] = _widened(cull, "cull_radius", radius)
    elif host != "people":
        controls[name] = Control(cull_radius=radius, delay=1)
    if vaccination is not None:
        controls["wider ring vaccination"] = _widened(vaccination, "vaccinate_radius", 2 * radius)
    elif host != "plants":
        beyond_cull = 2 * max(radius, 0 if cull is None else cull.cull_radius)
        controls["ring vaccination"] = Control(vaccinate_radius=beyond_cull, delay=3, efficacy=0.9)
    if (limited := _with_capacity(response)) is not None:
        controls["more teams"] = replace(_part_with_dates(Part.RINGS, limited), capacity=2 * limited.capacity)
    return controls


def _widened(measure: Control, setting: str, usual: float) -> Control:
    """A measure's rings at twice their radius, with teams to match, so that the nearest wait no longer than before."""
    changes: dict[str, Any] = {setting: 2 * getattr(measure, setting) or usual}
    if measure.capacity is not None:
        changes["capacity"] = 4 * measure.capacity
    return replace(_part_with_dates(Part.RINGS, measure), **changes)


def _zones(host: str, radius: float, response: list[Control]) -> dict[str, Control]:
    """Zones that halve spread by distance, or wider ones than the response has."""
    name = _ZONE_NAMES.get(host, "control zones")
    with_zones = [each for each in response if each.has_zones]
    if not with_zones:
        return {name: Control(zone_radius=2 * radius, zone_effect=0.5, delay=1)}
    zones = _part_with_dates(Part.ZONES, with_zones[0])
    if zones.zone_effect:
        return {f"wider {name}": replace(zones, zone_radius=2 * (zones.zone_radius or radius))}
    return {name: replace(zones, zone_radius=zones.zone_radius or 2 * radius, zone_effect=0.5)}


def _part_with_dates(part: Part, measure: Control) -> Control:
    """The rings or the zones of one of the response's measures, as a scenario that would change nothing."""
    settings = (*part.value, "start", "end")
    return Control(**{name: value for name, value in measure.stated.items() if name in settings})


def _halved_period(outbreak: Outbreak) -> int | None:
    """Half the usual time to removal, or None if that would be no measure.

    The time runs from detection if there is one. It may then be 0, since removal at detection is a real measure.
    """
    usual, shortest_to_halve = _usual_wait(outbreak), 1 if outbreak.detected is not None else 2
    return usual // 2 if usual >= shortest_to_halve else None


def _usual_wait(outbreak: Outbreak) -> int:
    """The median steps to a case's removal, from its detection if the record has those, and otherwise its onset."""
    if outbreak.detected is not None:
        waits = outbreak.culled - outbreak.detected
        return _whole_median(waits[waits >= 0])
    periods = outbreak.removed - outbreak.onset
    return _whole_median(periods[periods > 0])


def _whole_median(steps: np.ndarray) -> int:
    """The median rounded down, or 0 if there are no values."""
    return int(np.median(steps)) if len(steps) else 0


def _ring_radius(outbreak: Outbreak) -> float:
    """To one significant digit, the radius that typically holds a few neighbours. It is 0 if there is none."""
    from scipy.spatial import KDTree

    if outbreak.positions is None or outbreak.farms.size <= _RING_NEIGHBOURS:
        return 0.0
    positions = outbreak.coordinates("A ring")[outbreak.farms.first_flock]
    sample = positions[thinned(np.arange(len(positions)))]
    # Each individual is its own nearest neighbour.
    reach, _ = KDTree(positions, balanced_tree=False).query(sample, [_RING_NEIGHBOURS + 1])
    # A map of hosts cannot show who is in a ring that is smaller than its cells.
    least = 0.0 if outbreak.hosts is None else outbreak.hosts.typical_width
    return float(f"{max(np.median(reach), least):.1g}")


def examples_after(fit: Fit) -> dict[str, Control]:
    """The scenarios that a report compares in the steps after a fit, unless it is given others."""
    first = fit.window.last + 1
    return default_controls(fit.outbreak, fit.model, first, ended_networks(fit.posterior.bound, first))
