"""Where a chain starts: a history that the model can explain, and parameters that suit it.

While it looks, `state.rate_floor` adds a small rate from nowhere, which keeps every infection possible. The floor is
lowered in stages, and is gone by the end.
"""

import numpy as np

from cilm.data.history import History
from cilm.inference.hidden.given_history import no_source_in_history, take_up
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.levels import with_levels_found
from cilm.inference.mode import find_mode, usable_start
from cilm.likelihood.incremental.building.histories import to_history
from cilm.likelihood.incremental.numerics import IMPOSSIBLE
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, NoSource, Unfittable

_SPREAD = 0.4  # of the record's parameters at the start, so that R-hat means something
_SMALL_FLOOR = 1e-7
_ROUNDS = 3  # of fitting the parameters and drawing the histories, in turn
_MOST_REPAIRS = 1000
_NEWTON_STEPS = 30


def find_start(work: Workspace, rng: np.random.Generator) -> Floats:
    """Set a chain's history and position from the record alone, and give a factor of the parameters' covariance."""
    _guess_parameters(work, rng)
    _draw_cases_from_their_records(work, rng)

    work.state.rate_floor[:] = _SMALL_FLOOR
    if work.engine.has_far:
        _draw_far_sources(work, rng)
    # At a level that is far too high, the next draw of the histories would infect nearly everyone.
    work.position[:] = with_levels_found(work, work.position.copy(), work.engine.bound)
    for _ in range(_ROUNDS):
        _go_to_mode(work)
        work.scan(work.engine.movable, rng, afresh=True)
        work.scan(work.engine.movable & work.infected, rng, afresh=True)

    _find_missing_sources(work, rng)
    work.state.rate_floor[:] = IMPOSSIBLE
    return _go_to_mode(work)


def start_from(work: Workspace, free: Floats, history: History, rng: np.random.Generator) -> Floats:
    """Put a chain at a given history and parameters, and give a factor of the parameters' covariance.

    The parameters are in the layout's free coordinates.
    """
    take_up(work, free, history, rng)
    if len(lacking := _without_source(work)):
        raise no_source_in_history(work, lacking)
    work.scan(np.zeros(len(work.infected), bool), rng)  # This moves nobody, but lists the contacts.
    factor = _go_to_mode(work)
    take_up(work, free, history, rng)
    return factor


def mend(work: Workspace, free: Floats, history: History, rng: np.random.Generator) -> History:
    """A history near a given one, in which every infection has a source.

    The given one must agree with each individual's own record, as one from `repair.py` does.
    """
    work.state.rate_floor[:] = _SMALL_FLOOR
    take_up(work, free, history, rng)
    work.scan(work.engine.movable & work.infected, rng, afresh=True)
    _find_missing_sources(work, rng)
    work.state.rate_floor[:] = IMPOSSIBLE
    return to_history(work.engine, work.snapshot().infections)


def _guess_parameters(work: Workspace, rng: np.random.Generator) -> None:
    """Take values that are typical of the priors."""
    engine, position, layout = work.engine, work.position, work.engine.bound.layout
    names = {parameter.name for parameter in engine.observation.parameters}
    of_record = [place for place, name in enumerate(layout.free) if name in names]
    position[:] = layout.start()
    position[of_record] += rng.uniform(-_SPREAD, _SPREAD, len(of_record))
    for name in {"sensitivity", "specificity"} & set(layout.free):
        position[layout.free.index(name)] += (
            3  # Near a half, positive and negative could swap their meanings.
        )
    for effect in engine.bound.rate.effects:
        effect.check_values(layout.unpack(engine.outputs.to_points(position)))


def _draw_cases_from_their_records(work: Workspace, rng: np.random.Generator) -> None:
    """Give each case times that suit its own record, as if infection came at one rate to all, throughout."""
    engine, state = work.engine, work.state
    rate = (engine.found.sum() + 1) / (len(engine.found) * engine.n_steps)
    state.rate_floor[:] = rate
    work.value_and_gradient(work.position)
    _scale_levels(work, 0.0)
    seeding = state.values.seeding[0]
    state.values.seeding[0] = rate
    work.scan(engine.found, rng, afresh=True)
    state.values.seeding[0] = seeding  # If it is fixed, the tape would never write it again.

    if len(unexplained := np.flatnonzero(~work.infected & ~engine.setup.record.may_escape)):
        raise Unfittable(
            f"{_no_history_for(work, unexplained)}: the priors and fixed values give it no chance.",
            "Check its times, and any --fixed and --prior.",
            code="no-history",
            options={"fixed": None, "priors": None},
        )


def _draw_far_sources(work: Workspace, rng: np.random.Generator) -> None:
    """Let the cases choose far sources, at a level of transmission that would give about as many cases as there are."""
    work.value_and_gradient(work.position)
    expected = (work.state.cells.level * work.state.cells.exposure).sum()
    _scale_levels(work, (work.infected.sum() + 1) / expected if expected > 0 else 1.0)
    work.scan(work.infected, rng, afresh=True)


def _scale_levels(work: Workspace, factor: float) -> None:
    """Multiply the levels in the state's sums, until the density is next computed. The spark's is never raised."""
    cells, cases = work.state.cells, work.state.cases
    cells.level[:] *= factor
    cells.cumulative_level[:] *= factor
    cells.spark_level[:] *= min(factor, 1)
    cases.scale[:] *= factor
    cases.chance[:] = -np.expm1(-cases.scale * cases.pressure - cases.spark_rate)


def _go_to_mode(work: Workspace) -> Floats:
    """Move the parameters to their mode given the history, and give a factor of their covariance there."""
    start = usable_start(work, work.position.copy())
    if start is None:
        raise InputError(
            "The likelihood is too small to compute wherever the fit tried to start.",
            "Check the unit of distance, and any --fixed values and --prior.",
            code="no-usable-start",
            options={"fixed": None, "priors": None},
        )
    factor = np.eye(0)
    if len(start):
        work.position[:], factor = find_mode(work, start, _NEWTON_STEPS)
    work.value_and_gradient(work.position)
    return factor


def _find_missing_sources(work: Workspace, rng: np.random.Generator) -> None:
    """Move the histories until no case depends on the floor.

    A floor that falls with time draws a chain of undetected infections back from each case that has no source.
    """
    engine, floor = work.engine, work.state.rate_floor
    steps = np.arange(len(floor)).clip(max=engine.n_steps)
    floor[:] = 1e-12 * np.exp(-min(3, 150 / engine.n_steps) * steps)
    for repair in range(_MOST_REPAIRS):
        if not engine.movable.any() or not len(lacking := _without_source(work)):
            break
        # Every fourth turn moves everyone, since the missing source may be somebody else's to supply.
        who = np.isin(np.arange(len(engine.order)), lacking) | (repair % 4 == 3)
        work.scan(engine.movable & who, rng, afresh=True)

    if len(lacking := _without_source(work)):
        raise NoSource(
            f"{_no_history_for(work, lacking)}: nobody who could reach it can have been infectious in time.",
            "Check its times, --latent and --period, and that the kernel reaches it; or allow infection from outside "
            "with --spark constant; or start --window later.",
            code="no-source",
            options={"latent": None, "period": None, "spark": "constant", "window": None},
        )


def _without_source(work: Workspace) -> Ints:
    """The near cases whose only rate is the floor."""
    work.value_and_gradient(work.position)
    state, cases = work.state, work.state.cases
    slots = np.flatnonzero(cases.is_near_case)
    who = state.active.individual[slots]
    has_no_source = cases.scale[slots] * cases.pressure[slots] <= IMPOSSIBLE
    has_no_spark = cases.spark_rate[slots] <= state.rate_floor[state.history.infected[who]]
    return who[has_no_source & has_no_spark]


def _no_history_for(work: Workspace, who: Ints) -> str:
    names = work.engine.name(who)
    return f"No history was found that explains the record of {names}"
