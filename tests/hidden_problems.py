"""Outbreaks of a few individuals, for each kind of record and each part of the model, with their enumerations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from enumeration import Enumeration
from outbreaks import changing
from pairs import model_and_twin

import cilm
from cilm.data.presence import Absences
from cilm.model.bound import bind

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


def error_of(batches):
    return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


def assert_close(batches, exact, most_error):
    error = error_of(batches)
    assert error.max() < most_error
    assert (np.abs(batches.mean(axis=0) - exact) < 5 * error + 0.002).all()
