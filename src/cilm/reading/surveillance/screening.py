"""A table of tests: a row for each, with an id, a time and a result."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.screening import Screening
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import as_screening
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity


class ListedTests(NamedTuple):
    """The columns of times and results in a table of tests."""

    time: Column
    result: Column

    @classmethod
    def of(cls, table: Table, time: str | None, result: str | None) -> "ListedTests":
        """Find the two columns, by the names that the user gave or else by obvious ones."""
        times = table.find("test time", time, "--test-time")
        if times is None:
            raise table.lacks(
                "times of tests",
                "Name their column with --test-time.",
                code="missing-column",
                options={"test_time": None},
            )
        results = table.find("result", result, "--test-result")
        if results is None:
            raise table.lacks(
                "results of tests",
                "Name their column with --test-result.",
                code="missing-column",
                options={"test_result": None},
            )
        if times.name == results.name:
            raise InputError(
                f"Column {times.name!r} of {table.label} cannot hold both the times and the results.",
                "Name them with --test-time and --test-result.",
                code="column-used-twice",
                options={"test_time": None, "test_result": None},
            )
        return cls(times, results)

    def read(self, who: Ints, steps: Floats, results: Floats) -> tuple[Screening, list[Notice]]:
        """The tests that have a result, and notes. Each argument has a value for each row."""
        has_result = ~np.isnan(results)
        self.time.refuse(
            np.isnan(steps) & has_result,
            "a test with no time",
            "Fill in when the sample was taken, and check that --never does not name it.",
            code="missing-times",
            options={"never": None},
        )
        notes = [
            *self._without_result(~has_result),
            *self._only_positives(results),
            *self._copies(has_result),
        ]
        return as_screening(who, steps, results), notes

    def _without_result(self, pending: Bools) -> list[Notice]:
        if not pending.any():
            return []
        return [
            self.result.notice(
                pending,
                "no result",
                effect="Those tests are not used.",
                code="tests-without-result",
                severity=Severity.NOTE,
            )
        ]

    def _only_positives(self, results: Floats) -> list[Notice]:
        if (results == 0).any() or not (results == 1).any():
            return []
        return [
            Notice(
                f"{self.result.table.label} has only positive results.",
                "If any test was negative, as at a cull that found nothing, add it. Without the negatives, infection "
                "looks commoner than it was among those not detected, which can make the delay far too long and the "
                "number undetected far too high.",
                code="only-positive-tests",
            )
        ]

    def _copies(self, has_result: Bools) -> list[Notice]:
        table = self.result.table
        as_written = pd.DataFrame(dict(table.frame.items()) | table.verbatim)
        is_copy = as_written.duplicated().to_numpy() & has_result
        if not is_copy.any():
            return []
        return [
            self.result.notice(
                is_copy,
                "a test that repeats an earlier row in every column,",
                "Delete any that were entered twice.",
                effect="Each counts as a separate test, with its own chance of error.",
                code="duplicate-tests",
            )
        ]
