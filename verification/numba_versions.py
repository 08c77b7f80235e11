"""Whether cilm works with the oldest and the newest Numba that it allows.

For each, this makes an environment in a temporary folder, and runs the small fits of tests/runtime/small_runs.py
twice. The private parts of Numba must be found as expected, the second run must compile nothing and repeat the
first, and the numbers must be those that Python gives with nothing compiled. It needs pip and a package index.

    python verification/numba_versions.py [--only oldest] [--runs known forecast hidden clusters] [--borrow]
"""

import argparse
import json
import os
import site
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from common import require

from cilm.runtime.machine_code.mode import NEWEST_TESTED, OLDEST_TESTED

ROOT = Path(__file__).resolve().parents[1]
REQUIREMENTS = {
    "oldest": "numba=={}.{}.0".format(*OLDEST_TESTED),
    "newest": "numba=={}.{}.*".format(*NEWEST_TESTED),
}
RUNS = ["known", "forecast", "hidden", "clusters"]


def make_environment(folder, requirement, borrow):
    """Install a Numba and cilm's other needs, or with `borrow` take those from this Python. Gives the new Python."""
    venv.create(folder)
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    packages = [requirement] if borrow else [requirement, ROOT]
    subprocess.run([*install, *packages], check=True)
    if borrow:
        own_packages = Path(printed_by(python, "import site; print(site.getsitepackages()[-1])"))
        (own_packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return python


def printed_by(python, code):
    return subprocess.check_output([python, "-c", code], text=True).strip()


def small_runs(python, runs, **environment):
    """Give the results of the small runs on this checkout's source, and what they said on standard error."""
    done = subprocess.run(
        [python, ROOT / "tests/runtime/small_runs.py", *runs],
        env=os.environ | {"PYTHONPATH": str(ROOT / "src")} | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode != 0:
        sys.exit(done.stderr)
    return json.loads(done.stdout), done.stderr


def check(requirement, runs, borrow):
    with tempfile.TemporaryDirectory() as folder:
        python = make_environment(Path(folder, "environment"), requirement, borrow)
        print("Numba", printed_by(python, "import numba; print(numba.__version__)"), flush=True)
        cache = str(Path(folder, "cache"))
        first, _ = small_runs(python, runs, NUMBA_CACHE_DIR=cache)
        second, said = small_runs(python, runs, NUMBA_CACHE_DIR=cache)
        uncompiled, _ = small_runs(python, runs, NUMBA_DISABLE_JIT="1")
    require(first["mode"] == "tuned", "its private parts are as expected")
    require(
        second == first and "Compiling" not in said, "a second run compiles nothing, and repeats the first"
    )
    for run in runs:
        # Rounding moves the draws of a delay by about 0.1%: see `tolerance` in tests/runtime/test_modes.py.
        agree = all(np.allclose(uncompiled[run][name], first[run][name], rtol=1e-2) for name in first[run])
        require(agree, f"the run '{run}' gives the numbers that it does uncompiled")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=REQUIREMENTS, help="check one release, and not both")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS, help="which small runs to make")
    parser.add_argument(
        "--borrow", action="store_true", help="install only Numba, with its llvmlite and NumPy"
    )
    arguments = parser.parse_args()
    for release, requirement in REQUIREMENTS.items():
        if arguments.only in (None, release):
            check(requirement, arguments.runs, arguments.borrow)


if __name__ == "__main__":
    main()
