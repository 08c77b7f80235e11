"""What a fit keeps of its hidden histories."""

from typing import NamedTuple

from cilm.data.history import Histories
from cilm.runtime.arrays import Floats, Ints


class HiddenDraws(NamedTuple):
    """A few hundred whole histories, and two summaries of all the histories that the chains visited."""

    histories: Histories
    """They are spread evenly over the chains and draws."""
    points: Floats
    """The parameters that each was drawn with."""
    undetected: Ints
    """By chain and draw, the number who are infected and have not been found."""
    who: Ints
    step: Ints
    probability: Floats
    """The chance that `who` was infected at `step`. A pair whose chance is 0 is not listed."""
