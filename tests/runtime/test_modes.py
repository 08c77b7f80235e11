"""Compiled functions give the same answers tuned, by plain `njit`, and uncompiled. Each mode needs its own process."""

import json
import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from numba.core import codegen, cpu

from cilm.runtime.machine_code import mode

HERE = Path(__file__).parent
UNCOMPILED = {"NUMBA_DISABLE_JIT": "1"}
UNTESTED_RELEASE = "import numba; numba.__version__ = '0.99.0'"
MOVED_CLASS = "import numba.core.caching; del numba.core.caching.CompileResultCacheImpl"

TINY_RESULTS = {
    "nested": [10**10 + 5.5, 10**10 + 6.0, 10**10 + 6.5, 6.0],
    "integers": [10**10, 100_000, 15, -1, 2, 0, 0],
    "floats": ["inf", "-inf", "nan", "inf", "nan"],
    "instructions": [40, 64, 1, 3, 4, 5, 6, 21, 31, 41, 51, 1],
    "is_missing": False,
}

ROUNDING = 1e-5
"""How far draws from one seed can differ. The sampler's first scales are finite differences with a step of 1e-6."""


def run(script, *arguments, first="", environment=None):
    """Run a script of this folder after some other code. Gives what it printed, and its standard error."""
    program = f"{first}\nimport runpy\nrunpy.run_module('{script}', run_name='__main__', alter_sys=True)"
    paths = {"PYTHONPATH": os.pathsep.join([str(HERE), *sys.path])}
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        env=os.environ | paths | (environment or {}),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_the_installed_numba_is_as_expected():
    assert (mode.MODE, mode.OBSTACLE) == (mode.Mode.TUNED, None)
    assert run("tiny_functions")[0] == {"mode": "tuned", **TINY_RESULTS}


def test_the_releases_that_can_be_installed_are_those_tested():
    dependencies = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["dependencies"]
    assert mode.TESTED_REQUIREMENT in dependencies


@pytest.mark.parametrize(
    ("owner", "name", "replacement", "reason"),
    [
        (numba, "__version__", "0.99.0", "not been tested"),
        (numba, "__version__", "0.61.2", "not been tested"),
        (
            codegen.JITCodeLibrary,
            "_optimize_functions",
            lambda self, module, level: None,
            "_optimize_functions",
        ),
        (codegen.JITCodeLibrary, "finalize", lambda self: None, "finalize"),
        (codegen, "JITCodeLibrary", None, "missing"),
        (cpu, "CPUTargetOptions", object, "_nrt"),
    ],
)
def test_a_change_in_numba_is_noticed(owner, name, replacement, reason, monkeypatch):
    monkeypatch.setattr(owner, name, replacement)
    assert reason in mode.find_obstacle()


@pytest.mark.parametrize("change", [UNTESTED_RELEASE, MOVED_CLASS])
def test_an_unexpected_numba_gives_one_notice_and_the_same_answers_and_keeps_nothing(change, tmp_path):
    results, said = run("tiny_functions", first=change, environment={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert results == {"mode": "plain", **TINY_RESULTS}
    (notice,) = said.splitlines()
    assert mode.TESTED_REQUIREMENT in notice
    assert list(tmp_path.iterdir()) == []


def test_uncompiled_functions_have_the_arithmetic_of_compiled_ones():
    assert run("tiny_functions", environment=UNCOMPILED) == ({"mode": "uncompiled", **TINY_RESULTS}, "")


@pytest.mark.parametrize("names", [["known", "forecast"], ["hidden"], ["clusters"]], ids=" and ".join)
def test_small_runs_give_the_same_numbers_uncompiled(names):
    uncompiled, _ = run("small_runs", *names, environment=UNCOMPILED)
    compiled = runpy.run_path(str(HERE / "small_runs.py"))["run"](names)
    assert uncompiled["mode"] == "uncompiled"
    for name in names:
        assert any(len(set(numbers)) > 2 for numbers in compiled[name].values())
        for quantity, numbers in compiled[name].items():
            assert uncompiled[name][quantity] == pytest.approx(numbers, rel=ROUNDING), quantity
