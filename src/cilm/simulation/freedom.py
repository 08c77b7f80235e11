"""When an outbreak is over, and what restocking puts at risk.

A population is *free* at the end of a step if nobody in it is latent or infectious, whether found or not. That is for
good, unless the model has infection from outside.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.control.scenarios import BASELINE
from cilm.simulation.differences import Difference
from cilm.simulation.tally import Tally

SURE = 0.95
"""The chance of being free that is aimed at."""


def _stays_free(tally: Tally) -> Bools:
    """By epidemic and step: whether it is free then, and has no infection in any later step of the prediction."""
    n_later = tally.incidence.sum(axis=1, keepdims=True) - tally.incidence.cumsum(axis=1)
    return (tally.live == 0) & (n_later == 0)


def freedom_table(tallies: Mapping[str, Tally], window: Window, calendar: Calendar) -> pd.DataFrame:
    """Make `Prediction.freedom`, which has a row for each scenario and step."""
    tables = [
        pd.DataFrame(
            {
                "scenario": name,
                "step": window.steps,
                "time": calendar.times(window.steps),
                "chance_free": (tally.live == 0).mean(axis=0),
                "chance_stays_free": _stays_free(tally).mean(axis=0),
            }
        )
        for name, tally in tallies.items()
    ]
    return pd.concat(tables, ignore_index=True)


class Freedom(NamedTuple):
    """How one scenario's chance of being free grows over a prediction."""

    at_start: float
    at_end: float
    likely_from: int | None
    """The step from which the chance stays above a half, or None if it is not so at the end."""
    sure_from: int | None
    """The same for a chance of at least `SURE`."""
    restarts: float
    """The share of the epidemics that are free at some time, and are infected again later."""
    exhausted: float
    """The share that end free with nobody left to infect, which is no success."""

    @classmethod
    def of(cls, tally: Tally, window: Window) -> "Freedom":
        is_free = tally.live == 0
        chances: Floats = is_free.mean(axis=0)
        was_free = tally.live_at_start == 0
        restarts = (is_free & ~_stays_free(tally)).any(axis=1) | (was_free & tally.incidence.any(axis=1))
        return cls(
            at_start=float(was_free.mean()),
            at_end=float(chances[-1]),
            likely_from=_holds_from(chances > 0.5, window),
            sure_from=_holds_from(chances >= SURE, window),
            restarts=float(restarts.mean()),
            exhausted=float((is_free[:, -1] & (tally.at_risk_at_end == 0)).mean()),
        )


def _holds_from(holds: Bools, window: Window) -> int | None:
    """The step from which something holds until the window's end, or None if it does not hold at the end."""
    n_at_end = int(np.logical_and.accumulate(holds[::-1]).sum())
    return window.last - n_at_end + 1 if n_at_end else None


class Restocking(NamedTuple):
    """The risk from one scenario's restocking, as far as the prediction reaches."""

    scenario: str
    against: str
    """The scenario that has the same measures and no restocking, or else the baseline."""
    is_only_change: bool
    """Whether restocking is all that differs between the two."""
    step: int
    n_restocked: float
    """How many come back, on average."""
    chance_not_free: float
    """The chance that some are still latent or infectious as that step begins."""
    chance_infected: float
    """The chance that any of those who come back is infected."""
    extra_cases: Difference


def restocking_risks(
    tallies: Mapping[str, Tally],
    copies: Ints | None,
    controls: Mapping[str, Control],
    window: Window,
    calendar: Calendar,
) -> list[Restocking]:
    """The risk in each scenario that restocks within the window."""
    settings = {name: _but_restocking(control) for name, control in {BASELINE: Control(), **controls}.items()}
    unstocked = [BASELINE, *(name for name, control in controls.items() if control.restock is None)]
    risks = []
    for name, control in controls.items():
        if control.restock is None:
            continue
        step = max(calendar.to_step(control.restock), window.first)
        if step > window.last:
            continue
        against = next((other for other in unstocked if settings[other] == settings[name]), BASELINE)
        tally = tallies[name]
        live = tally.live_at_start if step == window.first else tally.live[:, step - window.first - 1]
        risks.append(
            Restocking(
                scenario=name,
                against=against,
                is_only_change=settings[against] == settings[name],
                step=step,
                n_restocked=float(tally.restocked.mean()),
                chance_not_free=float((live > 0).mean()),
                chance_infected=float((tally.restocked_infected > 0).mean()),
                extra_cases=Difference.of(
                    tally.incidence.sum(axis=1), tallies[against].incidence.sum(axis=1), copies
                ),
            )
        )
    return risks


def _but_restocking(control: Control) -> dict[str, object]:
    """A scenario's settings that can change an epidemic, apart from its restocking."""
    return {name: value for name, value in control.stated.items() if name not in ("restock", "cost")}


def restocking_table(risks: list[Restocking], calendar: Calendar) -> pd.DataFrame | None:
    """Make `Prediction.restocking`, which is None if no scenario restocks."""
    if not risks:
        return None
    extra = pd.DataFrame([risk.extra_cases for risk in risks])
    table = pd.DataFrame(risks).drop(columns="extra_cases")
    table.insert(4, "time", calendar.times(table["step"].to_numpy()))
    return table.join(extra[["mean", "error", "low", "high", "is_clear"]].add_prefix("extra_"))
