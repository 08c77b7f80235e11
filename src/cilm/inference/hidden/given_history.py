"""Taking up a history that comes from outside the fast sampler, such as from another step or an earlier fit.

A `History` says only when each individual was infected, had its onset and was removed. The fast sampler's state has
more: far sources, recent contacts, and the steps from which infections show. These are drawn here from their
conditional distribution given the history and the parameters, so that the posterior is kept.
"""

import numpy as np

from cilm.data.history import History
from cilm.inference.hidden.moves.birth_death import note_all_histories
from cilm.inference.hidden.workspace import Workspace
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN
from cilm.likelihood.incremental.building.histories import Contacts, Infections, from_history, set_history
from cilm.likelihood.incremental.building.state import with_room_for_recent
from cilm.likelihood.incremental.contacts.far import END_OF_STEP
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import Unfittable


def take_up(work: Workspace, free: Floats, history: History, rng: np.random.Generator) -> None:
    """Put a chain at a history, and at parameters that are given in the layout's free coordinates."""
    engine, setup = work.engine, work.engine.setup
    if len(history.infected) != len(engine.order):
        raise Unfittable(
            f"The history is of {len(history.infected):,} individuals, and the outbreak has {len(engine.order):,}.",
            "Give a history of this outbreak.",
            code="history-of-another-outbreak",
        )
    infections = from_history(engine, history)
    _check_against_record(work, infections)
    infections = infections.take(infections.infected < setup.time.horizon)
    is_recent = setup.record.is_marginalised[infections.who] & (infections.infected >= setup.time.recent)
    recent, infections = infections.take(is_recent), infections.take(~is_recent)

    # With every case taken as near, the state gives the rates that the draws below need.
    work.position[:] = engine.outputs.from_layout(free)
    set_history(setup, work.state, infections)
    work.value_and_gradient(work.position)

    if setup.fixed.cryptic == UNCERTAIN:
        infections = infections._replace(visible=_draw_visible(work, infections, rng))
    far = _draw_far_infections(work, infections, rng) if engine.has_far else Contacts.none()
    recent_contacts = _draw_recent_contacts(work, recent, rng)
    work.state = with_room_for_recent(work.state, len(recent_contacts.time))
    set_history(setup, work.state, infections, far, recent_contacts)
    work.state.recent.is_expanded[0] = setup.time.recent < setup.time.horizon
    work.value_and_gradient(work.position)
    note_all_histories(setup, work.state, work.tools.births)


def _check_against_record(work: Workspace, infections: Infections) -> None:
    """Refuse a history that some individual's own record rules out."""
    engine, setup, record, who = work.engine, work.engine.setup, work.engine.setup.record, infections.who
    is_allowed = (record.infected_first[who] <= infections.infected) & (
        infections.infected <= record.infected_last[who]
    )
    is_allowed &= (record.onset_first[who] <= infections.onset) & (infections.onset <= record.onset_last[who])
    is_allowed &= infections.infected <= infections.onset
    is_late = (setup.time.horizon <= infections.infected) & (
        infections.infected <= setup.individuals.last_present[who]
    )
    is_wrong = ~record.may_escape
    is_wrong[who] = ~(is_allowed | (is_late & record.may_escape[who]))
    if is_wrong.any():
        names = engine.name(np.flatnonzero(is_wrong))
        raise Unfittable(
            f"The history to start from disagrees with the record of {names}.",
            "Give a history that the record allows, or none.",
            code="history-against-record",
        )


def _draw_visible(work: Workspace, infections: Infections, rng: np.random.Generator) -> Ints:
    """Draw the step from which each infection shows, given its onset and its test results."""
    tests, values, cryptic = work.engine.setup.tests, work.state.values, work.state.durations.cryptic
    sensitivity, specificity = values.sensitivity[0], values.specificity[0]
    visible = infections.visible.copy()
    for row, (i, onset) in enumerate(zip(infections.who, infections.onset, strict=True)):
        own = slice(tests.starts[i], tests.starts[i + 1])
        last_test = tests.step[own].max(initial=-1)
        if onset > last_test:
            continue
        steps = np.arange(onset, last_test + 2)  # The last stands for all later ones.
        prior = np.where(
            steps > last_test, cryptic.log_at_least[steps - onset], cryptic.log_exactly[steps - onset]
        )
        positive = np.where(steps[:, None] <= tests.step[own], sensitivity, 1 - specificity)
        weights = np.exp(prior) * np.where(tests.is_positive[own], positive, 1 - positive).prod(axis=1)
        visible[row] = rng.choice(steps, p=weights / weights.sum())
    return visible


def _rates_by_source(work: Workspace, i: int, step: int) -> tuple[Ints, Floats]:
    """The infectious of i's cluster at a step, and the rate at which each makes contact with i by distance."""
    setup, state, kernel = work.engine.setup, work.state, work.engine.bound.rate.kernel
    assert kernel is not None
    individuals, history, k = setup.individuals, state.history, setup.individuals.cluster[i]
    active = state.active.by_cluster[setup.tree.first[k] :][: state.active.n_in_node[k]]
    sources = active[(history.infectious_start[active] <= step) & (step < history.infectious_end[active])]
    distances = np.hypot(individuals.x[sources] - individuals.x[i], individuals.y[sources] - individuals.y[i])
    epoch = np.searchsorted(setup.time.epochs, step, side="right") - 1
    kernels = kernel.at(distances, *state.values.kernel[k, epoch])

    engine, values, episodes = work.engine, state.values, work.engine.bound.episodes
    time = step + engine.observation.start
    own, theirs = episodes.at(engine.order[[i]], time), episodes.at(engine.order[sources], time)
    susceptibility = values.susceptibility[engine.outputs.s_classes.of[own]] * values.zone[episodes.zone[own]]
    rates = (
        state.cells.level[k, step]
        * susceptibility
        * values.transmissibility[engine.outputs.t_classes.of[theirs]]
    )
    return sources, np.where((own == ABSENT) | (theirs == ABSENT), 0.0, rates * kernels)


def _are_far(work: Workspace, i: int, others: Ints) -> Bools:
    around, patch = work.engine.setup.neighbourhoods, work.engine.setup.individuals.patch
    return ~np.isin(patch[others], around.nodes[around.near_start[patch[i]] : around.far_start[patch[i]]])


def _first_contact(rate: float, rng: np.random.Generator) -> float:
    """How far into a step the first contact comes, given that there is one. That is a truncated exponential."""
    return min(-np.log1p(rng.random() * np.expm1(-rate)) / rate, END_OF_STEP)


def _draw_far_infections(work: Workspace, infections: Infections, rng: np.random.Generator) -> Contacts:
    """Draw which cases were infected from afar, by whom, and when in their steps.

    A case is near with the weight 1 − exp(−near rate), and far with the weight exp(−near rate) · (1 − exp(−far rate)).
    """
    state, drawn = work.state, []
    for i, step in zip(infections.who, infections.infected, strict=True):
        if step < work.engine.setup.time.window_start:
            continue
        sources, rates = _rates_by_source(work, i, step)
        rates = np.where(_are_far(work, i, sources), rates, 0.0)
        near_weight = state.cases.chance[state.active.slot[i]]
        far_weight = (1 - near_weight) * -np.expm1(-rates.sum())
        if rng.random() * (near_weight + far_weight) < far_weight:
            drawn.append(
                (rng.choice(sources, p=rates / rates.sum()), i, step + _first_contact(rates.sum(), rng))
            )
    return _as_contacts(drawn)


def _draw_recent_contacts(work: Workspace, recent: Infections, rng: np.random.Generator) -> Contacts:
    """Draw the contact that infected each, and all those that it received after that and before the horizon."""
    setup, state, drawn = work.engine.setup, work.state, []
    for i, infected in zip(recent.who, recent.infected, strict=True):
        k, spark_weight = (
            setup.individuals.cluster[i],
            state.values.spark_weight[setup.individuals.z_class[i]],
        )
        for step in range(infected, setup.time.horizon):
            sources, rates = _rates_by_source(work, i, step)
            sources = np.append(sources, NOBODY)
            rates = np.append(
                rates, spark_weight * state.cells.spark_level[k, step] * state.cells.between[k, step]
            )
            total, fractions, start = rates.sum(), [], 0.0
            if step == infected:
                if not total > 0:
                    raise no_source_in_history(work, np.array([i]))
                start = _first_contact(total, rng)
                fractions.append(start)
            fractions.extend(rng.uniform(start, END_OF_STEP, rng.poisson(total * (1 - start))))
            drawn += [(rng.choice(sources, p=rates / total), i, step + fraction) for fraction in fractions]
    return _as_contacts(drawn)


def _as_contacts(rows: list[tuple[int, int, float]]) -> Contacts:
    source, target, time = np.array(rows, float).reshape(-1, 3).T
    return Contacts(source.astype(np.int64), target.astype(np.int64), time)


def no_source_in_history(work: Workspace, who: Ints) -> Unfittable:
    """The error for a given history in which nobody could have infected some individuals."""
    names = work.engine.name(who)
    return Unfittable(
        f"In the history to start from, nobody could have infected {names}.",
        "Give a history that the model allows, or none.",
        code="history-without-source",
    )
