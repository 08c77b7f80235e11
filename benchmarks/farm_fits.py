"""The farm outbreak: gradients, fits beside NumPyro, and whole commands. Needs `make peers`.

python benchmarks/farm_fits.py [gradient] [process] [analyse] [any of MODELS]
"""

import compileall
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    FARM_FILE,
    FARM_FLAGS,
    FARM_WINDOW,
    PEER,
    farms,
    gradient_seconds,
    loop_seconds,
    run_process,
    timed,
    with_loop,
)

import cilm
from cilm.inference.diagnostics import summarise
from cilm.runtime.progress import hide_progress

BOTH = {"susceptibility": "Cattle + Sheep", "transmissibility": "Cattle + Sheep"}
MODELS = {
    "full": cilm.Model(),
    "drift": cilm.Model(drift=True),
    "linear": cilm.Model(**BOTH, susceptibility_form="linear", transmissibility_form="linear"),
    "log-linear-one": cilm.Model(susceptibility="Cattle + Sheep"),
    "log-linear-both": cilm.Model(**BOTH),
    "vary": cilm.Model("k20", vary=["alpha"]),
}


def gradient():
    for name, compressed in (("as the sampler has it", True), ("on the whole table", False)):
        each = gradient_seconds(farms(), FARM_WINDOW, compressed)
        print(f"Value and gradient, {name}: {each * 1e6:.2f} µs, {loop_seconds() / each:,.0f} per loop")


def beside_numpyro(name):
    """Effective draws are the least bulk ESS over the parameters that both report, by the same estimator."""
    outbreak, loop = farms(), loop_seconds()
    runs = [
        timed(lambda seed=seed: cilm.fit(MODELS[name], outbreak, FARM_WINDOW, seed=seed)) for seed in range(4)
    ][1:]
    peer = json.loads(run_process(PEER, name)[2])
    ours = runs[0][1].summary()
    theirs = summarise({key: np.array(x) for key, x in peer["draws"].items() if key in ours.index})
    our_rate = np.median([fit.summary()["ess_bulk"][theirs.index].min() / taken for taken, fit in runs])
    their_rate = theirs["ess_bulk"].min() / peer["seconds"]
    gap = ((ours["median"] - theirs["median"]).abs() / theirs["sd"]).max()
    print(
        f"{name}: cilm {np.median([run[0] for run in runs]):.2f} s, {our_rate * loop:,.1f} effective draws per loop; "
        f"NumPyro {peer['seconds']:.1f} s, {their_rate * loop:.2f}; {our_rate / their_rate:,.1f} times; "
        f"medians within {gap:.2f} sd"
    )


def second_run(*arguments):
    compileall.compile_dir(Path(cilm.__file__).parent, quiet=1)
    return [run_process(*arguments) for _ in range(2)][1][:2]


def process():
    ours, theirs = second_run("-m", "cilm", "fit", FARM_FILE, *FARM_FLAGS), second_run(PEER, "full")
    print(
        f"Whole process: cilm fit {ours[0]:.2f} s, {ours[1]:.2f} GB; NumPyro {theirs[0]:.1f} s, {theirs[1]:.2f} GB; "
        f"{theirs[0] / ours[0]:.1f} times"
    )


def analyse():
    with tempfile.TemporaryDirectory() as folder:
        for more in ([], ["--candidates=Cattle,Sheep"]):
            command = "-m", "cilm", "analyse", FARM_FILE, *FARM_FLAGS, *more, "--seed=1", "--out", folder
            (taken, peak), loop = with_loop(partial(second_run, *command))
            print(f"cilm analyse {''.join(more)}: {taken:.1f} s, {taken / loop:,.0f} loops, {peak:.2f} GB")


if __name__ == "__main__":
    print(f"One loop: {loop_seconds() * 1e3:.1f} ms")
    others = {"gradient": gradient, "process": process, "analyse": analyse}
    with hide_progress():
        for part in sys.argv[1:] or ["gradient", *MODELS, "process", "analyse"]:
            others[part]() if part in others else beside_numpyro(part)
