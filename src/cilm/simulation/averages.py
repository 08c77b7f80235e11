"""The scenarios' average totals and their chances of being best, rounded in such a way that they still add up."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats, Ints
from cilm.simulation.control.scenarios import BASELINE
from cilm.text.wording import fixed

_LEAST_FOR_PLACES = (20, 1)
"""The averages get a decimal place for each of these that the baseline's cases are below."""
_SKEWED = 1.25
"""How many times the median a mean can be before the gap is remarked on."""


class Averages:
    """The means of `Prediction.totals`, as a reader is shown them.

    Medians do not add up, and nor do means that are each rounded. So the differences here are those of the rounded
    means, and can be out by one in their last place.

    Attributes:
        table: For each scenario, the mean of each total, such as `cases`. `uninfected` is `lost` less `cases`.
        places: How many decimal places they have.
        is_skewed: Whether the baseline's mean cases are so far above their median that a reader needs telling why.
    """

    def __init__(self, totals: pd.DataFrame) -> None:
        self._totals = totals
        size = totals.at[BASELINE, "cases_mean"]
        self.places = sum(bool(size < least) for least in _LEAST_FOR_PLACES)
        means = {name.removesuffix("_mean"): totals[name] for name in totals.filter(like="_mean")}
        table = pd.DataFrame(means).round(self.places)
        median = totals.at[BASELINE, "cases_median"]
        self.is_skewed = bool(size > _SKEWED * median + 1)
        self.table = table.assign(
            averted=table.at[BASELINE, "cases"] - table["cases"], uninfected=table["lost"] - table["cases"]
        )

    def text(self, scenario: str, quantity: str) -> str:
        return self.written(self.table.at[scenario, quantity])

    def with_interval(self, scenario: str, quantity: str) -> str:
        """Such as '52 (3 to 120)'."""
        low, high = (self._totals.at[scenario, f"{quantity}_{end}"] for end in ("low", "high"))
        return self.with_range(self.table.at[scenario, quantity], low, high)

    def with_range(self, mean: float, low: float, high: float) -> str:
        """A rounded mean, with the central 95% of the epidemics. Rare ones can pull it outside those."""
        ends = fixed(low) if low == high else f"{fixed(low)} to {fixed(high)}"
        if not low <= round(mean, self.places) <= high:
            return f"{self.written(mean)} (nearly always {ends})"
        return self.written(mean) if low == high else f"{self.written(mean)} ({ends})"

    def gap(self, scenario: str, against: str, quantity: str = "cases") -> float:
        """One scenario's average less another's."""
        return round(self.table.at[scenario, quantity] - self.table.at[against, quantity], self.places)

    def written(self, value: float) -> str:
        """A number with the decimal places of the averages. Zero needs none."""
        return fixed(value, self.places) if round(value, self.places) else "0"


def whole_percentages(chances: Sequence[float] | Floats) -> Ints:
    """Chances that sum to 1, as whole percentages that sum to 100. The largest remainders are rounded up."""
    exact = np.round(100 * np.asarray(chances, float), 9)
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: 100 - whole.sum()]] += 1
    return whole


def as_percentages(chances: pd.Series) -> dict[str, str]:
    """The scenarios' chances of being best, by name, written so that they sum to 100%."""
    return {name: f"{whole}%" for name, whole in zip(chances.index, whole_percentages(chances), strict=True)}
