"""The search over a model's structure: one part at a time, until no single change is better."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.history import History
from cilm.evaluation.search.candidates import is_shared, terms_of
from cilm.evaluation.search.evidence import Mode, measure
from cilm.evaluation.search.terms import hurdle_for
from cilm.inference.choice import (
    CLUSTERS,
    COVARIATE,
    DRIFT,
    FOR_CHANGE,
    FOR_DRIFT,
    KERNEL,
    SPARK,
    Scope,
    Trial,
)
from cilm.model.bound import BoundModel
from cilm.model.kernels import KERNELS, OffsetPower
from cilm.model.model import Model
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.variants import holding, needs_clusters, with_terms, without_clusters
from cilm.runtime.errors import InputError

Options = tuple[str, ...]
"""One for each part."""
NO, YES = "no", "yes"


def _kernels_to_try(given: BoundModel) -> list[str]:
    """The model's own comes first. Where the priors suit the map, so does the offset, or the unit would matter."""
    own, names = given.model.kernel, list(KERNELS)
    if given.has_map_priors:
        offset = (
            own if isinstance(own, OffsetPower) else OffsetPower.on(typical_neighbourhood(given.outbreak))
        )
        names[names.index(OffsetPower().name)] = offset.name
    return list(dict.fromkeys([own.name, *names]))


class Structures:
    """The variants of a bound model. The first option of each part is where the search starts."""

    def __init__(self, given: BoundModel, scope: Scope, histories: Sequence[History]) -> None:
        self.given, self.histories = given, histories
        model, outbreak, partition = given.model, given.outbreak, given.partition
        self.model = replace(model, networks=given.all_edges)
        self.parts: dict[str, list[str]] = {}
        self.clustered = partition is not None and needs_clusters(model)
        if DRIFT in scope.parts and len(given.window.steps) > 1:
            self.parts[DRIFT] = [YES, NO] if model.drift else [NO, YES]
        if SPARK in scope.parts:
            own = (model if self.clustered or partition is None else without_clusters(model)).spark
            self.parts[SPARK] = list(dict.fromkeys([own, "constant", *["none"] * (not self.clustered)]))
        if KERNEL in scope.parts:
            self.parts[KERNEL] = _kernels_to_try(given)
        # Clusters that saw the infections would flatter their model.
        if partition is not None and not self.clustered and partition.saw_infections_until is None:
            self.parts[CLUSTERS] = [NO, YES]
        for name in scope.candidates:
            if (
                is_shared(outbreak, name)
                and name not in given.covariate_names
                and (terms := terms_of(outbreak, name, given.window))
            ):
                self.parts[f"{COVARIATE} {name}"] = [NO, *terms]
        self.n_terms = sum(len(own) - 1 for part, own in self.parts.items() if part.startswith(COVARIATE))
        self.best: Options = tuple(own[0] for own in self.parts.values())
        self.hold({}, {})

    def hold(self, terms: Mapping[str, list[str]], coefficients: Mapping[str, float]) -> None:
        """Give every variant some terms. Holding coefficients lets them share small tables."""
        self.terms, self.held = terms, coefficients
        self.modes: dict[Options, list[Mode] | None] = {}
        self._tables: dict[Any, dict[Any, Any]] = defaultdict(dict)

    def build(self, options: Options) -> Model:
        chosen, model = dict(zip(self.parts, options, strict=True)), self.model
        if model.clusters is not None and not (self.clustered or chosen.get(CLUSTERS) == YES):
            model = without_clusters(model)
        changes: dict[str, Any] = {
            part: chosen[part] == YES if part == DRIFT else chosen[part]
            for part in (DRIFT, SPARK, KERNEL)
            if part in chosen and chosen[part] != self.parts[part][0]
        }
        shared = [term for part, term in chosen.items() if part.startswith(COVARIATE) and term != NO]
        model = with_terms(replace(model, **changes), self.terms)
        return with_terms(model, {self._shared_role: shared})

    @property
    def _shared_role(self) -> str:
        return "susceptibility" if self.model.susceptibility_form == "log-linear" else "transmissibility"

    def bind(self, model: Model, *follow: Any) -> BoundModel:
        given = self.given
        return BoundModel(
            model, given.outbreak, given.window, None if model.clusters is None else given.partition, follow
        )

    def modes_of(self, options: Options) -> list[Mode] | None:
        """For each history. None if the variant cannot be fitted."""
        if options not in self.modes:
            try:
                bound = self.bind(holding(self.build(options), self.held))
                kinds = bound.partition is None, len(bound.episodes), len(bound.rate.effects[0].terms)
                self.modes[options] = [
                    measure(bound, history, self._tables[number, kinds])
                    for number, history in enumerate(self.histories)
                ]
            except InputError:
                self.modes[options] = None
        return self.modes[options]

    def score(self, options: Options) -> float:
        """The log posterior probability, less a constant. Scores of different events cannot be compared."""
        modes, others = self.modes_of(options), self.modes_of(self.best)
        if modes is None or (others and modes[0].n_cases != others[0].n_cases):
            return -math.inf
        score = float(np.mean([mode.evidence for mode in modes]))
        for (part, own), option in zip(self.parts.items(), options, strict=True):
            if part == DRIFT:
                score += FOR_DRIFT * (option == YES)
            elif option != own[0]:
                score += -hurdle_for(self.n_terms) if part.startswith(COVARIATE) else FOR_CHANGE
        return score if math.isfinite(score) else -math.inf

    def neighbours(self, place: int) -> list[Options]:
        own = list(self.parts.values())[place]
        return [(*self.best[:place], option, *self.best[place + 1 :]) for option in own]

    def climb(self) -> None:
        """It ends when every neighbour of `best` has been tried."""
        before = None
        while before != self.best:
            before = self.best
            for place in range(len(self.parts)):
                self.best = max([self.best, *self.neighbours(place)], key=self.score)

    def trials(self) -> list[Trial]:
        trials, top = [], self.score(self.best)
        for place, part in enumerate(self.parts):
            gaps = {own[place]: self.score(own) - top for own in self.neighbours(place)}
            gaps = {option: gap if gap > -math.inf else math.nan for option, gap in gaps.items()}
            kind, _, column = part.partition(" ")
            if kind == COVARIATE:
                kind, without = self._shared_role, gaps.pop(NO)
                gaps = {term: gap - without for term, gap in gaps.items()}
            trials += [Trial(kind, own, column, gap, own == self.best[place]) for own, gap in gaps.items()]
        return trials

    def shares(self) -> dict[Options, float]:
        """The probability of each variant that was tried, the greatest first."""
        top = self.score(self.best)
        weights = {own: math.exp(self.score(own) - top) for own in [self.best, *list(self.modes)]}
        return {
            own: weights[own] / sum(weights.values())
            for own in sorted(weights, key=lambda own: -weights[own])
        }
