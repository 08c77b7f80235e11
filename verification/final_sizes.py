"""Final sizes and peak times from the fast simulator, against those from a plain one.

The plain simulator shares no code with the package. Each comparison is repeated with its alpha 10% too
high, and that must be rejected.

    python verification/final_sizes.py [--epidemics 20000]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import require
from scipy import stats

import cilm
from cilm.model.bound import bind
from cilm.simulation.compiled_model import compile_model
from cilm.simulation.control.policy import Policy
from cilm.simulation.epidemic import run_epidemics
from cilm.simulation.start import make_start

LAST, PERIOD, LEVEL = 31, 3, 1e-3
# The map, the latent period, whether the model is M2 on the true clusters, and the parameters.
CASES = {
    "full, uniform": ("uniform", 0, False, {"alpha": 0.35, "beta": 2.0}),
    "full, tight3, latent 2": ("tight3", 2, False, {"alpha": 0.06, "beta": 2.0}),
    "M2, loose5": ("loose5", 0, True, {"alpha": 0.2, "beta": 2.0, "beta_between": 1.8}),
}


def plain_curves(start, labels, n_epidemics, rng, alpha, beta, beta_between=0.0):
    """New cases at each step, by visiting every pair."""
    centroids = np.array([start.positions[labels == k].mean(axis=0) for k in labels])
    apart, between = (np.linalg.norm(at[:, None] - at, axis=2) for at in (start.positions, centroids))
    with np.errstate(divide="ignore"):
        kernel = np.where(labels[:, None] == labels, apart**-beta, between**-beta_between)
    np.fill_diagonal(kernel, 0)
    infected = np.tile(start.infected, (n_epidemics, 1))
    for t in range(1, LAST + 1):
        onset = infected + start.latent
        rate = alpha * ((onset < t) & (t <= onset + PERIOD)) @ kernel
        infected[np.isnan(infected) & (rng.random(infected.shape) < 1 - np.exp(-rate))] = t
    return np.column_stack([(infected == t).sum(axis=1) for t in range(1, LAST + 1)])


def fast_curves(start, model, n_epidemics, rng, theta):
    bound = bind(model, start, (1, LAST), 0)
    compiled, points = compile_model(bound), np.tile(bound.point(theta), (n_epidemics, 1))
    state = make_start(start, start.history, bound.window, True, None).reordered(compiled.forest.order)
    return run_epidemics(compiled, state, [Policy()], points, rng)[0][0].incidence


def p_values(one, other):
    summaries = (np.sum, np.argmax)
    return [stats.ks_2samp(of(one, axis=1), of(other, axis=1), method="asymp").pvalue for of in summaries]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=20_000, help="from each simulator, for each case")
    n, rng = parser.parse_args().epidemics, np.random.default_rng(1)
    figure, panels = plt.subplots(1, len(CASES), figsize=(13, 4), layout="constrained")
    print(
        "| Case | Mean size, fast | Plain | p, size | p, peak | p, size at wrong alpha |\n" + "|---" * 6 + "|"
    )
    right, wrong = [], []
    for (name, (kind, latent, composite, theta)), axes in zip(CASES.items(), panels, strict=True):
        start = cilm.population(kind, period=PERIOD, latent=latent, seed=1)
        labels = start.covariates["cluster"].to_numpy() if composite else np.zeros(len(start))
        fast = fast_curves(start, cilm.Model("cluster" if composite else None), n, rng, theta)
        plain = plain_curves(start, labels, n, rng, **theta)
        right += p_values(fast, plain)
        wrong.append(
            p_values(fast, plain_curves(start, labels, n, rng, **theta | {"alpha": 1.1 * theta["alpha"]}))[0]
        )
        sizes = [curves.sum(axis=1) for curves in (fast, plain)]
        means = " | ".join(f"{size.mean():.2f} ± {stats.sem(size):.2f}" for size in sizes)
        print(f"| {name} | {means} | {right[-2]:.2f} | {right[-1]:.2f} | {wrong[-1]:.0e} |")
        axes.hist(sizes, np.arange(0, 104, 4), histtype="step", label=["fast", "plain"])
        axes.set(title=name, xlabel="Final size", ylabel="Epidemics")
        axes.legend()
    output = Path(__file__).parent / "output"
    output.mkdir(exist_ok=True)
    figure.savefig(output / "final_sizes.png", dpi=90)
    require(min(right) > LEVEL, "final sizes and peak times match the plain simulator's")
    require(max(wrong) < LEVEL, "an alpha that is 10% too high is rejected")


if __name__ == "__main__":
    main()
