"""The posterior of hidden histories, by listing every one. It shares no code with the package."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import stats
from twin import Twin

NEVER = np.inf


class _Rates(Twin):
    """A twin that is told who is infectious, and whom the alarm followed a step earlier."""

    def infectious(self, t):
        return self.now if t == self.step else self.noticed


@dataclass
class Enumeration:
    twin: Twin
    table: object
    """With any of the columns detected, culled, infected, onset, earliest and latest."""
    lookback: int
    tests: list = field(default_factory=list)
    """Of (individual, step, positive)."""
    latent: int = 0
    period: float = np.inf
    cryptic: int = 0

    def __post_init__(self):
        self.rates = _Rates(**{name: getattr(self.twin, name) for name in Twin.__dataclass_fields__})
        self.first, self.last = self.twin.window
        self.steps = np.arange(self.first - self.lookback, self.last + 1)
        self.rows = self.table.fillna(NEVER).to_dict("records")

    def lengths(self, name, theta):
        """The chance of each. The longest stands for all that outlast the record."""
        if f"{name}.mean" not in theta:
            return {getattr(self, name): 1.0}
        least, shape, n = int(name == "period"), theta[f"{name}.shape"], len(self.steps)
        law = stats.nbinom(shape, shape / (shape + theta[f"{name}.mean"] - least))
        return dict(enumerate([*law.pmf(range(n)), law.sf(n - 1)], least))

    def of_tests(self, i, shows, theta):
        chance = 1.0
        for _, step, positive in (test for test in self.tests if test[0] == i):
            p = theta.get("sensitivity", 1) if shows <= step else 1 - theta.get("specificity", 1)
            chance *= p if positive else 1 - p
        return chance

    def of_record(self, i, infected, onset, theta, lengths):
        row = self.rows[i]
        watched = min(self.last, row.get("culled", NEVER))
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
        if row.get("detected", NEVER) < NEVER:
            return chance * lengths["delay"].get(row["detected"] - onset, 0.0)
        if "detected" in row:
            return chance * sum(p for n, p in lengths["delay"].items() if onset + n > watched)
        return chance

    def options(self, i, theta, lengths):
        """By step of infection and infectious steps: the chance of the durations and the record."""
        culled, found = self.rows[i].get("culled", NEVER), defaultdict(float)
        found[NEVER, ()] = self.of_record(i, NEVER, NEVER, theta, lengths)
        for infected, (latent, p) in product(self.steps[self.steps <= culled], lengths["latent"].items()):
            onset = infected + latent
            chance = p * self.of_record(i, infected, onset, theta, lengths)
            for period, q in lengths["period"].items():
                end = min(onset + period, culled, self.last)
                found[infected, tuple(range(max(onset + 1, self.first), int(end) + 1))] += chance * q
        return {option: chance for option, chance in found.items() if chance > 0}

    def rate(self, i, t, theta):
        """For each set of the infectious, numbered by its bits."""
        everyone = range(len(self.rows))
        if t < self.first:
            return np.full(2 ** len(everyone), theta["seeding"] * self.twin.there(i, t))
        positive = [min([s for who, s, p in self.tests if who == j and p], default=NEVER) for j in everyone]
        self.rates.step, self.rates.noticed = t, []
        for j, row in enumerate(self.rows):
            if min(row.get("detected", NEVER), positive[j]) < t - 1 <= row.get("culled", NEVER):
                self.rates.noticed.append(j)
        rates = np.zeros(2 ** len(everyone))
        for bits in range(len(rates)):
            self.rates.now = [j for j in everyone if bits >> j & 1 and self.twin.there(j, t)]
            rates[bits] = 0.0 if i in self.rates.now else self.rates.rate(i, t, theta)
        return rates

    def joint(self, theta):
        """Each individual's options, and the chance of the record with each combination of them."""
        names = ["latent", "period", "cryptic", *["delay"] * ("detected" in self.table)]
        lengths, size = {name: self.lengths(name, theta) for name in names}, len(self.rows)
        options = [self.options(i, theta, lengths) for i in range(size)]

        def along(i, values):
            return np.reshape(list(values), [-1 if axis == i else 1 for axis in range(size)])

        chance = np.ones([len(own) for own in options])
        for i, own in enumerate(options):
            chance *= along(i, own.values())
        for t in self.steps:
            bits = sum(along(j, [(t in steps) << j for _, steps in own]) for j, own in enumerate(options))
            for i, own in enumerate(options):
                if t <= self.rows[i].get("culled", NEVER):
                    rate, infected = self.rate(i, t, theta), along(i, [when for when, _ in own])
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
