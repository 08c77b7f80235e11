"""Summaries of draws, and whether they can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.inference.chains import Settings
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005


def summarise(draws: Mapping[str, Floats], n_runs: int = 1) -> pd.DataFrame:
    """The chains may be `n_runs` runs on different posteriors. Mixing is then judged within each."""
    from arviz_stats.base import array_stats

    chains = np.array(list(draws.values()))
    pooled, runs = chains.reshape(len(draws), -1), np.split(chains, n_runs, axis=1)
    if runs[0].shape[1] == 1:  # a lone chain is judged by its halves
        half = chains.shape[2] // 2
        runs = [run[:, :, : 2 * half].reshape(len(draws), 2, half) for run in runs]
    low, high = array_stats.hdi(pooled, 0.95).T
    with np.errstate(all="ignore"):
        columns = {
            "median": np.median(pooled, axis=1),
            "sd": pooled.std(axis=1, ddof=1),
            "hdi_low": low,
            "hdi_high": high,
            "ess_bulk": np.sum([array_stats.ess(run) for run in runs], axis=0),
            "r_hat": np.max([array_stats.rhat(run) for run in runs], axis=0),
        }
    return pd.DataFrame(columns, index=pd.Index(list(draws), name="parameter"))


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
