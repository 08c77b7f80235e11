"""What a fit keeps of its hidden histories."""

from typing import NamedTuple

from cilm.data.history import Histories
from cilm.runtime.arrays import Floats, Ints


class HiddenDraws(NamedTuple):
    histories: Histories
    """A few hundred, spread evenly over the chains and draws."""
    points: Floats
    """The parameters that each was drawn with."""
    undetected: Ints
    who: Ints
    step: Ints
    probability: Floats
    """That `who` was infected at `step`, over all the sweeps."""
