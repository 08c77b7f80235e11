"""What an epidemiologist would do without cilm: a renewal model for how many, and nearness for who is next."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

SCRIPT = Path(__file__).with_name("renewal.R")


class Renewal(NamedTuple):
    """All that the renewal model is told at one origin."""

    incidence: np.ndarray
    """The cases at each step, from the first case to the origin."""
    generation: np.ndarray
    """The chances that the generation interval is 1 step, 2 steps, and so on."""
    span: int
    """The latest steps from which R is estimated."""
    left: int
    """Those who could still become cases."""
    steps: int
    simulations: int


def renewal_forecasts(tasks):
    """Each task's cases by simulation and step, or None where its record is too short for EpiEstim."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, task in enumerate(tasks):
            np.savetxt(folder / f"incidence-{number}.txt", task.incidence)
            np.savetxt(folder / f"generation-{number}.txt", task.generation)
        settings = pd.DataFrame(tasks).drop(columns=["incidence", "generation"])
        settings.to_csv(folder / "tasks.csv", index_label="number")
        subprocess.run(["Rscript", SCRIPT, folder], check=True, env=os.environ | {"TZ": "UTC"})
        files = [folder / f"forecast-{number}.txt" for number in range(len(tasks))]
        return [np.loadtxt(file, ndmin=2) if file.exists() else None for file in files]


def generation_of(intervals):
    """The distribution of a generation interval, from a sample of it. It takes at least a step."""
    steps = np.maximum(np.round(intervals), 1).astype(int)
    return np.bincount(steps)[1:] / len(steps)


def mean_of(generation):
    return generation @ np.arange(1, len(generation) + 1)


def nearness(positions, case_positions, case_steps, generation):
    """Rank some positions by the distance to the nearest recent case. The nearest has the highest score.

    A case is recent if it came within the 95% point of the generation interval before the latest.
    """
    longest = np.searchsorted(np.cumsum(generation), 0.95) + 1
    is_recent = case_steps > case_steps.max() - longest
    return -KDTree(case_positions[is_recent]).query(positions)[0]
