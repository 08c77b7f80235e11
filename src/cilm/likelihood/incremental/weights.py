"""Looking up an individual's weights S, T and Z, and the parameters of its kernel."""

from cilm.likelihood.incremental.arrays.setup import ABSENT, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def s_class_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's class of susceptibility at step t, or ABSENT."""
    if setup.has.changing_weights:
        return as_int(setup.classes.s_by_step[t, i])
    return setup.individuals.s_class[i]


@subroutine(allocates=False, inline=True)
def t_class_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's class of transmissibility and spark weight at step t, or ABSENT."""
    if setup.has.changing_weights:
        return as_int(setup.classes.t_by_step[t, i])
    return setup.individuals.t_class[i]


@subroutine(allocates=False, inline=True)
def is_there(setup: Setup, i: int, t: int) -> bool:
    """Whether step t is in one of i's spells of presence. This takes no account of its removal."""
    return not setup.has.changing_weights or setup.classes.s_by_step[t, i] != ABSENT


@subroutine(allocates=False, inline=True)
def susceptibility_at(setup: Setup, state: State, i: int, t: int) -> float:
    """S(i) at step t. It is 0 for one who is absent, as are T and Z."""
    own = s_class_at(setup, i, t)
    return state.values.susceptibility[own] if own >= 0 else 0.0


@subroutine(allocates=False, inline=True)
def transmissibility_at(setup: Setup, state: State, i: int, t: int) -> float:
    """T(i) at step t."""
    own = t_class_at(setup, i, t)
    return state.values.transmissibility[own] if own >= 0 else 0.0


@subroutine(allocates=False, inline=True)
def spark_weight_at(setup: Setup, state: State, i: int, t: int) -> float:
    """Z(i) at step t."""
    own = t_class_at(setup, i, t)
    return state.values.spark_weight[own] if own >= 0 else 0.0


@subroutine(allocates=False, inline=True)
def add_to_class(derivatives: Floats, own_class: int, derivative: float) -> None:
    """Add an individual's derivative to that of its class, unless it is absent."""
    if own_class >= 0:
        derivatives[own_class] += derivative


@subroutine(allocates=False, inline=True)
def n_epochs(setup: Setup) -> int:
    return len(setup.time.epochs) - 1


@subroutine(allocates=False, inline=True)
def epoch_of(setup: Setup, step: int) -> int:
    """A kernel either never changes, or has an epoch for each step of the window."""
    return step - setup.time.window_start if n_epochs(setup) > 1 else 0


@subroutine(allocates=False, inline=True)
def choose_kernel(state: State, cluster: int, epoch: int) -> None:
    """Give `state.kernel` the parameters that it has in one cluster and epoch."""
    given, parameters = state.values.kernel, state.kernel.parameters
    for p in range(len(parameters)):
        parameters[p, 0] = given[cluster, epoch, p]
