"""Simulation-based calibration of the simulator, the likelihood and the sampler together.

Parameters are drawn from the default priors, an epidemic is simulated, and the model is fitted to it. If
all three agree, the truth's rank among the posterior draws is uniform. The ranks of a truth that is 15%
too high must be rejected.

    python verification/calibration.py [--replicates 500]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import require, uniformity
from scipy import stats

import cilm

WINDOW, KEPT, THINNING, BINS, LEVEL = (1, 10), 99, 5, 10, 1e-3
PRIORS = {"alpha": (1.5, 1), "beta": (2, 3), "beta_between": (2, 3)}  # gamma: shape and rate
MODELS = {"full": (cilm.Model(), ["alpha", "beta"]), "M2": (cilm.Model("cluster", "m2"), list(PRIORS))}


def replicate(model, names, seed):
    """The truth, nearly independent posterior draws, and whether the fit diverged."""
    rng = np.random.default_rng(seed)
    truth = {name: rng.gamma(PRIORS[name][0], 1 / PRIORS[name][1]) for name in names}
    outbreak = cilm.simulate(model, cilm.population("loose5", seed=seed), truth, WINDOW, seed=seed)
    fit = cilm.fit(model, outbreak, WINDOW, seed=seed, chains=1, draws=KEPT * THINNING, warmup=300, threads=1)
    return list(truth.values()), [fit.draws[name][0, ::THINNING] for name in names], fit.divergences > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500, help="epidemics for each model")
    n = parser.parse_args().replicates
    figure, panels = plt.subplots(1, 5, figsize=(15, 3.2), sharey=True, layout="constrained")
    print("| Model | Parameter | In central 90% | p, uniform ranks | p, wrong truth |\n" + "|---" * 5 + "|")
    right, wrong, diverged = [], [], 0
    for label, (model, names) in MODELS.items():
        results = [replicate(model, names, seed) for seed in range(n)]
        truths, draws, divergent = map(np.array, zip(*results, strict=True))
        diverged += divergent.sum()
        ranks, shifted = ((draws < factor * truths[:, :, None]).sum(axis=2).T for factor in (1, 1.15))
        for name, own, other in zip(names, ranks, shifted, strict=True):
            axes = panels[len(right)]
            right.append(uniformity(own, KEPT))
            wrong.append(uniformity(other, KEPT))
            print(
                f"| {label} | {name} | {np.mean((own >= 5) & (own < 95)):.1%} | {right[-1]:.2f} | {wrong[-1]:.0e} |"
            )
            axes.axhspan(*stats.binom.ppf([0.005, 0.995], n, 1 / BINS), color="0.9")
            axes.hist(own, BINS, range=(0, KEPT + 1), histtype="step")
            axes.set(title=f"{label}: {name}", xlabel="Rank of the truth")
    print(f"{diverged} of {len(MODELS) * n:,} fits had a divergence. None was left out.")
    output = Path(__file__).parent / "output"
    output.mkdir(exist_ok=True)
    figure.savefig(output / "calibration.png", dpi=90)
    require(min(right) > LEVEL, "the ranks are uniform")
    require(min(wrong[:2]) < LEVEL and min(wrong[2:]) < LEVEL, "a wrong truth is rejected for each model")


if __name__ == "__main__":
    main()
