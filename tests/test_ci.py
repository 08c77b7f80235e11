"""What CI runs: every test belongs to one of the two targets, and both are run."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def recipe(target):
    """The lines that make runs for a target."""
    lines = re.search(rf"^{target}:.*\n((?:\t.*\n)+)", text_of("Makefile"), re.M)[1]
    return [line.strip() for line in lines.splitlines()]


def test_no_test_falls_between_the_two_targets():
    assert recipe("test") == ['$(PYTEST) -m "not slow"']
    assert recipe("test-slow") == ['$(PYTEST) -m "slow"']
    command = re.search(r"^PYTEST := (.*)", text_of("Makefile"), re.M)[1]
    assert command == "$(BIN)/pytest -q -n 2 --dist worksteal", "another option might leave tests out"


def test_ci_runs_both_targets():
    assert {"make test", "make test-slow"} <= set(text_of(".ci/run").splitlines())
