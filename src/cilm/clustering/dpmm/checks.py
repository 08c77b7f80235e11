"""Whether the mixture's chains can be trusted, judged only by what relabelling cannot change."""

import math

import numpy as np

from cilm.calculus.mixing import halves, r_hat
from cilm.clustering.dpmm.mixture import SPATIAL_RANGE, Data
from cilm.clustering.methods import DPMM, MAX_COMPONENTS
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import listing
from cilm.runtime.limits import MAX_DRAWS

MOST_R_HAT = 1.1
MOST_DISAGREEMENT = 1.1
_NEGLIGIBLE_LOSS = 0.05  # nats: about one individual in 200 placed differently
_NEARLY_FULL = 0.9  # of the components
OFTEN = 0.05  # of the draws


def disagreement(losses: Floats, chain_of: Ints) -> float:
    """How much further apart partitions lie between chains than within one. 1 when the chains agree."""
    same = chain_of[:, None] == chain_of
    within = losses[same].sum() / (same.sum() - len(same))
    return float((losses[~same].mean() + _NEGLIGIBLE_LOSS) / (within + _NEGLIGIBLE_LOSS))


def _parameters(data: Data) -> list[str]:
    varying = {"omega_x": data.least_omega_x < math.inf, "omega_y": data.least_omega_y < math.inf}
    return [name for name, used in {"gamma": True, **varying, "phi": data.temporal}.items() if used]


def r_hats(data: Data, traces: np.ndarray) -> dict[str, float]:
    names = ("n_clusters", "log_density", *_parameters(data))
    return {f"r_hat_{name}": r_hat(halves(traces[name])) for name in names}


def share_nearly_full(traces: np.ndarray, n_components: int) -> float:
    return float(np.mean(traces["n_clusters"] >= _NEARLY_FULL * n_components))


def diagnose(
    data: Data, method: DPMM, traces: np.ndarray, losses: Floats, chain_of: Ints
) -> dict[str, float]:
    """`traces` has a row for each chain, and `losses` compares the kept partitions."""
    counts = traces["n_clusters"]
    found = {f"median_{name}": np.median(traces[name]) for name in ("n_clusters", *_parameters(data))}
    found["n_clusters_low"], found["n_clusters_high"] = np.quantile(counts, [0.025, 0.975], method="nearest")
    found["share_nearly_full"] = share_nearly_full(traces, method.max_clusters)
    found |= r_hats(data, traces)
    found |= {"max_clusters": method.max_clusters, "iterations": method.iterations, "n_used": len(data.x)}
    if 1 < method.chains < len(chain_of):
        found["disagreement"] = disagreement(losses, chain_of)
    return {name: float(value) for name, value in found.items()}


def signs_of_no_convergence(diagnostics: dict[str, float]) -> list[str]:
    high = {
        name.removeprefix("r_hat_"): value
        for name, value in diagnostics.items()
        if name.startswith("r_hat_") and value > MOST_R_HAT
    }
    signs = [f"R-hat for {max(high, key=high.__getitem__)} is {max(high.values()):.2f}"] if high else []
    if diagnostics.get("disagreement", 1.0) > MOST_DISAGREEMENT:
        signs.append(f"chains' partitions disagree by a factor of {diagnostics['disagreement']:.2f}")
    return signs


def chain_warnings(diagnostics: dict[str, float], method: DPMM, data: Data) -> list[str]:
    messages, n = [], len(data.x)
    if signs := signs_of_no_convergence(diagnostics):
        messages.append(
            f"The clustering has not converged: {listing(signs)} (aim for {MOST_R_HAT} or less). "
            "Another seed may give other clusters. "
            f"Run longer, as with --dpmm iterations={min(5 * method.iterations, MAX_DRAWS)}."
        )
    if diagnostics["share_nearly_full"] > OFTEN and method.max_clusters < n:
        more = min(2 * method.max_clusters, MAX_COMPONENTS)
        remedy = (
            f"Allow more, as with --dpmm max_clusters={more}" if more > method.max_clusters else "Try K-means"
        )
        messages.append(
            f"The limit of {method.max_clusters} clusters binds: {diagnostics['share_nearly_full']:.0%} "
            f"of the draws use at least {math.ceil(_NEARLY_FULL * method.max_clusters)}, so the clusters "
            f"may be fewer and wider than the data ask for. {remedy}."
        )
    # The prior's slope in log omega, over the data's precision of 2n, shifts omega by this many sd.
    shape, rate = method.omega_prior
    widest = max(diagnostics.get(f"median_omega_{axis}", 0.0) for axis in "xy")
    pull, suited = (rate * widest - shape + 1) / math.sqrt(2 * n), SPATIAL_RANGE / (data.hi - data.lo)
    if pull > 1 and suited < rate / 2:
        messages.append(
            f"The prior on the clusters' width pulls it down by {pull:.1f} sd, which can break them up: the "
            f"map is rescaled to a side of {data.hi - data.lo:,.0f}, the range of the times. Use a longer "
            f'time step, or --dpmm "omega_prior=(1.5, {suited:.2g})".'
        )
    return messages
