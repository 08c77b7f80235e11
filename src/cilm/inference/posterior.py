"""From a bound model to draws from its posterior, with the likelihood's accuracy checked where they fell."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.inference.chains import Settings, sample
from cilm.inference.mode import Laplace, find_mode, usable_start
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState, Records
from cilm.likelihood.tabled.adaptive import DIRECT, Accuracy, AdaptiveLikelihood, extremes
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.compress import compress
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError

_CLOUD_SIZE, _CLOUD_WIDTH = 400, 2.5


class Sampled(NamedTuple):
    points: Floats
    """By chain, draw and parameter."""
    chains: Records
    approx: Approximation
    """An approximation that is accurate at these points."""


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

    def density(self, approx: Approximation, *, prior: bool = True, jacobian: bool = True) -> Program:
        """The log density of the free coordinates. Without `prior`, only the pooling of groups is kept."""
        parts = self._constrained
        log_density = approx.log_likelihood(self.layout.unpack(parts.point)) + parts.log_pooling
        log_density = (
            log_density + (parts.log_prior if prior else 0) + (parts.log_jacobian if jacobian else 0)
        )
        return Program(self._free, log_density)

    def _find_mode(self, rough: bool) -> tuple[Accuracy, Laplace]:
        accuracy, start = (0, 0), self.layout.start()
        for effect in self.likelihood.bound.rate.effects:
            effect.check_values(self.layout.unpack(self.to_points(start)))
        while True:
            density = self.density(self.likelihood.at(accuracy))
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

    def sample(self, settings: Settings, seed: int, first_chain: int = 0) -> Sampled:
        """Try an approximation compressed on the mode, then one compressed on the draws, then ever finer plain ones."""
        accuracy, cloud = self.accuracy, self.laplace
        for attempt in range(99):
            approx = self.compressed(accuracy, cloud) if attempt < 2 else self.likelihood.at(accuracy)
            step = ParameterStep(self.density(approx), self.laplace, settings.target_accept)
            chains = sample([step], ChainState(self.laplace.mode), settings, seed, first_chain)
            free = chains["position"].reshape(-1, self.layout.n_free)
            points = self.to_points.many(free)
            checked = points[extremes(points)]
            needed = self.likelihood.accuracy_for(checked, accuracy)
            if approx.agrees_with(self.likelihood.at(needed), checked):
                break
            accuracy = needed
            spread = np.abs(free - self.laplace.mode).max(axis=0) / 3
            cloud = Laplace(self.laplace.mode, np.diag(spread))
        return Sampled(points.reshape(*chains["position"].shape[:2], -1), chains, approx)

    def compressed(self, accuracy: Accuracy, region: Laplace) -> Approximation:
        offsets = (
            np.random.default_rng(0).standard_normal((_CLOUD_SIZE, self.layout.n_free)) @ region.factor.T
        )
        cloud = self.to_points.many(region.mode + _CLOUD_WIDTH * offsets)
        return compress(self.likelihood.at(accuracy), self.to_points(region.mode), cloud)
