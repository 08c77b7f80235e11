"""What each scenario comes to over a whole prediction, and whether they can be ranked."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cilm.runtime.errors import listing
from cilm.simulation.control.control import Control
from cilm.simulation.control.scenarios import BASELINE, Scenarios
from cilm.simulation.prediction import ENDS, bands
from cilm.simulation.state import Tally

_TIE = 1e-9  # costs that differ by less than this share differ only in rounding
_MOST_UNFINISHED = 0.1


def add_up(tallies: Mapping[str, Tally], scenarios: Scenarios) -> pd.DataFrame:
    rows, baseline = [], tallies[BASELINE].incidence.sum(axis=1)
    queued = any(tally.backlog.size for tally in tallies.values())
    sums = {BASELINE: 0.0} | {name: control.cost or 0.0 for name, control in scenarios.controls.items()}
    costs = np.array([tally.costs + sums[name] for name, tally in tallies.items()])
    cheapest = costs <= costs.min(axis=0) * (1 + _TIE)
    for tally, cost, best in zip(tallies.values(), costs, cheapest / cheapest.sum(axis=0), strict=True):
        cases = tally.incidence.sum(axis=1)
        counts = {
            "cases": cases,
            "culls": tally.culls,
            "vaccinated": tally.vaccinations,
            "averted": baseline - cases,
        }
        if tally.detections.size:
            counts["detected"] = tally.detections.sum(axis=1)
        if queued:
            counts["backlog"] = tally.backlog.max(axis=1, initial=0)
        more = {"averted_mean": counts["averted"].mean(), "chance_ended": (tally.live == 0).mean()}
        if scenarios.costs is not None:
            counts["cost"] = cost
            more |= {"cost_mean": cost.mean(), "chance_best": best.mean()}
        rows.append(
            {f"{n}_{end}": x for n in counts for end, x in zip(ENDS, bands(counts[n]), strict=True)} | more
        )
    return pd.DataFrame(rows, pd.Index(list(tallies), name="scenario"))


def unfinished(tallies: Mapping[str, Tally]) -> float:
    """The share of epidemics that could still grow at the end, under one scenario or another."""
    return float(np.any([(tally.live > 0) & (tally.spared > 0) for tally in tallies.values()], axis=0).mean())


def is_too_short(share_unfinished: float) -> bool:
    return share_unfinished > _MOST_UNFINISHED


def ranking_warnings(scenarios: Scenarios, share: float, horizon: str) -> Iterator[str]:
    """`share` of the epidemics are `unfinished`."""
    if scenarios.costs is None or not scenarios.controls:
        return
    if is_too_short(share):
        yield (
            f"The horizon of {horizon} is too short to rank the scenarios "
            f"fairly: the outbreak is still going at its end in {share:.0%} of the simulations. Measures are paid for "
            "at once and avert cases later, so this favours doing less. Give more --steps."
        )
    if free := unpriced(scenarios.controls, scenarios.costs):
        yield (
            f"Some of the measures in {listing(map(repr, free))} have no price, so they count as free. "
            "--costs prices cases, culls and vaccinations. For anything else, add a sum to the scenario, as in cost=50."
        )


def unpriced(controls: Mapping[str, Control], costs: Mapping[str, object]) -> list[str]:
    """The scenarios with a measure that nothing prices."""
    return [name for name, own in controls.items() if own.cost is None and own.measures.keys() - costs.keys()]
