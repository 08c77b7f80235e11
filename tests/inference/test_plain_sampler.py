"""The plain sampler against the enumerations, the fast sampler against the plain one, and the two taking turns."""

from dataclasses import replace

import numpy as np
import plain_response
import pytest
from arviz_stats.base import array_stats
from hidden_problems import (
    FOUGHT,
    IN_TIME,
    PARTS,
    RECORDS,
    WINDOW,
    moderate_position,
    moderate_values,
    named,
    problem,
)

import cilm
from cilm.inference.chains import Chain, Settings, sample
from cilm.inference.hidden.given_history import take_up
from cilm.inference.hidden.plain_sampler import PlainStep, Posterior, Times
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.hidden.workspace import Workspace
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import to_history
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.model.bound import bind

pytestmark = pytest.mark.slow

EVERY_PART = PARTS | IN_TIME
MOST_ERRORS = 4.5  # Monte Carlo standard errors, in any of the dozens of quantities that are compared


def held_at_moderate_values(bound, every, rng):
    """The same problem with every parameter fixed, and their values."""
    engine = Engine(bound)
    values = named(engine, moderate_position(engine, every, rng))
    model = replace(bound.model, priors={}, sensitivity=None, specificity=None, fixed=values)
    return bind(model, bound.outbreak, WINDOW, 0), values


def first_state(engine, rng):
    return HiddenStep(engine, 1, 0.8).start(ChainState(engine.bound.layout.start()), rng)


def assert_follows_enumeration(infected, every, values):
    """`infected` is each individual's step of infection, by draw."""
    total, table = every.infections(values)
    is_then = infected[:, :, None] == np.arange(table.shape[1])
    batches = is_then.reshape(20, -1, *table.shape).mean(axis=1)
    exact = table / total
    # The batches can miss a rare time altogether, so the error is at least that of independent draws.
    error = np.maximum(
        batches.std(axis=0, ddof=1) / np.sqrt(20), np.sqrt(exact * abs(1 - exact) / len(infected))
    )
    assert error.max() < 0.05
    assert (np.abs(batches.mean(axis=0) - exact) < MOST_ERRORS * error + 0.002).all()


@pytest.mark.parametrize(("seed", "record"), list(enumerate(RECORDS)))
def test_the_plain_sampler_follows_the_enumeration(seed, record):
    rng = np.random.default_rng(seed)
    bound, every = problem(seed, PARTS["constant"], **RECORDS[record])
    bound, values = held_at_moderate_values(bound, every, rng)
    chain = Chain([PlainStep(bound, n_proposals=0)], first_state(Engine(bound), rng), rng)
    assert_follows_enumeration(chain.draw(600).records["infected"], every, values)


@pytest.mark.parametrize(("seed", "parts"), list(enumerate(FOUGHT)))
def test_the_plain_density_is_the_enumerated_one_in_a_fought_outbreak(seed, parts):
    """With fixed durations, each history of the plain sampler is one entry in the list. So this is exact."""
    rng = np.random.default_rng(seed)
    bound, every = problem(seed, FOUGHT[parts])
    plain = PlainStep(bound)
    free, values = moderate_values(plain, every, rng)
    posterior, (options, chance) = plain.posterior_at(free), every.joint(values)
    possible = np.argwhere(chance > 1e-80)
    for place in possible[rng.choice(len(possible), 30)]:
        infected = np.array([list(own)[k][0] for own, k in zip(options, place, strict=True)])
        times = in_plain_steps(plain.data, infected, every.latent)
        assert posterior.log_density(times) == pytest.approx(np.log(chance[tuple(place)]), abs=1e-8)


def in_plain_steps(data, infected, latent):
    """The history with these steps of infection, in which everyone is infectious until it is gone."""
    infected, onset = (
        np.minimum(t - data.start, data.n_steps).astype(int) for t in (infected, infected + latent)
    )
    return Times(infected, onset, data.gone.copy())


def test_the_plain_sampler_follows_the_enumeration_in_a_fought_outbreak():
    rng = np.random.default_rng(0)
    bound, every = problem(0, FOUGHT["everything"])
    plain = PlainStep(bound, n_proposals=0)
    free, values = moderate_values(plain, every, rng)
    options, chance = every.joint(values)
    likeliest = np.unravel_index(chance.argmax(), chance.shape)
    infected = np.array([list(own)[k][0] for own, k in zip(options, likeliest, strict=True)])
    start = ChainState(free, plain.data.history_of(in_plain_steps(plain.data, infected, every.latent)))
    assert_follows_enumeration(Chain([plain], start, rng).draw(600).records["infected"], every, values)


@pytest.mark.parametrize(("seed", "parts"), list(enumerate(EVERY_PART)))
def test_the_fast_density_is_the_plain_one(seed, parts):
    """With an uncertain latent period and no far pairs, the fast sampler has nothing summed out and nothing added."""
    rng = np.random.default_rng(seed)
    record = {"uncertain": ["latent", "period"], "period": 3, "tested": True, "sensitivity": "beta(8, 2)"}
    bound, every = problem(seed, EVERY_PART[parts], **record)
    engine, plain = Engine(bound, np.inf), PlainStep(bound)
    work = Workspace(engine)
    for _ in range(3):
        position = moderate_position(engine, every, rng)
        work.value_and_gradient(position)
        for _ in range(5):
            work.scan(engine.movable | engine.found, rng, afresh=True)
        times = plain.data.times_of(to_history(engine, work.snapshot().infections))
        free = engine.outputs.to_layout(position)
        expected = plain.posterior_at(free).log_density(times) + plain.log_prior(free)[0]
        assert work.value_and_gradient(position)[0] == pytest.approx(expected, abs=1e-7)
        np.testing.assert_allclose(engine.outputs.from_layout(free), position, atol=1e-12)


class HandOn:
    """A step that changes nothing, but hands on a copy. The next must then take it up as if it came from elsewhere."""

    def __init__(self, bound):
        self.data = PlainStep(bound).data

    def start(self, state, rng):
        return state

    def run(self, state, rng, n, tune):
        return state._replace(history=replace(state.history)), {
            "infected": self.data.times_of(state.history)[0][None]
        }

    def adapt(self, records):
        pass


@pytest.mark.parametrize(
    ("seed", "record"), list(enumerate(["detections", "period", "uncertain period", "uncertain cryptic"]))
)
def test_taking_up_a_history_keeps_the_posterior(monkeypatch, seed, record):
    """The fast sampler must take the history up afresh before each single sweep."""
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    rng = np.random.default_rng(seed)
    bound, every = problem(seed, PARTS["constant"] | {"kernel": "cauchy"}, size=6, **RECORDS[record])
    bound, values = held_at_moderate_values(bound, every, rng)
    fast = HiddenStep(Engine(bound, 0.1).with_table(0), 1, 0.8)
    fast.n_sweeps = fast.full_every = fast.count_every = 1
    assert fast.engine.has_far
    chain = Chain([fast, HandOn(bound)], ChainState(bound.layout.start()), rng)
    chain.sweep(50, tune=True)
    assert_follows_enumeration(chain.draw(1500).records["infected"], every, values)


@pytest.fixture(scope="module")
def outbreak():
    """Forty individuals, who have far too many histories between them to list."""
    table = cilm.population("uniform", 40, seed=1).to_frame()[["id", "x", "y"]].assign(detected=np.nan)
    blank = cilm.read_outbreak(table, detected="detected", latent=1, period=5)
    truth = {"alpha": 0.5, "beta": 2.0, "seeding": 0.03, "delay.mean": 2.0, "delay.shape": 5.0}
    return cilm.simulate(cilm.Model(delay=2, lookback=3), blank, truth, (1, 9), seed=1, cull_after=1)


@pytest.fixture(scope="module")
def bound(outbreak):
    priors = {"alpha": "gamma(4, 8)", "beta": "gamma(16, 8)"}
    return bind(cilm.Model(delay=2, lookback=3, priors=priors, fixed={"delay.shape": 5}), outbreak, (1, 9), 0)


@pytest.fixture
def engine(bound, monkeypatch):
    """With a table, far pairs, marginalised individuals and partners."""
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    monkeypatch.setattr("cilm.inference.hidden.neighbours._PARTNERS_FROM", 0.1)
    engine = Engine(bound, 2.0).with_table(0)
    assert engine.has_far and engine.setup.record.is_marginalised.any()
    return engine


def summaries(free, infected, n_steps):
    """By draw: the parameters, the numbers infected in each third of the steps, and who is infected."""
    thirds = [(infected * 3 // n_steps == third).sum(axis=1) for third in range(3)]
    return np.column_stack([free, *thirds, infected < n_steps])


def errors_apart(one, other):
    """For each quantity that varies in both chains, the difference of its means, in Monte Carlo standard errors."""
    varies = (one.std(axis=0) > 0) & (other.std(axis=0) > 0)
    one, other = one[:, varies], other[:, varies]
    errors = [[array_stats.mcse(column[None]) for column in draws.T] for draws in (one, other)]
    return np.abs(one.mean(axis=0) - other.mean(axis=0)) / np.hypot(*errors)


def fast_summaries(engine):
    step = HiddenStep(engine, 1, 0.8)
    step.n_kept = 2000
    chain = Chain([step], ChainState(engine.bound.layout.start()), np.random.default_rng(1))
    for _ in range(3):
        chain.steps[0].adapt(chain.sweep(50, tune=True))
    kept, data = chain.draw(2000).steps[0].kept, PlainStep(engine.bound).data
    free = [engine.outputs.to_layout(draw.position) for draw in kept]
    infected = [data.times_of(to_history(engine, draw.infections)).infected for draw in kept]
    return summaries(np.array(free), np.array(infected), engine.n_steps)


def plain_summaries(bound, draws, n_proposals=3):
    start = first_state(Engine(bound), np.random.default_rng(2))
    records = sample([PlainStep(bound, n_proposals)], start, Settings(1, draws, 100, 0.8), seed=2)
    return summaries(records["free"][0], records["infected"][0], PlainStep(bound).data.n_steps)


def test_the_fast_sampler_agrees_with_the_plain_one_and_not_with_a_wrong_one(bound, engine, monkeypatch):
    fast = fast_summaries(engine)
    assert errors_apart(fast, plain_summaries(bound, 600)).max() < MOST_ERRORS

    def stops_watching_early(self, values, right=Posterior._chance_of_detection):
        chances = right(self, values)
        is_detected = np.isfinite(self.data.observation.evidence.detected)[:, None]
        return np.where(is_detected, chances, np.pad(chances[:, 2:], ((0, 0), (0, 2)), "edge"))

    monkeypatch.setattr(Posterior, "_chance_of_detection", stops_watching_early)
    assert errors_apart(fast, plain_summaries(bound, 150)).max() > MOST_ERRORS


def test_so_it_does_with_a_continuous_covariate_on_a_basis(outbreak, bound, monkeypatch):
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    covariates = outbreak.covariates.assign(size=np.random.default_rng(1).normal(size=len(outbreak)))
    priors = {"alpha": "gamma(4, 8)", "susceptibility.size": "normal(0.7, 0.3)"}
    fixed = {"beta": 2, "delay.mean": 2, "delay.shape": 5}
    model = replace(bound.model, susceptibility="size", priors=priors, fixed=fixed)
    bound = bind(model, replace(outbreak, covariates=covariates), (1, 9), 0)
    engine = Engine(bound, 2.0).with_table(0)
    assert engine.setup.table.n_terms.max() < len(outbreak) / 2
    assert errors_apart(fast_summaries(engine), plain_summaries(bound, 400)).max() < MOST_ERRORS


FOUGHT_TRUTH = {
    "alpha": 0.2,
    "scale": 1.0,
    "beta": 3.0,
    "epsilon": 0.01,
    "susceptibility.size": 0.4,
    "transmissibility.species[T.duck]": 0.3,
    "spark.wetland": 1.0,
    "network.moves": 4.0,
    "spark_drift.sd": 0.3,
    "zone_effect": 0.6,
    "isolation": 0.6,
    "seeding": 0.06,
    "delay.mean": 1.5,
    "delay.shape": 5.0,
    "delay.species[T.duck]": 0.6,
}


def fought_outbreak(today=10):
    """The first of some outbreaks among about forty flocks in which every part of the record has something to say."""
    rng = np.random.default_rng(1)
    for _ in range(100):
        country = plain_response.draw_country(27, today, rng)
        levels = plain_response.draw_spark_levels(FOUGHT_TRUTH["spark_drift.sd"], today, today, rng)
        epidemic = plain_response.simulate(country, FOUGHT_TRUTH, levels, rng)
        has_negative = (np.isinf(epidemic.detected) & (epidemic.culled < epidemic.positive)).any()
        has_positive, n_early = (epidemic.positive <= today).any(), (epidemic.detected <= 6).sum()
        if today in country.closed and has_positive and has_negative and n_early >= 3:
            return country, plain_response.read(country, epidemic, today)
    raise AssertionError("No outbreak had every part.")


def test_so_it_does_with_every_part_of_the_response_and_the_record(monkeypatch):
    """The plain sampler's random walk needs few parameters, so those of the older parts are mostly held."""
    monkeypatch.setattr("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf)
    country, outbreak = fought_outbreak()
    priors = {"alpha": "gamma(8, 40)", "zone_effect": "beta(3, 2)", "isolation": "beta(3, 2)"}
    priors |= {"susceptibility.size": "normal(0.4, 0.3)", "delay.species[T.duck]": "normal(0.6, 0.4)"}
    fixed = {name: value for name, value in FOUGHT_TRUTH.items() if name not in priors}
    bound = bind(plain_response.model(country, priors=priors, fixed=fixed), outbreak, (1, 10), 0)
    plain = plain_summaries(bound, 500, n_proposals=6)
    for engine in (Engine(bound), Engine(bound, 2.0).with_table(0, n_nearest=3)):
        assert errors_apart(fast_summaries(engine), plain).max() < MOST_ERRORS


def auxiliaries(work):
    """The number of far cases, their distances from their sources and times in their steps, and the recent contacts."""
    state, individuals = work.state, work.engine.setup.individuals
    cases = np.flatnonzero(state.history.far_source != NOBODY)
    sources, contacts = state.history.far_source[cases], state.recent.contacts
    distances = np.hypot(
        individuals.x[cases] - individuals.x[sources], individuals.y[cases] - individuals.y[sources]
    )
    fractions = state.slots.rejects_from[state.active.slot[cases]] % 1
    return (
        len(cases),
        distances.sum(),
        fractions.sum(),
        contacts.n[0],
        (contacts.time[: contacts.n[0]] % 1).sum(),
    )


def test_the_contacts_drawn_for_a_given_history_are_like_those_that_a_chain_has_with_it(engine):
    rng, other = np.random.default_rng(1), Workspace(engine)
    chain = Chain([HiddenStep(engine, 1, 0.8)], ChainState(engine.bound.layout.start()), rng)
    chain.sweep(50, tune=True)
    own, drawn = [], []
    for _ in range(500):
        own.append(auxiliaries(chain.draw(1).steps[0].work))
        take_up(other, chain.state.position, chain.state.history, rng)
        drawn.append(auxiliaries(other))
    differences = np.subtract(own, drawn)
    errors = np.array([array_stats.mcse(column[None]) for column in differences.T])
    assert (errors < 0.05 * np.mean(own, axis=0)).all()
    assert (np.abs(differences.mean(axis=0)) < MOST_ERRORS * errors).all()


def test_a_chain_starts_from_a_given_history(bound, engine):
    rng = np.random.default_rng(1)
    given, _ = PlainStep(bound, 0).run(first_state(Engine(bound), rng), rng, 5, tune=False)
    step = HiddenStep(engine, 1, 0.8)
    assert step.start(given, rng) is given
    taken, position = step.work.snapshot()
    before_horizon = given.history.infected < engine.observation.start + engine.setup.time.horizon
    np.testing.assert_array_equal(
        to_history(engine, taken).infected, np.where(before_horizon, given.history.infected, np.nan)
    )
    np.testing.assert_allclose(engine.outputs.to_layout(position), given.position)
    assert (step.work.state.history.far_source != NOBODY).any()
    assert not np.array_equal(step.run(given, rng, 2, tune=True)[0].position, given.position)


def test_a_history_that_cannot_be_is_refused(bound, engine):
    rng = np.random.default_rng(1)
    state, data = first_state(engine, rng), PlainStep(bound).data
    nobody = data.history_of(Times(*np.full((2, data.size), data.n_steps), data.gone))
    shorter = replace(nobody, infected=nobody.infected[1:])
    # Each case is infected as late as it can be, so none is early enough for the first cases in the window.
    late = np.nan_to_num(bound.outbreak.detected - 1 - data.start, nan=data.n_steps).astype(int)
    from_first_infection = Engine(
        bind(bound.model, bound.outbreak, (int(np.nanmin(bound.outbreak.detected)) - 1, 9), 0)
    )
    unexplained = data.history_of(Times(late, np.minimum(late + 1, data.n_steps), data.gone))
    for own_engine, history, code in (
        (engine, nobody, "history-against-record"),
        (engine, shorter, "history-of-another-outbreak"),
        (from_first_infection, unexplained, "history-without-source"),
    ):
        with pytest.raises(cilm.InputError) as error:
            HiddenStep(own_engine, 1, 0.8).start(state._replace(history=history), rng)
        assert error.value.code == code
