"""The manual's `python` and `sh` examples run, page by page, beside the demo's outbreaks."""

import doctest
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import cilm
from cilm.cli.main import run
from cilm.runtime.files import write_table
from cilm.workflows.demo import example_table

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def save_tables(page):
    """Save each table that a page shows as text, under the last name of a CSV file in the line that leads to it."""
    for name, table in re.findall(
        r"`([\w-]+\.csv)`[^`\n]*\n\n```text\n(.*?)^```", page.read_text(), re.M | re.S
    ):
        Path(name).write_text(table)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table("cilm-demo/outbreak.csv", example_table())
    write_table("cilm-demo/notified.csv", cilm.example().table)
    save_tables(page)
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(text, names)
            continue
        if language == "toml":
            Path("farms.toml").write_text(text)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("cilm "):
                assert run(shlex.split(line, comments=True)[1:]) == 0, line
            else:
                subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize("item", [cilm.read_outbreak, cilm.fit], ids=lambda item: item.__name__)
def test_the_example_in_a_docstring_runs(item):
    test = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
