"""The results of a prediction as values. `prediction.py` puts them into words."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.notices import HasWarnings
from cilm.simulation.bands import ENDS, bands
from cilm.simulation.capacity import CapacitySearch
from cilm.simulation.combination import Combination
from cilm.simulation.control.scenarios import BASELINE, Range
from cilm.simulation.differences import Difference, Totals, differences_table
from cilm.simulation.freedom import Freedom, Restocking, freedom_table, restocking_risks, restocking_table
from cilm.simulation.hubverse import hubverse_table
from cilm.simulation.paths import paths_table
from cilm.simulation.removals import Removals
from cilm.simulation.tally import Tally
from cilm.simulation.totals import totals_by_epidemic
from cilm.simulation.trend import Trend

_N_DATES = 4
"""How many evenly spaced steps a short table has, besides any that the user asked about."""


class Coverage(NamedTuple):
    """How the record compares with the baseline's 95% band."""

    n_recorded: int
    """The cases recorded within the window."""
    n_steps: int
    """The steps that have a record."""
    n_inside: int
    """Those of the steps at which the record lies within the band."""


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes(HasWarnings):
    """The tables of a prediction, and what can be worked out from them.

    The fields that users are promised are described in `Prediction`, and the others here.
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
    steps_to_infection: Ints
    """For each individual, the steps until its infection, summed over the baseline's epidemics that infected it."""
    recorded: str = "cases"
    controls_follow: str = "onset"
    surveyed_steps: Bools | None = None
    """If only tests find cases, whether each step has any."""
    assumptions: tuple[str, ...] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    costs: Mapping[str, float | str] | None = None
    area_noun: str | None = None
    """'cell' or 'area' if `risk` has a row for each of those, and None if it has one for each individual."""
    host: str | None = None
    """What kind of thing the individuals are, which sets the words for them."""
    controls_as_given: Mapping[str, Control] = field(default_factory=dict)
    """The controls before their ranges were turned into scenarios."""
    share_unfinished: float = 0.0
    """The share of the epidemics that could still grow at the end, under one scenario or another."""
    trend: Trend | None = None
    response: tuple[Control, ...] = ()
    isolates: bool = False
    in_force: Mapping[str, tuple[Control, ...]] | None = None
    """For each scenario and the baseline, all its measures, without their dates."""
    changes: Mapping[str, tuple[Control, ...]] | None = None
    """For each scenario, those by which it differs from the baseline, with the settings that they keep from it."""
    baseline_incidence: Ints | None = None
    """The baseline's new infections, by epidemic and step."""
    groups: pd.DataFrame | None = None
    removals: Removals = field(default=Removals())
    """Those that a forecast takes as planned or awaited, and the preventive culls that it does not carry on."""
    copies: Ints | None = None
    """How often each of the model's own epidemics is used, as `simulate_fit` takes it. None means once each."""
    tallies: Mapping[str, Tally] = field(default_factory=dict)
    """Each scenario's counts in every epidemic. An older pickle has none."""
    has_outside_source: bool = False
    """Whether any of the models that were simulated has infection from outside."""
    capacity: CapacitySearch | None = None
    combination: Combination | None = None
    """How the forecast was combined with recent counts, if that was asked for."""

    @property
    def curve(self) -> pd.DataFrame:
        """The baseline's curve."""
        return self.curves[BASELINE]

    @property
    def paths(self) -> pd.DataFrame:
        """Every simulation's counts, by scenario and step."""
        return paths_table(self._kept_tallies(), self.window, self.calendar)

    @property
    def freedom(self) -> pd.DataFrame:
        """The chance of being free of infection, by scenario and step."""
        return freedom_table(self._kept_tallies(), self.window, self.calendar)

    def freedom_at_a_glance(self) -> pd.DataFrame:
        """The chance of being free, with a row for each scenario and a column for each of a few steps."""
        first, last = self.window
        steps = set(np.ceil(np.linspace(first - 1, last, _N_DATES + 1)[1:]).astype(int).tolist())
        if self.capacity is not None:
            steps.add(self.capacity.step)
        chances = self.freedom.pivot(index="scenario", columns="step", values="chance_free")
        return chances.loc[list(self.curves), sorted(steps)].rename_axis(index=None, columns=None)

    def freedom_in(self, scenario: str) -> Freedom:
        """When a scenario, or the baseline, becomes free of infection."""
        return Freedom.of(self.tally(scenario), self.window)

    @property
    def restocking(self) -> pd.DataFrame | None:
        """The risk in each scenario that restocks, or None if none does."""
        return restocking_table(self.restocking_risks(), self.calendar)

    def restocking_risks(self) -> list[Restocking]:
        """The rows of `restocking`, as values."""
        return restocking_risks(self.tallies, self.copies, self.controls, self.window, self.calendar)

    @property
    def differences(self) -> pd.DataFrame:
        """The paired differences of each scenario from every one before it, the baseline first."""
        totals = self._totals_by_epidemic
        pairs = [(later, earlier) for earlier, later in combinations(totals, 2)]
        return differences_table(totals, pairs, self.copies)

    def difference(self, scenario: str, against: str = BASELINE, quantity: str = "cases") -> Difference:
        """One scenario's total less another's, in the same epidemics.

        Args:
            scenario, against: Their names. Either can be 'baseline'.
            quantity: 'cases', 'lost', 'culls' or 'vaccinated' or, where `totals` has it, 'detected', 'backlog' or
                'cost'.
        """
        self._check_names([scenario, against])
        totals = self._totals_by_epidemic
        quantities = [name for name in totals[scenario] if name != "averted"]
        if quantity not in quantities:
            raise unknown("quantity", quantity, quantities)
        return Difference.of(totals[scenario][quantity], totals[against][quantity], self.copies)

    def to_hubverse(self, scenario: str = BASELINE) -> pd.DataFrame:
        """A forecast's quantiles by target and horizon, in the hubverse's format for model output."""
        if not self.is_forecast:
            raise InputError(
                "This is a check of the fitted window, and a hub takes forecasts.",
                "Say how far to forecast with --steps.",
                code="not-a-forecast",
                options={"steps": None},
            )
        tally = self.tally(scenario)
        counts = {"infections": tally.incidence}
        if self.foresees_records:
            counts["recorded cases"] = tally.detections
        return hubverse_table(counts, self.window, self.calendar)

    def tally(self, scenario: str) -> Tally:
        """A scenario's counts in every epidemic."""
        self._check_names([scenario])
        return self._kept_tallies()[scenario]

    @cached_property
    def _totals_by_epidemic(self) -> dict[str, Totals]:
        return totals_by_epidemic(self._kept_tallies(), self.controls, self.costs is not None)

    def _check_names(self, scenarios: Iterable[str]) -> None:
        for name in scenarios:
            if name not in self.curves:
                raise unknown("scenario", name, self.curves)

    def _kept_tallies(self) -> Mapping[str, Tally]:
        if not self.tallies:
            raise InputError(
                "This prediction was made by an earlier version of cilm, which did not keep each simulation's counts.",
                "Run predict again.",
                code="no-paths",
            )
        return self.tallies

    @property
    def is_combined(self) -> bool:
        """Whether recent counts have changed the model's own forecast."""
        return self.combination is not None and not self.combination.changes_nothing

    @property
    def forecasts(self) -> pd.DataFrame | None:
        """The baseline's total of what `recorded` names: combined, by the model alone, and by any counts alone."""
        if (combination := self.combination) is None:
            return None
        rows = {
            "combined": self.band(BASELINE, self.recorded_total),
            "model": bands(combination.model.sum(axis=1)),
        }
        if combination.carried_on is not None:
            rows["counts"] = bands(combination.carried_on.sum(axis=1))
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="forecast"), list(ENDS))

    @property
    def has_hidden_times(self) -> bool:
        return "detected_median" in self.totals

    @property
    def has_response(self) -> bool:
        """Whether the baseline has any measure in force, of which isolation is one."""
        return bool(self.response) or self.isolates

    def culls_in(self, scenario: str) -> bool:
        """Whether a scenario, or the baseline, has ring culls. Those of the response in force count."""
        return any(control.cull_radius is not None for control in self._measures_of(scenario))

    def vaccinates_in(self, scenario: str) -> bool:
        """Whether a scenario, or the baseline, has ring vaccination."""
        return any(control.vaccinate_radius is not None for control in self._measures_of(scenario))

    def queues_in(self, scenario: str) -> bool:
        """Whether a scenario, or the baseline, has a limited capacity."""
        return any(control.capacity is not None for control in self._measures_of(scenario))

    def _measures_of(self, scenario: str) -> tuple[Control, ...]:
        own = (self.controls[scenario],) if scenario in self.controls else ()
        return own if self.in_force is None else (*own, *self.in_force[scenario])

    @property
    def recorded_total(self) -> str:
        """The quantity in `totals` that can be held against the record."""
        return "detected" if self.has_hidden_times else "cases"

    @property
    def foresees_records(self) -> bool:
        """Whether anything but the infections themselves can be recorded in the window."""
        can_find_cases = self.surveyed_steps is None or bool(self.surveyed_steps.any())
        return self.has_hidden_times and self.recorded != "infections" and can_find_cases

    def band(self, scenario: str, quantity: str) -> list[float]:
        """The median, low and high of one of a scenario's totals, such as 'cases'."""
        return [self.totals.at[scenario, f"{quantity}_{end}"] for end in ENDS]

    def recorded_curve(self, scenario: str = BASELINE) -> pd.DataFrame:
        """The step, time, observed, median, low and high of what `recorded` names."""
        curve, counts = self.curves[scenario], ["observed", *ENDS]
        if self.has_hidden_times:
            curve = curve.assign(**{name: curve[f"detected_{name}"] for name in counts})
        return curve[["step", "time", *counts]]

    def highest_risks(self, most: int) -> pd.DataFrame:
        """The rows of `risk` with the highest risks above zero. Of equal ones, that infected sooner comes first.

        Areas go by their expected cases instead, which still tell apart those that are sure to have some.
        """
        if self.area_noun is not None:
            reached = self.risk[self.risk["risk"] > 0]
            return reached.sort_values(["expected", "risk"], ascending=False, kind="stable").head(most)
        risk = self.risk["risk"].fillna(0).to_numpy()
        highest = np.lexsort((self.steps_to_infection, -risk))[:most]
        return self.risk.iloc[highest[risk[highest] > 0]]

    def coverage(self) -> Coverage:
        """Compare the record with the baseline's band, at those steps that have a record."""
        curve = self.recorded_curve().dropna(subset="observed")
        is_inside = curve["observed"].between(curve["low"], curve["high"])
        return Coverage(int(curve["observed"].sum()), len(curve), int(is_inside.sum()))

    def count_untested_steps(self) -> int:
        """How many of the steps with a record have no test. They lie within the band, at no credit to the model."""
        if self.surveyed_steps is None:
            return 0
        return int((~self.surveyed_steps[: self.coverage().n_steps]).sum())
