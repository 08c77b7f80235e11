"""Ring culling and ring vaccination."""

from typing import NamedTuple

from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.compiled import subroutine
from cilm.simulation.control.phrases import Phrases
from cilm.simulation.detection import remove
from cilm.simulation.forest import Forest
from cilm.simulation.random_numbers import VACCINE, uniform
from cilm.simulation.state import Epidemic, end_risk

NOTHING, VACCINATION, CULL = range(3)  # what an individual waits for. A later one overrides an earlier.


class RingCull(NamedTuple):
    radius: float = -1.0

    def words(self, say: Phrases) -> str:
        return f"{say.host.cull.do} {say.ring(self.radius)}"


@subroutine(allocates=False)
def cull(forest: Forest, state: Epidemic, i: int, t: int) -> None:
    state.culled[i] = True
    remove(state, i, float(t))
    end_risk(forest, state, i)


class RingVaccination(NamedTuple):
    radius: float = -1.0
    efficacy: float = 1.0

    def words(self, say: Phrases) -> str:
        verb, share = say.host.vaccinate.do, f"{100 * self.efficacy:g}%"
        result = f"with success in {share}" if verb == "protect" else f"protecting {share}"
        return f"{verb} {say.ring(self.radius)}, {result}"


@subroutine(allocates=False)
def vaccinate(vaccination: RingVaccination, forest: Forest, state: Epidemic, i: int) -> None:
    state.vaccinated[i] = True
    if uniform(state.keys[VACCINE], i) < vaccination.efficacy:
        end_risk(forest, state, i)


@subroutine(allocates=False, inline=True)
def is_needed(task: int, state: Epidemic, i: int, t: int) -> bool:
    """By what can be seen at step t."""
    there = (state.gone[i] > t) & (state.episode[i] != ABSENT)
    return there & ((task == CULL) | ((state.signal[i] > t) & (not state.vaccinated[i])))
