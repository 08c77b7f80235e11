"""Whether an outbreak's cases have followed the number infectious, as a model assumes, or have kept their own level.

Two plain forecasters each foresee every count from the counts before it:

    cases ~ Poisson(rate · exposure)        rate ~ Gamma(earlier cases + 1/2, earlier exposure)

For one, the exposure is just the number of steps. For the other it is the number infectious, times the number left to
infect. What is earlier fades by a factor of e in a week, so that each can adapt to a change of pace.
"""

import numpy as np
from scipy.special import gammaln

from cilm.data.history import History
from cilm.data.window import Window
from cilm.runtime.arrays import Floats, Ints

PRIOR_CASES = 0.5
"""Jeffreys' prior for a Poisson rate, by which a week with no case does not rule one out."""
_UNSEEN_SOURCES = 0.5
"""This is added to the number infectious, so that a case with no source on record is unlikely but not impossible."""


def lead_of_following(history: History, looks: Ints, n_left: int, steps_in_week: int, since: int) -> float:
    """By how much the forecaster that follows the infectious beat the other, in log score, after the step `since`.

    Cases are counted from each of the `looks` to the next, and `n_left` could still be infected after the last.
    """
    window = Window(int(looks[0]) + 1, int(looks[-1]))
    cases = window.count_each(history.infected)
    (infectious,) = history.count_infectious(np.zeros(len(history.infected), np.int64), *window)
    left = n_left + np.cumsum(cases[::-1])[::-1]

    starts, lengths = looks[:-1] - looks[0], np.diff(looks).astype(float)
    counts = np.add.reduceat(cases, starts)
    exposures = np.add.reduceat((infectious + _UNSEEN_SOURCES) * np.maximum(left, 1), starts)
    fading = np.exp(-lengths / steps_in_week)
    leads = _log_scores(counts, exposures, fading) - _log_scores(counts, lengths, fading)
    return float(leads[looks[1:] > since].sum())


def _log_scores(counts: Ints, exposures: Floats, fading: Floats) -> Floats:
    """The log of each count's negative binomial chance given those before, less log(count!). The first scores 0."""
    scores = np.zeros(len(counts))
    earlier_cases = earlier_exposure = 0.0
    for place, (count, exposure) in enumerate(zip(counts, exposures, strict=True)):
        earlier_cases *= fading[place]
        earlier_exposure *= fading[place]
        if earlier_exposure > 0:
            shape, whole = earlier_cases + PRIOR_CASES, earlier_exposure + exposure
            scores[place] = (
                gammaln(shape + count)
                - gammaln(shape)
                + shape * np.log(earlier_exposure / whole)
                + count * np.log(exposure / whole)
            )
        earlier_cases += count
        earlier_exposure += exposure
    return scores
