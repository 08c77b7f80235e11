"""Predictive checks, forecasts and what-if scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak, Window
from cilm.inference.result import Draws, Fit, check_is_fit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.display import Printable
from cilm.runtime.errors import InputError, listing, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS, require_memory
from cilm.runtime.parallel import job, run_tasks
from cilm.runtime.seeds import choose_seed, stream
from cilm.simulation.compiled_model import CompiledModel, compile_model
from cilm.simulation.control import Control, Policy
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.start import Start, make_start, start_warnings
from cilm.simulation.state import Tally
from cilm.text.wording import counted, percent

SIMULATIONS = 500
_TASK_SIZE = 50_000  # individuals times simulations. It must not depend on the number of threads.
_STEADY = 40  # with fewer, the ends of a 95% band are just the extremes
BASELINE = "baseline"
# Simulations. Only from about 300 does infection in all of them put the chance above 99%, with 95% confidence.
_ENOUGH_FOR_PERCENT, _ENOUGH_FOR_99 = 100, 300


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
    _waits: Ints
    """By individual, the steps until its infection, summed over the baseline's epidemics that infected it."""

    @property
    def curve(self) -> pd.DataFrame:
        """The baseline's curve."""
        return self.curves[BASELINE]

    def _highest_risks(self, most: int) -> pd.DataFrame:
        """Rows of `risk`. Of equal risks, the one that was infected sooner comes first."""
        share = self.risk["risk"].fillna(0).to_numpy()
        order = np.lexsort((self._waits, -share))[:most]
        return self.risk.iloc[order[share[order] > 0]]

    def _chance(self, share: float) -> str:
        """A share of the simulations, claiming no more precision than their number gives."""
        n = self.n_simulations
        if n < _ENOUGH_FOR_PERCENT or (share >= 0.995 and n < _ENOUGH_FOR_99):
            return f"{round(share * n):,} of {n:,} simulations"
        return percent(share) if share >= 0.1 or n >= 1000 else f"{share:.0%}" if share >= 0.01 else "<1%"

    def _name_highest_risks(self, most: int) -> str:
        top = self._highest_risks(most)
        tied = int((self.risk["risk"] == top["risk"].iloc[0]).sum())
        if tied <= most:
            return f"Highest: {listing((f'id {row.id} ({self._chance(row.risk)})' for row in top.itertuples()), most)}."
        return (
            f"The highest risk ({self._chance(top['risk'].iloc[0])}) is shared by {tied:,}. Among those infected "
            f"soonest were {listing((f'id {name}' for name in top['id']), most)}."
        )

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
        noun = noun.removesuffix("s") if round(median) == 1 else noun
        return f"{median:,.0f} {noun}" + f" (95% interval {low:,.0f} to {high:,.0f})" * bool(low < high)


@job
def predict(
    fit: Fit,
    steps: int | None = None,
    *,
    after: Any = None,
    simulations: int = SIMULATIONS,
    replay_culls: bool | None = None,
    controls: Mapping[str, Control] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Prediction:
    """Simulate epidemics from a fit's posterior.

    With neither `steps` nor `after`, this checks the fit: it reruns the fitted window from its initial state.
    Otherwise it forecasts, from the cases known at the start, and uses no onset or removal recorded later.

    Args:
        fit: From `fit` or `load`.
        steps: How many steps to forecast. The default, with `after`, runs to the end of the fitted window.
        after: The last time that is taken as known. The default is the end of the fitted window.
        simulations: How many epidemics to simulate for each scenario.
        replay_culls: Whether those never infected in the record are still removed when it says.
            By default a check replays these culls and a forecast does not.
        controls: What-if scenarios to set beside the baseline, by name.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the simulations over its workers.
    """
    check_is_fit(fit)
    simulations = whole_number("simulations", simulations, 1, MAX_DRAWS)
    runs, outbreak, seed = fit._spaced_draws(simulations), fit.outbreak, choose_seed(seed)
    is_forecast = steps is not None or after is not None
    window = _forecast_window(fit, steps, after) if is_forecast else fit.window
    replay_culls = not is_forecast if replay_culls is None else bool(replay_culls)
    controls = checked_controls(controls, outbreak)
    policies = [Policy(), *(control.policy for control in controls.values())]
    size = 32.0 * len(policies) * simulations * len(window.steps)
    require_memory(size, "Holding the curves", "Use fewer --simulations or --steps.")
    known_until = window.first - 1 if is_forecast else None
    start, *_ = starts = [
        make_start(outbreak, run.history, window, replay_culls, known_until) for run in runs
    ]
    tallies = _simulate_runs(runs, starts, policies, seed)

    names = [BASELINE, *controls]
    notes = [
        *(_look_ahead_warnings(fit, start) if is_forecast else ()),
        *start_warnings(outbreak, start, runs[0].bound.rate.spark.outside),
        *_reliability_warnings(fit, simulations),
    ]
    return Prediction(
        curves={name: _curve(fit, window, tally) for name, tally in zip(names, tallies, strict=True)},
        risk=_risk(outbreak, start, tallies[0].infections / simulations),
        totals=_totals(names, tallies),
        controls=controls,
        window=window,
        is_forecast=is_forecast,
        replay_culls=replay_culls,
        n_simulations=simulations,
        seed=seed,
        warnings=tuple(notes),
        calendar=outbreak.calendar,
        distance_unit=outbreak.distance_unit,
        _waits=tallies[0].waits,
    )


def _observed_until(fit: Fit) -> int:
    if fit.outbreak.last_survey is not None:
        return fit.outbreak.last_survey
    return int(np.nanmax(fit.outbreak.infected, initial=fit.window.last))


def _forecast_window(fit: Fit, steps: int | None, after: Any) -> Window:
    label = fit.outbreak.calendar.label
    known = fit.window.last if after is None else fit.outbreak.calendar.to_step(after)
    if known > (end := max(_observed_until(fit), fit.window.last)):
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


def checked_controls(controls: Any, outbreak: Outbreak) -> dict[str, Control]:
    controls = {} if controls is None else controls
    if not isinstance(controls, Mapping) or not all(isinstance(c, Control) for c in controls.values()):
        raise InputError("Give controls by name, such as controls={'ring': cilm.Control(cull_radius=3)}.")
    if BASELINE in controls:
        raise InputError(f"{BASELINE!r} names the scenario with no added control. Choose another name.")
    if any(control.has_rings for control in controls.values()):
        outbreak.coordinates("A ring around each case")
    return {str(name): control for name, control in controls.items()}


class _Batch(NamedTuple):
    scenario: int
    policy: Policy
    first_draw: int
    points: Floats


def _simulate_runs(runs: list[Draws], starts: list[Start], policies: list[Policy], seed: int) -> list[Tally]:
    """A tally for each scenario, in the outbreak's order."""
    n_steps, size = starts[0].last - starts[0].first + 1, len(starts[0].infected)
    tallies = [Tally.empty(sum(len(run.points) for run in runs), n_steps, size) for _ in policies]
    done = 0
    for (bound, _, points), start in zip(runs, starts, strict=True):
        model = compile_model(bound)
        shares = np.array_split(np.arange(len(points)), -(-len(points) // max(_TASK_SIZE // size, 1)))
        batches = [
            _Batch(scenario, policy, done + int(share[0]), points[share])
            for scenario, policy in enumerate(policies)
            for share in shares
        ]
        task = partial(_simulate_batch, model, start.reordered(model.forest.order), seed)
        results = run_tasks(task, batches, "Simulating", work_each=len(shares[-1]) * n_steps, remote=True)
        for batch, result in zip(batches, results, strict=True):
            tally = tallies[batch.scenario]
            rows = slice(batch.first_draw, batch.first_draw + len(batch.points))
            tally.incidence[rows], tally.culls[rows], tally.vaccinations[rows] = result[:3]
            tally.infections[model.forest.order] += result.infections
            tally.waits[model.forest.order] += result.waits
        done += len(points)
    return tallies


def _simulate_batch(model: CompiledModel, start: Start, seed: int, batch: _Batch) -> Tally:
    rng = stream(seed, "predict", batch.first_draw)
    return run_epidemics(model, start, batch.policy, batch.points, rng)[0]


def _bands(counts: Ints) -> Floats:
    """The median, low and high over the first axis. The ends are counts that occurred."""
    ordered, n = np.sort(counts, axis=0), len(counts)
    tail = (n - 1) // 40
    return np.array([(ordered[(n - 1) // 2] + ordered[n // 2]) / 2, ordered[tail], ordered[n - 1 - tail]])


def _curve(fit: Fit, window: Window, tally: Tally) -> pd.DataFrame:
    steps, infected = window.steps, fit.outbreak.infected
    within = infected[window.holds(infected)]
    counts = np.bincount((within - window.first).astype(np.int64), minlength=len(steps))
    observed = np.where(steps <= _observed_until(fit), counts, np.nan)
    columns = {"step": steps, "time": fit.outbreak.calendar.times(steps), "observed": observed}
    return pd.DataFrame(columns | dict(zip(("median", "low", "high"), _bands(tally.incidence), strict=True)))


def _risk(outbreak: Outbreak, start: Start, share: Floats) -> pd.DataFrame:
    x, y = np.full((2, len(outbreak)), np.nan) if outbreak.positions is None else outbreak.positions.T
    risk = np.where(start.at_risk, share, np.nan)
    return pd.DataFrame({"id": outbreak.ids, "x": x, "y": y, "at_risk": start.at_risk, "risk": risk})


def _totals(names: list[str], tallies: list[Tally]) -> pd.DataFrame:
    cases = [tally.incidence.sum(axis=1) for tally in tallies]
    rows = [
        _bands(np.column_stack([own, tally.culls, tally.vaccinations, cases[0] - own])).T.ravel()
        for own, tally in zip(cases, tallies, strict=True)
    ]
    quantities = ("cases", "culls", "vaccinated", "averted")
    columns = [f"{quantity}_{end}" for quantity in quantities for end in ("median", "low", "high")]
    return pd.DataFrame(np.array(rows), pd.Index(names, name="scenario"), columns)


def _look_ahead_warnings(fit: Fit, start: Start) -> list[str]:
    label, notes = fit.outbreak.calendar.label, []
    clusters_saw = fit.partition.saw_infections_until if fit.partition else None
    if fit.window.last >= start.first:
        notes.append(
            f"The fit saw the steps up to {label(fit.window.last)}, so this forecast from "
            f"{label(start.first - 1)} will look better than a real one. For a fair test, fit with a "
            f"--window that ends at {label(start.first - 1)}."
        )
    elif clusters_saw is not None and clusters_saw >= start.first:
        notes.append(
            f"The clusters saw the infections up to {label(clusters_saw)}, so this forecast will look better "
            f"than a real one. For a fair test, cluster on the data up to {label(start.first - 1)}."
        )
    if np.isfinite(start.replayed).any():
        notes.append("This forecast replays culls that were recorded after its start, and not known then.")
    return notes


def _reliability_warnings(fit: Fit, simulations: int) -> list[str]:
    notes = []
    if len(fit.conditioned):
        notes.append(
            f"The fit took {len(fit.conditioned):,} of its infections as given, because its model has no "
            "source for them. The simulations have none like them, so they will run low. Fit with a spark."
        )
    if not fit.converged:
        notes.append("The fit has not converged, so this prediction is not reliable. See the fit's warnings.")
    if simulations < _STEADY:
        notes.append(f"{simulations} simulations are too few for a 95% band. Use --simulations 100 or more.")
    return notes
