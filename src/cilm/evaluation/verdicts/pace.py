"""Whether the level of transmission has changed lately."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.pace import log_levels
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import Band
from cilm.evaluation.verdicts.growth import Growth
from cilm.inference.result import Fit

_RECENT = 14
"""How many steps back the level is compared, if the window is that long."""


class Side(Enum):
    """Where the 95% interval of a ratio lies against 1."""

    ABOVE = auto()
    BELOW = auto()
    EITHER = auto()

    @classmethod
    def of(cls, ratio: Estimate) -> "Side":
        if ratio.high < 1:
            return cls.BELOW
        return cls.ABOVE if ratio.low > 1 else cls.EITHER


class PaceVerdict(NamedTuple):
    """The answer to "Has the pace changed?"."""

    change: Estimate | None
    """The last level as a multiple of the level `n_steps` earlier. None if the model holds it still."""
    n_steps: int
    reproduction: Estimate | None
    """The reproduction number at the window's end, if it is known."""
    is_withheld: bool = False
    """Whether the record cannot show either."""

    @property
    def change_side(self) -> Side:
        return Side.EITHER if self.change is None else Side.of(self.change)

    @property
    def reproduction_side(self) -> Side:
        return Side.EITHER if self.reproduction is None else Side.of(self.reproduction)


def judge_pace(fit: Fit, table: pd.DataFrame | None, growth: Growth) -> PaceVerdict | None:
    """Sum up the `table` of a fit's pace. None if there is none."""
    if table is None or len(table) < 2:
        return None
    n_steps = min(_RECENT, len(table) - 1)
    if growth in (Growth.TOO_EARLY, Growth.RECORD_MISLEADS):
        return PaceVerdict(change=None, n_steps=n_steps, reproduction=None, is_withheld=True)
    change = None
    if "level_median" in table:
        logs = log_levels(fit)
        change = Band.of(np.exp(logs[:, -1] - logs[:, -1 - n_steps])).estimate()
    last = table.iloc[-1]
    reproduction = Estimate(last["r_median"], last["r_low"], last["r_high"])
    return PaceVerdict(change, n_steps, None if np.isnan(reproduction.median) else reproduction)
