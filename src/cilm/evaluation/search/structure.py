"""The search over a model's structure: one part at a time, until no single change is better."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.history import History
from cilm.data.series import Series
from cilm.evaluation.search.candidates import is_shared, terms_of
from cilm.evaluation.search.evidence import Mode, measure
from cilm.evaluation.search.terms import hurdle_for
from cilm.inference.choice import (
    CLUSTERS,
    COVARIATE,
    CROWDING,
    DRIFT,
    FOR_CHANGE,
    FOR_DRIFT,
    KERNEL,
    SPARK,
    SPARK_DRIFT,
    Scope,
    Trial,
)
from cilm.model.bound import BoundModel
from cilm.model.crowding import DENSITY, POWERS, Crowding, parse_crowding, relative_crowding, usual_distance
from cilm.model.kernels import KERNELS, OffsetPower
from cilm.model.model import Model
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.sparks import SPARKS
from cilm.model.variants import holding, needs_clusters, with_terms, without_clusters
from cilm.runtime.errors import InputError

Options = tuple[str, ...]
"""One variant of a model, as an option for each part that is searched."""
NO = "no"
YES = "yes"
_LEAST_CONTRAST = 2.0
"""Crowding is not tried unless the tenth most crowded have over this many times the neighbours of the tenth least."""


def _kernels_to_try(given: BoundModel) -> list[str]:
    """The names of the kernels, with the model's own first.

    Where the priors suit the map, so does the offset of the offset-power kernel, or the unit would matter.
    """
    own = given.model.kernel
    names = list(KERNELS)
    if given.has_map_priors:
        offset = (
            own if isinstance(own, OffsetPower) else OffsetPower.on(typical_neighbourhood(given.outbreak))
        )
        names[names.index(OffsetPower().name)] = offset.name
    return list(dict.fromkeys([own.name, *names]))


def _sparks_to_try(given: BoundModel, keeps_clusters: bool) -> list[str]:
    """The names of the sparks, with the model's own first. Clusters need some spark to join them."""
    if keeps_clusters:
        return list(dict.fromkeys([given.model.spark, "constant"]))
    start = given.model if given.partition is None else without_clusters(given.model)
    return list(dict.fromkeys([start.spark, "constant", "none"]))


def _crowdings_to_try(given: BoundModel, history: History) -> list[str]:
    """The forms of crowding, with the model's own first. There are none if the hosts are about evenly spread."""
    own = parse_crowding(given.model.crowding)
    distance = own.distance or usual_distance(given.outbreak, history, given.window)
    low, high = np.quantile(relative_crowding(given.outbreak, distance), [0.1, 0.9])
    if high <= _LEAST_CONTRAST * low:
        return []
    forms = (Crowding(form, None if form == DENSITY else distance) for form in POWERS)
    return list(dict.fromkeys(each.name for each in (own, *forms)))


def _parts_to_try(
    given: BoundModel, scope: Scope, keeps_clusters: bool, history: History
) -> dict[str, list[str]]:
    """The options for each part. The first of each is where the search starts.

    A candidate that is the same for everyone is a part too, named "covariate COLUMN", since it competes with drift.
    """
    parts = {}
    # Crowding comes first, since its variants are much cheaper to score before they have a drift.
    if CROWDING in scope.parts and (crowdings := _crowdings_to_try(given, history)):
        parts[CROWDING] = crowdings
    # A window of one step has no drift. Variants are scored without `fit`, which would otherwise leave it out.
    if DRIFT in scope.parts and len(given.window.steps) > 1:
        parts[DRIFT] = [YES, NO] if given.model.drift else [NO, YES]
    if SPARK in scope.parts:
        parts[SPARK] = _sparks_to_try(given, keeps_clusters)
    if SPARK_DRIFT in scope.parts and len(given.window.steps) > 1:
        parts[SPARK_DRIFT] = [YES, NO] if given.model.spark_drift else [NO, YES]
    if KERNEL in scope.parts:
        parts[KERNEL] = _kernels_to_try(given)
    # Clusters that saw the infections would flatter their model.
    if given.partition is not None and not keeps_clusters and given.partition.saw_infections_until is None:
        parts[CLUSTERS] = [NO, YES]
    for column in scope.candidates:
        if not is_shared(given.outbreak, column) or column in given.covariate_names:
            continue
        if terms := terms_of(given.outbreak, column, given.window):
            parts[f"{COVARIATE} {column}"] = [NO, *terms]
    return parts


class Structures:
    """The variants of a model, and a search among them that changes one part at a time.

    Attributes:
        parts: The options for each part.
        best: The best variant so far.
        terms: By role, the terms that every variant has been given.
        held: The coefficients that every variant holds fixed.
    """

    def __init__(self, given: BoundModel, scope: Scope, histories: Sequence[History]) -> None:
        self.given = given
        self.histories = histories
        self.model = given.model_with_edges
        self._keeps_clusters = given.partition is not None and needs_clusters(given.model)
        self.parts = _parts_to_try(given, scope, self._keeps_clusters, histories[0])
        self._n_shared_terms = sum(
            len(options) - 1 for part, options in self.parts.items() if part.startswith(COVARIATE)
        )
        self.best: Options = tuple(options[0] for options in self.parts.values())
        self.hold({}, {})

    def hold(self, terms: Mapping[str, list[str]], coefficients: Mapping[str, float]) -> None:
        """Give every variant some terms, and forget all scores. Holding coefficients lets them share small tables."""
        self.terms = terms
        self.held = coefficients
        self._modes: dict[Options, list[Mode] | None] = {}
        self._tables: dict[Any, dict[Any, Any]] = defaultdict(dict)

    def by_part(self, options: Options) -> dict[str, str]:
        return dict(zip(self.parts, options, strict=True))

    def build(self, options: Options) -> Model:
        """The model of one variant."""
        chosen = self.by_part(options)
        model = self.model
        if model.clusters is not None and not self._keeps_clusters and chosen.get(CLUSTERS) != YES:
            model = without_clusters(model)
        changes: dict[str, Any] = {
            part: chosen[part]
            for part in (DRIFT, SPARK, SPARK_DRIFT, KERNEL, CROWDING)
            if part in chosen and chosen[part] != self.parts[part][0]
        }
        for switch in changes.keys() & {DRIFT, SPARK_DRIFT}:
            changes[switch] = changes[switch] == YES
        model = with_terms(replace(model, **changes), self.terms)
        shared = [term for part, term in chosen.items() if part.startswith(COVARIATE) and term != NO]
        return with_terms(model, {self._shared_role: shared})

    @property
    def _shared_role(self) -> str:
        """The side on which a covariate that everyone shares is put. It multiplies the rate alike on either."""
        return "susceptibility" if self.model.susceptibility_form == "log-linear" else "transmissibility"

    def bind(self, model: Model, *follow: Series) -> BoundModel:
        """Bind a variant to the given data. Its episodes also split wherever the series in `follow` change."""
        partition = None if model.clusters is None else self.given.partition
        return BoundModel(model, self.given.outbreak, self.given.window, partition, follow)

    def modes_of(self, options: Options) -> list[Mode] | None:
        """A variant's mode under each history. None if it cannot be fitted."""
        if options not in self._modes:
            try:
                self._modes[options] = self._find_modes(self.build(options))
            except InputError:
                self._modes[options] = None
        return self._modes[options]

    def gain_in_evidence(self, model: Model, options: Options) -> float:
        """The log Bayes factor for any model against one of the variants. It is −∞ if either cannot be fitted."""
        try:
            modes, others = self._find_modes(model), self.modes_of(options)
        except InputError:
            return -math.inf
        if others is None:
            return -math.inf
        gain = float(
            np.mean([own.evidence - other.evidence for own, other in zip(modes, others, strict=True)])
        )
        return gain if math.isfinite(gain) else -math.inf

    def _find_modes(self, model: Model) -> list[Mode]:
        bound = self.bind(holding(model, self.held))
        # Variants can share their tables of pairs if they agree in these.
        kind = bound.partition is None, len(bound.episodes), len(bound.rate.effects[0].terms), model.crowding
        return [
            measure(bound, history, self._tables[number, kind])
            for number, history in enumerate(self.histories)
        ]

    def score(self, options: Options) -> float:
        """A variant's log posterior probability, less a constant.

        It is −∞ if the variant cannot be fitted, or if it scores other infections than the best one does.
        """
        modes = self.modes_of(options)
        best_modes = self.modes_of(self.best)
        if modes is None or (best_modes and modes[0].n_cases != best_modes[0].n_cases):
            return -math.inf
        score = float(np.mean([mode.evidence for mode in modes]))
        for part, option in self.by_part(options).items():
            score += self._log_prior_odds(part, option)
        return score if math.isfinite(score) else -math.inf

    def _log_prior_odds(self, part: str, option: str) -> float:
        """The search assumes that transmission drifts, and that the user's model is otherwise right."""
        if part == DRIFT:
            return FOR_DRIFT if option == YES else 0.0
        if option == self.parts[part][0]:
            return 0.0
        return -hurdle_for(self._n_shared_terms) if part.startswith(COVARIATE) else FOR_CHANGE

    def _neighbours(self, part: str) -> dict[str, Options]:
        """For each option of one part, the variant that has it and is otherwise the best one."""
        return {option: self._best_with(part, option) for option in self.parts[part]}

    def _best_with(self, part: str, option: str) -> Options:
        """The best variant with one part changed. Only a constant spark can drift, so either can move the other."""
        chosen = self.by_part(self.best) | {part: option}
        if chosen.get(SPARK_DRIFT) == YES and SPARK in chosen and not SPARKS[chosen[SPARK]].outside:
            chosen |= {SPARK_DRIFT: NO} if part == SPARK else {SPARK: "constant"}
        return tuple(chosen.values())

    def climb(self) -> None:
        """Move `best` to its best neighbour, part by part, until no single change improves it."""
        before = None
        while before != self.best:
            before = self.best
            for part in self.parts:
                self.best = max([self.best, *self._neighbours(part).values()], key=self.score)

    def trials(self) -> list[Trial]:
        """Each option of each part against the winner's, and each shared term against leaving it out."""
        trials = []
        top = self.score(self.best)
        for part, chosen in self.by_part(self.best).items():
            log_odds = {}
            for option, variant in self._neighbours(part).items():
                gap = self.score(variant) - top
                log_odds[option] = gap if gap > -math.inf else math.nan
            kind, _, column = part.partition(" ")
            if kind == COVARIATE:
                kind = self._shared_role
                without = log_odds.pop(NO)
                log_odds = {term: gap - without for term, gap in log_odds.items()}
            trials += [Trial(kind, option, column, gap, option == chosen) for option, gap in log_odds.items()]
        return trials

    def probabilities(self) -> dict[Options, float]:
        """The posterior probability of each variant that was tried, the greatest first."""
        top = self.score(self.best)
        weights = {options: math.exp(self.score(options) - top) for options in [self.best, *self._modes]}
        total = sum(weights.values())
        return {
            options: weights[options] / total for options in sorted(weights, key=lambda each: -weights[each])
        }
