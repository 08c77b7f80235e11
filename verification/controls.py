"""Each control measure's totals against those of a plain simulator with the same rules, with known and hidden times.

The plain simulator, in tests/simulation, shares no code with the package. The totals are the cases, culls,
vaccinations, longest backlog, cases still live, cost and detections. Each comparison is repeated with one setting
of the plain simulator changed, and that must be rejected.

    python verification/controls.py [--epidemics 20000] [--measures WORD ...]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import require
from scipy import stats

from cilm.runtime.progress import hide_progress

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from simulation.controlled import MEASURES, TOTALS, fast_totals, plain_totals

LEVEL = 0.01 / (2 * len(MEASURES) * len(TOTALS))  # 1% over all the comparisons
MOST_AT_ONCE = 2000  # The plain simulator holds every pair of individuals in every epidemic.


def plain_in_batches(known, settings, n):
    sizes = np.diff([*range(0, n, MOST_AT_ONCE), n])
    return np.vstack([plain_totals(known, settings, size, seed) for seed, size in enumerate(sizes, 1)])


def least_p(one, other):
    return stats.ks_2samp(one, other, method="asymp").pvalue.min()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=20_000, help="from each simulator, for each measure")
    parser.add_argument(
        "--measures", nargs="+", default=[""], help="only those with any of these words in their names"
    )
    arguments = parser.parse_args()
    chosen = {
        name: each for name, each in MEASURES.items() if any(word in name for word in arguments.measures)
    }
    n, right, wrong = arguments.epidemics, [], []
    print(
        "| Measure | Times | Mean cases, fast | Plain | Least p | With a setting changed |\n"
        + "|---" * 6
        + "|"
    )
    for name, (settings, change) in chosen.items():
        for known in (True, False):
            fast, plain = fast_totals(known, settings, n), plain_in_batches(known, settings, n)
            right.append(least_p(fast, plain))
            wrong.append(least_p(fast, plain_in_batches(known, settings | change, n)))
            means = " | ".join(f"{x[:, 0].mean():.2f} ± {stats.sem(x[:, 0]):.2f}" for x in (fast, plain))
            print(
                f"| {name} | {'known' if known else 'hidden'} | {means} | {right[-1]:.3f} | {wrong[-1]:.0e} |"
            )
    require(min(right) > LEVEL, "every total of every measure has the plain simulator's distribution")
    require(max(wrong) < LEVEL, "a changed setting is rejected for each")


if __name__ == "__main__":
    with hide_progress():
        main()
