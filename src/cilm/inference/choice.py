"""How a fit's model was chosen, and which others share its forecasts."""

from typing import Any, NamedTuple

from cilm.model.model import Model

KERNEL, SPARK, DRIFT, CLUSTERS, COVARIATE = "kernel", "spark", "drift", "clusters", "covariate"
# Log prior odds. Real outbreaks seldom keep one pace, so drift starts ahead.
FOR_DRIFT, FOR_CHANGE = 1.0, -1.0


class Scope(NamedTuple):
    """What a search may change."""

    parts: tuple[str, ...] = ()
    candidates: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return not (self.parts or self.candidates)


class Trial(NamedTuple):
    """One option for a part of the model. For a covariate, `part` is its role and `option` its term."""

    part: str
    option: str
    column: str
    """The candidate behind a term."""
    log_odds: float
    """For the option against the winner's or, for a term, for having it against not. NaN if it could not be tried."""
    chosen: bool


class Choice(NamedTuple):
    start: Model
    """As the user gave it."""
    scope: Scope
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]
    """Where the search kept to its budget."""
    rivals: tuple[tuple[float, Any], ...] = ()
    """Each one's share of a forecast, and its `Fit`. The winner has the rest."""
