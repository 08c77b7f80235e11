"""The search where times are hidden: its sampled histories must not hold it to the kernel that it started from."""

from functools import cache, partial

import pytest

import cilm
from cilm.evaluation.search.select import BRIEF_HIDDEN, select
from cilm.inference.choice import Scope
from cilm.inference.fit import fit_briefly
from cilm.model.bound import bind

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cilm.CilmWarning")]
TRUTHS = {"exponential": {"alpha": 0.3, "beta": 0.4}, "power": {"alpha": 0.3, "beta": 2.2}}
WINDOW = (1, 20)
fit = partial(fit_briefly, **BRIEF_HIDDEN._asdict(), seed=1)


@cache
def detections(kernel):
    start = cilm.population("uniform", 800, latent=2, period=7, index_cases=3, seed=1)
    truth = TRUTHS[kernel] | {"delay.mean": 5, "delay.shape": 4}
    return cilm.simulate(cilm.Model(kernel=kernel, delay=5), start, truth, WINDOW, seed=1)


def searched(kernel, has_first, part="kernel"):
    given = bind(cilm.Model(delay=5), detections(kernel), WINDOW, 0)
    first = fit(given) if has_first else None
    return select(given, Scope((part,)), fit, 1, first)


def log_odds(winner):
    return {trial.option: trial.log_odds for trial in winner.choice.trials}


@pytest.mark.parametrize("has_first", [False, True])
def test_a_short_tail_is_found_from_a_power_kernel(has_first):
    winner = searched("exponential", has_first)
    assert winner.model.kernel.name in ("exponential", "gaussian", "cauchy")
    assert log_odds(winner)["power"] < log_odds(winner)["exponential"] - 10
    assert winner.choice.start.kernel.name == "power"


def test_a_long_tail_is_not_given_up():
    winner = searched("power", has_first=False)
    assert log_odds(winner)["exponential"] < log_odds(winner)["power"] - 10


def test_a_search_that_keeps_the_kernel_needs_no_other_fit(monkeypatch):
    kernels = []

    def watched(bound, *sampling):
        kernels.append(bound.model.kernel.name)
        return fit_briefly(bound, *sampling)

    monkeypatch.setattr("cilm.evaluation.search.select.fit_briefly", watched)
    winner = searched("power", has_first=True, part="spark")
    assert "cauchy" not in [*kernels, winner.model.kernel.name]
