"""Outbreaks from a simulator that shares no code with cilm, and few of its assumptions.

Time is continuous. One case arrives, and each case makes infectious contacts at a steady rate of its own until it is
culled. Latent periods and delays are gamma. The map, its unit, the kernel, the reproduction number and the durations
differ between outbreaks. A response, if there is one, cuts transmission by 50% to 85% three days after the tenth
detection. `Quirks` break more of cilm's assumptions.
"""

import heapq
from typing import NamedTuple

import numpy as np
import pandas as pd

DAY_ZERO, LAST_DAY = pd.Timestamp("2031-03-03"), 200  # a Monday
KERNELS = (
    lambda d: d**-2.0,
    lambda d: (d + 1) ** -3.0,
    lambda d: np.exp(-d / 1.5),
    lambda d: 1 / (1 + (d / 2) ** 2.5),
)
"""Each takes the distance in spacings of the map."""


class Quirks(NamedTuple):
    """Ways in which real outbreaks differ from a model. By default there are none, but for a little unevenness."""

    evenness: float = 3
    """The shape of the gamma distribution of cases' rates. At 0.3, a fifth of them make three quarters of contacts."""
    susceptibility_sd: float = 0
    """The standard deviation of the log of a susceptibility that no column holds."""
    jumps: float = 0
    """The share of contacts that go to anyone at all, however far away."""
    halved_by: float = np.inf
    """The detections in the last fortnight at which people halve their contacts. They relax as detections fall."""


NO_QUIRKS = Quirks()


class Outbreak(NamedTuple):
    positions: np.ndarray
    infected: np.ndarray
    """Whole days, and infinite for never. So are the next two."""
    detected: np.ndarray
    culled: np.ndarray
    latent: int
    delay: float
    """What the user guesses, which is out by about a quarter."""

    def day_of(self, detection):
        """The day of the first detection, of the second, and so on."""
        return np.sort(self.detected)[detection - 1]

    def undetected(self, today):
        return int(((self.infected <= today) & (self.detected > today)).sum())

    def infections(self, first, last):
        return int(((self.infected >= first) & (self.infected <= last)).sum())

    def table(self, today):
        """What its owner has at the end of a day."""
        known = {"detected": self.detected, "culled": self.culled}
        dates = {name: date_of(np.where(days <= today, days, np.nan)) for name, days in known.items()}
        return pd.DataFrame({"x": self.positions[:, 0], "y": self.positions[:, 1], **dates})

    def recorded_on(self, weekdays):
        """The same outbreak, with each detection and its cull put off until the next of some weekdays. Monday is 0."""
        detected = self.detected.copy()
        with np.errstate(invalid="ignore"):
            for _ in range(6):
                detected += ~np.isin(detected % 7, weekdays)
        return self._replace(detected=detected, culled=np.maximum(self.culled, detected))


def date_of(days):
    return (DAY_ZERO + pd.to_timedelta(np.atleast_1d(days), "D")).strftime("%Y-%m-%d")


def draw_map(rng):
    """Positions with about one individual to a unit of area: scattered, in villages, or in rows."""
    size, kind = int(np.exp(rng.uniform(np.log(200), np.log(1500)))), rng.integers(3)
    side = np.sqrt(size)
    if kind == 0:
        return rng.uniform(0, side, (size, 2))
    if kind == 1:
        centres = rng.uniform(0, 2 * side, (size // 50, 2))
        return rng.normal(centres[rng.integers(len(centres), size=size)], 2.0)
    return np.column_stack(np.divmod(np.arange(size), int(side))) * [1.5, 0.7]


def draw_epidemic(positions, has_response, quirks, rng):
    size, kernel = len(positions), KERNELS[rng.integers(len(KERNELS))]
    r, latent, delay, wait = rng.uniform(1.3, 4), rng.integers(1, 5), rng.uniform(3, 8), rng.integers(1, 3)
    left_by_response = rng.uniform(0.15, 0.5) if has_response else 1.0
    distances = np.hypot(*(positions[:, None] - positions).T)
    np.fill_diagonal(distances, np.inf)
    weights = kernel(np.maximum(distances, 0.2))
    if quirks.susceptibility_sd:
        weights *= rng.lognormal(0, quirks.susceptibility_sd, size)
    weights += quirks.jumps * (weights.mean(axis=1, keepdims=True) - weights)
    weights *= r / (delay + wait) / np.median(weights.sum(axis=1))
    infected, detected = np.full((2, size), np.inf)
    contacts = [(rng.random(), rng.integers(size))]
    while contacts and contacts[0][0] < LAST_DAY:
        time, i = heapq.heappop(contacts)
        response_began = time > np.partition(detected, 9)[9] + 3
        if infected[i] < np.inf or (response_began and rng.random() > left_by_response):
            continue
        if quirks.halved_by < np.inf:
            n_recent = ((detected <= time) & (detected > time - 14)).sum()
            if rng.random() > 1 / (1 + n_recent / quirks.halved_by):
                continue
        onset = time + rng.gamma(6, latent / 6)
        infected[i], detected[i] = time, onset + rng.gamma(4, delay / 4)
        length, rates = (
            detected[i] + wait - onset,
            weights[i] * rng.gamma(quirks.evenness, 1 / quirks.evenness),
        )
        for target in rng.choice(size, rng.poisson(rates.sum() * length), p=rates / rates.sum()):
            heapq.heappush(contacts, (onset + rng.random() * length, target))
    unit = rng.choice([0.01, 0.3, 1, 5, 1000])
    guess = round(delay * rng.lognormal(0, 0.25), 1)
    days = np.floor([infected, detected, detected + wait])
    return Outbreak(positions * unit, *days, int(latent), guess)


def outbreak_with(n_detections, seed, has_response=False, quirks=NO_QUIRKS):
    """The first outbreak on a seed's map that comes to so many detections."""
    rng = np.random.default_rng(seed)
    positions = draw_map(rng)
    while True:
        outbreak = draw_epidemic(positions, has_response, quirks, rng)
        if outbreak.day_of(n_detections) < LAST_DAY - 14:
            return outbreak
