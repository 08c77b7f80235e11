"""The first screen: five answers for someone who is no statistician."""

from collections.abc import Iterable
from typing import NamedTuple

from cilm.reporting.page.answers import forecast, growth, scenarios, trust
from cilm.reporting.page.answers.placement import Folded
from cilm.reporting.page.findings import Finding
from cilm.reporting.results import Results


class Answer(NamedTuple):
    """One answer of the first screen. Its verdict and its gist have no flag, no model's name and no technical term."""

    question: str
    verdict: str
    gist: str
    grounds: str
    """What the page folds away beneath them. It can be empty."""
    section: str
    """The anchor of the part of the page that holds the main evidence."""

    @classmethod
    def of(cls, question: str, sentences: Iterable[str], section: str) -> "Answer":
        """Sort an answer's sentences, of which the first is its verdict."""
        verdict, *rest = sentences
        gist = " ".join(each for each in rest if not isinstance(each, Folded))
        grounds = " ".join(each for each in rest if isinstance(each, Folded))
        return cls(question, verdict, gist, grounds, section)

    @property
    def finding(self) -> Finding:
        """The same answer as text, with a line for each of its parts."""
        return Finding(self.question, f"{self.verdict}\n{self.gist}\n{self.grounds}".strip(), self.section)


class FirstScreen(NamedTuple):
    """The five answers, in their order."""

    growth: Answer
    outlook: Answer
    priority: Answer
    scenarios: Answer
    trust: Answer


def first_screen(results: Results) -> FirstScreen:
    """The five questions and answers that a report opens with."""
    unfound = results.verdicts.undetected
    where_section = "undetected" if unfound is not None and unfound.has_suspects else "risk"
    trust_section = "check" if results.backtest is None else "track"
    return FirstScreen(
        Answer.of("Is it growing?", growth.is_it_growing(results), "forecast"),
        Answer.of("How many now, and next?", forecast.how_many(results), "forecast"),
        Answer.of("Where should we look?", forecast.where_to_look(results), where_section),
        Answer.of("What should we do?", scenarios.what_to_do(results), "control"),
        Answer.of("How far can we trust this?", trust.how_far_to_trust(results), trust_section),
    )
