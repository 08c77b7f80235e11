"""What every part of the simulator does to one individual, such as listing, reaching or removing it."""

from cilm.runtime.compiled import subroutine
from cilm.simulation.simulator.forest import NO_PARENT, Forest, update_maximum
from cilm.simulation.simulator.random_numbers import uniform
from cilm.simulation.simulator.state import (
    Epidemic,
    IndexList,
    Times,
)


@subroutine(allocates=False, inline=True)
def append(listed: IndexList, i: int) -> None:
    listed.who[listed.length[0]] = i
    listed.length[0] += 1


@subroutine(allocates=False, inline=True)
def is_replaced(state: Epidemic, i: int) -> bool:
    """Whether restocking has put a new individual in the place of i. Until there is any, no array is read."""
    return state.restocked.returned.length[0] > 0 and state.restocked.is_replaced[i]


@subroutine(allocates=False, inline=True)
def identity(state: Epidemic, i: int) -> int:
    """The number by which an individual's random numbers are looked up. A replacement has its own."""
    return i + len(state.times.infected) * is_replaced(state, i)


@subroutine(allocates=False, inline=True)
def own_uniform(state: Epidemic, purpose: int, i: int) -> float:
    """An individual's uniform number for one purpose."""
    return uniform(state.keys[purpose], identity(state, i))


@subroutine(allocates=False, inline=True)
def weight_of(state: Epidemic, i: int) -> float:
    """An individual's highest S(i) in the simulation, from whichever of the two sets of weights holds it."""
    weight = state.susceptibles.weights.of_each[i]
    return weight if weight > 0 else state.restocked.weights.of_each[i]


@subroutine(allocates=False)
def set_susceptibility(forest: Forest, state: Epidemic, i: int, share: float, spark_weight: float) -> None:
    """Change how readily an individual is infected, and keep the bounds of the nodes above it up to date."""
    susceptibles = state.susceptibles
    has_risen = share > susceptibles.share[i]
    susceptibles.share[i] = share
    susceptibles.spark_weight[i] = spark_weight
    if len(state.kernels.tables) == 0:  # Only spread by distance reads the nodes.
        return
    node = forest.leaf[i]
    if has_risen:
        while node != NO_PARENT and susceptibles.node_share[node] < share:
            susceptibles.node_share[node] = share
            node = forest.nodes.parent[node]
        return
    while node != NO_PARENT and update_maximum(
        forest.nodes, susceptibles.share, susceptibles.node_share, node
    ):
        node = forest.nodes.parent[node]


@subroutine(allocates=False, inline=True)
def end_susceptibility(forest: Forest, state: Epidemic, i: int) -> None:
    """Put an individual beyond infection for good, as it is infected, culled or protected."""
    state.susceptibles.is_susceptible[i] = False
    set_susceptibility(forest, state, i, 0.0, 0.0)


@subroutine(allocates=False, inline=True)
def remove(times: Times, i: int, step: float) -> None:
    """Remove an individual at a step, for all to see, unless it is removed sooner."""
    times.known_removal[i] = min(times.known_removal[i], step)
    times.removed[i] = min(times.removed[i], step)


@subroutine(allocates=False, inline=True)
def reach(state: Epidemic, i: int) -> None:
    """Note that infection has reached an individual in this step, so that no other source tries it."""
    append(state.cases.reached, i)
    state.cases.is_reached[i] = True
    state.susceptibles.share[i] = 0.0
