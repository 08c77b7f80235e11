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
"""The largest relative error in the log-likelihood that may come from interpolating the kernel."""
PROXY_TOLERANCE = 1e-9
"""The largest relative error that the probes may show to come from the proxies."""
FIT_RELATIVE_TOLERANCE = 1e-8
"""The largest relative error that a compressed likelihood may have at a fit's draws."""
FIT_ABSOLUTE_TOLERANCE = 1e-3
"""The largest absolute error that it may have there."""
MANY_CASES = 3000
"""From this many cases on, it is worth trying polynomials in the parameters in place of the likelihood."""


def close_enough(log_likelihoods: Floats, exact: Floats) -> bool:
    """Whether some approximate log-likelihoods are all within a fit's tolerances."""
    allowed = np.minimum(FIT_RELATIVE_TOLERANCE * np.abs(exact), FIT_ABSOLUTE_TOLERANCE)
    return bool((np.abs(log_likelihoods - exact) <= allowed).all())


class Approximation:
    """The log-likelihood from the tables of one resolution. With no resolution, it sums directly over the pairs.

    Attributes:
        cases: For each route, the rate of each infection. Only the first route can have a table.
        escapes: For each route, the total rate of all the escapes.
        susceptibility: The effect of covariates on those who escape.
        transmissibility: The transmissibility of the sources.
    """

    def __init__(
        self,
        timeline: Timeline,
        resolution: Resolution | None,
        susceptibility: Basis | None = None,
        transmissibility: Basis | None = None,
    ) -> None:
        """A basis that is given takes the place of the model's exact one, which can have many more terms."""
        self.timeline = timeline
        self.resolution = resolution
        first_route, *other_routes = timeline.rate.routes
        escaping = timeline.escapes.episode
        self.susceptibility = susceptibility or first_route.weight.covariate_basis(escaping)
        self.transmissibility = transmissibility or timeline.rate.transmissibility.basis(
            timeline.sources.episode
        )
        bases = [self.susceptibility, *(route.weight.covariate_basis(escaping) for route in other_routes)]
        self.cases = self.rates(timeline.cases)
        self.escapes = self.rates(timeline.escapes, bases)

    def rates(self, spells: Spells, bases: Sequence[Basis | None] = (None, None)) -> list[Rates]:
        """Each route's rates in some spells. With a basis for each route's covariates, only their totals are kept."""
        return [
            Rates(self.timeline, route, spells, self.resolution, self.transmissibility, basis)
            for route, basis in zip(self.timeline.rate.routes, bases, strict=False)
        ]

    def copy(self) -> "Approximation":
        """A copy that shares the tables, and whose parts can be replaced."""
        other = copy(self)
        vars(other).pop("program", None)  # the cached one would go on using the old parts
        other.cases = [copy(rates) for rates in self.cases]
        other.escapes = [copy(rates) for rates in self.escapes]
        return other

    def log_likelihood(self, values: Values) -> Vector:
        """Σ log(1 − exp(−rate)) over the infections, less Σ rate over the escapes."""
        shared = Shared.at(self.timeline, values)
        return total(np.log(saturate(over_routes(self.cases, shared)))) - over_routes(self.escapes, shared)

    @cached_property
    def program(self) -> Program:
        """The log-likelihood as a compiled function of a point, with its gradient."""
        layout = self.timeline.bound.layout
        point = inputs(len(layout.names))
        return Program(point, self.log_likelihood(layout.unpack(point)))

    @property
    def tables(self) -> list[tuple[list[Rates], Tabled]]:
        """Whichever of `cases` and `escapes` has a table, each with that table."""
        sides = self.cases, self.escapes
        return [(side, side[0].pressure) for side in sides if isinstance(side[0].pressure, Tabled)]

    def agrees_with(self, exact: "Approximation", points: Floats) -> bool:
        """Whether this approximation can stand in for a more exact one in a fit whose draws reach these points."""
        return self is exact or close_enough(self.program.many(points), exact.program.many(points))

    def suffices(self, values: Values) -> tuple[bool, bool]:
        """Whether the grid is fine enough at these values, and whether the proxies are.

        Infections and escapes are judged apart, so that a huge total of one cannot hide the other's error.
        """
        shared = Shared.at(self.timeline, values)
        with np.errstate(all="ignore"):
            grid = all(self._grid_suffices(rates, table, shared) for rates, table in self.tables)
            proxies = all(self._proxies_suffice(rates, table, values) for rates, table in self.tables)
        return grid, proxies

    def _grid_suffices(self, rates: list[Rates], table: Tabled, shared: Shared) -> bool:
        """Hold a bound on the error from interpolation against the size of this part of the log-likelihood."""
        rate = over_routes(rates, shared)
        error = np.abs(rates[0].scale(shared)) * rates[0].cut_by_zones(
            shared.values, table.grid_error(shared.values)
        )
        if rates is self.cases:
            # d log(1 − exp(−rate)) = d rate / (exp(rate) − 1), taken at the lowest possible rate
            error = np.where(error < rate, error / np.expm1(rate - error), np.inf)
            size = -np.log(saturate(rate)).sum()
        else:
            size = rate.sum()
        return bool(np.isfinite(size) and error.sum() <= GRID_TOLERANCE * size)

    def _proxies_suffice(self, rates: list[Rates], table: Tabled, values: Values) -> bool:
        """Judge the proxies by the probes: by the mean relative error of infections, or the total error of escapes."""
        if table.probes is None:
            return True
        exact, error = table.probe(values)
        whole = exact * len(exact) if rates is self.cases else exact.sum()
        shares = (error / whole)[error > 0]
        return bool(np.abs(shares).sum() <= PROXY_TOLERANCE or not error.any())
