"""Outbreaks among restocked farms under a response, from a plain simulator, with the model that made them.

The simulator shares no code with the package. It has every part of the response and the record at once: zones with a
ban, isolation, ring culls with tests, a drifting spark, closed days, a delay that depends on the species, and a new
flock in each spell. Only `read` and `model` use the package, as a user would.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import cilm

NEVER = np.inf
LOOKBACK, LATENT, WAIT_FOR_REMOVAL = 4, 2, 2
START, DELAY, ZONE_RADIUS, ZONE_DURATION, CULL_RADIUS = 5, 1, 2.0, 6, 0.7
SLOPE_SHARE, DAMPING = 0.25, 0.95  # of the spark's walk
PARTS = ("zones", "ban", "isolation", "spark-drift", "closed", "delay-covariates", "tests-at-culls")
"""Those that `read` and `model` can leave out."""


class Country(NamedTuple):
    """All that no epidemic changes."""

    farms: pd.DataFrame
    flocks: pd.DataFrame
    """The `id` of each one's farm, and its `first` and `last` steps."""
    moves: pd.DataFrame
    closed: np.ndarray
    steps: np.ndarray
    """From the start of the lookback to the end of any forecast."""


class Epidemic(NamedTuple):
    """Steps by flock, which are NEVER for what did not happen."""

    infected: np.ndarray
    detected: np.ndarray
    culled: np.ndarray

    @property
    def positive(self):
        """The step of a positive test at its cull."""
        is_positive = (self.detected == NEVER) & (self.infected + LATENT <= self.culled)
        return np.where(is_positive, self.culled, NEVER)

    def undetected(self, today):
        """How many were infected by today, with no detection or positive test."""
        return int(((self.infected <= today) & (np.minimum(self.detected, self.positive) > today)).sum())


def draw_country(n_farms, last, rng):
    """There is one farm to a unit of area. The week, which has two closed days, starts on any step."""
    steps = np.arange(1 - LOOKBACK, last + 1)
    x, y = rng.uniform(0, np.sqrt(n_farms), (2, n_farms))
    farms = pd.DataFrame({"id": range(n_farms), "x": x, "y": y, "size": rng.normal(size=n_farms)})
    farms["species"] = np.where(rng.random(n_farms) < 0.4, "duck", "chicken")
    farms["wetland"] = (y < 0.3 * np.sqrt(n_farms)).astype(int)
    flocks = []
    for farm in range(n_farms):
        first = steps[0] - rng.integers(20)
        while first <= last:
            leaves = first + rng.integers(12, 23)
            flocks += [(farm, first, leaves)] * int(leaves >= steps[0])
            first = leaves + rng.integers(3, 6)
    n_moves = n_farms * last // 8
    source, onward = rng.integers(n_farms, size=n_moves), rng.integers(1, n_farms, n_moves)
    day = rng.integers(1, last + 1, n_moves)
    moves = pd.DataFrame({"source": source, "target": (source + onward) % n_farms, "first": day, "last": day})
    closed = steps[(steps + rng.integers(7)) % 7 >= 5]
    return Country(
        farms, pd.DataFrame(flocks, columns=["id", "first", "last"]), moves.drop_duplicates(), closed, steps
    )


def draw_spark_levels(sd, today, last, rng):
    """From step 1 on. Its log takes steps of noise and of a lasting slope, and its mean up to today is 1.

    After today its rises are restrained, as forecasts assume: above today's level, and again above the highest so far.
    """
    slope, log_levels = SLOPE_SHARE * sd * rng.normal(), [0.0]
    for _ in range(last - 1):
        slope = DAMPING * slope + SLOPE_SHARE * sd * np.sqrt(1 - DAMPING**2) * rng.normal()
        log_levels.append(log_levels[-1] + slope + sd * rng.normal())
    for threshold, power in ((log_levels[today - 1], 1.0), (max(log_levels[:today]), 0.25)):
        for t in range(today, last):
            if log_levels[t] > threshold:
                log_levels[t] = threshold + power * np.log(1 + (log_levels[t] - threshold) / power)
    levels = np.exp(log_levels)
    return levels / levels[:today].mean()


def simulate(country, truth, spark_levels, rng):
    """`truth` has the parameters by the package's names."""
    farm, arrives, leaves = country.flocks.to_numpy().T
    own = country.farms.iloc[farm]
    x, y, size, wetland = own[["x", "y", "size", "wetland"]].to_numpy().T
    is_duck = (own["species"] == "duck").to_numpy()
    distances = np.hypot(x[:, None] - x, y[:, None] - y)
    kernel = 1 / (1 + (distances / truth["scale"]) ** truth["beta"])
    susceptibility = truth["alpha"] * np.exp(truth["susceptibility.size"] * size)
    transmissibility = np.exp(truth["transmissibility.species[T.duck]"] * is_duck)
    spark = truth["epsilon"] * np.exp(truth["spark.wetland"] * wetland)
    means, shape = (
        truth["delay.mean"] * np.exp(truth["delay.species[T.duck]"] * is_duck),
        truth["delay.shape"],
    )
    delays = rng.negative_binomial(shape, shape / (shape + means))

    infected, detected, culled = np.full((3, len(farm)), NEVER)
    zoned_until, was_over = np.full(len(farm), -NEVER), np.zeros(len(farm), bool)
    for t in country.steps:
        is_there = (arrives <= t) & (t <= np.minimum(leaves, culled))
        rate = truth["seeding"]
        if t >= 1:
            isolated = np.where(detected < t, 1 - truth["isolation"], 1)
            strength = transmissibility * isolated * (is_there & (infected + LATENT < t))
            in_zone = t <= zoned_until
            pressure = np.where(in_zone, 1 - truth["zone_effect"], 1) * (kernel @ strength)
            for source, target, _, _ in country.moves[country.moves["first"] == t].to_numpy():
                sent = strength[(farm == source) & ~in_zone].sum()
                pressure[(farm == target) & ~in_zone] += truth["network.moves"] * sent
            rate = susceptibility * pressure + spark * spark_levels[t - 1]
        infected[is_there & (infected == NEVER) & (rng.random(len(farm)) < -np.expm1(-rate))] = t

        if t not in country.closed:
            detected[is_there & (detected == NEVER) & (infected + LATENT + delays <= t)] = t
        culled[is_there & (detected + WAIT_FOR_REMOVAL == t)] = t

        # The response begins with a round just before its start, which passes over the cases that are over by then.
        if t == START - 1:
            was_over = (detected < t) & (np.minimum(leaves, culled) <= t)
        for j in np.flatnonzero((np.maximum(detected + DELAY, START - 1) == t) & ~was_over):
            zoned_until[distances[j] <= ZONE_RADIUS] = t + ZONE_DURATION
            culled[is_there & (distances[j] <= CULL_RADIUS) & (np.arange(len(farm)) != j)] = t
    return Epidemic(infected, detected, culled)


def read(country, epidemic, today, without=None):
    """The record at the end of today, with the spells, moves and closed days that are planned."""
    known = {"detected": epidemic.detected, "removed": epidemic.culled}
    events = country.flocks[["id"]].assign(
        **{name: np.where(t <= today, t, np.nan) for name, t in known.items()}
    )
    positives = events.loc[epidemic.positive <= today, ["id", "removed"]].set_axis(["id", "t"], axis=1)
    tests = None
    if without != "tests-at-culls":  # A positive is listed as a case that was confirmed after its removal.
        events.loc[positives.index, "detected"] = positives["t"] + 1
    elif len(positives):
        tests = positives.assign(result="positive")
    is_case = events["detected"].notna()
    culls = events.loc[~is_case & events["removed"].notna(), ["id", "removed"]]
    return cilm.read_outbreak(
        country.farms,
        cases=events[is_case],
        culls=culls if len(culls) else None,
        tests=tests,
        present=country.flocks,
        restocking="clean",
        detected="detected",
        removed="removed",
        never="none",
        latent=LATENT,
        closed=None if without == "closed" else list(country.closed),
        tested_at_cull=without != "tests-at-culls",
    )


def model(country, without=None, **settings):
    """The model that `simulate` follows. Any `priors` of a part that is left out are dropped."""
    response = cilm.Control(
        zone_radius=ZONE_RADIUS,
        zone_effect=None if without == "zones" else "estimate",
        zone_duration=ZONE_DURATION,
        stop_contacts=without != "ban",
        cull_radius=CULL_RADIUS,
        delay=DELAY,
        start=START,
    )
    dropped = {
        "zones": "zone_effect",
        "isolation": "isolation",
        "spark-drift": "spark_drift.sd",
        "delay-covariates": "delay.species[T.duck]",
    }.get(without)
    priors = {name: prior for name, prior in settings.pop("priors").items() if name != dropped}
    return cilm.Model(
        kernel="cauchy",
        susceptibility="size",
        transmissibility="species",
        networks={"moves": cilm.Network(country.moves)},
        spark="constant",
        spark_covariates="wetland",
        spark_drift=without != "spark-drift",
        response=response,
        isolation=None if without == "isolation" else "estimate",
        delay=3,
        delay_covariates=None if without == "delay-covariates" else "species",
        lookback=LOOKBACK,
        priors=priors,
        **settings,
    )
