"""The model, the outbreak and the steps to which controls are joined."""

from typing import NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.model import Model


class Situation(NamedTuple):
    """Where a response is to act."""

    model: Model
    outbreak: Outbreak
    window: Window
    """The steps in which it can act."""
    has_hidden_times: bool

    @classmethod
    def of(cls, bound: BoundModel, window: Window) -> "Situation":
        """That of a bound model, in some steps."""
        return cls(bound.model, bound.outbreak, window, bound.observation is not None)
