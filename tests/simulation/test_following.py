"""Whether cases have followed the number infectious, and what that does to the weight of recent counts."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from simulation.test_recent_counts import counted, surveyed, times_of

from cilm.data.history import History
from cilm.data.window import Window
from cilm.simulation.combination import most_weight
from cilm.simulation.following import lead_of_following
from cilm.simulation.recent_counts import recent_counts

GENERATIONS = [4, 0, 0, 0, 12, 0, 0, 0, 36, 0, 0, 0, 108]
"""With a latent period of 3 and one infectious step, each case here makes three."""


def plain_lead(infected, latent, period, looks, n_left, since):
    """The same score, with a sum over the earlier counts for each, and SciPy's negative binomial."""
    spans = [range(start + 1, end + 1) for start, end in pairwise(looks)]
    counts = [sum(time in span for time in infected) for span in spans]

    def following(step):
        n_infectious = sum(time + latent < step <= time + latent + period for time in infected)
        return (n_infectious + 0.5) * (n_left + sum(step <= time <= looks[-1] for time in infected))

    def score(exposure):
        exposures, total = [sum(map(exposure, span)) for span in spans], 0.0
        for now in range(1, len(spans)):
            weights = np.exp(-(spans[now][-1] - np.array([span[-1] for span in spans[:now]])) / 7)
            shape, rate = weights @ counts[:now] + 0.5, weights @ exposures[:now]
            if spans[now][-1] > since:
                total += stats.nbinom.logpmf(counts[now], shape, rate / (rate + exposures[now]))
        return total

    return score(following) - score(lambda step: 1)


@pytest.mark.parametrize("looks", [list(range(21)), [0, 3, 4, 11, 15, 20]])
@pytest.mark.parametrize("since", [0, 11])
def test_the_lead_is_that_of_the_plain_formula(looks, since):
    counts = np.random.default_rng(1).poisson(3, 25)  # which goes on past the last look
    infected = times_of(counts, 200)
    history = History(infected, infected + 2, infected + 6)
    expected = plain_lead(infected[np.isfinite(infected)].tolist(), 2, 4, looks, 50, since)
    assert lead_of_following(history, np.array(looks), 50, 7, since) == pytest.approx(expected)


def test_counts_lose_their_say_where_cases_follow_the_infectious():
    assert most_weight(counted(GENERATIONS, latent=3, period=1)) < 0.01


def test_counts_keep_it_where_cases_stay_level_as_the_infectious_mount():
    recent = counted([5] * 20, period=30)
    assert recent.lead_of_following < 0 and most_weight(recent) == 0.5


def test_a_rise_that_the_infectious_do_not_explain_is_no_evidence_for_following():
    """No case is infectious yet."""
    assert most_weight(counted([30, 5, 5, 5, 15, 15, 15], latent=10, period=5)) == 0.5


@pytest.mark.parametrize(("lead", "limit"), [(-20, 0.5), (5.9, 0.5), (9, 1 / (1 + np.e)), (5000, 0)])
def test_only_a_decisive_lead_lowers_the_limit(lead, limit):
    assert most_weight(counted([5] * 20)._replace(lead_of_following=lead)) == pytest.approx(limit)


def test_later_cases_do_not_reach_the_lead():
    then, later = (counted(GENERATIONS + more, today=12, latent=3, period=1) for more in ([], [90, 0, 7]))
    assert then.lead_of_following == later.lead_of_following


def test_with_hidden_times_there_is_no_lead():
    recent = recent_counts(surveyed([0, 10, 20, 30], [5, 15, 45, 90], today=20), Window(21, 30))
    assert recent.lead_of_following is None and most_weight(recent) == 0.5
