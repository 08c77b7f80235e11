"""Run LOO, a comparison and a predictive plot on `Fit.to_arviz()`, with whichever ArviZ is installed.

    python verification/with_arviz.py

Run it under both lines of ArviZ. Version 1 needs Python 3.12.
"""

import arviz as az
import matplotlib

import cilm
from cilm.workflows import demo

if __name__ == "__main__":
    matplotlib.use("agg")
    outbreak = cilm.read_outbreak(demo.example_table(), latent=demo.LATENT, period=demo.PERIOD)
    models = {"plain": cilm.Model(), "true": demo.MODEL}
    fits = {name: cilm.fit(model, outbreak, demo.WINDOW, draws=500, seed=1) for name, model in models.items()}
    data, ours = {name: fit.to_arviz() for name, fit in fits.items()}, cilm.compare(fits).table["loo"]
    is_old = az.__version__.startswith("0.")
    for name, each in data.items():
        loo = az.loo(each)
        theirs = -2 * (loo.elpd_loo if is_old else loo.elpd)
        print(
            f"ArviZ {az.__version__}, {type(each).__name__}, {name}: LOO {theirs:.2f}, and ours {ours[name]:.2f}"
        )
        assert abs(theirs - ours[name]) < 0.5
    assert list(az.compare(data).index) == list(ours.sort_values().index)
    if is_old:
        assert az.plot_ppc(data["true"], num_pp_samples=20).has_data()
    else:
        assert az.plot_ppc_dist(data["true"], backend="matplotlib").viz["figure"].item().axes[0].has_data()
    print("The ranking agrees, and the predictive plot is drawn.")
