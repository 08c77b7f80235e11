"""A user can get from a message to its entry in docs/troubleshooting.md, and that page keeps up with the source."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import cilm
from cilm.cli.main import run
from cilm.runtime.display import Printable

ROOT = Path(__file__).parents[1]
MAKERS_OF_WARNINGS = {"Notice", "notice", "note"}
SEEN_ONLY_IN_CODE = {"unusable-input", "other"}
"""The codes that stand in where none was given."""


@cache
def codes_in_source():
    """Every code that the source gives to a notice, and those among them that it can give to a warning."""
    codes, of_warnings = set(), set()
    for path in ROOT.glob("src/cilm/**/*.py"):
        text = path.read_text(encoding="utf-8")
        if "code=" not in text:
            continue
        for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
            given = {each.arg: each.value for each in call.keywords}
            if not isinstance(given.get("code"), ast.Constant):
                continue
            code = given["code"].value
            codes.add(code)
            maker = ast.unparse(call.func).rpartition(".")[2]
            is_note = "severity" in given and ast.unparse(given["severity"]) == "Severity.NOTE"
            if maker in MAKERS_OF_WARNINGS and not is_note:
                of_warnings.add(code)
    return codes, of_warnings - SEEN_ONLY_IN_CODE


def codes_on_page():
    """The page writes each code as the command does, in square brackets."""
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    return set(re.findall(r"`\[([a-z0-9-]+)\]`", page))


def test_the_page_names_no_code_that_the_source_lacks():
    codes, _ = codes_in_source()
    assert sorted(codes_on_page() - codes) == []


def test_every_warning_has_an_entry():
    _, of_warnings = codes_in_source()
    assert {"not-converged", "stray-times", "only-cases"} <= of_warnings
    assert sorted(of_warnings - codes_on_page()) == []


@pytest.fixture
def cluster(tmp_path, capsys):
    """Run the cheapest command that reads a file, and give the lines of its standard error."""

    def lines_for(table):
        (tmp_path / "farms.csv").write_text(table, encoding="utf-8")
        out = tmp_path / "clusters.csv"
        run(["cluster", str(tmp_path / "farms.csv"), "--clusters=column:parish", f"--out={out}"])
        return capsys.readouterr().err.splitlines()

    return lines_for


def test_the_command_ends_a_warning_with_its_code(cluster):
    lines = cluster("x,y,infected,removed,parish\n0,0,1,3,a\n1,0,2,4,a\n5,5,3,5,b\n")
    assert any(line.startswith("Warning: ") and line.endswith(" [only-cases]") for line in lines)


def test_the_command_ends_a_list_of_faults_with_their_codes_and_keeps_its_remedy_fit_to_paste(cluster):
    lines = cluster("x,y,infected,parish\n0,0,1,a\n,,2,a\n5,5,9999,b\n6,5,3,b\n7,7,9999,b\n")
    assert lines[-3].endswith(" [missing-positions, undeclared-never]")
    assert lines[-1].endswith("--never 9999")


def test_a_printed_result_gives_the_codes_of_its_warnings():
    class Result(Printable):
        warnings = (cilm.Notice("Too short.", "Run longer.", code="not-converged"),)

        def _parts(self):
            return ["The estimates."]

    assert repr(Result()).endswith("Warning: Too short. Run longer. [not-converged]")
