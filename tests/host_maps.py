"""Small maps of hosts, with cases on them."""

import numpy as np
import pandas as pd

import cilm

CORNER = np.array([600_000, 9_700_000])
UTM = "EPSG:32736"


def cells(count=None):
    """Five columns and four rows of cells 1,000 m wide. Each has 3 more hosts than the last, starting from 2."""
    column, row = (axis.ravel() for axis in np.meshgrid(np.arange(5), np.arange(4)))
    return pd.DataFrame(
        {
            "x": CORNER[0] + 500 + 1000 * column,
            "y": CORNER[1] + 500 + 1000 * row,
            "dogs": 2 + 3 * np.arange(20) if count is None else count,
            "forest": column / 4,
        }
    )


def cases(n=12):
    """The first n of a list of cases, which lie all over those cells but the first."""
    rng = np.random.default_rng(5)
    points = CORNER + rng.uniform([1000, 0], [5000, 4000], (40, 2)).round()
    return pd.DataFrame(
        {
            "id": [f"c{k}" for k in range(40)],
            "x": points[:, 0],
            "y": points[:, 1],
            "onset": 1 + np.arange(40) // 2,
        }
    )[:n]


def read(listed=None, hosts=None, **options):
    listed = cases() if listed is None else listed
    defaults = {"count": "dogs", "onset": "onset", "period": 4}
    return cilm.read_outbreak(listed, hosts=cells() if hosts is None else hosts, **defaults | options)


def by_id(outbreak):
    """Everyone's coordinates, in order of id."""
    return pd.DataFrame(outbreak.location.given, index=outbreak.ids).sort_index()


def codes(outbreak):
    return [notice.code for notice in outbreak.notices]


def notice(outbreak, code):
    (found,) = (each for each in outbreak.notices if each.code == code)
    return found
