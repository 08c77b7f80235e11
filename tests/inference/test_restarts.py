"""A stop never trades a run's good draws for those of a restart that had no time."""

import importlib

import numpy as np
import pytest
from outbreaks import random_table, read

import cilm
from cilm.inference import posterior, runs
from cilm.inference.chains import Settings
from cilm.inference.hidden import posterior as hidden_posterior
from cilm.inference.stopping import Stopped
from cilm.likelihood.tabled.approximation import Approximation
from cilm.runtime.time_limit import TimeLimit

fitting = importlib.import_module("cilm.inference.fit")
DRAWS = 50


def fit_within(limit, model, outbreak, window=None, target_accept=0.9):
    sampling = {"chains": 2, "draws": DRAWS, "warmup": 30, "target_accept": target_accept}
    return fitting.fit_within(limit, model, outbreak, window, seed=1, **sampling)


def stop(monkeypatch, owner, name, when):
    """Give a limit that Ctrl-C reaches at some moment in the calls of a function, and a list of those calls."""
    limit, calls, original = TimeLimit(), [], getattr(owner, name)

    def watched(*arguments):
        calls.append(arguments)
        limit.is_interrupted = len(calls) > 1
        result = original(*arguments)
        limit.is_interrupted |= when == "before the restart"
        return result

    monkeypatch.setattr(owner, name, watched)
    return limit, calls


def codes(fit):
    return [notice.code for notice in fit.notices]


MOMENTS = pytest.mark.parametrize(("when", "n_runs"), [("before the restart", 1), ("in its warm-up", 2)])


@MOMENTS
def test_draws_that_fail_the_check_of_accuracy_are_kept_and_marked(when, n_runs, monkeypatch, tmp_path):
    outbreak = read(random_table(1), period=5)
    whole = fit_within(TimeLimit(), cilm.Model(), outbreak)
    monkeypatch.setattr(Approximation, "agrees_with", lambda *arguments: False)
    limit, calls = stop(monkeypatch, posterior, "run_chains", when)
    fit = fit_within(limit, cilm.Model(), outbreak)
    assert (len(calls), fit.stopped, fit.ends) == (n_runs, ("ctrl-c", False), None)
    np.testing.assert_array_equal(fit.draws["beta"], whole.draws["beta"])
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("cilm.inference.result.convergence_warnings", lambda *arguments: [])
    assert whole.converged and not fit.converged and not cilm.load(tmp_path / "fit.nc").converged


@MOMENTS
def test_so_are_those_with_hidden_times(when, n_runs, monkeypatch):
    table = random_table(3, n=60).rename(columns={"infected": "detected"})
    outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", latent=1, never="none")
    monkeypatch.setattr(hidden_posterior, "_is_accurate", lambda *arguments: False)
    limit, calls = stop(monkeypatch, hidden_posterior, "_run_on", when)
    fit = fit_within(limit, cilm.Model(delay=2), outbreak, (1, 7))
    assert (len(calls), fit.stopped, fit.ends, fit.settings.draws) == (n_runs, ("ctrl-c", False), None, DRAWS)
    assert "stopped-before-accurate" in codes(fit)


@MOMENTS
def test_a_retry_for_divergences_with_no_time_leaves_the_first_run(when, n_runs, monkeypatch):
    monkeypatch.setattr(runs, "MOST_DIVERGENT", 0)
    monkeypatch.setattr(fitting, "first_target", lambda bound: 0.8)
    limit, calls = stop(monkeypatch, runs, "_run_partitions", when)
    fit = fit_within(limit, cilm.Model(), read(random_table(1), period=5), target_accept=None)
    assert (len(calls), fit.stopped) == (n_runs, ("ctrl-c", False)) and "stopped-before-retry" in codes(fit)
    assert (fit.settings.draws, fit.settings.target_accept) == (DRAWS, 0.8)


@pytest.mark.parametrize(("draws", "target_accept"), [(20, 0.8), (3000, 0.95)])
def test_a_retry_that_is_stopped_while_drawing_is_kept_only_if_it_converged(
    draws, target_accept, monkeypatch
):
    original = runs._run_partitions

    def stopping_the_retry(bound, pooled, settings, seed, effort):
        if settings.target_accept == 0.8:
            return original(bound, pooled, settings, seed, effort)
        (run,) = original(bound, pooled, Settings(2, draws, 500, 0.95), seed, effort)
        return [run._replace(stopped=Stopped(effort.limit.cause, False))]

    monkeypatch.setattr(runs, "MOST_DIVERGENT", 0)
    monkeypatch.setattr(fitting, "first_target", lambda bound: 0.8)
    monkeypatch.setattr(runs, "_run_partitions", stopping_the_retry)
    model = cilm.Model(fixed={"beta": 1.0})
    fit = fit_within(TimeLimit(), model, read(random_table(1), period=5), target_accept=None)
    assert fit.settings.target_accept == target_accept
