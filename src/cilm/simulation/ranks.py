"""How often each scenario comes first, second and so on, in the same epidemics."""

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats
from cilm.simulation.differences import TIE
from cilm.simulation.outcomes import Outcomes
from cilm.simulation.totals import totals_by_epidemic


def rank_chances(prediction: Outcomes) -> pd.DataFrame:
    """Each scenario's chance of each rank from 1 on, by its cost if costs were given, and otherwise by its cases.

    The scenarios are in order of their means, with the best first. Column 1 is `chance_best` of the totals.
    """
    has_costs = prediction.costs is not None
    tallies = {name: prediction.tally(name) for name in prediction.curves}
    totals = totals_by_epidemic(tallies, prediction.controls, has_costs)
    values = np.array([own["cost" if has_costs else "cases"] for own in totals.values()])
    table = pd.DataFrame(chances_of_ranks(values), list(totals), range(1, len(totals) + 1))
    return table.iloc[np.argsort(values.mean(axis=1), kind="stable")]


def chances_of_ranks(values: Floats) -> Floats:
    """The share of the epidemics in which each scenario has each rank. Those that tie share their ranks equally.

    `values` has a row for each scenario and a column for each epidemic. The least comes first, and none is negative.
    """
    ranks = np.arange(len(values))[:, None]
    chances = []
    for own in values:
        n_better = (values * (1 + TIE) < own).sum(axis=0)
        n_as_good = (values <= own * (1 + TIE)).sum(axis=0)
        is_shared = (n_better <= ranks) & (ranks < n_as_good)
        chances.append((is_shared / (n_as_good - n_better)).mean(axis=1))
    return np.array(chances)
