"""What the parts of a model say about their parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cilm.calculus.expression import Vector
from cilm.model.priors import POSITIVE, Interval

Values = Mapping[str, Vector]
"""Parameters by name, as arrays or as expressions. Each is a single value, or one for each group."""

LEVEL_PRIOR = "gamma(1.5, 1)"
DECAY_PRIOR = "gamma(2, 3)"


@dataclass(frozen=True)
class Parameter:
    name: str
    prior: str
    """The default."""
    meaning: str
    """In a reader's words."""
    domain: Interval = POSITIVE
    unit: Callable[[Values], Vector] | None = None
    """If given, the default prior is on the parameter divided by this function of other parameters.

    Those must have no unit, or come later in the model's list.
    """
    measures: str = ""
    """In a reader's words, what the parameter measures once it is divided by its unit, if that is something else."""
    shear: Callable[[Values], Vector] | None = None
    """Of unitless parameters. The sampler adds it to this one's coordinate, which straightens the posterior."""
    levels_off: bool = False
    """Whether the likelihood tends to a limit as the parameter falls, which leaves the prior's tail."""
    shift: float = 0.0
    """The default prior is on the parameter less this."""
    knee: float = 0.1
    """For the spread of some effects: below about this, the sampler moves it on the log scale."""
