"""Estimates that the data did not move from their priors."""

import numpy as np
import pandas as pd

from cilm.model.layout import ParameterLayout
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing

_MOST_SHIFT, _MOST_NARROWING = 0.2, 0.1  # in the prior's standard deviations
_MOST_DRAWS, _FEWEST_DRAWS = 2000, 50


def prior_only(layout: ParameterLayout, points: Floats, summary: pd.DataFrame) -> list[str]:
    """The parameters whose draws are as wide as their prior and in its place, but for Monte Carlo error."""
    points, names = points[:: -(-len(points) // _MOST_DRAWS)], []
    for name, scores in layout.prior_scores(points).items() if layout.free else ():
        error = np.fmax(np.fmin(summary.at[name, "ess_bulk"], len(scores)), _FEWEST_DRAWS) ** -0.5
        unmoved = np.isfinite(scores).all() and abs(scores.mean()) < _MOST_SHIFT + 2 * error
        if unmoved and abs(scores.std() - 1) < _MOST_NARROWING + 2 * error:
            names.append(name)
    return names


def prior_only_warnings(names: list[str]) -> list[str]:
    if not names:
        return []
    its = "its estimate is" if len(names) == 1 else "each estimate is"
    remedy = ""
    if any(name.startswith("network.") for name in names):
        remedy = " Check that the network has contacts from the infectious to those at risk, in the window."
    return [
        f"The data say almost nothing about {listing(names)}: {its} only its prior, and is no finding.{remedy}"
    ]
