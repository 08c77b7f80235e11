"""What stays fixed during a fit, and is shared by all its chains: the population, its record and the model's form."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.tape import Tape
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Bools, Floats, Ints

UNCERTAIN = -1
"""In place of the length of a duration that differs from one individual to the next."""

ABSENT = -1
"""In place of the episode or the class of an individual who is not there at some step."""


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
    """Whether anyone comes and goes, enters a zone, is isolated, or has covariates that change in time."""
    shared_sites: bool
    """Whether any site has several flocks, one after another."""
    blocked_contacts: bool
    """Whether contacts with empty or protected sites are sampled. See `contacts/blocked.py`."""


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
    last_open: int
    """The last step on which anything could be detected."""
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
    """The same for the transmissibility T."""
    z_class: Ints
    """The same for the spark's weight Z. If weights change in time, these three are of its first episode."""
    site: Ints
    """Its place in `Sites`."""
    is_counted: Bools
    """Whether a source's pressure on everyone counts it. It counts one individual for each site that is ever in use."""
    last_present: Ints
    """The step of its recorded removal, or else the last step."""
    is_present: Bools
    """Whether it is still there when the window opens."""
    is_culled: Bools
    """Whether it must be active although it is not infected, as it is removed within the window and before the horizon.

    If weights change in time nobody need be, since a removal is then one more of the `Shortfalls`.
    """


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
    due_from: Ints
    """The first step on which its detection can have fallen due. After closed steps, that is before the detection."""
    delay_class: Ints
    """Those of one class have the same distribution of the delay."""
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


class SparkCounts(NamedTuple):
    """How many individuals of each class of Z are there. Each row is a change in one such count, from a step on."""

    z_class: Ints
    cluster: Ints
    step: Ints
    change: Floats


class Episodes(NamedTuple):
    """The stretches of steps in which an individual is there, and its weights stay the same. They end at its removal.

    They are in order of individual and then of time, and there are none unless weights change in time.
    """

    starts: Ints
    """Individual i's are those from starts[i] until before starts[i + 1]."""
    start: Ints
    end: Ints
    s_class: Ints
    t_class: Ints
    z_class: Ints
    zone: Ints
    """Its place in `Values.zone`."""


class Shortfalls(NamedTuple):
    """The stretches of steps, before the horizon, in which a site is empty, is in a zone, or has another class of S.

    A source's pressure on everyone counts each site at its own S throughout. The truth in such a stretch is
    S[s_class] · z[zone], where the last value of z is 0 and stands for an empty site. They are in order of site, and
    then of time.
    """

    starts: Ints
    """Site s's are those from starts[s] until before starts[s + 1]."""
    start: Ints
    end: Ints
    s_class: Ints
    zone: Ints


class Nearest(NamedTuple):
    """For each site, the others whose shortfalls are summed exactly. The rest are sampled as blocked contacts."""

    sites: np.ndarray
    start: Ints
    end: Ints
    """By site. Its nearest are sites[start:end], which leaves out any that have no shortfall, and may hold itself."""
    squared_radius: Floats
    """By site, the squared distance at which the rest begin. It is infinite if there are none."""


class Sites(NamedTuple):
    """The places at which individuals stand. Each individual has its own, but the flocks of one farm share one.

    The arrays are by site, and are empty unless weights change in time.
    """

    x: Floats
    y: Floats
    s_class: Ints
    shortfalls: Shortfalls
    nearest: Nearest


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

    For a source at site s of cluster k,  Σ S(i) · K(d)  is  Σ S[classes[k, m]] · weights[s, m, n] · K(distances[n]),
    over the terms m and the distances n. `building/basis.py` chooses the terms.
    """

    distances: Floats
    classes: Ints
    n_terms: Ints
    """By cluster."""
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
    spark_counts: SparkCounts
    episodes: Episodes
    sites: Sites
    tree: Tree
    neighbourhoods: Neighbourhoods
    edges_in: Edges
    """By target."""
    edges_out: Edges
    """By source."""
    table: PressureTable
    kernel_bounds: KernelBounds
    tape: Tape
    pairs_tape: Tape
    """The formulas that lead from the sampler's coordinates to `state.Values`.

    The second gives those that the sums over pairs depend on, and a quick move does not run it.
    """
    steps_in_lookback: int
    """The steps of the lookback in which each individual is there, summed over everyone."""
