"""The posterior of hidden histories, by listing every one. It shares no code with the package."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count, product

import numpy as np
from scipy import stats
from twin import Twin

NEVER = np.inf


class _Rates(Twin):
    """A twin that is told how things stand at one `step`, and so uses none of its own rules for the response.

    `now` lists the infectious, and `followed` those whom the alarm followed a step earlier. By individual,
    `left_by_zones` is z and `left_by_isolation` is q. `banned` has those whose contacts are stopped, by network.
    """

    def infectious(self, t):
        return self.now if t == self.step else self.followed

    def z(self, i, t, theta):
        return self.left_by_zones[i]

    def is_banned(self, network, i, j, t):
        return i in self.banned[network] or j in self.banned[network]

    def transmissibility(self, j, t, theta):
        return self.effect("transmissibility", j, t, theta) * self.for_crowding[j] * self.left_by_isolation[j]


@dataclass
class Enumeration:
    twin: Twin
    table: object
    """With any of the columns detected, culled, infected, onset, earliest and latest. A flock also has `leaves`."""
    lookback: int
    tests: list = field(default_factory=list)
    """Of (individual, step, positive)."""
    latent: int = 0
    period: float = np.inf
    cryptic: int = 0
    response: list = field(default_factory=list)
    """The settings of each measure, as for a `Control`."""
    isolation: object = 0.0
    closed: tuple = ()
    """The steps on which no detection is recorded."""
    delay_covariates: dict = field(default_factory=dict)
    """By the name of its coefficient, each individual's value."""
    tested_at_cull: bool = False
    separate: bool = False
    """Whether the twin's clusters are separate populations, which no zone crosses."""

    def __post_init__(self):
        self.rates = _Rates(**{name: getattr(self.twin, name) for name in Twin.__dataclass_fields__})
        self.first, self.last = self.twin.window
        self.steps = np.arange(self.first - self.lookback, self.last + 1)
        self.rows = self.table.fillna(NEVER).to_dict("records")
        self.gone = [min(row.get("culled", NEVER), row.get("leaves", NEVER)) for row in self.rows]
        self.results = list(self.tests)
        for i, row in enumerate(self.rows):
            if self.tested_at_cull and row["culled"] <= self.last and row["detected"] > row["culled"]:
                self.results.append((i, row["culled"], row["detected"] < NEVER))
                row["detected"] = NEVER

    def recorded_on(self, due):
        """The step at which a detection is recorded, from the one on which it falls due."""
        return next(t for t in count(due) if t not in self.closed)

    def in_zone(self, measure, t):
        """Those who are in one of a measure's zones at step t."""
        start, inside = measure.get("start", -NEVER), set()
        for j, row in enumerate(self.rows):
            # A measure begins with a round just before its start, and passes over the cases that were over by then.
            was_over = row["detected"] < start - 1 and self.gone[j] <= start - 1
            declared = max(row["detected"] + measure.get("delay", 0), start - 1)
            ends = min(declared + measure.get("zone_duration", NEVER), measure.get("end", NEVER))
            if declared < t <= ends and not was_over:
                inside |= {j} | self.near(j, measure.get("zone_radius", -1))
        return inside

    def near(self, j, radius):
        twin = self.twin
        on_map = [i for i in twin.everyone if not self.separate or twin.labels[i] == twin.labels[j]]
        return {i for i in on_map if math.dist(twin.xy[i], twin.xy[j]) <= radius}

    def respond(self, t, theta):
        """Tell the rates what the response does at step t."""
        rates = self.rates
        isolation = theta["isolation"] if self.isolation == "estimate" else self.isolation
        rates.left_by_isolation = [
            1 - isolation if t > row.get("detected", NEVER) else 1 for row in self.rows
        ]
        rates.left_by_zones, rates.banned = [1] * len(self.rows), defaultdict(set)
        for measure in self.response:
            effect, inside = measure.get("zone_effect", 0), self.in_zone(measure, t)
            for i in inside:
                rates.left_by_zones[i] = 1 - (theta["zone_effect"] if effect == "estimate" else effect)
            for name in rates.networks:
                if measure.get("stop_contacts") in (True, name):
                    rates.banned[name] |= inside

    def lengths(self, name, theta, i):
        """The chance of each, for individual i. The longest stands for all that outlast the record."""
        if f"{name}.mean" not in theta:
            return {getattr(self, name): 1.0}
        least, shape, n = int(name == "period"), theta[f"{name}.shape"], len(self.steps)
        mean = theta[f"{name}.mean"] - least
        if name == "delay":
            mean *= np.exp(sum(theta[term] * z[i] for term, z in self.delay_covariates.items()))
        law = shape, shape / (shape + mean)
        return dict(enumerate([*stats.nbinom.pmf(range(n), *law), stats.nbinom.sf(n - 1, *law)], least))

    def of_tests(self, i, shows, theta):
        chance = 1.0
        for _, step, positive in (test for test in self.results if test[0] == i):
            p = theta.get("sensitivity", 1) if shows <= step else 1 - theta.get("specificity", 1)
            chance *= p if positive else 1 - p
        return chance

    def of_record(self, i, infected, onset, theta, lengths):
        row = self.rows[i]
        watched = min(self.last, self.gone[i])
        agrees = [
            row.get(name, NEVER) in (NEVER, t) for name, t in (("infected", infected), ("onset", onset))
        ]
        agrees += [row.get("earliest", NEVER) == NEVER or infected >= row["earliest"]]
        agrees += [infected <= row.get("latest", NEVER)]
        if "onset" in row and "detected" not in row and not self.tests and row["onset"] == NEVER:
            agrees += [onset > watched]
        chance = all(agrees) * sum(
            p * self.of_tests(i, onset + n, theta) for n, p in lengths["cryptic"].items()
        )
        if "detected" not in row:
            return chance
        recorded = [(self.recorded_on(onset + n), p) for n, p in lengths["delay"].items()]
        if row["detected"] < NEVER:
            return chance * sum(p for t, p in recorded if t == row["detected"])
        return chance * sum(p for t, p in recorded if t > watched)

    def options(self, i, theta):
        """By step of infection and infectious steps: the chance of the durations and the record."""
        names = ["latent", "period", "cryptic", *["delay"] * ("detected" in self.table)]
        lengths = {name: self.lengths(name, theta, i) for name in names}
        gone, found = self.gone[i], defaultdict(float)
        found[NEVER, ()] = self.of_record(i, NEVER, NEVER, theta, lengths)
        for infected, (latent, p) in product(self.steps[self.steps <= gone], lengths["latent"].items()):
            onset = infected + latent
            chance = p * self.of_record(i, infected, onset, theta, lengths)
            for period, q in lengths["period"].items():
                end = min(onset + period, gone, self.last)
                found[infected, tuple(range(max(onset + 1, self.first), int(end) + 1))] += chance * q
        return {option: chance for option, chance in found.items() if chance > 0}

    def rate(self, i, t, theta, sets=None):
        """For each set of the infectious, numbered by its bits. If some `sets` are named, the others are left at 0."""
        everyone = range(len(self.rows))
        if t < self.first:
            return np.full(2 ** len(everyone), theta["seeding"] * self.twin.there(i, t))
        positive = [min([s for who, s, p in self.results if who == j and p], default=NEVER) for j in everyone]
        self.rates.step, self.rates.followed = t, []
        self.respond(t, theta)
        for j, row in enumerate(self.rows):
            if min(row.get("detected", NEVER), positive[j]) < t - 1 <= self.gone[j]:
                self.rates.followed.append(j)
        rates = np.zeros(2 ** len(everyone))
        for bits in range(len(rates)) if sets is None else sets:
            self.rates.now = [j for j in everyone if bits >> j & 1 and self.twin.there(j, t)]
            rates[bits] = 0.0 if i in self.rates.now else self.rates.rate(i, t, theta)
        return rates

    def joint(self, theta):
        """Each individual's options, and the chance of the record with each combination of them."""
        size = len(self.rows)
        options = [self.options(i, theta) for i in range(size)]

        def along(i, values):
            return np.reshape(list(values), [-1 if axis == i else 1 for axis in range(size)])

        chance = np.ones([len(own) for own in options])
        for i, own in enumerate(options):
            chance *= along(i, own.values())
        for t in self.steps:
            bits = sum(along(j, [(t in steps) << j for _, steps in own]) for j, own in enumerate(options))
            sets = np.flatnonzero(np.bincount(bits.ravel()))
            for i, own in enumerate(options):
                if t <= self.gone[i]:
                    rate, infected = self.rate(i, t, theta, sets), along(i, [when for when, _ in own])
                    outcomes = np.array([np.exp(-rate), -np.expm1(-rate), np.ones(len(rate))])
                    chance *= outcomes[np.sign(t - infected).astype(int) + 1, bits]
        return options, chance

    def infections(self, theta):
        """The chance of the record and, by individual and step, that of the record with an infection then."""
        options, chance = self.joint(theta)
        table = np.zeros((len(options), len(self.steps)))
        for i, own in enumerate(options):
            margin = np.moveaxis(chance, i, 0).reshape(len(own), -1).sum(axis=1)
            table[i] = [margin[[when == t for when, _ in own]].sum() for t in self.steps]
        return chance.sum(), table
