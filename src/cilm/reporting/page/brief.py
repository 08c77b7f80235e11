"""The first screen: five answers for someone who is no statistician. The first line of each is its verdict."""

from collections.abc import Iterable

from cilm.reporting.page.answers import forecast, growth, scenarios, trust
from cilm.reporting.page.findings import Finding
from cilm.reporting.results import Results


def brief(results: Results) -> tuple[Finding, ...]:
    """The five questions and answers that a report opens with."""
    unfound = results.verdicts.undetected
    where_section = "undetected" if unfound is not None and unfound.has_suspects else "risk"
    trust_section = "check" if results.backtest is None else "track"
    return (
        _finding("Is it growing?", growth.is_it_growing(results), "forecast"),
        _finding("How many now, and next?", forecast.how_many(results), "forecast"),
        _finding("Where should we look?", forecast.where_to_look(results), where_section),
        _finding("What should we do?", scenarios.what_to_do(results), "control"),
        _finding("How far can we trust this?", trust.how_far_to_trust(results), trust_section),
    )


def _finding(question: str, answer: Iterable[str], section: str) -> Finding:
    headline, *grounds = answer
    return Finding(question, f"{headline}\n{' '.join(grounds)}".strip(), section)
