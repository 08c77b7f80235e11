"""What `attribute` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cilm.data.outbreak import Window
from cilm.data.wording import counted
from cilm.runtime.display import Printable

CASE, OTHER_CLUSTER, OUTSIDE = "case", "another cluster", "outside"


class Share(NamedTuple):
    """A share of the cases: its posterior mean, and its central 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.1%} (95% interval {self.low:.1%} to {self.high:.1%})"


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Printable):
    """The probable sources of the cases that a fit scored.

    Attributes:
        sources: Each case's likeliest sources, a row for each: id, time, rank, kind, source, probability and
            distance. `kind` is 'case', and `source` is then its id; or 'another cluster' or 'outside' for the
            spark, and `source` is then empty.
        secondary: For each case up to the window's end: id, time, secondary and complete. `secondary` is the
            expected number of the window's cases that it caused, in any cluster. `complete` says whether all
            its infectious period lies in the window. If not, it may have caused more.
        crossed: The share of cases infected from another cluster. None unless the spark is m1 to m4.
        outside: The share of cases infected by the constant spark. None without one.
        window: The first and last steps of the cases.
        n_cases: How many were attributed.
        n_draws: How many posterior draws were used.
    """

    sources: pd.DataFrame
    secondary: pd.DataFrame
    crossed: Share | None
    outside: Share | None
    window: Window
    n_cases: int
    n_draws: int
    warnings: tuple[str, ...]

    def _parts(self) -> list[Any]:
        likeliest = self.sources[self.sources["rank"] == 1]
        clear = int(((likeliest["kind"] == CASE) & (likeliest["probability"] > 0.5)).sum())
        lines = [
            f"Sources of {counted(self.n_cases, 'case')}, from {counted(self.n_draws, 'posterior draw')}. "
            f"For {clear:,} of them, one earlier case is more likely than not to be the source."
        ]
        if self.crossed is not None:
            lines.append(f"Infection from another cluster caused {self.crossed} of the cases.")
        if self.outside is not None:
            lines.append(f"The constant spark, infection from outside, caused {self.outside} of the cases.")
        complete = self.secondary.loc[self.secondary["complete"], "secondary"]
        if len(complete):
            lines.append(
                f"The {counted(len(complete), 'case')} whose whole infectious period lies in the window "
                f"caused {complete.mean():.2f} each on average."
            )
        if self.secondary["secondary"].any():
            most = self.secondary.loc[self.secondary["secondary"].idxmax()]
            lines.append(
                f"The most expected of any one case is {most['secondary']:.1f}, from id {most['id']}."
            )
        return ["\n".join(lines)]
