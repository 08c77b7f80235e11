"""R-hat and effective sample size, for the mixture's traces and for a fit's rank-normalised draws.

They are tested against ArviZ's, whose import takes ten times as long as a fit.
"""

import math

import numpy as np

from cilm.runtime.arrays import Floats


def halves(draws: Floats) -> Floats:
    """Each chain as two. Chains and draws are the last two axes."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def r_hat(chains: Floats) -> float:
    """From one row for each chain."""
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    if np.ptp(chains) == 0:
        return 1.0
    # Chains that are each constant, but differ, get a large value that JSON can hold.
    return math.sqrt((length - 1) / length + between / max(within, 1e-6 * between))


def effective_size(chains: Floats) -> float:
    """From one row for each chain, by Geyer's initial monotone sequence, as in Vehtari et al. (2021)."""
    n_chains, length = chains.shape
    if np.ptp(chains) < 1e-15:
        return chains.size
    means = chains.mean(axis=1)
    power = np.abs(np.fft.rfft(chains - means[:, None], 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    variance = covariance[0] + (means.var(ddof=1) if n_chains > 1 else 0.0)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1.0
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = np.append(pairs[:-1] > 0, False).argmin()
    # The first half of the pair that ends the sequence steadies the estimate for antithetic chains.
    tail = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + tail
    return chains.size / max(time, 1 / math.log10(chains.size))
