"""The log-likelihood at one resolution, and a bound on its error."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from cilm.calculus.expression import Vector, inputs, saturate
from cilm.calculus.linear import total
from cilm.calculus.program import Program
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.pressure import Tabled
from cilm.likelihood.tabled.rates import Rates, Shared, over_routes
from cilm.likelihood.tabled.tables import Resolution
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.covariates.effects import Basis
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats

GRID_TOLERANCE = 1e-10
PROXY_TOLERANCE = 1e-9
FIT_RELATIVE_TOLERANCE, FIT_ABSOLUTE_TOLERANCE = 1e-8, 1e-3
MANY_CASES = 3000
"""From here on, polynomials in the parameters are worth trying."""


def close_enough(log_likelihoods: Floats, right: Floats) -> bool:
    allowed = np.minimum(FIT_RELATIVE_TOLERANCE * np.abs(right), FIT_ABSOLUTE_TOLERANCE)
    return bool((np.abs(log_likelihoods - right) <= allowed).all())


class Approximation:
    """With no resolution, it sums directly over the pairs."""

    def __init__(
        self,
        timeline: Timeline,
        resolution: Resolution | None,
        susceptibility: Basis | None = None,
        transmissibility: Basis | None = None,
    ) -> None:
        (main, *others), escapes = timeline.rate.routes, timeline.escapes
        self.timeline, self.resolution = timeline, resolution
        self.susceptibility = susceptibility or main.weight.covariates.basis(escapes.episode)
        self.transmissibility = transmissibility or timeline.rate.transmissibility.basis(
            timeline.sources.episode
        )
        bases = [self.susceptibility, *(route.weight.covariates.basis(escapes.episode) for route in others)]
        self.cases, self.escapes = self.rates(timeline.cases), self.rates(escapes, bases)
        """For each route. Only the first can have a table."""

    def rates(self, spells: Spells, bases: Sequence[Basis | None] = (None, None)) -> list[Rates]:
        return [
            Rates(self.timeline, route, spells, self.resolution, self.transmissibility, basis)
            for route, basis in zip(self.timeline.rate.routes, bases, strict=False)
        ]

    def copy(self) -> "Approximation":
        """One that shares the tables, and whose parts can be replaced."""
        other = copy(self)
        vars(other).pop("program", None)
        other.cases, other.escapes = list(map(copy, self.cases)), list(map(copy, self.escapes))
        return other

    def log_likelihood(self, values: Values) -> Vector:
        shared = Shared.at(self.timeline, values)
        return total(np.log(saturate(over_routes(self.cases, shared)))) - over_routes(self.escapes, shared)

    @cached_property
    def program(self) -> Program:
        layout = self.timeline.bound.layout
        point = inputs(len(layout.names))
        return Program(point, self.log_likelihood(layout.unpack(point)))

    @property
    def tables(self) -> list[tuple[list[Rates], Tabled]]:
        sides = self.cases, self.escapes
        return [(side, side[0].pressure) for side in sides if isinstance(side[0].pressure, Tabled)]

    def agrees_with(self, exact: "Approximation", points: Floats) -> bool:
        """Whether this approximation can stand in for a more exact one in a fit whose draws reach these points."""
        return self is exact or close_enough(self.program.many(points), exact.program.many(points))

    def suffices(self, values: Values) -> tuple[bool, bool]:
        """Whether the grid is fine enough at these values, and whether the proxies are.

        Infections and escapes are judged apart, so that a huge total of one cannot hide the other's error.
        """
        grid = proxies = True
        shared = Shared.at(self.timeline, values)
        for rates, table in self.tables:
            with np.errstate(all="ignore"):
                rate = over_routes(rates, shared)
                size, error = rate.sum(), np.abs(rates[0].scale(shared)) * table.grid_error(values)
                if rates is self.cases:
                    # d log(1 − exp(−rate)) = d rate / (exp(rate) − 1), taken at the lowest possible rate
                    error = np.where(error < rate, error / np.expm1(rate - error), np.inf)
                    size = -np.log(saturate(rate)).sum()
                grid &= bool(np.isfinite(size) and error.sum() <= GRID_TOLERANCE * size)
                if table.probes is not None:
                    exact, error = table.probe(values)
                    whole = exact * len(exact) if rates is self.cases else exact.sum()
                    share = (error / whole)[error > 0]
                    proxies &= bool(np.abs(share).sum() <= PROXY_TOLERANCE or not error.any())
        return grid, proxies
