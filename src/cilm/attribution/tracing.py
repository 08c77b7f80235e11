"""The model's sources beside those that contact tracing found, as `Attribution.tracing` holds them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats
from cilm.text.wording import counted

# What the model makes of a traced link. These links are judged, and all but the first count against it.
POSSIBLE = "possible"
TOO_SOON = "source not yet infectious"
TOO_LATE = "source no longer infectious"
ACROSS_CLUSTERS = "source in another cluster"
NO_CHANCE = "source given no chance"
JUDGED = (POSSIBLE, TOO_SOON, TOO_LATE, ACROSS_CLUSTERS, NO_CHANCE)

# These cannot be judged, since no rule that picks a source from among the other cases could be right.
UNKNOWN_ID = "unknown id"
ITSELF = "own id"
NOT_A_CASE = "source not a case"
NOT_SCORED = "not a case that the fit explains"
UNJUDGED = (UNKNOWN_ID, ITSELF, NOT_A_CASE, NOT_SCORED)

_BAND_ENDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


class Span(NamedTuple):
    """The median of some intervals or distances, and the value that only one in twenty exceeds."""

    median: float
    long: float

    @classmethod
    def of(cls, values: Floats) -> "Span | None":
        """None if no value is known."""
        known = values[~np.isnan(values)]
        if not len(known):
            return None
        return cls(*map(float, np.quantile(known, [0.5, 0.95], method="inverted_cdf")))


@dataclass(frozen=True, eq=False, repr=False)
class Tracing:
    """How the model's sources compare with traced ones, which the fit did not use.

    Attributes:
        links: A row for each traced case, with its `id`, its `infector`, and a `status` that says what the model makes
            of the link. `chance` is the model's probability for the traced source. `likeliest` is the recorded case
            that it holds likeliest, `likeliest_chance` is that one's probability as in `Attribution.sources`, and
            `expected` is the same given that the source is a recorded case, as a traced one is. `right` is 1 if it is
            the traced source, or 1/k if that is one of k that tie. `nearest` and `nearest_right` are the same for the
            rule of the nearest recent case. `interval`, in steps, and `distance` are those of the traced link.
        events: What the intervals lie between, such as 'onsets'.
        recent: For how many steps a case counts as recent, under that rule.
        modelled_interval: The interval under the model, for the same cases. None if it gives none of them a source.
        modelled_distance: The same for the distance. None without positions.
    """

    links: pd.DataFrame
    events: str
    recent: int
    modelled_interval: Span | None
    modelled_distance: Span | None

    @property
    def judged(self) -> pd.DataFrame:
        """The links that can be judged, which include those that the model holds impossible."""
        return self.links[self.links["status"].isin(JUDGED)]

    @property
    def share_right(self) -> float:
        """The share of the judged links in which the model's likeliest case is the traced source."""
        return float(self.judged["right"].mean())

    @property
    def share_right_by_nearest(self) -> float:
        """The same for the rule of the nearest recent case."""
        return float(self.judged["nearest_right"].mean())

    @property
    def traced_interval(self) -> Span | None:
        return Span.of(self.judged["interval"].to_numpy(float))

    @property
    def traced_distance(self) -> Span | None:
        return Span.of(self.judged["distance"].to_numpy(float))

    @property
    def calibration(self) -> pd.DataFrame:
        """Whether the stated chances came true, with a row for each band of `likeliest_chance` that has any cases.

        `stated`, `expected` and `right` are means over a band's `cases`. `error` is the standard error that the last
        would have if the model were right.
        """
        named = self.judged[self.judged["likeliest_chance"] > 0]
        bands = pd.cut(named["likeliest_chance"], list(_BAND_ENDS))
        by_band = named.assign(variance=named["expected"] * (1 - named["expected"])).groupby(
            bands, observed=True
        )
        table = by_band.agg(
            cases=("right", "size"),
            stated=("likeliest_chance", "mean"),
            expected=("expected", "mean"),
            right=("right", "mean"),
            error=("variance", "mean"),
        )
        table["error"] = np.sqrt(table["error"] / table["cases"])
        table.insert(0, "from", [band.left for band in table.index])
        table.insert(1, "to", [band.right for band in table.index])
        return table.reset_index(drop=True)

    def describe(self) -> str:
        """One sentence on how often the model and the rule named the traced source."""
        n_judged, traced = len(self.judged), counted(len(self.links), "traced source")
        if not n_judged:
            return f"The record has {traced}, and none that can be held against the model."
        which = traced if n_judged == len(self.links) else f"the {n_judged:,} of {traced} that can be judged"
        return (
            f"Of {which}, the model's likeliest case is right for {self.share_right:.0%}, and the nearest recent "
            f"case for {self.share_right_by_nearest:.0%}."
        )

    def __repr__(self) -> str:
        return self.describe()
