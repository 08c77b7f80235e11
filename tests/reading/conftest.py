import numpy as np
import pandas as pd
import pytest

import cilm


@pytest.fixture(scope="session")
def table():
    """A small outbreak with two index cases at time 0, escapes and culls."""
    never = None
    return pd.DataFrame(
        {
            "id": [f"Bré {n}" for n in range(12)],
            "x": [0.5, 1.25, 2.0, 3.75, 4.5, 0.125, 1.5, 2.25, 3.0, 4.75, 2.5, 1.0],
            "y": [0.25, 1.0, 0.5, 1.5, 0.75, 3.0, 2.5, 3.25, 2.75, 3.5, 4.5, 4.0],
            "infected": pd.array([0, 2, 3, never, 9, 0, 4, never, 7, never, 13, never], "Int64"),
            "removed": pd.array(
                [never, 5, never, 6, never, never, 14, never, never, never, never, 2], "Int64"
            ),
            "cattle": [1200, 35, 0, 480, 2150, 77, 910, 1005, 64, 12, 300, 1500],
        }
    )


@pytest.fixture(scope="session")
def clean(table):
    return cilm.read_outbreak(table, latent=1, period=6)


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and return the path."""

    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture(scope="session")
def assert_same():
    def check(outbreak, expected):
        for name in ("positions", "infected", "onset", "removed"):
            np.testing.assert_array_equal(getattr(outbreak, name), getattr(expected, name), err_msg=name)

    return check
