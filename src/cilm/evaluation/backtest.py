"""Forecasting again from earlier origins, with only what was known at each."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak, Window
from cilm.data.screening import Screening
from cilm.evaluation.holdout import blind_after
from cilm.evaluation.scores import RISK_BINS, auc, by_risk, crps
from cilm.evaluation.search.candidates import read_scope
from cilm.evaluation.search.select import BRIEF, BRIEF_HIDDEN, select
from cilm.evaluation.track_record import Backtest
from cilm.inference.chains import Settings
from cilm.inference.choice import Scope
from cilm.inference.fit import fit_briefly
from cilm.inference.result import Fit
from cilm.model.bound import bind, check_arguments
from cilm.model.model import Model
from cilm.model.observation import is_hidden, window_for
from cilm.model.variants import needs_clusters, without_clusters
from cilm.reading.networks import read_edges
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS
from cilm.runtime.parallel import job, run_tasks
from cilm.runtime.progress import hide_progress
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.control.policy import Policy
from cilm.simulation.predict import Plan, is_there, observed_until, simulate_fit
from cilm.simulation.prediction import ENDS, bands, count_by_step
from cilm.simulation.record import NAMES, last_complete, recorded_events
from cilm.simulation.start import POSITIVES

STEPS, ORIGINS, SIMULATIONS = 14, 6, 1000
_FEWEST_CASES, _FEWEST_STEPS = 10, 3  # before a default origin
_UNMIXED = 1.2  # R-hat


@job
def backtest(
    model: Model,
    outbreak: Outbreak,
    window: Any = None,
    *,
    origins: Any = None,
    steps: int | None = None,
    search: Any = False,
    candidates: Any = None,
    simulations: int = SIMULATIONS,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Backtest:
    """Fit from the window's start to each of some origins, forecast, and score that against the record.

    Nothing recorded after an origin reaches its clusters, its choice of model, its fit or its forecast.
    An origin from which the model cannot be fitted is left out, with a warning.

    Args:
        model: The model, or where a search starts.
        outbreak: The data.
        window: Where each fit starts, and until when the record is complete, if that is after its last case.
        origins: The last time that is taken as known, for each forecast. The default is up to six in the window.
        steps: How many steps to forecast. The default is 14, or a third of the window if that is less.
        search: As in `analyse`, to choose the model afresh at each origin. True searches what it does by default.
        candidates: As in `analyse`. Naming any turns the search on.
        simulations: How many epidemics to simulate from each origin.
        chains, draws, warmup: As in `fit`. The default is one chain of 500 draws, or 300 with hidden times.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the origins over its workers.
    """
    check_arguments(model, outbreak)
    scope = read_scope(model, outbreak, None if search is False and candidates else search, candidates)
    usual = BRIEF_HIDDEN if is_hidden(model, outbreak) else BRIEF
    sampling = [
        own if given is None else given for own, given in zip(usual, (chains, draws, warmup), strict=True)
    ]
    Settings(*sampling, target_accept=0.8)  # type: ignore[misc]
    scored = Scored.of(model, outbreak, window_for(model, outbreak, window))
    steps = scored.default_steps(STEPS) if steps is None else whole_number("steps", steps, 1, MAX_STEPS)
    chosen = scored.default_origins(steps, ORIGINS) if origins is None else scored.read_origins(origins)
    if not chosen:
        raise InputError(
            f"No origin has {_FEWEST_CASES} {scored.name} before it and {steps:,} steps of the window after it. Give "
            "--origins, or fewer --steps."
            if origins is None
            else "Give at least one origin, such as --origins 38,44,50."
        )
    simulations = whole_number("simulations", simulations, 1, MAX_DRAWS)
    return run_origins(
        Exercise(model, scope, scored, steps, simulations, tuple(sampling), choose_seed(seed)), chosen
    )


class Scored(NamedTuple):
    """The events that forecasts are held against."""

    outbreak: Outbreak
    window: Window
    hidden: bool
    name: str
    times: Floats
    lag: int
    """From infection to such an event, where the record is taken as exact."""
    end: int
    """The last step at which they are complete."""

    @classmethod
    def of(cls, model: Model, outbreak: Outbreak, window: Window) -> "Scored":
        outbreak = replace(outbreak, backdated=False)  # it may come from an old saved fit
        if not is_hidden(model, outbreak):
            lag, end = (outbreak.latent or 0) * outbreak.from_onsets, observed_until(outbreak, window.last)
            return cls(
                outbreak,
                window,
                False,
                "onsets" if lag else "cases",
                outbreak.infected + lag,
                lag,
                max(end, window.last) + lag,
            )
        (kind, times), complete = recorded_events(outbreak), last_complete(outbreak, window.last)
        if complete == -np.inf or (kind == POSITIVES and outbreak.survey_steps is None):
            raise InputError(
                "A backtest needs a count that can be foreseen: of detections, onsets, infections or the positives of "
                "regular surveys. Tests of suspects, and bounds from tracing, give none."
            )
        return cls(outbreak, window, True, NAMES[kind], times, 0, int(complete))

    def default_steps(self, most: int) -> int:
        return max(min(most, len(self.window.steps) // 3), 1)

    def default_origins(self, steps: int, most: int) -> list[int]:
        """Evenly spaced, and at least half a forecast apart. Each is followed by something to score."""
        known = np.cumsum(count_by_step(self.times - self.lag, self.window))
        possible = self.window.steps[(known >= _FEWEST_CASES) & (np.arange(len(known)) >= _FEWEST_STEPS - 1)]
        possible = possible[possible + steps <= self.window.last] + self.lag
        if (rounds := self.outbreak.survey_steps) is not None:
            possible = possible[
                np.isin(possible, rounds) & np.isin(possible, rounds[:-1][np.diff(rounds) <= steps])
            ]
        if not len(possible):
            return []
        n = min(most, int(np.ptp(possible)) // -(-steps // 2) + 1)
        return np.unique(possible[np.linspace(len(possible) - 1, 0, n).round().astype(int)]).tolist()

    def read_origins(self, origins: Any) -> list[int]:
        calendar = self.outbreak.calendar
        if isinstance(origins, str):
            origins = [] if origins == "none" else origins.split(",")
        steps = sorted(
            {calendar.to_step(x) for x in (origins if isinstance(origins, Iterable) else [origins])}
        )
        first = self.window.first + self.lag
        if outside := [step for step in steps if not first <= step < self.end]:
            raise InputError(
                f"The origin {listing(map(calendar.label, outside))} is outside the record. Each needs a step to fit "
                f"and a step to score, so give origins from {calendar.label(first)} to {calendar.label(self.end - 1)}. "
                "If observation went on with no new case, end --window later."
            )
        return steps


class Exercise(NamedTuple):
    """What all origins share."""

    model: Model
    scope: Scope
    scored: Scored
    steps: int
    simulations: int
    sampling: tuple[int, ...]
    seed: int


class _Forecast(NamedTuple):
    counts: np.ndarray
    """By epidemic and step."""
    who: np.ndarray
    risk: Floats
    model: str
    r_hat: float


class _Refusal(NamedTuple):
    """Why no forecast could be made from an origin."""

    reason: str


def run_origins(exercise: Exercise, origins: list[int]) -> Backtest:
    """Forecast from each origin, and score those that could be fitted. It is an error if none could."""
    scored, calendar = exercise.scored, exercise.scored.outbreak.calendar
    networks = {
        name: read_edges(network, scored.outbreak) for name, network in exercise.model.networks.items()
    }
    task = partial(_forecast_or_refusal, exercise._replace(model=replace(exercise.model, networks=networks)))
    # The latest take longest, so they go first.
    outcomes = list(run_tasks(task, origins[::-1], "Forecasting from earlier origins", remote=True))[::-1]
    made: dict[int, _Forecast] = {}
    refused: dict[str, list[str]] = {}
    for origin, outcome in zip(origins, outcomes, strict=True):
        if isinstance(outcome, _Refusal):
            refused.setdefault(outcome.reason, []).append(calendar.label(origin))
        else:
            made[origin] = outcome
    if not made:
        raise InputError(" ".join(f"From the origin {listing(at)}: {why}" for why, at in refused.items()))
    left_out = [
        f"The track record leaves out {listing(at)}, as the model could not be fitted to what was known then. "
        f"That attempt stopped with a message whose advice is for it alone: {why}"
        for why, at in refused.items()
    ]
    return _score(exercise, list(made), list(made.values()), left_out)


def _score(exercise: Exercise, origins: list[int], forecasts: list[_Forecast], notes: list[str]) -> Backtest:
    scored, calendar = exercise.scored, exercise.scored.outbreak.calendar
    rows, curves, risks = [], [], np.zeros((len(RISK_BINS) - 1, 3))
    for origin, forecast in zip(origins, forecasts, strict=True):
        ahead = Window(origin + 1, min(origin + exercise.steps, scored.end))
        observed, counts = count_by_step(scored.times, ahead), forecast.counts
        happened, totals = ahead.holds(scored.times[forecast.who]), counts.sum(axis=1)
        (median, low, high), seen, baseline = (
            bands(totals),
            int(observed.sum()),
            _carried_on(scored, origin, ahead),
        )
        rows.append(
            {"observed": seen, "median": median, "low": low, "high": high, "crps": crps(totals, seen)}
            | {
                "baseline": baseline,
                "auc": auc(forecast.risk, happened),
                "baseline_error": abs(baseline - seen),
            }
            | {"held": bool(low <= seen <= high), "steps": len(observed), "model": forecast.model}
        )
        columns = {
            "origin": calendar.times([origin])[0],
            "step": ahead.steps,
            "time": calendar.times(ahead.steps),
        }
        curves.append(
            pd.DataFrame(columns | {"observed": observed} | dict(zip(ENDS, bands(counts), strict=True)))
        )
        risks += by_risk(forecast.risk, happened)
    table = pd.DataFrame(rows)
    table.insert(0, "origin", calendar.times(origins))
    calibration = pd.DataFrame(list(pairwise(RISK_BINS)), columns=["risk_from", "risk_to"], dtype=float)
    calibration = calibration.assign(
        individuals=risks[:, 0].astype(int), expected=risks[:, 1], observed=risks[:, 2].astype(int)
    )
    shown = Window(scored.window.first + scored.lag, min(origins[-1] + exercise.steps, scored.end))
    return Backtest(
        table=table,
        curves=pd.concat(curves, ignore_index=True),
        calibration=calibration,
        recorded=scored.name,
        steps=exercise.steps,
        n_simulations=exercise.simulations,
        seed=exercise.seed,
        warnings=(*notes, *_warnings(exercise, origins, forecasts)),
        calendar=calendar,
        _origins=tuple(origins),
        _counts=pd.Series(count_by_step(scored.times, shown), shown.steps),
    )


def _carried_on(scored: Scored, origin: int, ahead: Window) -> float:
    """The rate over half as many steps as the forecast has: twice last week's count, for two weeks.

    Surveys record nothing between them, so their rate is taken from one survey to another.
    """
    since, until, length = origin - -(-len(ahead.steps) // 2), origin, len(ahead.steps)
    if (rounds := scored.outbreak.survey_steps) is not None and len(past := rounds[rounds <= origin]) > 1:
        until, since = past[-1], past[:-1][past[:-1] <= since].max(initial=past[0])
        length = rounds[rounds <= ahead.last][-1] - until
    return float(Window(since + 1, until).holds(scored.times).sum() * length / (until - since))


def _forecast_or_refusal(exercise: Exercise, origin: int) -> _Forecast | _Refusal:
    try:
        with hide_progress():
            return _forecast(exercise, origin)
    except InputError as error:
        return _Refusal(str(error))


def _forecast(exercise: Exercise, origin: int) -> _Forecast:
    scored, seed = (
        exercise.scored,
        int(stream(exercise.seed, "origin", origin - exercise.scored.window.first).integers(2**31)),
    )
    fitted, last = Window(scored.window.first, origin - scored.lag), min(origin + exercise.steps, scored.end)
    known = scored.outbreak.known_by(origin)
    known = _with_surveys_ahead(known, scored.outbreak, origin, last) if scored.hidden else known
    networks = {name: _contacts_by(own.contacts, origin) for name, own in exercise.model.networks.items()}
    model = replace(blind_after(exercise.model, fitted.last), networks=networks)
    fit = _fit(model, exercise, known, fitted, seed)
    plan = Plan(Window(fitted.last + 1, last - scored.lag), True, False, [Policy()])
    (tally,) = simulate_fit(fit, plan, exercise.simulations, seed)
    # Those who seemed to be absent can still become cases, and then count against the forecast.
    who = np.flatnonzero(np.isnan(known.found) & np.isnan(known.culled))
    who = who[is_there(fit, plan.window)[who] | Window(origin + 1, last).holds(scored.times[who])]
    counts, cases = (tally.detections, tally.found) if scored.hidden else (tally.incidence, tally.infections)
    return _Forecast(
        counts, who, cases[who] / exercise.simulations, _in_short(fit.model), fit.diagnostics["r_hat"].max()
    )


def _fit(model: Model, exercise: Exercise, known: Outbreak, window: Window, seed: int) -> Fit:
    chains, draws, warmup = exercise.sampling
    fit = partial(fit_briefly, chains=chains, draws=draws, warmup=warmup, seed=seed)
    if exercise.scope.is_empty:
        return fit(bind(model, known, window, seed))
    return select(bind(start_of_search(model), known, window, seed), exercise.scope, fit, seed, None)


def start_of_search(model: Model) -> Model:
    """A search never takes up clusters that see the infections, so there is no need to find them."""
    sees = getattr(model.clusters, "temporal", False) or getattr(model.clusters, "saw_infections_until", None)
    return without_clusters(model) if sees and not needs_clusters(model) else model


def _contacts_by(edges: Edges, origin: int) -> Edges:
    """One that had not yet ended goes on."""
    begun = edges.take(edges.first <= origin)
    return begun._replace(last=np.where(begun.last > origin, np.inf, begun.last))


def _with_surveys_ahead(known: Outbreak, whole: Outbreak, origin: int, last: int) -> Outbreak:
    """The dates of later surveys are taken as planned, and everyone as visited."""
    if whole.survey_steps is None or known.tests is None or recorded_events(whole)[0] != POSITIVES:
        return known
    rounds = whole.survey_steps[whole.survey_steps <= last]
    who, step = (x.ravel() for x in np.meshgrid(np.arange(len(known)), rounds[rounds > origin]))
    return replace(
        known, survey_steps=rounds, tests=known.tests.joined(Screening(who, step, np.zeros(len(who), bool)))
    )


def _in_short(model: Model) -> str:
    parts = [model.kernel.name if model.kernel else "networks", *["drift"] * model.drift]
    parts += [f"{model.spark} spark"] * (model.spark != "none")
    return ", ".join(parts + [f"{role} by {formula}" for role, formula in model.formulas.items()])


def _warnings(exercise: Exercise, origins: list[int], forecasts: list[_Forecast]) -> Iterable[str]:
    label = exercise.scored.outbreak.calendar.label
    if short := [origin for origin in origins if origin + exercise.steps > exercise.scored.end]:
        yield (
            f"The record ends at {label(exercise.scored.end)}, so only the steps until then are scored from "
            f"{listing(map(label, short))}. If observation went on with no new case, end --window later."
        )
    if unmixed := [origin for origin, own in zip(origins, forecasts, strict=True) if own.r_hat > _UNMIXED]:
        yield (
            f"The short fits behind the earlier forecasts from {listing(map(label, unmixed))} had not settled, so "
            "their scores are rough. Run `backtest` with more --draws."
        )
