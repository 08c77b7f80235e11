"""Forward selection of covariates, with the rest of the model held at its mode.

Escapes are linear in each side's weights. So one pass over the pairs gives each individual's and each source's
expected infections, and a trial then visits only the cases' pairs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, inputs, saturate
from cilm.calculus.linear import product, spread, total
from cilm.calculus.program import Program
from cilm.data.history import History
from cilm.inference.choice import Trial
from cilm.inference.mode import find_mode
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.rates import Rates, Shared
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
from cilm.model.covariates.effects import make_effect
from cilm.model.covariates.formulas import Terms
from cilm.model.covariates.rows import Rows
from cilm.model.priors import Prior
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint

ROLES = ("susceptibility", "transmissibility")
MOST_PAIRS, MOST_STEPS_AT_RISK = 2e8, 3e6
_MOST_CASE_PAIRS = 1e6
_LEAST_ODDS = 3  # that a term must give, however few are tried


class Term(NamedTuple):
    role: str
    text: str
    column: str
    names: list[str]
    """Of its coefficients."""
    scales: Floats
    """The standard deviations of their priors."""
    design: Floats
    """Centred, and scaled so that those priors are standard."""

    @classmethod
    def of(cls, bound: BoundModel, role: str, text: str, column: str) -> "Term":
        rows = Rows.of_episodes(bound.outbreak, bound.episodes, bound.window)
        effect = make_effect(role, Terms(text, role), "log-linear", rows)
        scales = np.array([Prior.parse(p.prior, p.name).arguments[1] for p in effect.parameters])
        return cls(
            role, text, column, effect.names, scales, (effect.design - effect.seen.mean(axis=0)) * scales
        )


class Screen:
    """One history. A large population is scored on a random `share` of its members, with every source."""

    def __init__(self, bound: BoundModel, history: History, values: Mapping[str, float]) -> None:
        timeline = self.timeline = Timeline(bound, history, bound.window)
        self.shared = Shared.at(
            timeline, bound.layout.unpack(np.array([values[n] for n in bound.layout.names]))
        )
        infectious = (timeline.sources.last - timeline.sources.first + 1.0).sum()
        size, steps = len(bound.outbreak), timeline.n_steps if timeline.by_step else 1
        pairs = size * (infectious if timeline.by_step else len(timeline.sources.who)) + 1
        case_pairs = len(timeline.cases.who) * infectious / timeline.n_steps + 1
        self.share = min(
            MOST_PAIRS / pairs, MOST_STEPS_AT_RISK / (size * steps), _MOST_CASE_PAIRS / case_pairs, 1
        )
        kept = np.random.default_rng(0).random(size) < self.share
        cases, escapes = (
            own.take(np.flatnonzero(kept[own.who])) for own in (timeline.cases, timeline.escapes)
        )
        self.cases, self.escapes = self._rates(cases), self._rates(timeline.resolved(escapes)[0])
        n_rows = len(bound.episodes)
        logs = inputs(2 * n_rows)
        self._expected = Program(
            logs, total(self._rate(self.escapes, np.exp(logs[:n_rows]), np.exp(logs[n_rows:])))
        )
        self.logs = np.zeros((2, n_rows))
        """For each role and episode, what the chosen terms add to the log rate."""
        self._measure()

    def _rates(self, spells: Spells) -> list[Rates]:
        line = self.timeline
        basis = line.rate.transmissibility.basis(line.sources.episode)
        return [Rates(line, route, spells, None, basis) for route in line.rate.routes]

    def _rate(self, rates: list[Rates], susceptibility: Vector, transmissibility: Vector) -> Vector:
        sources = transmissibility[self.timeline.sources.episode] * self.shared.transmissibility
        main, *others = (each(self.shared._replace(transmissibility=sources)) for each in rates)
        return main * susceptibility[rates[0].episode] + sum(others)

    def _measure(self) -> None:
        self.escaped, slopes = self._expected.value_and_gradient(self.logs.ravel())
        self.expected = slopes.reshape(2, -1)

    def fit(self, role: str, terms: Sequence[Term]) -> tuple[float, Floats, Floats]:
        """With these terms and a constant on one side: the log evidence, the coefficients, and the logs they give."""
        checkpoint()
        side, n_rows = ROLES.index(role), self.logs.shape[1]
        design = np.hstack([np.ones((n_rows, 1)), *(term.design for term in terms)])
        used = np.flatnonzero(self.expected[side] > 0)
        used = np.union1d(used, self.timeline.sources.episode if side else self.cases[0].episode)
        coefficients, place = inputs(design.shape[1]), np.searchsorted(used, np.arange(n_rows))
        weights = spread(np.exp(product(design[used], coefficients)), len(used))
        both: list[Vector] = [np.exp(self.logs[0]), np.exp(self.logs[1])]
        both[side] = _Lookup(weights, place)
        cases = total(np.log(saturate(self._rate(self.cases, *both))))
        escapes = total(weights * (self.expected[side] / np.exp(self.logs[side]))[used])
        density = Program(coefficients, cases - escapes - 0.5 * total(coefficients**2))
        mode, factor = find_mode(density, np.zeros(design.shape[1]), 30)
        return density(mode)[0] + np.linalg.slogdet(factor)[1], mode[1:], design @ mode

    def accept(self, role: str, terms: Sequence[Term]) -> Floats:
        _, coefficients, self.logs[ROLES.index(role)] = self.fit(role, terms)
        self._measure()
        return coefficients


class _Lookup(NamedTuple):
    """Weights by episode, of which only those that are asked for are computed."""

    weights: Vector
    place: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Vector:  # type: ignore[override]
        return self.weights[self.place[rows]]


def hurdle_for(n_terms: int) -> float:
    """The log prior odds against a term. They grow with the number tried, so that no more noise gets in."""
    return math.log(max(n_terms, _LEAST_ODDS))


def select_terms(screens: Sequence[Screen], terms: Sequence[Term]) -> tuple[list[Trial], dict[str, float]]:
    """The trials, and the coefficients of those chosen. A column enters each side at most once."""
    hurdle = hurdle_for(len(terms))
    coefficients: dict[str, float] = {}
    chosen: dict[str, list[Term]] = {role: [] for role in ROLES}
    trials: dict[tuple[str, str], Trial] = {}

    def evidence(role: str, *more: Term) -> float:
        return float(np.mean([screen.fit(role, [*chosen[role], *more])[0] for screen in screens]))

    while terms:
        before = {role: evidence(role) for role in ROLES if any(term.role == role for term in terms)}
        gains = np.array([evidence(term.role, term) - before[term.role] - hurdle for term in terms])
        best = terms[int(np.nan_to_num(gains, nan=-np.inf).argmax())]
        for term, gain in zip(terms, gains.tolist(), strict=True):
            trials[term.role, term.text] = Trial(
                term.role, term.text, term.column, gain, term is best and gain > 0
            )
        if not trials[best.role, best.text].chosen:
            break
        own = chosen[best.role] = [*chosen[best.role], best]
        found = np.mean([screen.accept(best.role, own) for screen in screens], axis=0)
        found *= np.concatenate([term.scales for term in own])
        coefficients |= zip((name for term in own for name in term.names), found.tolist(), strict=True)
        terms = [term for term in terms if (term.role, term.column) != (best.role, best.column)]
    return list(trials.values()), coefficients
