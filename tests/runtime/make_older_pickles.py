"""Make older-pickles.zip, which holds the public objects as the first release pickled them.

    PYTHONPATH=FIRST_RELEASE/src python tests/runtime/make_older_pickles.py

The outbreak is simulated. Beside the pickles, `values.json` has some numbers that the release worked out from them.
"""

import contextlib
import json
import pickle
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cilm
from cilm.model.bound import bind

HERE = Path(__file__).resolve().parent
AT = {"alpha": 0.3, "beta": 2.0}
QUICK = {"seed": 1, "chains": 2, "draws": 20, "warmup": 20}


def simulated_outbreak():
    x, y = np.random.default_rng(1).uniform(0, 6, (2, 24))
    table = pd.DataFrame({"x": x, "y": y, "side": np.where(x < 3, "west", "east"), "infected": np.nan})
    table.loc[0, "infected"] = 0
    return cilm.simulate(cilm.Model(), cilm.read_outbreak(table, period=3), AT, (1, 7), seed=2)


def bound_models(outbreak):
    """What used fits of many other models would hold."""
    table = outbreak.to_frame().assign(side=outbreak.covariates["side"], herd=np.arange(1.0, 25))
    outbreak = cilm.read_outbreak(table, infected="infected", period=3)
    detected = cilm.read_outbreak(table[["x", "y", "infected"]], detected="infected", latent=1, period=3)
    models = [
        cilm.Model("side", "m4", vary=["alpha"], susceptibility="log(herd) + side", transmissibility="herd"),
        cilm.Model("side", "m1", regions="side", alarm="exponential", drift=True),
        cilm.Model(spark="constant", spark_covariates="herd", networks={"near": cilm.Network(column="side")}),
        cilm.Model(susceptibility="herd", susceptibility_form="power-sum", kernel="cauchy", alarm="hill"),
        cilm.Model(transmissibility="herd", transmissibility_form="linear", alarm="threshold"),
    ]
    hidden = cilm.Model(delay=2, uncertain=["latent", "period"], drift=True)
    return [*(bind(model, outbreak, None, 1) for model in models), bind(hidden, detected, None, 1)]


def pickles_and_values():
    pickles, values = {}, {}

    def keep(name, item):
        pickles[name] = pickle.dumps(item)
        return item

    keep("model", cilm.Model(cilm.DPMM(), kernel="offset-power:2", priors={"beta": "gamma(4, 2)"}))
    keep("regional model", cilm.Model(cilm.KMeans(2), regions="side", adjacency=[("west", "east")]))
    keep("hidden model", cilm.Model(delay=2))
    keep("network", cilm.Network(pd.DataFrame({"from": [1, 2], "to": [2, 3]})))
    names = ["power", "offset-power:2", "exponential", "gaussian", "cauchy"]
    keep("kernels", [cilm.Model(kernel=name).kernel for name in names])
    ring = keep("control", cilm.Control(cull_radius=[1, 2], delay=1))
    keep("only cases", cilm.read_outbreak(pd.DataFrame({"x": [0, 1, 2], "y": 0, "infected": [1, 2, 3]})))

    outbreak = simulated_outbreak()
    fit = keep("fit", cilm.fit(cilm.Model(), outbreak, **QUICK))
    composite = cilm.fit(cilm.Model("side"), outbreak, **QUICK)
    flattered = replace(composite, partition=replace(composite.partition, saw_infections_until=7))
    keep("outbreak", outbreak)
    keep("partition", composite.partition)
    likelihood = cilm.Likelihood(cilm.Model(), outbreak)
    values["likelihood"] = likelihood(AT)
    keep("likelihood", likelihood)
    keep("prediction", cilm.predict(fit, 3, simulations=20, controls={"ring": ring}, seed=1))
    keep("attribution", cilm.attribute(fit))
    keep("comparison", cilm.compare({"full": fit, "composite": composite}))
    keep("backtest", cilm.backtest(cilm.Model(), outbreak, origins=[4], steps=2, simulations=20, **QUICK))
    keep("held-out comparison", cilm.compare({"full": fit, "composite": composite}, holdout=4))
    keep("barred comparison", cilm.compare({"full": fit, "composite": flattered}, holdout="none"))
    keep("report", cilm.report(fit, "report", simulations=20, controls={}))

    # A fit that has been used also holds its bound model, whose classes are private.
    keep("used fit", fit)
    keep("used composite fit", composite)
    hidden = cilm.load(HERE.parent / "inference/format-2.nc")
    assert hidden._runs
    keep("used hidden fit", hidden)
    keep("bound models", bound_models(outbreak))
    values["medians"] = fit.summary()["median"].to_dict()
    values["undetected"] = int(hidden.undetected.sum())
    return pickles, values


if __name__ == "__main__":
    warnings.simplefilter("ignore", cilm.CilmWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        pickles, values = pickles_and_values()
    with zipfile.ZipFile(HERE / "older-pickles.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("values.json", json.dumps(values))
        for name, content in pickles.items():
            archive.writestr(f"{name}.pickle", content)
