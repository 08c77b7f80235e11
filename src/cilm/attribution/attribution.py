"""What `attribute` returns, and how it is put into words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cilm.attribution.tracing import Tracing
from cilm.data.window import Window
from cilm.runtime.display import Printable
from cilm.text.wording import counted, interval, percent

# The kinds of source.
CASE = "case"
IN_AREA = "someone in an area"
OTHER_CLUSTER = "another cluster"
OUTSIDE = "outside"
EARLIER = "before the window"

ONLY_COUNTS = "The cases are known only as counts, so their sources are given by area."

_FEWEST_FOR_MEAN = 5  # of the earliest or the latest cases, for their secondary cases to be given apart


class Share(NamedTuple):
    """A share of the cases: its posterior mean, and its central 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return interval(*self, show=percent, named=True)


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Printable):
    """The probable sources of the cases that a fit scored.

    With hidden times, the tables list the recorded cases, and `time` is the likeliest step of infection.
    A case's probabilities are given that it was infected by the window's end, and the column `infected` is the
    chance of that. A source can be anyone, and `source_found` says whether it is a recorded case. One more
    `kind` is 'before the window', for which the model has no source. `secondary` and the shares count all the
    window's infections, whether found or not, and `complete` is what holds in most histories.

    With a map of hosts, those who are not in the user's files have no identity. As sources they are taken together by
    cell or area, with the `kind` 'someone in an area'. As cases, each goes by its area's id. A link with an end that
    was placed has no `distance`.

    Attributes:
        sources: Each case's likeliest sources, a row for each: id, time, rank, kind, source, probability and
            distance. `kind` is 'case', and `source` is then its id; or 'another cluster' or 'outside' for the
            spark, and `source` is then empty.
        secondary: For each case up to the window's end: id, time, secondary and complete. `secondary` is the
            expected number of the window's cases that it caused, in any cluster. `complete` says whether it
            was infectious, and only within the window. If not, it never was or may have caused more.
        crossed: The share of cases infected from another cluster. None unless the spark is m1 to m4.
        outside: The share of cases infected by the constant spark. None without one.
        unfound: With hidden times, the share of infections caused by those who are not recorded cases.
        tracing: How these sources compare with the traced ones. None unless the outbreak was read with `infector`.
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
    unfound: float | None = None
    names_cases: bool = True
    """False if the cases are known only as counts by area, so that none of them can be named."""
    tracing: Tracing | None = None

    @property
    def has_hidden_times(self) -> bool:
        return "source_found" in self.sources

    @property
    def likely_links(self) -> pd.DataFrame:
        """The rows of `sources` in which one earlier case is more likely than not to be the source."""
        chance = self.sources["probability"] * self.sources.get("infected", 1.0)
        return self.sources[(self.sources["kind"] == CASE) & (chance > 0.5)]

    def describe_unfound_sources(self) -> list[str]:
        """A sentence on the infections that were caused by the undetected, or none if there were none."""
        if not self.unfound:
            return []
        share = "under 1%" if self.unfound < 0.01 else f"about {percent(self.unfound)}"
        return [f"Those not found to be cases caused {share} of the window's infections."]

    def describe_secondary_cases(self) -> list[str]:
        """A paragraph on the mean number of secondary cases, in words that cannot be taken for R0.

        There is none if no case's count is complete.
        """
        complete = self.secondary[self.secondary["complete"]]
        if complete.empty:
            return []
        caused, times = complete["secondary"], complete["time"]
        which = "Recorded cases that were probably" if self.has_hidden_times else "Cases that were"
        text = (
            f"{which} infectious, and only within the window, infected {caused.mean():.2f} others on average"
        )
        # The first and last thirds. Cases of the same step stay together.
        earliest = caused[times.rank(method="max", pct=True) <= 1 / 3]
        latest = caused[times.rank(method="min", pct=True) > 2 / 3]
        if min(len(earliest), len(latest)) >= _FEWEST_FOR_MEAN:
            text += (
                f": {earliest.mean():.2f} for the earliest of them, and {latest.mean():.2f} for the latest"
            )
        if self.has_hidden_times and len(complete) < len(self.secondary):
            text += (
                ". That leaves out any who were not found or are still infectious, who may have infected more"
            )
        return [
            f"{text}. This is not R0. It counts what happened, under any control and as the uninfected were used "
            "up, and over a whole outbreak it tends to be near 1 however contagious the disease."
        ]

    def _parts(self) -> list[Any]:
        case = "recorded case" if self.has_hidden_times else "case"
        all_cases = "the window's infections" if self.has_hidden_times else "the cases"
        links = f"For {len(self.likely_links):,} of them, one earlier case is more likely than not to be the source."
        lines = [
            f"Sources of {counted(self.n_cases, case)}, from {counted(self.n_draws, 'posterior draw')}. "
            f"{links if self.names_cases else ONLY_COUNTS}"
        ]
        lines += self.describe_unfound_sources()
        if self.crossed is not None:
            lines.append(f"Infection from another cluster caused {self.crossed} of {all_cases}.")
        if self.outside is not None:
            lines.append(f"The constant spark, infection from outside, caused {self.outside} of {all_cases}.")
        lines += self.describe_secondary_cases()
        if self.names_cases and self.secondary["secondary"].any():
            most = self.secondary.loc[self.secondary["secondary"].idxmax()]
            lines.append(
                f"The most expected of any one {case} is {most['secondary']:.1f}, from id {most['id']}."
            )
        if self.tracing is not None:
            lines.append(self.tracing.describe())
        return ["\n".join(lines)]
