"""What `predict` returns: the outcomes of `outcomes.py`, and how they are put into words."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from cilm.data.host import AS_NAMED, Host, words_for
from cilm.model.control.control import Control
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing
from cilm.simulation.averages import Averages, as_percentages
from cilm.simulation.chances import describe_chance, describe_share
from cilm.simulation.combination_words import describe_combination
from cilm.simulation.control.scenarios import BASELINE
from cilm.simulation.decision_wording import about_capacity, about_restocking, by_step, meaning_of_free
from cilm.simulation.outcomes import Outcomes
from cilm.simulation.trend import Trend as Trend  # older pickles look for it here
from cilm.text.wording import amount, counted, interval


class Prediction(Outcomes, Printable):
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
            they are not x and y. With a map of hosts there is a row for each cell or area instead, with its `hosts`,
            its `cases` so far, the number `at_risk`, the new infections `expected`, and as `risk` the chance of any.
        totals: For each scenario, the median, low, high and mean of cases, culls, vaccinated, averted and lost.
            Only the means add up. `culls` counts those culled in rings, whether infected or not, and `lost` is the
            cases with those of the culled who were uninfected.
            `averted` is the baseline's cases less the scenario's, with the same parameters and luck.
            With hidden times, `cases` are infections whether found or not, and `detected` is as in `curves`.
            With a capacity, `backlog` is the most left waiting in any step, and with costs there is `cost`.
            chance_ended is the chance that nobody is latent or infectious at the end. chance_fewest_cases and
            chance_fewest_lost each sum to 1, with ties shared. chance_best is that of being the cheapest or, with
            no costs, of having the fewest cases, which ignores what is culled.
        paths: A row for each scenario, simulation and step, with its `time`, new `cases`, ring `culls` and
            `vaccinated`, any `detected` and `backlog`, and `live`: those latent or infectious at the step's end.
            A simulation's number stands for the same parameters and luck in every scenario.
        differences: For each pair of scenarios and each `quantity`, the total in `scenario` less that in `against`:
            its mean, the Monte Carlo `error` of that, its median, low and high, chance_less, chance_same and
            chance_more, and is_clear: whether luck cannot explain the mean's sign. `difference` gives one.
        freedom: By scenario and step, chance_free: that nobody is latent or infectious at its end, found or not.
            chance_stays_free also asks that nobody is infected later in the prediction, as from outside.
        capacity: With `free_by` or `capacity_of`, the search for the capacity that makes chance_free 95%: its
            `answer`, the capacity `needed`, or None, and a table of those `tried`. Otherwise None.
        restocking: For each scenario that restocks: n_restocked, chance_not_free as it does so, chance_infected
            for any of the restocked, and its `extra_` cases over the scenario `against`. None if none does.
        groups: With `by`, a row for each scenario, column and group, and otherwise None. By the start, a group has
            its `size`, its `recorded` cases and its `attack_rate`, the share of it that had been a case. With hidden
            times, attack_rate_median, _low and _high count those not found too, and `undetected` are those still
            latent or infectious. `observed` is what the record counts in the window, if it covers it. The rest are
            as in `totals`, each with a mean too. In every simulation, a column's groups add up to the total.
        forecasts: With `combine`, the median, low and high of the baseline's total of what `recorded` names, in the
            rows 'combined', 'model' and, if the record has any to carry on, 'counts'. Otherwise it is None.
        controls: The measures of each scenario but the baseline, as they were given.
        response: Those measures of the model's response that are in force at any of the steps. The baseline carries
            them on, and each scenario is a change to them. All culls, vaccinations and costs include theirs.
        isolates: Whether detection cuts a case's infectiousness, in the baseline and in every scenario.
        ranges: For each control that had a range, the `setting`, and the `scenarios` by its value.
        costs: The costs that were given, or None.
        window: The first and last steps simulated.
        is_forecast: False for a check of the fitted window from its initial state.
        replay_culls: Whether recorded removals of those never recorded as cases were replayed.
        n_simulations: How many epidemics were simulated for each scenario.
        recorded: What the record counts: 'cases' with exact times, and otherwise 'detections', 'onsets',
            'first positives' or 'infections'.
        controls_follow: The event from which controls are timed: 'onset', 'detection', 'first sign' or
            'first positive'.
        assumptions: What a forecast takes for granted about the level of transmission, covariates that change, and
            who is present.
    """

    @property
    def case_noun(self) -> str:
        """The word for what `cases` counts. With hidden times, 'case' would be read as one that is found."""
        return "infection" if self.has_hidden_times else "case"

    def describe_chance(self, share: float) -> str:
        """A share of the simulations as a chance, with no more precision than their number gives."""
        return describe_chance(share, self.n_simulations, self.copies)

    def describe_share(self, share: float) -> str:
        """A share of the simulations as a phrase to follow 'in', such as '40% of simulations'."""
        return describe_share(share, self.n_simulations, self.copies)

    @property
    def baseline_name(self) -> str:
        """What the baseline has, as a phrase to follow 'with'. It says so if culling that was under way stops."""
        if self.removals.preventive and not self.culls_in(BASELINE):
            culls = f"preventive {words_for(self.host).cull.noun}s"
            stopped = f"no {culls} but those planned" if self.removals.planned_others else f"no more {culls}"
            return f"the response in force but {stopped}" if self.has_response else stopped
        return "the response in force" if self.has_response else "no added control"

    def describe_baseline(self, words: Host) -> str:
        """The baseline's name, and any measures that it carries on."""
        measures = [self._in_words(control, words) for control in self.response]
        if self.isolates:
            measures.append(f"isolate cases after {self.controls_follow}")
        return f"{self.baseline_name} ({'; '.join(measures)})" if measures else self.baseline_name

    def describe_measures(self, scenario: str, words: Host) -> str:
        """A scenario's measures, in the outbreak's own units, with any settings that they keep from the response."""
        control = self.controls[scenario]
        if self.changes is None or not self.has_response:
            return self._in_words(control, words)
        parts = [self._in_words(change, words) for change in self.changes[scenario]]
        if not parts:
            return "no change to the response in force"
        if control.start is not None or control.end is not None:
            parts.append(control.dates_in_words())
        return "; ".join([*parts, "otherwise as the response in force"])

    def _in_words(self, control: Control, words: Host) -> str:
        return control.in_words(words, self.distance_unit, self.calendar.unit, self.controls_follow)

    def describe_cost(self, scenario: str) -> str:
        """A scenario's median cost, with its interval."""
        median, low, high = self.band(scenario, "cost")
        return interval(median, low, high, amount)

    def name_highest_risks(self, most: int, *, written: Callable[[object], str] = str) -> str:
        """One or two sentences that name those most at risk, with each id as `written`. Someone must be at risk."""
        top = self.highest_risks(most)
        if self.area_noun is not None:
            figures = (
                f"{written(row.id)} ({amount(row.expected, 2)}; {self.describe_chance(row.risk)})"
                for row in top.itertuples()
            )
            return f"Most new {self.case_noun}s on average, with the chance of at least one: {listing(figures, most)}."
        highest = top["risk"].iloc[0]
        n_tied = int((self.risk["risk"] == highest).sum())
        if n_tied <= most:
            named = (f"id {written(row.id)} ({self.describe_chance(row.risk)})" for row in top.itertuples())
            return f"Highest: {listing(named, most)}."
        soonest = listing((f"id {written(name)}" for name in top["id"]), most)
        return (
            f"The highest risk ({self.describe_chance(highest)}) is shared by {n_tied:,}. "
            f"Among those infected soonest were {soonest}."
        )

    def _parts(self) -> list[Any]:
        lines = [self._headline(), *describe_combination(self)]
        lines += [*self._about_surveys(), *self._about_record(), self._about_culls()]
        lines += self.assumptions
        words = words_for(self.host, AS_NAMED)
        if self.has_response:
            lines.append(f"The baseline has {self.describe_baseline(words)}.")
        work = self._work_in_rings(BASELINE)
        if work or self.costs is not None:
            lines.append(f"With {self.baseline_name}: {', '.join([*work, *self._prospects(BASELINE)])}.")
        lines += [self._about_scenario(name) for name in self.controls]
        parts: list[Any] = ["\n".join(lines)]
        if self.controls and self.tallies:
            parts += [self._about_averages(), self._averages(words)]
        if about_end := self._about_end(words):
            parts.append("\n".join(about_end))
        return parts

    def _about_averages(self) -> str:
        best = f"the fewest {self.case_noun}s, whatever is culled" if self.costs is None else "the least cost"
        return (
            "Those are medians, and these are means, which add up. “best” is the share of the simulations in which "
            f"each has {best}, with ties shared."
        )

    def _averages(self, words: Host) -> pd.DataFrame:
        averages = Averages(self.totals)
        headings = {"cases": f"{self.case_noun}s", "averted": "averted"}
        if self.totals["culls_mean"].any():
            headings |= {"uninfected": f"{words.cull.done} uninfected", "lost": "lost in all"}
        table = averages.table[list(headings)].map(averages.written).rename(columns=headings)
        return table.assign(best=as_percentages(self.totals["chance_best"])).rename_axis(None)

    def _about_end(self, words: Host) -> list[str]:
        """Lines on when each scenario is free of infection, the capacity for that, and any restocking."""
        if not (self.is_forecast and self.tallies):
            return []
        lines = []
        for name in self.curves:
            freedom = self.freedom_in(name)
            if freedom.likely_from is not None:
                line = f"With {self.baseline_name if name == BASELINE else name}, it is more likely than not free "
                line += f"of infection {by_step(self, freedom.likely_from)}"
                if freedom.sure_from is not None:
                    line += f", and 95% sure to be {by_step(self, freedom.sure_from)}"
                lines.append(f"{line}.")
        if self.capacity is not None:
            lines.append(" ".join(about_capacity(self, self.capacity, words)))
        if lines:
            lines.append(meaning_of_free(self))
        return lines + [" ".join(about_restocking(self, risk, words)) for risk in self.restocking_risks()]

    def _headline(self) -> str:
        kind = "Forecast" if self.is_forecast else "Predictive check"
        first, last = map(self.calendar.label, self.window)
        return (
            f"{kind} of {first} to {last}, from {counted(self.n_simulations, 'simulated epidemic')}: "
            f"{' and '.join(self._case_counts(BASELINE))}."
        )

    def _about_surveys(self) -> list[str]:
        if self.surveyed_steps is None:
            return []
        if not self.surveyed_steps.any():
            return ["No survey or test is assumed in these steps, so none of the infected is found."]
        if self.is_forecast:
            return ["Surveys are made when the record has them, with simulated results."]
        return []

    def _about_record(self) -> list[str]:
        """How the record compares with the band, at those steps where it could have differed."""
        coverage, n_untested = self.coverage(), self.count_untested_steps()
        if coverage.n_steps == n_untested:
            return []
        which = "these" if coverage.n_steps == len(self.curve) else "the first"
        among = f"the {coverage.n_steps - n_untested:,} with tests" if n_untested else "them"
        return [
            f"The record has {counted(coverage.n_recorded, self.recorded.removesuffix('s'))} in {which} "
            f"{counted(coverage.n_steps, 'step')}, and lies within the 95% band at "
            f"{coverage.n_inside - n_untested:,} of {among}."
        ]

    def _about_culls(self) -> str:
        culls = "Recorded culls of those not found to be cases" if self.has_hidden_times else "Recorded culls"
        if self.removals.planned_cases or self.removals.planned_others:
            return "Planned removals are carried out."
        if not self.replay_culls:
            return f"{culls} are not replayed."
        if self.culls_in(BASELINE):
            return f"{culls} are replayed, except those in rings, which are simulated."
        return f"{culls} are replayed."

    def _work_in_rings(self, scenario: str) -> list[str]:
        """Phrases for those whom a scenario culls, vaccinates and leaves waiting."""
        words, phrases = words_for(self.host, AS_NAMED), []
        if self.culls_in(scenario):
            phrases.append(self._describe_total(scenario, "culls", words.cull.done))
        if self.vaccinates_in(scenario):
            phrases.append(self._describe_total(scenario, "vaccinated", words.vaccinate.done))
        if self.queues_in(scenario) and "backlog_median" in self.totals:
            phrases.append(self._describe_total(scenario, "backlog", "waiting at most"))
        return phrases

    def _about_scenario(self, name: str) -> str:
        words = words_for(self.host, AS_NAMED)
        results = [*self._case_counts(name), *self._work_in_rings(name)]
        if not self.tallies:  # An older pickle has no table of means to say what is averted.
            results.append(self._describe_total(name, "averted", "averted"))
        results += self._prospects(name)
        return f"With {name} ({self.describe_measures(name, words)}): {', '.join(results)}."

    def _case_counts(self, scenario: str) -> list[str]:
        """Phrases for a scenario's new cases and, if that is another count, for those that are recorded."""
        phrases = [self._describe_total(scenario, "cases", f"new {self.case_noun}s")]
        if self.foresees_records:
            phrases.append(self._describe_total(scenario, "detected", self.recorded))
        return phrases

    def _prospects(self, scenario: str) -> list[str]:
        """Phrases for a scenario's chance of ending the outbreak, and for its cost."""
        totals, phrases = self.totals.loc[scenario], []
        if self.totals["chance_ended"].any():
            phrases.append(f"over by the end in {self.describe_share(totals['chance_ended'])}")
        if self.costs is not None:
            phrases.append(f"cost {self.describe_cost(scenario)}")
            if self.controls:
                phrases.append(f"chance of being cheapest {self.describe_chance(totals['chance_best'])}")
        return phrases

    def _describe_total(self, scenario: str, quantity: str, plural: str) -> str:
        """Such as '12 new cases (95% interval 3 to 40)'."""
        median, low, high = self.band(scenario, quantity)
        noun = plural.removesuffix("s") if round(median) == 1 else plural
        if low < high:
            return f"{median:,.0f} {noun} (95% interval {low:,.0f} to {high:,.0f})"
        return f"{median:,.0f} {noun}"
