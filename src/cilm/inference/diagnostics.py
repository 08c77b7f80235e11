"""Summaries of draws, and whether they can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.calculus.convergence import effective_size, halves, r_hat
from cilm.inference.chains import Settings
from cilm.inference.stopping import Stopped, stopped_warning
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice

MOST_R_HAT = 1.01
"""A fit has not converged if any R-hat is above this."""
LEAST_ESS = 400
"""A fit has not converged if any bulk effective sample size is below this."""
MOST_DIVERGENT = 0.005
"""A fit has not converged if this share of its draws diverged, or more."""
UNDETECTED = "undetected"
"""The name of the summary's row for the number who are infected and not yet detected."""
_COLUMNS = ("median", "sd", "hdi_low", "hdi_high", "ess_bulk", "r_hat")


def monitored(draws: Mapping[str, Floats], undetected: np.ndarray | None) -> dict[str, Floats]:
    """The draws of all that must converge: the parameters and, unless it never changes, the number undetected."""
    quantities = dict(draws)
    if undetected is not None and np.ptp(undetected) > 0:
        quantities[UNDETECTED] = np.asarray(undetected, float)
    return quantities


def summarise(draws: Mapping[str, Floats], n_runs: int = 1) -> pd.DataFrame:
    """A row for each quantity, with its median, sd, 95% highest-density interval, bulk ESS and R-hat.

    Args:
        draws: For each quantity, an array of chains by draws. One that never moved gets an R-hat of NaN.
        n_runs: The chains may be this many equal runs on different posteriors. Mixing is then judged within each
            run: the effective sizes are added, and the worst R-hat is given.
    """
    index = pd.Index(list(draws), name="parameter")
    if not draws:
        return pd.DataFrame(index=index, columns=list(_COLUMNS), dtype=float)
    chains = np.array(list(draws.values()))
    pooled = chains.reshape(len(draws), -1)
    low, high = np.array([_shortest_interval(row, 0.95) for row in pooled]).T
    ess, worst_r_hat = _mixing(chains, n_runs)
    is_stuck = np.ptp(pooled, axis=1) == 0
    columns = {
        "median": np.median(pooled, axis=1),
        "sd": pooled.std(axis=1, ddof=1),
        "hdi_low": low,
        "hdi_high": high,
        "ess_bulk": ess,
        "r_hat": np.where(is_stuck, np.nan, worst_r_hat),
    }
    return pd.DataFrame(columns, index=index)


def _mixing(chains: Floats, n_runs: int) -> tuple[Floats, Floats]:
    """Each quantity's bulk effective size and split R-hat, from an array by quantity, chain and draw.

    R-hat is the larger of that of the draws, which compares the chains' locations, and that of the folded draws,
    which compares their spreads.
    """
    ess = np.zeros(len(chains))
    r_hats = []
    with np.errstate(all="ignore"):
        for run in np.split(chains, n_runs, axis=1):
            bulk = _normal_scores(halves(run))
            folded = _normal_scores(_folded(halves(run)))
            ess += [effective_size(scores) for scores in bulk]
            r_hats.append([r_hat(scores) for scores in bulk])
            r_hats.append([r_hat(scores) for scores in folded])
    return ess, np.max(r_hats, axis=0)


def _shortest_interval(draws: Floats, share: float) -> tuple[float, float]:
    """The ends of the shortest interval that holds a share of the draws."""
    ordered = np.sort(draws)
    span = int(share * len(draws))
    low = np.argmin(ordered[span:] - ordered[: len(draws) - span])
    return ordered[low], ordered[low + span]


def _folded(chains: Floats) -> Floats:
    """Values that have the same ranks as |draw − median|.

    They are measured from the two middle draws, so that those tie exactly. Otherwise rounding would move R-hat.
    """
    middle = chains[0].size // 2
    ordered = np.partition(chains.reshape(len(chains), -1), (middle - 1, middle))
    below, above = ordered[:, middle - 1, None, None], ordered[:, middle, None, None]
    return np.maximum(below - chains, chains - above)


def _normal_scores(chains: Floats) -> Floats:
    """Each parameter's draws, rank-normalised as in Vehtari et al. (2021). Ties share their mean rank."""
    from scipy.special import ndtri

    size = chains[0].size
    # A mean rank can end in a half, so the table of scores is indexed by twice the rank.
    by_twice_rank = ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(chains.shape)
    for out, values in zip(scores, chains, strict=True):
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        out[:] = by_twice_rank[2 * np.cumsum(counts) - counts + 1][which].reshape(values.shape)
    return scores


def convergence_warnings(
    summary: pd.DataFrame, diverging: Floats, settings: Settings, stopped: Stopped | None = None
) -> list[Notice]:
    """The reasons not to trust a fit's draws, and any mark that it was `stopped`. A sound, whole fit has none."""
    faults = [*_mixing_warnings(summary, settings), *_divergence_warnings(diverging, settings)]
    if stopped is None:
        return faults
    # The usual remedies would mislead, since the chains only lacked time.
    faults = [fault.changed(remedy="", options={}) for fault in faults]
    return [stopped_warning(stopped, settings.draws, summary), *faults]


def has_mixed(summary: pd.DataFrame) -> bool:
    """Whether every quantity passes on both R-hat and its effective draws."""
    return bool(((summary["r_hat"] <= MOST_R_HAT) & ~(summary["ess_bulk"] < LEAST_ESS)).all())


def _mixing_warnings(summary: pd.DataFrame, settings: Settings) -> list[Notice]:
    """The worst of three faults: draws that never moved, chains that disagree, and too few effective draws."""
    longer = {"draws": 4 * max(settings.draws, 500), "warmup": 2 * max(settings.warmup, 500)}
    run_longer = f"Run longer, with --draws {longer['draws']} --warmup {longer['warmup']}"
    if len(stuck := summary.index[summary["r_hat"].isna()]):
        notice = Notice(
            f"The fit has not converged: the draws of {listing(stuck)} never moved. Do not rely on the estimates.",
            "Check any --fixed and --prior, or simplify the model.",
            code="not-converged",
            options={"fixed": None, "priors": None},
        )
    elif len(unmixed := summary.index[summary["r_hat"] > MOST_R_HAT]):
        notice = Notice(
            f"The fit has not converged: R-hat reaches {summary['r_hat'].max():.3f}, above {MOST_R_HAT}, for "
            f"{listing(unmixed)}. Do not rely on the estimates.",
            f"{run_longer}; if that fails, simplify the model.",
            code="not-converged",
            options=longer,
        )
    elif len(scarce := summary.index[summary["ess_bulk"] < LEAST_ESS]):
        notice = Notice(
            f"The fit has not converged far enough: as few as {summary['ess_bulk'].min():.0f} effective draws, "
            f"against the {LEAST_ESS} that steady intervals need, for {listing(scarce)}.",
            f"{run_longer}.",
            code="not-converged",
            options=longer,
        )
    else:
        return []
    return [notice]


def _divergence_warnings(diverging: Floats, settings: Settings) -> list[Notice]:
    if diverging.mean() < MOST_DIVERGENT:
        return []
    higher_target = f"{1 - (1 - settings.target_accept) / 5:.4g}"
    return [
        Notice(
            f"{diverging.sum():,.0f} of {diverging.size:,} draws diverged, so part of the posterior may be missed.",
            f"Try --target-accept {higher_target}, or tighter priors with --prior.",
            code="divergences",
            options={"target_accept": float(higher_target), "priors": None},
        )
    ]
