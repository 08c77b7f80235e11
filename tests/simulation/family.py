"""Models from across the family, each with its twin, and fits whose draws are chosen by the test."""

from functools import cache

import numpy as np
from outbreaks import changing, random_table, read
from pairs import model_and_twin
from scipy import stats

import cilm
from cilm.inference.chains import Settings
from cilm.model.bound import bind

LEVEL = 1e-5  # of each statistical test
BOTH = ("log-linear", "linear")
REACH = {"kernel": "offset-power", "alarm_on": "reach"}

FAMILY = {
    "full": {"clustered": False},
    "offset-power": {"clustered": False, "kernel": "offset-power"},
    "exponential": {"clustered": False, "kernel": "exponential"},
    "gaussian": {"clustered": False, "kernel": "gaussian"},
    "cauchy": {"clustered": False, "kernel": "cauchy"},
    "outside": {"clustered": False, "spark": "constant", "forms": BOTH},
    "none": {},
    "constant": {"spark": "constant", "vary": ["epsilon"]},
    "m1": {"spark": "m1", "forms": ("linear", "log-linear"), "vary": ["epsilon"]},
    "m2": {"spark": "m2"},
    "m3": {"spark": "m3", "forms": BOTH, "vary": ["beta", "beta_between"]},
    "m4": {"spark": "m4", "forms": ("power-sum", "power-sum")},
    "network alone": {"clustered": False, "kernel": None, "network": True, "forms": BOTH},
    "network in clusters": {"spark": "m2", "network": True},
    "regions": {"spark": "m2", "regions": True, "vary": ["alpha"]},
    "alarm": {"clustered": False, "spark": "constant", "alarm": "exponential", "network": True},
    "alarm on m1": {"spark": "m1", "alarm": "scaled-exponential", "vary": ["alarm.max"]},
    "alarm by cluster": {"spark": "m2", "alarm": "hill", "alarm_count": "cluster"},
    "alarm on reach": {"clustered": False, "alarm": "threshold", **REACH},
    "reach by cluster": {"spark": "m4", "alarm": "exponential", "alarm_count": "cluster", **REACH},
    "drift": {"clustered": False, "spark": "constant", "drift": True},
    "shared covariates": {"spark": "m1", "forms": ("log-linear",) * 2, "changes": ["both"]},
    "own covariates": {"spark": "constant", "forms": BOTH, "network": True, "changes": ["own"]},
    "absences": {"spark": "m3", "alarm": "exponential", "network": True, "changes": ["absent"]},
    "all change": {"spark": "m2", "forms": BOTH, "drift": True, "changes": ["own", "both", "absent"]},
}

_SPANS = {
    "alpha": (0.02, 0.05),
    "epsilon": (0.01, 0.03),
    "beta": (0.8, 1.6),
    "beta_between": (0.3, 0.6),
    "scale": (2, 4),
    "delta": (0.4, 0.8),
    "network.trade": (2, 4),
    "alarm.level": (8, 12),
    "alarm.half": (0.15, 0.3),
    "alarm.shape": (1, 3),
    "alarm.rate": (0.04, 0.08),
}


def build(size, changes=(), **parts):
    """A model and its twin, on an outbreak with a latent step and with culls."""
    table = random_table(1, size)
    table["x"] += 4 * table["zone"]
    model, twin = model_and_twin(
        changing(read(table, latent=1, period=3), changes), None, np.random.default_rng(1), **parts
    )
    return model, remembering(twin)


def remembering(twin):
    """The same twin, listing the infectious once for each step."""
    twin.infectious = cache(twin.infectious)
    twin.there, twin.value = cache(twin.there), cache(twin.value)
    return twin


def random_point(model, outbreak, seed, window=(1, 2)):
    rng, layout = np.random.default_rng(seed), bind(model, outbreak, window, 0).layout
    point = {name: rng.uniform(*_SPANS.get(name.partition("[")[0], (0.1, 0.6))) for name in layout.names}
    if "alpha" not in point:
        point |= {name: x / 20 for name, x in point.items() if name.startswith("sus") and "power" not in name}
    return point


def fit_at(model, outbreak, window, *points):
    """A fit whose posterior gives equal weight to each of the points."""
    bound, repeats = bind(model, outbreak, window, 0), 10
    rows = np.repeat([bound.point(point) for point in points], repeats, axis=0)
    fit = cilm.Fit(
        model=model,
        outbreak=outbreak,
        window=bound.window,
        partition=bound.partition,
        draws={name: rows[None, :, p] for p, name in enumerate(bound.layout.names)},
        fixed={},
        priors={},
        sample_stats={"diverging": np.zeros((1, len(rows)), bool)},
        lppd=np.zeros(len(outbreak)),
        p_waic=np.zeros(len(outbreak)),
        conditioned=np.zeros(0, int),
        seed=1,
        warnings=(),
        version=cilm.__version__,
        settings=Settings(1, len(rows), 100, 0.8),
    )
    return _Converged(**vars(fit))


class _Converged(cilm.Fit):
    converged = True


def agrees(shares, chances, n):
    """Whether independent shares of n trials fit their chances, one by one and in total."""
    counts = np.round(shares * n)
    tails = np.minimum(stats.binom.cdf(counts, n, chances), stats.binom.sf(counts - 1, n, chances))
    z = (counts.sum() - n * chances.sum()) / np.sqrt(n * (chances * (1 - chances)).sum())
    return tails.min() > LEVEL / (2 * len(chances)) and stats.norm.sf(abs(z)) > LEVEL / 2
