"""Plant effects in simulated epidemics, and count how often the 95% intervals hold them.

The last part plants nothing, and counts how often `compare` recommends the larger model.

python verification/planted.py [--replicates 40] [NAME ...]
"""

import argparse

import numpy as np
from common import require, town
from scipy import stats

import cilm
from cilm.runtime.progress import hide_progress

WINDOW, RUN = (1, 15), {"chains": 2, "draws": 400, "warmup": 300}
PLAIN = {"alpha": 0.3, "beta": 2.0}
COMPOSITE = PLAIN | {"beta_between": 2.0}
OFFSET = {"alpha": 1.2, "beta": 2.2}
CHECKS = {
    "log-linear": (
        cilm.Model(susceptibility="center(age)", transmissibility="center(log(herd))"),
        PLAIN | {"susceptibility.center(age)": 0.04, "transmissibility.center(log(herd))": 0.6},
    ),
    "linear": (
        cilm.Model(susceptibility="herd", susceptibility_form="linear"),
        {"beta": 2.0, "susceptibility.Intercept": 0.15, "susceptibility.herd": 0.003},
    ),
    "power-sum": (
        cilm.Model(susceptibility="0 + herd", susceptibility_form="power-sum"),
        {"beta": 2.0, "susceptibility.herd": 0.04, "susceptibility.herd.power": 0.5},
    ),
    "network": (
        cilm.Model(kernel="exponential", networks={"pen": cilm.Network(column="pen")}),
        {"alpha": 0.2, "beta": 0.5, "network.pen": 0.3},
    ),
    "spark": (
        cilm.Model(kernel="gaussian", spark="constant", spark_covariates="center(age)"),
        {"alpha": 0.15, "scale": 3.0, "epsilon": 0.01, "spark.center(age)": 0.05},
    ),
    "vary": (cilm.Model("zone", vary=["alpha"]), COMPOSITE | {"alpha.sd": 0.6}),
    "regions": (cilm.Model(regions="zone"), PLAIN | {"region.sd": 0.8, "region.lambda": 0.5}),
    "exponential": (cilm.Model(alarm="exponential"), PLAIN | {"alpha": 0.5, "alarm.rate": 0.02}),
    "scaled-exponential": (
        cilm.Model(alarm="scaled-exponential"),
        PLAIN | {"alpha": 0.5, "alarm.max": 0.7, "alarm.rate": 0.03},
    ),
    "threshold": (cilm.Model(alarm="threshold"), PLAIN | {"alarm.max": 0.7, "alarm.level": 40}),
    "hill": (cilm.Model(alarm="hill"), PLAIN | {"alpha": 0.4, "alarm.half": 0.12, "alarm.shape": 2.5}),
    "reach": (
        cilm.Model(
            "zone", kernel="offset-power", alarm="exponential", alarm_on="reach", alarm_count="cluster"
        ),
        OFFSET | {"beta_between": 2.5, "alarm.rate": 0.04},
    ),
}
NULLS = {
    "vary": (cilm.Model("zone"), COMPOSITE, cilm.Model("zone", vary=["alpha"])),
    "regions": (cilm.Model(), PLAIN, cilm.Model(regions="zone")),
    "alarm": (cilm.Model(), PLAIN, cilm.Model(alarm="exponential")),
}


def group_effects(truth, rng):
    """Effects for the nine zones, drawn as the model says."""
    if "alpha.sd" in truth:
        return {f"alpha[{k}]": rng.lognormal(np.log(truth["alpha"]), truth["alpha.sd"]) for k in range(9)}
    if "region.sd" not in truth:
        return {}
    place = np.column_stack(np.divmod(np.arange(9), 3))
    adjacent = np.abs(place[:, None] - place).sum(axis=2) == 1
    share = truth["region.lambda"]
    precision = share * (np.diag(adjacent.sum(axis=1)) - adjacent) + (1 - share) * np.eye(9)
    effects = truth["region.sd"] * rng.multivariate_normal(np.zeros(9), np.linalg.inv(precision))
    return {f"region[{k}]": effect for k, effect in enumerate(effects - effects.mean())}


def coverage(name, replicates):
    model, shared = CHECKS[name]
    covered, medians = [], []
    for seed in range(replicates):
        truth = shared | group_effects(shared, np.random.default_rng(seed))
        outbreak = cilm.simulate(model, town(seed), truth, WINDOW, seed=seed)
        summary = cilm.fit(model, outbreak, WINDOW, seed=seed, **RUN).summary().loc[list(truth)]
        covered.append(
            (summary["hdi_low"] <= list(truth.values())) & (summary["hdi_high"] >= list(truth.values()))
        )
        medians.append(summary["median"][list(shared)])
    by_parameter = np.mean(covered, axis=0)
    found = zip(shared.items(), np.median(medians, axis=0), by_parameter, strict=False)
    print(
        f"{name}: {by_parameter.mean():.0%} covered;",
        *(f"{k} {v} → {m:.3g} ({c:.0%});" for (k, v), m, c in found),
    )
    # A right method falls below this once in 2,000 for one parameter, and less often for their mean.
    return by_parameter.mean() >= stats.binom.ppf(0.0005, replicates, 0.95) / replicates


def false_alarms(name, replicates):
    plain, truth, larger = NULLS[name]
    ahead = preferred = 0
    for seed in range(replicates):
        outbreak = cilm.simulate(plain, town(seed), truth, WINDOW, seed=seed)
        models = {"plain": plain, "larger": larger}
        comparison = cilm.compare(
            {k: cilm.fit(m, outbreak, WINDOW, seed=seed, **RUN) for k, m in models.items()}
        )
        ahead += comparison.best == "larger"
        preferred += comparison.best == "larger" and "within noise" not in comparison.recommendation
    print(
        f"No {name} planted: the larger model leads in {ahead} of {replicates}, and beyond noise in {preferred}"
    )
    return preferred <= stats.binom.ppf(0.999, replicates, 0.025) and ahead <= replicates / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CHECKS, "null"])
    parser.add_argument("--replicates", type=int, default=40)
    options = parser.parse_args()
    passed = [coverage(name, options.replicates) for name in options.names if name != "null"]
    passed += [false_alarms(name, options.replicates) for name in NULLS if "null" in options.names]
    require(all(passed), "coverage is near 95%, and nothing planted means nothing found")


if __name__ == "__main__":
    with hide_progress():
        main()
