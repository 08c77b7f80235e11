"""Some of a prediction's epidemics can be run again, with the parameters and the luck that they had before."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulation.family import fit_at
from simulation.hidden import INF, hidden_fit

import cilm
from cilm.data.window import Window
from cilm.inference.choice import Choice, Scope
from cilm.simulation import batches
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit

N = 60


def with_a_rival():
    start = cilm.population(size=300, index_cases=8, seed=1)
    outbreak = cilm.simulate(cilm.Model(), start, {"alpha": 0.25, "beta": 2}, (1, 4), seed=1)
    winner, rival = (fit_at(cilm.Model(), outbreak, (1, 4), {"alpha": a, "beta": 2}) for a in (0.25, 0.1))
    return replace(winner, choice=Choice(cilm.Model(), Scope(), (), (), ((0.3, rival),)))


def with_cryptic_periods():
    """Each history draws these as it starts, from the stream that also gives the epidemics their luck."""
    places = pd.DataFrame(np.random.default_rng(1).uniform(0, 5, (20, 2)), columns=["x", "y"])
    visits = pd.concat(places.assign(id=range(20), t=t, status=0) for t in (1, 3, 6))
    visits.loc[(visits["id"] == 0) & (visits["t"] > 1), "status"] = 1
    outbreak = cilm.read_outbreak(visits, survey="t", status="status", id="id", latent=1)
    model = cilm.Model(kernel="exponential", cryptic=4, uncertain=["cryptic"], sensitivity=0.8)
    theta = {"alpha": 0.1, "beta": 1, "seeding": 0.1, "cryptic.mean": 4, "cryptic.shape": 2}
    draws = [(theta, dict.fromkeys(range(n), (-1, 0, INF))) for n in range(2, 12)]
    return hidden_fit(model, outbreak, (2, 4), *draws)


@pytest.mark.parametrize("make_fit", [with_a_rival, with_cryptic_periods])
def test_copies_repeat_their_epidemics_in_every_scenario(make_fit, monkeypatch):
    monkeypatch.setattr(batches, "_MOST_HISTORIES", 3)
    monkeypatch.setattr(batches, "_BATCH_SIZE", 2000)
    fit, window = make_fit(), Window(5, 10)
    controls = {"ring": cilm.Control(cull_radius=1)}
    scenarios = Scenarios(controls, None, fit.model, fit.outbreak, window, fit.has_hidden_times)
    plan = Plan(window, True, False, list(scenarios.policies.values()))
    copies = np.random.default_rng(1).poisson(1, N)
    copies[8:30] = 0  # so that whole batches are left out

    for every, some in zip(simulate_fit(fit, plan, N, 1), simulate_fit(fit, plan, N, 1, copies), strict=True):
        assert len(np.unique(every.incidence, axis=0)) > N // 3
        for name in ("incidence", "detections", "earlier_incidence", "culls", "live_at_end"):
            np.testing.assert_array_equal(
                getattr(some, name), np.repeat(getattr(every, name), copies, axis=0)
            )
        if len(some.infections):
            assert some.infections.sum() == some.incidence.sum()
