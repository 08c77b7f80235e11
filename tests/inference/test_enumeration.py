"""The list of all histories against exact results from elsewhere, and its problems against being too easy."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration
from hidden_problems import CHANCE_ERROR, SINGLE_PARTS, moderate_values, problem
from twin import Twin

import cilm
from cilm.inference.hidden.plain_sampler import PlainStep

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

VALUES = {"alpha": 0.3, "beta": 1.5, "seeding": 0.02, "delay.mean": 2, "delay.shape": 3}
REFERENCE_PARTS = [
    {"closed": (2, 3, 6, 8)},
    {"response": [{"zone_radius": 2.1, "zone_effect": 0.8, "zone_duration": 2}], "isolation": 0.7},
]


@pytest.mark.parametrize(("number", "parts"), list(enumerate(REFERENCE_PARTS)))
def test_it_gives_the_reference_chances_to_their_five_digits(shared, number, parts):
    case = json.loads((shared / "reference/response.json").read_text())["exact"][number]
    table = pd.read_csv(shared / "data" / case["data"]).rename(columns={"removed": "culled"})
    outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", latent=1)
    every = Enumeration(Twin(outbreak, (1, 8)), table, lookback=4, latent=1, **parts)
    total, joint = every.infections(VALUES)
    theirs = [[case["infection_times"][who].get(str(t), 0) for t in every.steps] for who in table["id"]]
    np.testing.assert_allclose(joint / total, theirs, rtol=0, atol=0.5e-5)


def without_each_part(every):
    """By name, the enumeration with one part left out."""
    for name, nothing in {"response": [], "isolation": 0.0, "closed": (), "delay_covariates": {}}.items():
        if getattr(every, name):
            yield name, replace(every, **{name: nothing})
    if every.twin.spark_drift:
        yield "spark drift", replace(every, twin=replace(every.twin, spark_drift=False))
    if "leaves" in every.table:
        yield "departures", replace(every, table=every.table.drop(columns="leaves"))


@pytest.mark.parametrize(("seed", "parts"), list(enumerate(SINGLE_PARTS)))
def test_a_sampler_that_left_out_a_part_would_be_far_out(seed, parts):
    bound, every = problem(seed, SINGLE_PARTS[parts])
    _, values = moderate_values(PlainStep(bound), every, np.random.default_rng(seed))
    total, joint = every.infections(values)
    for name, other in without_each_part(every):
        other_total, other_joint = other.infections(values)
        assert np.abs(joint / total - other_joint / other_total).max() > 2 * CHANCE_ERROR, name
