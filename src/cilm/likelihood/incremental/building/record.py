"""Laying out the record for the compiled code: each individual's possible times, its tests and its contacts."""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Edges, FixedDurations, Record, Tests
from cilm.likelihood.incremental.building.memory import copied
from cilm.likelihood.record_ranges import find_ranges
from cilm.model.bound import BoundModel
from cilm.model.observation import Observation
from cilm.runtime.arrays import Bools, Floats, Ints


class RecordInSteps(NamedTuple):
    """The record in the engine's steps, with the individuals still in the outbreak's order."""

    record: Record
    last_present: Ints
    is_present: Bools
    is_culled: Bools
    horizon: int
    last_open: int


def count_steps(observation: Observation) -> int:
    """The number of steps in the lookback and the window together."""
    return observation.window.last - observation.start + 1


def to_steps(observation: Observation, times: Floats, least: int, most: int) -> Ints:
    """Count times from the start of the lookback, and clip them. NaN, for never, becomes `most`."""
    return np.clip(np.nan_to_num(times - observation.start, nan=most), least, most).astype(np.int64)


def record_in_steps(observation: Observation) -> RecordInSteps:
    """Turn the evidence into ranges of steps, and find the horizon."""
    evidence, ranges, n_steps = observation.evidence, find_ranges(observation), count_steps(observation)
    window_start, latent = observation.lookback, observation.durations["latent"]
    last_present = to_steps(observation, evidence.gone, -1, n_steps - 1)
    own_latent = np.minimum(ranges.lag, n_steps).astype(np.int64)
    infected_first = to_steps(observation, ranges.infected_from, 0, n_steps)
    infected_last = to_steps(observation, ranges.infected_by, -1, n_steps - 1)

    # An infection within a fixed latent period of today has no onset yet, and so leaves no trace.
    horizon = n_steps
    if not latent.uncertain and latent.given is not None:
        horizon = max(n_steps - int(latent.given), window_start)
    # But a bound from tracing or a known time is a trace, whether of an escape or of an infection.
    known_escapes_end = np.minimum(infected_first, last_present + 1).max()
    known_infections_end = infected_last[~ranges.may_escape].max(initial=-1) + 1
    horizon = int(max(horizon, known_escapes_end, known_infections_end))
    infected_last = np.minimum(infected_last, horizon - 1)

    latest_onset = np.full(len(own_latent), n_steps) if latent.uncertain else infected_last + own_latent
    latest_onset[infected_first > infected_last] = -1
    is_detected, watched_until = np.zeros(len(own_latent), bool), np.full(len(own_latent), -1)
    due_from = watched_until
    if evidence.detected is not None:
        assert evidence.watched_until is not None and evidence.due_from is not None
        is_detected = ~np.isnan(evidence.detected)
        watched_until = to_steps(observation, evidence.watched_until, -1, n_steps - 1)
        due_from = np.where(
            is_detected, to_steps(observation, evidence.due_from, -1, n_steps - 1), watched_until
        )
    record = Record(
        is_found=~np.isnan(evidence.found),
        may_escape=ranges.may_escape,
        infected_first=infected_first,
        infected_last=infected_last,
        onset_first=np.maximum(
            to_steps(observation, ranges.onset_from, 0, n_steps), infected_first + own_latent
        ),
        onset_last=np.minimum(to_steps(observation, ranges.onset_by, -1, 2 * n_steps), latest_onset),
        latent=own_latent,
        is_detected=is_detected,
        watched_until=watched_until,
        due_from=due_from,
        delay_class=observation.delay_classes,
        is_marginalised=np.zeros(len(own_latent), bool),
    )
    is_present = last_present >= window_start
    is_culled = is_present & (last_present < horizon - 1)
    last_open = max(evidence.last_open - observation.start, -1)
    return RecordInSteps(record, last_present, is_present, is_culled, horizon, last_open)


def fixed_durations(observation: Observation) -> FixedDurations:
    lengths = {}
    for name, duration in observation.durations.items():
        if duration.uncertain:
            lengths[name] = UNCERTAIN
        else:
            lengths[name] = count_steps(observation) if duration.given is None else int(duration.given)
    return FixedDurations(**lengths)


def row_starts(sorted_owners: Ints, size: int) -> Ints:
    """Where each individual's rows start, and then where the last one's end."""
    return copied(np.searchsorted(sorted_owners, np.arange(size + 1)))


def lay_out_tests(observation: Observation, place: Ints) -> Tests:
    """`place` is the engine's number for each of the outbreak's individuals."""
    tests = observation.evidence.tests
    tests = tests.take(np.lexsort((tests.step, place[tests.who])))
    return Tests(
        starts=row_starts(place[tests.who], len(place)),
        step=np.array(tests.step - observation.start, np.int64),
        is_positive=np.array(tests.positive, bool),
        n_positive=int(tests.positive.sum()),
    )


def lay_out_edges(bound: BoundModel, observation: Observation, place: Ints) -> tuple[Edges, Edges]:
    """The contacts that hold at some step of the window: first by target, and then by source."""
    networks, n_steps = list(bound.edges.values()), count_steps(observation)

    def joined(columns: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *columns]).astype(dtype)

    source = place[joined([edges.source for edges in networks], np.int64)]
    target = place[joined([edges.target for edges in networks], np.int64)]
    network = joined([np.full(len(edges.source), number) for number, edges in enumerate(networks)], np.int64)
    weight = joined([edges.weight for edges in networks], np.float64)
    first = joined([edges.first for edges in networks], np.float64)
    last = joined([edges.last for edges in networks], np.float64)
    opens = to_steps(observation, first, observation.lookback, n_steps)
    closes = to_steps(observation, last + 1, observation.lookback, n_steps)
    kept = np.flatnonzero((opens < closes) & (source != target))

    def sorted_by(own_end: Ints, other_end: Ints) -> Edges:
        rows = kept[np.argsort(own_end[kept], kind="stable")]
        starts = row_starts(own_end[rows], len(place))
        return Edges(starts, other_end[rows], network[rows], weight[rows], opens[rows], closes[rows])

    return sorted_by(target, source), sorted_by(source, target)
