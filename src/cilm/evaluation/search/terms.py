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
"""The two sides of the rate on which a term can act."""
MOST_PAIRS = 2e8
"""The most pairs of a source and an individual at risk that a screen passes over."""
MOST_STEPS_AT_RISK = 3e6
"""The most rows of individuals at risk, by step where the rate changes with it, that it holds."""
_MOST_CASE_PAIRS = 1e6
"""The most pairs of a source and a case, which every trial visits."""
_LEAST_ODDS = 3
"""The odds that the data must give a term, however few are tried."""
_MOST_ITERATIONS = 30
"""How long the search for a trial's mode can go on."""


class Term(NamedTuple):
    """A term that could be added to one side's formula."""

    role: str
    text: str
    """The term as a formula writes it, such as "log(herd)"."""
    column: str
    """The user's column from which it is made."""
    names: list[str]
    """The names of its coefficients."""
    scales: Floats
    """The standard deviations of their priors."""
    design: Floats
    """Its columns, with a row for each episode. They are centred, and scaled so that those priors are standard."""

    @classmethod
    def of(cls, bound: BoundModel, role: str, text: str, column: str) -> "Term":
        rows = Rows.of_episodes(bound.outbreak, bound.episodes, bound.window)
        effect = make_effect(role, Terms(text, role), "log-linear", rows)
        scales = np.array([Prior.parse(p.prior, p.name).arguments[1] for p in effect.parameters])
        design = (effect.design - effect.seen.mean(axis=0)) * scales
        return cls(role, text, column, names=effect.names, scales=scales, design=design)


class TermFit(NamedTuple):
    """Some terms and a constant on one side of the rate, at their mode."""

    evidence: float
    """The log of the marginal likelihood, less a constant that all terms share."""
    coefficients: Floats
    """Those of the terms' scaled columns."""
    log_weights: Floats
    """What the terms and the constant add to the log rate of each episode."""


class Screen:
    """Scores terms against one history, with the rest of the model held at `values`.

    A large population is scored on a random `share` of its members, with every source.
    """

    def __init__(self, bound: BoundModel, history: History, values: Mapping[str, float]) -> None:
        timeline = Timeline(bound, history, bound.window)
        point = np.array([values[name] for name in bound.layout.names])
        self._timeline = timeline
        self._shared = Shared.at(timeline, bound.layout.unpack(point))
        self.share = _affordable_share(timeline, len(bound.outbreak))
        is_kept = np.random.default_rng(0).random(len(bound.outbreak)) < self.share
        cases = timeline.cases.take(np.flatnonzero(is_kept[timeline.cases.who]))
        escapes = timeline.escapes.take(np.flatnonzero(is_kept[timeline.escapes.who]))
        self._case_rates = self._rates_by_route(cases)

        # The total rate over all escapes, as a function of each episode's log weight on each side.
        n_episodes = len(bound.episodes)
        logs = inputs(2 * n_episodes)
        escape_rates = self._rates_by_route(timeline.resolved(escapes)[0])
        rate = self._rate(escape_rates, np.exp(logs[:n_episodes]), np.exp(logs[n_episodes:]))
        self._total_escaped = Program(logs, total(rate))
        self._log_weights = np.zeros((2, n_episodes))
        """For each role and episode, what the terms that were accepted add to the log rate."""
        self._escaped = self._escaped_by_episode()

    def _rates_by_route(self, spells: Spells) -> list[Rates]:
        timeline = self._timeline
        basis = timeline.rate.transmissibility.basis(timeline.sources.episode)
        return [Rates(timeline, route, spells, None, basis) for route in timeline.rate.routes]

    def _rate(self, by_route: list[Rates], susceptibility: Vector, transmissibility: Vector) -> Vector:
        """The rate of infection in some spells, with further weights by episode on each side.

        Susceptibility acts on the first route alone. Any other is a spark with covariates of its own.
        """
        sources = transmissibility[self._timeline.sources.episode] * self._shared.transmissibility
        main, *others = (rates(self._shared._replace(transmissibility=sources)) for rates in by_route)
        return main * susceptibility[by_route[0].episode] + sum(others)

    def _escaped_by_episode(self) -> Floats:
        """For each role and episode, its part of the total rate over all escapes.

        That total is linear in the weights, so each part is its slope with respect to the log weight.
        """
        _, slopes = self._total_escaped.value_and_gradient(self._log_weights.ravel())
        return slopes.reshape(2, -1)

    def fit(self, role: str, terms: Sequence[Term]) -> TermFit:
        """Fit these terms and a constant on one side, with the other side as it is."""
        checkpoint()
        side = ROLES.index(role)
        n_episodes = self._log_weights.shape[1]
        design = np.hstack([np.ones((n_episodes, 1)), *(term.design for term in terms)])
        in_cases = self._case_rates[0].episode if role == "susceptibility" else self._timeline.sources.episode
        used = np.union1d(np.flatnonzero(self._escaped[side] > 0), in_cases)

        coefficients = inputs(design.shape[1])
        weights = spread(np.exp(product(design[used], coefficients)), len(used))
        both_sides: list[Vector] = list(np.exp(self._log_weights))
        both_sides[side] = _Lookup(weights, np.searchsorted(used, np.arange(n_episodes)))
        # The log posterior is Σ log(1 − exp(−rate)) over the cases, less the rate escaped, plus a standard prior.
        cases = total(np.log(saturate(self._rate(self._case_rates, *both_sides))))
        escaped_per_weight = self._escaped[side] / np.exp(self._log_weights[side])
        escapes = total(weights * escaped_per_weight[used])
        density = Program(coefficients, cases - escapes - 0.5 * total(coefficients**2))

        mode, root_of_covariance = find_mode(density, np.zeros(design.shape[1]), _MOST_ITERATIONS)
        evidence = density(mode)[0] + np.linalg.slogdet(root_of_covariance).logabsdet
        return TermFit(evidence, coefficients=mode[1:], log_weights=design @ mode)

    def accept(self, role: str, terms: Sequence[Term]) -> Floats:
        """Keep these terms on one side while later ones are tried, and give their coefficients."""
        fitted = self.fit(role, terms)
        self._log_weights[ROLES.index(role)] = fitted.log_weights
        self._escaped = self._escaped_by_episode()
        return fitted.coefficients


def _affordable_share(timeline: Timeline, n_individuals: int) -> float:
    """The largest share of the population that keeps a screen within its limits."""
    infectious_steps = (timeline.sources.last - timeline.sources.first + 1.0).sum()
    if timeline.by_step:
        n_rows = n_individuals * timeline.n_steps
        n_pairs = n_individuals * infectious_steps + 1
    else:
        n_rows = n_individuals
        n_pairs = n_individuals * len(timeline.sources.who) + 1
    n_case_pairs = len(timeline.cases.who) * infectious_steps / timeline.n_steps + 1
    return min(MOST_PAIRS / n_pairs, MOST_STEPS_AT_RISK / n_rows, _MOST_CASE_PAIRS / n_case_pairs, 1)


class _Lookup(NamedTuple):
    """Weights that are indexed by episode, though only those of the episodes that matter are computed."""

    weights: Vector
    place: np.ndarray
    """For each episode that matters, its place among the weights."""

    def __getitem__(self, rows: np.ndarray) -> Vector:  # type: ignore[override]
        return self.weights[self.place[rows]]


def hurdle_for(n_terms: int) -> float:
    """The log prior odds against a term. They grow with the number tried, so that no more noise gets in."""
    return math.log(max(n_terms, _LEAST_ODDS))


def select_terms(screens: Sequence[Screen], terms: Sequence[Term]) -> tuple[list[Trial], dict[str, float]]:
    """Add the best term again and again, while the odds favour it. A column enters each side at most once.

    Gives each term's last trial, and the coefficients of those that were chosen.
    """
    hurdle = hurdle_for(len(terms))
    chosen: dict[str, list[Term]] = {role: [] for role in ROLES}
    coefficients: dict[str, float] = {}
    trials: dict[tuple[str, str], Trial] = {}

    def evidence(role: str, *more: Term) -> float:
        return float(np.mean([screen.fit(role, [*chosen[role], *more]).evidence for screen in screens]))

    while terms:
        before = {role: evidence(role) for role in ROLES if any(term.role == role for term in terms)}
        log_odds = [evidence(term.role, term) - before[term.role] - hurdle for term in terms]
        best = terms[int(np.nan_to_num(log_odds, nan=-np.inf).argmax())]
        for term, odds in zip(terms, log_odds, strict=True):
            is_chosen = term is best and odds > 0
            trials[term.role, term.text] = Trial(term.role, term.text, term.column, odds, is_chosen)
        if not trials[best.role, best.text].chosen:
            break
        on_side = chosen[best.role]
        on_side.append(best)
        scaled = np.mean([screen.accept(best.role, on_side) for screen in screens], axis=0)
        values = scaled * np.concatenate([term.scales for term in on_side])
        names = [name for term in on_side for name in term.names]
        coefficients |= zip(names, values.tolist(), strict=True)
        terms = [term for term in terms if (term.role, term.column) != (best.role, best.column)]
    return list(trials.values()), coefficients
