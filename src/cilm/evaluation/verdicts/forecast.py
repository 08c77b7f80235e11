"""How many new cases to expect, who is at risk, and where to look first."""

from enum import Enum, auto
from typing import NamedTuple

from cilm.attribution.undetected import Undetected
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import case_steps
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.undetected import SLIGHT, UndetectedVerdict
from cilm.inference.result import Fit
from cilm.simulation.predict import BASELINE, Prediction

N_NAMED = 3
"""How many individuals an answer names."""
HIGH_RISK = 0.1
"""The chance of infection from which an individual is counted as at high risk."""


class Outlook(Enum):
    """The answer to "How many now, and next?"."""

    SOME = auto()
    ONLY_A_RANGE = auto()
    """It is too early for the median to mean much."""
    PROBABLY_NONE = auto()
    NONE = auto()
    WITHHELD = auto()
    """The record is distorted, so the forecast would mislead."""


class OutlookVerdict(NamedTuple):
    """How many cases there have been, and how many more to expect in the baseline."""

    answer: Outlook
    n_new: Estimate
    """The infections over the whole forecast, whether found or not."""
    n_recorded: int
    """Those who were recorded as cases by the window's end. A farm counts once, however often it was one."""


def judge_outlook(fit: Fit, forecast: Prediction, growth: Growth, is_distorted: bool) -> OutlookVerdict:
    """Decide how much can be said of the number of new cases."""
    n_new = Estimate.of_total(forecast, BASELINE, "cases")
    if is_distorted:
        answer = Outlook.WITHHELD
    elif growth is Growth.TOO_EARLY and n_new.is_uncertain:
        answer = Outlook.ONLY_A_RANGE
    elif round(n_new.median):
        answer = Outlook.SOME
    elif n_new.high:
        answer = Outlook.PROBABLY_NONE
    else:
        answer = Outlook.NONE
    was_a_case = fit.outbreak.farms.any(case_steps(fit) <= fit.window.last)
    return OutlookVerdict(answer, n_new, n_recorded=int(was_a_case.sum()))


class RiskVerdict(NamedTuple):
    """The answer to "Who is most at risk?"."""

    n_at_risk: int
    n_ever_infected: int
    """How many of them were infected in any simulation. With a map of hosts, this and the next count areas."""
    n_high_risk: int
    may_be_infected_already: bool


def judge_risk(forecast: Prediction) -> RiskVerdict:
    """Count those whom the forecast puts at risk."""
    table = forecast.risk
    at_risk = table["at_risk"]
    already = table["infected_already"][at_risk] if "infected_already" in table else ()
    return RiskVerdict(
        n_at_risk=int(at_risk.sum()),
        n_ever_infected=int((table["risk"] > 0).sum()),
        n_high_risk=int((table["risk"] >= HIGH_RISK).sum()),
        may_be_infected_already=any(already),
    )


class Priority(Enum):
    """The answer to "Where should we look?"."""

    VISIT_SUSPECTS = auto()
    """Some may be infected already, and a visit could show it."""
    WATCH_SUSPECTS = auto()
    """Some may be infected already, but no visit could show it yet."""
    WATCH_AT_RISK = auto()
    """Nobody is suspected, so those whom the forecast infects most often come first."""
    ONLY_SLIGHT_RISKS = auto()
    ONLY_NEW_STOCK = auto()
    """All but slight risks are to farms that are empty now, and are due to be restocked."""
    NO_RISK = auto()
    WITHHELD = auto()
    """The record is distorted, so each individual's chance would mislead."""


class PriorityVerdict(NamedTuple):
    """Whom to visit or watch first."""

    answer: Priority
    ids: tuple[object, ...] = ()
    """With a map of hosts they are those of areas, and each chance is that of at least one infection there."""
    chances: tuple[float, ...] = ()
    """For a suspect, the chance of being infected already. For others, that of infection in the forecast."""
    n_tied: int = 0
    """With `WATCH_AT_RISK`, how many share the highest chance."""


def judge_priority(
    fit: Fit,
    forecast: Prediction,
    undetected: Undetected | None,
    unfound: UndetectedVerdict | None,
    is_distorted: bool,
) -> PriorityVerdict:
    """Those who may be infected already come before those who may be infected next. No empty farm is named."""
    if is_distorted:
        return PriorityVerdict(Priority.WITHHELD)
    if undetected is not None and unfound is not None and unfound.has_suspects:
        top = undetected.ranked.head(N_NAMED)
        answer = Priority.VISIT_SUSPECTS if unfound.can_be_found else Priority.WATCH_SUSPECTS
        return PriorityVerdict(answer, tuple(top["id"]), tuple(top["infected_now"]))
    ranked = forecast.highest_risks(len(forecast.risk))
    if ranked.empty:
        return PriorityVerdict(Priority.NO_RISK)
    if ranked["risk"].max() < SLIGHT:
        return PriorityVerdict(Priority.ONLY_SLIGHT_RISKS)
    if (outbreak := fit.outbreak).flocks is not None:
        ranked = ranked[ranked["id"].isin(outbreak.ids[outbreak.is_there(fit.window.last)])]
        if not (ranked["risk"] >= SLIGHT).any():
            return PriorityVerdict(Priority.ONLY_NEW_STOCK)
    top = ranked.head(N_NAMED)
    n_tied = int((ranked["risk"] == top["risk"].iloc[0]).sum())
    return PriorityVerdict(Priority.WATCH_AT_RISK, tuple(top["id"]), tuple(top["risk"]), n_tied)
