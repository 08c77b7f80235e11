"""A small simulated outbreak, and a reader for the pages made from it."""

import base64
import functools
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import cilm

WINDOW = (3, 12)
QUICK = {"chains": 2, "draws": 600, "warmup": 300, "seed": 1}
BRIEF = {"chains": 2, "draws": 200, "warmup": 150, "seed": 1}  # for hidden times
UNSEARCHED = {"search": "none", "origins": "none"}
QUICK_FLAGS, BRIEF_FLAGS = (
    [word for name, value in each.items() for word in (f"--{name}", str(value))] for each in (QUICK, BRIEF)
)


@functools.cache
def _table():
    rng = np.random.default_rng(0)
    zone = np.arange(150) % 3
    table = pd.DataFrame(
        {
            "id": [f"p{number}" for number in range(150)],
            "x": rng.uniform(0, 10, 150) + 11 * zone,
            "y": rng.uniform(0, 10, 150),
            "infected": np.where(np.arange(150) < 6, 2, np.nan),
            "z": rng.integers(0, 2, 150),
            "zone": np.array(["west", "middle", "east"])[zone],
        }
    )
    truth = {"alpha": 0.04, "beta": 2, "susceptibility.z": 1}
    start = cilm.read_outbreak(table, period=4)
    return table.assign(
        infected=cilm.simulate(cilm.Model(susceptibility="z"), start, truth, (3, 16), seed=1).infected
    )


def example_table():
    """150 individuals in three zones, with an infectious period of 4. z multiplies susceptibility by e."""
    return _table().copy()


def detected_table():
    """The same epidemic as it is noticed, 2 steps after onset on average. Cases are culled 4 steps after onset."""
    table = example_table()
    delays = np.minimum(np.random.default_rng(0).poisson(2, len(table)), 4)
    onset = table.pop("infected")
    return table.assign(detected=onset + delays, removed=onset + 4)


def answers(report):
    """The findings, by the anchor of their section."""
    return {finding.section: finding.answer for finding in report.findings}


def with_verdicts(report, **verdicts):
    """A copy of a report in which some verdicts are given, and not worked out."""
    changed = replace(report)
    vars(changed.verdicts).update(vars(report.verdicts) | verdicts)
    return changed


_NESTED = ("head", "section", "details", "summary")
JARGON = re.compile(
    r"--[a-z]+|\bmodel '|'(full|composite|selected)'|\b(r-hat|posterior|prior|waic|crps|auc|diverg|converg|median|"
    r"interval|quantile|percentile|credible|likelihood|parameter|covariate|kernel|spark|drift|alpha|beta|latent|"
    r"sampler|sampled|simulat|baseline|window|fit\b|fitted|draws|ties\b|cluster|backtest)",
    re.IGNORECASE,
)
"""Flags, models' names and statistical terms."""


def jargon_on_first_screen(report):
    """Any in the words that show before a fold is opened, those of the picture and its description among them."""
    page = Page(report.path)
    (description, picture), *_ = page.pictures.items()
    return [
        found[0] for found in JARGON.finditer(" ".join([page.unfolded, description, *picture.itertext()]))
    ]


class Page(HTMLParser):
    """`tags` are the start tags with their attributes, and `rows` the cells of every table.

    `unfolded` is the text down to the five answers' end that shows while every fold is shut, without the map's.
    """

    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.text, self.command, self._open = [], [], "", "", None
        self.unfolded, self._within, self._is_past_answers = "", [], False
        self.feed(path.read_text(encoding="utf-8"))
        self.ids = {attributes["id"] for _, attributes in self.tags if "id" in attributes}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._is_past_answers |= ("id", "findings") in attributes
        if tag in _NESTED:
            self._within.append("map" if ("id", "map") in attributes else tag)
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
        if tag in ("td", "th", "pre"):
            self._open = tag

    def handle_endtag(self, tag):
        if tag in _NESTED:
            self._within.pop()
        self._open = None if tag == self._open else self._open

    def handle_data(self, data):
        if (
            self.cdata_elem is None or self.tags[-1][1].get("type") == "application/json"
        ):  # not code or styles
            self.text += data
        n_shut = self._within.count("details") - self._within.count("summary")
        if not (self._is_past_answers or n_shut or {"head", "map"} & set(self._within)):
            self.unfolded += data
        if self._open == "pre":
            self.command += data
        elif self._open:
            self.rows[-1][-1] += data

    def has_picture(self, title):
        return any(description.startswith(f"{title}. ") for description in self.pictures)

    @property
    def pictures(self):
        """Each SVG, parsed, by its description."""
        return {
            attributes["alt"]: ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            for tag, attributes in self.tags
            if tag == "img"
        }
