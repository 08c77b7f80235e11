"""Looking up an individual's weights S, T, Z and z, and the parameters of its kernel."""

from cilm.likelihood.incremental.arrays.setup import ABSENT, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import fill
from cilm.runtime.arrays import Floats, Ints, as_int
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def row_at(starts: Ints, start: Ints, end: Ints, owner: int, t: int) -> int:
    """Of an owner's stretches of steps, which are in order, the one that holds step t. It is ABSENT if none does."""
    low, high = starts[owner], starts[owner + 1]
    while low < high:
        middle = (low + high) // 2
        if t < start[middle]:
            high = middle
        elif t >= end[middle]:
            low = middle + 1
        else:
            return middle
    return as_int(ABSENT)


@subroutine(allocates=False, inline=True)
def episode_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's episode at step t, or ABSENT. Weights must change in time."""
    return row_at(setup.episodes.starts, setup.episodes.start, setup.episodes.end, i, t)


@subroutine(allocates=False, inline=True)
def _class_at(setup: Setup, by_individual: Ints, by_episode: Ints, i: int, t: int) -> int:
    if not setup.has.changing_weights:
        return by_individual[i]
    episode = episode_at(setup, i, t)
    return by_episode[episode] if episode != ABSENT else as_int(ABSENT)


@subroutine(allocates=False, inline=True)
def s_class_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's class of susceptibility at step t, or ABSENT."""
    return _class_at(setup, setup.individuals.s_class, setup.episodes.s_class, i, t)


@subroutine(allocates=False, inline=True)
def t_class_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's class of transmissibility at step t, or ABSENT."""
    return _class_at(setup, setup.individuals.t_class, setup.episodes.t_class, i, t)


@subroutine(allocates=False, inline=True)
def z_class_at(setup: Setup, i: int, t: int) -> int:
    """Individual i's class of the spark's weight at step t, or ABSENT."""
    return _class_at(setup, setup.individuals.z_class, setup.episodes.z_class, i, t)


@subroutine(allocates=False, inline=True)
def zone_at(setup: Setup, i: int, t: int) -> int:
    """The place in `Values.zone` of the zone that individual i is in at step t. It is 0 outside any."""
    if not setup.has.changing_weights:
        return as_int(0)
    episode = episode_at(setup, i, t)
    return setup.episodes.zone[episode] if episode != ABSENT else as_int(0)


@subroutine(allocates=False, inline=True)
def site_zone_at(setup: Setup, site: int, t: int) -> int:
    """The same for a site, before the horizon. It is the last place, whose z is 0, if the site is empty."""
    shortfalls = setup.sites.shortfalls
    row = row_at(shortfalls.starts, shortfalls.start, shortfalls.end, site, t)
    return shortfalls.zone[row] if row != ABSENT else as_int(0)


@subroutine(allocates=False, inline=True)
def is_there(setup: Setup, i: int, t: int) -> bool:
    """Whether step t, which must not be after i's removal, is in one of its spells of presence."""
    return not setup.has.changing_weights or episode_at(setup, i, t) != ABSENT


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
    own = z_class_at(setup, i, t)
    return state.values.spark_weight[own] if own >= 0 else 0.0


@subroutine(allocates=False, inline=True)
def protected_susceptibility_at(setup: Setup, state: State, i: int, t: int) -> float:
    """S(i) · z(i) at step t, which is what multiplies the kernel."""
    return susceptibility_at(setup, state, i, t) * state.values.zone[zone_at(setup, i, t)]


@subroutine(allocates=False, inline=True)
def greatest_weights(setup: Setup, state: State, i: int) -> tuple[float, float]:
    """The greatest S and the greatest T that individual i has at any step."""
    values, individuals, episodes = state.values, setup.individuals, setup.episodes
    if not setup.has.changing_weights:
        return values.susceptibility[individuals.s_class[i]], values.transmissibility[individuals.t_class[i]]
    susceptibility = transmissibility = 0.0
    for e in range(episodes.starts[i], episodes.starts[i + 1]):
        susceptibility = max(susceptibility, values.susceptibility[episodes.s_class[e]])
        transmissibility = max(transmissibility, values.transmissibility[episodes.t_class[e]])
    return susceptibility, transmissibility


@subroutine(allocates=False, inline=True)
def note_own_weights(setup: Setup, state: State, j: int) -> None:
    """Fill in `scratch.own` for j."""
    values, individuals, episodes, n_steps = (
        state.values,
        setup.individuals,
        setup.episodes,
        setup.time.n_steps,
    )
    if not setup.has.changing_weights:
        susceptibility = values.susceptibility[individuals.s_class[j]]
        transmissibility = values.transmissibility[individuals.t_class[j]]
        spark_weight = values.spark_weight[individuals.z_class[j]]
        _set_own(state, as_int(0), n_steps, 1.0, susceptibility, transmissibility, spark_weight, 1.0)
        return
    _set_own(state, as_int(0), n_steps, 0.0, 0.0, 0.0, 0.0, 0.0)
    for e in range(episodes.starts[j], episodes.starts[j + 1]):
        susceptibility = values.susceptibility[episodes.s_class[e]]
        transmissibility = values.transmissibility[episodes.t_class[e]]
        spark_weight, zone = values.spark_weight[episodes.z_class[e]], values.zone[episodes.zone[e]]
        _set_own(
            state,
            episodes.start[e],
            episodes.end[e],
            1.0,
            susceptibility,
            transmissibility,
            spark_weight,
            zone,
        )


@subroutine(allocates=False)
def _set_own(
    state: State,
    start: int,
    end: int,
    presence: float,
    susceptibility: float,
    transmissibility: float,
    spark_weight: float,
    zone: float,
) -> None:
    own = state.scratch.own
    fill(own.is_there, start, end, presence)
    fill(own.susceptibility, start, end, susceptibility)
    fill(own.transmissibility, start, end, transmissibility)
    fill(own.spark_weight, start, end, spark_weight)
    fill(own.zone, start, end, zone)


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
