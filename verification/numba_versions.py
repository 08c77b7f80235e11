"""Whether cilm works with the oldest and the newest Numba that it allows.

For each, this makes an environment in a temporary folder, and runs the small fits of tests/runtime/small_runs.py
twice. The private parts of Numba must be found as expected, the second run must compile nothing and repeat the
first, and the numbers must be those that Python gives with nothing compiled. Then the fit with hidden times is run
as with a release that has not been tested, by the plain way of compiling. It needs pip and a package index.

    python verification/numba_versions.py [--only oldest] [--runs known forecast hidden clusters] [--borrow]
"""

import argparse
import json
import os
import site
import subprocess
import sys
import tempfile
import time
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
UNTESTED_RELEASE = "import numba; numba.__version__ = '0.99.0'"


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


def small_runs(python, runs, first="", **environment):
    """Give the results of the small runs on this checkout's source, and what they said on standard error.

    The code in `first` is run before them.
    """
    script = str(ROOT / "tests/runtime/small_runs.py")
    program = f"{first}\nimport runpy\nrunpy.run_path({script!r}, run_name='__main__')"
    done = subprocess.run(
        [python, "-c", program, *runs],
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
        if "hidden" in runs:
            check_plain_mode(python, uncompiled["hidden"])
    require(first["mode"] == "tuned", "its private parts are as expected")
    require(
        second == first and "Compiling" not in said, "a second run compiles nothing, and repeats the first"
    )
    for run in runs:
        require(
            agree(uncompiled[run], first[run]), f"the run '{run}' gives the numbers that it does uncompiled"
        )


def check_plain_mode(python, uncompiled):
    start = time.monotonic()
    plain, _ = small_runs(python, ["hidden"], first=UNTESTED_RELEASE)
    print(f"In the plain mode, the run 'hidden' took {time.monotonic() - start:.0f} s", flush=True)
    require(plain["mode"] == "plain", "a release that has not been tested takes the plain mode")
    require(agree(uncompiled, plain["hidden"]), "the run 'hidden' gives the same numbers in that mode")


def agree(expected, found):
    return all(np.allclose(expected[name], found[name], rtol=1e-5) for name in expected)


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
