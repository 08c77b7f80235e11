"""The farm models in NumPyro, with the same priors as cilm's and none of its code.

Distances and steps of exposure are computed once, so a gradient is one exponential for each pair. The chains
run in parallel with a dense metric on centred covariates, and compiled code is cached on disk.
The seconds that it prints leave out tracing and compiling.

python benchmarks/numpyro_peer.py MODEL
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

FARM_FILE = Path(__file__).resolve().parents[2] / "shared/data/fmd_cumbria.csv"
HERDS = ("Cattle", "Sheep")
numpyro.enable_x64()
numpyro.set_host_device_count(4)
jax.config.update("jax_compilation_cache_dir", str(Path(tempfile.gettempdir()) / "cilm-numpyro-peer"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


class Farms:
    def __init__(self, simulated=None):
        table = pd.read_csv(simulated or FARM_FILE)
        if simulated:
            self.xy, infected = table[["x", "y"]].to_numpy(), table[["infected"]].fillna(np.inf).to_numpy()
            steps, latent, period = np.arange(1, table["infected"].max() + 1), 0, 3
        else:
            self.xy, infected = table[["X", "Y"]].to_numpy(), table[["Exposed"]].replace(0, np.inf).to_numpy()
            steps, latent, period = np.arange(30, 51), 5, 4
            self.herds, self.labels = table[list(HERDS)].to_numpy(float), pd.factorize(table["k20"])[0]
        infectious = (infected + latent < steps) & (steps <= infected + latent + period)
        self.sources, self.cases = (np.flatnonzero(x.any(axis=1)) for x in (infectious, steps == infected))
        self.infectious, self.escaping = infectious[self.sources] * 1.0, (steps < infected) * 1.0
        self.case_step = (infected[self.cases, 0] - steps[0]).astype(int)
        self.exposure = self.escaping @ self.infectious.T
        self.case_exposure = self.infectious.T[self.case_step]
        distance = np.linalg.norm(self.xy[:, None] - self.xy[self.sources], axis=2)
        self.log_d = np.log(np.where(distance > 0, distance, 1))

    def pairs(self, keep=True):
        """Rows, columns, log distances and steps of the pairs that count: escapes, then infections."""
        keep = np.broadcast_to(keep, self.log_d.shape)
        for who, exposure in ((slice(None), self.exposure), (self.cases, self.case_exposure)):
            i, j = np.nonzero(exposure * keep[who])
            yield i, j, self.log_d[who][i, j], exposure[i, j]


def score(case_rates, escape_total):
    numpyro.factor("likelihood", jnp.log(-jnp.expm1(-case_rates)).sum() - escape_total)


def full(farms):
    (_, _, log_d, steps), (case, _, case_log_d, _) = farms.pairs()

    def model():
        alpha, beta = numpyro.sample("alpha", dist.Gamma(1.5, 1)), numpyro.sample("beta", dist.Gamma(2, 3))
        pressure = jax.ops.segment_sum(jnp.exp(-beta * case_log_d), case, len(farms.cases), True)
        score(alpha * pressure, alpha * steps @ jnp.exp(-beta * log_d))

    return model


def with_covariates(farms, effects):
    def model():
        beta, (s, t) = numpyro.sample("beta", dist.Gamma(2, 3)), effects(farms.herds)
        t = t[farms.sources]
        pressure = (farms.case_exposure * jnp.exp(-beta * farms.log_d[farms.cases])) @ t
        score(
            s[farms.cases] * pressure, jnp.sum(farms.exposure * jnp.exp(-beta * farms.log_d) * s[:, None] * t)
        )

    return model


def linear(herds):
    def terms(role):
        rates = zip(HERDS, 3 * herds.mean(axis=0), herds.T, strict=True)
        return sum(numpyro.sample(f"{role}.{name}", dist.Gamma(1.5, rate)) * z for name, rate, z in rates)

    intercept = numpyro.sample("susceptibility.Intercept", dist.Gamma(1.5, 3))
    return intercept + terms("susceptibility"), 1 + terms("transmissibility")


def log_linear(herds, roles):
    level, effects, shift = numpyro.sample("level", dist.Gamma(1.5, 1)), [jnp.ones(len(herds))] * 2, 0.0
    for side, role in enumerate(roles):
        standard = numpyro.sample(f"standard_{role}", dist.Normal(jnp.zeros(2), 1))
        slopes = standard / herds.std(axis=0)
        for name, slope in zip(HERDS, slopes, strict=True):
            numpyro.deterministic(f"{role}.{name}", slope)
        effects[side] = jnp.exp((herds - herds.mean(axis=0)) @ slopes)
        shift += herds.mean(axis=0) @ slopes
    numpyro.deterministic("alpha", level * jnp.exp(-shift))
    return level * effects[0], effects[1]


def varying(farms):
    """M2 on the 20 clusters, with an alpha for each."""
    labels, member = farms.labels, np.eye(20)[farms.labels]
    (i, _, log_d, steps), (case, _, case_log_d, _) = farms.pairs(labels[:, None] == labels[farms.sources])
    centroids = member.T @ farms.xy / member.sum(axis=0)[:, None]
    log_gap = np.log(np.linalg.norm(centroids[:, None] - centroids, axis=2) + np.eye(20))
    counts, escaping = member[farms.sources].T @ farms.infectious, member.T @ farms.escaping

    def model():
        alpha, spread = (
            numpyro.sample("alpha", dist.Gamma(1.5, 1)),
            numpyro.sample("alpha.sd", dist.HalfNormal(1)),
        )
        beta, decay = (numpyro.sample(name, dist.Gamma(2, 3)) for name in ("beta", "beta_between"))
        alphas = alpha * jnp.exp(spread * numpyro.sample("standard", dist.Normal(jnp.zeros(20), 1)))
        spark = (jnp.exp(-decay * log_gap) * (1 - np.eye(20))) @ counts
        pressure = jax.ops.segment_sum(jnp.exp(-beta * case_log_d), case, len(farms.cases), True)
        own = labels[farms.cases]
        score(
            alphas[own] * (pressure + spark[own, farms.case_step]),
            (alphas[labels[i]] * steps) @ jnp.exp(-beta * log_d) + alphas @ (escaping * spark).sum(axis=1),
        )

    return model


def drifting(farms):
    """The walk is built from standard normals, through the root of its steps' covariance."""
    n, counts = farms.escaping.shape[1], np.bincount(farms.case_step, minlength=farms.escaping.shape[1])
    spectrum, modes = np.linalg.eigh(0.95 ** np.abs(np.subtract.outer(*[np.arange(n - 1)] * 2)))
    (_, j, log_d, steps), (case, _, case_log_d, _) = farms.pairs()
    first = farms.infectious.argmax(axis=1)[j]
    # Pairs that share the same steps share one sum of levels.
    spans, span = np.unique(np.column_stack([first, first + steps.astype(int)]), axis=0, return_inverse=True)

    def model():
        alpha, beta = numpyro.sample("alpha", dist.Gamma(1.5, 1)), numpyro.sample("beta", dist.Gamma(2, 3))
        sd, trend = (
            numpyro.sample("drift.sd", dist.HalfNormal(0.2)),
            numpyro.sample("drift.trend", dist.HalfNormal(0.03)),
        )
        standard = numpyro.sample("standard", dist.Normal(jnp.zeros(n - 1), 1))
        walk = jnp.cumsum(jnp.append(0, modes @ (jnp.sqrt(sd**2 + trend**2 * spectrum) * standard)))
        level = alpha * jnp.exp(walk - counts @ walk / counts.sum())
        running = jnp.append(0, jnp.cumsum(level))
        pressure = jax.ops.segment_sum(jnp.exp(-beta * case_log_d), case, len(farms.cases), True)
        exposure = (running[spans[:, 1]] - running[spans[:, 0]])[span.ravel()]
        score(level[farms.case_step] * pressure, exposure @ jnp.exp(-beta * log_d))

    return model


MODELS = {
    "full": full,
    "drift": drifting,
    "linear": lambda farms: with_covariates(farms, linear),
    "log-linear-one": lambda farms: with_covariates(farms, lambda z: log_linear(z, ["susceptibility"])),
    "log-linear-both": lambda farms: with_covariates(
        farms, lambda z: log_linear(z, ["susceptibility", "transmissibility"])
    ),
    "vary": varying,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--simulated", help="a file from common.large_outbreak, in place of the farms")
    options = parser.parse_args()
    values = {"alpha": 0.01, "level": 0.01, "beta": 1.0, "susceptibility.Intercept": 1e-3}
    for role, slope in (("susceptibility", 1e-6), ("transmissibility", 1e-3)):
        values |= {f"{role}.{name}": slope for name in HERDS} | {f"standard_{role}": jnp.zeros(2)}
    start = init_to_value(values=values)
    is_large = options.model in ("vary", "drift")  # 500 warm-up draws estimate a large dense metric poorly
    kernel = NUTS(
        MODELS[options.model](Farms(options.simulated)), dense_mass=not is_large, init_strategy=start
    )
    length = 1000 if "log" not in options.model else 300  # 1,000 would take many minutes
    mcmc = MCMC(kernel, num_warmup=length // 2, num_samples=length, num_chains=4, progress_bar=False)
    compiling, started = [], time.perf_counter()
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration, **_: compiling.append(duration * event.startswith("/jax/core/compile/"))
    )
    mcmc.run(jax.random.key(1))
    draws = {name: np.asarray(x) for name, x in mcmc.get_samples(True).items() if x.ndim == 2}
    seconds = time.perf_counter() - started - sum(compiling)
    print(json.dumps({"seconds": seconds, "draws": {name: x.tolist() for name, x in draws.items()}}))


if __name__ == "__main__":
    main()
