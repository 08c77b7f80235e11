"""The likelihood that the sampler used on a large epidemic, against sums over every pair.

The package's blocked direct sum is made at the posterior's extremes. Up to 100,000 individuals, a literal
loop that shares no code with the package checks that sum too.

python verification/large_accuracy.py [SIZE] [KIND]
"""

import sys
from pathlib import Path
from runpy import run_path

import numpy as np
from common import require

import cilm
from cilm.inference.chains import Settings
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import DIRECT, AdaptiveLikelihood, extremes
from cilm.model.bound import bind

benchmarks = run_path(str(Path(__file__).resolve().parents[1] / "benchmarks/common.py"))


def main(size=100_000, kind="uniform"):
    outbreak, window = benchmarks["large_outbreak"](int(size), kind)
    likelihood = AdaptiveLikelihood(bind(cilm.Model(), outbreak, window, 0), outbreak.history)
    sampled = Posterior(likelihood).sample(Settings(2, 500, 200, 0.85), seed=1)
    draws = sampled.points.reshape(-1, 2)
    points = draws[extremes(draws)]
    fast, direct = (approx.program.many(points)[:, 0] for approx in (sampled.approx, likelihood.at(DIRECT)))
    relative, in_differences = np.abs(fast / direct - 1).max(), np.ptp(fast - direct)
    print(f"At {len(points)} extreme draws: {relative:.1e} relative, {in_differences:.1e} in differences")
    require(relative < 1e-8 and in_differences < 0.01, "the fast likelihood is the direct sum")
    if len(outbreak) <= 100_000:
        arguments = benchmarks["literal_arguments"](outbreak, window)
        gap = abs(benchmarks["literal_log_likelihood"](*arguments, *points[0]) / direct[0] - 1)
        require(gap < 1e-10, f"the direct sum is the literal loop's, to {gap:.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
