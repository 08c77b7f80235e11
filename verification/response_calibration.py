"""Simulation-based calibration under a response: of the parameters, the number undetected and the next 14 steps.

Parameters are drawn from the fit's priors, and the plain simulator of tests/plain_response.py makes an outbreak with
every part of the response and the record. That is read by `read_outbreak`, fitted and forecast. Each fit is made to
use the table of pressure, as a larger one would, and every other has small patches, so that far pairs are sampled.

Each truth's rank among its draws must be uniform. Two scores, which are standard normal if it is, say whether the
truths lie too high or low, and too far out or in. The check passes if no fit fails and no score is beyond the limit
that all would keep to in 99 runs of 100. With `--without`, the fit leaves a part out, and must then be rejected.
Ctrl-C or `--minutes` ends a run early, and judges the replicates so far.

The forecast learns the wait for a case's removal from the record, in which rings cut a few short, and then culls its
own rings too. So it is very nearly, but not exactly, the model that is simulated here.

    python verification/response_calibration.py [--replicates 100] [--first 0] [--minutes M] [--without PART]
"""

import argparse
import multiprocessing
import signal
import sys
import time
import traceback
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import require
from hidden_calibration import AHEAD, KEPT, forecast_totals, ranks_among, small_patches
from scipy import stats

import cilm
from cilm.likelihood.incremental.building.engine import Engine
from cilm.runtime.progress import hide_progress

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import plain_response

N_FARMS, TODAY, WARMUP, THINNING, LEVEL = 200, 20, 100, 3, 0.01
FEWEST_DETECTIONS, FEWEST_REPLICATES = 5, 20
PRIORS = {
    "alpha": ("gamma", 16, 200),
    "scale": ("lognormal", 0, 0.15),
    "beta": ("gamma", 60, 20),
    "susceptibility.size": ("normal", 0.3, 0.2),
    "transmissibility.species[T.duck]": ("normal", 0, 0.3),
    "network.moves": ("gamma", 4, 0.4),
    "epsilon": ("gamma", 6, 3000),
    "spark.wetland": ("normal", 1, 0.4),
    "spark_drift.sd": ("gamma", 6, 24),
    "zone_effect": ("beta", 3, 2),
    "isolation": ("beta", 3, 2),
    "seeding": ("gamma", 6, 800),
    "delay.mean": ("gamma", 12, 4),
    "delay.shape": ("gamma", 8, 1.6),
    "delay.species[T.duck]": ("normal", 0.5, 0.3),
}
SPARK_STEPS = (5, TODAY)
"""The steps at which the level of the spark is ranked."""


class Replicate(NamedTuple):
    seed: int
    pairs: dict
    """By quantity, its truth and its KEPT draws. It is empty if the fit failed."""
    n_detections: int = 0
    has_table: bool = False
    least_ess: float = np.nan
    seconds: float = np.nan


def draw_truth(rng):
    """A gamma prior has a shape and a rate."""
    return {
        name: rng.gamma(a, 1 / b) if law == "gamma" else getattr(rng, law)(a, b)
        for name, (law, a, b) in PRIORS.items()
    }


def simulated(seed):
    """The first outbreak with enough detections. A choice that rests on the record alone keeps the ranks uniform."""
    rng = np.random.default_rng(seed)
    for _ in range(1000):
        country, truth = plain_response.draw_country(N_FARMS, TODAY + AHEAD, rng), draw_truth(rng)
        levels = plain_response.draw_spark_levels(truth["spark_drift.sd"], TODAY, TODAY + AHEAD, rng)
        epidemic = plain_response.simulate(country, truth, levels, rng)
        if (epidemic.detected <= TODAY - 5).sum() >= FEWEST_DETECTIONS:
            return (
                country,
                truth | {f"spark_drift[{t}]": np.log(levels[t - 1]) for t in SPARK_STEPS},
                epidemic,
            )
    raise RuntimeError("The priors give too few detections.")


@hide_progress()
def replicate(seed, without):
    began = time.process_time()
    country, truth, epidemic = simulated(seed)
    outbreak = plain_response.read(country, epidemic, TODAY, without)
    priors = {name: f"{law}({a}, {b})" for name, (law, a, b) in PRIORS.items()}
    model, tabled = plain_response.model(country, without, priors=priors), []

    def with_table(*arguments, unwatched=Engine.with_table, **options):
        tabled.append(unwatched(*arguments, **options))
        return tabled[-1]

    with (
        small_patches() if seed % 2 else nullcontext(),
        mock.patch("cilm.likelihood.incremental.building.engine._PAIR_COST", np.inf),
        mock.patch.object(Engine, "with_table", with_table),
    ):
        fit = cilm.fit(
            model, outbreak, (1, TODAY), seed=seed, chains=1, warmup=WARMUP, draws=KEPT * THINNING, threads=1
        )
    pairs = {name: (truth[name], fit.draws[name][0, ::THINNING]) for name in truth if name in fit.draws}
    assert without or len(pairs) == len(truth)
    pairs["undetected"] = epidemic.undetected(TODAY), fit.undetected[0, ::THINNING]
    n_so_far, n_in_all = (epidemic.detected <= TODAY).sum(), np.isfinite(epidemic.detected).sum()
    pairs[f"next {AHEAD} steps"] = n_in_all - n_so_far, forecast_totals(fit, seed)
    has_table = bool(tabled) and tabled[-1] is not None
    least_ess = fit.diagnostics["ess_bulk"].min()
    return Replicate(seed, pairs, n_so_far, has_table, least_ess, time.process_time() - began)


def replicate_or_failure(seed, without):
    try:
        return replicate(seed, without)
    except Exception:
        print(f"Replicate {seed} failed:\n{traceback.format_exc()}", flush=True)
        return Replicate(seed, {})


def run(seeds, without, minutes):
    """The replicates that end in time. They are taken in order, so that stopping does not favour the quick ones."""
    results, deadline = [], None if minutes is None else time.monotonic() + 60 * minutes
    with multiprocessing.Pool(2, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        in_order = pool.imap(partial(replicate_or_failure, without=without), seeds)
        try:
            for _ in seeds:
                results.append(
                    in_order.next(None if deadline is None else max(deadline - time.monotonic(), 0))
                )
        except (KeyboardInterrupt, multiprocessing.TimeoutError):
            print(f"Cut short after {len(results)} of {len(seeds)} replicates.")
    return results


def scores(ranks):
    """How high the ranks are, and how far from the middle, each in standard errors of uniform ranks."""
    every = stats.norm.ppf((np.arange(KEPT + 1) + 0.5) / (KEPT + 1))
    return [(own[ranks].mean() - own.mean()) / own.std() * np.sqrt(len(ranks)) for own in (every, abs(every))]


def ranks_are_uniform(results):
    rng, names = np.random.default_rng(0), list(results[0].pairs)
    limit, rejected = stats.norm.isf(LEVEL / (4 * len(names))), []
    print("| Quantity | In central 90% | Truth too high, z | Truth too far out, z |\n|---|---|---|---|")
    for name in names:
        truths, draws = map(np.array, zip(*(each.pairs[name] for each in results), strict=True))
        ranks = ranks_among(draws, truths, rng)
        high, far = scores(ranks)
        print(f"| {name} | {np.mean((ranks >= 5) & (ranks < 95)):.0%} | {high:.1f} | {far:.1f} |")
        if max(abs(high), abs(far)) > limit:
            rejected.append(name)
    print(f"Beyond the limit of {limit:.2f}: {', '.join(rejected) or 'none'}")
    return not rejected


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first replicate")
    parser.add_argument("--minutes", type=float, help="on the clock, after which to stop")
    parser.add_argument("--without", choices=plain_response.PARTS, help="a part that the fit leaves out")
    options = parser.parse_args()
    results = run(range(options.first, options.first + options.replicates), options.without, options.minutes)
    fitted, failed = (
        [each for each in results if each.pairs],
        [each.seed for each in results if not each.pairs],
    )
    require(fitted, "some replicates were fitted")
    _, _, n_detections, has_table, least_ess, seconds = zip(*fitted, strict=True)
    print(
        f"{len(fitted)} outbreaks, with a median of {np.median(n_detections):.0f} detections. {sum(has_table)} used "
        f"the table. The median of the least ESS is {np.median(least_ess):.0f}, and each took {np.mean(seconds):.1f} s."
    )
    uniform = ranks_are_uniform(fitted)
    require(np.mean(has_table) > 0.5, "most fits used the table")
    require(not failed, f"no replicate raised an error{f', but {failed} did' if failed else ''}")
    require(
        len(fitted) >= FEWEST_REPLICATES, f"there are at least {FEWEST_REPLICATES} replicates to judge by"
    )
    if options.without:
        require(not uniform, f"a fit without {options.without} is rejected")
    else:
        require(uniform, "the ranks are uniform")


if __name__ == "__main__":
    main()
