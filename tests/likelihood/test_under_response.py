"""The fast likelihood against the plain one and the twin, with a response in force and with restocked farms."""

import numpy as np
import pytest
from likelihood.test_twin import SPARKS, WINDOW, build, check, random_point
from outbreaks import line, random_table, read, restocked
from pairs import model_and_twin

import cilm
from cilm.likelihood import plain
from cilm.likelihood.tabled import pointwise
from cilm.likelihood.tabled.adaptive import DIRECT, AdaptiveLikelihood
from cilm.likelihood.tabled.compress import compress
from cilm.model.bound import bind

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
ZONES = {"zone_radius": 3, "zone_effect": "estimate", "zone_duration": 2}
RESPONSES = {
    "short zones": [ZONES],
    "late and delayed": [ZONES | {"start": 4, "end": 6, "delay": 1}],
    "lasting zones with a ban": [{"zone_radius": 2, "zone_effect": 0.4, "stop_contacts": "trade"}],
    "a ban on cases alone": [{"stop_contacts": True, "delay": 2}],
    "sealed zones": [ZONES | {"zone_effect": 1}],
    "one after another": [
        {"zone_radius": 4, "zone_effect": 0.3, "end": 3},
        ZONES | {"start": 4, "stop_contacts": True},
        {"cull_radius": 1},
    ],
}


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("spark", SPARKS)
def test_every_response_and_spark(name, spark):
    seed = 6 * list(RESPONSES).index(name) + SPARKS.index(spark)
    parts = [
        {},
        {"forms": ("log-linear", "linear"), "isolation": "estimate"},
        {"drift": True, "isolation": 0.3, "regions": True},
        {"forms": ("linear", "log-linear"), "changes": ["own", "absent"], "isolation": "estimate"},
        {"alarm": "hill", "changes": ["absent"]},
    ][seed % 5]
    likelihood, twin = build(
        seed, spark.startswith("m"), spark, network=True, response=RESPONSES[name], **parts
    )
    check(likelihood, twin, random_point(likelihood, seed))


@pytest.mark.parametrize("drift", [False, True])
def test_a_spark_with_a_walk_of_its_own(drift):
    likelihood, twin = build(2, False, "constant", ("log-linear",) * 2, spark_drift=True, drift=drift)
    check(likelihood, twin, random_point(likelihood, 2))


def test_those_in_a_zone_throughout_are_a_kind_of_their_own_in_the_bulk():
    response = [{"zone_radius": 4, "zone_effect": "estimate", "start": 0}]
    table = random_table(4, n=60, side=20)
    table.loc[6:, ["infected", "culled"]] = np.nan
    outbreak, window = read(table, period=9), (1, 30)
    model, twin = model_and_twin(outbreak, window, None, False, drift=True, response=response)
    likelihood = cilm.Likelihood(model, outbreak, window)
    timeline = likelihood.adaptive.timeline
    throughout = timeline.escapes.episode[(timeline.escapes.first == 0) & (timeline.escapes.last == 29)]
    assert set(likelihood.bound.episodes.zone[throughout]) == {0, 1}
    assert likelihood.adaptive.at().escapes[0].n_spells < len(timeline.resolved(timeline.escapes)[1])
    check(likelihood, twin, random_point(likelihood, 4))


@pytest.mark.parametrize("accuracy", [(0, 0), DIRECT])
@pytest.mark.parametrize(
    ("spark", "parts"),
    [
        ("none", {}),
        ("m2", {"alarm": "hill", "network": True}),
        ("constant", {"drift": True, "response": [ZONES], "isolation": 0.5}),
    ],
)
def test_flocks_of_one_farm_share_a_position_under_a_kernel_that_is_infinite_there(accuracy, spark, parts):
    outbreak = restocked(random_table(5, n=30), period=4)
    assert np.isfinite(outbreak.infected[np.flatnonzero(np.diff(outbreak.flocks.farm) == 0)]).any()
    model, twin = model_and_twin(outbreak, WINDOW, np.random.default_rng(1), spark == "m2", spark, **parts)
    likelihood = cilm.Likelihood(model, outbreak, WINDOW)
    theta = random_point(likelihood, 5)
    check(likelihood, twin, theta)
    approx, terms = likelihood.adaptive.at(accuracy), np.zeros(len(outbreak))
    for block in pointwise.blocks(approx):
        terms[block.who] = pointwise.block_program(approx, block)(likelihood.bound.point(theta))
    np.testing.assert_allclose(terms, twin.pointwise(theta), rtol=1e-9)


@pytest.mark.parametrize("fixed", [{}, {"transmissibility.z": 0.4}])
def test_isolation_keeps_the_tables_small_in_a_sampled_history(fixed):
    """Each of many cases has its own transmissibility, and is infectious both before and after its detection."""
    table = random_table(1, n=300, side=30).drop(columns="culled")
    history = read(table, period=4).history
    table = table.assign(detected=table.pop("infected") + 2)
    outbreak = cilm.read_outbreak(table, detected="detected", period=4, never="none")
    model = cilm.Model(
        spark="constant", transmissibility="z", delay=2, isolation="estimate", response=ZONES, fixed=fixed
    )
    bound = bind(model, outbreak, WINDOW, 0)
    free = bound.layout.start() + np.random.default_rng(1).normal(0, 0.1, (60, bound.layout.n_free))
    points = np.array([bound.layout.constrain(each).point for each in free])
    small = compress(AdaptiveLikelihood(bound, history, held=True).at(), points[0], points)
    assert small.transmissibility.weights.shape[1] <= (2 if fixed else 24)
    expected = plain.log_likelihood(bound, history, bound.layout.unpack(points[1])).sum()
    assert small.program(points[1])[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "parts",
    [
        {"response": "zone_radius=1,zone_effect=1"},
        {"response": "zone_radius=1,zone_effect=estimate", "fixed": {"zone_effect": 1}},
        {"isolation": 1},
    ],
)
def test_an_infection_that_the_response_rules_out_is_refused(parts):
    with pytest.raises(cilm.InputError) as refusal:
        cilm.Likelihood(cilm.Model(**parts), read(line([0, 2, np.nan])), (1, 3))
    assert (refusal.value.code, len(refusal.value.notice.rows.numbers)) == ("no-source", 1)
