"""Outbreaks of a few individuals, for each kind of record and each part of the model, with their enumerations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from enumeration import Enumeration
from outbreaks import changing
from pairs import model_and_twin

import cilm
from cilm.data.flocks import Flocks
from cilm.data.populations import Populations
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

# The response and the record. A part's "times" replace the random ones, so that every rule has someone to act on.
TIMES = {"detected": [1, 4, NAN, NAN, 5, NAN], "culled": [4, NAN, 3, NAN, NAN, NAN]}
FULL, SPARK = PARTS["power"] | {"times": TIMES}, PARTS["power"] | {"times": TIMES, "spark": "constant"}
ZONES = {"zone_radius": 2.6, "zone_effect": 0.8, "zone_duration": 2}
ESTIMATED_ZONES = ZONES | {"zone_effect": "estimate"}
CLOSED = (0, 2, 3, 6)  # before each of two detections, at a cull, and today
CONFIRMED_AFTER_CULL = {"detected": [1, 4, 5, NAN, NAN, NAN], "culled": [4, NAN, 3, 5, NAN, NAN]}
FLOCKS = {  # The first farm is a case twice, and flocks leave the second and the last with no detection.
    "farm": [0, 0, 1, 1, 2, 3],
    "arrives": [-np.inf, 3, -np.inf, 4, -np.inf, 0],
    "leaves": [2, np.inf, 2, np.inf, np.inf, 5],
    "detected": [1, 5, NAN, NAN, 4, NAN],
    "culled": [2, NAN, NAN, NAN, NAN, NAN],
}
WIDE_WALK = {"spark_drift.sd": 0.8}
SINGLE_PARTS = {
    "zones": FULL | {"response": [ZONES]},
    "estimated zones, delayed and ended": SPARK
    | {"response": [ESTIMATED_ZONES | {"delay": 1, "zone_duration": 3, "start": 2, "end": 4}]},
    "zones that start late": FULL  # The first case is over by then, and the second is overdue.
    | {
        "times": {"detected": [1, 2, NAN, NAN, 6, NAN], "culled": [3, NAN, NAN, NAN, NAN, NAN]},
        "response": [ZONES | {"start": 4}],
    },
    "one measure after another": FULL
    | {"response": [ZONES | {"end": 2}, {"zone_radius": 4, "zone_effect": 0.5, "start": 4}]},
    "zones and isolation that stop everything": SPARK
    | {"response": [ZONES | {"zone_effect": 1.0, "zone_radius": 1.8}], "isolation": 1.0},
    "ban": SPARK | {"network": True, "response": [{"zone_radius": 1.8, "stop_contacts": True}]},
    "ban on cases alone": SPARK | {"network": True, "kernel": None, "response": [{"stop_contacts": "trade"}]},
    "isolation": FULL | {"isolation": 0.7},
    "estimated isolation": SPARK | {"isolation": "estimate", "network": True},
    "spark drift": SPARK | {"spark_drift": True, "fixed": WIDE_WALK},
    "both drifts": SPARK | {"spark_drift": True, "drift": True, "fixed": WIDE_WALK | {"drift.sd": 0.5}},
    "closed": FULL | {"closed": CLOSED},
    "closed for the last two steps": SPARK
    | {"closed": (5, 6), "times": TIMES | {"detected": [1, 4, NAN, NAN, NAN, NAN]}},
    "delay by category": FULL | {"delay_covariates": "species"},
    "delay by a number": SPARK | {"delay_covariates": "z"},
    "tests at culls": FULL | {"tested_at_cull": True, "times": CONFIRMED_AFTER_CULL},
    "flocks": FULL | {"times": FLOCKS},
}
FOUGHT = SINGLE_PARTS | {
    "zones beside networks and spells": SPARK
    | {"response": [ESTIMATED_ZONES], "network": True, "absences": True, "forms": LOG_LINEAR},
    "zones and isolation on m1": PARTS["m1"] | {"times": TIMES, "response": [ZONES], "isolation": 0.7},
    "a ban and isolation on m3": PARTS["m3"]
    | {"times": TIMES, "response": [ESTIMATED_ZONES | {"stop_contacts": True}], "isolation": "estimate"},
    "isolation on m4, with time covariates": IN_TIME["own covariates"]
    | {"times": TIMES, "response": [ZONES], "isolation": "estimate"},
    "zones in separate populations": {"spark": "constant", "times": TIMES, "separate": True}
    | {"response": [ZONES]},
    "zones under an alarm on reach": PARTS["reach"]
    | {"times": TIMES, "response": [ESTIMATED_ZONES], "isolation": 0.7, "closed": CLOSED},
    "everything": SPARK
    | {
        "times": FLOCKS | {"culled": [2, NAN, NAN, NAN, NAN, 3]},
        "forms": LOG_LINEAR,
        "network": True,
        "response": [ESTIMATED_ZONES | {"stop_contacts": True, "zone_radius": 1.8}],
        "isolation": "estimate",
        "spark_drift": True,
        "fixed": WIDE_WALK,
        "closed": CLOSED,
        "delay_covariates": "species + z",
        "tested_at_cull": True,
    },
    "crowding beside zones and isolation": SPARK
    | {"crowding": "frequency:1", "response": [ZONES], "isolation": "estimate"},
}
FOUGHT_RECORDS = [(parts, "detections") for parts in FOUGHT]
FOUGHT_RECORDS += [
    ("zones and isolation on m1", "uncertain period"),
    ("estimated isolation", "uncertain period"),
    ("zones beside networks and spells", "uncertain latent"),
    ("closed", "uncertain latent"),
    ("zones", "tests beside detections"),
    ("everything", "period"),
]
"""Pairs of a key of FOUGHT and one of RECORDS, which are few enough to enumerate."""


def problem(
    seed, parts, tested=False, detected=True, onsets=False, traced=False, period=None, size=5, **record
):
    """A few individuals along a strip, so that some pairs are far."""
    parts = dict(parts)
    given = parts.pop("times", {})
    rng, size = np.random.default_rng(seed), 6 if "farm" in given else 4 if record.get("uncertain") else size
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
    if given:
        table = table.assign(species=["hen", "duck", "duck", "hen", "duck", "hen"][:size])
        table = table.assign(**{name: column[:size] for name, column in given.items()})
    if "farm" in given:
        of_farms = ["x", "y", "z", "w", "zone", "county", "species"]
        table[of_farms] = table.groupby("farm")[of_farms].transform("first")
    of_reading = {name: parts.pop(name) for name in ("closed", "tested_at_cull") if name in parts}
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
        **of_reading,
    )
    record |= {"priors": parts.pop("priors", {})}
    of_model = ("response", "isolation", "delay_covariates", "fixed")
    record |= {name: parts.pop(name) for name in of_model if name in parts}
    response, separate = record.pop("response", []), parts.pop("separate", False)
    outbreak = changing(outbreak, parts.pop("changes", ()), seed)
    if parts.pop(
        "absences", False
    ):  # the first leaves for a step, the second comes late, and the fourth goes
        away = [(0, 3, 3), (1, -np.inf, -1), (1, 5, 5), (3, -1, 0), (3, 2, 2), (3, 6, np.inf)]
        who, first, last = np.array(away).T
        outbreak = replace(outbreak, absences=Absences(who.astype(int), first, last))
    if "farm" in given:
        flocks = Flocks(*(table[name].to_numpy() for name in ("farm", "arrives", "leaves")))
        absences = Absences.between(np.arange(size), flocks.first, flocks.last)
        outbreak = replace(outbreak, flocks=flocks, absences=absences)
    model, twin = model_and_twin(outbreak, WINDOW, rng, **parts)
    model = replace(
        model, condition_on_unexplained=False, lookback=LOOKBACK, delay=2 if detected else None, **record
    )
    model = replace(model, response=[cilm.Control(**settings) for settings in response])
    if separate:
        model = replace(model, clusters=None)
        outbreak = replace(outbreak, populations=Populations("zone", ("0", "1"), zone))
    delay_terms = record.get("delay_covariates", "").split(" + ")
    every = Enumeration(
        twin,
        table,
        LOOKBACK,
        tests,
        latent,
        period or np.inf,
        record.get("cryptic", 0),
        response=response,
        isolation=record.get("isolation", 0.0),
        delay_covariates=dict(delay_column(table, term) for term in delay_terms if term),
        separate=separate,
        **of_reading,
    )
    return bind(model, outbreak, WINDOW, seed), every


def delay_column(table, term):
    """The name of a term's coefficient, and the values that it multiplies."""
    if term == "species":
        return "delay.species[T.hen]", (table["species"] == "hen").to_numpy()
    return f"delay.{term}", table[term].to_numpy()


def named(engine, position):
    return dict(zip(engine.bound.layout.names, engine.outputs.to_points(position), strict=True))


def moderate_position(engine, every, rng):
    """The same as `moderate_coordinates`, for the fast sampler."""
    return moderate_coordinates(engine.bound, engine.outputs.to_points, every, rng)


def moderate_values(plain, every, rng):
    """For a `PlainStep`: some `moderate_coordinates`, and the parameters there by name."""
    bound = plain.data.bound
    free = moderate_coordinates(bound, plain.to_point, every, rng)
    return free, dict(zip(bound.layout.names, plain.to_point(free), strict=True))


def moderate_coordinates(bound, to_point, every, rng):
    """Where neither infection nor escape is nearly certain. Far higher rates lock each case to its source."""
    centres = {"seeding": -2.5, "epsilon": -2.5, "scale": 1, "sensitivity": 1.5, "specificity": 2, "beta": 0}
    centres |= {"zone_effect": 1, "isolation": 1} | dict.fromkeys(every.delay_covariates, 0.8)
    for _ in range(200):
        position, level = rng.normal(-0.6, 0.6, bound.layout.n_free), rng.normal(-1, 1)
        for p, name in enumerate(bound.layout.free):
            usual = 0.7 if name.endswith((".mean", ".shape")) else rng.normal(level, 0.5)
            position[p] = centres.get(name, usual) + rng.normal(0, 0.3)
        values = dict(zip(bound.layout.names, to_point(position), strict=True))
        model, outbreak = bound.model, every.twin.outbreak
        changes = model.drift or model.spark_drift or model.response or model.isolation
        steps = range(1, 7) if changes or outbreak.series or outbreak.flocks else [3]
        if 0.5 < max(every.rate(i, t, values).max() for i in range(4) for t in steps) < 2:
            return position
    raise AssertionError("No parameters give this problem moderate rates.")


def error_of(batches):
    return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


def assert_close(batches, exact, most_error):
    error = error_of(batches)
    assert error.max() < most_error
    assert (np.abs(batches.mean(axis=0) - exact) < 5 * error + 0.002).all()
