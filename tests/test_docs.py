"""The manual's `python` and `sh` examples run, page by page, beside the demo's outbreaks."""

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


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table("cilm-demo/outbreak.csv", example_table())
    write_table("cilm-demo/notified.csv", cilm.example().table)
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


def test_the_first_table_of_the_page_on_data_needs_no_options(tmp_path):
    (tmp_path / "farms.csv").write_text(
        re.findall(r"```\n(.*?)```", (ROOT / "docs/guides/data.md").read_text(), re.S)[0]
    )
    assert run(["analyse", str(tmp_path / "farms.csv"), "--out", str(tmp_path)]) == 0


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
