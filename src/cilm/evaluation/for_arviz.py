"""A fit in the groups that ArviZ expects: its draws, their log-likelihoods, and simulations beside the record."""

from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cilm.data.outbreak import Outbreak
from cilm.evaluation.comparable import outcomes
from cilm.inference.result import Fit
from cilm.inference.storage import draws_as_groups
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.pointwise import block_program, blocks
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import whole_number
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import using
from cilm.simulation.posterior_predictive import simulate_check

_MOST_TERMS = 20_000_000
"""By default, draws are thinned so that there are at most this many log-likelihoods."""
_FEWEST_DRAWS = 25
"""That thinning leaves at least this many draws in each chain."""


def to_arviz(fit: Fit, draws: int | None) -> Any:
    """The work of `Fit.to_arviz`, which describes the arguments and the result."""
    n_chains, length = fit.sample_stats["diverging"].shape
    if draws is None:
        affordable = max(_MOST_TERMS // (n_chains * len(fit.outbreak)), _FEWEST_DRAWS)
        draws = min(affordable, length)
    else:
        draws = whole_number("draws", draws, 1, length)
    # `PosteriorSample.spaced` takes these same draws from each chain, so all the groups line up.
    kept = evenly_spaced(draws, length)
    coords = {"chain": np.arange(n_chains), "draw": kept}

    whole = draws_as_groups(fit.draws, fit.sample_stats, fit.version)
    groups: dict[str, Any] = {name: group.isel(draw=kept) for name, group in whole.items()}
    with using(None):
        if not fit.has_hidden_times:
            who = np.flatnonzero(outcomes(fit).any(axis=0))
            terms = _log_likelihoods(fit, n_chains * draws, who)
            groups["log_likelihood"] = _by_draw(
                "infection", terms, coords | {"id": _labels(fit.outbreak, who)}
            )
        groups |= _predictive_groups(fit, coords)
    if _wants_inference_data():
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _labels(outbreak: Outbreak, who: Ints) -> np.ndarray:
    """The ids of some individuals. Under clean restocking, a farm's later flocks are numbered, as in "A7/2"."""
    farms = outbreak.farms
    number = who - farms.first_flock[farms.of[who]] + 1
    labels = outbreak.ids[who]
    if (number == 1).all():
        return labels
    return np.array([own if n == 1 else f"{own}/{n}" for own, n in zip(labels, number, strict=True)], object)


def _by_draw(name: str, values: np.ndarray, coords: dict[str, Any]) -> xr.Dataset:
    """A group of one variable. `values` has a row for each draw, and `coords` has chain, draw and one more axis."""
    by_chain = values.reshape(len(coords["chain"]), len(coords["draw"]), -1)
    return xr.Dataset({name: (list(coords), by_chain)}, coords)


def _predictive_groups(fit: Fit, coords: dict[str, Any]) -> dict[str, xr.Dataset]:
    """The window simulated once for each draw, and the recorded counts, at the steps that the record covers."""
    check = simulate_check(
        fit.posterior, fit.conditioned, len(coords["chain"]) * len(coords["draw"]), fit.seed
    )
    observed = check.recorded.by_step
    known = np.isfinite(observed)
    if not known.any():
        return {}
    name = check.recorded.name.replace(" ", "_")
    time = {"time": pd.Index(fit.outbreak.calendar.times(fit.window.steps[known]))}
    return {
        "posterior_predictive": _by_draw(name, check.simulated[:, known], coords | time),
        "observed_data": xr.Dataset({name: ("time", observed[known].astype(np.int64))}, time),
    }


def _log_likelihoods(fit: Fit, n: int, who: Ints) -> Floats:
    """The log-likelihood of each individual in `who`, as a column, at each of n evenly spaced draws, as a row."""
    require_memory(24.0 * n * len(who), "Holding every log-likelihood", "Give to_arviz fewer draws.")
    runs = []
    for bound, history, points in fit.posterior.spaced(n):
        approx = AdaptiveLikelihood(bound, history, held=True).accurate_over(points)
        terms = np.zeros((len(points), len(who)))
        for block in blocks(approx):
            own = np.isin(block.who, who)
            terms[:, np.searchsorted(who, block.who[own])] = block_program(approx, block).many(points)[:, own]
        runs.append(terms)
    return np.concatenate(runs)


def _wants_inference_data() -> bool:
    """ArviZ has its own class before version 1, and from then on takes xarray's."""
    try:
        return version("arviz").startswith("0.")
    except PackageNotFoundError:
        return False
