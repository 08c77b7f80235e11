"""Whether the mixture's chains can be trusted, judged only by what relabelling cannot change."""

import math

import numpy as np

from cilm.calculus.convergence import halves, r_hat
from cilm.clustering.dpmm.mixture import SPATIAL_RANGE, Data
from cilm.clustering.methods import DPMM, MAX_COMPONENTS
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import listing
from cilm.runtime.limits import MAX_DRAWS
from cilm.runtime.notices import Notice

MOST_R_HAT = 1.1
"""The clustering has not converged if any R-hat is above this."""
MOST_DISAGREEMENT = 1.1
"""The clustering has not converged if the chains' `disagreement` is above this."""
MOST_SHARE_NEARLY_FULL = 0.05
"""The limit on the number of components binds if more of the draws than this use nearly all of them."""
_NEARLY_FULL = 0.9  # the share of the components that counts as nearly all
_NEGLIGIBLE_LOSS = 0.05  # in nats, which is about one individual in 200 placed differently


def disagreement(losses: Floats, chain_of: Ints) -> float:
    """Give how many times further apart partitions lie between chains than within one. It is 1 if they agree."""
    same_chain = chain_of[:, None] == chain_of
    within = losses[same_chain].sum() / (
        same_chain.sum() - len(chain_of)
    )  # no partition is paired with itself
    between = losses[~same_chain].mean()
    return float((between + _NEGLIGIBLE_LOSS) / (within + _NEGLIGIBLE_LOSS))


def _shared_parameters(data: Data) -> list[str]:
    """Name the shared parameters that these data bring into play."""
    names = ["gamma"]
    if data.least_omega_x < math.inf:
        names.append("omega_x")
    if data.least_omega_y < math.inf:
        names.append("omega_y")
    if data.temporal:
        names.append("phi")
    return names


def r_hats(data: Data, traces: np.ndarray) -> dict[str, float]:
    """Give the split R-hat of each quantity that is traced, under its name in the diagnostics."""
    names = ("n_clusters", "log_density", *_shared_parameters(data))
    return {f"r_hat_{name}": r_hat(halves(traces[name])) for name in names}


def share_nearly_full(traces: np.ndarray, n_components: int) -> float:
    """Give the share of the draws in which nearly all the components have members."""
    return float(np.mean(traces["n_clusters"] >= _NEARLY_FULL * n_components))


def diagnose(
    data: Data, method: DPMM, traces: np.ndarray, losses: Floats, chain_of: Ints
) -> dict[str, float]:
    """Make a partition's `diagnostics`.

    `traces` has a row for each chain. `losses` compares the kept partitions, and `chain_of` says whose each is.
    """
    found = {f"median_{name}": np.median(traces[name]) for name in ("n_clusters", *_shared_parameters(data))}
    interval = np.quantile(traces["n_clusters"], [0.025, 0.975], method="nearest")
    found["n_clusters_low"], found["n_clusters_high"] = interval
    found["share_nearly_full"] = share_nearly_full(traces, method.max_clusters)
    found |= r_hats(data, traces)
    found |= {"max_clusters": method.max_clusters, "iterations": method.iterations, "n_used": len(data.x)}
    if 1 < method.chains < len(chain_of):
        found["disagreement"] = disagreement(losses, chain_of)
    return {name: float(value) for name, value in found.items()}


def signs_of_no_convergence(diagnostics: dict[str, float]) -> list[str]:
    """Put into words each check of convergence that failed. The list is empty if the clustering converged."""
    signs = []
    too_high = {
        name.removeprefix("r_hat_"): value
        for name, value in diagnostics.items()
        if name.startswith("r_hat_") and value > MOST_R_HAT
    }
    if too_high:
        worst = max(too_high, key=lambda name: too_high[name])
        signs.append(f"R-hat for {worst} is {too_high[worst]:.2f}")
    if diagnostics.get("disagreement", 1.0) > MOST_DISAGREEMENT:
        signs.append(f"chains' partitions disagree by a factor of {diagnostics['disagreement']:.2f}")
    return signs


def chain_warnings(diagnostics: dict[str, float], method: DPMM, data: Data) -> list[Notice]:
    """Give the warnings that follow from the diagnostics. `method` has the settings that the run ended on."""
    notices = (
        _not_converged(diagnostics, method),
        _limit_binds(diagnostics, method, data),
        _prior_narrows_clusters(diagnostics, method, data),
    )
    return [notice for notice in notices if notice is not None]


def _not_converged(diagnostics: dict[str, float], method: DPMM) -> Notice | None:
    signs = signs_of_no_convergence(diagnostics)
    if not signs:
        return None
    iterations = min(5 * method.iterations, MAX_DRAWS)
    return Notice(
        f"The clustering has not converged: {listing(signs)} (aim for {MOST_R_HAT} or less). "
        "Another seed may give other clusters.",
        f"Run longer, as with --dpmm iterations={iterations}.",
        code="clustering-not-converged",
        options={"dpmm": {"iterations": iterations}},
    )


def _limit_binds(diagnostics: dict[str, float], method: DPMM, data: Data) -> Notice | None:
    share = diagnostics["share_nearly_full"]
    if share <= MOST_SHARE_NEARLY_FULL or method.max_clusters >= len(data.x):
        return None
    cause = (
        f"The limit of {method.max_clusters} clusters binds: {share:.0%} of the draws use at least "
        f"{math.ceil(_NEARLY_FULL * method.max_clusters)}, so the clusters may be fewer and wider than the data "
        "ask for."
    )
    more = min(2 * method.max_clusters, MAX_COMPONENTS)
    if more == method.max_clusters:
        return Notice(cause, "Try K-means.", code="cluster-limit-binds", options={"clusters": None})
    return Notice(
        cause,
        f"Allow more, as with --dpmm max_clusters={more}.",
        code="cluster-limit-binds",
        options={"dpmm": {"max_clusters": more}},
    )


def _prior_narrows_clusters(diagnostics: dict[str, float], method: DPMM, data: Data) -> Notice | None:
    """Warn if the times span so many steps that the rescaled map is far too wide for omega's prior."""
    shape, rate = method.omega_prior
    widest = max(diagnostics.get("median_omega_x", 0.0), diagnostics.get("median_omega_y", 0.0))
    # The prior's slope in log omega, over the data's precision of 2n, shifts omega by this many sd.
    pull = (rate * widest - shape + 1) / math.sqrt(2 * len(data.x))
    suitable_rate = SPATIAL_RANGE / (data.hi - data.lo)
    if pull <= 1 or suitable_rate >= rate / 2:
        return None
    advised = f"{suitable_rate:.2g}"
    return Notice(
        f"The prior on the clusters' width pulls it down by {pull:.1f} sd, which can break them up: the "
        f"map is rescaled to a side of {data.hi - data.lo:,.0f}, the range of the times.",
        f'Use a longer time step, or --dpmm "omega_prior=(1.5, {advised})".',
        code="prior-narrows-clusters",
        options={"step": None, "dpmm": {"omega_prior": (1.5, float(advised))}},
    )
