"""The farm posterior from NumPyro and from cilm, within Monte Carlo error. Needs `make peers`.

python verification/numpyro_agreement.py
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from common import FARM_WINDOW, farms, require

import cilm

PEER = Path(__file__).resolve().parents[1] / "benchmarks/numpyro_peer.py"


def largest_gap(ours, theirs):
    """In standard errors, between the shares of draws below five quantiles."""
    gaps = []
    for p in (0.025, 0.25, 0.5, 0.75, 0.975):
        below = [(x < np.quantile(np.append(ours, theirs), p)) * 1.0 for x in (ours, theirs)]
        variance = sum(p * (1 - p) / array_stats.ess(x, method="mean") for x in below)
        gaps.append(abs(below[0].mean() - below[1].mean()) / np.sqrt(variance))
    return max(gaps)


def main():
    gaps, outbreak = [], farms()
    for name, model in {"full": cilm.Model(), "vary": cilm.Model("k20", vary=["alpha"])}.items():
        printed = subprocess.run([sys.executable, PEER, name], capture_output=True, check=True).stdout
        theirs, ours = json.loads(printed)["draws"], cilm.fit(model, outbreak, FARM_WINDOW, seed=1).draws
        for parameter, draws in theirs.items():
            gaps.append(largest_gap(ours[parameter], np.array(draws)))
            print(f"{name}, {parameter}: largest gap {gaps[-1]:.1f} standard errors")
    require(max(gaps) < 4, "the samplers agree")


if __name__ == "__main__":
    main()
