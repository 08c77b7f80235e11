"""A fit to 1,000 cases among 80 million hosts, which are read from a raster of 1 km cells. It needs the extra `gis`.

    python benchmarks/hosts.py [millions of hosts]

The target is 3,000 loops and 2 GB, for a whole process that reads and fits. rabies.py times an analysis with a map.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from common import run_process, with_loop
from rasterio.transform import Affine
from scipy.ndimage import gaussian_filter

HOSTS_IN_CELL = 80
N_CASES = 1000
CORNER = np.array([4_000_000, 2_700_000])
FLAGS = ["--crs=EPSG:3035", "--period=5", "--kernel=cauchy", "--spark=constant", "--seed=1"]


def write_census(path, n_hosts, rng):
    """Towns and country: the log of the density is a smooth random field. Returns the side in metres."""
    side = round(np.sqrt(n_hosts / HOSTS_IN_CELL))
    field = gaussian_filter(rng.normal(size=(side, side)), 4)
    counts = np.exp(1.2 * field / field.std())
    transform = Affine(1000, 0, CORNER[0], 0, -1000, CORNER[1] + 1000 * side)
    profile = {"driver": "GTiff", "count": 1, "dtype": "float32", "crs": "EPSG:3035", "transform": transform}
    with rasterio.open(path, "w", width=side, height=side, **profile) as raster:
        raster.write(counts * n_hosts / counts.sum(), 1)
    return 1000 * side


def write_cases(path, side, rng):
    """Ten chains of cases. Each case causes one or more, at a median distance of 500 m and with a long tail."""
    cases = [(*rng.uniform(0.2 * side, 0.8 * side, 2), 1) for _ in range(10)]
    for x, y, day in cases:
        if len(cases) >= N_CASES:
            break
        for _ in range(1 + rng.poisson(0.5)):
            distance, angle = 500 * np.sqrt(1 / rng.random() - 1), rng.uniform(0, 2 * np.pi)
            cases.append(
                (x + distance * np.cos(angle), y + distance * np.sin(angle), day + rng.integers(1, 6))
            )
    table = pd.DataFrame(cases[:N_CASES], columns=["x", "y", "infected"])
    table[["x", "y"]] += CORNER
    table.to_csv(path, index=False)


if __name__ == "__main__":
    n_hosts = 1e6 * float(sys.argv[1] if sys.argv[1:] else 80)
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        census, cases = Path(folder, "hosts.tif"), Path(folder, "cases.csv")
        write_cases(cases, write_census(census, n_hosts, rng), rng)
        command = partial(run_process, "-m", "cilm", "fit", cases, "--hosts", census, *FLAGS)
        (seconds, gigabytes, output), loop = with_loop(command)
    print(output)
    print(f"{n_hosts:,.0f} hosts: {seconds:.1f} s, {seconds / loop:,.0f} loops, {gigabytes:.2f} GB")
