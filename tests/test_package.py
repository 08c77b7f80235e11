"""The package as a whole: its layers, and the names that it promises to keep."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import cilm
from cilm.cli.main import make_app

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs/reference.md").read_text()


def test_imports_point_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/contributing.md").read_text(), re.M)
    assert sorted(layers) == sorted(path.parent.name for path in ROOT.glob("src/cilm/*/__init__.py"))
    for path in ROOT.glob("src/cilm/*/*.py"):
        allowed = layers[: layers.index(path.parent.name) + 1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                for package, _, rest in (name.partition(".") for name in names):
                    assert package != "cilm" or (rest.partition(".")[0] or "cli") in allowed, (path, names)


def surface():
    """A line for each public name, argument and flag. An argument that can go unnamed has its place."""
    callables = {name: getattr(cilm, name) for name in cilm.__all__}
    callables |= {f"plots.{name}": getattr(cilm.plots, name) for name in cilm.plots.__all__}
    yield from callables
    results = set(re.findall(r"^\| `([A-Z]\w+)` \| `", REFERENCE, re.M)) - {"Likelihood"}
    for name, item in callables.items():
        if callable(item) and name not in {*results, "InputError", "CilmWarning"}:
            for place, argument in enumerate(inspect.signature(item).parameters.values()):
                yield f"{name}({argument.name}{'' if argument.kind == argument.KEYWORD_ONLY else f', {place}'})"
    app = make_app()
    for command in (name for name in app if not name.startswith("-")):
        flags = (name for argument in app[command].assemble_argument_collection() for name in argument.names)
        yield from (f"cilm {command} {flag}" for flag in flags if flag.startswith("--"))


def test_the_public_surface_is_pinned():
    assert set(surface()) == set((ROOT / "tests/public_surface.txt").read_text().splitlines())


def test_the_reference_lists_every_name_and_only_real_attributes():
    assert [name for name in cilm.__all__ if f"`{name}" not in REFERENCE] == ["__version__"]
    rows = re.findall(r"^\| `([A-Z]\w+)` \| (`.*`) \|$", REFERENCE, re.M)
    assert len(rows) == 9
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
