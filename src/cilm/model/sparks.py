"""Sparks: the infection that comes from beyond an individual's own cluster."""

from dataclasses import dataclass

import numpy as np

from cilm.calculus.expression import Vector
from cilm.model.parameters import DECAY_PRIOR, LEVEL_PRIOR, Parameter, Values
from cilm.model.priors import REAL

_EPSILON = Parameter("epsilon", LEVEL_PRIOR)
_BETA_BETWEEN = Parameter("beta_between", DECAY_PRIOR)
_DELTA = Parameter("delta", "normal(0, 10)", REAL, levels_off=True)


@dataclass(frozen=True)
class Spark:
    """A spark between clusters is  factor · Σ_l strength(n_l) · decay(D),  over the other clusters l."""

    parameters: tuple[Parameter, ...] = ()
    factor: str | None = None
    """'epsilon' or 'susceptibility'. None for a spark that does not depend on other clusters."""
    follows_infectious: bool = False
    """Whether D is between the centroids of the infectious members, instead of all members."""

    def strength(self, n: Vector, values: Values) -> Vector:
        return n ** values["delta"] if _DELTA in self.parameters else n

    def decay(self, distance: Vector, beta_between: Vector) -> Vector:
        return np.exp(-beta_between * np.log(distance))


SPARKS = {
    "none": Spark(),
    "constant": Spark((_EPSILON,)),
    "m1": Spark((_EPSILON, _BETA_BETWEEN), "epsilon"),
    "m2": Spark((_BETA_BETWEEN,), "susceptibility"),
    "m3": Spark((_BETA_BETWEEN,), "susceptibility", follows_infectious=True),
    "m4": Spark((_BETA_BETWEEN, _DELTA), "susceptibility"),
}
