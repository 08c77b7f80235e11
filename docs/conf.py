"""How Sphinx builds the manual into a site. The site must work with no network."""

import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.docutils import SphinxDirective

import cilm
from cilm.cli.openings import OPENINGS

project = html_title = "cilm"
release = cilm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 900  # which leaves time to compile
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # It has only progress and warnings. The examples print the warnings that matter.

default_role = "literal"  # as docstrings use backticks
smartquotes = False  # so that code in a docstring can be pasted
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

_REFERENCE = Path(__file__).with_name("reference.md").read_text(encoding="utf-8")
_RESULTS = {
    name: re.findall(r"`(\w+)`", attributes)
    for name, attributes in re.findall(r"^\| `([A-Z]\w+)` \| (`.*)", _REFERENCE, re.M)
}
"""The public attributes of each kind of result, as reference.md lists them."""


class PublicNames(SphinxDirective):
    """Describes each function and class that a module exports, from its docstring."""

    required_arguments = 1

    def run(self):
        module = self.arguments[0]
        exported = sys.modules.get(module) or cilm.plots
        entries = []
        for name in sorted(exported.__all__, key=lambda name: (name[0].isupper(), name)):
            item = getattr(exported, name)
            if inspect.isclass(item):
                entries.append(_class_entry(f"{module}.{name}", item))
            elif callable(item):
                entries.append(f".. autofunction:: {module}.{name}")
        return self.parse_text_to_nodes("\n\n".join(["```{eval-rst}", *entries, "```"]))


def _class_entry(name, item):
    """A result is made by cilm and not by the user, so it shows its methods in place of its arguments."""
    if item in (cilm.DPMM, cilm.KMeans):  # These describe each setting beside it.
        return f".. autoclass:: {name}\n   :members: {', '.join(field.name for field in fields(item))}"
    if item.__name__ not in _RESULTS:
        return f".. autoclass:: {name}"
    arguments = "" if item is cilm.Likelihood else "()"
    described = [each for each in _RESULTS[item.__name__] if _has_docstring(item, each)]
    return f".. autoclass:: {name}{arguments}\n" + (
        f"   :members: {', '.join(described)}" if described else ""
    )


def _has_docstring(item, name):
    member = inspect.getattr_static(item, name, None)
    return hasattr(member, "__get__") and bool(member.__doc__)


class Commands(SphinxDirective):
    """Gives each command a section, which holds its --help."""

    def run(self):
        environment = os.environ | {"COLUMNS": "84", "PYTHONUTF8": "1"}
        sections = []
        for name in OPENINGS:
            command = [sys.executable, "-m", "cilm", name, "--help"]
            text = subprocess.check_output(command, env=environment, encoding="utf-8")
            title, body = nodes.title(text=f"cilm {name}"), nodes.literal_block(text=text, language="text")
            sections.append(nodes.section("", title, body, ids=[f"cilm-{name}"]))
        return sections


def _write_mathematics(writer, node):
    """Browsers set MathML by themselves, where Sphinx would fetch MathJax from the web."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_directive("public-names", PublicNames)
    app.add_directive("commands", Commands)
    app.add_html_math_renderer("mathml", (_write_mathematics, None), (_write_mathematics, None))
