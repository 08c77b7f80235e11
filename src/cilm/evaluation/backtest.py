"""Forecasting again from earlier origins, with only what was known at each, and scoring those forecasts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.as_filed import seen_before_their_reports
from cilm.evaluation.origin_forecast import BacktestPlan, OriginForecast, forecast_from
from cilm.evaluation.scored_events import FEWEST_CASES, Scored
from cilm.evaluation.scores import auc, calibration, crps
from cilm.evaluation.search.candidates import read_scope
from cilm.evaluation.search.select import brief_sampling
from cilm.evaluation.track_record import Backtest
from cilm.inference.chains import Settings
from cilm.model.bound import check_arguments
from cilm.model.model import Model
from cilm.model.observation import is_hidden, window_for
from cilm.options.analysis import SearchOptions
from cilm.options.declaration import takes
from cilm.options.evaluation import BacktestOptions
from cilm.options.running import RunOptions
from cilm.reading.contacts.networks import read_edges
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, listing, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job, run_tasks, using
from cilm.runtime.progress import hide_progress
from cilm.runtime.seeds import choose_seed
from cilm.simulation.bands import bands, count_by_step

STEPS = 14
"""How far ahead each forecast goes by default."""
ORIGINS = 6
"""The most origins that are chosen by default."""
_MOST_R_HAT = 1.2
"""The fits behind the forecasts are short, so they are warned of only above this."""
_MOST_SIDE_BY_SIDE = 100_000_000
"""Past this many individuals times steps, origins are fitted one at a time, since each can take a gigabyte."""


@dataclass(frozen=True, eq=False)
class BacktestArguments(RunOptions, SearchOptions, BacktestOptions):
    """The arguments of `backtest`, which describes those that are not options."""

    model: Model
    outbreak: Outbreak
    window: Any = None
    _: KW_ONLY
    search: Any = False


@job
@takes(BacktestArguments)
def backtest(asked: BacktestArguments) -> Backtest:
    """Fit from the window's start to each of some origins, forecast, and score that against the record.

    Nothing recorded after an origin reaches its clusters, its choice of model, its fit or its forecast.
    An origin from which the model cannot be fitted is left out, with a warning. With `search=True`, or any
    `search` or `candidates`, the model is chosen afresh at each origin. By default there is no search.

    Args:
        model: The model, or where a search starts.
        outbreak: The data.
        window: Where each fit starts, and until when the record is complete, if that is after its last case.
    """
    model, outbreak, search = asked.model, asked.outbreak, asked.search
    check_arguments(model, outbreak)
    if search is False and asked.candidates:  # naming a candidate turns the search on
        search = None
    scope = read_scope(model, outbreak, search, asked.candidates)
    usual = brief_sampling(is_hidden(model, outbreak))
    sampling = (
        usual.chains if asked.chains is None else asked.chains,
        usual.draws if asked.draws is None else asked.draws,
        usual.warmup if asked.warmup is None else asked.warmup,
    )
    Settings(*sampling, target_accept=0.8)  # refuses bad counts before any origin is tried
    scored = Scored.of(model, outbreak, window_for(model, outbreak, asked.window))
    steps = (
        scored.default_steps(STEPS)
        if asked.steps is None
        else whole_number("steps", asked.steps, 1, MAX_STEPS)
    )
    chosen = _choose_origins(scored, asked.origins, steps)
    plan = BacktestPlan(
        model=model,
        scope=scope,
        scored=scored,
        steps=steps,
        simulations=whole_number("simulations", asked.simulations, 1, MAX_DRAWS),
        sampling=sampling,
        seed=choose_seed(asked.seed),
        combine=bool(asked.combine),
    )
    return run_origins(plan, chosen)


def _choose_origins(scored: Scored, origins: Any, steps: int) -> list[int]:
    """The user's origins as steps, or else the default ones. There must be at least one."""
    if origins is not None:
        if chosen := scored.read_origins(origins):
            return chosen
        raise InputError(
            "Give at least one origin, such as --origins 38,44,50.",
            code="no-origins",
            options={"origins": None},
        )
    if chosen := scored.default_origins(steps, ORIGINS):
        return chosen
    raise InputError(
        f"No origin has {FEWEST_CASES} {scored.name} before it and {steps:,} steps of the window after it.",
        "Give --origins, or fewer --steps.",
        code="no-origins",
        options={"origins": None, "steps": None},
    )


def run_origins(
    plan: BacktestPlan, origins: list[int], made: Mapping[int, OriginForecast] | None = None
) -> Backtest:
    """Forecast from each origin, and score those that could be fitted. It is an error if none could.

    `made` has any of the forecasts that an earlier run has made already.
    """
    outbreak = plan.scored.outbreak
    networks = {name: read_edges(network, outbreak) for name, network in plan.model.networks.items()}
    task = partial(_forecast_or_refusal, plan._replace(model=replace(plan.model, networks=networks)))
    # The latest take longest, so they go first.
    outcomes: dict[int, OriginForecast | Notice] = dict(made or {})
    if wanted := [origin for origin in origins[::-1] if origin not in outcomes]:
        is_large = len(outbreak) * len(plan.scored.window.steps) > _MOST_SIDE_BY_SIDE
        with using(threads=1 if is_large else None):
            made_now = list(run_tasks(task, wanted, "Forecasting from earlier origins", remote=True))
        outcomes |= zip(wanted, made_now, strict=True)
    forecasts: dict[int, OriginForecast] = {}
    refusals: dict[Notice, list[str]] = {}
    for origin, outcome in sorted(outcomes.items()):
        if isinstance(outcome, Notice):
            refusals.setdefault(outcome, []).append(outbreak.calendar.label(origin))
        else:
            forecasts[origin] = outcome
    if not forecasts:
        raise _all_refused(refusals)
    warnings = (*_refusal_warnings(refusals), *_scoring_warnings(plan, forecasts))
    return _score(plan, forecasts, warnings)


def _forecast_or_refusal(plan: BacktestPlan, origin: int) -> OriginForecast | Notice:
    """The forecast from an origin, or else why none could be made."""
    try:
        with hide_progress():
            return forecast_from(plan, origin)
    except InputError as error:
        return error.notice


def _all_refused(refusals: Mapping[Notice, list[str]]) -> InputError:
    """One error that gives every origin's reason. It has the code and the remedy of the last."""
    *earlier, last = (why.introduced_by(f"From the origin {listing(at)}: ") for why, at in refusals.items())
    cause = " ".join([*earlier, last.cause])
    return InputError(cause, last.remedy, code=last.code, rows=last.rows, options=last.options)


def _refusal_warnings(refusals: Mapping[Notice, list[str]]) -> Iterator[Notice]:
    """A refusal's advice is for its own fit alone, so it is quoted, and is not offered as a remedy."""
    for why, origins in refusals.items():
        cause = (
            f"The track record leaves out {listing(origins)}, as the model could not be fitted to what was known "
            f"then. That attempt stopped with a message whose advice is for it alone: {why}"
        )
        yield why.changed(cause=cause, remedy="", options={}, severity=Severity.WARNING)


def _scoring_warnings(plan: BacktestPlan, forecasts: Mapping[int, OriginForecast]) -> Iterator[Notice]:
    label = plan.scored.outbreak.calendar.label
    if cut_short := [origin for origin in forecasts if origin + plan.steps > plan.scored.end]:
        yield Notice(
            f"The record ends at {label(plan.scored.end)}, so only the steps until then are scored from "
            f"{listing(map(label, cut_short))}.",
            "If observation went on with no new case, end --window later.",
            code="record-ends-early",
            options={"window": None},
        )
    yield from seen_before_their_reports(plan.scored.outbreak, list(forecasts))
    if unsettled := [origin for origin, forecast in forecasts.items() if forecast.r_hat > _MOST_R_HAT]:
        yield Notice(
            f"The short fits behind the earlier forecasts from {listing(map(label, unsettled))} had not settled, so "
            "their scores are rough.",
            "Run `backtest` with more --draws.",
            code="backtest-not-converged",
            options={"draws": None},
        )


def _score(
    plan: BacktestPlan, forecasts: Mapping[int, OriginForecast], warnings: tuple[Notice, ...]
) -> Backtest:
    """Hold the forecasts, by origin, against the record."""
    scored = plan.scored
    calendar, hosts = scored.outbreak.calendar, scored.outbreak.hosts
    origins = list(forecasts)
    table = pd.DataFrame([_totals(scored, forecast) for forecast in forecasts.values()])
    table.insert(0, "origin", calendar.times(origins))
    shown = Window(scored.window.first + scored.lag, forecasts[origins[-1]].ahead.last)
    return Backtest(
        table=table,
        curves=pd.concat([_curve(scored, *each) for each in forecasts.items()], ignore_index=True),
        calibration=calibration(
            [forecast.risk for forecast in forecasts.values()],
            [_happened(scored, forecast) for forecast in forecasts.values()],
        ),
        recorded=scored.name,
        steps=plan.steps,
        n_simulations=plan.simulations,
        seed=plan.seed,
        warnings=warnings,
        calendar=calendar,
        origin_steps=tuple(origins),
        forecasts=forecasts,
        combine=plan.combine,
        area_noun=None if hosts is None else hosts.areas.noun,
        outcomes={origin: _happened(scored, forecast) for origin, forecast in forecasts.items()},
        recorded_counts=pd.Series(count_by_step(scored.times, shown), shown.steps),
    )


def _happened(scored: Scored, forecast: OriginForecast) -> Bools:
    """Whether each individual who was given a risk was then recorded within the forecast's steps."""
    return forecast.ahead.holds(scored.times[forecast.who])


def _totals(scored: Scored, forecast: OriginForecast) -> dict[str, Any]:
    """A forecast's row of `Backtest.table`."""
    observed = int(forecast.ahead.holds(scored.times).sum())
    totals = forecast.counts.sum(axis=1)
    median, low, high = bands(totals)
    baseline = scored.recent_counts_carried_on(forecast.ahead)
    return {
        "observed": observed,
        "median": median,
        "low": low,
        "high": high,
        "crps": crps(totals, observed),
        "baseline": baseline,
        "auc": auc(forecast.risk, _happened(scored, forecast)),
        "baseline_error": abs(baseline - observed),
        "held": bool(low <= observed <= high),
        "steps": len(forecast.ahead.steps),
        "model": forecast.model,
        "model_crps": _crps_of_total(forecast.model_counts, observed),
        "counts_crps": _crps_of_total(forecast.carried_on, observed),
    }


def _crps_of_total(counts: Ints | None, observed: int) -> float:
    """The score of a forecast that is given by simulation and step, or NaN if there was none."""
    return math.nan if counts is None else crps(counts.sum(axis=1), observed)


def _curve(scored: Scored, origin: int, forecast: OriginForecast) -> pd.DataFrame:
    """A forecast's rows of `Backtest.curves`."""
    calendar = scored.outbreak.calendar
    median, low, high = bands(forecast.counts)
    return pd.DataFrame(
        {
            "origin": calendar.times([origin])[0],
            "step": forecast.ahead.steps,
            "time": calendar.times(forecast.ahead.steps),
            "observed": count_by_step(scored.times, forecast.ahead),
            "median": median,
            "low": low,
            "high": high,
        }
    )
