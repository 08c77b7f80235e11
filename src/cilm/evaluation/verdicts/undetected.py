"""Whether anyone is infected who has not been found, and what visits would find."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.undetected import EMPTY, NOT_FOUND, Undetected
from cilm.evaluation.estimate import Estimate
from cilm.inference.result import Fit

VISITS = 20
"""How many of the first on the list of visits a report names."""
SLIGHT = 0.01
"""A chance of infection below this is too small to send anyone for."""


class Presence(Enum):
    """The answer to "Who is infected now that we have not found?"."""

    SOME = auto()
    """Someone is, in at least one sampled history."""
    NONE_SAMPLED = auto()
    ALL_ACCOUNTED_FOR = auto()
    """Everyone in the file has been found or removed."""


class Assumption(Enum):
    """An assumption of the model that leaves no room for undetected infection."""

    EVERY_CASE_LISTED = auto()
    TESTS_MISS_NONE = auto()
    TESTS_MISS_NONE_FROM_ONSET = auto()
    """Tests miss no case, and there is no cryptic period either."""


class LaterRecord(NamedTuple):
    """How the list of visits fares against cases that were recorded after the window."""

    n_cases: int
    n_listed: int
    """How many of them are among the first visits."""


class UndetectedVerdict(NamedTuple):
    """What a fit with hidden times says of those who had not been found by the window's end."""

    answer: Presence
    n_infected: Estimate
    """How many of them are latent or infectious then."""
    n_candidates: int
    """How many were neither found nor removed. Under clean restocking, that leaves out the empty."""
    n_empty: int
    """How many were neither found nor removed, and were not there to be visited."""
    n_found: int
    assumption: Assumption | None
    has_suspects: bool
    """Whether anyone is likely enough to be infected to be worth a visit."""
    can_be_found: bool
    """Whether a visit now could show any of them to be infected."""
    first_visits: pd.Series | None
    """The row of `Undetected.finds` for the visits that a report names. None if the list is empty."""
    later: LaterRecord | None


def judge_undetected(fit: Fit, undetected: Undetected) -> UndetectedVerdict:
    """Sum up the tables of who is infected and has not been found."""
    ranked = undetected.ranked
    is_by_area = undetected.area_noun is not None
    if is_by_area:
        n_empty, n_candidates = 0, int(undetected.individuals["not_found"].sum())
    else:
        status = undetected.individuals["status"]
        n_empty = int((status == EMPTY).sum())
        # Unless restocking is clean, one that is away can be infected all the same.
        n_candidates = int((status == NOT_FOUND).sum()) + (n_empty if fit.outbreak.flocks is None else 0)
    if not n_candidates:
        answer = Presence.ALL_ACCOUNTED_FOR
    elif not (undetected.individuals["infected_now"] > 0).any():
        answer = Presence.NONE_SAMPLED
    else:
        answer = Presence.SOME
    first_visits = later = None
    if not ranked.empty:
        first_visits = undetected.finds[undetected.finds["visits"] <= VISITS].iloc[-1]
        if not is_by_area:
            later = _later_record(fit, ranked["id"].head(int(first_visits["visits"])))
    return UndetectedVerdict(
        answer=answer,
        n_infected=Estimate(*undetected.counts.loc["now"]),
        n_candidates=n_candidates,
        n_empty=n_empty,
        n_found=int((fit.outbreak.found <= fit.window.last).sum()),
        assumption=_assumption(fit),
        has_suspects=bool((ranked["infected_now"] >= SLIGHT).any()),
        can_be_found=bool(ranked["finds" if is_by_area else "findable"].any()),
        first_visits=first_visits,
        later=later,
    )


def _assumption(fit: Fit) -> Assumption | None:
    observation = fit.posterior.bound.observation
    assert observation is not None
    if fit.outbreak.tests is None:
        return Assumption.EVERY_CASE_LISTED if fit.outbreak.detected is None else None
    if not observation.is_perfect("sensitivity"):
        return None
    if observation.durations["cryptic"].given:
        return Assumption.TESTS_MISS_NONE
    return Assumption.TESTS_MISS_NONE_FROM_ONSET


def _later_record(fit: Fit, listed_ids: pd.Series) -> LaterRecord | None:
    found_later = fit.outbreak.found > fit.window.last
    if not found_later.any():
        return None
    # No visit today could have found a flock that came later.
    has_arrived = fit.outbreak.farms.arrived <= fit.window.last
    n_listed = np.isin(listed_ids.to_numpy(), fit.outbreak.ids[found_later & has_arrived]).sum()
    return LaterRecord(n_cases=int(found_later.sum()), n_listed=int(n_listed))
