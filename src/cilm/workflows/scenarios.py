"""What a report forecasts when it is not told: how far ahead, how many epidemics, and which controls."""

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.thinning import thinned
from cilm.model.control.control import Control
from cilm.model.model import Model

_MOST_STEPS = 14
_FEWEST_SIMULATIONS = 40
_MOST_SIMULATIONS = 1000
_SIMULATED_INDIVIDUALS = 5_000_000
"""The population's size times the number of epidemics, for one scenario. It keeps the wait about the same."""
_RING_NEIGHBOURS = 4
"""How many neighbours the example of a ring cull typically takes."""
_REMOVAL_NAMES: dict[str | None, str] = {"plants": "roguing", "people": "isolation"}
"""What faster removal is called, for the hosts that have a word of their own."""
_ZONE_NAMES = {"plants": "local treatment", "people": "local distancing"}
"""What control zones are called, for the hosts that have a word of their own."""


def default_steps(window: Window) -> int:
    """How many steps to forecast. A forecast should not reach further than the fit has seen."""
    return min(len(window.steps), _MOST_STEPS)


def default_simulations(outbreak: Outbreak) -> int:
    """How many epidemics to simulate for each scenario: fewer in a large population."""
    return int(np.clip(_SIMULATED_INDIVIDUALS // len(outbreak), _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))


def default_controls(outbreak: Outbreak, model: Model) -> dict[str, Control]:
    """Example scenarios that suit the host, on the outbreak's own scales of time and distance."""
    return _measures_on_cases(outbreak, model) | _measures_around_cases(outbreak, model)


def _measures_on_cases(outbreak: Outbreak, model: Model) -> dict[str, Control]:
    host = outbreak.host
    controls = {}
    period = _halved_period(outbreak)
    if period is None and host is not None and np.isnan(outbreak.removed).all():
        period = 1  # nobody is removed at present, so there is nothing to halve
    if period is not None:
        controls[_REMOVAL_NAMES.get(host, "faster removal")] = Control(period=period)
    if host is not None and outbreak.detected is not None:
        controls["faster detection"] = Control(detection_speed=2)
    if host is not None and model.networks:
        controls["contact ban"] = Control(stop_contacts=True, delay=1)
    return controls


def _measures_around_cases(outbreak: Outbreak, model: Model) -> dict[str, Control]:
    host = outbreak.host
    radius = _ring_radius(outbreak)
    if not radius:
        return {}
    controls = {}
    if host != "people":
        name = "ring roguing" if host == "plants" else "ring cull"
        controls[name] = Control(cull_radius=radius, delay=1)
    if host != "plants":
        controls["ring vaccination"] = Control(vaccinate_radius=2 * radius, delay=3, efficacy=0.9)
    if host is not None and model.kernel is not None:
        name = _ZONE_NAMES.get(host, "control zones")
        controls[name] = Control(zone_radius=2 * radius, zone_effect=0.5, delay=1)
    return controls


def _halved_period(outbreak: Outbreak) -> int | None:
    """Half the usual time to removal, or None if that would be no measure.

    The time runs from detection if there is one. It may then be 0, since removal at detection is a real measure.
    """
    if outbreak.detected is not None:
        waits = outbreak.culled - outbreak.detected
        usual = _whole_median(waits[waits >= 0])
        return usual // 2 if usual > 0 else None
    periods = outbreak.removed - outbreak.onset
    usual = _whole_median(periods[periods > 0])
    return usual // 2 if usual > 1 else None


def _whole_median(steps: np.ndarray) -> int:
    """The median rounded down, or 0 if there are no values."""
    return int(np.median(steps)) if len(steps) else 0


def _ring_radius(outbreak: Outbreak) -> float:
    """To one significant digit, the radius that typically holds a few neighbours. It is 0 if there is none."""
    from scipy.spatial import KDTree

    if outbreak.positions is None or len(outbreak) <= _RING_NEIGHBOURS:
        return 0.0
    positions = outbreak.coordinates("A ring")
    sample = positions[thinned(np.arange(len(positions)))]
    # Each individual is its own nearest neighbour.
    reach, _ = KDTree(positions, balanced_tree=False).query(sample, [_RING_NEIGHBOURS + 1])
    return float(f"{np.median(reach):.1g}")
