"""The sampler of hidden histories against a list of them all, over the whole family of models."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration
from hidden_problems import (
    BATCHES,
    CHANCE_ERROR,
    FOUGHT,
    FOUGHT_RECORDS,
    IN_TIME,
    LOOKBACK,
    NAN,
    PARTS,
    RECORDS,
    WINDOW,
    assert_close,
    error_of,
    moderate_position,
    named,
    problem,
)
from pairs import model_and_twin

import cilm
from cilm.data.populations import Populations
from cilm.inference.chains import Chain
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import bind

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")


def sample(engine, position, free, rng, lengths=(50, 200, 1000)):
    """With one coordinate free. By batch: its draws, and the chance of each individual's infection at each step."""
    step = HiddenStep(engine, 1, 0.8)
    step.n_sweeps, step.full_every, step.count_every = 20, 2, 1
    state = step.start(ChainState(position), rng)
    work, sampler = step.work, step.work.tools.hamiltonian
    work.position[:] = position
    for metric, n_coordinates in ((sampler.quick, not step.need_pairs[free]), (sampler.full, 1)):
        metric.factor[:] = 0
        metric.factor[free, 0], metric.n_coordinates[0] = 0.5, n_coordinates
    work.value_and_gradient(position)
    for _ in range(2):
        step.adapt(None)
        state, _ = step.run(state, rng, 50, tune=True)
    for n in lengths:  # until they are precise enough to tell
        draws, chances = [], []
        for _ in range(BATCHES):
            work.infections[:] = 0
            state, records = step.run(state, rng, n, tune=False)
            draws.append(records["position"][:, free])
            chances.append(work.infections[engine.place] / (n * step.n_sweeps))
        if error_of(chances).max() < CHANCE_ERROR and error_of(np.mean(draws, 1)) < 0.04 * np.std(draws):
            break
    return np.array(draws), np.array(chances)


CASES = [
    (record, parts, patches)
    for number, (record, parts) in enumerate(product(RECORDS, PARTS))
    for patches in (np.inf, 0.1)
    if (record == "detections" or (number + number // len(PARTS)) % 5 == (patches < 1))
    and not (record in ("onsets", "tracing") and "alarm" in PARTS[parts])
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=str)
@pytest.mark.slow
def test_histories_and_one_parameter_follow_the_enumerated_posterior(seed, case):
    record, parts, patches = case
    bound, every = problem(seed, PARTS[parts], **RECORDS[record])
    check(Engine(bound, patches), every, np.random.default_rng(seed))


@pytest.mark.parametrize(("seed", "parts"), list(enumerate(IN_TIME)))
@pytest.mark.parametrize("record", ["detections", "uncertain latent"])
@pytest.mark.slow
def test_so_they_do_with_parts_that_change_in_time(record, seed, parts):
    bound, every = problem(seed, IN_TIME[parts], **RECORDS[record])
    check(Engine(bound, 0.1), every, np.random.default_rng(seed))


@pytest.mark.parametrize("patches", [np.inf, 0.1])
def test_so_they_do_in_separate_populations(patches):
    bound, every = problem(1, {"spark": "constant", "vary": ["alpha"]})
    table = bound.outbreak.covariates
    apart = replace(bound.outbreak, populations=Populations("zone", ("0", "1"), table["zone"].to_numpy()))
    bound = bind(replace(bound.model, clusters=None), apart, WINDOW, 1)
    check(Engine(bound, patches), every, np.random.default_rng(1))


RECENT = [("detections", parts) for parts in ("power", "constant", "alarm", "reach, alone")]
RECENT += [("period", "constant"), ("tests beside detections", "power"), ("tracing", "constant")]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(product(RECENT, [np.inf, 0.1]))), ids=str)
@pytest.mark.slow
def test_so_they_do_with_recent_infections_summed_out(monkeypatch, seed, case):
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    (record, parts), patches = case
    alone = PARTS["reach"] | {"spark": "constant"}
    bound, every = problem(seed, PARTS.get(parts, alone), size=6, **RECORDS[record])
    engine = Engine(bound, patches).with_table(0)
    assert engine.setup.time.recent < engine.setup.time.horizon
    check(engine, every, np.random.default_rng(seed))


PAIRED = [("detections", parts) for parts in ("power", "network", "m4", "all on m3")]
PAIRED += [(record, "constant") for record in ("period", "uncertain latent", "uncertain period", "surveys")]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(PAIRED)), ids=str)
@pytest.mark.slow
def test_so_they_do_when_everyone_has_a_partner(monkeypatch, seed, case):
    monkeypatch.setattr("cilm.inference.hidden.neighbours._PARTNERS_FROM", 0.0)
    bound, every = problem(seed, (PARTS | IN_TIME)[case[1]], **RECORDS[case[0]])
    check(Engine(bound, 0.1), every, np.random.default_rng(seed))


def coordinate_of_a_fought_part(layout, rng):
    """One that belongs to the response or the record, or None if all of those are given."""
    own = [p for p, name in enumerate(layout.free) if name in ("zone_effect", "isolation")]
    own += [p for p, name in enumerate(layout.free) if name.startswith(("delay.species", "delay.z"))]
    own += [layout.n_free - 1] * layout.model.spark_drift
    return rng.choice(own) if own else None


@pytest.mark.parametrize(("seed", "case"), list(enumerate(FOUGHT_RECORDS)), ids=str)
@pytest.mark.slow
def test_so_they_do_in_a_fought_outbreak_by_direct_sums(seed, case):
    bound, every = problem(seed, FOUGHT[case[0]], **RECORDS[case[1]])
    rng = np.random.default_rng(seed)
    check(
        Engine(bound, 0.1 if seed % 2 else np.inf), every, rng, coordinate_of_a_fought_part(bound.layout, rng)
    )


WITH_KERNEL = [case for case in FOUGHT_RECORDS if FOUGHT[case[0]].get("kernel", "power")]
WITH_KERNEL += [(parts, "detections") for parts in IN_TIME]
TABLED = [(*case, number % 2) for number, case in enumerate(WITH_KERNEL)]
TABLED += [
    (parts, record, 1 - n) for parts, record, n in TABLED if parts in ("zones", "flocks", "everything")
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(TABLED)), ids=str)
@pytest.mark.slow
def test_so_they_do_with_a_table_that_ignores_changes_in_time(monkeypatch, seed, case):
    """The contacts that came to nothing are sampled for all but the nearest. Two cases in three have far pairs."""
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    parts, record, n_nearest = case
    bound, every = problem(seed, (FOUGHT | IN_TIME)[parts], **RECORDS[record])
    engine = Engine(bound, 0.1 if seed % 3 else np.inf).with_table(0, n_nearest=n_nearest)
    assert engine.setup.has.blocked_contacts or parts not in ("zones", "flocks", "absences", "everything")
    rng = np.random.default_rng(seed)
    free = bound.layout.free.index("beta") if n_nearest else coordinate_of_a_fought_part(bound.layout, rng)
    check(engine, every, rng, free)


def with_decoys(monkeypatch, seed, parts, patches):
    """A problem whose blocked contacts are hidden among decoys, which are drawn far from the chain's parameters."""
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)

    def tune(step, reference):
        step.work.tools.decoys.reference[:] = reference + np.resize([0.5, -0.5], len(reference))
        step.work.tools.decoys.multiple[0] = 3

    monkeypatch.setattr(HiddenStep, "_tune_decoys", tune)
    bound, every = problem(seed, FOUGHT[parts], **RECORDS["detections"])
    return Engine(bound, patches).with_table(0, n_nearest=0), every


@pytest.mark.parametrize(("seed", "name"), list(enumerate(["zone_effect", "alpha", "beta"])))
@pytest.mark.slow
def test_so_they_do_among_decoys(monkeypatch, seed, name):
    """The batches are long, since an over-relaxed move that nothing holds back is slow to change a spread."""
    engine, every = with_decoys(monkeypatch, seed, "everything", 0.1 if seed % 2 else np.inf)
    free = engine.bound.layout.free.index(name)
    check(engine, every, np.random.default_rng(seed), free, lengths=(200, 1000))


def test_the_gradient_among_decoys_is_that_of_the_density(monkeypatch):
    engine, every = with_decoys(monkeypatch, 0, "everything", np.inf)
    rng, step = np.random.default_rng(0), HiddenStep(engine, 1, 0.8)
    state, n_decoys = step.start(ChainState(moderate_position(engine, every, rng)), rng), 0
    for _ in range(10):
        state, _ = step.run(state, rng, 1, tune=True)
        work, position = step.work, step.work.position.copy()
        n_decoys += (work.state.pairs.decoy_rate[: work.state.pairs.n[0]] > 0).sum()
        slopes = [
            (work.value_and_gradient(position + shift)[0] - work.value_and_gradient(position - shift)[0])
            / 2e-5
            for shift in 1e-5 * np.eye(len(position))
        ]
        assert work.value_and_gradient(position)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    assert n_decoys > 10


@pytest.mark.parametrize("detected", [(4, 5), (4, NAN), (NAN, NAN)])
def test_two_who_infect_each_other_at_once_still_move(detected):
    """Their rate is 50 a step, so a move of either alone is all but impossible."""
    table = pd.DataFrame({"id": range(4), "x": [0, 0.1, 1.5, 3], "y": 0.0, "detected": [*detected, 2, NAN]})
    table["culled"] = NAN
    outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", never="none", latent=1)
    values = {"alpha": 0.5, "beta": 2.0, "seeding": 0.05, "delay.mean": 2.5, "delay.shape": 4.0}
    model, twin = model_and_twin(outbreak, WINDOW, np.random.default_rng(0), clustered=False)
    model = replace(model, condition_on_unexplained=False, lookback=LOOKBACK, delay=2, fixed=values)
    total, exact = Enumeration(twin, table, LOOKBACK, [], 1, np.inf, 0).infections(values)
    times = cilm.fit(model, outbreak, WINDOW, seed=1, draws=500).infection_times
    chances = np.zeros(exact.shape)
    chances[times["id"].astype(int), times["time"].astype(int) - WINDOW[0] + LOOKBACK] = times["probability"]
    assert np.abs(chances - exact / total).max() < CHANCE_ERROR


def check(engine, every, rng, free=None, **effort):
    """`free` is the one coordinate that is sampled with the histories. By default it is chosen by lot."""
    position = moderate_position(engine, every, rng)
    free = rng.integers(engine.bound.layout.n_free) if free is None else free
    draws, chances = sample(engine, position, free, rng, **effort)

    grid = np.linspace(draws.min() - draws.std(), draws.max() + draws.std(), 30)
    weights, tables = [], []
    for position[free] in grid:
        prior, (total, table) = (
            np.exp(engine.outputs.program(position)[0]),
            every.infections(named(engine, position)),
        )
        weights.append(prior * total)
        tables.append(prior * table)
    assert_close(chances, np.sum(tables, axis=0) / np.sum(weights), CHANCE_ERROR)
    scaled, grid = (draws - draws.mean()) / draws.std(), (grid - draws.mean()) / draws.std()
    assert_close(scaled.mean(axis=1), np.average(grid, weights=weights), 0.08)
    assert_close(np.abs(scaled).mean(axis=1), np.average(np.abs(grid), weights=weights), 0.08)


def with_some_record(seed, parts, number):
    """The kinds of record are taken in turn. A fought outbreak needs one of the first, which have detections."""
    record = [*RECORDS.values()][number % (4 if parts in FOUGHT else 7)]
    return problem(seed, (PARTS | IN_TIME | FOUGHT)[parts], **record)


@pytest.mark.parametrize("patches", [np.inf, 0.1])
@pytest.mark.parametrize(("seed", "parts"), list(enumerate(PARTS | IN_TIME | FOUGHT)))
def test_the_gradient_given_a_history(seed, parts, patches):
    rng = np.random.default_rng(seed)
    bound, every = with_some_record(seed, parts, seed)
    engine = Engine(bound, patches)
    work, position = Workspace(engine), moderate_position(engine, every, rng)
    work.value_and_gradient(position)
    for _ in range(10):
        work.scan(engine.movable | engine.found, rng)
    nudges = 1e-5 * np.eye(len(position))
    ups, downs = (
        np.array([work.value_and_gradient(x)[0] for x in position + side]) for side in (nudges, -nudges)
    )
    np.testing.assert_allclose(work.value_and_gradient(position)[1], (ups - downs) / 2e-5, atol=1e-4)


@pytest.mark.parametrize("patches", [np.inf, 0.1])
@pytest.mark.parametrize(("seed", "parts"), list(enumerate(PARTS | IN_TIME | FOUGHT)))
def test_moves_keep_the_sums_as_a_fresh_pass_would_find_them(seed, parts, patches):
    rng = np.random.default_rng(seed)
    bound, every = with_some_record(seed, parts, seed + 3)
    engine = Engine(bound, patches)
    work, position = Workspace(engine), moderate_position(engine, every, rng)
    work.value_and_gradient(position)
    work.scan(engine.movable | engine.found, rng)

    def sums():
        time, cases = engine.setup.time, work.state.cases
        exposure, is_case = (
            work.state.cells.exposure[:, time.window_start : time.horizon],
            cases.is_near_case > 0,
        )
        return np.concatenate([exposure.ravel(), cases.pressure[is_case], cases.chance[is_case]])

    for _ in range(30):
        work.value_and_gradient(position)
        for _ in range(3):
            work.scan(engine.movable, rng)
        kept = sums()
        work.value_and_gradient(position)
        np.testing.assert_allclose(kept, sums(), rtol=1e-8, atol=1e-10)


def larger_outbreak(rng):
    model = cilm.Model(delay=3, lookback=4)
    table = cilm.population("uniform", 400, seed=1).to_frame()[["id", "x", "y"]].assign(day=NAN)
    edges = pd.DataFrame({"source": rng.permutation(table["id"]), "target": table["id"], "weight": 1.0})
    edges = edges[edges["source"] != edges["target"]]
    model = replace(model, networks={"road": cilm.Network(edges, directed=True)})
    truth = {
        "alpha": 0.2,
        "beta": 2,
        "network.road": 0.2,
        "seeding": 0.005,
        "delay.mean": 3,
        "delay.shape": 5,
    }
    blank = cilm.read_outbreak(table, detected="day", latent=1)
    outbreak = cilm.simulate(model, blank, truth, (1, 16), seed=1, cull_after=1)
    return bind(model, outbreak, (1, 16), 0), table, edges


def test_running_short_of_room_for_links_changes_no_draw(monkeypatch):
    engine, runs = Engine(larger_outbreak(np.random.default_rng(1))[0], 12.0), []
    for room in (65536, 1024):
        monkeypatch.setattr("cilm.likelihood.incremental.building.state._FIRST_LINKS", room)
        step, rng = HiddenStep(engine, 1, 0.8), np.random.default_rng(1)
        runs.append(step.run(step.start(ChainState(engine.bound.layout.start()), rng), rng, 5, tune=True)[1])
    assert len(step.work.state.links.links.source) > 1024
    np.testing.assert_array_equal(runs[0]["position"], runs[1]["position"])


@pytest.mark.parametrize("patches", [np.inf, 12.0])
def test_in_a_larger_outbreak_those_sums_are_the_plain_ones(monkeypatch, patches):
    """Its patches are several vectors long, its contacts reach past the near ones, and many have partners."""
    monkeypatch.setattr("cilm.inference.hidden.neighbours._PARTNERS_FROM", 0.05)
    rng = np.random.default_rng(1)
    bound, table, edges = larger_outbreak(rng)
    engine = Engine(bound, patches)
    step, setup = HiddenStep(engine, 1, 0.8), engine.setup
    step.run(step.start(ChainState(engine.bound.layout.start()), rng), rng, 5, tune=True)
    work, values = step.work, named(engine, step.work.position)
    work.scan(engine.movable, rng)

    state, history, individuals, around = (
        work.state,
        work.state.history,
        setup.individuals,
        setup.neighbourhoods,
    )
    steps = np.arange(setup.time.window_start, setup.time.horizon)
    distances = np.hypot(individuals.x[:, None] - individuals.x, individuals.y[:, None] - individuals.y)
    kernel, contact = (distances + np.diag([np.inf] * 400)) ** -values["beta"], np.zeros((400, 400))
    ends = (engine.place[pd.Index(table["id"]).get_indexer(edges[end])] for end in ("source", "target"))
    contact[tuple(ends)] = values["network.road"]
    near_patches = (around.nodes[around.near_start[own] : around.far_start[own]] for own in individuals.patch)
    near = np.array([np.isin(individuals.patch, patches) for patches in near_patches])
    infectious = (history.infectious_start <= steps[:, None]) & (steps[:, None] < history.infectious_end)
    pressure, escapes = infectious @ (kernel * near + contact), steps[:, None] < history.risk_end
    exposure = (pressure * escapes + infectious @ (kernel * ~near) * individuals.is_present).sum(axis=1)
    slots = np.flatnonzero(state.cases.is_near_case)
    cases = state.active.individual[slots]
    assert len(cases) > 60 and near.all() == (patches == np.inf)
    for _ in ("as the moves left them", "afresh"):
        np.testing.assert_allclose(state.cells.exposure[0, steps], exposure, rtol=1e-9)
        own = pressure[history.infected[cases] - setup.time.window_start, cases]
        np.testing.assert_allclose(state.cases.pressure[slots], own, rtol=1e-9)
        work.value_and_gradient(work.position)


def test_a_chain_goes_on_unchanged_after_being_sent_to_another_process():
    """Pickling parts each view from the array that it lies in, so they must be joined again."""
    bound = larger_outbreak(np.random.default_rng(1))[0]
    step = HiddenStep(Engine(bound, 12.0).with_table(0), 1, 0.8)
    chain = Chain([step], ChainState(bound.layout.start()), np.random.default_rng(1))
    chain.sweep(3, tune=True)
    sent = pickle.loads(pickle.dumps(chain))
    np.testing.assert_array_equal(sent.draw(3).records["position"], chain.draw(3).records["position"])


def test_a_full_move_leaves_the_sparks_walk_to_the_quick_moves():
    bound, _ = problem(1, FOUGHT["everything"])
    step, rng = HiddenStep(Engine(bound), 1, 0.8), np.random.default_rng(1)
    state = step.start(ChainState(bound.layout.start()), rng)
    n_singles, n_free = len(bound.layout.free), bound.layout.n_free
    covariance = np.cov(rng.normal(size=(n_free, 3 * n_free)))
    step._set_metric(0.1 * np.linalg.cholesky(covariance))
    full = step.work.tools.hamiltonian.full
    np.testing.assert_allclose(full.factor @ full.factor.T, 0.01 * covariance, atol=1e-12)
    assert not full.factor[-1, : full.n_coordinates[0]].any() and full.n_coordinates[0] >= n_singles - 1
    assert step.run(state, rng, 10, tune=True)[1]["position"][:, -1].std() > 0


@pytest.mark.parametrize("patches", [np.inf, 20.0])
def test_the_table_of_pressure_on_the_marginalised_agrees_with_a_direct_sum(monkeypatch, patches):
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(0, 30, (400, 2)), columns=["x", "y"]).assign(detected=NAN, z=0.0)
    table.loc[:79, "detected"] = rng.integers(3, 12, 80)
    table.loc[::2, "z"] = 1.0
    outbreak = cilm.read_outbreak(table, detected="detected", latent=1, period=4)
    engine = Engine(bind(cilm.Model(delay=2, susceptibility="z"), outbreak, (3, 12), 1), patches).with_table(
        0
    )
    setup, around = engine.setup, engine.setup.neighbourhoods
    individuals, is_marginalised = setup.individuals, setup.record.is_marginalised
    assert is_marginalised.sum() > 300 and engine.has_far == (patches < np.inf)
    for j in rng.integers(400, size=20):
        patch = individuals.patch[j]
        is_near = np.isin(individuals.patch, around.nodes[around.near_start[patch] : around.far_start[patch]])
        distances = np.hypot(individuals.x - individuals.x[j], individuals.y - individuals.y[j])
        counts = is_near & is_marginalised & (distances > 0)
        direct = np.bincount(individuals.s_class[counts], distances[counts] ** -2.0, minlength=2)
        assert setup.table.on_marginalised[j] @ setup.table.distances**-2.0 == pytest.approx(direct, rel=1e-6)
