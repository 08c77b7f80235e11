"""Predictive checks, forecasts and what-if scenarios."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.window import Window
from cilm.inference.choice import adds_alarm
from cilm.inference.result import Fit, check_is_fit
from cilm.model.control.control import Control
from cilm.model.sparks import SPARKS
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS, require_memory
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.bands import count_by_step
from cilm.simulation.capacity import CapacityQuestion, search_capacity, steps_until
from cilm.simulation.caveats import (
    assumptions,
    course_assumptions,
    look_ahead_warnings,
    reliability_warnings,
    response_assumptions,
    response_warnings,
)
from cilm.simulation.combination import Combination, combine_with_counts
from cilm.simulation.combination_words import combination_warnings
from cilm.simulation.control.policy import BaselineAlarm
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.control.scenarios import BASELINE, Scenarios
from cilm.simulation.group_totals import groups_table
from cilm.simulation.groups import read_groups
from cilm.simulation.hidden_start import EarlierCases
from cilm.simulation.one_for_many import thinning_warnings
from cilm.simulation.posterior_predictive import (
    Plan,
    observed_until,
    recorded_counts,
    simulate_posterior,
)
from cilm.simulation.prediction import Prediction
from cilm.simulation.record import last_complete
from cilm.simulation.removals import Removals, later_removals_are_plans
from cilm.simulation.start import no_source_warning, none_can_transmit, start_warnings
from cilm.simulation.tables import curve_table, hidden_risk_table, risk_table
from cilm.simulation.tally import Tally
from cilm.simulation.totals import add_up, ranking_warnings, unfinished
from cilm.simulation.trend import Trend
from cilm.text.wording import counted

__all__ = ["BASELINE", "SIMULATIONS", "Prediction", "predict", "simulate_fit"]

SIMULATIONS = 500

# For each step of each epidemic of each scenario, with the copies that are made in summarising them.
_BYTES_WITH_KNOWN_TIMES = 96.0
_BYTES_WITH_HIDDEN_TIMES = 104.0
_BYTES_FOR_GROUP = 64.0  # the same for each group, in place of each step


class _Findings(NamedTuple):
    """The parts of a `Prediction` that are made in one way with known times, and in another with hidden times."""

    curves: dict[str, pd.DataFrame]
    risk: pd.DataFrame
    warnings: list[Notice]
    recorded: str = "cases"
    controls_follow: str = "onset"
    surveyed_steps: Bools | None = None


@job
def predict(
    fit: Fit,
    steps: int | None = None,
    *,
    after: Any = None,
    simulations: int = SIMULATIONS,
    replay_culls: bool | None = None,
    controls: Mapping[str, Control] | None = None,
    costs: Mapping[str, float | str] | None = None,
    by: Sequence[str] | str | None = None,
    free_by: Any = None,
    capacity_of: str | None = None,
    combine: bool = False,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Prediction:
    """Simulate epidemics from a fit's posterior.

    With neither `steps` nor `after`, this checks the fit: it reruns the fitted window from its initial state.
    Otherwise it forecasts, from the cases known at the start, and uses no onset or removal recorded later.
    But if it starts where the record ends, with no `after`, any later removals are plans, and are carried out.
    With hidden times, each epidemic starts from a sampled history, and its detections are simulated too.
    The baseline carries on the model's response and isolation, which then follow the simulated cases.

    Args:
        fit: From `fit` or `load`.
        steps: How many steps to forecast. The default, with `after`, runs to the end of the fitted window.
        after: The last time that is taken as known. The default is the end of the fitted window.
        simulations: How many epidemics to simulate for each scenario.
        replay_culls: Whether those never recorded as cases are still removed when the record says.
            By default a check replays these culls and a forecast does not. Those in the response's rings never are.
            If it is given, no removal is taken as planned.
        controls: What-if scenarios to set beside the baseline, by name. All share their random numbers.
            Each is a change to any response in force.
        costs: Of a 'case', a 'cull' and a 'vaccination', each a number or a column's name. Any left out is 0.
        by: Columns to break the totals down by, such as ['species', 'county'], into `groups`.
        free_by: Search for the capacity that gives a 95% chance of being free of infection at this time, into
            `capacity`. Without `steps`, the forecast runs until then.
        capacity_of: The scenario whose rings that search varies. The default is the first with a limited capacity.
        combine: Whether to combine a forecast with one from recent counts, as a report does. All the results are
            then from those of the model's epidemics that follow the combined total, and `forecasts` has each alone.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the simulations over its workers.
    """
    check_is_fit(fit)
    simulations = whole_number("simulations", simulations, 1, MAX_DRAWS)
    seed = choose_seed(seed)
    outbreak = fit.outbreak
    is_forecast = steps is not None or after is not None or free_by is not None
    window = _forecast_window(fit, steps, after, free_by) if is_forecast else fit.window
    if combine and not is_forecast:
        raise InputError(
            "Only a forecast can be combined with recent counts, and this is a check of the fitted window.",
            "Say how far to forecast with --steps, or drop --combine.",
            code="combine-without-forecast",
            options={"steps": None, "combine": LEAVE_OUT},
        )
    is_from_today = is_forecast and after is None and replay_culls is None
    planned = is_from_today and later_removals_are_plans(outbreak, window.first - 1)
    replay_culls = not is_forecast if replay_culls is None else bool(replay_culls)
    scenarios = Scenarios(controls, costs, fit.model, outbreak, window, fit.has_hidden_times)
    question = None
    if free_by is not None or capacity_of is not None:
        question = CapacityQuestion.read(free_by, capacity_of, scenarios, window, outbreak.calendar)
    plan = Plan(window, is_forecast, replay_culls, list(scenarios.policies.values()), planned)
    if (groups := read_groups(outbreak, by)) is not None:
        n_bytes = _BYTES_FOR_GROUP * len(plan.policies) * simulations * len(groups.names)
        require_memory(
            n_bytes,
            "Counting by group",
            "Use fewer --simulations, or fewer groups in --by.",
            options=["simulations", "by"],
        )
        plan = plan._replace(policies=[policy._replace(groups=groups.of) for policy in plan.policies])

    bytes_each = _BYTES_WITH_HIDDEN_TIMES if fit.has_hidden_times else _BYTES_WITH_KNOWN_TIMES
    n_bytes = bytes_each * len(plan.policies) * simulations * len(window.steps)
    require_memory(
        n_bytes, "Holding the curves", "Use fewer --simulations or --steps.", options=["simulations", "steps"]
    )
    if combine:
        simulated, own, combination = simulate_combined(fit, plan, simulations, seed)
    else:
        simulated = simulate_fit(fit, plan, simulations, seed)
        own, combination = simulated[0], None
    tallies = dict(zip(scenarios.policies, simulated, strict=True))
    copies = None if combination is None or combination.changes_nothing else combination.copies
    trend = Trend.of(own, len(fit.window.steps))
    if copies is not None:
        trend = trend._replace(combined=Trend.of(tallies[BASELINE], len(fit.window.steps)))

    def simulate_another(control: Control) -> Tally:
        """Run one more scenario on the same epidemics."""
        another = Scenarios({"another": control}, None, fit.model, outbreak, window, fit.has_hidden_times)
        policies = [another.policies["another"]]
        if any(adds_alarm(own.model, fit.model) for own in fit.forecasters):
            policies.insert(0, plan.policies[0])  # whose alarm the scenario takes
        return simulate_fit(fit, plan._replace(policies=policies), simulations, seed, copies)[-1]

    capacity = None
    if question is not None:
        capacity = search_capacity(question, tallies, copies, window, len(outbreak), simulate_another)

    bound = fit.posterior.bound
    rings = RecordedRings(bound)
    if fit.has_hidden_times:
        findings = _findings_with_hidden_times(fit, plan, tallies)
    else:
        findings = _findings_with_known_times(fit, plan, tallies, rings)
    share_unfinished = unfinished(tallies)
    warnings = (
        *findings.warnings,
        *reliability_warnings(fit, simulations),
        *combination_warnings(combination),
        *response_warnings(bound, rings, window.first),
        *thinning_warnings(fit, tallies[BASELINE], is_forecast),
        *scenarios.warnings(),
        *ranking_warnings(scenarios, share_unfinished, counted(len(window.steps), outbreak.calendar.unit)),
    )
    removals, assumed = Removals(), []
    if is_forecast:
        removals = Removals.at(window.first - 1, outbreak, rings, planned, replay_culls)
        assumed = course_assumptions(fit, window) + assumptions(bound, window)
        assumed += response_assumptions(bound, rings, window, planned)
        assumed += removals.assumptions(outbreak, window.first - 1)
    return Prediction(
        curves=findings.curves,
        risk=findings.risk,
        totals=add_up(tallies, scenarios),
        groups=None if groups is None else groups_table(fit, window, groups, tallies),
        trend=trend,
        steps_to_infection=outbreak.farms.total(tallies[BASELINE].steps_to_infection),
        baseline_incidence=tallies[BASELINE].incidence,
        copies=copies,
        tallies=tallies,
        capacity=capacity,
        has_outside_source=_has_outside_source(fit, plan),
        combination=combination,
        share_unfinished=share_unfinished,
        controls=scenarios.controls,
        controls_as_given=dict(controls or {}),
        ranges=scenarios.ranges,
        costs=scenarios.costs,
        recorded=findings.recorded,
        controls_follow=findings.controls_follow,
        surveyed_steps=findings.surveyed_steps,
        window=window,
        is_forecast=is_forecast,
        replay_culls=replay_culls,
        n_simulations=simulations,
        seed=seed,
        host=outbreak.host,
        area_noun=None if outbreak.hosts is None else outbreak.hosts.areas.noun,
        calendar=outbreak.calendar,
        distance_unit=outbreak.distance_unit,
        assumptions=tuple(assumed),
        removals=removals,
        response=scenarios.response,
        isolates=bool(fit.model.isolation),
        in_force={name: scenarios.in_force(name) for name in scenarios.policies},
        changes={name: scenarios.changes(name) for name in scenarios.controls},
        warnings=warnings,
    )


def simulate_fit(fit: Fit, plan: Plan, n: int, seed: int, copies: Ints | None = None) -> list[Tally]:
    """Simulate n epidemics under each of a plan's policies, and return a tally for each policy.

    If a search chose the model, its close rivals take their shares of a forecast's epidemics.

    `copies` says how often to run each of the n, and by default that is once. To run further policies on the very
    epidemics of a `Prediction`, give its window, `n_simulations`, `seed` and `copies`. If the search added an alarm,
    put the baseline's policy first, since the others take the alarm's course from it.
    """
    rivals = fit.choice.rivals if plan.is_forecast and fit.choice else ()
    cumulative_shares = np.cumsum([0, *(share for share, _ in rivals)])
    rival_counts = np.diff(np.round(n * cumulative_shares)).astype(int).tolist()
    rival_seeds = stream(seed, "rivals").integers(2**31, size=len(rivals)).tolist()

    fits = [fit, *(rival for _, rival in rivals)]
    counts = [n - sum(rival_counts), *rival_counts]
    copies_by_fit = np.split(np.ones(n, np.int64) if copies is None else copies, np.cumsum(counts)[:-1])
    by_fit = [
        simulate_posterior(
            own.posterior, own.conditioned, _plan_for(own, fit, plan), len(own_copies), own_seed, own_copies
        )
        for own, own_copies, own_seed in zip(fits, copies_by_fit, [seed, *rival_seeds], strict=True)
        if own_copies.any()
    ]
    return [reduce(Tally.joined, of_one_policy) for of_one_policy in zip(*by_fit, strict=True)]


def _plan_for(forecaster: Fit, winner: Fit, plan: Plan) -> Plan:
    """The plan by which a winner or one of its rivals is simulated. An alarm that a search added is the baseline's."""
    if not adds_alarm(forecaster.model, winner.model):
        return plan
    shared = BaselineAlarm(is_used=True)
    return plan._replace(policies=[policy._replace(baseline_alarm=shared) for policy in plan.policies])


def simulate_combined(fit: Fit, plan: Plan, n: int, seed: int) -> tuple[list[Tally], Tally, Combination]:
    """Simulate n baselines, choose among them by recent counts, and run a forecast's policies on those chosen.

    It returns a tally for each policy, the tally of the model's own baselines, and how the choice was made.
    """
    (own,) = simulate_fit(fit, plan._replace(policies=plan.policies[:1]), n, seed)
    combination = combine_with_counts(fit, plan.window, own, seed)
    if combination.changes_nothing and len(plan.policies) == 1:
        return [own], own, combination
    return simulate_fit(fit, plan, n, seed, combination.copies), own, combination


def _forecast_window(fit: Fit, steps: int | None, after: Any, free_by: Any) -> Window:
    """The steps to forecast, from the user's `steps`, `after` and `free_by`."""
    label, fitted = fit.outbreak.calendar.label, fit.window
    last_known = fitted.last if after is None else fit.outbreak.calendar.to_step(after)
    if fit.has_hidden_times and not fitted.first - 1 <= last_known <= fitted.last:
        raise InputError(
            "With hidden times, a forecast starts from the fit's own histories, so --after must be from "
            f"{label(fitted.first - 1)} to {label(fitted.last)}.",
            f"To forecast from {label(last_known)}, fit with a --window that ends then.",
            code="forecast-outside-window",
            options={"after": None, "window": None},
        )
    record_end = max(observed_until(fit.outbreak, fitted.last), fitted.last)
    if last_known > record_end:
        raise InputError(
            f"The record ends at {label(record_end)}, so the state at {label(last_known)} is not known.",
            "Give an earlier --after or, if observation went on with no new case, fit with a --window that ends "
            "later.",
            code="forecast-past-record",
            options={"after": None, "window": None},
        )
    if steps is None and free_by is not None:
        steps = steps_until(free_by, last_known, fit.outbreak.calendar)
    if steps is not None:
        return Window(last_known + 1, last_known + whole_number("steps", steps, 1, MAX_STEPS))
    if last_known >= fitted.last:
        raise InputError(
            f"The fitted window ends at {label(fitted.last)}, which leaves nothing after {label(last_known)}.",
            "Say how far to forecast with --steps.",
            code="nothing-to-forecast",
            options={"steps": None},
        )
    return fit.outbreak.window(Window(last_known + 1, fitted.last))


def _findings_with_known_times(
    fit: Fit, plan: Plan, tallies: dict[str, Tally], rings: RecordedRings
) -> _Findings:
    outbreak, window = fit.outbreak, plan.window
    start = plan.start(outbreak, fit.conditioned, rings)
    warnings = look_ahead_warnings(fit, window.first, start.replayed) if plan.is_forecast else []
    warnings += start_warnings(outbreak, start, _has_outside_source(fit, plan))
    infections = recorded_counts(fit.posterior, window).by_step
    return _Findings(
        curves={name: curve_table(outbreak, window, tally, infections) for name, tally in tallies.items()},
        risk=risk_table(fit, window, tallies[BASELINE], start.at_risk),
        warnings=warnings,
    )


def _findings_with_hidden_times(fit: Fit, plan: Plan, tallies: dict[str, Tally]) -> _Findings:
    outbreak, window = fit.outbreak, plan.window
    record = plan.record(fit.posterior.bound)
    shared = record.shared_start(window, plan.replay, np.arange(len(outbreak)))
    warnings = look_ahead_warnings(fit, window.first, shared.replayed) if plan.is_forecast else []
    if _is_over_in_every_history(fit, plan, tallies[BASELINE]):
        warnings.append(no_source_warning(outbreak, window.first, " in any of the sampled histories used"))
    warnings += record.warnings(shared, has_controls=len(plan.policies) > 1)

    infections_known_until = last_complete(outbreak, fit.window.last) if record.dates_infections else -np.inf
    infections = count_by_step(outbreak.infected, window, infections_known_until)
    detections = recorded_counts(fit.posterior, window).by_step
    return _Findings(
        curves={
            name: curve_table(outbreak, window, tally, infections, detections)
            for name, tally in tallies.items()
        },
        risk=hidden_risk_table(fit, window, tallies[BASELINE]),
        warnings=warnings,
        recorded=record.name,
        controls_follow=record.controls_follow,
        surveyed_steps=shared.surveyed_steps,
    )


def _is_over_in_every_history(fit: Fit, plan: Plan, baseline: Tally) -> bool:
    """Whether none of the histories that were continued could have had a new case."""
    if _has_outside_source(fit, plan) or baseline.infections.any():
        return False
    first = plan.window.first
    for draws in fit.posterior.with_histories(len(baseline.incidence)):
        cases = EarlierCases.before(draws.history, first)
        if not none_can_transmit(cases.onset, cases.removed, first):
            return False
    return True


def _has_outside_source(fit: Fit, plan: Plan) -> bool:
    """Whether any of the models that are simulated has infection from outside."""
    fits = fit.forecasters if plan.is_forecast else [fit]
    return any(SPARKS[own.model.spark].outside for own in fits)
