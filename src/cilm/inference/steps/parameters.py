"""The step that moves the parameters, by NUTS."""

import math

import numpy as np

from cilm.calculus.program import Program
from cilm.calculus.tape import Tape
from cilm.inference.mode import Laplace, rescaled
from cilm.inference.steps import nuts
from cilm.inference.steps.step import ChainState, Records
from cilm.runtime.arrays import Floats


class ParameterStep:
    """`guess` gives the first metric, and the region where the chains start. A `guide` is a cheaper density."""

    def __init__(
        self, density: Program, guess: Laplace, target_accept: float, guide: Program | None = None
    ) -> None:
        self.density, self.guess, self.target_accept, self.guide = density, guess, target_accept, guide

    def _tapes(self) -> tuple[Tape, Floats, Tape, Floats, Floats]:
        """The first fields of the sampler."""
        followed, values = (
            (self.guide, self.density.workspace()[0]) if self.guide else (self.density, np.zeros(0))
        )
        return self.density.tape, values, followed.tape, *followed.workspace()

    def density_at(self, state: ChainState) -> Program:
        """Override this where other steps move what the density is conditional on."""
        return self.density

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        """Twice as spread out as the posterior, so that R-hat means something, but not in a hopeless place."""
        (mode, factor), n = self.guess, self.density.n_inputs
        states, stretches = np.zeros((nuts.EARLIER + 1, 3, n)), np.zeros((nuts.MAX_DEPTH + 2, 3, n))
        workspace = np.array(factor, order="C"), states, stretches, np.zeros(n), np.zeros(6)
        self.sampler = nuts.Sampler(*self._tapes(), *workspace)
        self.sampler.tuning[[nuts.LOG_MEAN_STEP, nuts.TARGET]] = math.log(0.7 * n**-0.25), self.target_accept
        self.adapt(None)
        offset, floor = 2 * factor @ rng.standard_normal(n), self.density(mode)[0] - 25 - 4 * n
        while not self.density(mode + offset)[0] >= floor:
            offset /= 2
        return state._replace(position=mode + offset)

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        if (density := self.density_at(state)) is not self.density:
            self.density = density
            self.sampler = nuts.Sampler(*self._tapes(), *self.sampler[5:])
        self.sampler.states[nuts.CURRENT, nuts.POSITION] = state.position
        visited, statistics = np.empty((n, 3, len(state.position))), np.empty((n, len(nuts.STATISTICS)))
        nuts.advance(self.sampler, rng, tune, visited, statistics)
        records = {"position": visited[:, nuts.POSITION].copy(), "statistics": statistics}
        records |= {"gradient": visited[:, nuts.GRADIENT]} if tune else {}
        return state._replace(position=records["position"][-1]), records

    def adapt(self, records: Records | None) -> None:
        tuning, factor = self.sampler.tuning, self.sampler.factor
        tuning[[nuts.LOG_STEP, nuts.LOG_CENTRE]] = tuning[nuts.LOG_MEAN_STEP]
        tuning[[nuts.SHORTFALL, nuts.COUNT]] = 0
        if records is not None:
            factor[:] = _better_factor(factor, records)


def _better_factor(factor: Floats, visited: Records) -> Floats:
    """The metric M with M · Cov(gradient) · M = Cov(position), which is exact for a normal from few draws.

    Both covariances are in the present metric's round coordinates, and are shrunk towards it.
    """

    def covariance(rows: np.ndarray) -> Floats:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + 5 * np.eye(len(factor))) / (len(rows) + 4)

    def power(matrix: Floats, exponent: float) -> Floats:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(eigenvalues, 1e-12) ** exponent) @ vectors.T

    positions = covariance(np.linalg.solve(factor, visited["position"].T).T)
    gradients = covariance(visited["gradient"])
    if not (np.isfinite(positions).all() and np.isfinite(gradients).all()):
        return factor
    root, inverse_root = power(gradients, 0.5), power(gradients, -0.5)
    return rescaled(factor, power(inverse_root @ power(root @ positions @ root, 0.5) @ inverse_root, 0.5))
