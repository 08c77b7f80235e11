"""From a bound model with known times to draws from its posterior.

The chains run on an approximation to the likelihood that is cheap, and accurate only over some region. A *cloud* is
a set of points that covers that region. Once the draws are in, the approximation is checked where they fell, and
the chains are run again on a better one if it fails.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, inputs
from cilm.calculus.polynomials import Polynomials
from cilm.calculus.program import Program
from cilm.inference.chains import USUAL, Chains, Course, Settings, run_chains
from cilm.inference.diagnostics import has_mixed, monitored, summarise
from cilm.inference.levels import with_levels_found
from cilm.inference.mode import Density, Laplace, find_mode, usable_start
from cilm.inference.restarts import Attempts, NoTimeToRestart
from cilm.inference.steps.nuts import LP
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState, Records
from cilm.inference.stopping import Stopped
from cilm.inference.tuning import ChainEnds
from cilm.likelihood.tabled.adaptive import COARSEST, DIRECT, Accuracy, AdaptiveLikelihood, extremes
from cilm.likelihood.tabled.approximation import MANY_CASES, Approximation, close_enough
from cilm.likelihood.tabled.compress import FINE, ROUGH, Tolerance, compress, has_many_terms
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.indices import evenly_spaced

_CLOUD_SIZE = 400
"""The number of points in a cloud."""
_CLOUD_WIDTH = 2.5
"""The first cloud is this many times as wide as the normal distribution that fits the mode."""
_WIDER = 1.5
"""A later cloud is this many times as wide as the draws that the last approximation gave."""
_COMPRESSED_ATTEMPTS = 2
"""After this many attempts, the likelihood is no longer compressed."""
_LEAST_SAVING = 3
"""A guide is used only if it is at least this many times smaller than the density."""
_MOST_MISS = 1.0
"""A guide has failed if its error in the log density ranges over this much across the draws."""
_CHEAP = 30_000
"""A density whose program is smaller than this needs no guide."""
_REACH = 6.0
"""A polynomial is fitted over this many standard deviations on each side of the mode."""

RunChains = Callable[[Program, Program | None], Records]
"""Runs the chains on a density. If a guide is given too, trajectories follow that cheaper density's gradient."""


class Sampled(NamedTuple):
    """The draws from a posterior."""

    points: Floats
    """The parameters, by chain, draw and parameter."""
    chains: Records
    """What the sampler recorded, with the free coordinates under "position"."""
    approx: Approximation
    """An approximation to the likelihood that is accurate at these points."""
    stopped: Stopped | None
    ends: ChainEnds | None
    is_accurate: bool
    """False if the chains ran on an approximation that failed its check, and a stop prevented another run."""


class _Difference(NamedTuple):
    """A log density less some of its terms. A program of its own would have to copy the whole one's tables."""

    whole: Program
    part: Program

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        whole_value, whole_gradient = self.whole.value_and_gradient(x)
        part_value, part_gradient = self.part.value_and_gradient(x)
        return whole_value - part_value, whole_gradient - part_gradient


class Posterior:
    """The likelihood times the priors, as a density of the sampler's free coordinates. Making one finds its mode.

    Attributes:
        to_points: From free coordinates to the parameters, in the layout's order.
        laplace: The mode, and the normal distribution that fits the density there.
        accuracy: The lowest accuracy of the likelihood that suffices at the mode.
        density_of_mode: The log density at that accuracy.
    """

    def __init__(
        self, likelihood: AdaptiveLikelihood, rough: bool = False, guess: Floats | None = None
    ) -> None:
        """With `rough`, the mode is found on the coarsest table, whose accuracy is not checked.

        The search for it starts from any `guess`, in free coordinates, at which the density is finite.
        """
        self.likelihood = likelihood
        self.layout = likelihood.bound.layout
        if self.layout.n_free == 0:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit.",
                "Use loglik for the likelihood.",
                code="nothing-to-fit",
            )
        likelihood.bound.check_identified()
        self._free = inputs(self.layout.n_free)
        self._constrained = self.layout.constrain(self._free)
        self.to_points = Program(self._free, self._constrained.point)
        self.accuracy, self.laplace = self._find_mode(rough, guess)

    def density(self, approx: Approximation) -> Program:
        """The log density of the free coordinates, with this approximation to the likelihood."""
        return self._density(approx.log_likelihood(self.layout.unpack(self._constrained.point)))

    def _density(self, log_likelihood: Vector) -> Program:
        parts = self._constrained
        return Program(self._free, log_likelihood + parts.log_pooling + parts.log_prior + parts.log_jacobian)

    def without_jacobian(self, prior: bool) -> Density:
        """The log density whose mode is that of the parameters themselves, at the accuracy of the mode.

        Without `prior` it is the log-likelihood, but for the terms that pool clusters, regions and the drift.
        """
        parts = self._constrained
        left_out = parts.log_jacobian + (0 if prior else parts.log_prior)
        return _Difference(self.density_of_mode, Program(self._free, left_out))

    def _sample_polynomial(self, approx: Approximation, run: RunChains) -> Records | None:
        """Run the chains on a polynomial fitted to the log-likelihood, whose cost does not grow with the cases.

        The result is None unless there are many cases, and the polynomial matches `approx` where the draws fell.
        """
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
        free = _positions(chains)
        checked = np.vstack([free[extremes(free)], free[:: math.ceil(len(free) / 50)]])
        exact = approx.program.many(self.to_points.many(checked))
        return chains if close_enough(Program(self._free, log_likelihood).many(checked), exact) else None

    def _find_mode(self, rough: bool, guess: Floats | None) -> tuple[Accuracy, Laplace]:
        """Find the mode on ever more accurate tables, until one is accurate at its own mode."""
        start = self.layout.start()
        for effect in self.likelihood.bound.rate.effects:
            effect.check_values(self.layout.unpack(self.to_points(start)))
        accuracy = COARSEST
        while True:
            density = self.density_of_mode = self.density(self.likelihood.at(accuracy))
            usable = None if guess is None else usable_start(density, guess)
            if usable is None and (usable := usable_start(density, start)) is not None:
                usable = with_levels_found(density, usable, self.likelihood.bound)
            if usable is None and (rough or accuracy == DIRECT):
                raise InputError(
                    "The likelihood is zero, or too small to compute, wherever the fit tried to start.",
                    "The kernel may not reach some infection: check the unit of distance and any --fixed values and "
                    "--prior, or allow infection from outside with --spark constant.",
                    code="zero-likelihood",
                    options={"fixed": None, "priors": None, "spark": "constant"},
                )
            if usable is None:
                accuracy = DIRECT
                continue
            laplace = find_mode(density, usable)
            if rough:
                return accuracy, laplace
            needed = self.likelihood.accuracy_for(self.to_points(laplace.mode), accuracy)
            if needed == accuracy:
                return accuracy, laplace
            accuracy = needed

    def _sample_guided(self, approx: Approximation, cloud: Floats, run: RunChains) -> Records | None:
        """Run the chains with a guide: a roughly compressed density steers them, and `approx` weighs their draws.

        The result is None unless the guide saves time. If it is far from `approx` where the draws fell, the chains
        are run again without it.
        """
        if not has_many_terms(self.likelihood.at(self.accuracy).transmissibility):
            return None
        if (exact := self.density(approx)).size < _CHEAP:
            return None
        guide = self.density(self.compressed(self.accuracy, cloud, ROUGH))
        if exact.size < _LEAST_SAVING * guide.size:
            return None
        chains = run(exact, guide)
        misses = chains["statistics"][:, :, LP].ravel() - guide.many(_positions(chains))[:, 0]
        if np.ptp(misses) < _MOST_MISS:
            return chains
        try:
            return run(exact, None)
        except NoTimeToRestart:  # A poor guide slows the mixing, but its draws are still those of `approx`.
            return chains

    def sample(
        self,
        settings: Settings,
        seed: int,
        first_chain: int = 0,
        course: Course = USUAL,
        earlier: Floats | None = None,
    ) -> Sampled:
        """Run the chains, on the cheapest approximation that proves accurate at their draws.

        The first is compressed around the mode, the second around the first's draws, and any later ones are ever
        finer plain tables. Chains are numbered from `first_chain`, and a chain's number sets its random numbers.
        Any `earlier` points of the same chains come first among the points of the result.
        """
        accuracy = self.accuracy
        cloud = self.cloud()
        mode = self.laplace.mode
        attempts = Attempts(course.limit)

        def points_of(chains: Records) -> Floats:
            points = self.to_points.many(_positions(chains)).reshape(*chains["position"].shape[:2], -1)
            return points if earlier is None else np.hstack([earlier, points])

        def is_mixed(chains: Chains) -> bool:
            return has_mixed(summarise(monitored(self.layout.estimated(points_of(chains.records)), None)))

        def run(density: Program, guide: Program | None) -> Records:
            attempts.require_time()
            step = ParameterStep(density, self.laplace, settings.target_accept, guide)
            attempts.offer(
                run_chains([step], ChainState(mode), settings, seed, first_chain, course), is_mixed
            )
            return attempts.kept.records

        try:
            for attempt in range(99):
                attempts.require_time()
                if attempt < _COMPRESSED_ATTEMPTS:
                    approx = self.compressed(accuracy, cloud)
                else:
                    approx = self.likelihood.at(accuracy)
                by_shortcut = self._sample_polynomial(approx, run) if attempt == 0 else None
                if by_shortcut is None:
                    by_shortcut = self._sample_guided(approx, cloud, run)
                chains = run(self.density(approx), None) if by_shortcut is None else by_shortcut

                by_chain = points_of(chains)
                checked = _extreme_points(by_chain)
                accuracy = self.likelihood.accuracy_for(checked, accuracy)
                if approx.agrees_with(self.likelihood.at(accuracy), checked):
                    break
                free = _positions(chains)
                reached = np.vstack([free[extremes(free)], free[evenly_spaced(_CLOUD_SIZE, len(free))]])
                cloud = mode + _WIDER * (reached - mode)
        except NoTimeToRestart:
            chains = attempts.kept.records
            by_chain = points_of(chains)
            approx = self.likelihood.at(self.likelihood.accuracy_for(_extreme_points(by_chain), accuracy))
            return Sampled(by_chain, chains, approx, attempts.stopped, ends=None, is_accurate=False)
        return Sampled(by_chain, chains, approx, attempts.stopped, attempts.kept.ends, is_accurate=True)

    def cloud(self) -> Floats:
        """Free coordinates that reach well past where the draws should fall."""
        offsets = np.random.default_rng(0).standard_normal((_CLOUD_SIZE, self.layout.n_free))
        return self.laplace.mode + _CLOUD_WIDTH * (offsets @ self.laplace.factor.T)

    def compressed(self, accuracy: Accuracy, cloud: Floats, tolerance: Tolerance = FINE) -> Approximation:
        """A cheaper form of the likelihood, which is accurate over a cloud of free coordinates."""
        centre, points = self.to_points(self.laplace.mode), self.to_points.many(cloud)
        return compress(self.likelihood.at(accuracy), centre, points, tolerance)


def _extreme_points(by_chain: Floats) -> Floats:
    """The points, of all the chains, at which an approximation is checked."""
    points = by_chain.reshape(-1, by_chain.shape[2])
    return points[extremes(points)]


def _positions(chains: Records) -> Floats:
    """The free coordinates of all the chains, with a row for each draw."""
    return chains["position"].reshape(-1, chains["position"].shape[2])
