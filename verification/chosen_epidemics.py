"""Whether choosing epidemics by the baseline's total bends what the scenarios are said to avert.

A chosen epidemic may be small by luck, and a scenario that parts from the baseline may not share that luck. So the
chosen draws of the parameters are run again with fresh luck, which nothing has selected, and the two shares averted
are compared. The models have no drift, which leaves luck as large a part as it can have.

python verification/chosen_epidemics.py [OUTBREAKS]
"""

import sys

import numpy as np
import pandas as pd
from common import require

import cilm
from cilm.runtime.progress import hide_progress
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit

ORIGIN, STEPS, SIMULATIONS, MOST_SHIFT = 14, 14, 400, 0.05
CONTROLS = {
    "a weak zone": cilm.Control(zone_radius=3, zone_effect=0.1),
    "a strong zone": cilm.Control(zone_radius=6, zone_effect=0.6),
    "a small ring": cilm.Control(cull_radius=1),
    "a wide ring": cilm.Control(cull_radius=3),
}


@hide_progress()
def shares_averted(seed):
    """For one outbreak, a row for each scenario. There are none if recent counts leave its forecast much as it is."""
    start = cilm.population(size=800, index_cases=5, latent=2, period=4, seed=seed)
    outbreak = cilm.simulate(cilm.Model(), start, {"alpha": 0.14, "beta": 2}, (1, ORIGIN), seed=seed)
    fit = cilm.fit(cilm.Model(), outbreak, (1, ORIGIN), chains=1, draws=400, warmup=150, seed=seed)
    forecast = cilm.predict(fit, STEPS, controls=CONTROLS, combine=True, simulations=SIMULATIONS, seed=seed)
    if not forecast.is_combined or forecast.combination.n_distinct > 0.8 * SIMULATIONS:
        return []
    policies = Scenarios(CONTROLS, None, fit.model, outbreak, forecast.window, hidden=False).policies
    plan = Plan(forecast.window, True, False, list(policies.values()))
    fresh = dict(
        zip(policies, simulate_fit(fit, plan, SIMULATIONS, seed + 10**6, forecast.copies), strict=True)
    )

    def averted(tallies, name):
        return 1 - tallies[name].incidence.sum() / tallies["baseline"].incidence.sum()

    return [
        {"scenario": name, "as reported": averted(forecast.tallies, name), "fresh luck": averted(fresh, name)}
        for name in CONTROLS
    ]


def main(n_outbreaks):
    rows = pd.DataFrame(row for seed in range(n_outbreaks) for row in shares_averted(seed))
    means = rows.groupby("scenario", sort=False).mean()
    print(f"{len(rows) // len(CONTROLS)} forecasts were lowered. The mean shares averted:\n{means.round(3)}")
    shift = (means["as reported"] - means["fresh luck"]).abs().max()
    require(shift <= MOST_SHIFT, f"the choice moves no share averted by more than {MOST_SHIFT}: {shift:.3f}")
    require(np.array_equal(*np.argsort(means.to_numpy(), axis=0).T), "it keeps the scenarios in their order")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
