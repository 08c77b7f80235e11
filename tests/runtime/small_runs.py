"""Small fits, a forecast and a clustering, whose numbers should not depend on how compiled functions are run.

    python tests/runtime/small_runs.py known forecast hidden clusters

It prints, as JSON, the mode that it ran in and the results of the runs that are named.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd

import cilm
from cilm.runtime.machine_code.mode import MODE

SAMPLING = {"seed": 1, "chains": 1, "draws": 10}
VILLAGE = pd.DataFrame(
    {
        "x": [0, 1, 2, 0.5, 3, 1.5, 4, 2.5],
        "y": [0, 0.5, 0, 1.5, 1, 2, 3, 2.5],
        "day": [1, 2, 3, 3, 5, None, None, None],
    }
)


def with_far_neighbours(table, n=55):
    """In a larger population, each draw of hidden times takes far fewer sweeps."""
    x, y = np.divmod(np.arange(n), 8)
    return pd.concat([table, pd.DataFrame({"x": 30.0 + 5 * x, "y": 5.0 * y})], ignore_index=True)


def run(names):
    """Give lists of numbers, by name, for each of the runs that are named."""
    results = {}
    if "known" in names or "forecast" in names:
        outbreak = cilm.read_outbreak(VILLAGE, infected="day", period=3)
        fit = cilm.fit(cilm.Model(), outbreak, warmup=10, **SAMPLING)
        results["known"] = draws_of(fit)
    if "forecast" in names:
        forecast = cilm.predict(
            fit, 3, simulations=20, controls={"ring": cilm.Control(cull_radius=1.5)}, seed=1
        )
        curves = pd.concat(forecast.curves.values()).select_dtypes("number")
        results["forecast"] = curves.dropna(axis="columns").to_dict("list")
    if "hidden" in names:
        outbreak = cilm.read_outbreak(with_far_neighbours(VILLAGE), detected="day", period=3)
        results["hidden"] = draws_of(cilm.fit(cilm.Model(delay=2), outbreak, warmup=0, **SAMPLING))
    if "clusters" in names:
        outbreak = cilm.read_outbreak(with_far_neighbours(VILLAGE, 8), infected="day", period=3)
        mixture = cilm.cluster(outbreak, cilm.DPMM(max_clusters=4, iterations=20, chains=1), seed=1)
        kmeans = cilm.cluster(outbreak, cilm.KMeans(3), seed=1)
        results["clusters"] = {"dpmm": mixture.samples.ravel().tolist(), "kmeans": kmeans.labels.tolist()}
    return results


def draws_of(fit):
    return {name: draws.ravel().tolist() for name, draws in fit.draws.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", cilm.CilmWarning)
    print(json.dumps({"mode": MODE.value, **run(sys.argv[1:])}))
