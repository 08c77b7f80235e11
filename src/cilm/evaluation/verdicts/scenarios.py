"""Which of the what-if scenarios comes out best."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.growth import Growth
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.tally import RECENT
from cilm.simulation.totals import is_too_short, unpriced

_ALIKE = 0.05
"""Means that differ by less than this share are called alike."""


class Action(Enum):
    """The answer to "What should we do?"."""

    AVERTS_MOST = auto()
    """No costs were given, and the best scenario more likely than not averts some cases."""
    GUARDS_AGAINST_FLARE_UP = auto()
    """No costs were given, and the best scenario averts cases only in the worse epidemics."""
    COSTS_LEAST = auto()
    """Costs were given. The best scenario may be the baseline."""
    NONE_HELPS = auto()
    TOO_FEW_SIMULATIONS = auto()
    """No costs were given, and Monte Carlo error could explain all that the best scenario averts."""
    NOTHING_TO_AVERT = auto()
    NONE_COMPARED = auto()
    """There are no scenarios, or they do nothing but restock."""
    TOO_EARLY = auto()
    """The record is so short that the forecast is too, and no measure has time to tell."""
    WITHHELD = auto()
    """The record is distorted, so the forecast would mislead."""


class ScenarioVerdict(NamedTuple):
    """Which scenario to choose, if any, and what qualifies that."""

    answer: Action
    best: str = BASELINE
    """The scenario with the most cases averted, or with the least cost, on average."""
    alike: tuple[str, ...] = ()
    """Those that do about as well. By cost, only the runner-up is considered."""
    unresolved: tuple[str, ...] = ()
    """Those that seem to do worse, by no more than Monte Carlo error could explain."""
    against: str = BASELINE
    """By cost, the scenario that the best is most usefully set against."""
    loses_fewer: str | None = None
    """With no costs, the scenario that loses fewest to infection and culls together, if it clearly beats the best."""
    is_unpriced: bool = False
    """Whether some of the best scenario's measures count as free."""
    horizon_is_short: bool = False
    """Whether the outbreak may well outlast the forecast, which favours doing less."""
    may_change: bool = False
    """Whether the record is too short for the comparison to be settled."""


def has_scenarios(forecast: Prediction) -> bool:
    """Whether there are scenarios that can differ. With no cases to avert, only their costs can."""
    if not forecast.controls:
        return False
    return forecast.costs is not None or bool(forecast.totals["cases_high"].any())


def judge_scenarios(forecast: Prediction, growth: Growth, is_distorted: bool) -> ScenarioVerdict:
    """Rank the scenarios by their mean cost if costs were given, and otherwise by the cases that they avert."""
    if all(control.stated.keys() == {"restock"} for control in forecast.controls.values()):
        return ScenarioVerdict(Action.NONE_COMPARED)
    if is_distorted:
        return ScenarioVerdict(Action.WITHHELD)
    is_early = growth is Growth.TOO_EARLY
    if is_early and len(forecast.curve) < RECENT and not (forecast.totals["averted_median"] > 0).any():
        return ScenarioVerdict(Action.TOO_EARLY)
    if not forecast.totals["cases_high"].any():
        verdict = ScenarioVerdict(Action.NOTHING_TO_AVERT)
    elif forecast.costs is None:
        verdict = _by_cases(forecast)
    else:
        verdict = _by_cost(forecast)
    return verdict._replace(horizon_is_short=is_too_short(forecast.share_unfinished), may_change=is_early)


def _by_cases(forecast: Prediction) -> ScenarioVerdict:
    means = forecast.totals["averted_mean"].drop(BASELINE).sort_values(ascending=False, kind="stable")
    best, *others = means.index
    averted = Estimate.of_total(forecast, best, "averted")
    if means[best] <= 0 or averted.high <= 0:
        return ScenarioVerdict(Action.NONE_HELPS)
    if not forecast.difference(best).is_clear:
        return ScenarioVerdict(Action.TOO_FEW_SIMULATIONS, best)
    alike = tuple(name for name in others if means[name] >= means[best] * (1 - _ALIKE))
    fewest_lost = forecast.totals["lost_mean"].idxmin()
    return ScenarioVerdict(
        Action.GUARDS_AGAINST_FLARE_UP if averted.median <= 0 else Action.AVERTS_MOST,
        best,
        alike=alike,
        unresolved=_unresolved(forecast, best, [name for name in others if name not in alike], "cases"),
        loses_fewer=fewest_lost if forecast.difference(fewest_lost, best, "lost").is_clear else None,
    )


def _unresolved(forecast: Prediction, best: str, others: Iterable[str], quantity: str) -> tuple[str, ...]:
    return tuple(name for name in others if not forecast.difference(name, best, quantity).is_clear)


def _by_cost(forecast: Prediction) -> ScenarioVerdict:
    assert forecast.costs is not None
    means = forecast.totals["cost_mean"].sort_values(kind="stable")
    best, second = means.index[:2]
    are_alike = means[second] <= means[best] * (1 + _ALIKE)
    unresolved = _unresolved(forecast, best, means.index[2 if are_alike else 1 :], "cost")
    return ScenarioVerdict(
        Action.COSTS_LEAST,
        best,
        alike=(second,) if are_alike else (),
        unresolved=unresolved,
        against=second if are_alike or unresolved or best == BASELINE else BASELINE,
        is_unpriced=best in unpriced(forecast.controls, forecast.costs),
    )
