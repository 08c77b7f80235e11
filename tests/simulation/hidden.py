"""Fits whose hidden histories are chosen by the test, and a plain simulator that continues them."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats
from simulation.family import LEVEL, fit_at
from simulation.plain_control import PlainControl

from cilm.data.history import Histories
from cilm.inference.hidden.draws import HiddenDraws
from cilm.model.bound import bind

INF = np.inf


def hidden_fit(model, outbreak, window, *draws):
    """Each draw is a point and its infected, as {place: (infection, onset, end of the infectious period)}."""
    bound = bind(model, outbreak, window, 0)
    culled = bound.observation.evidence.culled
    rows = np.array([(who, *times) for _, cases in draws for who, times in cases.items()]).reshape(-1, 4)
    who, (infected, onset, ended) = rows[:, 0].astype(int), rows[:, 1:].T.astype(float)
    removed = np.fmin(np.where(np.isinf(ended), np.nan, ended), culled[who])
    starts = np.cumsum([0, *(len(cases) for _, cases in draws)])
    counts = Counter(zip(who.tolist(), infected.astype(int).tolist(), strict=True))
    hidden = HiddenDraws(
        Histories(starts, who, infected, onset, removed),
        np.array([bound.point(point) for point, _ in draws]),
        np.zeros((1, len(draws)), int),
        *np.array(list(counts), int).reshape(-1, 2).T,
        np.array(list(counts.values())) / len(draws),
    )
    return replace(fit_at(model, outbreak, window, *(point for point, _ in draws)), hidden=hidden)


def negative_binomial(mean, shape):
    return stats.nbinom(shape, shape / (shape + mean))


@dataclass
class Plain:
    """Many epidemics at once, a row for each, with the exponential kernel. Conditions are met by rejection."""

    positions: np.ndarray
    theta: dict
    cases: dict
    first: int
    last: int
    detected: dict = field(default_factory=dict)
    culled: dict = field(default_factory=dict)
    removal_delays: tuple = (INF,)
    latent: int = 0
    period: float = INF
    visits: tuple = ()
    cryptic: int = 0
    control: dict = field(default_factory=dict)
    mistake: str = ""
    known: bool = False
    """Whether times are known, so that nothing is detected and measures follow onsets."""
    weights: np.ndarray | float = 1.0
    contacts: np.ndarray | None = None
    n_originals: int | None = None
    """With restocking, the first so many are there at the start, and each of the rest stands by to replace one."""

    def length(self, name, least):
        """A duration for each entry of `least`, which it must reach."""
        least = np.zeros_like(least) if self.mistake == "forgets the wait" else least
        if name != "removal" and f"{name}.mean" not in self.theta:
            return np.full(least.shape, getattr(self, name, 0), float)
        drawn, shift = np.full(least.shape, -INF), name == "period"
        while (again := drawn < least).any():
            if name == "removal":
                drawn[again] = self.rng.choice(self.removal_delays, again.sum())
            else:
                law = negative_binomial(self.theta[f"{name}.mean"] - shift, self.theta[f"{name}.shape"])
                drawn[again] = shift + law.rvs(again.sum(), self.rng)
        return drawn

    def run(self, n, seed=1):
        self.rng, theta, first = np.random.default_rng(seed), self.theta, self.first
        shape = n, len(self.positions)
        distances = np.linalg.norm(self.positions[:, None] - self.positions, axis=2)
        infected, onset, ended, due, shows, found, gone = np.full((7, *shape), INF)
        kernel, zero = np.exp(-theta["beta"] * distances), np.zeros(n)
        contacts = 0 * kernel if self.contacts is None else self.contacts
        rules = PlainControl(
            self.control, first, self.last, distances, kernel * self.weights, shape, self.rng
        )
        if self.n_originals:
            gone[:, self.n_originals :] = -INF
        for i, t in self.culled.items():
            gone[:, i] = t
        for i, t in self.detected.items():
            found[:, i] = t
            if i not in self.culled:
                gone[:, i] = t + self.length("removal", zero + first - t)
        for i, (e, o, end) in self.cases.items():
            infected[:, i], onset[:, i] = e, o if o < first else e + self.length("latent", zero + first - e)
            ended[:, i] = end if end < first else onset[:, i] + self.length("period", first - onset[:, i])
            shows[:, i] = onset[:, i] + self.cryptic
            if i not in self.detected and not self.visits:
                due[:, i] = onset[:, i] + self.length("delay", first - onset[:, i])

        def act(t):
            if self.known:
                ended[:] = rules.hastened(t, onset, ended)
                gone[:] = np.minimum(gone, ended)
            elif not self.visits:
                due[:] = rules.hastened(t, onset, due)
                detect(t, due == t)
            signal = (
                shows if self.visits else onset if self.known or self.mistake == "acts on onset" else found
            )
            rules.act(t, signal, gone, ended)

        def detect(t, seen):
            seen &= np.isinf(found) & ((t <= gone) | (self.mistake == "detects the removed"))
            seen &= (t <= ended) | (self.mistake != "misses the recovered")
            found[seen] = t
            gone[seen] = np.minimum(gone[seen], t + self.length("removal", np.zeros(seen.sum())))

        act(first - 1)
        for t in range(first, self.last + 1):
            if t == self.control.get("restock"):
                is_culled = (gone < t) & ~(self.known & (gone >= onset + self.period))
                is_empty = is_culled & ~rules.awaits_ring(t, onset if self.known else found, gone)
                gone[:, self.n_originals :][is_empty[:, : self.n_originals]] = INF
            infectious = (onset < t) & (t <= np.minimum(ended, gone))
            counted = onset if self.mistake == "alarmed by the hidden" else found
            count = ((counted < t - 1) & (t - 1 <= gone)).sum(axis=1, keepdims=True)
            rate = theta["alpha"] * self.weights * rules.rate(t, infectious, kernel, contacts)
            rate *= np.exp(-theta.get("alarm.rate", 0) * count)
            new = np.isinf(infected) & (t <= gone) & (self.rng.random(shape) < -np.expm1(-rate))
            fresh = np.zeros(new.sum())
            infected[new], onset[new] = t, t + self.length("latent", fresh)
            ended[new], shows[new] = onset[new] + self.length("period", fresh), onset[new] + self.cryptic
            if self.visits:
                chance = np.where(shows <= t, theta["sensitivity"], 1 - theta["specificity"])
                detect(t, (self.rng.random(shape) < chance) & (t in self.visits))
            else:
                due[new] = onset[new] + self.length("delay", fresh)
            act(t)
        steps = np.arange(first, self.last + 1)
        by_step = [(times[:, :, None] == steps).sum(axis=1) for times in (infected, found)]
        self.rules, self.new = rules, (infected >= first) & (infected < INF)
        self.live = np.maximum(onset, self.last) < np.minimum(ended, gone)
        return summaries(*by_step, rules.culled.sum(axis=1))


def summaries(incidence, detections, culls):
    return np.column_stack([incidence, incidence.sum(axis=1), detections, detections.sum(axis=1), culls])


def alike(one, other):
    """Whether two samples have the same mean in every column."""
    error = np.sqrt(one.var(axis=0) / len(one) + other.var(axis=0) / len(other))
    most = stats.norm.isf(LEVEL / (2 * one.shape[1]))
    return bool((np.abs(one.mean(axis=0) - other.mean(axis=0)) <= most * error).all())
