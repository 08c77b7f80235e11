"""What `averted` says, against the true counterfactuals of simulated outbreaks.

A plain simulator, which shares no code with cilm, runs each outbreak with its response, and again on the same luck
without each measure. cilm sees only the record. Its 95% intervals must hold the true number averted about as often as
they claim, and its means must not run high or low.

What "the same luck" means cannot be learned from data. Here each pair has its own threshold of exposure, which is near
to cilm's rule. With `--sellke` each individual has one threshold for all its sources instead, which is not.

    python verification/averted.py [--hidden] [--sellke] [N_OUTBREAKS]
"""

import argparse

import numpy as np
import pandas as pd
from common import require
from scipy import stats

import cilm
from cilm.runtime.progress import hide_progress

SIZE, N_SEEDS, TODAY, START, LATENT, WAIT = 900, 8, 30, 14, 2, 3
SCALE, ZONE_RADIUS, ZONE_EFFECT, CULL_RADIUS, ISOLATION, MEAN_DELAY = 1.5, 3.0, 0.5, 0.8, 0.6, 3
ALPHA = {False: 0.042, True: 0.03}
"""With known times and with hidden ones, when cases are infectious for longer."""
FEWEST_CASES, LEVEL = 25, 0.01


def simulate(seed, hidden, sellke, without=()):
    """A table of the outbreak up to today. The same seed gives the same luck, whatever measures it is `without`."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, np.sqrt(SIZE), (SIZE, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    kernel = ALPHA[hidden] * np.exp(-distances / SCALE)
    delays = rng.negative_binomial(5, 5 / (5 + MEAN_DELAY), SIZE) if hidden else 0
    thresholds, exposure = rng.exponential(size=(SIZE, SIZE)), np.zeros((SIZE, SIZE))
    infected, found, removed = np.full((3, SIZE), np.inf)
    infected[:N_SEEDS] = -LATENT
    in_zone, is_followed = np.zeros((2, SIZE), bool)
    for t in range(TODAY + 1):
        sources = np.flatnonzero((infected + LATENT < t) & (t <= removed))
        # Isolation has no dates, so a rerun lifts it only from the step in which it begins.
        isolates = hidden and not ("isolation" in without and t >= START - 1)
        strength = np.where(isolates & (found[sources] < t), 1 - ISOLATION, 1)
        cut = np.where(in_zone & ("zones" not in without), 1 - ZONE_EFFECT, 1)
        exposure[:, sources] += cut[:, None] * kernel[:, sources] * strength
        if sellke:
            is_reached = exposure.sum(axis=1) > thresholds[:, 0]
        else:
            is_reached = (exposure[:, sources] > thresholds[:, sources]).any(axis=1)
        infected[is_reached & np.isinf(infected) & (t <= removed)] = t
        found[(infected + LATENT + delays == t) & (t <= removed)] = t
        removed[(found + WAIT == t) & (removed > t)] = t
        if t == START - 1:
            is_followed = (found < t) & (removed <= t)
        for j in np.flatnonzero((found <= t) & ~is_followed & (t >= START - 1)):
            is_followed[j] = True
            in_zone |= distances[j] <= ZONE_RADIUS
            if "ring culls" not in without:
                removed[(distances[j] <= CULL_RADIUS) & (removed > t) & (np.arange(SIZE) != j)] = t
    times = {"infected": infected, "detected": found, "removed": removed}
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **times}).replace(np.inf, np.nan)


def fit(table, hidden, seed):
    response = cilm.Control(
        zone_radius=ZONE_RADIUS, zone_effect="estimate", cull_radius=CULL_RADIUS, start=START
    )
    settings = {"removed": "removed", "latent": LATENT, "never": "none"}
    if hidden:
        outbreak = cilm.read_outbreak(table.drop(columns="infected"), detected="detected", **settings)
        model = cilm.Model(kernel="exponential", response=response, isolation="estimate", delay=MEAN_DELAY)
    else:
        outbreak = cilm.read_outbreak(table.drop(columns="detected"), infected="infected", **settings)
        model = cilm.Model(kernel="exponential", response=response)
    return cilm.fit(model, outbreak, (1, TODAY), chains=1, draws=600, warmup=300, seed=seed)


def rows_of(seed, hidden, sellke):
    """For each rerun, the true number of infections averted and cilm's estimate. Outbreaks that fizzled give none."""
    table = simulate(seed, hidden, sellke)
    if table["detected"].count() < FEWEST_CASES:
        return
    result = cilm.averted(fit(table, hidden, seed), seed=seed)
    measures = [measure.value for measure in result.verdict.by_measure]
    for name, without in {**{each: [each] for each in measures}, "any": measures}.items():
        truth = simulate(seed, hidden, sellke, without)["infected"].count() - table["infected"].count()
        row = result.table.loc[f"without {name}"]
        estimate = {end: row[f"infections_averted_{end}"] for end in ("mean", "low", "high")}
        yield {"without": name, "truth": truth, **estimate, "likeness": result.verdict.likeness.name}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("n", type=int, nargs="?", default=100)
    parser.add_argument("--hidden", action="store_true")
    parser.add_argument("--sellke", action="store_true")
    asked = parser.parse_args()
    with hide_progress():
        rows = pd.DataFrame(
            [row for seed in range(asked.n) for row in rows_of(seed, asked.hidden, asked.sellke)]
        )
    print(rows.query("without == 'any'")["likeness"].value_counts().to_string())
    print("| Without | Outbreaks | Held | True mean | Estimated mean | Apart, in standard errors |")
    holds = []
    for name, own in rows.groupby("without", sort=False):
        n_held, errors = int(own["truth"].between(own["low"], own["high"]).sum()), own["mean"] - own["truth"]
        apart = errors.mean() / errors.sem()
        print(
            f"| {name} | {len(own)} | {n_held} | {own['truth'].mean():.1f} | {own['mean'].mean():.1f} | {apart:.1f} |"
        )
        holds.append(stats.binom.cdf(n_held, len(own), 0.95) > LEVEL and abs(apart) < 3)
    require(all(holds), "the intervals hold the truth, and the means are within three standard errors of it")


if __name__ == "__main__":
    main()
