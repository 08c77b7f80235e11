"""The combined forecast on the farms of Cumbria in 2001, beside the model's own and that of recent counts.

Each model is chosen and fitted from day 30 to each of days 36, 39, ... 78, and forecasts 14 days on. The origins in
between are scored too, with no claim, to show how much the choice of origins matters.

python verification/farm_forecasts.py [SEED ...]
"""

import sys

import numpy as np
import pandas as pd
from common import farms, require

import cilm
from cilm.evaluation.scores import crps
from cilm.simulation.bands import bands

ORIGINS, STEPS, FEWEST_HELD = list(range(36, 79, 3)), 14, 13
SEARCHES = {
    "no candidates": ({"search": True}, 18.5),
    "Cattle and Sheep": ({"candidates": ["Cattle", "Sheep"]}, 16.5),
}
"""The options of each, and the most that its mean CRPS may be."""
FORECASTS = {"Combined": "counts", "The model alone": "model_counts", "Recent counts alone": "carried_on"}


def scores(totals, observed):
    _, low, high = bands(totals)
    lower, upper = np.quantile(totals, [0.25, 0.75])
    return {
        "CRPS": crps(totals, observed),
        "CRPS of log(1 + total)": crps(np.log1p(totals), np.log1p(observed)),
        "95% held": low <= observed <= high,
        "50% held": lower <= observed <= upper,
        "upper end over lower": (high + 1) / (low + 1),
    }


def summary(made):
    """A row for each of the three forecasts, with its means over the origins."""
    pairs = list(zip(made.forecasts.values(), made.table["observed"], strict=True))
    rows = {
        name: pd.DataFrame(
            scores(getattr(each, field).sum(axis=1), observed) for each, observed in pairs
        ).mean()
        for name, field in FORECASTS.items()
    }
    return pd.DataFrame(rows).T


def show_other_origins(seed):
    for shift in (1, 2):
        origins = [origin + shift for origin in ORIGINS]
        made = cilm.backtest(
            cilm.Model(), farms(), "30:", origins=origins, steps=STEPS, search=True, combine=True, seed=seed
        )
        print(f"With no candidates, from day {origins[0]} on", summary(made).round(2).to_string(), sep="\n")


def main(seeds):
    show_other_origins(seeds[0])
    claims = []
    for seed in seeds:
        for name, (options, most) in SEARCHES.items():
            made = cilm.backtest(
                cilm.Model(), farms(), "30:", origins=ORIGINS, steps=STEPS, combine=True, seed=seed, **options
            )
            print(f"With {name}, seed {seed}", made, summary(made).round(2).to_string(), sep="\n\n")
            error, n_held = made.summary["crps"], made.table["held"].sum()
            claims.append((error <= most, f"with {name}, the CRPS of {error:.1f} is at most {most}"))
            claims.append((n_held >= FEWEST_HELD, f"{n_held} intervals hold, of at least {FEWEST_HELD}"))
    for claim in claims:
        require(*claim)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1])
