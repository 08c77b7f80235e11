"""Sparks: the infection that comes from beyond an individual's own cluster.

In the formulas, the sum is over the other clusters that have anyone infectious. n is the total transmissibility of
such a cluster's infectious members, and D is the distance between its centroid and that of i's own cluster.
"""

import numpy as np

from cilm.calculus.expression import Vector
from cilm.model.parameters import DECAY_PRIOR, LEVEL_PRIOR, Parameter, Values
from cilm.model.priors import REAL

_BETA_BETWEEN = Parameter(
    "beta_between", DECAY_PRIOR, "How fast risk falls with the distance between clusters"
)


class Spark:
    """No infection from beyond the cluster. It is also the base class of the sparks, which are listed in SPARKS."""

    parameters: tuple[Parameter, ...] = ()
    scale: str | None = None
    """The name of a parameter that multiplies it in place of the susceptibility S(i), if it has one."""
    between = False
    """Whether it is  Σ strength(n) · decay(D)  over the other clusters with n > 0. Otherwise it is constant."""
    follows_infectious = False
    """Whether D is between the centroids of the infectious members, instead of all members."""
    adds = True
    """Whether the strength is in proportion to n."""
    words = "no infection between them"
    """What the report says of the clusters. {name} stands for the spark's name."""

    @property
    def outside(self) -> bool:
        """Whether it infects with no source."""
        return self.scale is not None and not self.between

    @property
    def absent(self) -> bool:
        """Whether it infects nobody."""
        return not (self.between or self.outside)

    def strength(self, n: Vector, values: Values) -> Vector:
        """The pressure from another cluster, before its decay with distance."""
        return n

    def decay(self, distance: Vector, values: Values) -> Vector:
        """The factor by which that pressure falls with the distance between the clusters:  D^−beta_between."""
        return np.exp(-values["beta_between"] * np.log(distance))


class Constant(Spark):
    """A constant rate of infection from outside the population:  epsilon."""

    parameters = (Parameter("epsilon", LEVEL_PRIOR, "Rate of infection from outside"),)
    scale = "epsilon"
    words = "a constant risk from outside"


class M2(Spark):
    """Spread between clusters that shares the level of spread within them:  S(i) · Σ n · D^−beta_between."""

    parameters: tuple[Parameter, ...] = (_BETA_BETWEEN,)
    between = True
    words = "spread between them approximated by spark {name}"


class M1(M2):
    """Spread between clusters with a level of its own:  epsilon · Σ n · D^−beta_between."""

    parameters = (Parameter("epsilon", LEVEL_PRIOR, "Rate of transmission between clusters"), _BETA_BETWEEN)
    scale = "epsilon"


class M3(M2):
    """As M2, but D is between the centroids of the infectious members. A cluster with none keeps its own centroid."""

    follows_infectious = True


class M4(M2):
    """Spread between clusters that is a power of the number infectious:  S(i) · Σ n^delta · D^−beta_between."""

    _meaning = "Power of the number infectious in another cluster"
    parameters = (_BETA_BETWEEN, Parameter("delta", "normal(0, 10)", _meaning, REAL, levels_off=True))
    adds = False

    def strength(self, n: Vector, values: Values) -> Vector:
        return n ** values["delta"]


SPARKS = {"none": Spark(), "constant": Constant(), "m1": M1(), "m2": M2(), "m3": M3(), "m4": M4()}
FULL_DEFAULT = "none"
"""The default spark of a model with no clusters."""
COMPOSITE_DEFAULT = "m2"
"""The default spark of a model with clusters."""
ABSENT = [name for name, spark in SPARKS.items() if spark.absent]
"""The sparks that infect nobody.

A composite model with one of these takes some infections as given, so its scores cannot be ranked with another's.
"""
