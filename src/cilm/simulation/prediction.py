"""What `predict` returns, and how it is put into words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.host import AS_NAMED, Host, words_for
from cilm.data.outbreak import Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing
from cilm.simulation.control.control import Control
from cilm.simulation.control.scenarios import BASELINE, Range
from cilm.simulation.state import RECENT, Tally
from cilm.text.wording import amount, counted, interval, percent

ENDS = ("median", "low", "high")
# Simulations. Only from about 300 does infection in all of them put the chance above 99%, with 95% confidence.
_ENOUGH_FOR_PERCENT, _ENOUGH_FOR_99 = 100, 300


def bands(counts: np.ndarray) -> Floats:
    """The median, low and high over the first axis. The ends are counts that occurred."""
    ordered, n = np.sort(counts, axis=0), len(counts)
    tail = (n - 1) // 40
    return np.array([(ordered[(n - 1) // 2] + ordered[n // 2]) / 2, ordered[tail], ordered[n - 1 - tail]])


def count_by_step(times: Floats, window: Window, until: float = np.inf) -> Floats:
    """With NaN after the record ends."""
    return np.where(window.steps <= until, window.count_each(times), np.nan)


class Trend(NamedTuple):
    """The baseline's first steps against as many before them. Counts are a median, a low and a high."""

    steps: int
    live: Floats
    """The latent and the infectious at the start."""
    before: Floats
    after: Floats
    rising: float
    falling: float
    """The shares of the epidemics with more infections after than before, and with fewer."""
    quiet: float
    """The share with none after."""

    @staticmethod
    def length(n_fitted: int) -> int:
        """It is less only in a prediction that is shorter."""
        return min(RECENT, max(n_fitted // 2, 1))

    @classmethod
    def of(cls, tally: Tally, n_fitted: int) -> "Trend":
        steps = min(tally.earlier.shape[1], cls.length(n_fitted))
        before, after = tally.earlier[:, -steps:].sum(axis=1), tally.incidence[:, :steps].sum(axis=1)
        counts = bands(tally.live_before), bands(before), bands(after)
        return cls(steps, *counts, (after > before).mean(), (after < before).mean(), (after == 0).mean())


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """Epidemics simulated from a fit's posterior. `low` and `high` bound the central 95% of them.

    Attributes:
        curves: For each scenario, new infections by step: step, time, observed, median, low and high.
            `observed` is NaN after the record ends, and wherever infections are hidden. With hidden times,
            detected_observed, detected_median, detected_low and detected_high count what `recorded` names.
            A scenario with a capacity has backlog_median, backlog_low and backlog_high: those left waiting.
        risk: For each individual: id, x, y, at_risk, and the baseline probability of infection within the
            window, which is NaN for those not at risk at its start. With hidden times, that is those who are
            removed or certainly infected, and `infected_already` is the chance of infection before the window.
            `risk` is the chance of a new infection, so the two add up. The user's own coordinates follow, if
            they are not x and y.
        totals: For each scenario, the median, low and high of cases, culls, vaccinated and averted.
            `culls` counts those culled in rings, whether infected or not.
            `averted` is the baseline's cases less the scenario's, with the same parameters and luck.
            With hidden times, `cases` are infections whether found or not, and `detected` is as in `curves`.
            Also averted_mean, and chance_ended: that nobody is latent or infectious at the end.
            With a capacity, `backlog` is the most left waiting in any step. With costs, there are the median,
            low, high and mean of `cost`, and chance_best: that of being the cheapest, with ties shared.
        controls: The measures of each scenario but the baseline.
        ranges: For each control that had a range, the `setting`, and the `scenarios` by its value.
        costs: The costs that were given, or None.
        window: The first and last steps simulated.
        is_forecast: False for a check of the fitted window from its initial state.
        replay_culls: Whether recorded removals of those never recorded as cases were replayed.
        n_simulations: How many epidemics were simulated for each scenario.
        recorded: What the record counts: 'cases' with exact times, and otherwise 'detections', 'onsets',
            'first positives' or 'infections'.
        controls_follow: The event from which controls are timed: 'onset', 'detection' or 'first sign'.
        assumptions: What a forecast takes for granted about covariates that change, and about who is present.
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
    """By individual, the steps until its infection, summed over the baseline's epidemics that infected it."""
    recorded: str = "cases"
    controls_follow: str = "onset"
    surveyed_steps: Bools | None = None
    """If only tests find cases, whether each step has any."""
    assumptions: tuple[str, ...] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    costs: Mapping[str, float | str] | None = None
    host: str | None = None
    controls_as_given: Mapping[str, Control] = field(default_factory=dict)
    """The controls as they were given, with their ranges."""
    share_unfinished: float = 0.0
    """The share of the epidemics that could still grow at the end."""
    trend: Trend | None = None

    @property
    def curve(self) -> pd.DataFrame:
        """The baseline's curve."""
        return self.curves[BASELINE]

    @property
    def has_hidden_times(self) -> bool:
        return "detected_median" in self.totals

    @property
    def case_noun(self) -> str:
        """What `cases` counts. With hidden times, 'case' would be read as one that is found."""
        return "infection" if self.has_hidden_times else "case"

    @property
    def recorded_total(self) -> str:
        """The quantity in `totals` that can be held against the record."""
        return "detected" if self.has_hidden_times else "cases"

    def recorded_curve(self, scenario: str = BASELINE) -> pd.DataFrame:
        """The step, time, observed, median, low and high of what `recorded` names."""
        curve, names = self.curves[scenario], ("observed", "median", "low", "high")
        return curve.assign(**{x: curve[f"detected_{x}"] for x in names if self.has_hidden_times})[
            ["step", "time", *names]
        ]

    def highest_risks(self, most: int) -> pd.DataFrame:
        """Rows of `risk`. Of equal risks, the one that was infected sooner comes first."""
        share = self.risk["risk"].fillna(0).to_numpy()
        order = np.lexsort((self.steps_to_infection, -share))[:most]
        return self.risk.iloc[order[share[order] > 0]]

    def describe_chance(self, share: float) -> str:
        """A share of the simulations, claiming no more precision than their number gives."""
        n = self.n_simulations
        if n < _ENOUGH_FOR_PERCENT or (share >= 0.995 and n < _ENOUGH_FOR_99):
            return f"{round(share * n):,} of {n:,} simulations"
        return percent(share) if share >= 0.1 or n >= 1000 else f"{share:.0%}" if share >= 0.01 else "<1%"

    def name_highest_risks(self, most: int) -> str:
        top = self.highest_risks(most)
        tied = int((self.risk["risk"] == top["risk"].iloc[0]).sum())
        if tied <= most:
            named = (f"id {row.id} ({self.describe_chance(row.risk)})" for row in top.itertuples())
            return f"Highest: {listing(named, most)}."
        return (
            f"The highest risk ({self.describe_chance(top['risk'].iloc[0])}) is shared by {tied:,}. "
            f"Among those infected soonest were {listing((f'id {name}' for name in top['id']), most)}."
        )

    def coverage(self) -> tuple[int, int, int]:
        """The recorded cases, the steps with a record, and how many of those lie within the band."""
        seen = self.recorded_curve().dropna(subset="observed")
        inside = seen["observed"].between(seen["low"], seen["high"])
        return int(seen["observed"].sum()), len(seen), int(inside.sum())

    def count_untested_steps(self) -> int:
        """How many of the steps with a record have no test. They lie within the band, at no credit to the model."""
        return 0 if self.surveyed_steps is None else int((~self.surveyed_steps[: self.coverage()[1]]).sum())

    def _against_record(self) -> str:
        """`_coverage` as a sentence, if there is a record."""
        (cases, steps, inside), skipped = self.coverage(), self.count_untested_steps()
        if steps == skipped:
            return ""
        among = f"the {steps - skipped:,} with tests" if skipped else "them"
        return (
            f"The record has {counted(cases, self.recorded.removesuffix('s'))} in "
            f"{'these' if steps == len(self.curve) else 'the first'} {counted(steps, 'step')}, "
            f"and lies within the 95% band at {inside - skipped:,} of {among}."
        )

    @property
    def foresees_records(self) -> bool:
        """Whether anything but the infections themselves can be recorded in the window."""
        tested = self.surveyed_steps is None or bool(self.surveyed_steps.any())
        return self.has_hidden_times and self.recorded != "infections" and tested

    def describe_measures(self, scenario: str, words: Host) -> str:
        return self.controls[scenario].in_words(
            words, self.distance_unit, self.calendar.unit, self.controls_follow
        )

    def describe_cost(self, scenario: str) -> str:
        median, low, high = (self.totals.at[scenario, f"cost_{end}"] for end in ENDS)
        return interval(median, low, high, amount)

    def _outcomes(self, scenario: str) -> list[str]:
        outcomes = [self._amount(scenario, "cases", f"new {self.case_noun}s")]
        if self.foresees_records:
            outcomes.append(self._amount(scenario, "detected", self.recorded))
        return outcomes

    def _parts(self) -> list[Any]:
        first, last = map(self.calendar.label, self.window)
        lines = [
            f"{'Forecast' if self.is_forecast else 'Predictive check'} of {first} to {last}, from "
            f"{counted(self.n_simulations, 'simulated epidemic')}: {' and '.join(self._outcomes(BASELINE))}."
        ]
        if self.surveyed_steps is not None and not self.surveyed_steps.any():
            lines.append("No survey or test is assumed in these steps, so none of the infected is found.")
        elif self.surveyed_steps is not None and self.is_forecast:
            lines.append("Surveys are made when the record has them, with simulated results.")
        lines += filter(None, [self._against_record()])
        whose = " of those not found to be cases" * self.has_hidden_times
        lines.append(f"Recorded culls{whose} are {'' if self.replay_culls else 'not '}replayed.")
        lines += self.assumptions
        words = words_for(self.host, AS_NAMED)
        if self.costs is not None:
            lines.append(f"With no added control: {', '.join(self._prospects(BASELINE))}.")
        for name, control in self.controls.items():
            results = self._outcomes(name)
            if control.cull_radius is not None:
                results.append(self._amount(name, "culls", words.cull.done))
            if control.vaccinate_radius is not None:
                results.append(self._amount(name, "vaccinated", words.vaccinate.done))
            if control.capacity is not None:
                results.append(self._amount(name, "backlog", "waiting at most"))
            results += [self._amount(name, "averted", "averted"), *self._prospects(name)]
            lines.append(f"With {name} ({self.describe_measures(name, words)}): {', '.join(results)}.")
        return ["\n".join(lines)]

    def _prospects(self, scenario: str) -> list[str]:
        row = self.totals.loc[scenario]
        parts = [f"over by the end in {self.describe_share(row['chance_ended'])}"] * bool(
            self.totals["chance_ended"].any()
        )
        if self.costs is not None:
            parts.append(f"cost {self.describe_cost(scenario)}")
            parts += [f"chance of being cheapest {self.describe_chance(row['chance_best'])}"] * bool(
                self.controls
            )
        return parts

    def describe_share(self, share: float) -> str:
        """As `describe_chance`, for after 'in'."""
        text = self.describe_chance(share) if share else "none of the simulations"
        return text if text.endswith("simulations") else f"{text} of simulations"

    def _amount(self, scenario: str, quantity: str, noun: str) -> str:
        median, low, high = (self.totals.at[scenario, f"{quantity}_{x}"] for x in ENDS)
        noun = noun.removesuffix("s") if round(median) == 1 else noun
        return f"{median:,.0f} {noun}" + f" (95% interval {low:,.0f} to {high:,.0f})" * bool(low < high)
