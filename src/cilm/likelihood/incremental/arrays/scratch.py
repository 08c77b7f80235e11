"""Working space. Its contents are about the individual in hand, and last no longer than one move."""

from typing import NamedTuple

from cilm.runtime.arrays import Bools, Floats, Ints


class Runs(NamedTuple):
    """The ranges of slots that an individual bears on. Their slots are *listed*: numbered end to end from 0.

    The kernel's row and the arrays of `Switched` are in that order.
    """

    n: Ints
    n_listed: Ints
    key: Ints
    """By run: its patch or, for a run of one individual i, −1 − i."""
    first_slot: Ints
    offset: Ints
    """By run: where it starts among the listed."""
    length: Ints
    of_patch: Ints
    of_individual: Ints
    """The run that each was last given. It still has that run only if the keys agree."""


class Switched(NamedTuple):
    """Each listed case's terms if the individual in hand were switched in that case's step.

    To be switched is to be infectious if it now is not, and not to be if it now is. All are by listed slot.
    """

    term: Floats
    """The individual's term of the case's pressure: T · z · K, plus any contact between them."""
    pressure: Floats
    spark_rate: Floats
    chance: Floats
    ratio: Floats
    """Of that chance to the present one."""
    step: Ints


class SwitchedSpark(NamedTuple):
    """What the individual in hand does to the spark between clusters."""

    change: Floats
    """By cluster and step, `between` with it infectious, less `between` without."""
    strength_without: Floats
    strength_with: Floats
    """By step, its own cluster's strength."""


class Candidates(NamedTuple):
    """Far individuals, drawn at random, one of whom may become the source of the individual in hand."""

    n: Ints
    slot: Ints
    weight: Floats
    """1 over the number of times that it was expected to be drawn."""


class OwnWeights(NamedTuple):
    """The weights of the individual in hand. All are by step, and are 0 where it is absent."""

    is_there: Floats
    susceptibility: Floats
    transmissibility: Floats
    spark_weight: Floats
    zone: Floats


class Effects(NamedTuple):
    """How the individual in hand and the rest bear on each other. All are by step, and hold whatever its history."""

    near_pressure: Floats
    """On it, from near sources and networks."""
    far_pressure: Floats
    """On it, as estimated from the `Candidates`."""
    exposure: Floats
    """Σ S · z · K over the others who escape. It would add T times this to its cell's exposure."""
    marginalised_exposure: Floats
    """The part of that exposure which is summed out. See `contacts/recent.py`."""
    chance_ratio: Floats
    """The product of `Switched.ratio` over the step's cases, and of the ratios of the links that it is offered."""
    cumulative_gain: Floats
    """The running sum of what the others' log density gains if it is infectious in each step."""


class Weights(NamedTuple):
    """The weights of the times that the individual in hand could have. All are by step."""

    near_rate: Floats
    """The rate on it from near sources, networks and the spark."""
    far_rate: Floats
    """The estimated rate on it from far sources, over the part of the step in which it may be infected."""
    by_infection: Floats
    """The log of the chance that it escapes until each step, and is infected then."""
    far_share: Floats
    """The share of that chance which is from far sources."""
    by_visible: Floats
    """The log of the chance of its test results, if its infection shows from each step."""
    by_onset: Floats
    """The chance of each onset if it is infected, with all its other times summed out."""
    given_onset: Floats
    """The weights of one of its other times, given an onset."""


class Scratch(NamedTuple):
    runs: Runs
    switched: Switched
    switched_spark: SwitchedSpark
    candidates: Candidates
    own: OwnWeights
    effects: Effects
    weights: Weights

    # These have no lasting meaning. A function that takes one gives it a name for its own use.
    by_step: tuple[Floats, Floats, Floats]
    by_slot: Floats
    indices: Ints
    flags: Bools
    kernel_intervals: tuple[Floats, Floats]
    kernel_bounds: Floats
