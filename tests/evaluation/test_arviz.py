import warnings

import numpy as np
import pytest
import xarray as xr
from reporting.pages import BRIEF, WINDOW, detected_table, example_table

import cilm
from cilm.evaluation import for_arviz
from cilm.likelihood import plain
from cilm.reporting.plots import style

with warnings.catch_warnings(action="ignore"):
    import arviz as az

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fits():
    outbreak = cilm.read_outbreak(example_table(), period=4)
    models = {"plain": cilm.Model(), "z": cilm.Model("zone", susceptibility="z", drift=True)}
    return {name: cilm.fit(model, outbreak, WINDOW, **BRIEF) for name, model in models.items()}


def test_each_term_belongs_to_its_draw_and_its_individual(fits):
    fit = fits["z"]
    data, bound = fit.to_arviz(draws=7), fit.posterior.bound
    for chain, draw in [(0, 0), (1, 5)]:
        point = bound.point({name: float(x[chain, draw]) for name, x in data.posterior.items()})
        terms = dict(
            zip(
                fit.outbreak.ids,
                plain.log_likelihood(bound, fit.outbreak.history, bound.layout.unpack(point)),
                strict=True,
            )
        )
        own = data.log_likelihood["infection"][chain, draw]
        np.testing.assert_allclose(own, [terms[name] for name in own["id"].values], atol=1e-5)
        assert float(own.sum()) == pytest.approx(sum(terms.values()), abs=1e-3)


def test_loo_compare_and_the_predictive_plot_work(fits):
    data, ours = {name: fit.to_arviz() for name, fit in fits.items()}, cilm.compare(fits).table
    for name, each in data.items():
        loo = az.loo(each)
        assert -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
            ours.at[name, "loo"], abs=0.5
        )
    assert list(az.compare(data).index) == list(ours.sort_values("loo").index)
    check = cilm.predict(fits["plain"], simulations=400, seed=1).curve
    np.testing.assert_array_equal(data["plain"].observed_data["cases"], check["observed"])
    np.testing.assert_array_equal(
        data["plain"].posterior_predictive["cases"].median(["chain", "draw"]), check["median"]
    )
    if hasattr(az, "plot_ppc"):
        with style.for_files():
            az.plot_ppc(data["plain"], num_pp_samples=5, ax=(ax := style.new_axes()))
            assert ax.has_data()


def test_hidden_times_give_detections_and_no_score(monkeypatch):
    monkeypatch.setattr(for_arviz, "version", lambda name: "1.0.0")
    outbreak = cilm.read_outbreak(detected_table(), detected="detected", removed="removed")
    data = cilm.fit(cilm.Model(delay=2), outbreak, WINDOW, **BRIEF).to_arviz(20)
    assert isinstance(data, xr.DataTree) and "log_likelihood" not in data
    assert data["posterior_predictive"]["detections"].shape == (2, 20, 10)
    assert data["observed_data"]["detections"].sum() == detected_table()["detected"].between(*WINDOW).sum()
