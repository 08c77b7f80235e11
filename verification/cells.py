"""What is lost when a list of everyone is reduced to the cases and a grid of counts.

    python verification/cells.py [outbreaks]

Outbreaks are simulated among known individuals, with a kernel whose scale is 1. Each is fitted with the full list, and
then with only its cases and cells of several widths. The hosts are spread evenly, or live in villages that are as wide
as the kernel's scale, or in households that are a quarter as wide.
"""

import sys

import numpy as np
import pandas as pd
from common import require
from scipy import stats

import cilm
from cilm.evaluation.placing import MOST_WIDENING, try_placings

SIZE, SIDE, FIRST_CASES, PERIOD, WINDOW = 2000, 24.0, 10, 3, (1, 14)
MODEL = cilm.Model(kernel="exponential")
BETA = 1.0
R = 1.5
"""How many others a typical host would infect, were they all susceptible. It sets alpha for each population."""
CLUMPS = {"even": None, "villages": (50, 1.0), "households": (8, 0.25)}
"""The hosts in an average clump, and the standard deviation of their distances from its centre along each axis."""
WIDTHS = (0.5, 1.0, 2.0, 4.0)
EFFORT = {"chains": 2, "draws": 400, "warmup": 200}
LEVEL = 0.005
"""Of each test that the cells lose coverage."""


def positions(kind, rng):
    if CLUMPS[kind] is None:
        return rng.uniform(0, SIDE, (SIZE, 2))
    members, spread = CLUMPS[kind]
    centres = rng.uniform(0, SIDE, (SIZE // members, 2))
    return (centres[rng.integers(len(centres), size=SIZE)] + rng.normal(0, spread, (SIZE, 2))) % SIDE


def simulated(kind, seed):
    """Everyone's table after an outbreak, and the true parameters."""
    xy = positions(kind, np.random.default_rng(seed))
    distances = np.linalg.norm(xy[:200, None] - xy, axis=2)
    truth = {"alpha": R / PERIOD / (np.exp(-BETA * distances).sum(axis=1) - 1).mean(), "beta": BETA}
    table = pd.DataFrame({"id": np.arange(SIZE), "x": xy[:, 0], "y": xy[:, 1], "infected": np.nan})
    table.loc[: FIRST_CASES - 1, "infected"] = 0
    outbreak = cilm.simulate(MODEL, read(table), truth, WINDOW, seed=seed)
    return table.assign(infected=outbreak.infected), truth


def read(table, **options):
    return cilm.read_outbreak(table, period=PERIOD, never="none", **options)


def reduced(table, width):
    """The outbreak from only its cases, and the number of hosts in each cell."""
    centres = (table[["x", "y"]] // width + 0.5) * width
    grid = centres.value_counts().rename("hosts").reset_index()
    return read(table.dropna(), hosts=grid, count="hosts", cell=width)


def fitted(outbreak, truth, seed):
    """A row for each parameter, on how one fit did."""
    fit = cilm.fit(MODEL, outbreak, WINDOW, seed=seed, **EFFORT)
    placings, _ = try_placings(fit, seed)
    for name, true in truth.items():
        low, median, high = np.quantile(fit.draws[name], [0.025, 0.5, 0.975])
        yield {
            "parameter": name,
            "held": low <= true <= high,
            "bias": median / true - 1,
            "width": (high - low) / true,
            "too_coarse": any(notice.code == "cells-too-coarse" for notice in fit.notices),
            "placing": placings is not None and placings["widening"].max() > MOST_WIDENING,
        }


def main(n_outbreaks):
    rows = []
    for kind in CLUMPS:
        for seed in range(n_outbreaks):
            table, truth = simulated(kind, seed)
            for width in (0.0, *WIDTHS):  # 0 stands for the full list
                outbreak = reduced(table, width) if width else read(table)
                about = {"hosts": kind, "cell": width, "seed": seed, "cases": table["infected"].count()}
                rows += [about | row for row in fitted(outbreak, truth, seed)]
    results = pd.DataFrame(rows).set_index(["hosts", "parameter", "cell", "seed"]).sort_index()
    print(results.groupby(["hosts", "parameter", "cell"]).mean().round(2).to_string())

    # Households are clumps within a cell, which no grid can show. What that costs is reported, and not required.
    for kind in ("even", "villages"):
        for name in ("alpha", "beta"):
            held = results.loc[kind, name]["held"]
            for width in (each for each in WIDTHS if each <= 1 / BETA):
                lost, gained = (held[0.0] & ~held[width]).sum(), (~held[0.0] & held[width]).sum()
                require(
                    stats.binom.sf(lost - 1, lost + gained, 0.5) > LEVEL,
                    f"among {kind} hosts, cells of {width:g} hold {name} about as often as the full list does "
                    f"({lost} lost, {gained} gained)",
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
