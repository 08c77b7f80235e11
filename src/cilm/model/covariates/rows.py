"""What the rows of a design matrix stand for, and the covariates' values in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak, Window
from cilm.data.series import EVERYONE, Series
from cilm.model.covariates.episodes import Episodes
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, listing, unknown
from cilm.text.names import match


def _names(outbreak: Outbreak) -> list[str]:
    return [*(each.name for each in outbreak.series), *outbreak.covariates.columns]


def spelled(outbreak: Outbreak, name: str) -> str:
    """A covariate's name as the tables have it."""
    if (found := match(name, _names(outbreak))) is None:
        raise unknown("column", name, _names(outbreak))
    return found


def find_series(outbreak: Outbreak, name: str) -> Series | None:
    return next((each for each in outbreak.series if each.name == match(name, _names(outbreak))), None)


class Rows(NamedTuple):
    """Episodes, or steps."""

    outbreak: Outbreak
    who: Ints
    """EVERYONE in a row that is a step."""
    step: Ints
    """When each row's values are read."""
    needed: Bools
    """False where nobody is there from the window on."""
    seen: Bools
    """The rows within the window. Scales and priors come from them alone, so later values cannot move a fit."""

    @classmethod
    def of_episodes(cls, outbreak: Outbreak, episodes: Episodes, window: Window) -> "Rows":
        needed = episodes.last >= window.first
        step = np.where(needed, np.maximum(episodes.first, window.first), window.first).astype(np.int64)
        return cls(outbreak, episodes.who, step, needed, needed & (step <= window.last))

    @classmethod
    def of_steps(cls, outbreak: Outbreak, window: Window) -> "Rows":
        """Each in the window, and then each later one at which a covariate changes."""
        steps = np.unique(np.concatenate([window.steps, *(each.step for each in outbreak.series)]))
        steps = steps[steps >= window.first]
        return cls(
            outbreak, np.full(len(steps), EVERYONE), steps, np.ones(len(steps), bool), steps <= window.last
        )

    @classmethod
    def at(cls, outbreak: Outbreak, step: int) -> "Rows":
        """Each individual at one step, or when it comes to be there."""
        episodes, size = Episodes(outbreak, (), step), len(outbreak)
        later, comes = episodes.last >= step, np.full(size, np.inf)
        np.minimum.at(comes, episodes.who[later], np.maximum(episodes.first[later], step))
        needed = np.isfinite(comes)
        return cls(outbreak, np.arange(size), np.where(needed, comes, step).astype(np.int64), needed, needed)

    @property
    def are_steps(self) -> bool:
        return bool(self.who[0] == EVERYONE)

    def name(self, rows: Sequence[int] | Ints) -> str:
        if self.are_steps:
            return f"the time covariates at {listing(map(self.outbreak.calendar.label, self.step[rows]))}"
        return self.outbreak.name(np.unique(self.who[rows]))

    def column(self, name: str) -> pd.Series:
        outbreak, series = self.outbreak, find_series(self.outbreak, name)
        if series is None:
            return outbreak.column(spelled(outbreak, name)).iloc[self.who].reset_index(drop=True)
        values = series.at(self.who, self.step)
        if (lacking := np.flatnonzero(np.isnan(values) & self.needed)).size:
            step = self.step[lacking].min()
            whom = f" for {self.name(lacking[self.step[lacking] == step])}" if series.by_individual else ""
            event = "the window starts" if step == self.step.min() else "they come to be there"
            raise InputError(
                f"The time covariate {series.name!r} has no value{whom} at {outbreak.calendar.label(step)}, when "
                f"{event}. A value holds from its own time on, so add a row at that time or before it, or start "
                "--window later."
            )
        return pd.Series(np.where(self.needed, values, values[self.needed.argmax()]))
