"""A report's track record: a short backtest of the way that its forecast was made."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.backtest import BacktestPlan, Scored, run_origins
from cilm.evaluation.origin_forecast import OriginForecast
from cilm.evaluation.search.select import BRIEF, BRIEF_HIDDEN
from cilm.evaluation.track_record import Backtest
from cilm.inference.choice import Scope
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.options.evaluation import BacktestOptions
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.workflows.hindsight import model_as_given, work_out_again

_ORIGINS = 4
"""The most origins that are chosen when the user names none."""
_FEWER_ORIGINS = 2
"""The most where fits are costly: with hidden times, or in a large population."""
_LARGE = 20_000
"""The size above which a population counts as large."""
_MOST_LONGER = 1.25
"""An update keeps the earlier length of the forecasts, until the usual length is this many times as long."""


class TrackPlan(NamedTuple):
    """The earlier forecasts that a track record will make."""

    scored: Scored
    """The events that they are held against."""
    steps: int
    """How far ahead each looks."""
    origins: list[int]
    """The last step that each takes as known."""


class EarlierTrack(NamedTuple):
    """The forecasts of an earlier report's track record, by origin, which an update need not make again."""

    steps: int
    simulations: int
    forecasts: Mapping[int, OriginForecast]
    combine: bool | None = None
    """Whether they were combined with recent counts. None is for those made before the counts were scored."""


def plan_track_record(
    model: Model, outbreak: Outbreak, window: Window, origins: Any, steps: int
) -> TrackPlan | None:
    """Read the user's `origins`, for forecasts of at most `steps`. None means that there is no track record."""
    word = origins if isinstance(origins, str) else None
    if word == "none" or origins is False:
        return None
    is_automatic = word == "auto" or origins is None
    try:
        scored = Scored.of(model, outbreak, window)
    except InputError:  # the record has no count to score
        if is_automatic:
            return None
        raise
    steps = scored.default_steps(steps)
    if is_automatic:
        is_costly = scored.hidden or len(outbreak) > _LARGE
        chosen = scored.default_origins(steps, _FEWER_ORIGINS if is_costly else _ORIGINS)
    else:
        chosen = scored.read_origins(origins)
    return TrackPlan(scored, steps, chosen) if chosen else None


def track_record(
    fit: Fit,
    origins: Any,
    steps: int,
    simulations: int,
    seed: int,
    earlier: EarlierTrack | None = None,
    *,
    combine: bool = True,
) -> tuple[Backtest | None, list[Notice]]:
    """Backtest a fit's model, or the search that chose it. This gives the backtest, if any, and its warnings."""
    model = model_as_given(fit)
    scope = fit.choice.scope if fit.choice else Scope()
    plan = plan_track_record(fit.starting_model, fit.outbreak, fit.window, origins, steps)
    if plan is None:
        return None, []
    made: dict[int, OriginForecast] = {}
    simulations = min(simulations, BacktestOptions.simulations)
    if earlier is not None and (earlier.simulations, earlier.combine) == (simulations, combine):
        plan, made = _reusing(plan, earlier, may_move=origins is None or str(origins) == "auto")
    # The earlier fits are never longer than the report's own.
    chains, draws, warmup = BRIEF_HIDDEN if fit.has_hidden_times else BRIEF
    own = fit.settings
    sampling = chains, min(draws, own.chains * own.draws), min(warmup, own.warmup)
    backtest_plan = BacktestPlan(
        model, scope, plan.scored, plan.steps, simulations, sampling, seed, combine=combine
    )
    if fit.as_given is not None:
        backtest_plan = backtest_plan._replace(prepare=partial(work_out_again, fit.as_given))
    try:
        backtest = run_origins(backtest_plan, plan.origins, made)
    except InputError as error:
        return None, [error.as_warning("There is no track record, because no earlier fit could be made. ")]
    if not backtest.baseline_won:
        return backtest, list(backtest.notices)
    loser = "the combined forecast" if combine else "the model"
    lost = Notice(
        f"Earlier in this outbreak, simply carrying recent counts on forecast better than {loser} did. "
        f"{' '.join(backtest.sentences()[:2])}",
        "Set the forecast beside recent counts before you rely on it.",
        code="baseline-won",
    )
    return backtest, [lost, *backtest.notices]


def _reusing(
    plan: TrackPlan, earlier: EarlierTrack, may_move: bool
) -> tuple[TrackPlan, dict[int, OriginForecast]]:
    """A plan that uses what it can of the earlier forecasts, and those forecasts.

    Origins that are chosen automatically move on every day. If they `may_move`, each gives way to the nearest earlier
    one within half a forecast's length. That goes by dates alone, and never by how well a forecast did.
    """
    if not earlier.steps <= plan.steps <= max(_MOST_LONGER * earlier.steps, earlier.steps + 1):
        return plan, {}
    usable = {
        origin: forecast
        for origin, forecast in earlier.forecasts.items()
        if origin < plan.scored.window.last + plan.scored.lag
        and forecast.ahead.last == min(origin + earlier.steps, plan.scored.end)
    }
    reach, origins, made = earlier.steps // 2 if may_move else 0, set(), {}
    for wanted in reversed(plan.origins):
        near = [origin for origin in usable if abs(origin - wanted) <= reach and origin not in made]
        origin = min(near, key=lambda origin: abs(origin - wanted), default=wanted)
        origins.add(origin)
        if near:
            made[origin] = usable[origin]
    return (TrackPlan(plan.scored, earlier.steps, sorted(origins)), made) if made else (plan, {})
