"""Whether the search finds how spread grows with crowding, from a list of cases and a grid of hosts.

    python verification/crowding.py [outbreaks]

The outbreaks come from a simulator that shares no code with cilm. Time is continuous, cases differ in infectiousness,
and the hosts live in towns and open country. The number that a case would infect grows as a power of the true kernel's
sum over its neighbours, which is not the count that cilm uses. Each record is searched with crowding and without.
"""

import heapq
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import require

import cilm
from cilm.evaluation.search.candidates import read_scope
from cilm.evaluation.search.select import BRIEF, select
from cilm.inference.fit import fit_briefly
from cilm.model.bound import bind
from cilm.model.crowding import POWERS, parse_crowding

SIDE, N_COUNTRY, N_TOWNS, TOWN_SIZE = 30, 4000, 6, 700
PERIOD, TODAY, AHEAD = 5, 80, 14
MEAN_R, ARRIVALS = 0.85, 80
"""What a host would infect on average, and how many infections come from outside over the whole time."""
KERNELS = (lambda d: np.exp(-d), lambda d: 1 / (1 + d**3))
SIMULATIONS = 100


def draw_hosts(rng):
    centres = rng.uniform(3, SIDE - 3, (N_TOWNS, 1, 2))
    towns = rng.normal(centres, rng.uniform(1, 2.5, (N_TOWNS, 1, 1)), (N_TOWNS, TOWN_SIZE, 2))
    return np.vstack([rng.uniform(0, SIDE, (N_COUNTRY, 2)), *towns]) % SIDE


def draw_outbreak(power, seed):
    """Everyone's position, and their day of infection, which is infinite for never."""
    rng = np.random.default_rng(seed)
    xy, kernel = draw_hosts(rng), KERNELS[seed % len(KERNELS)]

    def weights(j):
        return np.where(np.arange(len(xy)) == j, 0, kernel(np.hypot(*(xy - xy[j]).T)))

    mean = np.mean([weights(j).sum() ** power for j in rng.choice(len(xy), 200)])
    infected = np.full(len(xy), np.inf)
    contacts = sorted(
        zip(rng.uniform(0, TODAY + AHEAD, ARRIVALS), rng.choice(len(xy), ARRIVALS), strict=True)
    )
    while contacts and contacts[0][0] < TODAY + AHEAD:
        time, j = heapq.heappop(contacts)
        if infected[j] == np.inf:
            infected[j], reach = time, weights(j)
            n_contacts = rng.poisson(MEAN_R * reach.sum() ** power / mean * rng.gamma(3, 1 / 3))
            for i in rng.choice(len(xy), n_contacts, p=reach / reach.sum()):
                heapq.heappush(contacts, (time + 0.5 + PERIOD * rng.random(), i))
    return xy, np.ceil(infected)


def as_recorded(xy, infected):
    """The cases up to today, and the number of hosts in cells of width 1."""
    table = pd.DataFrame(xy, columns=["x", "y"])
    grid = (table // 1 + 0.5).value_counts().rename("hosts").reset_index()
    cases = table.assign(infected=infected)[infected <= TODAY]
    return cilm.read_outbreak(cases, hosts=grid, count="hosts", cell=1, period=PERIOD)


def searched(outbreak, infected, crowding, seed):
    """How the search's winner does. A `crowding` of None lets the search choose."""
    model = cilm.Model(spark="constant", crowding=crowding)
    brief = partial(fit_briefly, **BRIEF._asdict(), seed=seed)
    bound = bind(model, outbreak, (1, TODAY), seed)
    fit = select(bound, read_scope(model, outbreak, None, None), brief, seed, first=None)
    rerun = cilm.predict(fit, simulations=SIMULATIONS, seed=seed)
    forecast = cilm.predict(fit, steps=AHEAD, simulations=SIMULATIONS, seed=seed)
    recorded, to_come = (infected <= TODAY).sum(), ((infected > TODAY) & (infected < np.inf)).sum()
    totals, ahead = (each.paths.groupby("simulation")["cases"].sum().to_numpy() for each in (rerun, forecast))
    return {
        "chosen": parse_crowding(fit.model.crowding).form,
        "cases": recorded,
        "rerun_ratio": np.median(totals) / recorded,
        "rerun_holds": np.quantile(totals, 0.025) <= recorded <= np.quantile(totals, 0.975),
        "crps": np.abs(ahead - to_come).mean() - np.abs(ahead[:, None] - ahead).mean() / 2,
    }


def main(n_outbreaks):
    rows = []
    for truth, power in POWERS.items():
        for seed in range(n_outbreaks):
            xy, infected = draw_outbreak(power, seed)
            outbreak = as_recorded(xy, infected)
            for search, crowding in (("with", None), ("without", "density")):
                rows.append(
                    {"truth": truth, "search": search, **searched(outbreak, infected, crowding, seed)}
                )
    results = pd.DataFrame(rows)
    free = results[results["search"] == "with"]
    print(pd.crosstab(free["truth"], free["chosen"]))
    print(results.groupby(["truth", "search"]).mean(numeric_only=True).round(2).to_string())
    for truth, own in free.groupby("truth"):
        require(
            (own["chosen"] == truth).mean() > 0.5, f"the search finds the form {truth!r} most of the time"
        )
    error = (free["chosen"].map(POWERS) - free["truth"].map(POWERS)).abs()
    require(error.max() < 1, "it never takes density dependence for frequency dependence, or the reverse")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
