"""From a bound model to draws from its posterior, with the likelihood's accuracy checked where they fell."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.inference.chains import Chains, Settings, sample
from cilm.inference.mode import Laplace, find_mode
from cilm.likelihood.focus import focus
from cilm.likelihood.form import Form
from cilm.likelihood.ladder import DIRECT, Ladder, Rung, extremes
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError

_CLOUD_SIZE, _CLOUD_WIDTH = 400, 2.5


class Sampled(NamedTuple):
    points: Floats
    """By chain, draw and parameter."""
    chains: Chains
    form: Form
    """A form that is accurate at these points."""


class Posterior:
    def __init__(self, ladder: Ladder) -> None:
        self.ladder, self.layout = ladder, ladder.bound.layout
        if self.layout.n_free == 0:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Use loglik for the likelihood."
            )
        for effect in ladder.bound.effects:
            effect.check_identified(set(self.layout.model.fixed))
        self._free = inputs(self.layout.n_free)
        self._constrained = self.layout.constrain(self._free)
        self.to_points = Program(self._free, self._constrained.point)
        self.rung, self.laplace = self._find_mode()

    def density(self, form: Form, *, prior: bool = True, jacobian: bool = True) -> Program:
        """The log density of the free coordinates. Without `prior`, only the pooling of groups is kept."""
        parts = self._constrained
        log_density = form.log_likelihood(self.layout.unpack(parts.point)) + parts.log_pooling
        log_density = (
            log_density + (parts.log_prior if prior else 0) + (parts.log_jacobian if jacobian else 0)
        )
        return Program(self._free, log_density)

    def _find_mode(self) -> tuple[Rung, Laplace]:
        rung, start = (0, 0), self.layout.start()
        for effect in self.ladder.bound.effects:
            effect.check_values(self.layout.unpack(self.to_points(start)))
        while True:
            density = self.density(self.ladder.form(rung))
            usable = _usable_start(density, start)
            if usable is None and rung == DIRECT:
                raise InputError(
                    "The likelihood is zero, or too small to compute, wherever the fit tried to start. The kernel "
                    "may not reach some infection: check the unit of distance and any --fixed values and --prior, "
                    "or allow infection from outside with --spark constant."
                )
            if usable is None:
                rung = DIRECT
                continue
            laplace = find_mode(density, usable)
            needed = self.ladder.rung_for(self.to_points(laplace.mode), rung)
            if needed == rung:
                return rung, laplace
            rung = needed

    def sample(self, settings: Settings, seed: int, first_chain: int = 0) -> Sampled:
        """Try a form focused on the mode, then one focused on the draws, then ever finer plain ones."""
        rung, cloud = self.rung, self.laplace
        for attempt in range(99):
            form = self.focused(rung, cloud) if attempt < 2 else self.ladder.form(rung)
            chains = sample(self.density(form), self.laplace, settings, seed, first_chain)
            free = chains.positions.reshape(-1, self.layout.n_free)
            points = self.to_points.many(free)
            checked = points[extremes(points)]
            needed = self.ladder.rung_for(checked, rung)
            if form.agrees_with(self.ladder.form(needed), checked):
                break
            rung = needed
            spread = np.abs(free - self.laplace.mode).max(axis=0) / 3
            cloud = Laplace(self.laplace.mode, np.diag(spread))
        return Sampled(points.reshape(*chains.positions.shape[:2], -1), chains, form)

    def focused(self, rung: Rung, region: Laplace) -> Form:
        offsets = (
            np.random.default_rng(0).standard_normal((_CLOUD_SIZE, self.layout.n_free)) @ region.factor.T
        )
        cloud = self.to_points.many(region.mode + _CLOUD_WIDTH * offsets)
        return focus(self.ladder.form(rung), self.to_points(region.mode), cloud)


def _usable_start(density: Program, start: Floats) -> Floats | None:
    """`start`, or the best point along an axis from it if a kernel underflows there."""

    def height(x: Floats) -> float:
        value, gradient = density.value_and_gradient(x)
        return value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf

    if height(start) > -np.inf:
        return start
    best = max(
        (start + length * axis for axis in np.eye(len(start)) for length in (-8, -4, -2, 2, 4, 8)), key=height
    )
    return best if height(best) > -np.inf else None
