"""A table of tests: a row for each, with an id, a time and a result."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.screening import Screening
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import as_screening
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError


class ListedTests(NamedTuple):
    time: Column
    result: Column
    id: str | None
    """The name that the user gave for its column of ids."""

    @classmethod
    def of(cls, table: Table, id: str | None, time: str | None, result: str | None) -> "ListedTests":
        times = table.find("test time", time, "--test-time")
        if times is None:
            raise table.lacks("times of tests", "Name their column with --test-time.")
        results = table.find("result", result, "--test-result")
        if results is None:
            raise table.lacks("results of tests", "Name their column with --test-result.")
        if times.name == results.name:
            raise InputError(
                f"Column {times.name!r} of {table.label} cannot hold both the times and the results. "
                "Name them with --test-time and --test-result."
            )
        return cls(times, results, id)

    def read(self, who: Ints, steps: Floats, results: Floats) -> tuple[Screening, list[str]]:
        """The tests that have a result, and notes."""
        pending, notes = np.isnan(results), []
        self.time.refuse(
            np.isnan(steps) & ~pending,
            "a test with no time",
            "Fill in when the sample was taken, and check that --never does not name it.",
        )
        if pending.any():
            notes.append(f"{self.result.report(pending, 'no result')} Those tests are not used.")
        table = self.time.table
        if (results == 1).any() and not (results == 0).any():
            notes.append(
                f"{table.label} has only positive results. If any test was negative, as at a cull that found "
                "nothing, add it. Without the negatives, infection looks commoner than it was among those not "
                "detected, which can make the delay far too long and the number undetected far too high."
            )
        copies = pd.DataFrame(dict(table.frame.items()) | table.verbatim).duplicated().to_numpy() & ~pending
        if copies.any():
            notes.append(
                f"{self.result.report(copies, 'a test that repeats an earlier row in every column,')} Each "
                "counts as a separate test, with its own chance of error. Delete any that were entered twice."
            )
        return as_screening(who, steps, results), notes
