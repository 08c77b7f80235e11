"""Making one chain's arrays, and making more room in those that can grow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.program import Program
from cilm.calculus.row_formula import row_formula
from cilm.likelihood.incremental.active_set import CERTAIN_RATE
from cilm.likelihood.incremental.arrays import contacts, scratch
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import (
    ActiveSet,
    BetweenClusters,
    Cases,
    Cells,
    ClusterSources,
    CurrentHistory,
    DelayCounts,
    Delays,
    Duration,
    Durations,
    Formula,
    Slots,
    SourceTotals,
    State,
    Stretches,
    Tallies,
    TapeMemory,
)
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import Infections, set_history
from cilm.likelihood.incremental.building.memory import filled
from cilm.likelihood.incremental.building.outputs import spark_shapes
from cilm.likelihood.incremental.contacts.candidates import MOST_CANDIDATES
from cilm.likelihood.incremental.contacts.recent import KEPT
from cilm.likelihood.incremental.numerics import IMPOSSIBLE, NOBODY, SPARE_STEPS, VECTOR
from cilm.runtime.limits import require_memory

_FIRST_CANDIDATES = 32
_FIRST_LINKS = 65_536
_FIRST_CONTACTS = 1024
_MOST_OFFERS = 16_384
_MOST_TABULATED_DELAYS = 16
_N_HASHES = 4096  # a power of two
_STAGGER = 552  # Rows that are this much longer than a multiple of 512 start on different lines of the cache.


def new_state(engine: Engine) -> State:
    """A state in which nobody is infected. `log_density` brings its sums up to date."""
    setup = engine.setup
    size, n_clusters = len(engine.order), setup.clusters.n
    n_slots = int((setup.tree.first_slot + setup.tree.size).max()) + VECTOR
    # Each row by slot has room for the candidates after the listed, and for the table's distances.
    width = (max(n_slots, len(setup.table.distances)) + MOST_CANDIDATES) // 512 * 512 + _STAGGER

    tape, outputs = _tape_memory(engine.outputs.program)
    pairs_tape, pairs_outputs = _tape_memory(engine.outputs.pairs_program)
    kernel = engine.bound.rate.kernel
    active, slots, cases = _active_set(setup, width)
    state = State(
        history=CurrentHistory(*(_integers(size) for _ in CurrentHistory._fields)),
        values=engine.outputs.named(outputs, pairs_outputs),
        d_values=engine.outputs.named(tape.d_outputs, pairs_tape.d_outputs),
        tape=tape,
        pairs_tape=pairs_tape,
        kernel=_formula(kernel.at if kernel else np.exp, width, len(kernel.priors) if kernel else 0, False),
        far=_far_contacts(setup),
        links=_links(setup, width),
        recent=_recent(setup),
        late=contacts.LateInfections(_counter(), _integers(size), _integers(size)),
        pairs=_pairs(setup, _FIRST_CONTACTS),
        active=active,
        slots=slots,
        cases=cases,
        cells=Cells(*np.zeros((len(Cells._fields), n_clusters, engine.n_steps + 1))),
        between=_between_clusters(engine),
        totals=_source_totals(setup),
        infectious=_stretches(setup),
        spared=_stretches(setup),
        durations=_durations(setup),
        tallies=Tallies(*np.zeros((len(Tallies._fields), 1))),
        rate_floor=_by_step(setup, IMPOSSIBLE),
        scratch=_scratch(setup, width),
    )
    if setup.has.constant_spark:
        state.cells.between[:] = 1.0
    set_history(setup, state, Infections.none())
    return state


def _counter() -> np.ndarray:
    return np.zeros(1, np.int64)


def _integers(length: int, value: int = 0) -> np.ndarray:
    return filled(length, value, np.int64)


def _by_step(setup: Setup, value: float = 0.0) -> np.ndarray:
    """An array by step, with room for an onset after the window, and for the spare steps."""
    return filled(2 * (setup.time.n_steps + SPARE_STEPS), value)


def _tape_memory(program: Program) -> tuple[TapeMemory, np.ndarray]:
    """The arrays on which a program's tape runs, and a view of its outputs."""
    values = program.workspace()[0]
    adjoints = np.zeros(values.size)
    outputs = slice(program.tape.output, program.tape.output + program.n_outputs)
    return TapeMemory(values, adjoints, adjoints[outputs]), values[outputs]


def _formula(function: Callable[..., Vector], width: int, n_parameters: int, has_rows: bool) -> Formula:
    """With `has_rows`, each entry of the row has parameters of its own."""
    compiled = row_formula(function, width, n_parameters, rows=has_rows)

    def views(memory: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parameters = memory[width:][: n_parameters * compiled.stride].reshape(n_parameters, compiled.stride)
        return memory[:width], memory[compiled.output :][:width], parameters

    return Formula(compiled, *views(compiled.values), *views(compiled.adjoints))


def _active_set(setup: Setup, width: int) -> tuple[ActiveSet, Slots, Cases]:
    steps = {name: _integers(width) for name in ("infectious_start", "infectious_end", "risk_end")}
    names = [name for name in (*Slots._fields, *Cases._fields) if name not in steps]
    columns = filled(len(names) * width, 0.0).reshape(len(names), width)
    arrays: dict[str, Any] = dict(zip(names, columns, strict=True)) | steps
    when_vacant = {"x": np.nan, "site": NOBODY, "spark_rate": CERTAIN_RATE, "chance": 1.0}
    size = len(setup.individuals.x)
    active = ActiveSet(
        slot=_integers(size),
        individual=_integers(width),
        n_in_node=_integers(len(setup.tree.first)),
        by_cluster=_integers(size),
        columns=columns,
        vacant=np.array([when_vacant.get(name, 0.0) for name in names]),
    )
    return (
        active,
        Slots(*map(arrays.__getitem__, Slots._fields)),
        Cases(*map(arrays.__getitem__, Cases._fields)),
    )


def _far_contacts(setup: Setup) -> contacts.FarContacts:
    most_far_nodes = int((setup.neighbourhoods.far_end - setup.neighbourhoods.far_start).max())
    return contacts.FarContacts(
        kernel_bound=np.zeros((setup.clusters.n, len(setup.kernel_bounds.near))),
        most_susceptible=np.zeros(setup.clusters.n),
        most_transmissible=np.zeros(setup.clusters.n),
        most_susceptible_site=np.zeros(setup.clusters.n),
        node_bound=np.zeros(most_far_nodes),
        cumulative_bound=np.zeros(most_far_nodes),
        n_candidates=_integers(len(setup.individuals.x), _FIRST_CANDIDATES),
        is_unbounded=np.zeros(1, bool),
    )


def _links(setup: Setup, width: int) -> contacts.Links:
    size = len(setup.individuals.x)
    return contacts.Links(
        links=contacts.LinkList(
            n=_counter(),
            source=filled(_FIRST_LINKS, 0, np.int32),
            target=filled(_FIRST_LINKS, 0, np.int32),
            status=filled(_FIRST_LINKS, 0, np.int8),
            next_of_source=filled(_FIRST_LINKS, 0, np.int32),
            next_of_target=filled(_FIRST_LINKS, 0, np.int32),
            first_of_source=_integers(size, NOBODY),
            first_of_target=_integers(size, NOBODY),
        ),
        contacts=contacts.LinkedContacts(
            step=_integers(size),
            n_links=_integers(size),
            slot=_integers(size),
            individual=_integers(width),
            n_in_node=_integers(len(setup.tree.first)),
        ),
        offers=contacts.Offers(_counter(), _integers(_MOST_OFFERS), filled(_MOST_OFFERS, 0.0)),
        rate=np.zeros(setup.clusters.n),
    )


def _recent(setup: Setup) -> contacts.Recent:
    size = len(setup.individuals.x)
    return contacts.Recent(
        contacts=contacts.RecentContacts(
            n=_counter(),
            source=np.zeros(_FIRST_CONTACTS, np.int32),
            target=np.zeros(_FIRST_CONTACTS, np.int32),
            step=np.zeros(_FIRST_CONTACTS, np.int32),
            time=np.zeros(_FIRST_CONTACTS),
            status=np.zeros(_FIRST_CONTACTS, np.int8),
        ),
        infected=_integers(size),
        first_time=filled(size, 0.0),
        needed_first=_integers(size),
        needed_last=_integers(size),
        chance_undetected=_by_step(setup),
        is_expanded=np.zeros(1, bool),
    )


def _pairs(setup: Setup, length: int) -> contacts.Pairs:
    by_epoch = (contacts.N_LISTS, setup.clusters.n, len(setup.time.epochs) - 1)
    return contacts.Pairs(
        n=_counter(),
        source=np.zeros(length, np.int32),
        target=np.zeros(length, np.int32),
        step=np.zeros(length, np.int32),
        distance=np.zeros(length),
        is_blocked=np.zeros(length, bool),
        weight=np.zeros(length),
        decoy_rate=np.zeros(length),
        has_decoys=np.zeros(1, bool),
        starts=np.zeros(by_epoch, np.int64),
        ends=np.zeros(by_epoch, np.int64),
        log_rates=np.zeros(setup.clusters.n),
    )


def _between_clusters(engine: Engine) -> BetweenClusters:
    spark, names = engine.bound.rate.spark, spark_shapes(engine.bound)
    n_clusters, n_centroids = engine.setup.clusters.n, len(engine.setup.clusters.centroids)

    def formula_of(method: str) -> Formula:
        def function(row: Vector, *parameters: Vector) -> Vector:
            if not spark.between:
                return row  # It is never applied.
            return getattr(spark, method)(row, dict(zip(names, parameters, strict=True)))

        width = max(engine.n_steps, n_clusters, 2) if spark.between else 2
        return _formula(function, width, len(names), True)

    sources = ClusterSources(*np.zeros((len(ClusterSources._fields), n_clusters, engine.n_steps + 1)))
    decays = np.zeros((n_centroids, n_centroids))
    return BetweenClusters(sources, formula_of("strength"), formula_of("decay"), decays)


def _source_totals(setup: Setup) -> SourceTotals:
    size, n_distances = len(setup.individuals.x), len(setup.table.distances)
    return SourceTotals(
        version=_counter(),
        on_everyone=filled(size, 0.0),
        on_everyone_version=_integers(size, -1),
        on_marginalised=filled(size, 0.0),
        on_marginalised_version=_integers(size, -1),
        kernel_at_distances=np.zeros((setup.clusters.n, len(setup.time.epochs) - 1, n_distances)),
        d_kernel_at_distances=np.zeros(n_distances),
        susceptibility=filled(size, 0.0),
        d_susceptibility=filled(size, 0.0),
    )


def _stretches(setup: Setup) -> Stretches:
    room = len(setup.episodes.start)
    return Stretches(
        n=_integers(len(setup.tree.first)),
        individual=_integers(room),
        episode=_integers(room),
        start=_integers(room),
        end=_integers(room),
        weight=filled(room, 0.0),
        d_weight=filled(room, 0.0),
    )


def _durations(setup: Setup) -> Durations:
    """Until a duration is tabulated, every length has a chance of 1, and none is too long to try."""
    n_steps, size = setup.time.n_steps, len(setup.individuals.x)
    n_rows = min(int(setup.record.delay_class.max()) + 1, _MOST_TABULATED_DELAYS)

    def duration() -> Duration:
        log_exactly, log_at_least, n_exactly, n_at_least = np.zeros((4, n_steps + 2))
        return Duration(log_exactly, log_at_least, n_exactly, n_at_least, longest=np.full(1, 2 * n_steps))

    return Durations(
        delay=Delays(
            tabulated=np.full(n_rows, NOBODY),
            log_exactly=np.zeros((n_rows, n_steps + 2)),
            log_at_least=np.zeros((n_rows, n_steps + 2)),
            longest=np.full(n_rows, 2 * n_steps),
            longest_usual=np.full(n_rows, 2 * n_steps),
        ),
        delay_counts=DelayCounts(
            n=_counter(),
            delay_class=_integers(size),
            shortest=_integers(size),
            longest=_integers(size),
            n_alike=filled(size, 0.0),
            last_like=_integers(_N_HASHES),
        ),
        latent=duration(),
        period=duration(),
        cryptic=duration(),
    )


def _scratch(setup: Setup, width: int) -> scratch.Scratch:
    size, n_nodes, bounds = len(setup.individuals.x), len(setup.tree.first), setup.kernel_bounds
    return scratch.Scratch(
        runs=scratch.Runs(
            n=_counter(),
            n_listed=_counter(),
            key=_integers(size + n_nodes),
            first_slot=_integers(size + n_nodes),
            offset=_integers(size + n_nodes),
            length=_integers(size + n_nodes),
            of_patch=_integers(n_nodes),
            of_individual=_integers(size),
        ),
        switched=scratch.Switched(
            term=filled(width, 0.0),
            pressure=filled(width, 0.0),
            spark_rate=filled(width, 0.0),
            chance=filled(width, 0.0),
            ratio=filled(width, 0.0),
            step=_integers(width),
        ),
        switched_spark=scratch.SwitchedSpark(
            np.zeros((setup.clusters.n, setup.time.n_steps + 1)), _by_step(setup), _by_step(setup)
        ),
        candidates=scratch.Candidates(_counter(), _integers(MOST_CANDIDATES), filled(MOST_CANDIDATES, 0.0)),
        own=scratch.OwnWeights(*(_by_step(setup) for _ in scratch.OwnWeights._fields)),
        effects=scratch.Effects(*(_by_step(setup) for _ in scratch.Effects._fields)),
        weights=scratch.Weights(*(_by_step(setup) for _ in scratch.Weights._fields)),
        by_step=(_by_step(setup), _by_step(setup), _by_step(setup)),
        by_slot=filled(width, 0.0),
        indices=_integers(width),
        flags=filled(size, False, bool),
        kernel_intervals=(bounds.blank.copy(), bounds.blank.copy()),
        kernel_bounds=np.zeros((2, len(bounds.near))),
    )


def with_room(setup: Setup, state: State) -> State:
    """The state itself or, if it has run short of room for links, contacts or pairs, one with a longer list."""
    links, recent = state.links.links, state.recent.contacts
    if 2 * links.n[0] > len(links.source):
        names = "source", "target", "status", "next_of_source", "next_of_target"
        longer = _lengthened(links, names, 2 * len(links.source))
        return state._replace(links=state.links._replace(links=longer))
    if recent.n[0] >= len(recent.time):
        state = with_room_for_recent(state, int(recent.n[0]))
        recent.n[0] = (
            recent.status == KEPT
        ).sum()  # The fresh contacts did not all fit, so they are drawn again.
        return state
    if state.pairs.n[0] >= len(state.pairs.distance):
        length = 2 * int(state.pairs.n[0])
        require_memory(
            40.0 * length,
            "Listing far contacts",
            "Use a shorter --window or fewer --chains.",
            options=["window", "chains"],
        )
        return state._replace(pairs=_pairs(setup, length))
    return state


def with_room_for_recent(state: State, n: int) -> State:
    """A state with room for more than n recent contacts."""
    recent = state.recent.contacts
    if n < len(recent.time):
        return state
    require_memory(24.0 * 2 * n, "Listing recent contacts", "Use a shorter --step.", options=["step"])
    longer = _lengthened(recent, ("source", "target", "step", "time", "status"), 2 * n)
    return state._replace(recent=state.recent._replace(contacts=longer))


def _lengthened(group: Any, names: tuple[str, ...], length: int) -> Any:
    """A group of arrays, with the named ones padded to a length."""
    arrays = {name: getattr(group, name) for name in names}
    return group._replace(**{name: np.pad(array, (0, length - len(array))) for name, array in arrays.items()})


def restored(engine: Engine, saved: State) -> State:
    """A working copy of a state that has been pickled, which turns each view of an array into an array of its own."""

    def refill(fresh: Any, old: Any) -> Any:
        if isinstance(fresh, tuple):
            parts = [refill(*pair) for pair in zip(fresh, old, strict=True)]
            return type(fresh)(*parts) if hasattr(fresh, "_fields") else tuple(parts)
        if isinstance(fresh, np.ndarray) and fresh.shape == old.shape:
            fresh[...] = old
            return fresh
        return np.array(old) if isinstance(old, np.ndarray) else old  # a list that has grown, or a number

    return refill(new_state(engine), saved)
