"""How long simulated cases stay latent and infectious."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


class Durations(NamedTuple):
    lengths: Floats
    """In rising order. The last is infinite, for a stage that never ends."""
    reaching: Floats
    """The probability of lasting each length or longer."""

    @classmethod
    def fixed(cls, length: float) -> "Durations":
        return cls(np.array([length, np.inf]), np.array([1.0, 0.0]))

    @classmethod
    def estimated(cls, began: Floats, ended: Floats, watched_until: Floats | float) -> "Durations":
        """The Kaplan–Meier estimate. Finished stages alone would favour the short ones."""
        finished = ended <= watched_until
        spans = np.where(finished, ended, watched_until) - began
        lengths, endings = np.unique(spans[finished & (spans >= 0)], return_counts=True)
        spans = np.sort(spans[spans >= 0])
        going = len(spans) - np.searchsorted(spans, lengths)
        return cls(np.append(lengths, np.inf), np.append(1.0, np.cumprod(1 - endings / going)))

    @property
    def endless(self) -> float:
        """The probability that the stage never ends."""
        return float(self.reaching[-1])


def stage_durations(outbreak: Outbreak, known_until: float) -> tuple[Durations, Durations]:
    """The latent and infectious periods: as declared, or else as recorded up to a step."""
    if outbreak.latent is None:
        latent = Durations.estimated(outbreak.infected, outbreak.onset, np.fmin(outbreak.culled, known_until))
    else:
        latent = Durations.fixed(outbreak.latent)
    if outbreak.period is None:
        return latent, Durations.estimated(outbreak.onset, outbreak.culled, known_until)
    return latent, Durations.fixed(outbreak.period)


@subroutine(allocates=False)
def draw_duration(durations: Durations, least: float, rng: np.random.Generator) -> float:
    """A length, given that it is at least `least`."""
    k = 0
    while durations.lengths[k] < least:
        k += 1
    level = rng.random() * durations.reaching[k]
    while k + 1 < len(durations.lengths) and level < durations.reaching[k + 1]:
        k += 1
    return durations.lengths[k]
