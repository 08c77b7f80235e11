"""Summaries of draws, and whether they can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.calculus.mixing import effective_size, halves, r_hat
from cilm.inference.chains import Settings
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005
UNDETECTED = "undetected"
_COLUMNS = ("median", "sd", "hdi_low", "hdi_high", "ess_bulk", "r_hat")


def monitored(draws: Mapping[str, Floats], undetected: np.ndarray | None) -> dict[str, Floats]:
    """What must converge: the parameters and, unless it never changes, the number undetected."""
    varies = undetected is not None and np.ptp(undetected) > 0
    return {**draws, **({UNDETECTED: np.asarray(undetected, float)} if varies else {})}


def summarise(draws: Mapping[str, Floats], n_runs: int = 1) -> pd.DataFrame:
    """The chains may be `n_runs` runs on different posteriors. Mixing is then judged within each."""
    index = pd.Index(list(draws), name="parameter")
    if not draws:
        return pd.DataFrame(index=index, columns=list(_COLUMNS), dtype=float)
    chains = np.array(list(draws.values()))
    pooled = chains.reshape(len(draws), -1)
    low, high = np.array([_shortest_interval(row, 0.95) for row in pooled]).T
    ess, r_hats = np.zeros(len(draws)), []
    with np.errstate(all="ignore"):
        for run in np.split(chains, n_runs, axis=1):
            bulk, folded = _normal_scores(halves(run)), _normal_scores(_folded(halves(run)))
            ess += list(map(effective_size, bulk))
            r_hats += [list(map(r_hat, scores)) for scores in (bulk, folded)]
    stuck = np.ptp(pooled, axis=1) == 0
    worst = np.where(stuck, np.nan, np.max(r_hats, axis=0))
    columns = np.median(pooled, axis=1), pooled.std(axis=1, ddof=1), low, high, ess, worst
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), index=index)


def _shortest_interval(draws: Floats, share: float) -> tuple[float, float]:
    ordered, span = np.sort(draws), int(share * len(draws))
    low = np.argmin(ordered[span:] - ordered[: len(draws) - span])
    return ordered[low], ordered[low + span]


def _folded(chains: Floats) -> Floats:
    """Ranks as |draw − median| does. The two middle draws tie exactly, or rounding would move R-hat."""
    middle = chains[0].size // 2
    ordered = np.partition(chains.reshape(len(chains), -1), (middle - 1, middle))
    below, above = ordered[:, middle - 1, None, None], ordered[:, middle, None, None]
    return np.maximum(below - chains, chains - above)


def _normal_scores(chains: Floats) -> Floats:
    """Each parameter's draws, rank-normalised as in Vehtari et al. (2021). Ties share their mean rank."""
    from scipy.special import ndtri

    size = chains[0].size
    by_twice_rank = ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(chains.shape)
    for out, values in zip(scores, chains, strict=True):
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        out[:] = by_twice_rank[2 * np.cumsum(counts) - counts + 1][which].reshape(values.shape)
    return scores


def convergence_warnings(summary: pd.DataFrame, diverging: Floats, settings: Settings) -> list[str]:
    notes = []
    longer = (
        f"Run longer, with --draws {4 * max(settings.draws, 500)} --warmup {2 * max(settings.warmup, 500)}"
    )
    if len(stuck := summary.index[summary["r_hat"].isna()]):
        notes.append(
            f"The fit has not converged: the draws of {listing(stuck)} never moved. Do not rely on the estimates. "
            "Check any --fixed and --prior, or simplify the model."
        )
    elif len(unmixed := summary.index[summary["r_hat"] > MOST_R_HAT]):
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
