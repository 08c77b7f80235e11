"""Making one chain's arrays."""

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.row_formula import RowFormula, row_formula
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.outputs import spark_shapes
from cilm.likelihood.incremental.members import VACANT
from cilm.likelihood.incremental.recent import KEPT
from cilm.runtime.arrays import Ints
from cilm.runtime.limits import require_memory

_FIRST_CANDIDATES, _FIRST_LINKS, _MOST_OFFERED = 32, 65536, 16384
_STAGGER = 552  # with this much over a power of two, rows start in different cache lines


def new_state(engine: Engine) -> State:
    """With nobody infected. `log_density` brings its sums up to date."""
    setup, rate, n, n_clusters = engine.setup, engine.bound.rate, engine.n_steps, engine.bound.n_clusters
    size, names = len(engine.order), spark_shapes(engine.bound)
    n_places = int((setup.tree[:, a.FIRST_PLACE] + setup.tree[:, a.SIZE]).max()) + a.VECTOR
    width = (max(n_places, len(setup.nodes)) + a.MOST_CANDIDATES) // 512 * 512 + _STAGGER

    def of_spark(method: str) -> RowFormula:
        def formula(row: Vector, *parameters: Vector) -> Vector:
            given = dict(zip(names, parameters, strict=True))
            return getattr(rate.spark, method)(row, given) if rate.spark.between else row

        return row_formula(formula, max(n, n_clusters, 2) if rate.spark.between else 2, len(names), rows=True)

    values = engine.outputs.program.workspace()[0]
    state = State(
        history=np.zeros((size, a.N_HISTORY_COLUMNS), np.int64),
        sums=np.zeros((size, a.N_SUMS)),
        terms=np.zeros((a.N_TERMS, width)),
        spans=np.zeros((a.N_SPANS, width), np.int64),
        people=np.zeros((a.N_LISTS, width), np.int64),
        filled=np.zeros(len(setup.tree), np.int64),
        n_linked=np.zeros(len(setup.tree), np.int64),
        runs=np.zeros((size + len(setup.tree), 4), np.int64),
        run_of=np.zeros(len(setup.tree), np.int64),
        pairs=np.zeros((1024, 3), np.int32),
        distances=np.zeros(1024),
        contacts=np.zeros((1024, 4), np.int32),
        times=np.zeros(1024),
        links=np.zeros((_FIRST_LINKS, 4), np.int32),
        offered=np.zeros(_MOST_OFFERED, np.int64),
        offered_ratios=np.zeros(_MOST_OFFERED),
        segments=np.zeros((n_clusters, len(setup.epochs) - 1, 2), np.int64),
        rows=np.zeros((a.N_ROWS, width)),
        cells=np.zeros((a.N_LAYERS, n_clusters, n + 1)),
        by_step=np.zeros(setup.classes.shape),
        steps=np.zeros((a.N_STEP_ROWS, 2 * n + 2 * a.SPARE)),
        totals=np.zeros((n_clusters, a.N_TOTALS)),
        marks=np.zeros(a.N_MARKS, np.int64),
        decay=np.zeros((len(setup.centroids),) * 2),
        at_nodes=np.zeros((n_clusters, len(setup.epochs) - 1, len(setup.nodes))),
        ceilings=np.zeros((n_clusters + 2, len(setup.bounds.near))),
        intervals=np.tile(setup.bounds.blank, (2, 1)),
        lengths=np.zeros((4, 2, n + 2)),
        longest=np.full(5, 2 * n),
        counts=np.zeros((5, 2, n + 2)),
        values=values,
        adjoints=np.zeros(values.size),
        kernel=row_formula(
            rate.kernel.at if rate.kernel else np.exp, width, max(setup.n_kernel_parameters, 0)
        ),
        strength=of_spark("strength"),
        spark_decay=of_spark("decay"),
    )
    state.cells[a.BETWEEN], state.steps[a.FLOOR] = setup.spark == a.CONSTANT, a.IMPOSSIBLE
    state.history[:, a.N_CANDIDATES] = _FIRST_CANDIDATES
    set_history(setup, state, np.zeros(0, np.int64), np.zeros((0, a.N_TIMES), np.int64))
    return state


def set_history(setup: Setup, state: State, cases: Ints, times: np.ndarray) -> None:
    """`times` are the first columns of `history`. Every case is near, and no pairs are listed."""
    n, history, people, tree = setup.n_steps, state.history, setup.people, setup.tree
    history[:, : a.N_TIMES], history[:, [a.LATE, a.RECENT, a.PINNED_FROM]] = (n, n, -1, n), (n, n, 2 * n)
    history[:, [a.PLACE, a.SOURCE, a.LINKS_FROM, a.LINKS_TO, a.STAMP, a.NEAR_STAMP, a.PINNED_TO]] = -1
    traced = times[:, a.INFECTED] < setup.horizon
    history[cases[traced], : a.N_TIMES] = times[traced]
    infected, onset, last, _ = history[:, : a.N_TIMES].T
    start = np.maximum(onset + 1, setup.first)
    history[:, a.START], history[:, a.END] = np.where(start <= last, (start, last + 1), n)
    history[:, a.LEAVES] = np.minimum(infected, people[:, a.LAST_THERE] + 1)

    who = np.flatnonzero(people[:, a.IS_CULLED] | (infected < n))
    before = np.searchsorted(who, tree[:, a.FIRST])
    state.filled[:] = np.searchsorted(who, tree[:, a.FIRST] + tree[:, a.SIZE]) - before
    for row, column, first in ((a.ROSTER, a.CLUSTER, a.FIRST), (a.MEMBERS, a.PATCH, a.FIRST_PLACE)):
        places = tree[people[who, column], first] + np.arange(len(who)) - before[people[who, column]]
        state.people[row, places] = who
    terms, history[who, a.PLACE] = state.terms, places
    terms[:], state.spans[:] = np.array(VACANT)[:, None], n + np.arange(terms.shape[1]) % a.SPARE
    terms[a.X, places], terms[a.Y, places] = setup.positions[:, who]
    terms[a.GONE, places] = history[who, a.LEAVES]
    terms[a.IS_CASE, places] = (setup.first <= infected[who]) & (infected[who] < n)
    steps = history[who, a.START : a.START + a.N_SPANS].T
    state.spans[:, places] = np.where(steps < setup.horizon, steps, state.spans[:, places])
    state.segments[:], state.marks[[a.N_PAIRS, a.N_LATE, a.N_CONTACTS, a.EXPANDED]] = 0, 0


def with_room(state: State) -> State:
    """For the links, contacts and pairs, if they were too many to list."""
    if 2 * state.marks[a.N_LINKS] > len(state.links):
        return state._replace(links=np.pad(state.links, ((0, len(state.links)), (0, 0))))
    if state.marks[a.N_CONTACTS] >= len(state.times):
        more = 2 * int(state.marks[a.N_CONTACTS]) - len(state.times)
        require_memory(24.0 * more, "Listing recent contacts", "Use a shorter --step.")
        state.marks[a.N_CONTACTS] = (state.contacts[:, a.KIND] == KEPT).sum()
        return state._replace(
            contacts=np.pad(state.contacts, ((0, more), (0, 0))), times=np.pad(state.times, (0, more))
        )
    if state.marks[a.N_PAIRS] < len(state.distances):
        return state
    length, state.marks[a.N_PAIRS] = 2 * int(state.marks[a.N_PAIRS]), 0
    require_memory(20.0 * length, "Listing far contacts", "Use a shorter --window or fewer --chains.")
    return state._replace(pairs=np.zeros((length, 3), np.int32), distances=np.zeros(length))
