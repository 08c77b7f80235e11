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
    """A sparse matrix, with a row for each of some episodes and a column for each coefficient."""
    coefficients: Callable[[Values], Vector]
    """From the parameters to the coefficients."""
    restricted: Callable[[Ints], Callable[[Values], Vector]] | None = None
    """Takes some columns, and gives the function for their coefficients alone. None if that would save nothing."""


class Effect:
    """The effect of covariates on each row of a design matrix. This base class has no covariates, and is 1.

    Attributes:
        role: What it scales: 'susceptibility', 'transmissibility' or 'spark'.
        rows: The episodes or steps that the rows stand for.
        terms: The name of each column.
        names: The name of each column's coefficient, such as 'susceptibility.cattle'.
        design: The design matrix.
        seen: Its rows within the window, from which the priors take their scales.
    """

    is_sum = False
    """Whether it is a sum of terms. It then has a scale of its own, and can be 0."""
    source: Design | None = None
    """The formula and the columns behind the terms."""

    def __init__(self, role: str, design: pd.DataFrame, rows: Rows) -> None:
        self.role = role
        self.rows = rows
        self.terms = list(design.columns)
        self.names = [f"{role}.{term}" for term in self.terms]
        self.design: Floats = design.to_numpy(dtype=float)
        self.seen = self.design if rows.seen.all() else self.design[rows.seen]

    @property
    def parameters(self) -> list[Parameter]:
        return []

    def of_rows(self, design: Floats, values: Values) -> Vector:
        """The effect on each row of any matrix that has the design's columns."""
        return np.ones(len(design))

    def at(self, values: Values, who: Ints | slice = slice(None)) -> Vector:
        """The effect on some rows of the design."""
        return self.of_rows(self.design[who], values)

    def can_be_positive(self, who: Ints) -> Bools:
        """Whether the effect on each of some rows can be above 0. A sum whose terms are all 0 cannot."""
        if self.is_sum:
            return np.asarray(self.design[who].any(axis=1))
        return np.ones(len(who), dtype=bool)

    def basis(self, who: Ints) -> Basis:
        """The effect on some rows, with one coefficient for each distinct row of covariates among them."""
        if self.terms:
            distinct, which = np.unique(self.design[who], axis=0, return_inverse=True)
        else:
            distinct, which = self.design[:1], np.zeros(len(who), dtype=np.int64)
        weights = incidence(np.arange(len(who)), which.ravel(), (len(who), len(distinct)))
        return Basis(weights, partial(self.of_rows, distinct), partial(self._of_some_rows, distinct))

    def _of_some_rows(self, rows: Floats, chosen: Ints) -> Callable[[Values], Vector]:
        return partial(self.of_rows, rows[chosen])

    def level_unit(self, values: Values) -> Vector:
        """1 / the effect on the average individual, to whom the default prior of the level applies."""
        return 1.0

    def check_values(self, values: Values) -> None:
        """Refuse parameters that make no sense for these covariates."""

    def check_identified(self, held: set[str]) -> None:
        """Refuse terms that no data could tell apart. The parameters in `held` are fixed, and need not be."""
        free = [column for column, name in enumerate(self.names) if name not in held]
        if not free:
            return
        design = self.seen[:, free]
        sizes = np.linalg.norm(design, axis=0)
        if not self.is_sum:  # a constant cannot be told from the scale
            design = design - design.mean(axis=0)
        # The diagonal of R is the size of the part of each column that the columns before it do not explain.
        unexplained = np.abs(np.diag(np.linalg.qr(design, mode="r")))
        redundant = [
            self.terms[column]
            for place, column in enumerate(free)
            if place >= len(unexplained) or unexplained[place] <= 1e-9 * sizes[place]
        ]
        if redundant:
            alike = "throughout the window" if self.rows.are_steps else "for everyone"
            raise InputError(
                f"The effect of {listing(redundant)} on {self.role} cannot be identified: it is the same "
                f"{alike}, or follows from the terms before it.",
                "Leave it out of the formula.",
                code="unidentified-term",
            )

    def _coefficients(self, values: Values) -> Vector:
        return join([values[name] for name in self.names])


class LogLinear(Effect):
    """The effect exp(Σ b · z), in which each coefficient b is a log rate ratio for one unit of its term z."""

    prior_width = 2.0
    """The prior's sd for the change in the log effect between two levels, or over two standard deviations of z."""
    meaning = "Log rate ratio"
    """What a coefficient is, in words that come before "for each unit of"."""

    @cached_property
    def _mean(self) -> Floats:
        return self.seen.mean(axis=0)

    @property
    def parameters(self) -> list[Parameter]:
        parameters = []
        for name, term, z in zip(self.names, self.terms, self.seen.T, strict=True):
            has_two_levels = np.isin(z, (z.min(), z.max())).all()
            spread = np.ptp(z) / 2 if has_two_levels else z.std()
            prior = f"normal(0, {self.prior_width / 2 / float(spread or 1)!r})"
            parameters.append(Parameter(name, prior, f"{self.meaning} for each unit of {term}", REAL))
        return parameters

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return np.exp(product(design, self._coefficients(values)))

    def level_unit(self, values: Values) -> Vector:
        return self.of_rows(-self._mean[None], values)

    def log_mean(self, who: Ints, centred: bool, values: Values) -> Vector:
        """The log of the mean effect on some rows. If `centred`, it is relative to the effect on the average row."""
        middle = self.design[who].mean(axis=0)  # which is taken out first, so that exp cannot overflow
        mean = total(self.of_rows(self.design[who] - middle, values)) / len(who)
        offset = middle - self._mean if centred else middle
        return np.log(mean) + product(offset[None], self._coefficients(values))

    def check_identified(self, held: set[str]) -> None:
        super().check_identified(held)
        for term, name, z in zip(self.terms, self.names, self.seen.T, strict=True):
            if name not in held and abs(z.mean()) > 100 * z.std():
                raise InputError(
                    f"The {self.role} term {term} is so far from 0, against its spread, that the rate at 0 "
                    "cannot be held in a number.",
                    f"Write center({term}) instead.",
                    code="uncentred-term",
                )


class Linear(Effect):
    """The effect Σ a · z, in which each unit of a term z adds its coefficient a."""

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
                f"These coefficients give a negative {self.role} in {self.rows.name(negative)}.",
                "Change them, or use the log-linear form, which is always positive.",
                code="negative-effect",
                rows=self.rows.in_table(negative),
            )

    def check_identified(self, held: set[str]) -> None:
        self._refuse_negative_covariates()
        super().check_identified(held)

    def _refuse_negative_covariates(self) -> None:
        for term, z in zip(self.terms, self.design.T, strict=True):
            if (negative := np.flatnonzero(z < 0)).size:
                raise InputError(
                    f"The term {term} is negative in {self.rows.name(negative)}, so a sum could give a "
                    f"negative {self.role}.",
                    "Shift it to start at 0, or use the log-linear form.",
                    code="negative-covariate",
                    rows=self.rows.in_table(negative),
                )


class PowerSum(Linear):
    """The effect Σ a · z^power, with a power for each term. A term that is only ever 0 or 1 has none."""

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
            # The prior is on a · mean(z)^power, the term of the average individual.
            unit = partial(_inverse_power, float(z.mean()), power.name)
            parameters += [replace(linear, prior=f"gamma(1.5, {len(self.names)})", unit=unit), power]
        return parameters

    def of_rows(self, design: Floats, values: Values) -> Vector:
        return sum(
            values[name] * (np.exp(values[f"{name}.power"] * log_of_base(z)) if powered else z)
            for name, z, powered in zip(self.names, design.T, self._powered, strict=True)
        )

    def basis(self, who: Ints) -> Basis:
        return Effect.basis(self, who)  # unlike a plain sum, it is not linear in its parameters


def _inverse_power(base: float, exponent: str, values: Values) -> Vector:
    """base^−exponent, where `exponent` is the name of a parameter."""
    return np.exp(-np.log(base) * values[exponent])


FORMS: dict[str, type[Effect]] = {"log-linear": LogLinear, "linear": Linear, "power-sum": PowerSum}


def make_effect(role: str, terms: Terms | None, form: str | type[Effect], rows: Rows) -> Effect:
    """The effect of a role's terms on some rows, in a form or one of the named FORMS. With no terms it is 1."""
    kind = FORMS[form] if isinstance(form, str) else form
    if terms is None or not (terms.columns or kind.is_sum):
        return Effect(role, pd.DataFrame(index=range(len(rows.who))), rows)
    source = Design(terms, rows)
    design = source.matrix
    if not kind.is_sum:  # a scale such as alpha takes the place of the intercept
        design = design.drop(columns=INTERCEPT, errors="ignore")
    elif design.empty:
        raise InputError(
            f"{terms.where} has no terms.", "Add one, such as a column's name.", code="empty-formula"
        )
    effect = kind(role, design, rows) if len(design.columns) else Effect(role, design, rows)
    effect.source = source
    return effect
