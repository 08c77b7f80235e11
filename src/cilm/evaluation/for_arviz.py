"""A fit in ArviZ's groups."""

from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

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
from cilm.simulation.predict import Plan, simulate_fit, what_is_recorded

_MOST_TERMS, _FEWEST_DRAWS = 20_000_000, 25  # by default. The draws are those of each chain.


def to_arviz(fit: Fit, draws: int | None) -> Any:
    chains, length = fit.sample_stats["diverging"].shape
    affordable = max(_MOST_TERMS // (chains * len(fit.outbreak)), _FEWEST_DRAWS)
    draws = min(affordable, length) if draws is None else whole_number("draws", draws, 1, length)
    kept = evenly_spaced(draws, length)  # as `_spaced_draws` takes them
    groups: dict[str, Any] = {
        name: group.isel(draw=kept) for name, group in draws_as_groups(vars(fit)).items()
    }

    def by_draw(values: np.ndarray, name: str, axis: dict[str, Any]) -> xr.Dataset:
        coords = {"chain": np.arange(chains), "draw": kept, **axis}
        return xr.Dataset({name: (list(coords), values.reshape(chains, draws, -1))}, coords)

    with using(None):
        plan, n = Plan.of_check(fit), chains * draws
        if not fit.has_hidden_times:
            who = np.flatnonzero(outcomes(fit).any(axis=0))
            groups["log_likelihood"] = by_draw(
                _terms(fit, n, who), "infection", {"id": fit.outbreak.ids[who]}
            )
        (tally,) = simulate_fit(fit, plan, n, fit.seed)
    name, observed = what_is_recorded(fit, plan)
    name, known = name.replace(" ", "_"), np.isfinite(observed)
    time = {"time": pd.Index(fit.outbreak.calendar.times(fit.window.steps[known]))}
    curves = tally.incidence if not fit.has_hidden_times else tally.detections
    if known.any():
        groups["posterior_predictive"] = by_draw(curves[:, known], name, time)
        groups["observed_data"] = xr.Dataset({name: ("time", observed[known].astype(np.int64))}, time)
    if _wants_inference_data():
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _terms(fit: Fit, n: int, who: Ints) -> Floats:
    """By draw and individual."""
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
