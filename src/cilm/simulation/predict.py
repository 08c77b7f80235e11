"""Predictive checks, forecasts and what-if scenarios."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.location import with_own_coordinates
from cilm.data.outbreak import Outbreak, Window
from cilm.inference.result import Fit, check_is_fit
from cilm.model.sparks import SPARKS
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS, require_memory
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.control.control import Control
from cilm.simulation.control.scenarios import BASELINE, Scenarios
from cilm.simulation.course import assumptions
from cilm.simulation.posterior_predictive import Plan, observed_until, recorded_counts, simulate_posterior
from cilm.simulation.prediction import ENDS, Prediction, Trend, bands, count_by_step
from cilm.simulation.record import Cases, last_complete
from cilm.simulation.start import all_spent, no_source_warning, start_warnings
from cilm.simulation.state import Tally
from cilm.simulation.totals import add_up, ranking_warnings, unfinished
from cilm.text.wording import counted

__all__ = ["BASELINE", "SIMULATIONS", "Prediction", "predict"]

SIMULATIONS = 500
_STEADY = 40  # with fewer, the ends of a 95% band are just the extremes
_CERTAIN = 1 - 1e-6  # allows for rounding in a sum of chances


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
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Prediction:
    """Simulate epidemics from a fit's posterior.

    With neither `steps` nor `after`, this checks the fit: it reruns the fitted window from its initial state.
    Otherwise it forecasts, from the cases known at the start, and uses no onset or removal recorded later.
    With hidden times, each epidemic starts from a sampled history, and its detections are simulated too.

    Args:
        fit: From `fit` or `load`.
        steps: How many steps to forecast. The default, with `after`, runs to the end of the fitted window.
        after: The last time that is taken as known. The default is the end of the fitted window.
        simulations: How many epidemics to simulate for each scenario.
        replay_culls: Whether those never recorded as cases are still removed when the record says.
            By default a check replays these culls and a forecast does not.
        controls: What-if scenarios to set beside the baseline, by name. All share their random numbers.
        costs: Of a 'case', a 'cull' and a 'vaccination', each a number or a column's name. Any left out is 0.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the simulations over its workers.
    """
    check_is_fit(fit)
    simulations = whole_number("simulations", simulations, 1, MAX_DRAWS)
    outbreak, seed = fit.outbreak, choose_seed(seed)
    is_forecast = steps is not None or after is not None
    window = _forecast_window(fit, steps, after) if is_forecast else fit.window
    replay_culls = not is_forecast if replay_culls is None else bool(replay_culls)
    scenarios = Scenarios(controls, costs, fit.model, outbreak, window, fit.has_hidden_times)
    policies = scenarios.policies
    size = (48.0 if not fit.has_hidden_times else 56.0) * len(policies) * simulations * len(window.steps)
    require_memory(size, "Holding the curves", "Use fewer --simulations or --steps.")
    plan = Plan(window, is_forecast, replay_culls, list(policies.values()))
    tallies = dict(zip(policies, simulate_fit(fit, plan, simulations, seed), strict=True))
    found = (_from_record if not fit.has_hidden_times else _from_histories)(fit, plan, tallies, simulations)
    notes = [*found.pop("warnings"), *_reliability_warnings(fit, simulations)]
    still_going, horizon = unfinished(tallies), counted(len(window.steps), outbreak.calendar.unit)
    notes += [*scenarios.warnings(), *ranking_warnings(scenarios, still_going, horizon)]
    return Prediction(
        **found,
        totals=add_up(tallies, scenarios),
        controls=scenarios.controls,
        ranges=scenarios.ranges,
        costs=scenarios.costs,
        host=outbreak.host,
        controls_as_given=dict(controls or {}),
        share_unfinished=still_going,
        trend=Trend.of(tallies[BASELINE], len(fit.window.steps)),
        window=window,
        is_forecast=is_forecast,
        replay_culls=replay_culls,
        n_simulations=simulations,
        seed=seed,
        warnings=tuple(notes),
        calendar=outbreak.calendar,
        distance_unit=outbreak.distance_unit,
        assumptions=tuple(assumptions(fit.posterior.bound, window)) if is_forecast else (),
    )


def simulate_fit(fit: Fit, plan: Plan, n: int, seed: int) -> list[Tally]:
    """A tally for each policy. In a forecast, any rivals of a chosen model take their shares of the epidemics."""
    rivals = fit.choice.rivals if plan.is_forecast and fit.choice else ()
    counts = np.diff(np.round(n * np.cumsum([0, *(share for share, _ in rivals)]))).astype(int).tolist()
    seeds = stream(seed, "rivals").integers(2**31, size=len(rivals)).tolist()
    parts = [(fit, n - sum(counts), seed), *zip((rival for _, rival in rivals), counts, seeds, strict=True)]
    tallies = [
        simulate_posterior(own.posterior, own.conditioned, plan, count, own_seed)
        for own, count, own_seed in parts
        if count
    ]
    return [reduce(Tally.joined, own) for own in zip(*tallies, strict=True)]


def what_is_recorded(fit: Fit, plan: Plan) -> tuple[str, Floats]:
    """Its name, and its count at each step, with NaN after the record ends."""
    return recorded_counts(fit.posterior, plan.window)


def _from_record(fit: Fit, plan: Plan, tallies: dict[str, Tally], n: int) -> dict[str, Any]:
    """The fields of a `Prediction` that come from simulating, with exact times."""
    (window, is_forecast, *_), outbreak, start = plan, fit.outbreak, plan.start(fit.outbreak, fit.conditioned)
    notes = _look_ahead_warnings(fit, window.first, start.replayed) if is_forecast else []
    observed = what_is_recorded(fit, plan)[1]
    return {
        "curves": {name: _curve(outbreak, window, observed, tally) for name, tally in tallies.items()},
        "risk": _risk(outbreak, start.at_risk & is_there(fit, window), tallies[BASELINE].infections / n),
        "warnings": notes + start_warnings(outbreak, start, _from_outside(fit, plan)),
        "steps_to_infection": tallies[BASELINE].waits,
    }


def _from_histories(fit: Fit, plan: Plan, tallies: dict[str, Tally], n: int) -> dict[str, Any]:
    """The same, with hidden times."""
    (window, is_forecast, replay, policies), outbreak, hidden = plan, fit.outbreak, fit.hidden
    assert hidden is not None
    record = plan.record(fit.posterior.bound)
    outset = record.outset(window, replay, np.arange(len(outbreak)))
    notes = _look_ahead_warnings(fit, window.first, outset.replayed) if is_forecast else []
    earlier_cases = (Cases.before(each.history, window.first) for each in fit.posterior.with_histories(n))
    spent = (all_spent(cases.onset, cases.removed, window.first) for cases in earlier_cases)
    if not _from_outside(fit, plan) and not tallies[BASELINE].infections.any() and all(spent):
        notes.append(no_source_warning(outbreak, window.first, " in any of the sampled histories used"))
    notes += record.warnings(outset, has_controls=len(policies) > 1)
    earlier = hidden.step < window.first
    already = np.bincount(hidden.who[earlier], hidden.probability[earlier], len(outbreak))
    already = np.where(already < _CERTAIN, already, 1.0)
    at_risk = (already < 1) & ~(outbreak.culled < window.first) & is_there(fit, window)
    risk = tallies[BASELINE].infections / n
    risk = np.minimum(risk, 1 - already) if fit.choice else risk  # a rival has other histories
    until = last_complete(outbreak, fit.window.last)
    observed = count_by_step(outbreak.infected, window, until if record.dates_infections else -np.inf)
    recorded = {"detected_observed": what_is_recorded(fit, plan)[1]}
    curves = {
        name: _curve(outbreak, window, observed, tally).assign(
            **recorded,
            **{f"detected_{end}": x for end, x in zip(ENDS, bands(tally.detections), strict=True)},
        )
        for name, tally in tallies.items()
    }
    return {
        "curves": curves,
        "risk": _risk(outbreak, at_risk, risk, infected_already=already),
        "warnings": notes,
        "steps_to_infection": tallies[BASELINE].waits,
        "recorded": record.name,
        "controls_follow": record.signal,
        "surveyed_steps": outset.surveyed,
    }


def _from_outside(fit: Fit, plan: Plan) -> bool:
    return any(SPARKS[own.model.spark].outside for own in (fit.forecasters if plan.is_forecast else [fit]))


def is_there(fit: Fit, window: Window) -> Bools:
    """At any step of a window."""
    episodes = fit.posterior.bound.episodes
    rows = (episodes.first <= window.last) & (episodes.last >= window.first)
    return np.bincount(episodes.who[rows], minlength=len(fit.outbreak)) > 0


def _forecast_window(fit: Fit, steps: int | None, after: Any) -> Window:
    label = fit.outbreak.calendar.label
    known = fit.window.last if after is None else fit.outbreak.calendar.to_step(after)
    if fit.has_hidden_times and not fit.window.first - 1 <= known <= fit.window.last:
        raise InputError(
            f"With hidden times, a forecast starts from the fit's own histories, so --after must be from "
            f"{label(fit.window.first - 1)} to {label(fit.window.last)}. To forecast from {label(known)}, fit "
            "with a --window that ends then."
        )
    if known > (end := max(observed_until(fit.outbreak, fit.window.last), fit.window.last)):
        raise InputError(
            f"The record ends at {label(end)}, so the state at {label(known)} is not known. Give an earlier "
            "--after or, if observation went on with no new case, fit with a --window that ends later."
        )
    if steps is not None:
        return Window(known + 1, known + whole_number("steps", steps, 1, MAX_STEPS))
    if known >= fit.window.last:
        raise InputError(
            f"The fitted window ends at {label(fit.window.last)}, which leaves nothing after {label(known)}. "
            "Say how far to forecast with --steps."
        )
    return fit.outbreak.window(Window(known + 1, fit.window.last))


def _curve(outbreak: Outbreak, window: Window, observed: Floats, tally: Tally) -> pd.DataFrame:
    columns = {"step": window.steps, "time": outbreak.calendar.times(window.steps), "observed": observed}
    columns |= dict(zip(ENDS, bands(tally.incidence), strict=True))
    if tally.backlog.size:
        columns |= {f"backlog_{end}": x for end, x in zip(ENDS, bands(tally.backlog), strict=True)}
    return pd.DataFrame(columns)


def _risk(outbreak: Outbreak, at_risk: Bools, share: Floats, **more: np.ndarray) -> pd.DataFrame:
    x, y = np.full((2, len(outbreak)), np.nan) if outbreak.positions is None else outbreak.positions.T
    risk = np.where(at_risk, share, np.nan)
    table = pd.DataFrame({"id": outbreak.ids, "x": x, "y": y, "at_risk": at_risk, "risk": risk, **more})
    return with_own_coordinates(table, outbreak)


def _look_ahead_warnings(fit: Fit, first: int, replayed: Floats) -> list[str]:
    label, notes = fit.outbreak.calendar.label, []
    clusters_saw = fit.partition.saw_infections_until if fit.partition else None
    if fit.window.last >= first:
        notes.append(
            f"The fit saw the steps up to {label(fit.window.last)}, so this forecast from "
            f"{label(first - 1)} will look better than a real one. For a fair test, fit with a "
            f"--window that ends at {label(first - 1)}."
        )
    elif clusters_saw is not None and clusters_saw >= first:
        notes.append(
            f"The clusters saw the infections up to {label(clusters_saw)}, so this forecast will look better "
            f"than a real one. For a fair test, cluster on the data up to {label(first - 1)}."
        )
    if np.isfinite(replayed).any():
        notes.append("This forecast replays culls that were recorded after its start, and not known then.")
    return notes


def _reliability_warnings(fit: Fit, simulations: int) -> list[str]:
    notes = []
    if unexplained := int((~fit.outbreak.introduced[fit.conditioned]).sum()):
        notes.append(
            f"The fit took {unexplained:,} of its infections as given, because its model has no "
            "source for them. The simulations have none like them, so they will run low. Fit with a spark."
        )
    if not fit.converged:
        notes.append("The fit has not converged, so this prediction is not reliable. See the fit's warnings.")
    if simulations < _STEADY:
        notes.append(f"{simulations} simulations are too few for a 95% band. Use --simulations 100 or more.")
    return notes
