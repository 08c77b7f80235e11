"""From a bound model to draws from its posterior, with the likelihood's accuracy checked where they fell."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, inputs
from cilm.calculus.polynomials import Polynomials
from cilm.calculus.program import Program
from cilm.inference.chains import Settings, sample
from cilm.inference.mode import Density, Laplace, find_mode, usable_start
from cilm.inference.steps.nuts import LP
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState, Records
from cilm.likelihood.tabled.adaptive import DIRECT, Accuracy, AdaptiveLikelihood, extremes
from cilm.likelihood.tabled.approximation import MANY_CASES, Approximation, close_enough
from cilm.likelihood.tabled.compress import FINE, ROUGH, Tolerance, compress, has_many_terms
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.indices import evenly_spaced

_CLOUD_SIZE, _CLOUD_WIDTH = 400, 2.5
_WIDER = 1.5  # than the draws, for a second cloud
_LEAST_SAVING, _MOST_MISS = 3, 1.0  # of a guide: in size, and in its log density across the draws
_CHEAP = 30_000  # the size of a density that needs no guide
_REACH = 6.0  # standard deviations, over which a polynomial is fitted
Run = Callable[[Program, Program | None], Records]
"""The chains for a density, and perhaps a guide."""


class Sampled(NamedTuple):
    points: Floats
    """By chain, draw and parameter."""
    chains: Records
    approx: Approximation
    """An approximation that is accurate at these points."""


class _Less(NamedTuple):
    """It shares the whole's tape, which holds a copy of the tables."""

    whole: Program
    part: Program

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        (value, gradient), (less, slope) = self.whole.value_and_gradient(x), self.part.value_and_gradient(x)
        return value - less, gradient - slope


class Posterior:
    def __init__(self, likelihood: AdaptiveLikelihood, rough: bool = False) -> None:
        """A `rough` mode is found on the coarsest table, whose accuracy is not checked."""
        self.likelihood, self.layout = likelihood, likelihood.bound.layout
        if self.layout.n_free == 0:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Use loglik for the likelihood."
            )
        for effect in likelihood.bound.rate.effects:
            effect.check_identified(set(self.layout.model.fixed))
        self._free = inputs(self.layout.n_free)
        self._constrained = self.layout.constrain(self._free)
        self.to_points = Program(self._free, self._constrained.point)
        self.accuracy, self.laplace = self._find_mode(rough)

    def density(self, approx: Approximation) -> Program:
        """The log density of the free coordinates."""
        return self._density(approx.log_likelihood(self.layout.unpack(self._constrained.point)))

    def _density(self, log_likelihood: Vector) -> Program:
        parts = self._constrained
        return Program(self._free, log_likelihood + parts.log_pooling + parts.log_prior + parts.log_jacobian)

    def without_jacobian(self, prior: bool) -> Density:
        """At the accuracy of the mode. Without `prior`, only the pooling of groups is kept."""
        parts = self._constrained
        return _Less(
            self.density_of_mode, Program(self._free, parts.log_jacobian + (0 if prior else parts.log_prior))
        )

    def _sample_polynomial(self, approx: Approximation, run: Run) -> Records | None:
        """Chains whose steps cost nothing for each case. None unless a polynomial matches `approx` at their draws."""
        if len(self.likelihood.timeline.cases.who) < MANY_CASES:
            return None
        offsets = np.random.default_rng(0).uniform(-_REACH, _REACH, (1000, self.layout.n_free))
        cloud = self.laplace.mode + offsets @ self.laplace.factor.T
        if (polynomials := Polynomials.over(cloud)) is None:
            return None
        values = approx.program.many(self.to_points.many(cloud[polynomials.nodes]))[:, 0]
        if not np.isfinite(values).all():
            return None
        log_likelihood = polynomials.through(values - values.max(), self._free) + values.max()
        chains = run(self._density(log_likelihood), None)
        free = _flat(chains)
        checked = np.vstack([free[extremes(free)], free[:: -(-len(free) // 50)]])
        right = approx.program.many(self.to_points.many(checked))
        return chains if close_enough(Program(self._free, log_likelihood).many(checked), right) else None

    def _find_mode(self, rough: bool) -> tuple[Accuracy, Laplace]:
        accuracy, start = (0, 0), self.layout.start()
        for effect in self.likelihood.bound.rate.effects:
            effect.check_values(self.layout.unpack(self.to_points(start)))
        while True:
            density = self.density_of_mode = self.density(self.likelihood.at(accuracy))
            usable = usable_start(density, start)
            if usable is None and (rough or accuracy == DIRECT):
                raise InputError(
                    "The likelihood is zero, or too small to compute, wherever the fit tried to start. The kernel "
                    "may not reach some infection: check the unit of distance and any --fixed values and --prior, "
                    "or allow infection from outside with --spark constant."
                )
            if usable is None:
                accuracy = DIRECT
                continue
            laplace = find_mode(density, usable)
            needed = (
                accuracy if rough else self.likelihood.accuracy_for(self.to_points(laplace.mode), accuracy)
            )
            if needed == accuracy:
                return accuracy, laplace
            accuracy = needed

    def _sample_guided(self, approx: Approximation, cloud: Floats, run: Run) -> Records | None:
        """Chains that follow a rough approximation. None unless it saves time, and is close at their draws."""
        if not has_many_terms(self.likelihood.at(self.accuracy).transmissibility):
            return None
        if (exact := self.density(approx)).size < _CHEAP:
            return None
        guide = self.density(self.compressed(self.accuracy, cloud, ROUGH))
        if exact.size < _LEAST_SAVING * guide.size:
            return None
        chains = run(exact, guide)
        misses = chains["statistics"][:, :, LP].ravel() - guide.many(_flat(chains))[:, 0]
        return chains if np.ptp(misses) < _MOST_MISS else None

    def sample(self, settings: Settings, seed: int, first_chain: int = 0) -> Sampled:
        """Try an approximation compressed on the mode, then one compressed on the draws, then ever finer plain ones."""
        accuracy, cloud, mode = self.accuracy, self.cloud(), self.laplace.mode

        def run(density: Program, guide: Program | None) -> Records:
            step = ParameterStep(density, self.laplace, settings.target_accept, guide)
            return sample([step], ChainState(mode), settings, seed, first_chain)

        for attempt in range(99):
            approx = self.compressed(accuracy, cloud) if attempt < 2 else self.likelihood.at(accuracy)
            chains = (
                (self._sample_polynomial(approx, run) if attempt == 0 else None)
                or self._sample_guided(approx, cloud, run)
                or run(self.density(approx), None)
            )
            free = _flat(chains)
            points = self.to_points.many(free)
            checked = points[extremes(points)]
            needed = self.likelihood.accuracy_for(checked, accuracy)
            if approx.agrees_with(self.likelihood.at(needed), checked):
                break
            accuracy = needed
            cloud = mode + _WIDER * (
                np.vstack([free[extremes(free)], free[evenly_spaced(_CLOUD_SIZE, len(free))]]) - mode
            )
        return Sampled(points.reshape(*chains["position"].shape[:2], -1), chains, approx)

    def cloud(self) -> Floats:
        """Free coordinates that reach well past where the draws should fall."""
        offsets = np.random.default_rng(0).standard_normal((_CLOUD_SIZE, self.layout.n_free))
        return self.laplace.mode + _CLOUD_WIDTH * (offsets @ self.laplace.factor.T)

    def compressed(self, accuracy: Accuracy, cloud: Floats, tolerance: Tolerance = FINE) -> Approximation:
        centre, points = self.to_points(self.laplace.mode), self.to_points.many(cloud)
        return compress(self.likelihood.at(accuracy), centre, points, tolerance)


def _flat(chains: Records) -> Floats:
    return chains["position"].reshape(-1, chains["position"].shape[2])
