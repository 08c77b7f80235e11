"""How covariates scale susceptibility, transmissibility or the constant spark."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from cilm.calculus.expression import Vector, log_of_base
from cilm.calculus.linear import incidence, join, product, total
from cilm.model.covariates.formulas import INTERCEPT, Design, Terms
from cilm.model.covariates.rows import Rows
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import REAL
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing


class Basis(NamedTuple):
    """An effect as `weights @ coefficients(values)`. The weights are data, so sums over them are made once."""

    weights: Any
    """A sparse matrix, with a row for each of some individuals."""
    coefficients: Callable[[Values], Vector]
    restricted: Callable[[Ints], Callable[[Values], Vector]] | None = None
    """From some columns to the function that gives their coefficients alone."""


class Effect:
    """The effect of a design matrix on each of its rows. With no columns it is 1."""

    is_sum = False
    source: Design | None = None
    """The formula and the columns behind the terms."""

    def __init__(self, role: str, design: pd.DataFrame, rows: Rows) -> None:
        self.role, self.rows = role, rows
        self.terms = list(design.columns)
        self.names = [f"{role}.{term}" for term in self.terms]
        self.design: Floats = design.to_numpy(dtype=float)
        self.seen = self.design if rows.seen.all() else self.design[rows.seen]

    @property
    def parameters(self) -> list[Parameter]:
        return []

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return np.ones(len(design))

    def at(self, values: Values, who: Ints | slice = slice(None)) -> Vector:
        """The effect on some rows."""
        return self.of_rows(self.design[who], values)

    def can_be_positive(self, who: Ints) -> Bools:
        return np.asarray(self.design[who].any(axis=1) if self.is_sum else np.ones(len(who), dtype=bool))

    def basis(self, who: Ints) -> Basis:
        """One coefficient for each distinct row of covariates."""
        rows, which = self.design[:1], np.zeros(len(who), dtype=np.int64)
        if self.terms:
            rows, which = np.unique(self.design[who], axis=0, return_inverse=True)
        weights = incidence(np.arange(len(who)), which.ravel(), (len(who), len(rows)))
        return Basis(weights, partial(self.of_rows, rows), partial(self._of_some_rows, rows))

    def _of_some_rows(self, rows: Floats, chosen: Ints) -> Callable[[Values], Vector]:
        return partial(self.of_rows, rows[chosen])

    def level_unit(self, values: Values) -> Vector:
        """1 / the effect on the average individual, to whom the default prior of the level applies."""
        return 1.0

    def check_values(self, values: Values) -> None:
        """Refuse parameters that make no sense for these covariates."""

    def check_identified(self, held: set[str]) -> None:
        """Refuse terms that no data could tell apart. Parameters in `held` are fixed."""
        free = [column for column, name in enumerate(self.names) if name not in held]
        if not free:
            return
        design = self.seen[:, free] - (0 if self.is_sum else self.seen[:, free].mean(axis=0))
        size = np.linalg.norm(self.seen[:, free], axis=0)
        left = np.abs(np.diag(np.linalg.qr(design, mode="r")))
        repeats = [
            self.terms[free[c]] for c in range(len(free)) if c >= len(left) or left[c] <= 1e-9 * size[c]
        ]
        if repeats:
            alike = "throughout the window" if self.rows.are_steps else "for everyone"
            raise InputError(
                f"The effect of {listing(repeats)} on {self.role} cannot be identified: it is the same "
                f"{alike}, or follows from the terms before it. Leave it out of the formula."
            )

    def _coefficients(self, values: Values) -> Vector:
        return join([values[name] for name in self.names])


class LogLinear(Effect):
    """exp(Σ b · z)"""

    @cached_property
    def _mean(self) -> Floats:
        return self.seen.mean(axis=0)

    @property
    def parameters(self) -> list[Parameter]:
        # A change of two standard deviations, or between two levels, moves the log rate by about ±2.
        spreads = [np.ptp(z) / 2 if np.isin(z, (z.min(), z.max())).all() else z.std() for z in self.seen.T]
        priors = [f"normal(0, {1 / float(spread or 1)!r})" for spread in spreads]
        return [
            Parameter(name, prior, f"Log rate ratio for each unit of {term}", REAL)
            for name, term, prior in zip(self.names, self.terms, priors, strict=True)
        ]

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return np.exp(product(design, self._coefficients(values)))

    def level_unit(self, values: Values) -> Vector:
        return self.of_rows(-self._mean[None], values)

    def log_mean(self, who: Ints, centred: bool, values: Values) -> Vector:
        """Of the effect on some rows. If `centred`, against the average individual."""
        middle = self.design[who].mean(axis=0)
        mean = total(self.of_rows(self.design[who] - middle, values)) / len(who)
        return np.log(mean) + product((middle - self._mean * centred)[None], self._coefficients(values))

    def check_identified(self, held: set[str]) -> None:
        super().check_identified(held)
        for term, name, z in zip(self.terms, self.names, self.seen.T, strict=True):
            if name not in held and abs(z.mean()) > 100 * z.std():
                raise InputError(
                    f"The {self.role} term {term} is so far from 0, against its spread, that the rate at 0 "
                    f"cannot be held in a number. Write center({term}) instead."
                )


class Linear(Effect):
    """Σ a · z"""

    is_sum = True

    @property
    def parameters(self) -> list[Parameter]:
        # The terms of the average individual add up to about 1, like alpha.
        rates = len(self.names) * np.abs(self.seen).mean(axis=0)
        return [
            Parameter(name, f"gamma(1.5, {float(r or 1)!r})", f"Term in the sum for {self.role}")
            for name, r in zip(self.names, rates, strict=True)
        ]

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return product(design, self._coefficients(values))

    def basis(self, who: Ints) -> Basis:
        return Basis(sparse.csr_array(self.design[who]), self._coefficients)

    def check_values(self, values: Values) -> None:
        if (negative := np.flatnonzero(self.at(values) < 0)).size:
            raise InputError(
                f"These coefficients give a negative {self.role} in {self.rows.name(negative)}. "
                "Change them, or use the log-linear form, which is always positive."
            )

    def check_identified(self, held: set[str]) -> None:
        self._refuse_negative_covariates()
        super().check_identified(held)

    def _refuse_negative_covariates(self) -> None:
        for term, z in zip(self.terms, self.design.T, strict=True):
            if (negative := np.flatnonzero(z < 0)).size:
                raise InputError(
                    f"The term {term} is negative in {self.rows.name(negative)}, so a sum could give a "
                    f"negative {self.role}. Shift it to start at 0, or use the log-linear form."
                )


class PowerSum(Linear):
    """Σ a · z^power. A term that is only ever 0 or 1 has no power."""

    def __init__(self, role: str, design: pd.DataFrame, rows: Rows) -> None:
        super().__init__(role, design, rows)
        self._refuse_negative_covariates()
        self._powered = [not np.isin(z, (0, 1)).all() for z in self.seen.T]

    @property
    def parameters(self) -> list[Parameter]:
        parameters = []
        for linear, z, powered in zip(super().parameters, self.seen.T, self._powered, strict=True):
            if not powered:
                parameters.append(linear)
                continue
            power = Parameter(
                f"{linear.name}.power", "gamma(2, 3)", f"Power of {linear.name.partition('.')[2]}"
            )
            unit = partial(_inverse_power, float(z.mean()), power.name)
            parameters += [replace(linear, prior=f"gamma(1.5, {len(self.names)})", unit=unit), power]
        return parameters

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return sum(
            values[name] * (np.exp(values[f"{name}.power"] * log_of_base(z)) if powered else z)
            for name, z, powered in zip(self.names, design.T, self._powered, strict=True)
        )

    def basis(self, who: Ints) -> Basis:
        return Effect.basis(self, who)


def _inverse_power(base: float, exponent: str, values: Values) -> Vector:
    return np.exp(-np.log(base) * values[exponent])


FORMS: dict[str, type[Effect]] = {"log-linear": LogLinear, "linear": Linear, "power-sum": PowerSum}


def make_effect(role: str, terms: Terms | None, form: str, rows: Rows) -> Effect:
    if terms is None or not (terms.columns or FORMS[form].is_sum):
        return Effect(role, pd.DataFrame(index=range(len(rows.who))), rows)
    source = Design(terms, rows)
    design = source.matrix if FORMS[form].is_sum else source.matrix.drop(columns=INTERCEPT, errors="ignore")
    if FORMS[form].is_sum and design.empty:
        raise InputError(f"{terms.where} has no terms. Add one, such as a column's name.")
    effect = (FORMS[form] if len(design.columns) else Effect)(role, design, rows)
    effect.source = source
    return effect
