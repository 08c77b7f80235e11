"""What an example holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

AHEAD = 14
"""The steps for which an example's epidemic goes on after its record ends."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Example:
    """A simulated outbreak: the tables that a team would have today, and the truth that they would not."""

    title: str
    """What it is, in a few words."""
    description: str
    """What its tables hold, in a sentence."""
    tables: Mapping[str, pd.DataFrame]
    """Each table by the name of its file. The first is the main one."""
    options: Mapping[str, Any]
    """The options that `cilm demo` analyses it with, by their names in Python and with their values as on the command.
    One that takes a file names one of `tables`."""
    parameters: Mapping[str, float]
    """The true value of each parameter, by its name in a fit."""
    today: Any
    """The last time in the record, as a timestamp or a number."""
    truth: pd.DataFrame
    """Everyone who is infected by 14 steps after today: their `id`, and the times at which they are `infected`,
    `found` and `removed`. The last two can be blank."""

    @property
    def file(self) -> str:
        """The name of the main table's file."""
        return next(iter(self.tables))

    @property
    def table(self) -> pd.DataFrame:
        """The main table."""
        return self.tables[self.file]

    @property
    def undetected(self) -> pd.Series:
        """The ids of those who are infected today, and have been neither found nor removed."""
        so_far = self.truth[["infected", "found", "removed"]] <= self.today
        return self.truth["id"][so_far["infected"] & ~so_far["found"] & ~so_far["removed"]]

    def __repr__(self) -> str:
        return f"<Example: {self.title}, in {', '.join(self.tables)}>"


def truth_table(ids: Any, infected: Any, found: Any, removed: Any) -> pd.DataFrame:
    """An example's `truth`, from everyone's id and times."""
    everyone = pd.DataFrame({"id": ids, "infected": infected, "found": found, "removed": removed})
    return everyone.dropna(subset="infected").reset_index(drop=True)
