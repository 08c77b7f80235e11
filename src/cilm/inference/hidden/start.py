"""Where a chain starts: a history that the model can explain, and parameters that suit it."""

import numpy as np

from cilm.inference.hidden.mirror import AFRESH
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.mode import find_mode, usable_start
from cilm.likelihood.incremental import arrays as a
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, NoSource, Unfittable

_SPREAD = 0.4  # of the record's parameters at the start, so that R-hat means something
_FIRST_FLOOR, _ROUNDS, _MOST_REPAIRS = 1e-7, 3, 1000
_LEVELS = np.array([0, *range(-20, 0), *range(1, 21)])  # changes in the log of a level
_UNLIKELY = "the priors and fixed values give it no chance.", "Check its times, and any --fixed and --prior."
_NO_SOURCE = (
    "nobody who could reach it can have been infectious in time.",
    "Check its times, --latent and --period, and that the kernel reaches it; or allow infection from outside with "
    "--spark constant; or start --window later.",
)


def find_start(work: Workspace, rng: np.random.Generator) -> Floats:
    """Set the history and position, and give a factor of the parameters' covariance there.

    Until the end, a small rate from nowhere keeps every infection possible.
    """
    engine, state, position = work.engine, work.state, work.position
    layout, floor = engine.bound.layout, state.steps[a.FLOOR]
    of_record = [
        place
        for place, name in enumerate(layout.free)
        if name in {p.name for p in engine.observation.parameters}
    ]
    position[:] = layout.start()
    position[of_record] += rng.uniform(-_SPREAD, _SPREAD, len(of_record))
    for name in {"sensitivity", "specificity"} & set(layout.free):
        position[layout.free.index(name)] += 3  # near a half, positive and negative could swap their meanings
    for effect in engine.bound.rate.effects:
        effect.check_values(layout.unpack(engine.outputs.to_points(position)))

    # First each case from its own record, as if infection came at one rate throughout.
    floor[:] = (engine.found.sum() + 1) / (len(engine.found) * engine.n_steps)
    work.value_and_gradient(position)
    _scale_levels(work, 0.0)
    place = engine.setup.parts[a.OF_RECORD] + a.SEEDING
    seeding, state.values[place] = state.values[place], floor[0]
    _draw_afresh(work, engine.found, rng)
    state.values[place] = seeding  # a fixed value is never written again
    _refuse(work, np.flatnonzero(~work.infected & (engine.setup.people[:, a.MAY_ESCAPE] == 0)), _UNLIKELY)

    # Then sources for them, at a level that would give about as many cases.
    floor[:] = _FIRST_FLOOR
    if engine.has_far:
        work.value_and_gradient(position)
        expected = (state.cells[a.LEVEL] * state.cells[a.EXPOSURE]).sum()
        _scale_levels(work, (work.infected.sum() + 1) / expected if expected > 0 else 1.0)
        _draw_afresh(work, work.infected, rng)
    _find_levels(work)
    for _ in range(_ROUNDS):
        _go_to_mode(work)
        _draw_afresh(work, engine.movable, rng)
        _draw_afresh(work, engine.movable & work.infected, rng)

    # A floor that falls with time draws a chain of undetected infections back from any case with no source.
    floor[:] = 1e-12 * np.exp(-min(3, 150 / engine.n_steps) * np.arange(len(floor)).clip(max=engine.n_steps))
    for repair in range(_MOST_REPAIRS if engine.movable.any() else 0):
        if not len(lacking := _without_source(work)):
            break
        _draw_afresh(
            work, engine.movable & (np.isin(np.arange(len(engine.order)), lacking) | (repair % 4 == 3)), rng
        )
    _refuse(work, _without_source(work), _NO_SOURCE, NoSource)
    floor[:] = a.IMPOSSIBLE
    return _go_to_mode(work)


def _draw_afresh(work: Workspace, who: Bools, rng: np.random.Generator) -> None:
    """Draw some individuals' histories from their conditionals, whatever they are now.

    The sampler's own moves mirror the present history, which would take an impossible one to the opposite extreme.
    """
    work.state.marks[a.ROUND] = AFRESH
    work.scan(who, rng)


def _scale_levels(work: Workspace, factor: float) -> None:
    cells, terms = work.state.cells, work.state.terms
    cells[[a.LEVEL, a.RUNNING]] *= factor
    cells[a.SPARK_LEVEL] *= min(factor, 1)
    terms[a.SCALE] *= factor
    terms[a.CHANCE] = -np.expm1(-terms[a.SCALE] * terms[a.PRESSURE] - terms[a.BY_SPARK])


def _refuse(work: Workspace, who: Ints, words: tuple[str, str], kind: type[Unfittable] = Unfittable) -> None:
    if len(who):
        name = work.engine.bound.outbreak.name(np.sort(work.engine.order[who]))
        raise kind(f"No history was found that explains the record of {name}: {words[0]}", words[1])


def _find_levels(work: Workspace) -> None:
    """Bring the level of transmission, and that of any spark, to where they give about as many cases as there are.

    From a level that is far too high, a search in all directions would rather bend the kernel or the drift, and
    stop short. The next draw of the histories would then infect nearly everyone.
    """
    rate, free = work.engine.bound.rate, work.engine.bound.layout.free
    levels = [[rate.spark.scale or ""], ["alpha"]]
    levels += [effect.names for effect in rate.effects if effect.is_sum]
    places = [[free.index(name) for name in names if name in free] for names in levels]
    directions = [np.isin(np.arange(len(work.position)), own) for own in places if own]
    # The first was set while the others were still wrong, so it gets a second turn.
    for direction in directions + directions[:-1]:
        tried = work.position + np.outer(_LEVELS, direction)
        values = np.array([work.value_and_gradient(position)[0] for position in tried])
        work.position[:] = tried[np.argmax(np.where(np.isfinite(values), values, -np.inf))]


def _go_to_mode(work: Workspace) -> Floats:
    start = usable_start(work, work.position.copy())
    if start is None:
        raise InputError(
            "The likelihood is too small to compute wherever the fit tried to start. Check the unit of distance, and "
            "any --fixed values and --prior."
        )
    work.position[:], factor = find_mode(work, start, 30) if len(start) else (start, np.eye(0))
    work.value_and_gradient(work.position)
    return factor


def _without_source(work: Workspace) -> Ints:
    work.value_and_gradient(work.position)
    places = np.flatnonzero(work.state.terms[a.IS_CASE])
    who = work.state.people[a.MEMBERS, places]
    terms, floor = work.state.terms[:, places], work.state.steps[a.FLOOR, work.state.history[who, a.INFECTED]]
    return who[(terms[a.SCALE] * terms[a.PRESSURE] <= a.IMPOSSIBLE) & (terms[a.BY_SPARK] <= floor)]
