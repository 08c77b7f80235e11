"""Whether the forecasts that a report gives come true, under several kinds of transmission.

    python verification/forecasts.py [simulated] [steady] [farms] [record] [--epidemics N] [--threads N]

`simulated` searches for a model on day 40 of each epidemic, and forecasts 14 days. It judges the combined forecast, and
shows the model's own and that of recent counts beside it. `steady` scores a model that cannot drift, which must be
overconfident wherever transmission changes, and sets the search against it where it is right.
`farms` scores the model's own on the farm outbreak.

The CRPS is held against that of the same epidemics at the commit 6ae386a, before forecasts were combined or their rises
restrained. `record` wrote those scores to forecasts_before.csv, with PYTHONPATH set to the src of that commit.
The rules of forecasting were chosen on epidemics numbered from 1,000 on, so those cannot judge them.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import farms, require

import cilm
from cilm.evaluation.scores import crps
from cilm.runtime.progress import hide_progress

ORIGIN, STEPS, EPIDEMICS, SIZE, USELESS, SIMULATIONS = 40, 14, 100, 2000, 10, 500
DAYS = np.arange(1, ORIGIN + STEPS + 1)
LOG_LEVELS = {
    "constant": lambda rng: 0.0 * DAYS,
    "falling 3% a day": lambda rng: 0.6 + np.log(0.97) * DAYS,
    "halved a week before": lambda rng: 0.1 + np.log(0.5) * (DAYS > ORIGIN - 7),
    "swinging twofold": lambda rng: np.log(2) / 2 * np.sin(2 * np.pi * (DAYS / 60 + rng.random())),
    "growing fast": lambda rng: 0.7 + 0.0 * DAYS,
    "rising 2% a day": lambda rng: -0.4 + np.log(1.02) * DAYS,
}
FIRST_DAYS = dict.fromkeys(LOG_LEVELS, 1) | {"growing fast": 25}
"""The fast kind begins late, so that its cases still treble each week at the origin."""
STEADY_KINDS = ("constant", "growing fast")
CANDIDATES = [f"z{number}" for number in range(USELESS)]
FARM_ORIGINS = [38, 44, 50, 56, 62, 68]
BEFORE = Path(__file__).with_name("forecasts_before.csv")
OUTPUT = Path(__file__).with_name("output")


def epidemic(kind, number):
    """One with at least 50 cases by the origin, and some in its last week. What comes later plays no part."""
    rng, first = np.random.default_rng([number, list(LOG_LEVELS).index(kind)]), FIRST_DAYS[kind]
    while True:
        seed = int(rng.integers(2**31))
        table = cilm.population("uniform", SIZE, index_cases=8, seed=seed).to_frame()[
            ["id", "x", "y", "infected"]
        ]
        table["infected"] += first - 1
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
        whole = cilm.simulate(cilm.Model(susceptibility="level"), start, truth, (first, DAYS[-1]), seed=seed)
        known = whole.infected[whole.infected <= ORIGIN]
        if len(known) >= 50 and known.max() > ORIGIN - 7:
            return whole


def backtest_of(kind, number, **options):
    with hide_progress():
        return cilm.backtest(
            cilm.Model(),
            epidemic(kind, number),
            (FIRST_DAYS[kind], DAYS[-1]),
            origins=[ORIGIN],
            steps=STEPS,
            simulations=SIMULATIONS,
            seed=number,
            threads=1,
            **options,
        )


def scores(kind, number, **options):
    """A row for each of the three forecasts of one epidemic."""
    made = backtest_of(kind, number, **options)
    forecast, observed = made.forecasts[ORIGIN], made.table["observed"].iloc[0]
    draws = {"combined": forecast.counts, "model": forecast.model_counts, "counts": forecast.carried_on}
    rows = []
    for name, counts in draws.items():
        totals = counts.sum(axis=1)
        low, lower_quartile, upper_quartile, high = np.quantile(totals, [0.025, 0.25, 0.75, 0.975])
        row = {
            "kind": kind,
            "number": number,
            "forecast": name,
            "observed": observed,
            "crps": crps(totals, observed),
            "held_95": low <= observed <= high,
            "held_50": lower_quartile <= observed <= upper_quartile,
            "width": (high + 1) / (low + 1),
            "useless": sum(column in forecast.model for column in CANDIDATES),
        }
        rows.append(row)
    return rows


def each_epidemic(task, options):
    """The task's results for the kinds in turn, so that a run that is cut short has as many of each."""
    numbers, kinds = zip(*product(range(options.epidemics), LOG_LEVELS), strict=True)
    with ThreadPoolExecutor(options.threads) as pool:
        yield from pool.map(task, kinds, numbers)


def summarised(rows):
    """By kind and forecast. `ratio` sets the CRPS against the earlier one, over the epidemics that have one."""
    before = pd.read_csv(BEFORE)
    rows = rows.merge(before, how="left", on=["kind", "number"], suffixes=("", "_before"))
    paired = rows.dropna(subset="crps_before")
    require(paired["observed"].eq(paired["observed_before"]).all(), "the epidemics are those scored before")
    columns = {"crps": "mean", "held_95": "mean", "held_50": "mean", "width": "median", "useless": "mean"}
    table = rows.groupby(["kind", "forecast"], sort=False).agg(columns)
    sums = paired.groupby(["kind", "forecast"])[["crps", "crps_before"]].sum()
    table.insert(1, "ratio", sums["crps"] / sums["crps_before"])
    return table


def scored(name, options, **how):
    """Score every epidemic, keep the rows in output/ as they come, and print and return their summary."""
    OUTPUT.mkdir(exist_ok=True)
    rows = []
    for of_one in each_epidemic(partial(scores, combine=True, **how), options):
        rows += of_one
        pd.DataFrame(rows).to_csv(OUTPUT / f"forecasts_{name}.csv", index=False)
    table = summarised(pd.DataFrame(rows))
    print(table.round(2).to_string())
    return table


def faults(row):
    """The standards that one row of a summary fails."""
    standards = {
        "its CRPS is over a fifth above the earlier one": row["ratio"] <= 1.2,
        "its 95% intervals hold under 88 in 100": row["held_95"] >= 0.88,
        "its 50% intervals do not hold 38 to 65 in 100": 0.38 <= row["held_50"] <= 0.65,
        f"the search takes one or more of {USELESS} useless candidates": row["useless"] < 1,
    }
    return [fault for fault, is_met in standards.items() if not is_met]


def simulated(options):
    table = scored("simulated", options, candidates=CANDIDATES)
    found = {kind: faults(table.loc[kind, "combined"]) for kind in LOG_LEVELS}
    for kind, own in found.items():
        print(f"{kind}: {', and '.join(own) or 'it meets every standard'}")
    require(faults(table.loc["growing fast", "counts"]), "recent counts alone fail where growth is fast")
    require(not any(found.values()), "the combined forecast meets every standard, for every kind")


def steady(options):
    table = scored("steady", options)
    for kind in [kind for kind in LOG_LEVELS if kind not in STEADY_KINDS]:
        require(table.at[(kind, "model"), "held_95"] < 0.85, f"{kind}: a steady model is overconfident")
    searched = pd.DataFrame(
        row
        for number in range(options.epidemics)
        for row in scores("constant", number, combine=True, candidates=CANDIDATES)
    )
    ratio = (
        summarised(searched).at[("constant", "combined"), "crps"] / table.at[("constant", "model"), "crps"]
    )
    require(ratio <= 1.2, f"with constant transmission, the CRPS is {ratio:.2f} times the true model's")


def record(options):
    """Write the scores of the model's own forecasts, for later versions to be held against."""

    def row(kind, number):
        observed, score = backtest_of(kind, number, candidates=CANDIDATES).table.iloc[0][["observed", "crps"]]
        return {"kind": kind, "number": number, "observed": observed, "crps": round(score, 2)}

    pd.DataFrame(each_epidemic(row, options)).to_csv(BEFORE, index=False)


def on_farms(options):
    run = partial(
        cilm.backtest,
        cilm.Model(),
        farms(),
        "30:",
        origins=FARM_ORIGINS,
        steps=STEPS,
        threads=options.threads,
    )
    print(f"With no search\n{run(seed=1).summary.round(2).to_dict()}")
    for search, most in (({"search": True}, 60), ({"candidates": ["Cattle", "Sheep"]}, 45)):
        for seed in (1, 2, 3):
            made = run(seed=seed, **search)
            print(search, made.summary.round(2).to_dict(), *[made] * (seed == 1), sep="\n")
            require(made.table["held"].sum() >= 5, "it holds the record at least five times in six")
            require(made.summary["crps"] <= most, f"its CRPS is at most {most}")
            if "candidates" in search:
                require(made.summary["auc"] >= 0.79, "its mean AUC is at least 0.79")


def main():
    parts = {"simulated": simulated, "steady": steady, "farms": on_farms, "record": record}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; normally all but the last")
    parser.add_argument("--epidemics", type=int, default=EPIDEMICS, help="of each kind")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    for part in options.parts or ["farms", "steady", "simulated"]:
        parts[part](options)


if __name__ == "__main__":
    main()
