"""One model, described both to the package and to its twin."""

import numpy as np
from twin import Twin

import cilm
from cilm.data.network import Edges


def model_and_twin(
    outbreak,
    window,
    rng,
    clustered=True,
    spark="none",
    forms=None,
    network=False,
    regions=False,
    vary=(),
    **shared,
):
    """`outbreak` comes from `random_table`."""
    table, size = outbreak.covariates, len(outbreak)
    ours, theirs = {}, {"covariates": {}}
    for role, form in zip(("susceptibility", "transmissibility"), forms or (), strict=False):
        ours |= {role: "z + w", f"{role}_form": form}
        theirs["covariates"][role] = (form, ["z", "w"])
    if forms and spark == "constant":
        ours["spark_covariates"], theirs["covariates"]["spark"] = "z", ("log-linear", ["z"])
    if network:
        ends = np.unique(rng.integers(0, size, (8 * size, 2)), axis=0)
        first = rng.integers(-2, 5, len(ends))
        edges = (*ends.T, rng.random(len(ends)), first * 1.0, first + rng.integers(0, 8, len(ends)) * 1.0)
        ours["networks"] = {"trade": Edges(*edges)}
        theirs["networks"] = {"trade": list(zip(*edges, strict=True))}
    if regions:
        ours["regions"], theirs["regions"] = "county", table["county"].to_numpy()
    model = cilm.Model(
        "zone" if clustered else None, spark, vary=vary, condition_on_unexplained=True, **ours, **shared
    )
    return model, Twin(outbreak, window, table["zone"] if clustered else None, spark, **theirs, **shared)
