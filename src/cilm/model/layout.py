"""A bound model's parameters: their order, their names and their priors.

The parameters take three forms:

    a point            one vector with every parameter, held ones too, in the order of `ParameterLayout.names`
    values             the same numbers by name, as the rate reads them
    free coordinates   the unconstrained vector that the sampler moves, with a place for each estimated parameter

A *single* parameter has one value, such as beta. A *group* has one for each cluster, region or knot of the drift.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, as_vector, inputs, logistic
from cilm.calculus.linear import join, total
from cilm.calculus.program import Program
from cilm.model.drift import DRIFT, Walk
from cilm.model.model import Model
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import POSITIVE, REAL, UNIT, Interval, Prior
from cilm.model.regions import Regions
from cilm.model.response.given import ISOLATION, ZONE_EFFECT
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing, unknown

_COEFFICIENTS = ("susceptibility.", "transmissibility.", "spark.", "network.")
"""How the names of the coefficients of covariates and networks begin."""
_HYPERPARAMETERS = ("region.", "drift.", "spark_drift.")
"""How the names of the parameters that govern the regional effects and the walks begin."""
_OF_THE_RECORD = ("seeding", "delay.", "latent.", "period.", "cryptic.", "sensitivity", "specificity")
"""How the names of the parameters that link hidden times to the record begin."""
_NEVER_VARY = _COEFFICIENTS + _HYPERPARAMETERS + _OF_THE_RECORD + (ZONE_EFFECT, ISOLATION)


class Constrained(NamedTuple):
    """The parameters at some free coordinates. The log prior of those coordinates is the sum of the next three."""

    point: Vector
    """Every parameter, in the order of `names`."""
    log_prior: Vector
    """The log prior of the single parameters that the likelihood reads directly."""
    log_pooling: Vector
    """The log prior of the groups, and of the hyperparameters that govern them."""
    log_jacobian: Vector
    """The log of the slope of the map from the coordinates to the single parameters."""
    log_priors: dict[str, Vector]
    """The terms of `log_prior`, by parameter."""


def _spread_of(name: str) -> Parameter:
    """The standard deviation between clusters of a parameter that varies."""
    prior = "halfnormal(1)" if name == "alpha" else "halfnormal(0.5)"
    return Parameter(f"{name}.sd", prior, f"Spread of {name} between clusters, on the log scale")


class ParameterLayout:
    """The names, order and priors of a model's parameters, and the map to them from the sampler's coordinates.

    A point lists the single parameters, then those by cluster, as 'alpha[3]', by region, as 'region[north]', and the
    log level of a drift by time, as 'drift[30]'. For a parameter that varies by cluster, the plain name is the median
    over the clusters, and 'alpha.sd' is their spread.

    Attributes:
        names: Every parameter's name, in the order of a point.
        singles: The single parameters, by name.
        groups: For each group, the names of its clusters, regions or knots.
        slices: Where each value is in a point. For a parameter that varies, that is its whole group.
        held: The values of the parameters that are not estimated, whether the user fixed them or they are `pinned`.
        pinned: Those that are held at 1 because the data identify only their product with another.
        free: The single parameters that are estimated. They come first among the free coordinates, in this order.
        hyper: The single parameters that govern a group, and that the likelihood does not read.
        walks: The walks of the drift and of the spark, by the names of their groups. `walk` is the drift's, or None.
        n_free: The number of free coordinates.
    """

    def __init__(
        self,
        model: Model,
        parameters: Sequence[Parameter],
        pinned: Sequence[str],
        cluster_names: Sequence[str],
        cluster_cases: Ints,
        regions: Regions | None,
        walks: Sequence[Walk],
    ) -> None:
        """`parameters` are those of the model's parts, and `cluster_cases` counts the window's cases by cluster."""
        self.model = model
        self.regions = regions
        self.walks = {walk.group: walk for walk in walks}
        self.walk = self.walks.get(DRIFT)
        self.pinned = tuple(pinned)
        self._cluster_cases = cluster_cases

        spreads = [_spread_of(name) for name in model.vary]
        self.singles = {parameter.name: parameter for parameter in (*parameters, *spreads)}
        if len(self.singles) < len(parameters) + len(spreads):
            raise InputError(
                "Two of the model's parameters have the same name.",
                "Rename the kernel's parameter.",
                code="duplicate-parameter",
            )
        self._check_names(parameters)
        self.held = dict.fromkeys(pinned, 1.0) | dict(model.fixed)
        for name, value in self.held.items():
            self._check_range(name, name, value)
        self.free = [name for name in self.singles if name not in self.held]
        self.hyper = {spread.name for spread in spreads}
        self.hyper |= {name for name in self.singles if name.startswith(_HYPERPARAMETERS)}

        self.groups = dict.fromkeys(model.vary, cluster_names)
        if regions is not None:
            self.groups["region"] = regions.names
        self.groups |= {name: walk.names for name, walk in self.walks.items()}
        self.names = list(self.singles)
        self.slices = {name: slice(place, place + 1) for place, name in enumerate(self.names)}
        for name, members in self.groups.items():
            self.slices[name] = slice(len(self.names), len(self.names) + len(members))
            self.names += [f"{name}[{member}]" for member in members]
        self.n_free = len(self.free) + sum(self._n_coordinates(group) for group in self.groups)

    def _check_names(self, parameters: Sequence[Parameter]) -> None:
        """Refuse a name in the model's `vary`, `priors` or `fixed` that is no such parameter."""
        can_vary = [
            parameter.name
            for parameter in parameters
            if parameter.domain in (POSITIVE, UNIT) and not parameter.name.startswith(_NEVER_VARY)
        ]
        for name in self.model.vary:
            if name not in can_vary:
                raise unknown("parameter that can vary by cluster named", name, can_vary)
        for name in (*self.model.priors, *self.model.fixed):
            if name not in self.singles:
                raise unknown("parameter", name, self.singles)

    def _n_coordinates(self, group: str) -> int:
        """A group has a free coordinate for each member. A walk has one fewer, as its mean is fixed."""
        n_members = len(self.groups[group])
        return n_members - 1 if group in self.walks else n_members

    def unpack(self, point: Vector) -> Values:
        """Turn a point into the values that the rate reads. One that varies is a vector over the clusters."""
        return {name: point[place] for name, place in self.slices.items()}

    def estimated(self, points: Floats) -> dict[str, Floats]:
        """The draws of each parameter that is not held, by name. The last axis of `points` is the parameter."""
        return {name: points[..., p].copy() for p, name in enumerate(self.names) if name not in self.held}

    def pack(self, given: Mapping[str, Any]) -> Floats:
        """Turn a user's values into a point. A plain 'alpha' serves the clusters that have no value of their own."""
        if not hasattr(given, "items"):
            raise InputError(
                "Give the parameters by name, such as {'alpha': 0.006, 'beta': 1.2}.", code="wrong-type"
            )
        # The likelihood reads neither the hyperparameters nor the medians of groups, so they need no values.
        known = dict.fromkeys(self.hyper | set(self.groups), math.nan) | self.held
        for name, value in given.items():
            known |= self.checked(name, value)
        for name in self.groups:
            if not math.isnan(known[name]):
                known = dict.fromkeys(self.names[self.slices[name]], known[name]) | known
        if missing := [name for name in self.names if name not in known]:
            raise InputError(
                f"No value was given for {listing(missing)}.",
                "This model needs one for each.",
                code="missing-parameters",
            )
        return np.array([known[name] for name in self.names])

    def checked(self, name: str, value: Any) -> dict[str, float]:
        """Check a user's value for a parameter, or their list of values for a group, and give each by its name."""
        if name not in self.slices and name not in self.names:
            raise unknown("parameter", name, self.names)
        members = self.names[self.slices[name]] if name in self.groups and np.ndim(value) else [name]
        try:
            numbers = np.asarray(value, dtype=float).reshape(len(members)).tolist()
        except (TypeError, ValueError):
            wanted = "a number" if len(members) == 1 else f"{len(members)} numbers"
            raise InputError(f"{name} must be {wanted}, not {value!r}.", code="not-a-number") from None
        for member, number in zip(members, numbers, strict=True):
            self._check_range(member, name if name in self.slices else name.partition("[")[0], number)
        return dict(zip(members, numbers, strict=True))

    def _check_range(self, member: str, name: str, value: float) -> None:
        """Refuse a value that the parameter or group `name` cannot take. The message calls it `member`."""
        # The coefficients of a sum may take any sign, so long as the sum is not negative.
        in_sum = name.startswith(("susceptibility.", "transmissibility.")) and not name.endswith(".power")
        low, high = REAL if in_sum or name in ("region", *self.walks) else self.singles[name].domain
        if math.isfinite(value) and low <= value <= high:
            return
        if high < math.inf:
            allowed = f"from {low:g} to {high:g}"
        elif low > -math.inf:
            allowed = f"{low:g} or more"
        else:
            allowed = "a finite number"
        raise InputError(f"{member} must be {allowed}, not {value:g}.", code="out-of-range")

    def prior(self, name: str) -> Prior:
        """A single parameter's prior: the user's if they gave one, and otherwise the default."""
        return Prior.parse(self.model.priors.get(name, self.singles[name].prior), name)

    def _support(self, name: str) -> Interval:
        """The part of a prior's support that its parameter can take."""
        low, high = self.prior(name).support
        least, most = (end - self._shift(name) for end in self.singles[name].domain)
        if max(low, least) >= min(high, most):
            raise InputError(
                f"The prior for {name} allows none of its values, which run from {least:g} to {most:g}.",
                code="prior-outside-range",
            )
        return max(low, least), min(high, most)

    def log_constant(self, name: str) -> float:
        """The constant that `constrain` leaves out of the log prior of a single parameter's free coordinate.

        Sampling does not need it, but comparing models by their evidence does. It is the prior's normalising constant,
        times the constant factor in the slope of `_constrain_one`.
        """
        low, high = self._support(name)
        parameter = self.singles[name]
        if low == -math.inf:
            slope = 1.0 if parameter.levels_off else self._real_scale(name)
        elif high < math.inf:
            slope = high - low
        elif name in self.hyper:
            slope = parameter.knee
        else:
            slope = 1.0
        return self.prior(name).log_constant((low, high)) + math.log(slope)

    def prior_scores(self, points: Floats) -> dict[str, Floats]:
        """For each estimated single parameter, values that are standard normal if the points follow its prior."""
        point = inputs(len(self.names))
        singles = {name: point[place : place + 1] for place, name in enumerate(self.singles)}
        unitless = []
        for name in self.free:
            unit = self._unit(name)
            unitless.append(singles[name] if unit is None else singles[name] / unit(singles))
        shifts = [self._shift(name) for name in self.free]
        columns = (Program(point, join(unitless)).many(points) - shifts).T
        return {
            name: self.prior(name).normal_scores(x, self._support(name))
            for name, x in zip(self.free, columns, strict=True)
        }

    def _unit(self, name: str) -> Callable[[Values], Vector] | None:
        """The unit in which a parameter's prior measures it. A prior of the user's is on the parameter itself."""
        return None if name in self.model.priors else self.singles[name].unit

    def _shift(self, name: str) -> float:
        """The origin from which a parameter's prior measures it. A prior of the user's is on the parameter itself."""
        return 0.0 if name in self.model.priors else self.singles[name].shift

    def start(self) -> Floats:
        """Free coordinates that are typical of the priors."""
        free = np.zeros(self.n_free)
        for place, name in enumerate(self.free):
            low, high = self._support(name)
            typical = self.prior(name).typical
            if low == -math.inf:
                free[place] = typical / self._real_scale(name)
            elif high == math.inf and typical > low:
                # A spread starts at about three times its knee, clear of 0.
                free[place] = 3.0 if name in self.hyper else math.log(typical - low)
        return free

    def _real_scale(self, name: str) -> float:
        """The change in an unbounded parameter for each unit of its free coordinate.

        For a coefficient it is the sd of the default prior, so the coordinate is near 1 whatever the column's unit.
        """
        if name.startswith((*_COEFFICIENTS, *_HYPERPARAMETERS, "delay.")):
            return Prior.parse(self.singles[name].prior, name).arguments[1]
        return 1.0

    def _constrain_one(self, name: str, z: Vector) -> tuple[Vector, Vector]:
        """Map a free coordinate z onto a parameter's support. Also give the log of the slope, less a constant."""
        low, high = self._support(name)
        if low == -math.inf and self.singles[name].levels_off:
            # Linear above −1 and quadratic below, which draws in the long left tail.
            below = -np.log(logistic(2 * z + 2)) / 2
            return z - 2 * below**2, np.log(1 + 4 * below * logistic(-2 * z - 2))
        if low == -math.inf:
            return z * self._real_scale(name), 0.0
        if high == math.inf and name in self.hyper:
            # Softplus. On the log scale, a large spread would be so stiff that every step had to be small.
            return low - self.singles[name].knee * np.log(logistic(-z)), np.log(logistic(z))
        if high == math.inf:
            return low + np.exp(z), z
        return low + (high - low) * logistic(z), np.log(logistic(z) * logistic(-z))

    def constrain(self, free: Vector) -> Constrained:
        """The parameters and their log prior at some free coordinates, which can be numbers or expressions."""
        singles: dict[str, Vector] = {name: as_vector(value) for name, value in self.held.items()}
        scores = self.group_coordinates(free)
        log_prior = log_pooling = log_jacobian = 0.0
        log_priors = {}
        # The hyperparameters come first, and any sheared parameter last, since each is made from those before it.
        for name in sorted(
            self.free, key=lambda name: (name not in self.hyper, bool(self.singles[name].shear))
        ):
            place = self.free.index(name)
            z = free[place : place + 1]
            if name == "alpha" and name in self.model.vary:
                # n cases give a cluster's log alpha a precision of about n, and so its standard score this
                # width. Measured in that width, the coordinate is as wide at any spread: there is no funnel.
                log_width = -0.5 * np.log(1 + self._cluster_cases * singles["alpha.sd"] ** 2)
                scores[name] = scores[name] * np.exp(log_width)
                log_pooling = log_pooling + total(log_width)
            if name in self.model.vary:
                # The data fix the mean of the clusters' values, so that is the coordinate. A shear has slope 1.
                z = z - singles[f"{name}.sd"] * total(scores[name]) / scores[name].size
            if shear := self.singles[name].shear:
                z = z - shear(singles)
            singles[name], log_slope = self._constrain_one(name, z)
            log_jacobian = log_jacobian + log_slope
            log_density = self.prior(name).log_density(singles[name])
            if name in self.hyper:
                log_pooling = log_pooling + log_density
            else:
                log_priors[name] = log_density
                log_prior = log_prior + log_density

        self._restore_units(singles)
        parts = [singles[name] for name in self.singles]
        for name, standard in scores.items():
            members, log_density = self._group_members(name, standard, singles)
            parts.append(members)
            log_pooling = log_pooling + log_density
        return Constrained(join(parts), log_prior, log_pooling, log_jacobian, log_priors)

    def group_coordinates(self, free: Vector) -> dict[str, Vector]:
        """The free coordinates of each group, which follow those of the single parameters."""
        coordinates = {}
        start = len(self.free)
        for name in self.groups:
            end = start + self._n_coordinates(name)
            coordinates[name] = free[start:end]
            start = end
        return coordinates

    def _restore_units(self, singles: dict[str, Vector]) -> None:
        """Turn the quantities that the priors are on into the parameters themselves, in place.

        A unit can depend on parameters that come later in the list, so this goes backwards.
        """
        for name in reversed(self.free):
            if unit := self._unit(name):
                singles[name] = singles[name] * unit(singles)
            singles[name] = singles[name] + self._shift(name)

    def _group_members(self, name: str, standard: Vector, singles: Values) -> tuple[Vector, Vector]:
        """The values of a group's members from their standard scores, and the log prior of those scores.

        The sampler moves the scores because, with few cases, the values and their spread would form a funnel.
        """
        if name in self.walks:
            return self.walks[name].effects(standard, singles)
        log_density = -0.5 * total(standard**2)
        if self.regions is not None and name == "region":
            return self.regions.effects(standard, singles), log_density
        median = singles[name]
        deviation = singles[f"{name}.sd"] * standard
        if self.singles[name].domain == UNIT:
            return logistic(np.log(median / (1 - median)) + deviation), log_density
        return median * np.exp(deviation), log_density
