"""A small table of farms, for the tests of reading to alter, and ways to check what reading says."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import cilm

START = pd.Timestamp("2031-03-10")


def farms(n=40, n_cases=14):
    """The first rows are cases, one each day, and are removed four days later."""
    rng = np.random.default_rng(0)
    infected = START + pd.to_timedelta(np.where(np.arange(n) < n_cases, np.arange(n), np.nan), "D")
    return pd.DataFrame(
        {
            "id": [f"H{number}" for number in range(1, n + 1)],
            "x": rng.uniform(0, 10, n).round(2),
            "y": rng.uniform(0, 10, n).round(2),
            "infected": infected,
            "removed": infected + pd.Timedelta(days=4),
        }
    )


def in_days(table):
    return table.assign(**{name: (table[name] - START).dt.days for name in ("infected", "removed")})


def warnings_of(outbreak, code):
    """The outbreak's warnings of one kind."""
    return [note for note in outbreak.notices if note.code == code]


@contextmanager
def refused(code, naming=None):
    """Expect an InputError that lists a fault of one kind.

    `naming` is a pattern for the row, column or remedy that its message must give.
    """
    with pytest.raises(cilm.InputError, match=naming) as caught:
        yield caught
    assert code in [fault.code for fault in caught.value.faults]
