"""From the user's model to the fit of the one that the data favour."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cilm.data.history import History
from cilm.evaluation.search.candidates import is_shared, terms_of
from cilm.evaluation.search.structure import Options, Structures
from cilm.evaluation.search.terms import ROLES, Screen, Term, select_terms
from cilm.inference.choice import DRIFT, Choice, Scope, Trial
from cilm.inference.fit import fit_briefly
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.covariates.rows import find_series
from cilm.model.variants import holding, same_model
from cilm.runtime.progress import progress
from cilm.text.names import match
from cilm.text.wording import percent

N_HISTORIES = 4
MOST_RIVALS, MOST_HIDDEN_RIVALS = 3, 1
LEAST_SHARE = 0.05
BRIEF, BRIEF_HIDDEN = (1, 500, 200), (1, 300, 150)  # chains, draws and warm-up


def select(
    given: BoundModel, scope: Scope, fit: Callable[[BoundModel], Fit], seed: int, first: Fit | None
) -> Fit:
    """`first` is a fit of the given model, perhaps without its clusters. Hidden times need one for its histories."""
    hidden = given.observation is not None
    histories: list[History] = [given.outbreak.history]
    if hidden:
        first = first or fit(given)
        drawn = (each.history for each in first.posterior.with_histories(N_HISTORIES))
        if not (histories := list(filter(given.has_anyone_at_risk, drawn))):
            note = "Nobody was at risk in the sampled histories, so the search kept the model that it started from."
            return with_choice(first, Choice(first.model, scope, (), (note,)))
    with progress("Choosing a model", 3) as advance:
        search = Structures(given, scope, histories)
        _hold_the_users_terms(search)
        search.climb()
        advance(1)
        trials, notes = _add_terms(search, scope)
        advance(1)
        search.climb()
        advance(1)

    def reused(options: Options) -> Fit | None:
        return first if first is not None and same_model(first.model, search.build(options)) else None

    winner = reused(search.best) or fit(search.bind(search.build(search.best)))
    medians = {name: float(np.median(winner.draws[name])) for name in search.held if name in winner.draws}
    rivals = []
    for options, share in _rivals(search, MOST_HIDDEN_RIVALS if hidden else MOST_RIVALS).items():
        bound = search.bind(holding(search.build(options), medians))
        rivals.append(
            (share, reused(options) or fit_briefly(bound, *(BRIEF_HIDDEN if hidden else BRIEF), seed))
        )
    return with_choice(
        winner, Choice(search.model, scope, (*search.trials(), *trials), tuple(notes), tuple(rivals))
    )


def with_choice(fit: Fit, choice: Choice) -> Fit:
    chosen = replace(fit, choice=choice)
    vars(chosen).update(vars(fit) | vars(chosen))  # with what the fit has worked out already
    return chosen


def _hold_the_users_terms(search: Structures) -> None:
    effects = search.given.rate.effects[:2]
    names = [name for effect in effects if not effect.is_sum for name in effect.names]
    if set(names) - set(search.model.fixed) and (modes := search.modes_of(search.best)):
        search.hold({}, {name: float(np.mean([mode.values[name] for mode in modes])) for name in names})


def _add_terms(search: Structures, scope: Scope) -> tuple[list[Trial], list[str]]:
    given, modes = search.given, search.modes_of(search.best)
    names = [name for name in scope.candidates if not is_shared(given.outbreak, name)]
    if not names or modes is None:
        return [], []
    model = holding(search.build(search.best), search.held)
    bound = search.bind(model, *filter(None, (find_series(given.outbreak, name) for name in names)))
    texts = {name: terms_of(given.outbreak, name, given.window) for name in names}
    terms = [
        Term.of(bound, role, text, name)
        for role in ROLES
        for name in names
        if model.forms[role] == "log-linear"
        and not (role in bound.terms and match(name, bound.terms[role].names))
        for text in texts[name]
    ]
    if not terms:
        return [], []
    screens = [Screen(bound, h, mode.values) for h, mode in zip(search.histories, modes, strict=True)]
    trials, coefficients = select_terms(screens, terms)
    if coefficients:
        search.hold(_by_role(trials), {**search.held, **coefficients})
    note = f"To save time, covariates were scored on a random {percent(screens[0].share)} of the individuals."
    return trials, [note] * (screens[0].share < 1)


def _by_role(trials: Sequence[Trial]) -> Mapping[str, list[str]]:
    return {role: [trial.option for trial in trials if trial.chosen and trial.part == role] for role in ROLES}


def _rivals(search: Structures, most: int) -> dict[Options, float]:
    """Their shares of a forecast. Drift moves a forecast most, so it keeps the whole of its probability."""
    shares = search.shares()
    place = list(search.parts).index(DRIFT) if DRIFT in search.parts else None
    sides: dict[str, dict[Options, float]] = {}
    for options, share in shares.items():
        sides.setdefault("" if place is None else options[place], {})[options] = share
    totals = {side: sum(own.values()) for side, own in sides.items() if sum(own.values()) >= LEAST_SHARE}
    leaders = [next(iter(sides[side])) for side in totals]
    kept = list(dict.fromkeys([search.best, *leaders, *(o for o in shares if shares[o] >= LEAST_SHARE)]))[
        : most + 1
    ]
    weights: dict[Options, float] = {}
    for side, total in totals.items():
        own = {options: shares[options] for options in kept if options in sides[side]}
        weights |= {options: total * share / sum(own.values()) for options, share in own.items()}
    return {own: weight / sum(weights.values()) for own, weight in weights.items() if own != search.best}
