"""Running chains: their starts, their warm-up and their threads."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.calculus.program import Program
from cilm.inference.mode import Laplace
from cilm.inference.steps import nuts
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_CHAINS, MAX_DRAWS, require_memory
from cilm.runtime.parallel import checkpoint, run_tasks
from cilm.runtime.seeds import stream

_SEGMENT_SECONDS = 0.1
# Shares of the warm-up. The metric is re-estimated after each but the first and the last.
_WARMUP_STAGES = (0.05, 0.075, 0.175, 0.45, 0.25)


@dataclass(frozen=True)
class Settings:
    chains: int
    draws: int
    warmup: int
    target_accept: float

    def __post_init__(self) -> None:
        limits = {"chains": (1, MAX_CHAINS), "draws": (10, MAX_DRAWS), "warmup": (0, MAX_DRAWS)}
        for name, (least, most) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        whole_number("The number of draws over all chains", self.chains * self.draws, 0, MAX_DRAWS)
        if not (isinstance(self.target_accept, float) and 0.1 <= self.target_accept < 1):
            raise InputError(f"--target-accept must be from 0.1 to just below 1, not {self.target_accept!r}.")


class Chains(NamedTuple):
    positions: Floats
    """By chain, draw and coordinate."""
    statistics: Floats
    """By chain, draw and `nuts.STATISTICS`."""


def sample(density: Program, guess: Laplace, settings: Settings, seed: int, first_chain: int = 0) -> Chains:
    """Draw from a log density. `guess` gives the first metric, and the region where the chains start."""
    length = settings.warmup + settings.draws
    require_memory(
        64.0 * settings.chains * length * (density.n_inputs + 2), "Sampling", "Ask for fewer --draws."
    )
    task = partial(_run_chain, density, guess, settings, seed)
    numbers = range(first_chain, first_chain + settings.chains)
    chains = run_tasks(task, numbers, "Sampling", work_each=length, remote=True)
    return Chains(*map(np.array, zip(*chains, strict=True)))


def _run_chain(
    density: Program, guess: Laplace, settings: Settings, seed: int, number: int
) -> tuple[Floats, Floats]:
    rng, n = stream(seed, "chain", number), density.n_inputs
    sampler = nuts.Sampler(
        density.tape,
        *density.workspace(),
        factor=np.array(guess.factor, order="C"),
        states=np.zeros((4, 3, n)),
        stretches=np.zeros((nuts.MAX_DEPTH + 2, 3, n)),
        raw_gradient=np.zeros(n),
        tuning=np.zeros(6),
    )
    sampler.states[nuts.CURRENT, nuts.POSITION] = _start(density, guess, rng)
    sampler.tuning[[nuts.LOG_MEAN_STEP, nuts.TARGET]] = math.log(0.7 * n**-0.25), settings.target_accept
    runner = _Runner(sampler, rng)
    ends = np.round(np.cumsum(_WARMUP_STAGES) * settings.warmup).astype(int)
    for stage, length in enumerate(np.diff(ends, prepend=0)):
        log_step = sampler.tuning[nuts.LOG_MEAN_STEP]
        sampler.tuning[[nuts.LOG_STEP, nuts.LOG_CENTRE, nuts.SHORTFALL, nuts.COUNT]] = (
            log_step,
            log_step,
            0,
            0,
        )
        visited, _ = runner.run(length, tune=True)
        if 0 < stage < len(ends) - 1 and length >= 10:
            sampler.factor[:] = _better_factor(sampler.factor, visited)
    visited, records = runner.run(settings.draws, tune=False)
    return visited[:, nuts.POSITION].copy(), records


def _start(density: Program, guess: Laplace, rng: np.random.Generator) -> Floats:
    """Twice as spread out as the posterior, so that R-hat means something, but not in a hopeless place."""
    offset = 2 * guess.factor @ rng.standard_normal(len(guess.mode))
    floor = density(guess.mode)[0] - 25 - 4 * len(offset)
    while not density(guess.mode + offset)[0] >= floor:
        offset /= 2
    return guess.mode + offset


class _Runner:
    """Runs compiled segments short enough for progress and Ctrl-C. Their lengths do not affect the draws."""

    def __init__(self, sampler: nuts.Sampler, rng: np.random.Generator) -> None:
        self.sampler, self.rng, self.segment = sampler, rng, 1

    def run(self, length: int, tune: bool) -> tuple[Floats, Floats]:
        visited = np.empty((length, *self.sampler.states.shape[1:]))
        records, done = np.empty((length, len(nuts.STATISTICS))), 0
        while done < length:
            part, started = slice(done, min(done + self.segment, length)), time.perf_counter()
            nuts.advance(self.sampler, self.rng, tune, visited[part], records[part])
            made = part.stop - done
            pace = (time.perf_counter() - started) / made
            self.segment = max(1, min(16 * self.segment, int(_SEGMENT_SECONDS / max(pace, 1e-9))))
            done += made
            checkpoint(made)
        return visited, records


def _better_factor(factor: Floats, visited: Floats) -> Floats:
    """The metric M with M · Cov(gradient) · M = Cov(position), which is exact for a normal from few draws.

    Both covariances are in the present metric's round coordinates, and are shrunk towards it.
    """

    def covariance(rows: np.ndarray) -> Floats:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + 5 * np.eye(len(factor))) / (len(rows) + 4)

    def power(matrix: Floats, exponent: float) -> Floats:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(eigenvalues, 1e-12) ** exponent) @ vectors.T

    positions = covariance(np.linalg.solve(factor, visited[:, nuts.POSITION].T).T)
    gradients = covariance(visited[:, nuts.GRADIENT])
    if not (np.isfinite(positions).all() and np.isfinite(gradients).all()):
        return factor
    root, inverse_root = power(gradients, 0.5), power(gradients, -0.5)
    return factor @ power(inverse_root @ power(root @ positions @ root, 0.5) @ inverse_root, 0.5)
