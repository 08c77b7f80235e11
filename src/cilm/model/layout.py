"""A bound model's parameters: their order, their names, and the map from the sampler's free coordinates."""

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
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing, unknown

_NEVER_VARY = ("susceptibility.", "transmissibility.", "spark.", "network.", "region.", "drift.")
_OF_THE_RECORD = ("seeding", "delay.", "latent.", "period.", "cryptic.", "sensitivity", "specificity")
_SPREAD = "Spread of {} between clusters, on the log scale"


class Constrained(NamedTuple):
    point: Vector
    """Every parameter, in the order of `names`."""
    log_prior: Vector
    """Of the parameters that the likelihood reads directly."""
    log_pooling: Vector
    """Of the cluster and regional effects, and of the parameters that govern them."""
    log_jacobian: Vector
    log_priors: dict[str, Vector]
    """The terms of `log_prior`."""


class ParameterLayout:
    """A point lists the single parameters, then those by cluster, 'alpha[3]', and by region, 'region[north]'.

    The log level of a drift comes last, by time: 'drift[30]'.
    For a parameter that varies, the plain name is the median over clusters, and 'alpha.sd' their spread.
    """

    def __init__(
        self,
        model: Model,
        parameters: Sequence[Parameter],
        pinned: Sequence[str],
        cluster_names: Sequence[str],
        cluster_cases: Ints,
        regions: Regions | None,
        walk: Walk | None,
    ) -> None:
        self.model, self.regions, self.walk, self.pinned = model, regions, walk, tuple(pinned)
        self._cluster_cases = cluster_cases
        spreads = [
            Parameter(f"{name}.sd", f"halfnormal({1 if name == 'alpha' else 0.5})", _SPREAD.format(name))
            for name in model.vary
        ]
        self.singles = {parameter.name: parameter for parameter in (*parameters, *spreads)}
        if len(self.singles) < len(parameters) + len(spreads):
            raise InputError(
                "Two of the model's parameters have the same name. Rename the kernel's parameter."
            )
        can_vary = [
            p.name
            for p in parameters
            if p.domain in (POSITIVE, UNIT) and not p.name.startswith(_NEVER_VARY + _OF_THE_RECORD)
        ]
        for name in model.vary:
            if name not in can_vary:
                raise unknown("parameter that can vary by cluster named", name, can_vary)
        for name in (*model.priors, *model.fixed):
            if name not in self.singles:
                raise unknown("parameter", name, self.singles)
        self.held = dict.fromkeys(pinned, 1.0) | dict(model.fixed)
        for name, value in self.held.items():
            self._check_range(name, name, value)
        self.free = [name for name in self.singles if name not in self.held]
        self.hyper = {p.name for p in spreads} | {
            n for n in self.singles if n.startswith(("region.", "drift."))
        }
        self.groups = dict.fromkeys(model.vary, cluster_names)
        self.groups |= {"region": regions.names} if regions else {}
        self.groups |= {DRIFT: walk.names} if walk else {}
        self.names = list(self.singles)
        self.slices = {name: slice(place, place + 1) for place, name in enumerate(self.names)}
        for name, members in self.groups.items():
            self.slices[name] = slice(len(self.names), len(self.names) + len(members))
            self.names += [f"{name}[{member}]" for member in members]
        self.n_free = len(self.names) - len(self.held) - bool(walk)  # a walk has no mean of its own

    def unpack(self, point: Vector) -> Values:
        """A point as the values that the rate reads. One that varies is a vector over clusters."""
        return {name: point[place] for name, place in self.slices.items()}

    def estimated(self, points: Floats) -> dict[str, Floats]:
        """By name, the values of those that are not held. The last axis of `points` is the parameter."""
        return {name: points[..., p].copy() for p, name in enumerate(self.names) if name not in self.held}

    def pack(self, given: Mapping[str, Any]) -> Floats:
        """A user's values as a point. A plain 'alpha' serves the clusters that have no value of their own."""
        if not hasattr(given, "items"):
            raise InputError("Give the parameters by name, such as {'alpha': 0.006, 'beta': 1.2}.")
        known = dict.fromkeys(self.hyper | set(self.groups), math.nan) | self.held
        for name, value in given.items():
            known |= self.checked(name, value)
        for name in self.groups:
            if not math.isnan(known[name]):
                known = dict.fromkeys(self.names[self.slices[name]], known[name]) | known
        if missing := [name for name in self.names if name not in known]:
            raise InputError(f"No value was given for {listing(missing)}. This model needs one for each.")
        return np.array([known[name] for name in self.names])

    def checked(self, name: str, value: Any) -> dict[str, float]:
        """A user's value for a parameter, or for each member of its group."""
        if name not in self.slices and name not in self.names:
            raise unknown("parameter", name, self.names)
        members = self.names[self.slices[name]] if name in self.groups and np.ndim(value) else [name]
        try:
            numbers = np.asarray(value, dtype=float).reshape(len(members)).tolist()
        except (TypeError, ValueError):
            wanted = "a number" if len(members) == 1 else f"{len(members)} numbers"
            raise InputError(f"{name} must be {wanted}, not {value!r}.") from None
        for member, number in zip(members, numbers, strict=True):
            self._check_range(member, name if name in self.slices else name.partition("[")[0], number)
        return dict(zip(members, numbers, strict=True))

    def _check_range(self, member: str, name: str, value: float) -> None:
        # The coefficients of a sum may take any sign, so long as the sum is not negative.
        in_sum = name.startswith(("susceptibility.", "transmissibility.")) and not name.endswith(".power")
        low, high = REAL if in_sum or name in ("region", DRIFT) else self.singles[name].domain
        if not (math.isfinite(value) and low <= value <= high):
            span = "a finite number" if low == -math.inf else f"{low:g} or more"
            raise InputError(
                f"{member} must be {span if high == math.inf else f'from {low:g} to {high:g}'}, not {value:g}."
            )

    def prior(self, name: str) -> Prior:
        return Prior.parse(self.model.priors.get(name, self.singles[name].prior), name)

    def _support(self, name: str) -> Interval:
        (low, high), shift = self.prior(name).support, self._shift(name)
        least, most = (end - shift for end in self.singles[name].domain)
        if max(low, least) >= min(high, most):
            raise InputError(
                f"The prior for {name} allows none of its values, which run from {least:g} to {most:g}."
            )
        return max(low, least), min(high, most)

    def log_constant(self, name: str) -> float:
        """What `constrain` leaves out of the log density of a single parameter's free coordinate."""
        (low, high), parameter, slope = self._support(name), self.singles[name], 1.0
        if low == -math.inf:
            slope = 1.0 if parameter.levels_off else self._real_scale(name)
        elif high < math.inf or name in self.hyper:
            slope = high - low if high < math.inf else parameter.knee
        return self.prior(name).log_constant((low, high)) + math.log(slope)

    def prior_scores(self, points: Floats) -> dict[str, Floats]:
        """For each estimated single parameter, values that are standard normal if the points follow its prior."""
        point = inputs(len(self.names))
        singles = {name: point[place : place + 1] for place, name in enumerate(self.singles)}
        unitless = [singles[n] / unit(singles) if (unit := self._unit(n)) else singles[n] for n in self.free]
        columns = (Program(point, join(unitless)).many(points) - list(map(self._shift, self.free))).T
        return {
            name: self.prior(name).normal_scores(x, self._support(name))
            for name, x in zip(self.free, columns, strict=True)
        }

    def _unit(self, name: str) -> Callable[[Values], Vector] | None:
        """A prior of the user's is on the parameter itself."""
        return None if name in self.model.priors else self.singles[name].unit

    def _shift(self, name: str) -> float:
        return 0.0 if name in self.model.priors else self.singles[name].shift

    def start(self) -> Floats:
        """Free coordinates that are typical of the priors."""
        free = np.zeros(self.n_free)
        for place, name in enumerate(self.free):
            (low, high), typical = self._support(name), self.prior(name).typical
            if low == -math.inf:
                free[place] = typical / self._real_scale(name)
            elif high == math.inf and typical > low:
                free[place] = 3.0 if name in self.hyper else math.log(typical - low)
        return free

    def _real_scale(self, name: str) -> float:
        """Keeps a coefficient's free coordinate near 1, whatever the unit of its column."""
        is_coefficient = name.startswith(_NEVER_VARY)
        return Prior.parse(self.singles[name].prior, name).arguments[1] if is_coefficient else 1.0

    def _constrain_one(self, name: str, z: Vector) -> tuple[Vector, Vector]:
        """A parameter from its free coordinate, and the log of the map's slope."""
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
        singles: dict[str, Vector] = {name: as_vector(value) for name, value in self.held.items()}
        log_prior = log_pooling = log_jacobian = 0.0
        log_priors = {}
        standards, place = {}, len(self.free)
        for name, members in self.groups.items():
            size = len(members) - (name == DRIFT)
            standards[name], place = free[place : place + size], place + size
        for name in sorted(
            self.free, key=lambda name: (name not in self.hyper, bool(self.singles[name].shear))
        ):
            z = free[self.free.index(name) :][:1]
            if name == "alpha" and name in self.model.vary:
                # n cases give a cluster's log alpha a precision of about n, and so its standard score this
                # width. Measured in that width, the coordinate is as wide at any spread: there is no funnel.
                log_width = -0.5 * np.log(1 + self._cluster_cases * singles["alpha.sd"] ** 2)
                standards[name] = standards[name] * np.exp(log_width)
                log_pooling = log_pooling + total(log_width)
            if name in self.model.vary:
                # The data fix the mean of the clusters' values, so that is the coordinate. A shear has slope 1.
                z = z - singles[f"{name}.sd"] * total(standards[name]) / standards[name].size
            if shear := self.singles[name].shear:
                z = z - shear(singles)
            singles[name], log_slope = self._constrain_one(name, z)
            log_jacobian = log_jacobian + log_slope
            if name in self.hyper:
                log_pooling = log_pooling + self.prior(name).log_density(singles[name])
            else:
                log_priors[name] = self.prior(name).log_density(singles[name])
                log_prior = log_prior + log_priors[name]
        for name in reversed(self.free):
            if unit := self._unit(name):
                singles[name] = singles[name] * unit(singles)
            singles[name] = singles[name] + self._shift(name)

        # Effects are built from standard scores. With few cases, the effects themselves would form a funnel.
        parts = [singles[name] for name in self.singles]
        for name, standard in standards.items():
            if self.walk is not None and name == DRIFT:
                path, log_density = self.walk.effects(standard, singles)
                parts, log_pooling = [*parts, path], log_pooling + log_density
                continue
            log_pooling = log_pooling - 0.5 * total(standard**2)
            if self.regions is not None and name == "region":
                parts.append(self.regions.effects(standard, singles))
                continue
            median, shift = singles[name], singles[f"{name}.sd"] * standard
            bounded = self.singles[name].domain == UNIT
            parts.append(
                logistic(np.log(median / (1 - median)) + shift) if bounded else median * np.exp(shift)
            )
        return Constrained(join(parts), log_prior, log_pooling, log_jacobian, log_priors)
