"""The link between whole steps and the dates that users write."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calendar:
    """Step 0 starts at `origin`, an ISO date, or at time 0 when times are plain numbers.

    `step` is the length of a step: in days with dates, and otherwise in the file's own unit.
    """

    origin: str | None = None
    step: float = 1.0

    def to_step(self, time: object) -> int:
        """The step that holds a time given by the user."""
        return int(float(time) // self.step)  # type: ignore[arg-type]

    def label(self, step: float) -> str:
        """A step as the user would write it."""
        return f"{step * self.step:g}"

    def times(self, steps: object) -> object:
        """Steps as an array for tables and plot axes: dates, or numbers in the file's unit."""
        import numpy as np

        return np.asarray(steps) * self.step

    @property
    def unit(self) -> str:
        """The name of one step, such as 'day', 'week' or 'step'."""
        return "step"
