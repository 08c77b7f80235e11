"""What a report forecasts when it is not told: how far ahead, how many epidemics, and which controls."""

import numpy as np

from cilm.data.outbreak import Outbreak, Window
from cilm.model.model import Model
from cilm.reporting.plots.points import thinned
from cilm.simulation.control.control import Control

_MOST_STEPS = 14
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 40, 1000
_SIMULATED_INDIVIDUALS = 5_000_000  # over all the epidemics of one scenario
_RING_NEIGHBOURS = 4
_REMOVALS: dict[str | None, str] = {"plants": "roguing", "people": "isolation"}
_ZONES = {"plants": "local treatment", "people": "local distancing"}


def default_steps(window: Window) -> int:
    """A forecast should not reach further than the fit has seen."""
    return min(len(window.steps), _MOST_STEPS)


def default_simulations(outbreak: Outbreak) -> int:
    return int(np.clip(_SIMULATED_INDIVIDUALS // len(outbreak), _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))


def default_controls(outbreak: Outbreak, model: Model) -> dict[str, Control]:
    """Examples that suit the host, on the outbreak's scales: half the time to removal, and a few neighbours."""
    host, period, radius = outbreak.host, _shorter_period(outbreak), _ring_radius(outbreak)
    if period is None and host is not None and np.isnan(outbreak.removed).all():
        period = 1
    controls = {} if period is None else {_REMOVALS.get(host, "faster removal"): Control(period=period)}
    if host is not None and outbreak.detected is not None:
        controls["faster detection"] = Control(detection_speed=2)
    if host is not None and model.networks:
        controls["contact ban"] = Control(stop_contacts=True, delay=1)
    if not radius:
        return controls
    if host != "people":
        controls["ring roguing" if host == "plants" else "ring cull"] = Control(cull_radius=radius, delay=1)
    if host != "plants":
        controls["ring vaccination"] = Control(vaccinate_radius=2 * radius, delay=3, efficacy=0.9)
    if host is not None and model.kernel is not None:
        controls[_ZONES.get(host, "control zones")] = Control(
            zone_radius=2 * radius, zone_effect=0.5, delay=1
        )
    return controls


def _shorter_period(outbreak: Outbreak) -> int | None:
    """Half the usual time to removal. Measures follow any detections, and removal at detection is a real one."""
    if outbreak.detected is not None:
        waits = outbreak.culled - outbreak.detected
        usual = int(np.median(waits[waits >= 0])) if (waits >= 0).any() else 0
        return usual // 2 if usual else None
    periods = outbreak.removed - outbreak.onset
    return (int(np.median(periods[periods > 0])) // 2 or None) if (periods > 0).any() else None


def _ring_radius(outbreak: Outbreak) -> float:
    """To one significant digit, the radius that typically holds a few neighbours. 0 if there is none."""
    from scipy.spatial import KDTree

    if outbreak.positions is None or len(outbreak) <= _RING_NEIGHBOURS:
        return 0.0
    positions = outbreak.coordinates("A ring")
    sample = positions[thinned(np.arange(len(positions)))]
    reach = KDTree(positions, balanced_tree=False).query(sample, [_RING_NEIGHBOURS + 1])[0]
    return float(f"{np.median(reach):.1g}")
