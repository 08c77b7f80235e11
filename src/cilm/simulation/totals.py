"""What each scenario comes to over a whole prediction, and whether the scenarios can be ranked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cilm.model.control.control import Control
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice
from cilm.simulation.bands import band_columns
from cilm.simulation.control.scenarios import BASELINE, Scenarios
from cilm.simulation.differences import TIE, Totals
from cilm.simulation.tally import Tally

_MOST_UNFINISHED = 0.1  # the share of epidemics that may still be growing at the end of a fair comparison


def totals_by_epidemic(
    tallies: Mapping[str, Tally], controls: Mapping[str, Control], has_costs: bool
) -> dict[str, Totals]:
    """Each scenario's totals in every epidemic. The scenarios are paired, so they can be compared entry by entry."""
    baseline_cases = tallies[BASELINE].incidence.sum(axis=1)
    any_has_queue = any(tally.backlog.size for tally in tallies.values())
    by_scenario = {}
    for name, tally in tallies.items():
        cases = tally.incidence.sum(axis=1)
        totals: Totals = {
            "cases": cases,
            "culls": tally.culls,
            "vaccinated": tally.vaccinations,
            "averted": baseline_cases - cases,
        }
        if tally.detections.size:
            totals["detected"] = tally.detections.sum(axis=1)
        if any_has_queue:
            totals["backlog"] = tally.backlog.max(axis=1, initial=0)
        if has_costs:
            fixed_cost = None if name == BASELINE else controls[name].cost
            totals["cost"] = tally.costs + (fixed_cost or 0.0)
        totals["lost"] = cases + tally.uninfected_culls
        by_scenario[name] = totals
    return by_scenario


def add_up(tallies: Mapping[str, Tally], scenarios: Scenarios) -> pd.DataFrame:
    """Make the table `Prediction.totals`, which has a row for each scenario."""
    by_scenario = totals_by_epidemic(tallies, scenarios.controls, scenarios.costs is not None)
    rows = []
    for name, totals in by_scenario.items():
        row: dict[str, Any] = {}
        for quantity, values in totals.items():
            row |= band_columns(values, f"{quantity}_")
        row |= {f"{quantity}_mean": values.mean() for quantity, values in totals.items()}
        row["chance_ended"] = (tallies[name].live_at_end == 0).mean()
        rows.append(row)

    def chance_of_least(quantity: str) -> Floats:
        return chance_of_being_least(np.array([totals[quantity] for totals in by_scenario.values()]))

    return pd.DataFrame(rows, pd.Index(list(tallies), name="scenario")).assign(
        chance_best=chance_of_least("cases" if scenarios.costs is None else "cost"),
        chance_fewest_cases=chance_of_least("cases"),
        chance_fewest_lost=chance_of_least("lost"),
    )


def chance_of_being_least(values: Floats) -> Floats:
    """Each scenario's share of the epidemics in which its value is the least, with ties shared.

    `values` has a row for each scenario and a column for each epidemic, and none is negative.
    """
    is_least = values <= values.min(axis=0) * (1 + TIE)
    return (is_least / is_least.sum(axis=0)).mean(axis=1)


def unfinished(tallies: Mapping[str, Tally]) -> float:
    """The share of the epidemics that could still grow at the end, under one scenario or another."""
    could_grow = [(tally.live_at_end > 0) & (tally.at_risk_at_end > 0) for tally in tallies.values()]
    return float(np.any(could_grow, axis=0).mean())


def is_too_short(share_unfinished: float) -> bool:
    """Whether a prediction ends too soon for its scenarios to be ranked fairly."""
    return share_unfinished > _MOST_UNFINISHED


def unpriced(controls: Mapping[str, Control], costs: Mapping[str, object]) -> list[str]:
    """The scenarios that have a measure with no price, and no sum of their own to stand for it."""
    # The measures 'cull' and 'vaccination' are priced by the costs of the same names. No cost prices the others.
    return [
        name
        for name, control in controls.items()
        if control.cost is None and any(measure not in costs for measure in control.measures)
    ]


def ranking_warnings(scenarios: Scenarios, share_unfinished: float, horizon: str) -> list[Notice]:
    """Warn of what would make a ranking by cost unfair. `horizon` is the prediction's length in words."""
    if scenarios.costs is None or not scenarios.controls:
        return []
    notes = []
    if is_too_short(share_unfinished):
        notes.append(
            Notice(
                f"The horizon of {horizon} is too short to rank the scenarios fairly: the outbreak is still going at "
                f"its end in {share_unfinished:.0%} of the simulations. Measures are paid for at once and avert cases "
                "later, so this favours doing less.",
                "Give more --steps.",
                code="horizon-too-short",
                options={"steps": None},
            )
        )
    if free := unpriced(scenarios.controls, scenarios.costs):
        notes.append(
            Notice(
                f"Some of the measures in {listing(map(repr, free))} have no price, so they count as free.",
                "--costs prices cases, culls and vaccinations. For anything else, add a sum to the scenario, as in "
                "cost=50.",
                code="unpriced-measures",
                options={"costs": None},
            )
        )
    return notes
