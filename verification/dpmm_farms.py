"""M2 on the farm data with the mixture's clusters, over several seeds, beside the published figures.

It prints the figures behind docs/explanations/paper.md and maps the clusters. It fails if, for any seed, the 95%
interval of a parameter misses the published interval.

    python verification/dpmm_farms.py ../shared/data/fmd_cumbria.csv
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import cilm

SEEDS = range(1, 6)
# Zhang, Deardon and Deeth: the median and 95% interval under M2 with their 27 clusters.
PUBLISHED = {
    "alpha": (0.007, 0.004, 0.010),
    "beta": (0.361, 0.047, 0.696),
    "beta_between": (1.467, 1.230, 1.665),
}


METHODS = (cilm.DPMM(max_clusters=30, iterations=2000), cilm.DPMM(), cilm.DPMM(temporal=False))


def row(form, seed, n_clusters, estimates, waic, digits):
    cells = [
        "{:.{places}f} ({:.{places}f}, {:.{places}f})".format(
            *values, places=digits if name == "alpha" else 2
        )
        for name, values in estimates.items()
    ]
    return f"| {form} | {seed} | {n_clusters} | {' | '.join(cells)} | {waic:.1f} |"


def main(path):
    warnings.simplefilter("ignore", cilm.CilmWarning)
    farms = cilm.read_outbreak(path, x="X", y="Y", infected="Exposed", never=0, latent=5, period=4)
    figure, panels = plt.subplots(
        len(METHODS), len(SEEDS), figsize=(17, 12), sharex=True, sharey=True, layout="constrained"
    )
    print("| Clusters from | Seed | Clusters | alpha | beta | beta_between | WAIC |\n" + "|---" * 7 + "|")
    print(row("published", "", 27, PUBLISHED, 1963.9, 3))
    misses = []
    for method, line in zip(METHODS, panels, strict=True):
        for seed, axes in zip(SEEDS, line, strict=True):
            fit = cilm.fit(cilm.Model(clusters=method, spark="m2"), farms, window=(30, 50), seed=seed)
            summary, partition = fit.summary(), fit.partition
            estimates = {name: summary.loc[name, ["median", "hdi_low", "hdi_high"]] for name in PUBLISHED}
            print(row(f"`{method}`", seed, partition.n_clusters, estimates, fit.waic, 4))
            for name, (_, low, high) in estimates.items():
                if high < PUBLISHED[name][1] or low > PUBLISHED[name][2]:
                    misses.append(f"{name} for {method} with seed {seed}")
            axes.scatter(
                *farms.positions.T, c=partition.labels % 20, s=14 * partition.certainty, cmap="tab20"
            )
            axes.set(title=f"{method}, seed {seed}", aspect="equal")
    output = Path(__file__).parent / "output"
    output.mkdir(exist_ok=True)
    figure.savefig(output / "dpmm_farms.png", dpi=90)
    print(f"FAIL: {'; '.join(misses)}" if misses else "pass: every interval meets the published one")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
