"""How a fit's model was chosen, and which others share its forecasts."""

from typing import Any, NamedTuple

from cilm.model.model import Model
from cilm.runtime.notices import Notice

# The parts of a model that a search can change.
KERNEL = "kernel"
SPARK = "spark"
DRIFT = "drift"
SPARK_DRIFT = "spark_drift"
CROWDING = "crowding"
CLUSTERS = "clusters"
COVARIATE = "covariate"
ALARM = "alarm"
"""A part that only a rival can gain."""

FOR_DRIFT = 1.0
"""The log prior odds for drift.

Real outbreaks seldom keep one pace, so the search assumes that transmission changes over time, unless the data are
about three to one against it.
"""
FOR_CHANGE = -1.0
"""The log prior odds for any other change to the model that the search starts from."""


class Scope(NamedTuple):
    """What a search may change."""

    parts: tuple[str, ...] = ()
    """Any of KERNEL, SPARK, DRIFT, SPARK_DRIFT, CROWDING and CLUSTERS."""
    candidates: tuple[str, ...] = ()
    """The columns to try as covariates."""

    @property
    def is_empty(self) -> bool:
        return not (self.parts or self.candidates)


class Trial(NamedTuple):
    """One option that a search tried for a part of the model, and how it fared."""

    part: str
    """Such as KERNEL. For a covariate it is the role, such as "susceptibility"."""
    option: str
    """Such as "cauchy". For a covariate it is the term of the formula."""
    column: str
    """The candidate column that a term was made from."""
    log_odds: float
    """For the option against the winner's or, for a term, for having it against not. NaN if it could not be tried."""
    chosen: bool


def adds_alarm(rival: Model, winner: Model) -> bool:
    """Whether a search gave a rival an alarm that the user did not ask for. The winner never gains one."""
    return rival.alarm != winner.alarm


class Choice(NamedTuple):
    """The record of a search, which the winning fit carries."""

    start: Model
    """The model as the user gave it."""
    scope: Scope
    trials: tuple[Trial, ...]
    notes: tuple[Notice, ...]
    """Notices of what the search left out in order to keep to its budget."""
    rivals: tuple[tuple[float, Any], ...] = ()
    """For each model that came close, its share of a forecast and its `Fit`. The winner has the remaining share."""
