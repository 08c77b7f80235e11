"""The table of docs/explanations/paper.md: each optional part on the farm data, with 20 clusters and default settings.

python verification/farm_extensions.py
"""

from common import FARM_WINDOW, farms, require

import cilm
from cilm.runtime.progress import hide_progress

PARTS = [
    {},
    {"vary": "alpha"},
    {"vary": ("alpha", "beta")},
    {"regions": "clusters"},
    *({"alarm": name} for name in ("exponential", "scaled-exponential", "threshold", "hill")),
    {"alarm": "exponential", "alarm_count": "cluster", "vary": "alarm.rate"},
    {"alarm": "exponential", "alarm_on": "reach", "kernel": "offset-power"},
    {"susceptibility": "Cattle + Sheep", "transmissibility": "Cattle + Sheep"},
]


def main():
    outbreak, fits = farms(), []
    for part in PARTS:
        fits.append(fit := cilm.fit(cilm.Model("k20", **part), outbreak, FARM_WINDOW, seed=1))
        summary = fit.summary()
        estimates = "; ".join(
            f"`{name}` {row['median']:.2g} ({row['hdi_low']:.2g}, {row['hdi_high']:.2g})"
            for name, row in summary.iterrows()
            if "." in name and "[" not in name
        )
        change = ""
        if part:
            table = cilm.compare({"plain": fits[0], "part": fit}).table
            change = f"{fit.waic - fits[0].waic:.1f} ± {table['waic_diff_se'].max():.1f}"
        flags = " ".join(f"--{name} {value}" for name, value in part.items())
        print(f"{flags}: WAIC {fit.waic:.1f} {change}; {estimates}")
        print(f"    R-hat {summary['r_hat'].max():.3f}, {fit.divergences} divergences")
    require(all(fit.converged for fit in fits), "every fit converged")


if __name__ == "__main__":
    with hide_progress():
        main()
