"""The release: CI runs every test, and the wheel holds every file."""

import re
import tomllib
import zipfile
from pathlib import Path

from hatchling.build import build_wheel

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


def test_github_runs_every_test_with_the_oldest_and_the_newest_python():
    workflow, project = (
        text_of(".github/workflows/tests.yml"),
        tomllib.loads(text_of("pyproject.toml"))["project"],
    )
    pythons = [name.rpartition(" ")[2] for name in project["classifiers"] if "Python ::" in name]
    assert project["requires-python"] == f">={pythons[0]}"
    assert f'python: ["{pythons[0]}", "{pythons[-1]}"]' in workflow
    assert re.findall(r"-m pytest (.*)", workflow) == ["-q -n auto --dist worksteal --without-shared-data"]
    assert re.findall(r"axe-core@\S+", workflow) == re.findall(r"axe-core@\S+", text_of("Makefile"))


def test_the_wheel_holds_every_file_of_the_source(tmp_path, monkeypatch):
    """The build leaves out whatever .gitignore matches, which could be a template, a script or a style."""
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        packaged = {name for name in wheel.namelist() if name.startswith("cilm/")}
    paths = (path.relative_to(ROOT / "src") for path in (ROOT / "src").rglob("[!.]*") if path.is_file())
    assert packaged == {path.as_posix() for path in paths if "__pycache__" not in path.parts}
    assert {".jinja", ".js", ".css", ".pyi"} <= {Path(name).suffix for name in packaged}
