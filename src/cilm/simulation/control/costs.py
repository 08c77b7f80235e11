"""The costs of cases, culls and vaccinations, by which scenarios are ranked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.model.control.settings import LARGEST, is_number
from cilm.model.covariates.conditions import numbers_in
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.control.policy import Prices
from cilm.text.cells import number

PRICED = Prices._fields
"""The events that can be given a cost."""


def read_costs(costs: Any) -> dict[str, float | str] | None:
    """Check the user's costs. Each becomes a number, or stays the name of a column."""
    if costs is None:
        return None
    if not isinstance(costs, Mapping) or not costs:
        raise InputError(
            "Give costs by name, such as costs={'case': 10, 'cull': 3, 'vaccination': 0.2}.",
            code="wrong-type",
            options={"costs": None},
        )
    return {event: _read_cost(event, cost) for event, cost in costs.items()}


def _read_cost(event: str, cost: Any) -> float | str:
    if event not in PRICED:
        raise unknown("cost named", event, PRICED)
    value = cost
    if isinstance(cost, str):
        value = number(cost)
        if math.isnan(value):
            return cost.strip()
    if not is_number(value) or not 0 <= float(value) < LARGEST:
        raise InputError(
            f"The cost of a {event} must be a number of 0 or more, never negative, or a column's name, and not "
            f"{cost!r}.",
            code="invalid-cost",
        )
    return float(value)


def prices_at(costs: Mapping[str, float | str], outbreak: Outbreak, step: int) -> Prices:
    """Each individual's prices, with columns as they are at a step. An event with no cost is free."""
    return Prices._make(_price(event, costs.get(event, 0.0), outbreak, step) for event in PRICED)


def _price(event: str, cost: float | str, outbreak: Outbreak, step: int) -> Floats:
    if not isinstance(cost, str):
        return np.full(len(outbreak), cost)
    values = numbers_in(outbreak, cost, step, f"The cost of a {event}")
    negative = np.flatnonzero(values < 0)
    if len(negative):
        raise InputError(
            f"The cost of a {event}, {cost!r}, is negative in {outbreak.name(negative)}.",
            "Costs must be 0 or more: correct those cells.",
            code="invalid-cost",
            rows=outbreak.rows_of(negative),
        )
    return values
