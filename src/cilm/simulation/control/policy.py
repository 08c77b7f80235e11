"""A whole response, in steps and arrays, as compiled code takes it."""

import math
from typing import NamedTuple

import numpy as np

from cilm.model.control.measures import (
    ContactBan,
    FasterDetection,
    Queue,
    Removal,
    RingCull,
    RingVaccination,
    Zone,
)
from cilm.runtime.arrays import Floats, Ints


class Prices(NamedTuple):
    """What each event costs, for each individual in the outbreak's order. They are empty if no costs were given."""

    case: Floats = np.zeros(0)
    cull: Floats = np.zeros(0)
    vaccination: Floats = np.zeros(0)


class Policy(NamedTuple):
    """The measures in force in one scenario. By default it never starts, and so does nothing."""

    start: float = math.inf
    end: float = math.inf
    """The first and last steps in which it is in force."""
    delay: float = 0.0
    """The steps from the event that measures follow to a case's ring or zone."""
    detection: FasterDetection = FasterDetection()
    removal: Removal = Removal()
    cull: RingCull = RingCull()
    vaccination: RingVaccination = RingVaccination()
    queue: Queue = Queue()
    zone: Zone = Zone()
    ban: ContactBan = ContactBan()
    prices: Prices = Prices()
    groups: Ints = np.zeros((0, 0), np.int64)
    """Shape (individuals, columns), in the outbreak's order: the groups to count by, numbered across all columns."""
