"""From the user's model to the fit of the one that the data favour."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.evaluation.search.candidates import is_shared, terms_of
from cilm.evaluation.search.rivals import choose_rivals
from cilm.evaluation.search.structure import Structures
from cilm.evaluation.search.terms import ROLES, Screen, Term, select_terms
from cilm.inference.choice import KERNEL, Choice, Scope, Trial
from cilm.inference.fit import fit_briefly
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.covariates.rows import find_series
from cilm.model.kernels import Cauchy
from cilm.model.model import Model
from cilm.model.variants import holding, needs_clusters, same_model, without_clusters
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.progress import progress
from cilm.text.names import match
from cilm.text.wording import percent

N_HISTORIES = 4
"""With hidden times, each model's evidence is averaged over so many sampled histories."""


class Sampling(NamedTuple):
    """How long a fit runs."""

    chains: int
    draws: int
    warmup: int


BRIEF = Sampling(chains=1, draws=500, warmup=200)
BRIEF_HIDDEN = Sampling(chains=1, draws=300, warmup=150)


def brief_sampling(hidden: bool) -> Sampling:
    """The length of a fit that is made only to forecast from, with `hidden` times or without."""
    return BRIEF_HIDDEN if hidden else BRIEF


def start_of_search(model: Model) -> Model:
    """Drop any clusters that see the infections, unless the model needs them, as no search would take them up."""
    will_see = getattr(model.clusters, "temporal", False)
    have_seen = getattr(model.clusters, "saw_infections_until", None)
    return without_clusters(model) if (will_see or have_seen) and not needs_clusters(model) else model


def select(
    given: BoundModel, scope: Scope, fit: Callable[[BoundModel], Fit], seed: int, first: Fit | None
) -> Fit:
    """Search from a model, and give the fit of the winner, with its `choice`.

    The structure is searched, then the covariates, and then the structure again with those covariates.

    Args:
        given: The model to start from.
        scope: What may be changed.
        fit: Fits the winner and, with hidden times and no `first`, the model whose histories are scored.
        seed: For the brief fits that the search makes itself, such as those of the rivals.
        first: Any fit of the given model, perhaps without its clusters. It is used again where it can be.
    """
    hidden = given.observation is not None
    histories: list[History] = [given.outbreak.history]
    if hidden:
        source = _source_of_histories(given, scope, fit, seed, first)
        sampled = (draws.history for draws in source.posterior.with_histories(N_HISTORIES))
        histories = [history for history in sampled if given.has_anyone_at_risk(history)]
        if not histories:
            first = first or fit(given)
            note = Notice(
                "Nobody was at risk in the sampled histories, so the search kept the model that it started from.",
                code="search-skipped",
                severity=Severity.NOTE,
            )
            return with_choice(first, Choice(first.model, scope, trials=(), notes=(note,)))
        first = first or source
    with progress("Choosing a model", 3) as advance:
        search = Structures(given, scope, histories)
        _hold_the_users_terms(search)
        search.climb()
        advance(1)
        term_trials, notes = _add_terms(search, scope)
        advance(1)
        search.climb()
        advance(1)

    def already_fitted(model: Model) -> Fit | None:
        return first if first is not None and same_model(first.model, model) else None

    best = search.build(search.best)
    winner = already_fitted(best) or fit(search.bind(best))
    # A rival keeps the winner's coefficients, which makes it much cheaper to fit.
    medians = {name: float(np.median(winner.draws[name])) for name in search.held if name in winner.draws}
    rivals = []
    for share, model in choose_rivals(search):
        bound = search.bind(holding(model, medians))
        rivals.append((share, already_fitted(model) or fit_briefly(bound, *brief_sampling(hidden), seed)))
    trials = (*search.trials(), *term_trials)
    return with_choice(winner, Choice(search.model, scope, trials, tuple(notes), tuple(rivals)))


def _source_of_histories(
    given: BoundModel, scope: Scope, fit: Callable[[BoundModel], Fit], seed: int, first: Fit | None
) -> Fit:
    """The fit on whose sampled histories the options are scored, where times are hidden.

    Histories take after the kernel that they were sampled with. A power kernel's have undetected cases far from any
    source, which rule out a shorter tail even where that is the truth. A Cauchy kernel can take nearly any of the
    shapes, so its histories are used to choose among them.
    """
    if KERNEL not in scope.parts or isinstance(given.model.kernel, Cauchy):
        return first or fit(given)
    start = given if first is None else first.posterior.bound
    model = replace(start.model_with_edges, kernel=Cauchy())
    flexible = BoundModel(model, start.outbreak, start.window, start.partition)
    return fit(flexible) if first is None else fit_briefly(flexible, *BRIEF_HIDDEN, seed)


def with_choice(fit: Fit, choice: Choice) -> Fit:
    """The same fit, with a record of how its model was chosen. It keeps what the fit has already worked out."""
    return fit.amended(choice=choice)


def _hold_the_users_terms(search: Structures) -> None:
    """Hold the coefficients of the user's own log-linear terms at their mode, while the structure is searched."""
    susceptibility, transmissibility, *_ = search.given.rate.effects
    names = [
        name for effect in (susceptibility, transmissibility) if not effect.is_sum for name in effect.names
    ]
    if set(names) - set(search.model.fixed) and (modes := search.modes_of(search.best)):
        search.hold({}, {name: float(np.mean([mode.values[name] for mode in modes])) for name in names})


def _add_terms(search: Structures, scope: Scope) -> tuple[list[Trial], list[Notice]]:
    """Try the candidates that differ between individuals, and add those that help to every model in the search."""
    outbreak = search.given.outbreak
    modes = search.modes_of(search.best)
    columns = [name for name in scope.candidates if not is_shared(outbreak, name)]
    if not columns or modes is None:
        return [], []
    changing = [series for name in columns if (series := find_series(outbreak, name)) is not None]
    bound = search.bind(holding(search.build(search.best), search.held), *changing)
    if not (terms := _terms_to_try(bound, columns)):
        return [], []
    screens = [
        Screen(bound, history, mode.values) for history, mode in zip(search.histories, modes, strict=True)
    ]
    trials, coefficients = select_terms(screens, terms)
    if coefficients:
        chosen = {
            role: [trial.option for trial in trials if trial.chosen and trial.part == role] for role in ROLES
        }
        search.hold(chosen, {**search.held, **coefficients})
    if screens[0].share == 1:
        return trials, []
    note = Notice(
        f"To save time, covariates were scored on a random {percent(screens[0].share)} of the individuals.",
        code="search-on-sample",
        severity=Severity.NOTE,
    )
    return trials, [note]


def _terms_to_try(bound: BoundModel, columns: list[str]) -> list[Term]:
    """Each column's terms, on each side whose formula is log-linear and does not have that column already."""
    texts = {column: terms_of(bound.outbreak, column, bound.window) for column in columns}
    terms = []
    for role in ROLES:
        if bound.model.forms[role] != "log-linear":
            continue
        for column in columns:
            if not (role in bound.terms and match(column, bound.terms[role].names)):
                terms += [Term.of(bound, role, text, column) for text in texts[column]]
    return terms
