"""A report's track record: a short backtest of the way that its forecast was made."""

from typing import Any

from cilm.data.outbreak import Outbreak, Window
from cilm.evaluation.backtest import SIMULATIONS, Exercise, Scored, run_origins
from cilm.evaluation.search.select import BRIEF, BRIEF_HIDDEN
from cilm.evaluation.track_record import Backtest
from cilm.inference.choice import Scope
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.runtime.errors import InputError

AUTO, NONE = "auto", "none"
_ORIGINS, _FEWER_ORIGINS, _LARGE = 4, 2, 20_000


def read_origins(
    model: Model, outbreak: Outbreak, window: Window, origins: Any, steps: int
) -> tuple[Scored, int, list[int]] | None:
    """What is scored, how far ahead, and from which steps. None if there is to be no track record."""
    word = origins if isinstance(origins, str) else None
    if word == NONE or origins is False:
        return None
    if word != AUTO and origins is not None:
        scored = Scored.of(model, outbreak, window)
        return scored, scored.default_steps(steps), scored.read_origins(origins)
    try:
        scored = Scored.of(model, outbreak, window)
    except InputError:  # the record has no count to score
        return None
    steps, costly = scored.default_steps(steps), scored.hidden or len(outbreak) > _LARGE
    return scored, steps, scored.default_origins(steps, _FEWER_ORIGINS if costly else _ORIGINS)


def track_record(
    fit: Fit, origins: Any, steps: int, simulations: int, seed: int
) -> tuple[Backtest | None, list[str]]:
    """And its warnings. Its fits are never longer than the report's own."""
    model, scope = (fit.choice.start, fit.choice.scope) if fit.choice else (fit.model, Scope())
    planned = read_origins(model, fit.outbreak, fit.window, origins, steps)
    if planned is None or not planned[2]:
        return None, []
    (scored, steps, chosen), (chains, draws, warmup) = (
        planned,
        BRIEF if not fit.has_hidden_times else BRIEF_HIDDEN,
    )
    own = fit.settings
    sampling = chains, min(draws, own.chains * own.draws), min(warmup, own.warmup)
    try:
        backtest = run_origins(
            Exercise(model, scope, scored, steps, min(simulations, SIMULATIONS), sampling, seed), chosen
        )
    except InputError as error:
        return None, [f"There is no track record, because no earlier fit could be made. {error}"]
    if not backtest.baseline_won:
        return backtest, list(backtest.warnings)
    lost = (
        "Earlier in this outbreak, simply carrying recent counts on forecast better than the model did. "
        f"{' '.join(backtest._verdict()[:2])} Set the forecast beside recent counts before you rely on it."
    )
    return backtest, [lost, *backtest.warnings]
