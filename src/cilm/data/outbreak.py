"""The outbreak: who is where, and when each was infected, became infectious and was removed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing, unknown


class Window(NamedTuple):
    """The steps that are scored, both ends included."""

    first: int
    last: int

    @property
    def steps(self) -> Ints:
        return np.arange(self.first, self.last + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak:
    """A population and its event times, as `read_outbreak` returns it.

    Times are whole steps held as floats, with NaN for never. An event at step t takes effect from t + 1.
    """

    positions: Floats | None
    """Planar coordinates, one row of (x, y) for each individual. None for data on networks alone."""
    infected: Floats
    onset: Floats
    culled: Floats
    """The recorded removals, before `period` is applied."""
    ids: np.ndarray
    """Text that names each individual: the id column, or else its place in the table counted from 1."""
    covariates: pd.DataFrame
    latent: int | None = 0
    """Steps from infection to onset. None when both were recorded."""
    period: int | None = None
    calendar: Calendar = field(default_factory=Calendar)
    distance_unit: str | None = None
    last_survey: int | None = None
    rows: Ints | None = None
    """Each individual's row in its file, as a spreadsheet numbers them."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("positions", "infected", "onset", "culled"):
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), dtype=float, order="C")
                values.flags.writeable = False
                object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.infected)

    @cached_property
    def removed(self) -> Floats:
        """The earlier of `onset + period` and the recorded removal."""
        if self.period is None:
            return self.culled
        removed = np.fmin(self.onset + self.period, self.culled)
        removed.flags.writeable = False
        return removed

    def coordinates(self, needed_by: str) -> Floats:
        """The positions, or an error that says what needed them."""
        if self.positions is None:
            raise InputError(f"{needed_by} needs positions. Name their columns with --x and --y.")
        return self.positions

    def column(self, name: str) -> pd.Series:
        if name not in self.covariates:
            raise unknown("column", name, self.covariates.columns)
        return self.covariates[name]

    def name(self, individuals: Sequence[int] | Ints) -> str:
        """Individuals as a message names them, such as 'rows 4 and 9'."""
        rows = np.asarray(individuals) + 1 if self.rows is None else self.rows[individuals]
        return f"row{'s' if len(rows) > 1 else ''} {listing(rows)}"

    def window(self, window: Any = None) -> Window:
        """Check a pair of times, or 'a:b', and turn it into steps. A `Window` is in steps already.

        The default runs from the step after the first onset to the last infection or survey.
        """
        if isinstance(window, Window):
            return window
        if window is None:
            return Window(int(np.nanmin(self.onset)) + 1, self.last_survey or int(np.nanmax(self.infected)))
        first, last = window.split(":") if isinstance(window, str) else window
        return Window(self.calendar.to_step(first), self.calendar.to_step(last))

    def window_warnings(self, window: Any) -> tuple[str, ...]:
        """What the user should know about the window that they gave, or left to the default."""
        return ()

    def describe(self, window: Window | None = None) -> str:
        """One line on what was understood: individuals, cases, window, time step and distance unit."""
        return f"{len(self):,} individuals, {np.isfinite(self.infected).sum():,} cases"

    def __repr__(self) -> str:
        return f"<Outbreak: {self.describe()}>"
