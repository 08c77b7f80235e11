"""The default priors where times are hidden, against sums over every pair of individuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cilm
from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.model.bound import bind
from cilm.model.kernels import KERNELS
from cilm.model.map_priors import infectious_steps
from cilm.model.priors import Prior

DELAY, WAIT = 4, 2
UNIT_FREE = [name for name in KERNELS if name != "offset-power"]


def table_of(size, unit=1.0):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(unit * rng.uniform(0, size**0.5, (size, 2)), columns=["x", "y"])
    table["detected"] = np.where(np.arange(size) < 3, [3, 5, 9, *[0] * size][:size], np.nan)
    return table.assign(
        culled=table["detected"] + WAIT, herd=rng.uniform(50, 150, size), pen=np.arange(size) // 4
    )


def bound_to(table, **options):
    outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", latent=1)
    return bind(cilm.Model(delay=DELAY, **options), outbreak, (3, 12), 0)


def values_at(bound, free=None):
    """The parameters at some of the sampler's coordinates, by default those typical of the priors."""
    layout, coordinates = bound.layout, inputs(bound.layout.n_free)
    point = Program(coordinates, layout.constrain(coordinates).point)(
        layout.start() if free is None else free
    )
    return dict(zip(layout.names, point, strict=True))


def kernel_between_all(bound, values):
    """A row for each individual, from its nearest neighbour to its farthest."""
    kernel, positions = bound.model.kernel, bound.outbreak.positions
    distances = np.sort(np.hypot(*(positions[:, None] - positions).T), axis=1)[:, 1:]
    return kernel.at(distances, *(values[name] for name in kernel.priors))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("size", "unit"), [(40, 1), (1000, 0.3), (1000, 20)])
def test_a_typical_case_infects_about_two(kernel, size, unit):
    bound = bound_to(table_of(size, unit), kernel=kernel)
    values = values_at(bound)
    by_case = values["alpha"] * (DELAY + WAIT) * kernel_between_all(bound, values).sum(axis=1)
    assert np.median(by_case) == pytest.approx(2, rel=0.25)


def test_so_it_does_with_sums_of_covariates_and_a_network():
    table = table_of(400, 1000)
    forms = {"susceptibility_form": "linear", "transmissibility_form": "linear"}
    bound = bound_to(
        table, susceptibility="0 + herd", transmissibility="0 + herd", networks={"pen": "column:pen"}, **forms
    )
    values, herd = values_at(bound), table["herd"].mean()
    reach = np.median(kernel_between_all(bound, values).sum(axis=1)) + 3 * values["network.pen"]
    level = values["susceptibility.herd"] * values["transmissibility.herd"] * herd**2
    assert level * reach * (DELAY + WAIT) == pytest.approx(1.5, rel=0.25)  # the mean of a sum's prior
    assert 3 * values["network.pen"] / reach == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("kernel", ["power", "exponential", "gaussian"])
def test_the_share_that_goes_to_the_nearest_is_left_open(kernel):
    bound = bound_to(table_of(600), kernel=kernel)
    (name,) = bound.model.kernel.priors
    prior, shares = bound.layout.prior(name), []
    law = stats.gamma(prior.arguments[0], scale=1 / prior.arguments[1])
    for steepness in law.ppf([0.05, 0.5, 0.95]):
        weights = kernel_between_all(bound, {name: 1 / steepness if name == "scale" else steepness})
        shares.append(np.median(weights[:, :8].sum(axis=1) / weights.sum(axis=1)))
    assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.12)


@pytest.mark.parametrize("kernel", UNIT_FREE)
def test_the_unit_and_the_order_of_rows_change_no_rate(kernel):
    options = {"kernel": kernel, "spark": "constant", "networks": {"pen": "column:pen"}}
    tables, rates = (table_of(300), table_of(300, 1000)[::-1]), []
    for table, unit in zip(tables, (1, 1000), strict=True):
        bound = bound_to(table, **options)
        values = values_at(bound, bound.layout.start() + np.linspace(-0.5, 0.7, bound.layout.n_free))
        shape = [values[name] for name in bound.model.kernel.priors]
        by_distance = values["alpha"] * bound.model.kernel.at(unit * np.array([0.5, 2.0]), *shape)
        rates.append([*by_distance, values["alpha"] * values["network.pen"], values["epsilon"]])
    np.testing.assert_allclose(*rates, rtol=1e-6)


def test_scores_on_the_priors_undo_the_units():
    bound = bound_to(table_of(100, 1000), networks={"pen": "column:pen"}, susceptibility="herd")
    free = bound.layout.start()
    free[bound.layout.free.index("alpha")] += 0.8
    free[bound.layout.free.index("network.pen")] -= 4
    scores = bound.layout.prior_scores(np.array([list(values_at(bound, free).values())]))
    assert [scores["alpha"][0], scores["network.pen"][0]] == pytest.approx([1, -2])


def test_the_spark_does_not_infect_everyone():
    bound = bound_to(table_of(2000), spark="constant")
    assert values_at(bound)["epsilon"] * 2000 * len(bound.window.steps) < 4


def test_known_times_and_paper_priors_keep_the_papers():
    table = table_of(50)
    exact = bind(
        cilm.Model(), cilm.read_outbreak(table[["x", "y"]].assign(infected=table["detected"])), None, 0
    )
    for bound in (exact, bound_to(table, paper_priors=True)):
        assert [str(bound.layout.prior(name)) for name in ("alpha", "beta")] == [
            "gamma(1.5, 1)",
            "gamma(2, 3)",
        ]
        assert values_at(bound)["alpha"] == pytest.approx(1.5)
    assert values_at(bound_to(table, priors={"alpha": "gamma(1.5, 1)"}))["alpha"] == pytest.approx(1.5)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("places", [[0, 1], [0, 0, 0], [0] * 20 + [5] * 20, [0, 1, 2]])
def test_tiny_and_heaped_maps_have_priors(kernel, places):
    values = values_at(bound_to(table_of(len(places)).assign(x=places, y=0), kernel=kernel))
    assert all(0 < value < np.inf for value in values.values())


@pytest.mark.parametrize(
    ("removed", "period", "steps"), [("culled", None, 6), ("culled", 3, 3), ("none", None, 5)]
)
def test_the_infectious_steps_follow_the_record(removed, period, steps):
    outbreak = cilm.read_outbreak(table_of(20), detected="detected", removed=removed, period=period)
    assert infectious_steps(bind(cilm.Model(delay=DELAY), outbreak, (3, 12), 0).observation) == steps


def test_nothing_after_the_window_reaches_the_priors():
    table = table_of(50)
    detected = table["detected"].fillna(pd.Series(np.arange(13, 63)))
    later = table.assign(detected=detected, culled=table["culled"].fillna(detected + 9))
    one, other = (values_at(bound_to(each, spark="constant")) for each in (table, later))
    assert one == other


def test_the_inverse_gamma_is_that_of_scipy():
    prior, x = Prior.parse("invgamma(3, 2)", "scale"), np.array([0.3, 1.0, 4.0])
    law = stats.invgamma(3, scale=2)
    np.testing.assert_allclose(
        prior.log_density(x) + prior.log_constant(prior.support), law.logpdf(x), atol=1e-6
    )
    np.testing.assert_allclose(prior.normal_scores(x, prior.support), stats.norm.ppf(law.cdf(x)))


def test_clusters_of_one_leave_the_priors_sound():
    labels = np.minimum(np.arange(120), 70)
    values = values_at(
        bound_to(table_of(120), clusters=labels, spark="constant", networks={"pen": "column:pen"})
    )
    assert 1e-3 < values["alpha"] < 1 and values["network.pen"] > 0
