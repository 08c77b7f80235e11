"""A forecast under a response in force, written out plainly for many epidemics at once. A row is an epidemic.

It replays the response's rounds over the record, and then goes on with them. Cases have one step of latency, and
stay infectious until they are removed.
"""

from dataclasses import dataclass, field

import numpy as np
from simulation.hidden import negative_binomial

INF = np.inf


class Measure:
    """Zones or rings whose settings may change. `phases` are (first step, last step, settings), with no gap.

    The settings are those of a `Control`, and `is_added` for rings that are not part of the response.
    """

    def __init__(self, phases, shape):
        self.phases, self.opens, self.closes = phases, phases[0][0] - 1, phases[-1][1]
        self.followed, self.since, self.nearest = np.full((3, *shape), INF)
        self.to_cull, self.to_vaccinate = np.zeros((2, *shape), bool)
        self.borrowed = np.zeros(shape[0])

    def at(self, t):
        return next((settings for first, last, settings in self.phases if first <= t <= last), {})


@dataclass
class PlainResponse:
    distances: np.ndarray
    kernel: np.ndarray
    contacts: np.ndarray
    spark: float
    first: int
    last: int
    onsets: dict
    detected: dict
    culled: dict
    delay_means: np.ndarray
    delay_shape: float
    wait: int
    """From detection to removal."""
    arrives: np.ndarray
    leaves: np.ndarray
    measures: list = field(default_factory=list)
    isolation: float = 0.0
    closed: tuple = ()
    sooner: int = 0
    """The steps by which the wait is shorter, from the round before the first step on."""
    planned: dict = field(default_factory=dict)
    """The steps of the removals to come that the record gives."""
    restock: float = INF
    farms: np.ndarray | None = None
    """With restocking, each flock's farm. A farm's last flock stands by, and comes only if no other is to come."""

    def draw_detections(self, cases):
        """By rejection, given that none is recorded before the first step."""
        while cases.any():
            means = np.broadcast_to(self.delay_means, cases.shape)[cases]
            step = self.onset[cases] + negative_binomial(means, self.delay_shape).rvs(len(means), self.rng)
            while (is_closed := np.isin(step, self.closed)).any():
                step += is_closed
            self.found[cases] = step
            cases = cases & (self.found < self.first)

    def run(self, n):
        """The infections and detections by step, and then the ring culls, the vaccinations and the live cases."""
        self.rng, shape = np.random.default_rng(1), (n, len(self.distances))
        infected, self.onset, self.found, self.gone = np.full((4, *shape), INF)
        self.ring_culled, self.vaccinated, self.immune = np.zeros((3, *shape), bool)
        for i, onset in self.onsets.items():
            infected[:, i], self.onset[:, i] = onset - 1, onset
        for times, recorded in ((self.found, self.detected), (self.gone, self.culled | self.planned)):
            times[:, list(recorded)] = list(recorded.values())
        self.draw_detections(np.isfinite(infected) & np.isinf(self.found))
        self.gone = np.minimum(self.gone, self.leaves)
        self.arrived = np.broadcast_to(self.arrives, shape).copy()
        measures = [Measure(phases, shape) for phases in self.measures]

        for t in range(self.last + 1):
            if t == self.restock:
                self.restock_farms(t)
            if t >= self.first:
                at_risk = np.isinf(infected) & (self.arrived <= t) & (t <= self.gone) & ~self.immune
                new = at_risk & (self.rng.random(shape) < -np.expm1(-self.rate(measures, t)))
                infected[new], self.onset[new] = t, t + 1
                self.draw_detections(new)
            if t >= self.first - 1:
                self.remove_cases(measures, t)
            for measure in measures:
                if measure.opens <= t <= measure.closes:
                    self.act(measure, t, [each for each in measures if each is not measure])

        steps, found = (
            np.arange(self.first, self.last + 1),
            np.where(self.found <= self.gone, self.found, INF),
        )
        by_step = [(times[:, :, None] == steps).sum(axis=1) for times in (infected, found)]
        live = np.maximum(self.onset, self.last) < np.minimum(self.gone, self.found + self.wait_at_end())
        totals = [each.sum(axis=1) for each in (*by_step, self.ring_culled, self.vaccinated, live)]
        return np.column_stack([*by_step, *totals])

    def wait_at_end(self):
        wait = self.wait - self.sooner
        return np.where(self.found > self.last - wait, wait, INF)

    def restock_farms(self, t):
        """The first flock of each farm that has not gone is there from now on, if it was not already."""
        for farm in np.unique(self.farms):
            flocks = np.flatnonzero(self.farms == farm)
            rows, chosen = np.arange(len(self.gone)), flocks[(self.gone[:, flocks] >= t).argmax(axis=1)]
            self.arrived[rows, chosen] = np.minimum(self.arrived[rows, chosen], t)

    def rate(self, measures, t):
        force = ((self.onset < t) & (t <= self.gone)) * np.where(self.found < t, 1 - self.isolation, 1)
        factor, is_free = 1.0, True
        for measure in measures:
            get = measure.at(t).get
            if get("zone_radius"):
                is_live = (measure.followed < t) & (t <= measure.followed + get("zone_duration", 1e9))
                in_zone = is_live @ (self.distances <= get("zone_radius")).astype(float) > 0
                factor = np.where(in_zone, 1 - get("zone_effect", 0), 1)
                is_free = ~(in_zone & get("stop_contacts", False))
        return (force @ self.kernel) * factor + ((force * is_free) @ self.contacts) * is_free + self.spark

    def remove_cases(self, measures, t):
        """Those whose wait is over, the first found first, as far as any capacity that they share allows."""
        rules = [measure.at(min(t + 1, self.last)) for measure in measures]
        capacity = min((each["capacity"] for each in rules if each.get("cases_first")), default=INF)
        if not any(each.get("rings_first") for each in rules):
            self.remove_due(capacity, t)

    def remove_due(self, capacity, t):
        is_due = (self.found + self.wait - self.sooner <= t) & (self.gone > t)
        is_due[:, [i for i in self.planned if i in self.detected]] = False
        n_leaving = ((self.found <= t) & (self.gone == t) & ~self.ring_culled).sum(axis=1, keepdims=True)
        turn = np.where(is_due, self.found + self.rng.random(is_due.shape), INF).argsort().argsort()
        self.gone[is_due & (turn < capacity - n_leaving)] = t

    def act(self, measure, t, others):
        is_last = t == min(measure.closes, self.last)
        settings, before = measure.at(t if is_last else t + 1), measure.at(t)
        get, is_over = settings.get, (self.found < t) & (self.gone <= t)
        if t == measure.opens:
            measure.followed[is_over] = -INF
        elif get("cull_radius") != before.get("cull_radius"):
            measure.followed[~is_over] = INF
        centres = (self.found + get("delay", 0) <= t) & (self.found <= self.gone) & (measure.followed == INF)
        measure.followed[centres] = t

        if get("zone_radius"):
            return
        is_there = (self.arrived <= t) & (self.gone > t)
        can_vaccinate = is_there & (self.found > t) & ~self.vaccinated
        for other in others:
            can_vaccinate &= ~other.to_cull
        for j in np.flatnonzero(centres.any(axis=0)):
            distances = np.where(np.arange(len(self.distances)) == j, INF, self.distances[j])
            culling = centres[:, [j]] & (distances <= get("cull_radius", -1)) & is_there
            vaccinating = centres[:, [j]] & (distances <= get("vaccinate_radius", -1)) & can_vaccinate
            measure.since[(culling | vaccinating) & np.isinf(measure.since)] = t
            measure.nearest = np.minimum(measure.nearest, np.where(culling | vaccinating, distances, INF))
            measure.to_cull |= culling
            measure.to_vaccinate |= vaccinating
        measure.to_cull &= is_there
        measure.to_vaccinate &= can_vaccinate & ~measure.to_cull
        if t >= self.first - 1:
            self.serve(measure, get, t, is_last)

    def serve(self, measure, get, t, is_last):
        is_case = self.found <= self.gone
        is_shared = get("cases_first", False) or get("rings_first", False)
        takes_team = (self.gone == t) & ~self.ring_culled & is_case & is_shared
        room = get("capacity", INF) - takes_team.sum(axis=1) - measure.borrowed * is_last
        booked = 0
        if t < self.first and measure.opens < t:
            booked = sum(step == t and i not in self.detected for i, step in self.culled.items())
        room = room - booked
        if get("rings_first"):  # A case that is due to be removed waits for that, and not as one of a ring.
            measure.to_cull &= ~(self.found + self.wait - self.sooner <= t)
        waiting = measure.to_cull | measure.to_vaccinate
        first = measure.nearest if get("priority") == "nearest" else measure.since
        lots = self.rng.random(waiting.shape)
        place = np.lexsort((lots, measure.nearest, measure.since, first, ~waiting)).argsort(axis=1)
        served = waiting & (place < room[:, None])
        if t < self.first or measure.closes <= self.last or get("is_added"):
            measure.borrowed = served.sum(axis=1)
        self.gone[served & measure.to_cull] = t
        self.ring_culled |= served & measure.to_cull
        self.vaccinated |= served & measure.to_vaccinate
        self.immune |= served & measure.to_vaccinate & (self.rng.random(served.shape) < get("efficacy", 1))
        measure.to_cull, measure.to_vaccinate = measure.to_cull & ~served, measure.to_vaccinate & ~served
        measure.since[served | ~waiting] = measure.nearest[served | ~waiting] = INF
        if get("rings_first"):
            self.remove_due(get("capacity") - booked - served.sum(axis=1, keepdims=True), t)
