"""The rings that are worked out from a record, against those of the plain simulator that made it.

Each kind of culling is simulated with several seeds, in units that differ a thousandfold. A rule counts as right if
its radius is within 5%, its delay is exact, its capacity is within 1, and it ends if and only if the culling did.
Culls that fill no rings must never be taken for any.

    python verification/found_rings.py [N_SEEDS]
"""

import sys
from pathlib import Path

import numpy as np
from common import require

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from plain_culling import Culling, culled_outbreak, found_rules

RINGS = {
    "Small rings, at once": Culling(radius=0.5, lag=0),
    "Rings after 1 step": Culling(radius=1),
    "Wide rings after 3 steps": Culling(radius=1.7, lag=3),
    "A backlog": Culling(radius=1.5, capacity=8),
    "Teams shared with the cases": Culling(radius=1.2, lag=2, capacity=12, cases_first=True),
    "Rings that stopped": Culling(radius=1, end=28),
    "Rings that were widened": Culling(radius=1, widened=(28, 2)),
    "Rings that were narrowed": Culling(radius=2, widened=(25, 1)),
    "Weekends off": Culling(radius=1, weekends_off=True),
    "15% are spared": Culling(radius=1, spared=0.15),
    "Rings among scattered culls": Culling(radius=1, scattered=0.003),
}
NO_RINGS = {
    "Scattered culls": Culling(scattered=0.005),
    "A few traced contacts": Culling(contacts=1),
    "Many traced contacts": Culling(contacts=8),
    "60% are spared": Culling(radius=1.5, spared=0.6),
}
LEAST_RIGHT = 0.9


def is_right(rule, culling, unit):
    radius = unit * (culling.radius if np.isinf(culling.widened[0]) else culling.widened[1])
    has_capacity = rule.capacity == culling.capacity or abs(rule.capacity - culling.capacity) <= 1
    has_end = np.isinf(rule.end) == np.isinf(culling.end)
    return (
        abs(rule.cull_radius / radius - 1) <= 0.05 and rule.delay == culling.lag and has_capacity and has_end
    )


def main():
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    print("| Culling | Records | Rings found | Rule right |\n|---|---|---|---|")
    right, claimed = {}, {}
    for name, culling in (RINGS | NO_RINGS).items():
        right[name] = claimed[name] = 0
        for seed in range(100, 100 + n_seeds):
            unit = (1.0, 1000.0, 0.01)[seed % 3]
            rules = found_rules(culled_outbreak(culling, seed, unit=unit))
            claimed[name] += bool(rules)
            right[name] += bool(rules) and name in RINGS and is_right(rules[-1], culling, unit)
        print(f"| {name} | {n_seeds} | {claimed[name]} | {right[name] if name in RINGS else ''} |")
    require(not any(claimed[name] for name in NO_RINGS), "no rings are claimed where there were none")
    share = np.mean([right[name] for name in RINGS]) / n_seeds
    require(share >= LEAST_RIGHT, f"the rule is right in {share:.0%} of the records with rings")


if __name__ == "__main__":
    main()
