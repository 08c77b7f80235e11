"""One forecast of a backtest. Nothing that was recorded after its origin may reach it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.data.window import Window
from cilm.evaluation.as_filed import as_filed
from cilm.evaluation.holdout import blind_after
from cilm.evaluation.origin_population import OriginPopulation
from cilm.evaluation.scored_events import Scored
from cilm.evaluation.search.select import select, start_of_search
from cilm.inference.choice import Scope
from cilm.inference.fit import fit_briefly
from cilm.inference.result import Fit
from cilm.model.bound import bind
from cilm.model.model import Model
from cilm.model.response.dates import InForce
from cilm.model.response.given import ZONE_EFFECT
from cilm.model.variants import with_effects_allowed_unseen
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.seeds import stream
from cilm.simulation.combination import combine_with_counts
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_combined, simulate_fit
from cilm.simulation.record import recorded_events
from cilm.simulation.start import POSITIVES
from cilm.simulation.tables import is_there


class BacktestPlan(NamedTuple):
    """What all the origins of a backtest share."""

    model: Model
    """The model, or where each search starts."""
    scope: Scope
    """What a search at each origin may change. It is empty if there is no search."""
    scored: Scored
    steps: int
    simulations: int
    sampling: tuple[int, int, int]
    """The chains, draws and warm-up of each fit."""
    seed: int
    prepare: Callable[[Model, Outbreak, Window], tuple[Model, Outbreak]] | None = None
    """Suits the model and the record to one another at each origin, as the analysis under test would have done."""
    combine: bool = False
    """Whether the forecast that is scored is combined with recent counts."""


class OriginForecast(NamedTuple):
    """What was foreseen from one origin."""

    ahead: Window
    """The steps after the origin that can be scored."""
    counts: Ints
    """The number of events, by simulated epidemic and step."""
    who: Ints
    """The individuals who could still have such an event: one for each farm or, with a map of hosts, each area."""
    risk: Floats
    """The chance of one for each of them."""
    model: str
    """A short description of the model that was used."""
    r_hat: float
    """The largest in its fit."""
    model_counts: Ints | None = None
    model_risk: Floats | None = None
    """The same as `counts` and `risk`, by the model alone. They differ only if the forecast was combined."""
    carried_on: Ints | None = None
    """The same as `counts`, by recent counts alone. It is None if the record had none."""


def forecast_from(plan: BacktestPlan, origin: int) -> OriginForecast:
    """Fit to what was known at an origin, and simulate the steps after it."""
    scored = plan.scored
    # An origin's seed does not depend on which other origins there are.
    seed = int(stream(plan.seed, "origin", origin - scored.window.first).integers(2**31))
    ahead = Window(origin + 1, min(origin + plan.steps, scored.end))
    # The fit and the simulations date infections, which come `lag` steps before the events that are scored.
    fitted = Window(scored.window.first, origin - scored.lag)
    simulated = Window(fitted.last + 1, ahead.last - scored.lag)

    population = OriginPopulation.of(plan.model, as_filed(scored.outbreak, origin), scored.outbreak)
    known = population.known
    if scored.hidden:
        known = _with_surveys_ahead(known, scored.outbreak, ahead)
    fit = _fit(plan._replace(model=population.model), known, origin, fitted, seed)
    baseline = Plan.baseline(fit.posterior.bound, simulated, is_forecast=True)
    if plan.combine:
        (tally,), own, combination = simulate_combined(fit, baseline, plan.simulations, seed)
    else:
        (tally,) = (own,) = simulate_fit(fit, baseline, plan.simulations, seed)
        combination = combine_with_counts(fit, simulated, own, seed)

    risks = partial(
        population.risks,
        hidden=scored.hidden,
        is_there=is_there(fit, simulated),
        has_event=ahead.holds(scored.times),
    )
    who, risk = risks(tally)
    return OriginForecast(
        ahead=ahead,
        counts=tally.detections if scored.hidden else tally.incidence,
        who=who,
        risk=risk,
        model=_in_short(fit.model),
        r_hat=fit.diagnostics["r_hat"].max(),
        model_counts=combination.model,
        model_risk=risks(own)[1],
        carried_on=combination.carried_on,
    )


def _fit(plan: BacktestPlan, known: Outbreak, origin: int, window: Window, seed: int) -> Fit:
    """Fit the plan's model, or search from it, with its clusters, networks and response as they were at the origin."""
    networks = {name: _contacts_by(network.contacts, origin) for name, network in plan.model.networks.items()}
    model = replace(blind_after(plan.model, window.last), networks=networks)
    model = with_effects_allowed_unseen(with_response_known_by(model, known.calendar, origin))
    if plan.prepare is not None:
        model, known = plan.prepare(model, known, window)
    chains, draws, warmup = plan.sampling
    fit = partial(fit_briefly, chains=chains, draws=draws, warmup=warmup, seed=seed)
    if plan.scope.is_empty:
        return fit(bind(model, known, window, seed))
    return select(bind(start_of_search(model), known, window, seed), plan.scope, fit, seed, first=None)


def with_response_known_by(model: Model, calendar: Calendar, origin: int) -> Model:
    """The model with only the measures that start by the step after an origin. One that had not ended goes on."""
    if not model.response:
        return model
    response = []
    for control in model.response:
        dates = InForce.of(control, calendar)
        if dates.start <= origin + 1:
            response.append(control if dates.end <= origin else replace(control, end=None))
    lost = () if any(control.estimates_zone_effect for control in response) else (ZONE_EFFECT,)
    return replace(
        model,
        response=response,
        priors={name: prior for name, prior in model.priors.items() if name not in lost},
        fixed={name: value for name, value in model.fixed.items() if name not in lost},
    )


def _contacts_by(edges: Edges, origin: int) -> Edges:
    """The contacts that had begun by an origin. One that had not yet ended is taken to go on."""
    begun = edges.take(edges.first <= origin)
    return begun._replace(last=np.where(begun.last > origin, np.inf, begun.last))


def _with_surveys_ahead(known: Outbreak, whole: Outbreak, ahead: Window) -> Outbreak:
    """Add the surveys in the steps `ahead` to what was known, with their dates as planned and everyone visited.

    Their results are placeholders, which the simulations replace.
    """
    if whole.survey_steps is None or known.tests is None or recorded_events(whole)[0] != POSITIVES:
        return known
    surveys = whole.survey_steps[whole.survey_steps <= ahead.last]
    who, step = np.meshgrid(np.arange(len(known)), surveys[surveys >= ahead.first])
    planned = Screening(who.ravel(), step.ravel(), np.zeros(who.size, bool))
    return replace(known, survey_steps=surveys, tests=known.tests.joined(planned))


def _in_short(model: Model) -> str:
    """Name the parts that a search can change, such as "cauchy, drift, susceptibility by z"."""
    parts = [model.kernel.name if model.kernel else "networks"]
    if model.drift:
        parts.append("drift")
    if model.spark != "none":
        parts.append(f"{model.spark} spark")
    if model.spark_drift:
        parts.append("spark drift")
    if model.crowding is not None:
        parts.append(f"crowding {model.crowding}")
    parts += [f"{role} by {formula}" for role, formula in model.formulas.items()]
    return ", ".join(parts)
