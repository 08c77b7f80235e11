"""R-hat, for the mixture's traces and for a fit's rank-normalised draws."""

import math

import numpy as np

from cilm.runtime.arrays import Floats


def halves(draws: Floats) -> Floats:
    """Each chain as two. Chains and draws are the last two axes."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def r_hat(chains: Floats) -> float:
    """From one row for each chain. (Importing a library's would take longer than a whole clustering.)"""
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    if np.ptp(chains) == 0:
        return 1.0
    # Chains that are each constant, but differ, get a large value that JSON can hold.
    return math.sqrt((length - 1) / length + between / max(within, 1e-6 * between))
