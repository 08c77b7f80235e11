"""What one chain holds: its history, its parameters, and the sums that follow from them.

Compiled code cannot assign to a field of a named tuple. So a single number that changes is held in an array of length
one, and is read as `name[0]`. A name that starts with `d_` is the derivative of the log density with respect to what
follows.
"""

from typing import NamedTuple

from cilm.calculus.row_formula import RowFormula
from cilm.likelihood.incremental.arrays.contacts import FarContacts, LateInfections, Links, Pairs, Recent
from cilm.likelihood.incremental.arrays.scratch import Scratch
from cilm.runtime.arrays import Floats, Ints


class CurrentHistory(NamedTuple):
    """Everyone's history up to the horizon. All are by individual.

    The first four are what the sampler moves. The never infected have n_steps, n_steps, −1 and n_steps.
    """

    infected: Ints
    onset: Ints
    last_infectious: Ints
    visible: Ints
    """The step from which a test can show the infection."""
    infectious_start: Ints
    infectious_end: Ints
    """The steps of the window in which it is infectious. If there are none, both are n_steps."""
    risk_end: Ints
    """The first step in which it does not escape the near sources and the spark.

    That is the step of its infection by one of them, or the step after its infection by a far source or its removal.
    """
    far_source: Ints
    """The far individual that infected it, or NOBODY."""


class Values(NamedTuple):
    """Every number that the rate and the record take from the parameters.

    These are views of two arrays, which running the tapes fills in. Their derivatives have the same form.
    """

    log_prior: Floats
    """One number: the log prior density of the sampler's coordinates."""
    level: Floats
    spark_level: Floats
    """By cluster and step of the window."""
    delay_mean: Floats
    """By its class."""
    delay_shape: Floats
    """One number."""
    latent: Floats
    period: Floats
    cryptic: Floats
    """Each is the mean and then the shape of a negative binomial."""
    seeding: Floats
    sensitivity: Floats
    specificity: Floats
    """Each is one number."""
    susceptibility: Floats
    transmissibility: Floats
    spark_weight: Floats
    """S, T and Z, each by its class."""
    zone: Floats
    """z, which multiplies the kernel: 1 outside any zone, then its value in each kind of zone, and last 0."""
    kernel: Floats
    """By cluster, epoch and parameter."""
    network: Floats
    """By network, the weight of a contact."""
    spark: Floats
    """By cluster and parameter, those of the spark's strength and decay."""


class TapeMemory(NamedTuple):
    """The arrays on which a tape runs. The sampler's coordinates come first in each."""

    values: Floats
    adjoints: Floats
    d_outputs: Floats
    """The part of `adjoints` that `State.d_values` lies in."""


class Formula(NamedTuple):
    """A formula of the model, such as the kernel, that is applied to a whole row of numbers at once.

    Fill in `inputs` and `parameters`, call `apply(compiled, n)`, and read `outputs`. The arrays are views of the
    formula's own memory.
    """

    compiled: RowFormula
    inputs: Floats
    outputs: Floats
    parameters: Floats
    """By parameter and entry of the row. The kernel has one entry, which serves the whole row."""
    d_inputs: Floats
    d_outputs: Floats
    d_parameters: Floats


class ActiveSet(NamedTuple):
    """The individuals whose pairs matter: the infected, and those culled within the window.

    Everyone else is at risk throughout, so the table of pressure covers them. Each active individual has a slot.
    Those of one patch lie side by side, so that a pass over them is made of whole vectors.
    """

    slot: Ints
    """By individual, or NOBODY if it is not active."""
    individual: Ints
    """By slot."""
    n_in_node: Ints
    """By node of the tree, how many it holds."""
    by_cluster: Ints
    """The active individuals with no gaps, from each cluster's first individual on. `list_active` renews it."""
    columns: Floats
    """The arrays of floats in `Slots` and `Cases` are rows of this, so that a slot can be moved whole."""
    vacant: Floats
    """The column of a slot that nobody has."""


class Slots(NamedTuple):
    """Copies of what is known of each active individual. All are by slot."""

    x: Floats
    """NaN in a vacant slot."""
    y: Floats
    site: Floats
    susceptibility: Floats
    spark_weight: Floats
    zone: Floats
    """S, Z and z. If they change in time, they are as at the step `risk_end`."""
    transmissibility: Floats
    present_susceptibility: Floats
    """T, and S or 0 if it had gone before the window. If they change in time, they are its greatest."""
    marginalised_susceptibility: Floats
    """S, or 0 if it is not marginalised."""
    rejects_from: Floats
    """The time from which a far contact to it comes to nothing. It has a fraction if a far source infected it."""
    infectious_start: Ints
    infectious_end: Ints
    risk_end: Ints
    """As in the history, but a step from the horizon on is replaced by one of the SPARE_STEPS."""


class Cases(NamedTuple):
    """The rate at which each near case was infected, which is scale · pressure + spark_rate. All are by slot.

    A near case is one that was infected within the window, and not by a far source. Any other slot has a scale of 0
    and a rate so high that its chance is 1, so that loops need not skip it.
    """

    is_near_case: Floats
    """1 or 0."""
    pressure: Floats
    """From near sources and networks, in the step of its infection. The part by distance has been multiplied by z."""
    scale: Floats
    """S · level."""
    spark_rate: Floats
    chance: Floats
    """1 − exp(−rate)."""
    d_rate: Floats
    level_so_far: Floats
    """The sum of the levels over the steps before its `risk_end`."""
    d_present_susceptibility: Floats
    d_zone: Floats


class Cells(NamedTuple):
    """Terms of the rate, and sums over those who escape it. All are by cluster and step.

    The escapes' log-likelihood is −Σ (level · exposure + spark_level · between · spark_exposure).
    """

    level: Floats
    spark_level: Floats
    cumulative_level: Floats
    """The sum of the levels before each step."""
    between: Floats
    """The spark's pressure from other clusters. For a constant spark it is 1."""
    exposure: Floats
    """Σ S · pressure over those who escape. Far sources count against everyone, at risk or not."""
    spark_exposure: Floats
    """Σ Z over those who escape."""
    spark_to_come: Floats
    """The sum of spark_level · between, from each step until the horizon. Only the gradient uses it."""
    n_contacts: Floats
    """How many of the listed `Pairs` are in each cell."""
    d_between: Floats


class ClusterSources(NamedTuple):
    """The infectious of each cluster, as the spark between clusters sees them. By cluster and step."""

    n_infectious: Floats
    n_transmitting: Floats
    """Those of them whose T is not 0."""
    load: Floats
    """Σ T."""
    sum_x: Floats
    sum_y: Floats
    strength: Floats
    """The spark's strength at that load."""
    d_strength: Floats
    d_load: Floats


class BetweenClusters(NamedTuple):
    """The spark between clusters: between(k, t) = Σ strength(load of h at t) · decay(distance from k to h)."""

    sources: ClusterSources
    strength: Formula
    decay: Formula
    decays: Floats
    """By receiving cluster and source cluster. It holds only if the centroids are fixed."""


class SourceTotals(NamedTuple):
    """Each source's pressure on many others, which is kept until the parameters change."""

    version: Ints
    """One number, which rises whenever the parameters change."""
    on_everyone: Floats
    on_everyone_version: Ints
    on_marginalised: Floats
    on_marginalised_version: Ints
    """By individual: each total, and the version for which it was found."""
    kernel_at_distances: Floats
    """By cluster, epoch and distance of the `PressureTable`."""
    d_kernel_at_distances: Floats
    """By distance, for the cluster and epoch in hand."""
    susceptibility: Floats
    d_susceptibility: Floats
    """By individual, for direct sums: S, or 0 if it is not counted."""


class Stretches(NamedTuple):
    """Parts of the active individuals' episodes, within the window and before the horizon, in no order.

    A patch's lie side by side, from the place of its first episode on. They are kept only if weights change in time.
    """

    n: Ints
    """By node of the tree. Only a patch has any."""
    individual: Ints
    episode: Ints
    start: Ints
    end: Ints
    weight: Floats
    d_weight: Floats


class Delays(NamedTuple):
    """The distribution of the delay from onset to detection, for a few of its classes at a time.

    Class c is tabulated in the row c modulo the number of rows, when a move first needs it.
    """

    tabulated: Ints
    """By row, its class, or NOBODY."""
    log_exactly: Floats
    log_at_least: Floats
    """By row and length, the log of the chance that it lasts exactly so long, and at least so long."""
    longest: Ints
    longest_usual: Ints
    """By row, the lengths past which the chance is negligible, and small."""


class DelayCounts(NamedTuple):
    """The ranges that the history gives for the delays. Each row stands for `n_alike` infected individuals."""

    n: Ints
    delay_class: Ints
    shortest: Ints
    longest: Ints
    """Both are included. The longest is UNENDED for one who has not been detected."""
    n_alike: Floats
    last_like: Ints
    """For each value of a hash of the first three, the last row that had it. It finds most of the repeats."""


class Duration(NamedTuple):
    """The distribution of an uncertain duration, and how often the history has each length. By length."""

    log_exactly: Floats
    log_at_least: Floats
    """The log of the chance that it lasts exactly so long, and at least so long."""
    n_exactly: Floats
    n_at_least: Floats
    """The second counts those that had not ended when they could last be seen."""
    longest: Ints
    """One number: the length past which the chance is negligible."""


class Durations(NamedTuple):
    delay: Delays
    delay_counts: DelayCounts
    latent: Duration
    period: Duration
    """Its lengths are the infectious steps less one."""
    cryptic: Duration


class Tallies(NamedTuple):
    """What the chances of the seeding and of the tests take from the history. Each is one number."""

    n_seeded: Floats
    n_not_seeded: Floats
    """The steps of the lookback that were escaped, over everyone."""
    n_true_positives: Floats
    n_false_negatives: Floats


class State(NamedTuple):
    """All that one chain holds."""

    # The history and the parameters
    history: CurrentHistory
    values: Values
    d_values: Values
    tape: TapeMemory
    pairs_tape: TapeMemory
    kernel: Formula

    # The auxiliary variables
    far: FarContacts
    links: Links
    recent: Recent
    late: LateInfections
    pairs: Pairs

    # Sums that follow from those
    active: ActiveSet
    slots: Slots
    cases: Cases
    cells: Cells
    between: BetweenClusters
    totals: SourceTotals
    infectious: Stretches
    """Those in which an individual is infectious, with the weight T."""
    spared: Stretches
    """Those that come after an individual's risk has ended, with the weight S · z."""
    durations: Durations
    tallies: Tallies

    rate_floor: Floats
    """By step, a rate that is added to every other. It is IMPOSSIBLE except while a chain looks for its start."""
    scratch: Scratch
