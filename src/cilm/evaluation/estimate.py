"""A number with its uncertainty, as verdicts carry it."""

from typing import NamedTuple

from cilm.simulation.prediction import Prediction


class Estimate(NamedTuple):
    """A median, and the ends of its central 95% interval."""

    median: float
    low: float
    high: float

    @classmethod
    def of_total(cls, prediction: Prediction, scenario: str, quantity: str) -> "Estimate":
        """One of a scenario's totals over a prediction, such as its "cases" or its "culls"."""
        return cls(*(prediction.totals.at[scenario, f"{quantity}_{end}"] for end in cls._fields))

    @property
    def is_uncertain(self) -> bool:
        return bool(self.low < self.high)
