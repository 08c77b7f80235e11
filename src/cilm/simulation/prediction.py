"""What `predict` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Window
from cilm.data.wording import counted
from cilm.runtime.display import Printable
from cilm.simulation.control import Control

BASELINE = "baseline"


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """Epidemics simulated from a fit's posterior. `low` and `high` bound the central 95% of them.

    Attributes:
        curves: For each scenario, new infections by step: step, time, observed, median, low and high.
            `observed` is NaN after the record ends.
        risk: For each individual: id, x, y, at_risk, and the baseline probability of infection within the
            window, which is NaN for those not at risk at its start.
        totals: For each scenario, the median, low and high of cases, culls, vaccinated and averted.
            `culls` counts those culled in rings, whether infected or not.
            `averted` is the baseline's cases less the scenario's, at the same parameters.
        controls: The measures of each scenario but the baseline.
        window: The first and last steps simulated.
        is_forecast: False for a check of the fitted window from its initial state.
        replay_culls: Whether recorded removals of those never infected were replayed.
        n_simulations: How many epidemics were simulated for each scenario.
    """

    curves: Mapping[str, pd.DataFrame]
    risk: pd.DataFrame
    totals: pd.DataFrame
    controls: Mapping[str, Control]
    window: Window
    is_forecast: bool
    replay_culls: bool
    n_simulations: int
    seed: int
    warnings: tuple[str, ...]
    calendar: Calendar
    distance_unit: str | None

    @property
    def curve(self) -> pd.DataFrame:
        """The baseline's curve."""
        return self.curves[BASELINE]

    def _coverage(self) -> tuple[int, int, int]:
        """The recorded cases, the steps with a record, and how many of those lie within the band."""
        seen = self.curve.dropna(subset="observed")
        inside = seen["observed"].between(seen["low"], seen["high"])
        return int(seen["observed"].sum()), len(seen), int(inside.sum())

    def _parts(self) -> list[Any]:
        first, last = map(self.calendar.label, self.window)
        lines = [
            f"{'Forecast' if self.is_forecast else 'Predictive check'} of {first} to {last}, from "
            f"{counted(self.n_simulations, 'simulated epidemic')}: {self._amount(BASELINE, 'cases', 'new cases')}."
        ]
        cases, steps, inside = self._coverage()
        if steps:
            lines.append(
                f"The record has {counted(cases, 'case')} in "
                f"{'these' if steps == len(self.curve) else 'the first'} {counted(steps, 'step')}, "
                f"and lies within the 95% band at {inside:,} of them."
            )
        lines.append(f"Recorded culls are {'' if self.replay_culls else 'not '}replayed.")
        for name, control in self.controls.items():
            results = [self._amount(name, "cases", "new cases")]
            if control.cull_radius is not None:
                results.append(self._amount(name, "culls", "culled"))
            if control.vaccinate_radius is not None:
                results.append(self._amount(name, "vaccinated", "vaccinated"))
            measures = control.describe(self.distance_unit, self.calendar.unit)
            lines.append(f"With {name} ({measures}): {', '.join(results)}.")
        return ["\n".join(lines)]

    def _amount(self, scenario: str, quantity: str, noun: str) -> str:
        median, low, high = (self.totals.at[scenario, f"{quantity}_{x}"] for x in ("median", "low", "high"))
        return f"{median:,.0f} {noun} (95% interval {low:,.0f} to {high:,.0f})"
