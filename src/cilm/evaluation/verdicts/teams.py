"""Whether limited teams do more by reaching the cases sooner, or by working through the rings."""

from enum import Enum, auto
from typing import NamedTuple

from cilm.simulation.control.scenarios import BASELINE, CASES_SOONER, RINGS_FIRST
from cilm.simulation.differences import Difference
from cilm.simulation.prediction import Prediction


class Teams(Enum):
    """The answer to "Should the teams go to the cases a day sooner, or to the rings?", by the new cases."""

    TO_CASES = auto()
    TO_RINGS = auto()
    NO_DIFFERENCE = auto()
    """The two have the same cases in every simulation."""
    UNCLEAR = auto()
    """Monte Carlo error could explain the difference."""


class TeamsVerdict(NamedTuple):
    """Two ways to use one capacity, and the first's totals less the second's."""

    answer: Teams
    to_cases: str
    to_rings: str
    """Either scenario can be the baseline, if that already uses its teams so."""
    cases: Difference
    lost: Difference

    @property
    def losses_disagree(self) -> bool:
        """Whether the way with fewer cases clearly loses more, once the uninfected that are culled count too."""
        return self.cases.is_clear and self.lost.is_clear and self.cases.mean * self.lost.mean < 0


def judge_teams(forecast: Prediction) -> TeamsVerdict | None:
    """Set the two scenarios against each other, or a lone one against the baseline. None if neither was run."""
    to_cases, to_rings = (
        name if name in forecast.controls else BASELINE for name in (CASES_SOONER, RINGS_FIRST)
    )
    if to_cases == to_rings or not forecast.queues_in(to_rings):
        return None
    cases, lost = (forecast.difference(to_cases, to_rings, each) for each in ("cases", "lost"))
    if cases.is_clear:
        answer = Teams.TO_CASES if cases.mean < 0 else Teams.TO_RINGS
    else:
        answer = Teams.NO_DIFFERENCE if cases.chance_same == 1 else Teams.UNCLEAR
    return TeamsVerdict(answer, to_cases, to_rings, cases, lost)
