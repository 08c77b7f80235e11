"""Whether the forecasts of the model that a search chooses come true, under four kinds of transmission.

python verification/forecasts.py [simulated] [farms]
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import farms, require

import cilm
from cilm.runtime.progress import hide_progress

ORIGIN, STEPS, EPIDEMICS, SIZE, USELESS = 40, 14, 100, 2000, 10
DAYS = np.arange(1, ORIGIN + STEPS + 1)
LOG_LEVELS = {
    "constant": lambda rng: 0.0 * DAYS,
    "falling 3% a day": lambda rng: 0.6 + np.log(0.97) * DAYS,
    "halved a week before": lambda rng: 0.1 + np.log(0.5) * (DAYS > ORIGIN - 7),
    "swinging twofold": lambda rng: np.log(2) / 2 * np.sin(2 * np.pi * (DAYS / 60 + rng.random())),
}
CANDIDATES = [f"z{number}" for number in range(USELESS)]
FARM_ORIGINS = [38, 44, 50, 56, 62, 68]


def epidemic(kind, number):
    """One with at least 50 cases by the origin, and some in its last week. What comes later plays no part."""
    rng = np.random.default_rng([number, list(LOG_LEVELS).index(kind)])
    while True:
        seed = int(rng.integers(2**31))
        table = cilm.population("uniform", SIZE, index_cases=8, seed=seed).to_frame()[
            ["id", "x", "y", "infected"]
        ]
        draws = [
            rng.normal,
            partial(rng.lognormal, 3, 1),
            partial(rng.binomial, 1, 0.3),
            partial(rng.poisson, 2),
        ]
        table = table.assign(**{name: draws[p % 4](size=SIZE) for p, name in enumerate(CANDIDATES)})
        levels = pd.DataFrame({"time": DAYS, "level": LOG_LEVELS[kind](rng)})
        start = cilm.read_outbreak(table, latent=2, period=4, never="none", time_covariates=levels)
        truth = {"alpha": rng.uniform(0.08, 0.14), "beta": 2, "susceptibility.level": 1}
        whole = cilm.simulate(cilm.Model(susceptibility="level"), start, truth, (1, DAYS[-1]), seed=seed)
        known = whole.infected[whole.infected <= ORIGIN]
        if len(known) >= 50 and known.max() > ORIGIN - 7:
            return whole


def scores(kind, number):
    outbreak = epidemic(kind, number)

    def row(model, **options):
        with hide_progress():
            made = cilm.backtest(
                model,
                outbreak,
                (1, DAYS[-1]),
                origins=[ORIGIN],
                steps=STEPS,
                seed=number,
                threads=1,
                **options,
            )
        return made.table.iloc[0]

    chosen, constant = row(cilm.Model(), candidates=CANDIDATES), row(cilm.Model())
    return {
        "held": chosen["held"],
        "crps": chosen["crps"],
        "constant held": constant["held"],
        "constant crps": constant["crps"],
        "baseline": chosen["baseline_error"],
        "useless": sum(name in chosen["model"] for name in CANDIDATES),
        "drift": "drift" in chosen["model"],
    }


def simulated():
    with ThreadPoolExecutor(2) as pool:
        means = {
            kind: pd.DataFrame(pool.map(partial(scores, kind), range(EPIDEMICS))).mean()
            for kind in LOG_LEVELS
        }
    print(pd.DataFrame(means).T.round(2).to_string())
    for kind, mean in means.items():
        require(mean["held"] >= 0.85, f"{kind}: the 95% interval holds the outcome at least 85 times in 100")
        require(mean["useless"] < 1, f"{kind}: fewer than one of {USELESS} useless candidates is chosen")
        if kind != "constant":
            require(mean["constant held"] < 0.85, f"{kind}: a model that stays constant fails this check")
    ratio = means["constant"]["crps"] / means["constant"]["constant crps"]
    require(
        ratio <= 1.2,
        f"with constant transmission, the CRPS is {ratio:.2f} times that of the true model, fitted",
    )


def on_farms():
    run = partial(cilm.backtest, cilm.Model(), farms(), "30:", origins=FARM_ORIGINS, steps=STEPS)
    print(f"With no search\n{run(seed=1).summary.round(2).to_dict()}")
    for options, most in (({"search": True}, 60), ({"candidates": ["Cattle", "Sheep"]}, 45)):
        for seed in (1, 2, 3):
            made = run(seed=seed, **options)
            print(options, made.summary.round(2).to_dict(), *[made] * (seed == 1), sep="\n")
            require(made.table["held"].sum() >= 5, "it holds the record at least five times in six")
            require(made.summary["crps"] <= most, f"its CRPS is at most {most}")
            if "candidates" in options:
                require(made.summary["auc"] >= 0.79, "its mean AUC is at least 0.79")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["farms", "simulated"]:
        {"farms": on_farms, "simulated": simulated}[part]()
