"""Which evidence the page folds away under which answer."""

from collections.abc import Sequence
from typing import NamedTuple

from cilm.reporting.page.blocks import Section
from cilm.reporting.page.findings import Finding

_FOLD_OF_SECTION = {
    "pace": "growth",
    "spillover": "growth",
    "forecast": "outlook",
    "groups": "outlook",
    "over": "outlook",
    "undetected": "priority",
    "risk": "priority",
    "control": "scenarios",
    "response": "scenarios",
    "track": "trust",
    "check": "trust",
    "durations": "trust",
    "hosts": "trust",
    "tracing": "trust",
    "outbreak": "spread",
    "spread": "spread",
    "effects": "spread",
    "sources": "spread",
    "comparison": "model",
    "estimates": "model",
    "clusters": "model",
    "traces": "model",
}
"""The fold of each section, by its anchor. Five are named as in `FirstScreen`, and the last two follow those."""


class Topic(NamedTuple):
    """A section of the page, with the fuller answers that it is the evidence for."""

    section: Section
    findings: tuple[Finding, ...]

    @property
    def heading(self) -> str:
        return self.findings[0].question if self.findings else self.section.title


def folds(sections: Sequence[Section], findings: Sequence[Finding]) -> dict[str, list[Topic]]:
    """The topics in each fold, in the order of the sections. One with nothing to say or to show is left out."""
    topics: dict[str, list[Topic]] = {fold: [] for fold in _FOLD_OF_SECTION.values()}
    for section in sections:
        own = tuple(finding for finding in findings if finding.section == section.anchor)
        if own or not section.is_empty:
            topics[_FOLD_OF_SECTION[section.anchor]].append(Topic(section, own))
    return topics
