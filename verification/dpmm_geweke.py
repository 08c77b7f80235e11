"""Geweke's joint-distribution check of the mixture's sampler.

Start from parameters and data drawn from the model. Then alternate a few iterations of the sampler with
fresh data given the parameters. If every move is right, the pair keeps the model's joint distribution,
so each statistic keeps the mean that direct draws give. The runs are independent, which makes the
standard errors exact. The bounds are fixed, since rescaling would make them depend on the data.

    python verification/dpmm_geweke.py
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cilm.clustering.dpmm.gibbs import advance
from cilm.clustering.dpmm.mixture import COMPONENT, SHARED, Data, Mixture, Priors

LIMIT = 4.0  # standard errors: over some 100 statistics, a right sampler fails about once in 150 seeds
PRIORS = Priors(gamma=(1.0, 2.0), omega=(1.5, 1.0), phi=(1.5, 1.0), theta=(2.0, 2.0))


class Setting(NamedTuple):
    n: int = 8
    n_components: int = 4
    temporal: bool = True
    lo: float = 0.0
    hi: float = 8.0
    least_omega: tuple[float, float] = (0.05, 0.05)
    attempts: int = 4
    priors: Priors = PRIORS
    fresh: tuple[bool, ...] = (True, False, False, False)


def draw_state(setting, rng):
    """Parameters and memberships from the prior."""
    priors, size = setting.priors, setting.n_components
    shared, components = np.zeros(1, SHARED), np.zeros(size, COMPONENT)
    shared["gamma"] = gamma = rng.gamma(priors.gamma[0], 1 / priors.gamma[1])
    shared["phi"] = rng.gamma(priors.phi[0], 1 / priors.phi[1])
    for name, least in zip(("omega_x", "omega_y"), setting.least_omega, strict=True):
        omega = 0.0 if least < math.inf else math.inf
        while omega < least:
            omega = rng.gamma(priors.omega[0], 1 / priors.omega[1])
        shared[name] = omega
    for name in ("cx", "cy", "ct"):
        components[name] = rng.uniform(setting.lo, setting.hi, size)
    components["theta"] = rng.beta(*priors.theta, size)
    log_not_u = np.log(rng.random(size - 1)) / gamma
    log_weights = np.append(np.log(-np.expm1(log_not_u)), 0) + np.append(0, np.cumsum(log_not_u))
    order = rng.permutation(size)
    components["log_weight"][order] = log_weights
    return Mixture(rng.choice(size, setting.n, p=np.exp(components["log_weight"])), components, order, shared)


def draw_time(mean, phi, rng):
    """A zero-truncated negative binomial, by inversion."""
    log_zero = -phi * math.log1p(mean / phi)
    mass, left, t = math.exp(log_zero), -math.expm1(log_zero) * rng.random(), 0
    while left > 0 and mass > 1e-300:
        mass *= (t + phi) / (t + 1) * mean / (mean + phi)
        left, t = left - mass, t + 1
    return t


def draw_data(setting, state, rng):
    own, shared = state.components[state.z], state.shared[0]
    x, y = (
        rng.normal(own[centre], shared[omega]) if shared[omega] < math.inf else np.zeros(setting.n)
        for centre, omega in (("cx", "omega_x"), ("cy", "omega_y"))
    )
    t = np.zeros(setting.n)
    if setting.temporal:
        for i in np.flatnonzero(rng.random(setting.n) >= own["theta"]):
            t[i] = draw_time(float(own["ct"][i]), float(shared["phi"]), rng)
    times = t[t > 0]
    return Data(
        x, y, t, times, np.ones(len(times)), setting.temporal, setting.lo, setting.hi, *setting.least_omega
    )


def statistics(setting, state, data):
    """Functions of parameters and data. Those of a component follow individual 0."""
    z, shared, own = state.z, state.shared[0], state.components[state.z[0]]
    weights, middle = np.exp(state.components["log_weight"][state.order]), (setting.lo + setting.hi) / 2
    found = {
        "gamma": shared["gamma"],
        "log gamma": math.log(shared["gamma"]),
        "clusters": len(set(z)),
        "0 with 1": z[0] == z[1],
        "place on stick": state.order.tolist().index(z[0]),
        "first weight": weights[0],
        "last weight": weights[-1],
        "own weight": math.exp(own["log_weight"]),
    }
    for axis, values in (("x", data.x), ("y", data.y)):
        omega, centres = shared[f"omega_{axis}"], state.components[f"c{axis}"][z]
        if omega < math.inf:
            found[f"log omega_{axis}"] = math.log(omega)
            found[f"c{axis} spread"] = (centres[0] - middle) ** 2
            found[f"{axis} residuals"] = ((values - centres) ** 2).sum() / omega**2
    if setting.temporal:
        found["log phi"] = math.log(shared["phi"])
        found["ct"] = own["ct"]
        found["theta"] = own["theta"]
        found["theta if never"] = (own["theta"] - 0.5) * (data.t[0] == 0)
        found["ct with t"] = (own["ct"] - middle) * math.log1p(data.t[0])
    return found


def right_step(setting, data, state, rng):
    fresh = np.array(setting.fresh)
    advance(data, setting.priors, state, setting.attempts, fresh, np.empty(len(fresh), SHARED), rng)


def wrong_centre(setting, data, state, rng):
    """cx is drawn with variance omega² / (n + 1)."""
    right_step(setting, data, state, rng)
    for component in state.components:
        n = component["n"]
        for _ in range(100 if n else 0):
            centre = rng.normal(component["sum_x"] / n, state.shared["omega_x"][0] / math.sqrt(n + 1))
            if setting.lo <= centre <= setting.hi:
                component["cx"] = centre
                break


def wrong_gamma(setting, data, state, rng):
    """gamma's conditional counts M breaks of the stick, where there are M − 1."""
    shape, rate = setting.priors.gamma
    right_step(setting._replace(priors=setting.priors._replace(gamma=(shape + 1, rate))), data, state, rng)


def z_scores(setting, step, runs, length, seed):
    """For each statistic, the sampler's mean less the direct mean, in standard errors."""
    rng = np.random.default_rng(seed)
    sampled, direct = [], []
    for _ in range(runs):
        state, visited = draw_state(setting, rng), []
        for _ in range(length):
            data = draw_data(setting, state, rng)
            step(setting, data, state, rng)
            visited.append(list(statistics(setting, state, data).values()))
        sampled.append(np.mean(visited, axis=0))
    for _ in range(runs * length):  # so that these do not make most of the error
        state = draw_state(setting, rng)
        found = statistics(setting, state, draw_data(setting, state, rng))
        direct.append(list(found.values()))
    error = np.sqrt(sum(np.var(rows, axis=0, ddof=1) / len(rows) for rows in (sampled, direct)))
    return dict(zip(found, (np.mean(sampled, axis=0) - np.mean(direct, axis=0)) / error, strict=True))


OTHER_PRIORS = Priors(gamma=(3.0, 1.0), omega=(2.0, 3.0), phi=(3.0, 0.5), theta=(0.7, 1.5))
RIGHT = {
    "Gibbs steps alone": Setting(attempts=0, fresh=(True,)),
    "reflections alone": Setting(n=20, fresh=(False,)),
    "reflections, other priors": Setting(
        n=40, n_components=3, lo=1.0, hi=4.0, least_omega=(0.4, 0.1), priors=OTHER_PRIORS
    ),
    "default": Setting(),
    "mostly split–merge": Setting(n=6, attempts=40, fresh=(True,)),
    "30 components": Setting(n=25, n_components=30, hi=20.0),
    "other priors, lo = 1": Setting(lo=1.0, hi=5.0, least_omega=(0.4, 0.1), priors=OTHER_PRIORS),
    "spatial, one axis": Setting(temporal=False, least_omega=(0.05, math.inf)),
}
WRONG = {"wrong cx": wrong_centre, "wrong gamma": wrong_gamma}


def main():
    import matplotlib.pyplot as plt

    checks = [(name, setting, right_step, 3000) for name, setting in RIGHT.items()]
    checks += [(name, Setting(), step, 500) for name, step in WRONG.items()]
    figure, panels = plt.subplots(2, 5, figsize=(17, 9), sharex=True, sharey=True, layout="constrained")
    passed = True
    for seed, ((name, setting, step, runs), axes) in enumerate(zip(checks, panels.flat, strict=True)):
        scores = z_scores(setting, step, runs, 40, seed)
        worst = max(scores, key=lambda statistic: abs(scores[statistic]))
        good = np.isfinite(list(scores.values())).all() and (abs(scores[worst]) < LIMIT) == (name in RIGHT)
        passed &= good
        print(f"{'pass' if good else 'FAIL'}  {name}: largest z is {scores[worst]:+.1f}, for {worst}")
        axes.axvspan(-LIMIT, LIMIT, color="0.9")
        axes.plot(np.clip(list(scores.values()), -12, 12), list(scores), "o")
        axes.set(title=name, xlabel="standard errors (cut at ±12)")
    output = Path(__file__).parent / "output"
    output.mkdir(exist_ok=True)
    figure.savefig(output / "dpmm_geweke.png", dpi=90)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
