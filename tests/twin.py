"""The slow, plain twin of the likelihood: the model's definition as literal loops over steps and pairs.

It shares no code with the package. Parameters may be complex, so `gradient` can use the complex step.
"""

import math
from dataclasses import dataclass, field

import numpy as np

KERNELS = {
    "power": lambda d, p: d ** -p("beta"),
    "offset-power": lambda d, p: (d + 1) ** -p("beta"),
    "exponential": lambda d, p: np.exp(-p("beta") * d),
    "gaussian": lambda d, p: np.exp(-((d / p("scale")) ** 2)),
    "cauchy": lambda d, p: 1 / (1 + ((d / p("scale")) ** p("beta") if d else 0)),
}
"""K at the distance d. `p` gives a parameter's value from its name."""

ALARMS = {
    "exponential": lambda n, size, p: 1 - np.exp(-p("alarm.rate") * n),
    "scaled-exponential": lambda n, size, p: p("alarm.max") * (1 - np.exp(-p("alarm.rate") * n)),
    "threshold": lambda n, size, p: p("alarm.max") / (1 + np.exp(-(n / p("alarm.level") - 1) / 0.1)),
    "hill": lambda n, size, p: 1 / (1 + (p("alarm.half") * size / n) ** p("alarm.shape")) if n else 0.0,
    None: lambda n, size, p: 0.0,
}
"""The alarm when n are infectious among `size`."""


@dataclass
class Twin:
    """A model and an outbreak. Call it with the parameters by name, for the log-likelihood."""

    outbreak: object
    window: tuple
    labels: object = None
    """Each individual's cluster."""
    spark: str = "none"
    kernel: str = "power"
    covariates: dict = field(default_factory=dict)
    """By role: (form, columns)."""
    networks: dict = field(default_factory=dict)
    """By name: a list of (source, target, weight, first, last)."""
    regions: object = None
    """Each individual's region."""
    alarm: str = None
    alarm_on: str = "level"
    alarm_count: str = "population"
    drift: bool = False
    spark_drift: bool = False
    response: tuple = ()
    """The settings of each measure in force, as a dict."""
    isolation: object = None
    crowding: str = None
    """Such as 'frequency:2'."""
    noticed: object = None
    """The steps that the response follows, and the removals on record. By default, the onsets and the removals."""

    def __post_init__(self):
        self.everyone = range(len(self.outbreak))
        self.labels = [0] * len(self.outbreak) if self.labels is None else list(self.labels)
        self.xy = self.outbreak.positions
        self.columns = {name: column.to_numpy() for name, column in self.outbreak.covariates.items()}
        self.zoned = [self.steps_in_zones(measure) for measure in self.response]
        self.for_crowding = self.crowding_factors() if self.crowding else [1] * len(self.outbreak)

    def crowding_factors(self):
        """(N / its median)^(power − 1), where positions are rounded to squares, and the ratio on the log scale."""
        form, distance = self.crowding.split(":")
        squares = [[math.floor(2 * z / float(distance)) for z in point] for point in self.xy]
        apart = [[math.dist(one, other) / 2 for other in squares] for one in squares]
        counts = [sum(math.exp(-d) for d in row if d <= 4) for row in apart]
        median = sorted(counts)[(len(counts) - 1) // 2]
        exponent = {"square-root": -0.5, "frequency": -1}[form]
        return [2 ** (exponent * round(4 * math.log2(count / median)) / 4) for count in counts]

    def steps_in_zones(self, measure):
        """The pairs (i, t) in which i is in a zone of one measure, by going through its rounds up to step 100."""
        noticed, removed = self.noticed or (self.outbreak.onset, self.outbreak.removed)
        if self.outbreak.flocks is not None:
            removed = np.fmin(removed, self.outbreak.flocks.last)
        start, end, delay = measure.get("start", -20), measure.get("end", 100), measure.get("delay", 0)
        zoned = set()
        for now in range(start - 1, end):
            for j in self.everyone:
                was_over = noticed[j] < start - 1 and removed[j] <= start - 1
                is_due = noticed[j] + delay == now or (now == start - 1 and noticed[j] + delay < now)
                if not is_due or was_over or removed[j] < noticed[j]:
                    continue
                for i in self.everyone:
                    if i == j or math.dist(self.xy[i], self.xy[j]) <= measure.get("zone_radius", -1):
                        last = min(now + measure.get("zone_duration", 200), end)
                        zoned.update((i, t) for t in range(now + 1, last + 1))
        return zoned

    def z(self, i, t, theta):
        """What a zone leaves of the rate of infection of i by distance at step t."""
        for measure, zoned in zip(self.response, self.zoned, strict=True):
            if (i, t) in zoned:
                effect = measure.get("zone_effect", 0)
                return 1 - (theta["zone_effect"] if effect == "estimate" else effect)
        return 1

    def is_banned(self, network, i, j, t):
        """Whether a contact between i and j is stopped at step t."""
        return any(
            measure.get("stop_contacts") in (True, network) and ((i, t) in zoned or (j, t) in zoned)
            for measure, zoned in zip(self.response, self.zoned, strict=True)
        )

    def transmissibility(self, j, t, theta):
        """T(j) · q(j, t)."""
        noticed = self.noticed[0] if self.noticed else self.outbreak.onset
        cut = theta["isolation"] if self.isolation == "estimate" else self.isolation or 0
        own = self.effect("transmissibility", j, t, theta) * self.for_crowding[j]
        return own * (1 - cut if t > noticed[j] else 1)

    def there(self, i, t):
        """Whether individual i is present at step t."""
        absences = zip(*self.outbreak.absences or (), strict=True)
        return not any(who == i and first <= t <= last for who, first, last in absences)

    def farm(self, i):
        """The farm of individual i. Under clean restocking, several flocks can have the same."""
        return i if self.outbreak.flocks is None else self.outbreak.flocks.farm[i]

    def infectious(self, t):
        """Those who are infectious at step t."""
        onset, removed = self.outbreak.onset, self.outbreak.removed
        return [j for j in self.everyone if onset[j] < t and not t > removed[j] and self.there(j, t)]

    def value(self, name, i, t):
        """The value of a covariate for individual i at step t. A row of a time covariate for -1 is for everyone."""
        if name in self.columns:
            return self.columns[name][i]
        (series,) = (each for each in self.outbreak.series if each.name == name)
        rows = zip(series.who, series.step, series.value, strict=True)
        return max(row for row in rows if row[0] in (i, -1) and row[1] <= t)[2]

    def level(self, t, theta, walk="drift"):
        """exp(u), where u, the drift or the spark's, runs straight between its knots."""
        if not getattr(self, walk):
            return 1
        knots = {
            float(name.removeprefix(f"{walk}[").removesuffix("]")): u
            for name, u in theta.items()
            if name.startswith(f"{walk}[")
        }
        return np.exp(np.interp(t, list(knots), list(knots.values())))

    def effect(self, role, i, t, theta):
        """The effect of one role's covariates on individual i at step t."""
        form, columns = self.covariates.get(role, ("log-linear", []))
        terms = [(f"{role}.{name}", self.value(name, i, t)) for name in columns]
        if form == "log-linear":
            return np.exp(sum(theta[name] * z for name, z in terms))
        if form == "power-sum":
            terms = [(name, z ** theta[f"{name}.power"] if z else 0) for name, z in terms]
        return theta.get(f"{role}.Intercept", 0) + sum(theta[name] * z for name, z in terms)

    def centroid(self, k, infectious):
        """The centre of cluster k. For the m3 spark it is that of its infectious members, if it has any."""
        members = list({self.farm(j): j for j in self.everyone if self.labels[j] == k}.values())
        infectious_members = [j for j in infectious if self.labels[j] == k]
        if self.spark == "m3" and infectious_members:
            members = infectious_members
        return self.xy[members].mean(axis=0)

    def within(self, i, t, theta, kernel_parameter):
        """Σ T(j) · (K(i, j) + the weights of their contacts), over the infectious j in i's own cluster."""
        pressure = 0.0
        for j in self.infectious(t):
            if self.labels[j] != self.labels[i]:
                continue
            contact = 0.0
            if self.kernel is not None:
                distance = math.dist(self.xy[i], self.xy[j])
                contact += self.z(i, t, theta) * KERNELS[self.kernel](distance, kernel_parameter)
            for name, edges in self.networks.items():
                for source, target, weight, first, last in edges:
                    if (
                        (source, target) == (j, i)
                        and first <= t <= last
                        and not self.is_banned(name, i, j, t)
                    ):
                        contact += theta[f"network.{name}"] * weight
            pressure += self.transmissibility(j, t, theta) * contact
        return pressure

    def between(self, k, t, theta, p):
        """Σ n^delta · D^−beta_between, over the clusters other than k that have anyone infectious."""
        if not self.spark.startswith("m"):
            return 0.0
        infectious = self.infectious(t)
        delta = theta["delta"] if self.spark == "m4" else 1
        pressure = 0.0
        for other in sorted({self.labels[j] for j in infectious} - {k}):
            n = sum(self.transmissibility(j, t, theta) for j in infectious if self.labels[j] == other)
            distance = math.dist(self.centroid(k, infectious), self.centroid(other, infectious))
            pressure += n**delta * distance ** -p("beta_between") if n != 0 else 0
        return pressure

    def rate(self, i, t, theta):
        """The rate of infection of individual i at step t."""
        if not self.there(i, t):
            return 0.0
        k = self.labels[i]

        def p(name):
            """A parameter's value in i's own cluster."""
            return theta[f"{name}[{k}]"] if f"{name}[{k}]" in theta else theta[name]

        watched = [j for j in self.everyone if self.alarm_count == "population" or self.labels[j] == k]
        n_farms = len({self.farm(j) for j in watched})
        alarm = ALARMS[self.alarm](len(set(self.infectious(t - 1)) & set(watched)), n_farms, p)

        def kernel_parameter(name):
            return p(name) / (1 - alarm) if name == "beta" and self.alarm_on == "reach" else p(name)

        susceptibility = self.effect("susceptibility", i, t, theta)
        if "alpha" in theta or f"alpha[{k}]" in theta:
            susceptibility *= p("alpha")
        if self.regions is not None:
            susceptibility *= np.exp(theta[f"region[{self.regions[i]}]"])

        rate = susceptibility * self.within(i, t, theta, kernel_parameter)
        between = self.z(i, t, theta) * self.between(k, t, theta, p)
        rate += (p("epsilon") if self.spark == "m1" else susceptibility) * between
        if self.alarm_on == "level":
            rate *= 1 - alarm
        rate *= self.level(t, theta)
        if self.spark == "constant":
            level = self.level(t, theta, "spark_drift" if self.spark_drift else "drift")
            rate += p("epsilon") * self.effect("spark", i, t, theta) * level
        return rate

    def pointwise(self, theta):
        """Each individual's term. An infection at rate zero is conditioned on."""
        terms = [0.0 for _ in self.everyone]
        for t in range(self.window[0], self.window[1] + 1):
            for i in self.everyone:
                if t > self.outbreak.infected[i] or t > self.outbreak.removed[i]:
                    continue
                rate = self.rate(i, t, theta)
                if t != self.outbreak.infected[i]:
                    terms[i] -= rate
                elif rate != 0:
                    terms[i] += np.log(-np.expm1(-rate))
        return np.array(terms)

    def __call__(self, theta):
        return self.pointwise(theta).sum()

    def slope(self, theta, direction):
        """The derivative along a direction, exact to rounding."""
        return self({name: value + 1e-30j * direction[name] for name, value in theta.items()}).imag / 1e-30

    def gradient(self, theta):
        return {name: self.slope(theta, {other: other == name for other in theta}) for name in theta}
