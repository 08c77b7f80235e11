"""What the benchmarks share: the unit of time, the data, and ways to measure."""

import os
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numba
import numpy as np

import cilm
from cilm.calculus.machine import value_and_gradient
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import bind
from cilm.runtime.compiled import compiled

FARM_FILE = Path(__file__).resolve().parents[2] / "shared/data/fmd_cumbria.csv"
FARM_COLUMNS = {"x": "X", "y": "Y", "infected": "Exposed", "never": 0, "latent": 5, "period": 4}
FARM_FLAGS = [f"--{name}={value}" for name, value in FARM_COLUMNS.items()] + ["--window=30:50"]
FARM_WINDOW = (30, 50)
POULTRY_FOLDER = FARM_FILE.parent / "poultry"
PEER = Path(__file__).with_name("numpyro_peer.py")
LARGE_TRUTH = {"alpha": 0.12, "beta": 2.0}

warnings.simplefilter("ignore", cilm.CilmWarning)


def farms():
    return cilm.read_outbreak(FARM_FILE, **FARM_COLUMNS)


def poultry():
    """The model, outbreak and window of 9,000 restocked farms under zones and ring culls, as `cilm.fit` takes them."""
    tables = {name: POULTRY_FOLDER / f"{name}.csv" for name in ("cases", "culls", "tests")}
    outbreak = cilm.read_outbreak(
        POULTRY_FOLDER / "farms.csv",
        **tables,
        present=POULTRY_FOLDER / "stocking.csv",
        restocking="clean",
        detected="detected",
        removed="removed",
        latent=2,
        host="farms",
    )
    response = cilm.Control(
        zone_radius=10,
        zone_effect="estimate",
        zone_duration=28,
        cull_radius=1,
        capacity=14,
        cases_first=True,
        start="2031-01-28",
    )
    model = cilm.Model(
        kernel="cauchy",
        susceptibility="species",
        transmissibility="log(birds)",
        networks={"moves": cilm.Network(POULTRY_FOLDER / "moves.csv")},
        spark="constant",
        spark_covariates="wetland",
        spark_drift=True,
        delay=7,
        delay_covariates="species",
        isolation="estimate",
        response=response,
    )
    return model, outbreak, ("2031-01-02", "2031-02-20")


@numba.njit
def literal_log_likelihood(x, y, infected, onset, removed, first, last, alpha, beta):
    """Every step, everyone at risk, everyone infectious. Never is infinity."""
    total = 0.0
    for t in range(first, last + 1):
        infectious = np.flatnonzero((onset < t) & (t <= removed))
        for i in range(len(x)):
            if t <= infected[i] and t <= removed[i]:
                rate = 0.0
                for j in infectious:
                    rate += alpha * np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) ** -beta
                total += np.log(-np.expm1(-rate)) if t == infected[i] else -rate
    return total


def literal_arguments(outbreak, window):
    times = (np.nan_to_num(t, nan=np.inf) for t in (outbreak.infected, outbreak.onset, outbreak.removed))
    return (*outbreak.positions.T.copy(), *times, *window)


@cache
def loop_seconds():
    """The unit: one literal log-likelihood of the full model on the farm data."""
    arguments = literal_arguments(farms(), FARM_WINDOW)
    literal_log_likelihood(*arguments, 0.006, 1.2)
    return seconds(lambda: literal_log_likelihood(*arguments, 0.006, 1.2), repeats=31)


def with_loop(work):
    """For long work on a machine whose speed wanders: its result, and a loop as timed just before and after."""
    before = loop_seconds.__wrapped__()
    result = work()
    return result, (before + loop_seconds.__wrapped__()) / 2


def seconds(work, repeats=1):
    """The median time on the clock."""
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


@compiled
def _repeat_gradient(tape, values, adjoints, x, gradient, times):
    for _ in range(times):
        value_and_gradient(tape, values, adjoints, x, gradient)


def gradient_seconds(outbreak, window, compressed=True):
    """Of one value and gradient of the full model's posterior, called from compiled code as the sampler does."""
    posterior = Posterior(AdaptiveLikelihood(bind(cilm.Model(), outbreak, window, 0), outbreak.history))
    approx = (
        posterior.compressed(posterior.accuracy, posterior.cloud())
        if compressed
        else posterior.likelihood.at()
    )
    program, x = posterior.density(approx), posterior.laplace.mode
    arguments, times = (
        (program.tape, *program.workspace(), x, np.empty_like(x)),
        1 + 5_000_000 // len(outbreak),
    )
    _repeat_gradient(*arguments, 1)
    return seconds(lambda: _repeat_gradient(*arguments, times), repeats=9) / times


def run_process(*arguments):
    """Run Python in a new process. Returns its seconds, its peak gigabytes and its standard output."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, peak_gigabytes(usage), output


def peak_gigabytes(usage=None):
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def large_start(size, kind="uniform", seed=1):
    """A map with one index case for each thousand individuals."""
    return cilm.population(kind, size, index_cases=max(size // 1000, 5), seed=seed)


def large_outbreak(size, kind="uniform", seed=1, model=None, truth=LARGE_TRUTH, start=None):
    """An epidemic simulated until a tenth are infected, and its window. 'tight3' is a clustered map."""
    outbreak, model = start or large_start(size, kind, seed), model or cilm.Model()
    for last in (6, 12, 18, 24, 40, 80, 200):
        simulated = cilm.simulate(model, outbreak, truth, (1, last), seed=seed)
        if np.isfinite(simulated.infected).sum() >= size / 10:
            break
    else:
        raise RuntimeError("The epidemic died out. Try another seed.")
    last = int(np.sort(simulated.infected)[size // 10 - 1])
    return without_cases(simulated, simulated.infected > last), (1, last)


def without_cases(outbreak, rows):
    """The same outbreak, with those rows never infected."""
    infected, onset = outbreak.infected.copy(), outbreak.onset.copy()
    infected[rows] = onset[rows] = np.nan
    return replace(outbreak, infected=infected, onset=onset)
