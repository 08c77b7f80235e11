"""What the rows of a design matrix stand for, and the covariates' values in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE, Series
from cilm.data.window import Window
from cilm.model.covariates.episodes import Episodes
from cilm.runtime import notices
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, listing, unknown
from cilm.text.names import match


def _names(outbreak: Outbreak) -> list[str]:
    return [*(each.name for each in outbreak.series), *outbreak.covariates.columns]


def spelled(outbreak: Outbreak, name: str) -> str:
    """A covariate's name as the user's tables spell it. A name that matches none is refused."""
    if (found := match(name, _names(outbreak))) is None:
        raise unknown("column", name, _names(outbreak))
    return found


def find_series(outbreak: Outbreak, name: str) -> Series | None:
    """The time covariate of this name, or None if it is not one."""
    return next((each for each in outbreak.series if each.name == match(name, _names(outbreak))), None)


class Rows(NamedTuple):
    """What the rows of a design matrix stand for: episodes of individuals or, for shared covariates, steps."""

    outbreak: Outbreak
    who: Ints
    """The individual of each row. It is EVERYONE in a row that is a step."""
    step: Ints
    """When each row's values are read."""
    needed: Bools
    """Whether each row is ever used. One that ends before the window is not."""
    seen: Bools
    """The rows within the window. Scales and priors come from them alone, so later values cannot move a fit."""

    @classmethod
    def of_episodes(cls, outbreak: Outbreak, episodes: Episodes, window: Window) -> "Rows":
        """A row for each episode, read at its first step or at the window's, whichever is later.

        The rows that a response adds are not `seen`, so that zones move neither the scales nor the priors.
        """
        if episodes.whole is not None:
            whole, parent = cls.of_episodes(outbreak, episodes.whole, window), episodes.parent
            seen = whole.seen[parent] & (parent == np.arange(len(parent)))
            return cls(outbreak, episodes.who, whole.step[parent], whole.needed[parent], seen)
        needed = episodes.last >= window.first
        step = np.where(needed, np.maximum(episodes.first, window.first), window.first).astype(np.int64)
        return cls(outbreak, episodes.who, step, needed, needed & (step <= window.last))

    @classmethod
    def of_steps(cls, outbreak: Outbreak, window: Window) -> "Rows":
        """A row for each step of the window, and for each later step at which a covariate changes."""
        steps = np.unique(np.concatenate([window.steps, *(each.step for each in outbreak.series)]))
        steps = steps[steps >= window.first]
        return cls(
            outbreak, np.full(len(steps), EVERYONE), steps, np.ones(len(steps), bool), steps <= window.last
        )

    @classmethod
    def at(cls, outbreak: Outbreak, step: int) -> "Rows":
        """A row for each individual, read at one step or, if it is absent then, when it next comes to be there."""
        size = len(outbreak)
        episodes = Episodes(outbreak, (), step)
        not_over = episodes.last >= step
        next_there = np.full(size, np.inf)
        np.minimum.at(next_there, episodes.who[not_over], np.maximum(episodes.first[not_over], step))
        needed = np.isfinite(next_there)
        steps = np.where(needed, next_there, step).astype(np.int64)
        return cls(outbreak, np.arange(size), steps, needed, seen=needed)

    @property
    def are_steps(self) -> bool:
        return bool(self.who[0] == EVERYONE)

    def name(self, rows: Sequence[int] | Ints) -> str:
        """Some of the rows, as a message names them."""
        if self.are_steps:
            return f"the time covariates at {listing(map(self.outbreak.calendar.label, self.step[rows]))}"
        return self.outbreak.name(np.unique(self.who[rows]))

    def in_table(self, rows: Sequence[int] | Ints) -> notices.Rows | None:
        """The rows of the user's main table that some of these stand for, or None if they are steps."""
        return None if self.are_steps else self.outbreak.rows_of(np.unique(self.who[rows]))

    def column(self, name: str) -> pd.Series:
        """A covariate's value in each row."""
        series = find_series(self.outbreak, name)
        if series is None:
            return self.outbreak.column(spelled(self.outbreak, name)).iloc[self.who].reset_index(drop=True)
        values = series.at(self.who, self.step)
        if (lacking := np.flatnonzero(np.isnan(values) & self.needed)).size:
            raise self._no_value_yet(series, lacking)
        any_value = values[self.needed.argmax()]  # for the rows that are never used
        return pd.Series(np.where(self.needed, values, any_value))

    def _no_value_yet(self, series: Series, lacking: Ints) -> InputError:
        """The error for rows that come before a time covariate's first value. It names the earliest of them."""
        step = self.step[lacking].min()
        earliest = lacking[self.step[lacking] == step]
        whom = f" for {self.name(earliest)}" if series.by_individual else ""
        event = "the window starts" if step == self.step.min() else "they come to be there"
        return InputError(
            f"The time covariate {series.name!r} has no value{whom} at {self.outbreak.calendar.label(step)}, when "
            f"{event}.",
            "A value holds from its own time on, so add a row at that time or before it, or start --window later.",
            code="time-covariate-starts-late",
            rows=self.in_table(earliest) if series.by_individual else None,
            options={"window": None},
        )
