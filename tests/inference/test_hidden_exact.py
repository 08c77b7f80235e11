"""The sampler of hidden histories against a list of them all, over the whole family of models."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration
from outbreaks import changing
from pairs import model_and_twin

import cilm
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.inference.hidden.hamiltonian import FULL, QUICK
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import bind

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

WINDOW, LOOKBACK, BATCHES, NAN = (1, 6), 3, 20, np.nan
CHANCE_ERROR = 0.015
RECORDS = {
    "detections": {},
    "period": {"period": 2},
    "uncertain latent": {"uncertain": ["latent"]},
    "uncertain period": {"period": 3, "uncertain": ["period"]},
    "tests beside detections": {"tested": True, "sensitivity": "beta(8, 2)", "cryptic": 1},
    "surveys": {"tested": True, "detected": False, "sensitivity": "beta(8, 2)", "specificity": "beta(18, 2)"},
    "uncertain cryptic": {"tested": True, "detected": False, "cryptic": 1, "uncertain": ["cryptic"]},
    "onsets": {"onsets": True, "detected": False, "uncertain": ["latent"]},
    "tracing": {"traced": True},
}
PARTS = {
    "power": {"clustered": False},
    "constant": {
        "clustered": False,
        "spark": "constant",
        "kernel": "gaussian",
        "forms": ("log-linear", "linear"),
    },
    "network": {
        "clustered": False,
        "network": True,
        "kernel": "cauchy",
        "forms": ("power-sum", "log-linear"),
        # The default's tail has rates of hundreds a step, which sampled far pairs do not reach.
        "priors": {"transmissibility.w": "normal(0, 0.7)"},
    },
    "network alone": {"clustered": False, "network": True, "kernel": None, "spark": "constant"},
    "m1": {"spark": "m1", "vary": ["epsilon", "alpha"], "kernel": "exponential"},
    "m2": {"spark": "m2", "regions": True, "forms": ("linear", "power-sum")},
    "m3": {"spark": "m3", "vary": ["beta"], "network": True},
    "m4": {
        "spark": "m4",
        "forms": ("log-linear", "log-linear"),
        "priors": {
            "transmissibility.z": "normal(0, 0.5)"
        },  # as for the network: the default reaches 500 a step
    },
    "alarm": {"clustered": False, "alarm": "hill", "spark": "constant"},
    "reach": {"spark": "m2", "alarm": "exponential", "alarm_on": "reach", "alarm_count": "cluster"},
}
PARTS["reach"]["kernel"] = "offset-power"
LOG_LINEAR = "log-linear", "log-linear"
IN_TIME = {
    "drift": {
        "clustered": False,
        "spark": "constant",
        "drift": True,
        "forms": LOG_LINEAR,
        "changes": ["both"],
    },
    "absences": {"clustered": False, "spark": "constant", "network": True, "absences": True},
    "own covariates": {"spark": "m4", "forms": ("linear", "log-linear"), "network": True, "changes": ["own"]},
    "all on m3": {"spark": "m3", "forms": LOG_LINEAR, "drift": True, "changes": ["own"], "absences": True},
    "all on reach": PARTS["reach"]
    | {"spark": "constant", "forms": LOG_LINEAR, "changes": ["own"], "absences": True},
}
IN_TIME["own covariates"]["priors"] = {
    "delta": "normal(0.5, 0.5)"
}  # a load below 1 must not give a huge rate


def problem(
    seed, parts, tested=False, detected=True, onsets=False, traced=False, period=None, size=5, **record
):
    """A few individuals along a strip, so that some pairs are far."""
    rng, size = np.random.default_rng(seed), 4 if record.get("uncertain") else size
    zone = np.array([0, 0, 1, 0, 1, 0][:size])
    table = pd.DataFrame(
        {
            "id": range(size),
            "x": 1.2 * rng.permutation(size) + rng.uniform(0, 0.5, size),
            "y": rng.uniform(0, 0.5, size) + 1.5 * zone * parts.get("clustered", True),
            "z": rng.uniform(0, 2, size),
            "w": 1.0 + np.arange(size) % 2,
            "zone": zone,
            "county": np.arange(size) % 2,
            "culled": [rng.integers(3, 6), NAN, rng.choice([0, 2, 4]), NAN, NAN, NAN][:size],
        }
    )
    times = [rng.integers(0, 3), rng.integers(4, 7), NAN, NAN, rng.choice([NAN, 5]), NAN][:size]
    columns = {"detected": times} if detected else {"onset": times} if onsets else {}
    if traced:
        columns |= {
            "earliest": [NAN, 1, NAN, 2, NAN, NAN][:size],
            "latest": [NAN, 3, NAN, 5, NAN, NAN][:size],
        }
        columns |= {"infected": [times[0] - 2] + [NAN] * (size - 1)}
    table, tests = (
        table.assign(**columns),
        [(0, 1, 1), (1, 2, 0), (1, 4, 1), (3, 3, 0), (3, 6, seed % 2)] * tested,
    )
    latent = (
        1 if "latent" in record.get("uncertain", ()) or not detected else 1 + seed % 2 - traced * (seed % 2)
    )
    outbreak = cilm.read_outbreak(
        table,
        **{name: name for name in columns},
        removed="culled",
        tests=pd.DataFrame(tests, columns=["id", "t", "result"]) if tests else None,
        never="none",
        latent=latent,
        period=period,
    )
    parts = dict(parts)
    record |= {"priors": parts.pop("priors", {})}
    outbreak = changing(outbreak, parts.pop("changes", ()), seed)
    if parts.pop(
        "absences", False
    ):  # the first leaves for a step, the second comes late, and the fourth goes
        away = [(0, 3, 3), (1, -np.inf, -1), (1, 5, 5), (3, -1, 0), (3, 2, 2), (3, 6, np.inf)]
        who, first, last = np.array(away).T
        outbreak = replace(outbreak, absences=Absences(who.astype(int), first, last))
    model, twin = model_and_twin(outbreak, WINDOW, rng, **parts)
    model = replace(
        model, condition_on_unexplained=False, lookback=LOOKBACK, delay=2 if detected else None, **record
    )
    every = Enumeration(twin, table, LOOKBACK, tests, latent, period or np.inf, record.get("cryptic", 0))
    return bind(model, outbreak, WINDOW, seed), every


def named(engine, position):
    return dict(zip(engine.bound.layout.names, engine.outputs.to_points(position), strict=True))


def moderate_position(engine, every, rng):
    """Where neither infection nor escape is nearly certain. Far higher rates lock each case to its source."""
    centres = {"seeding": -2.5, "epsilon": -2.5, "scale": 1, "sensitivity": 1.5, "specificity": 2, "beta": 0}
    while True:
        position, level = rng.normal(-0.6, 0.6, engine.bound.layout.n_free), rng.normal(-1, 1)
        for p, name in enumerate(engine.bound.layout.free):
            usual = 0.7 if name.endswith((".mean", ".shape")) else rng.normal(level, 0.5)
            position[p] = centres.get(name, usual) + rng.normal(0, 0.3)
        steps = range(1, 7) if every.twin.drift or every.twin.outbreak.series else [3]
        if 0.5 < max(every.rate(i, t, named(engine, position)).max() for i in range(4) for t in steps) < 2:
            return position


def sample(engine, position, free, rng):
    """With one coordinate free. By batch: its draws, and the chance of each individual's infection at each step."""
    step, state = HiddenStep(engine, 1, 0.8), ChainState(position)
    step.n_sweeps, step.full_every, step.count_every = 20, 2, 1
    step.start(state, rng)
    sampler, work = step.sampler, step.work
    work.position[:], sampler.factors[:] = position, 0
    sampler.factors[:, free, 0], sampler.sizes[[QUICK, FULL]] = 0.5, (not step.need_pairs[free], 1)
    work.value_and_gradient(position)
    for _ in range(2):
        step.adapt(None)
        step.run(state, rng, 50, tune=True)
    for n in (50, 200, 1000):  # until they are precise enough to tell
        draws, chances = [], []
        for _ in range(BATCHES):
            work.infections[:] = 0
            draws.append(step.run(state, rng, n, tune=False)[1]["position"][:, free])
            chances.append(work.infections[engine.place] / (n * step.n_sweeps))
        if error_of(chances).max() < CHANCE_ERROR and error_of(np.mean(draws, 1)) < 0.04 * np.std(draws):
            break
    return np.array(draws), np.array(chances)


def error_of(batches):
    return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


def assert_close(batches, exact, most_error):
    error = error_of(batches)
    assert error.max() < most_error
    assert (np.abs(batches.mean(axis=0) - exact) < 5 * error + 0.002).all()


CASES = [
    (record, parts, patches)
    for number, (record, parts) in enumerate(product(RECORDS, PARTS))
    for patches in (np.inf, 0.1)
    if (record == "detections" or (number + number // len(PARTS)) % 5 == (patches < 1))
    and not (record in ("onsets", "tracing") and "alarm" in PARTS[parts])
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=str)
def test_histories_and_one_parameter_follow_the_enumerated_posterior(seed, case):
    record, parts, patches = case
    bound, every = problem(seed, PARTS[parts], **RECORDS[record])
    check(Engine(bound, patches), every, np.random.default_rng(seed))


@pytest.mark.parametrize(("seed", "parts"), list(enumerate(IN_TIME)))
@pytest.mark.parametrize("record", ["detections", "uncertain latent"])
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
def test_so_they_do_with_recent_infections_summed_out(monkeypatch, seed, case):
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    (record, parts), patches = case
    alone = PARTS["reach"] | {"spark": "constant"}
    bound, every = problem(seed, PARTS.get(parts, alone), size=6, **RECORDS[record])
    engine = Engine(bound, patches).with_table(0)
    assert engine.setup.recent < engine.setup.horizon
    check(engine, every, np.random.default_rng(seed))


PAIRED = [("detections", parts) for parts in ("power", "network", "m4", "all on m3")]
PAIRED += [(record, "constant") for record in ("period", "uncertain latent", "uncertain period", "surveys")]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(PAIRED)), ids=str)
def test_so_they_do_when_everyone_has_a_partner(monkeypatch, seed, case):
    monkeypatch.setattr("cilm.inference.hidden.neighbours._TIGHT", 0.0)
    bound, every = problem(seed, (PARTS | IN_TIME)[case[1]], **RECORDS[case[0]])
    check(Engine(bound, 0.1), every, np.random.default_rng(seed))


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


def check(engine, every, rng):
    position, free = moderate_position(engine, every, rng), rng.integers(engine.bound.layout.n_free)
    draws, chances = sample(engine, position, free, rng)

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


@pytest.mark.parametrize("patches", [np.inf, 0.1])
@pytest.mark.parametrize(("seed", "parts"), list(enumerate(PARTS | IN_TIME)))
def test_the_gradient_given_a_history(seed, parts, patches):
    rng = np.random.default_rng(seed)
    bound, every = problem(seed, (PARTS | IN_TIME)[parts], **[*RECORDS.values()][seed % 7])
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
@pytest.mark.parametrize(("seed", "parts"), list(enumerate(PARTS | IN_TIME)))
def test_moves_keep_the_sums_as_a_fresh_pass_would_find_them(seed, parts, patches):
    rng = np.random.default_rng(seed)
    bound, every = problem(seed, (PARTS | IN_TIME)[parts], **[*RECORDS.values()][(seed + 3) % 7])
    engine = Engine(bound, patches)
    work, position = Workspace(engine), moderate_position(engine, every, rng)
    work.value_and_gradient(position)
    work.scan(engine.movable | engine.found, rng)

    def sums():
        exposure = work.state.cells[a.EXPOSURE, :, engine.setup.first : engine.setup.horizon]
        return np.append(
            exposure, work.state.terms[[a.PRESSURE, a.CHANCE]][:, work.state.terms[a.IS_CASE] > 0]
        )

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
    assert len(step.work.state.links) > 1024
    np.testing.assert_array_equal(runs[0]["position"], runs[1]["position"])


@pytest.mark.parametrize("patches", [np.inf, 12.0])
def test_in_a_larger_outbreak_those_sums_are_the_plain_ones(monkeypatch, patches):
    """Its patches are several vectors long, its contacts reach past the near ones, and many have partners."""
    monkeypatch.setattr("cilm.inference.hidden.neighbours._TIGHT", 0.05)
    rng = np.random.default_rng(1)
    bound, table, edges = larger_outbreak(rng)
    engine = Engine(bound, patches)
    step, setup = HiddenStep(engine, 1, 0.8), engine.setup
    step.run(step.start(ChainState(engine.bound.layout.start()), rng), rng, 5, tune=True)
    work, values = step.work, named(engine, step.work.position)
    work.scan(engine.movable, rng)

    history, terms, steps = work.state.history, work.state.terms, np.arange(setup.first, setup.horizon)
    distances = np.hypot(*(setup.positions[:, :, None] - setup.positions[:, None])) + np.diag([np.inf] * 400)
    kernel, contact, patch = distances ** -values["beta"], np.zeros((400, 400)), setup.people[:, a.PATCH]
    ends = (engine.place[pd.Index(table["id"]).get_indexer(edges[end])] for end in ("source", "target"))
    contact[tuple(ends)] = values["network.road"]
    near = np.array(
        [np.isin(patch, setup.lists[slice(*setup.tree[own, a.NEAR : a.FAR_END])]) for own in patch]
    )
    infectious = (history[:, a.START] <= steps[:, None]) & (steps[:, None] < history[:, a.END])
    pressure, escapes = infectious @ (kernel * near + contact), steps[:, None] < history[:, a.LEAVES]
    exposure = (pressure * escapes + infectious @ (kernel * ~near) * setup.people[:, a.IS_PRESENT]).sum(
        axis=1
    )
    places = np.flatnonzero(terms[a.IS_CASE])
    cases = work.state.people[a.MEMBERS, places]
    assert len(cases) > 60 and near.all() == (patches == np.inf)
    for _ in ("as the moves left them", "afresh"):
        np.testing.assert_allclose(work.state.cells[a.EXPOSURE, 0, steps], exposure, rtol=1e-9)
        own = pressure[history[cases, a.INFECTED] - setup.first, cases]
        np.testing.assert_allclose(terms[a.PRESSURE, places], own, rtol=1e-9)
        work.value_and_gradient(work.position)
