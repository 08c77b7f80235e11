"""Sparks: the infection that comes from beyond an individual's own cluster."""

import numpy as np

from cilm.calculus.expression import Vector
from cilm.model.parameters import DECAY_PRIOR, LEVEL_PRIOR, Parameter, Values
from cilm.model.priors import REAL

_BETA_BETWEEN = Parameter(
    "beta_between", DECAY_PRIOR, "How fast risk falls with the distance between clusters"
)


class Spark:
    """Nothing: the base of all sparks."""

    parameters: tuple[Parameter, ...] = ()
    scale: str | None = None
    """The parameter that multiplies it, in place of the susceptibility S(i)."""
    between = False
    """Whether it is  Σ strength(n) · decay(D)  over the other clusters with n > 0. Otherwise it is constant."""
    follows_infectious = False
    """Whether D is between the centroids of the infectious members, instead of all members."""
    adds = True
    """Whether the strength is in proportion to n."""
    words = "no infection between them"

    @property
    def outside(self) -> bool:
        """Whether it infects with no source."""
        return self.scale is not None and not self.between

    @property
    def absent(self) -> bool:
        return not (self.between or self.outside)

    def strength(self, n: Vector, values: Values) -> Vector:
        return n

    def decay(self, distance: Vector, values: Values) -> Vector:
        return np.exp(-values["beta_between"] * np.log(distance))


class Constant(Spark):
    """epsilon"""

    parameters = (Parameter("epsilon", LEVEL_PRIOR, "Rate of infection from outside"),)
    scale, words = "epsilon", "a constant risk from outside"


class M2(Spark):
    """S(i) · Σ n · D^−beta_between"""

    parameters: tuple[Parameter, ...] = (_BETA_BETWEEN,)
    between, words = True, "spread between them approximated by spark {name}"


class M1(M2):
    """epsilon · Σ n · D^−beta_between"""

    parameters = (Parameter("epsilon", LEVEL_PRIOR, "Rate of transmission between clusters"), _BETA_BETWEEN)
    scale = "epsilon"


class M3(M2):
    follows_infectious = True


class M4(M2):
    """S(i) · Σ n^delta · D^−beta_between"""

    _meaning = "Power of the number infectious in another cluster"
    parameters = (_BETA_BETWEEN, Parameter("delta", "normal(0, 10)", _meaning, REAL, levels_off=True))
    adds = False

    def strength(self, n: Vector, values: Values) -> Vector:
        return n ** values["delta"]


SPARKS = {"none": Spark(), "constant": Constant(), "m1": M1(), "m2": M2(), "m3": M3(), "m4": M4()}
FULL_DEFAULT, COMPOSITE_DEFAULT = "none", "m2"
ABSENT = [name for name, spark in SPARKS.items() if spark.absent]
"""A composite model with one of these takes some infections as given, so its scores rank with no other's."""
