"""The package as a whole: its layers, and the names that it promises to keep."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

from cyclopts import CycloptsError
from packaging.requirements import Requirement

import cilm
from cilm.cli.config import flags_of
from cilm.cli.main import make_app

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs/reference.md").read_text()


SOURCES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path
    for path in ROOT.glob("src/cilm/*/**/*.py")
}


def imports(module):
    """The modules of ours that one imports, inside functions too."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)} & set(SOURCES)
        elif isinstance(node, ast.Import):
            yield from ("cilm.cli" for alias in node.names if alias.name.partition(".")[0] == "cilm")


def test_imports_point_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/contributing.md").read_text(), re.M)
    assert sorted(layers) == sorted(path.parent.name for path in ROOT.glob("src/cilm/*/__init__.py"))
    for module in SOURCES:
        allowed = layers[: layers.index(module.split(".")[1]) + 1]
        assert [other for other in imports(module) if other.split(".")[1] not in allowed] == [], module


def test_no_files_import_each_other():
    order = list(TopologicalSorter({module: set(imports(module)) for module in SOURCES}).static_order())
    assert order.index("cilm.data.outbreak") < order.index("cilm.inference.fit")


def surface():
    """A line for each public name, argument and flag. An argument that can go unnamed has its place."""
    callables = {name: getattr(cilm, name) for name in cilm.__all__}
    callables |= {f"plots.{name}": getattr(cilm.plots, name) for name in cilm.plots.__all__}
    yield from callables
    results = set(re.findall(r"^\| `([A-Z]\w+)` \| `", REFERENCE, re.M)) - {"Likelihood"}
    made_by_cilm = {*results, "InputError", "CilmWarning", "Cancelled", "Notice", "Severity"}
    for name, item in callables.items():
        if callable(item) and name not in made_by_cilm:
            for place, argument in enumerate(inspect.signature(item).parameters.values()):
                yield f"{name}({argument.name}{'' if argument.kind == argument.KEYWORD_ONLY else f', {place}'})"
    app = make_app()
    for command in (name for name in app if not name.startswith("-")):
        yield from (f"cilm {command} --{flag}" for flag in flags_of(app, command))


def test_the_public_surface_is_pinned():
    assert set(surface()) == set((ROOT / "tests/public_surface.txt").read_text().splitlines())


def test_every_pinned_flag_is_one_that_the_command_takes():
    app, lines = make_app(), (ROOT / "tests/public_surface.txt").read_text().splitlines()

    def is_known(words):
        try:
            return words[1] not in app.parse_known_args([*words, "1"])[2]
        except CycloptsError as error:  # such as for the file that is left out
            return words[1] not in (error.unused_tokens or [])

    assert not is_known(["fit", "--no-json"])
    assert [line for line in lines if line.startswith("cilm ") and not is_known(line.split()[1:])] == []


def test_an_intel_mac_gets_a_numba_that_has_wheels():
    requirements = map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    numba = [each for each in requirements if each.name == "numba"]

    def allows(version, machine):
        mac = {"sys_platform": "darwin", "platform_machine": machine}
        return all(
            version in each.specifier for each in numba if not each.marker or each.marker.evaluate(mac)
        )

    assert allows("0.62.1", "x86_64") and not allows("0.63.0", "x86_64") and allows("0.63.0", "arm64")


def test_every_name_has_a_docstring_for_the_reference_which_lists_only_real_attributes():
    items = [getattr(module, name) for module in (cilm, cilm.plots) for name in module.__all__]
    assert [item for item in items if callable(item) and not item.__doc__] == []
    rows = re.findall(r"^\| `([A-Z]\w+)` \| (`.*`) \|$", REFERENCE, re.M)
    assert len(rows) == 12
    for name, attributes in rows:
        item = getattr(cilm, name)
        known = {*dir(item), *re.findall(r"self\.(\w+)", inspect.getsource(item))}
        known |= (
            {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
        )
        assert set(re.findall(r"`(\w+)`", attributes)) <= known, name


def test_help_loads_no_heavy_library():
    script = "import sys; from cilm.cli.main import run; run(['fit', '--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "--susceptibility" in loaded
    assert not {"numba", "pandas", "scipy", "matplotlib", "dask"} & set(loaded.split())
