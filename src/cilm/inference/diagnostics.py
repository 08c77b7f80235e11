"""Summaries of draws, and whether they can be trusted."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cilm.inference.chains import Settings
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing
from cilm.runtime.parallel import run_tasks

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005


def summarise(draws: Mapping[str, Floats], n_runs: int = 1) -> pd.DataFrame:
    """The chains may be `n_runs` runs on different posteriors. Mixing is then judged within each."""
    from arviz_stats.base import array_stats

    rows = run_tasks(partial(_summary_row, array_stats, n_runs), draws.values(), "Summarising")
    return pd.DataFrame(list(rows), index=pd.Index(list(draws), name="parameter"))


def _summary_row(array_stats: Any, n_runs: int, chains: Floats) -> dict[str, float]:
    runs = np.split(chains, n_runs)
    if len(runs[0]) == 1:  # a lone chain is judged by its halves
        half = chains.shape[1] // 2
        runs = [run[:, : 2 * half].reshape(2, half) for run in runs]
    low, high = array_stats.hdi(chains.ravel(), 0.95)
    with np.errstate(all="ignore"):
        return {
            "median": float(np.median(chains)),
            "sd": float(chains.std(ddof=1)),
            "hdi_low": low,
            "hdi_high": high,
            "ess_bulk": float(np.sum([array_stats.ess(run) for run in runs])),
            "r_hat": float(np.max([array_stats.rhat(run) for run in runs])),
        }


def convergence_warnings(summary: pd.DataFrame, diverging: Floats, settings: Settings) -> list[str]:
    notes = []
    longer = (
        f"Run longer, with --draws {4 * max(settings.draws, 500)} --warmup {2 * max(settings.warmup, 500)}"
    )
    if len(unmixed := summary.index[~(summary["r_hat"] <= MOST_R_HAT)]):
        notes.append(
            f"The fit has not converged: R-hat reaches {summary['r_hat'].max():.3f}, above {MOST_R_HAT}, for "
            f"{listing(unmixed)}. Do not rely on the estimates. {longer}; if that fails, simplify the model."
        )
    elif len(scarce := summary.index[summary["ess_bulk"] < LEAST_ESS]):
        notes.append(
            f"The fit has not converged far enough: as few as {summary['ess_bulk'].min():.0f} effective draws, "
            f"against the {LEAST_ESS} that steady intervals need, for {listing(scarce)}. {longer}."
        )
    if diverging.mean() >= MOST_DIVERGENT:
        notes.append(
            f"{diverging.sum():,.0f} of {diverging.size:,} draws diverged, so part of the posterior may be missed. "
            f"Try --target-accept {1 - (1 - settings.target_accept) / 5:.4g}, or tighter priors with --prior."
        )
    return notes
