"""R-hat and effective sample size, for the mixture's traces and for a fit's rank-normalised draws.

They are tested against ArviZ's, whose import takes ten times as long as a fit.
"""

import math

import numpy as np

from cilm.runtime.arrays import Floats


def halves(draws: Floats) -> Floats:
    """Split each chain in two, so that a drift shows as disagreement. Chains and draws are the last two axes."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def r_hat(chains: Floats) -> float:
    """Give the potential scale reduction factor, from one row of draws for each chain."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    if np.ptp(chains) == 0:
        return 1.0
    # Chains that are each constant, but differ, get a large value that JSON can hold.
    return math.sqrt((length - 1) / length + between / max(within, 1e-6 * between))


def effective_size(chains: Floats) -> float:
    """Give the effective sample size, from one row of draws for each chain.

    The autocorrelations are summed by Geyer's initial monotone sequence, as in Vehtari et al. (2021).
    """
    if np.ptp(chains) < 1e-15:
        return chains.size
    correlation = _autocorrelation(chains)
    n_pairs = max((len(correlation) - 1) // 2, 1)
    pairs = correlation[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    last = np.append(
        pairs[:-1] > 0, False
    ).argmin()  # the first pair that is not positive, or else the final one
    # The first half of the pair that ends the sequence steadies the estimate for antithetic chains.
    tail = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0.0)
    autocorrelation_time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + tail
    return chains.size / max(autocorrelation_time, 1 / math.log10(chains.size))


def _autocorrelation(chains: Floats) -> Floats:
    """Give the autocorrelation at each lag, over all chains. It is the higher for chains whose means differ."""
    n_chains, length = chains.shape
    means = chains.mean(axis=1)
    power = np.abs(np.fft.rfft(chains - means[:, None], 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    variance = covariance[0] + (means.var(ddof=1) if n_chains > 1 else 0.0)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1.0
    return correlation
