"""The farm posterior of M4 by quadrature, with no code from the package, beside the sampler's.

The density of delta levels off to the left, where only clusters with one infectious farm transmit. That tail
is easy to miss, and it adds to WAIC.

python verification/m4_quadrature.py
"""

import itertools

import numpy as np
import pandas as pd
from common import FARM_FILE, FARM_WINDOW, farms, require

import cilm

ALPHA, BETA = np.geomspace(0.002, 0.02, 25), np.linspace(0.02, 1.6, 24)
BETA_BETWEEN, DELTA = np.linspace(0.4, 1.7, 32), 1.5 * np.sinh(np.linspace(-4.2, 1.0, 70))


def pressures():
    """Σ d^−beta, and Σ n^delta · D^−beta_between, over each farm's escapes and then at its infection."""
    table = pd.read_csv(FARM_FILE)
    xy, labels = table[["X", "Y"]].to_numpy(), pd.factorize(table["k20"])[0]
    infected, steps = table["Exposed"].replace(0, np.inf).to_numpy()[:, None], np.arange(30, 51)
    infectious = ((infected + 5 < steps) & (steps <= infected + 9)) * 1.0
    events = np.array([steps < infected, steps == infected]) * 1.0
    member = np.eye(20)[labels]
    centroids, counts = member.T @ xy / member.sum(axis=0)[:, None], member.T @ infectious
    d, gaps = (np.linalg.norm(p[:, None] - p, axis=2) + np.diag([np.inf] * len(p)) for p in (xy, centroids))
    d[labels[:, None] != labels] = np.inf
    within = [(events * (d**-beta @ infectious)).sum(axis=2) for beta in BETA]
    between = [
        (events * (gaps**-decay @ (np.maximum(counts, 1) ** delta * (counts > 0)))[labels]).sum(axis=2)
        for delta, decay in itertools.product(DELTA, BETA_BETWEEN)
    ]
    return np.array(within), np.array(between), events[1].any(axis=1)


def moments():
    """For each delta: the posterior mass, and its products with each farm's term, square and exponential."""
    within, between, is_case = pressures()
    sums = np.zeros((len(DELTA), 4, len(is_case)))
    # The priors, times the widths of the grid's cells.
    log_prior = (1.5 * np.log(ALPHA) - ALPHA)[:, None] + np.log(BETA) - 3 * BETA
    for (place, decay), spark in zip(
        itertools.product(range(len(DELTA)), BETA_BETWEEN), between, strict=True
    ):
        rates = ALPHA[:, None, None, None] * (within + spark)
        terms = -rates[:, :, 0]
        terms[..., is_case] += np.log(-np.expm1(-rates[:, :, 1, is_case]))
        weight = np.exp(terms.sum(axis=2) + 1000 + log_prior - 3 * decay - DELTA[place] ** 2 / 200)
        weight *= decay * np.hypot(DELTA[place], 1.5)
        sums[place] += [np.tensordot(weight, x, 2) for x in (terms * 0 + 1, terms, terms**2, np.exp(terms))]
    return sums


def waic(sums):
    mass, mean, square, density = sums.sum(axis=0)
    return -2 * (np.log(density / mass) - square / mass + (mean / mass) ** 2).sum()


def main():
    sums = moments()
    mass = sums[:, 0, 0] / sums[:, 0, 0].sum()
    sd = np.sqrt(mass @ DELTA**2 - (mass @ DELTA) ** 2)
    print(
        f"Quadrature: WAIC {waic(sums):.2f}, sd of delta {sd:.2f}, {mass[DELTA < -2.5].sum():.1%} below -2.5"
    )
    print(f"Quadrature without that tail: WAIC {waic(sums[DELTA > -2.5]):.2f}")
    fits = [cilm.fit(cilm.Model("k20", "m4"), farms(), FARM_WINDOW, seed=seed) for seed in range(10)]
    found = np.array([fit.waic for fit in fits])
    print(f"Sampler, 10 seeds: WAIC {found.mean():.2f}, from {found.min():.2f} to {found.max():.2f}")
    require(abs(found.mean() - waic(sums)) < 4 * found.std(ddof=1) / np.sqrt(10), "the two WAICs agree")


if __name__ == "__main__":
    main()
