"""What the parts of a model say about their parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cilm.calculus.expression import Vector
from cilm.model.priors import POSITIVE, Interval

Values = Mapping[str, Vector]
"""Parameters by name, as arrays or as expressions. Each is a single value, or one for each group."""

LEVEL_PRIOR = "gamma(1.5, 1)"
"""The paper's prior for a rate of transmission, such as alpha."""
DECAY_PRIOR = "gamma(2, 3)"
"""The paper's prior for a power of distance, such as beta."""


@dataclass(frozen=True)
class Parameter:
    """One parameter of a part of the model. Most need only the first three fields, or four.

    `unit`, `measures` and `shift` say what the default prior is on. `shear`, `levels_off` and `knee` only help the
    sampler, and do not change the posterior.
    """

    name: str
    prior: str
    """The default prior, as text such as 'gamma(2, 3)'."""
    meaning: str
    """What it is, in words for a reader of the report."""
    domain: Interval = POSITIVE
    """The values that it can take."""
    unit: Callable[[Values], Vector] | None = None
    """If given, the default prior is on the parameter divided by this function of other parameters.

    Those must have no unit, or come later in the model's list.
    """
    measures: str = ""
    """In a reader's words, what the parameter measures once it is divided by its unit, if that is something else."""
    shear: Callable[[Values], Vector] | None = None
    """A function of parameters with no unit. It is added to this one's coordinate, to straighten the posterior."""
    levels_off: bool = False
    """Whether the likelihood tends to a limit as the parameter falls, so that the posterior has the prior's tail."""
    shift: float = 0.0
    """The default prior is on the parameter less this."""
    knee: float = 0.1
    """For the spread of a group: the sampler moves it on the log scale below about this, and linearly above."""
