"""The step that moves the parameters, by NUTS."""

import math

import numpy as np

from cilm.calculus.program import Program
from cilm.inference.mode import Laplace, rescaled
from cilm.inference.steps import nuts
from cilm.inference.steps.step import ChainState, Records
from cilm.inference.steps.step_size import new_step_size, restart_tuning
from cilm.inference.tuning import Tuning
from cilm.runtime.arrays import Floats


class ParameterStep:
    """A `Step` that moves the parameters, given the history.

    Args:
        density: The log posterior density, in free coordinates.
        guess: A normal approximation, which gives the first metric and the region where the chains start.
        target_accept: The rate of acceptance for which the step size is tuned.
        guide: A cheaper density for the paths to follow, if there is one.
    """

    def __init__(
        self, density: Program, guess: Laplace, target_accept: float, guide: Program | None = None
    ) -> None:
        self.density = density
        self.guess = guess
        self.target_accept = target_accept
        self.guide = guide

    def density_at(self, state: ChainState) -> Program:
        """The density of the parameters in a state. Override this where other steps move the history."""
        return self.density

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        """Start twice as spread out as the posterior, so that R-hat means something, but not in a hopeless place.

        Only a chain that goes on from an earlier one starts at the state itself.
        """
        mode, factor = self.guess
        n, handover = self.density.n_inputs, state.handover
        metric, first_step = factor, 0.7 * n**-0.25
        if handover is not None and handover.tuning is not None:
            metric, first_step = handover.tuning.applied_to(factor), math.exp(handover.tuning.log_steps[0])
        self.sampler = nuts.Sampler(
            densities=self._densities(),
            factor=np.array(metric, order="C"),
            points=nuts.Points(*np.zeros((len(nuts.Points._fields), 3, n))),
            stretches=np.zeros((nuts.MAX_DEPTH + 2, 3, n)),
            raw_gradient=np.zeros(n),
            step_size=new_step_size(first_step, self.target_accept),
        )
        if handover is not None and handover.goes_on:
            return state
        offset = 2 * factor @ rng.standard_normal(n)
        lowest = self.density(mode)[0] - 25 - 4 * n
        while not self.density(mode + offset)[0] >= lowest:
            offset /= 2
        return state._replace(position=mode + offset)

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        if (density := self.density_at(state)) is not self.density:
            self.density = density
            self.sampler = self.sampler._replace(densities=self._densities())
        self.sampler.points.current[nuts.POSITION] = state.position
        visited, statistics = np.empty((n, 3, len(state.position))), np.empty((n, len(nuts.STATISTICS)))
        nuts.advance(self.sampler, rng, tune, visited, statistics)
        records = {"position": visited[:, nuts.POSITION].copy(), "statistics": statistics}
        if tune:
            records["gradient"] = visited[:, nuts.GRADIENT]
        return state._replace(position=records["position"][-1]), records

    def adapt(self, records: Records | None) -> None:
        restart_tuning(self.sampler.step_size)
        if records is not None:
            self.sampler.factor[:] = _better_factor(self.sampler.factor, records)

    @property
    def tuning(self) -> Tuning:
        return Tuning.of(self.sampler.factor, [self.sampler.step_size.log_mean_step[0]])

    def _densities(self) -> nuts.Densities:
        followed = self.guide or self.density
        exact_values = self.density.workspace()[0] if self.guide else np.zeros(0)
        return nuts.Densities(followed.tape, *followed.workspace(), self.density.tape, exact_values)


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
