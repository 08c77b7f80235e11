"""What stays fixed during a fit, and is shared by all its chains: the population, its record and the model's form."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.tape import Tape
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Bools, Floats, Ints

UNCERTAIN = -1
"""In place of the length of a duration that differs from one individual to the next."""

ABSENT = -1
"""In place of the class of an individual who is not there at some step."""


class Features(NamedTuple):
    """Which parts the model has, and which ways of computing it are in use."""

    kernel: bool
    table: bool
    """Whether a source's pressure on everyone comes from the `PressureTable`. If not, it is summed directly."""
    networks: bool
    constant_spark: bool
    spark_between: bool
    """Whether clusters infect one another."""
    moving_centroids: bool
    """Whether that spark is measured between the centroids of the infectious."""
    changing_weights: bool
    """Whether anyone comes and goes, or has covariates that change in time."""


class Time(NamedTuple):
    """The steps that divide a history into its parts: 0 ≤ window_start ≤ recent ≤ horizon ≤ n_steps."""

    window_start: int
    """Transmission begins here. Before it is the lookback, in which infections are seeded."""
    recent: int
    """From this step, an infection is too late to have infected anyone on record. See `contacts/recent.py`.

    It is the horizon if nobody is marginalised.
    """
    horizon: int
    """From this step, an infection can leave no trace in the record at all. Such infections are only simulated."""
    n_steps: int
    epochs: Ints
    """Where each epoch starts, and then `n_steps`. An epoch is a run of steps in which the kernel stays the same."""


class Individuals(NamedTuple):
    """Where each individual is, and when it is there. All are by individual."""

    x: Floats
    y: Floats
    cluster: Ints
    patch: Ints
    """Its patch, as a node of the `Tree`."""
    s_class: Ints
    """Those of one class have the same susceptibility S, whatever the parameters."""
    t_class: Ints
    """Those of one class have the same transmissibility T and the same spark weight Z."""
    last_present: Ints
    """The step of its recorded removal, or else the last step."""
    is_present: Bools
    """Whether it is still there when the window opens."""
    is_culled: Bools
    """Whether it is removed within the window, early enough to miss some steps before the horizon."""


class Record(NamedTuple):
    """What each individual's own record says of its history. All are by individual, and ranges include both ends."""

    is_found: Bools
    """Whether it is a known case."""
    may_escape: Bools
    """Whether it may never have been infected."""
    infected_first: Ints
    infected_last: Ints
    onset_first: Ints
    onset_last: Ints
    latent: Ints
    """Its steps from infection to onset, or 0 if those are uncertain."""
    is_detected: Bools
    watched_until: Ints
    """The step of its detection, or else the last at which it could have been detected. −1 if there is none."""
    is_marginalised: Bools
    """Whether its recent infection is summed out. Nothing is known of such a one, but that it was not detected."""


class Tests(NamedTuple):
    """The results of tests and surveys, by individual and then in order of time."""

    starts: Ints
    """Individual i's are those from starts[i] until before starts[i + 1]."""
    step: Ints
    is_positive: Bools
    n_positive: int


class FixedDurations(NamedTuple):
    """The length of each duration in steps, or UNCERTAIN. One that the model does not have is `n_steps` long."""

    delay: int
    latent: int
    period: int
    cryptic: int


class Clusters(NamedTuple):
    """Each cluster's ranges of individuals, classes and patches. A model with no clusters has one.

    Cluster k's range is from entry k until before entry k + 1.
    """

    n: int
    individual_starts: Ints
    s_class_starts: Ints
    patch_starts: Ints
    """Places in `Tree.patches`."""
    centroids: Floats
    """By cluster, x and y. It is empty unless there is a spark between clusters."""


class Classes(NamedTuple):
    """More about the classes of `Individuals`."""

    t_cluster: Ints
    """By class of T and Z: its cluster."""
    t_n_present: Ints
    """By class of T and Z: how many of it are there when the window opens."""
    s_by_step: np.ndarray
    t_by_step: np.ndarray
    """By step and individual: its class then, or ABSENT. Both are empty unless weights change in time."""


class Boxes(NamedTuple):
    """By node of the tree, the least rectangle that holds its individuals."""

    west: Floats
    south: Floats
    east: Floats
    north: Floats


class Tree(NamedTuple):
    """A binary tree of boxes over each cluster. Node k is the root of cluster k. The arrays are by node.

    Some nodes are patches, and each individual is in exactly one patch. Two individuals are *near* if their patches
    are neighbours, and otherwise *far*.
    """

    first: Ints
    size: Ints
    """A node holds `size` individuals, from `first` on."""
    left: Ints
    """Its children are this node and the next. A leaf has −1."""
    parent: Ints
    """A root has −1."""
    is_patch: Bools
    first_slot: Ints
    """For a patch, where its active individuals start in the `ActiveSet`."""
    expected_active: Floats
    """About how many active individuals it will have."""
    boxes: Boxes
    patches: Ints
    """The nodes that are patches, cluster by cluster."""


class Neighbourhoods(NamedTuple):
    """For each patch, the patches that are near it, and a few dozen nodes that hold the rest of its cluster."""

    nodes: Ints
    near_start: Ints
    far_start: Ints
    far_end: Ints
    """By node. A patch's near patches are nodes[near_start:far_start], and its far nodes nodes[far_start:far_end]."""


class Edges(NamedTuple):
    """The contacts of all networks, sorted by the individual at one end."""

    starts: Ints
    """Individual i's are those from starts[i] until before starts[i + 1]."""
    other: Ints
    """The individual at the other end."""
    network: Ints
    weight: Floats
    opens: Ints
    closes: Ints
    """The contact holds from `opens` until before `closes`."""


class PressureTable(NamedTuple):
    """Weights that turn the kernel at a few distances into its sum over many individuals.

    For source j, Σ K(d(i, j)) over those of class c is Σ weights[j, c, n] · K(distances[n]). The class c counts from
    the first of j's cluster.
    """

    distances: Floats
    on_everyone: Floats
    """The weights for all who are there when the window opens."""
    on_marginalised: Floats
    """The weights for the marginalised individuals who are near the source."""


class Setup(NamedTuple):
    """All that stays fixed."""

    has: Features
    time: Time
    individuals: Individuals
    record: Record
    tests: Tests
    fixed: FixedDurations
    clusters: Clusters
    classes: Classes
    tree: Tree
    neighbourhoods: Neighbourhoods
    edges_in: Edges
    """By target."""
    edges_out: Edges
    """By source."""
    table: PressureTable
    kernel_bounds: KernelBounds
    tape: Tape
    """The formulas that lead from the sampler's coordinates to `state.Values`."""
    steps_in_lookback: int
    """The steps of the lookback in which each individual is there, summed over everyone."""
