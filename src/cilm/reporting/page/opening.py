"""What the report of an update opens with, above the five answers of its first screen."""

from collections.abc import Iterable

from cilm.reporting.page.answers import changes
from cilm.reporting.page.findings import Finding
from cilm.reporting.results import Results


def what_changed(results: Results) -> tuple[Finding, ...]:
    """The changes in the record and in the answers, each headed by its verdict. There are none without an update."""
    verdict = results.changes
    if verdict is None:
        return ()
    in_record = _paragraphs(changes.in_the_record(verdict, results))
    if method := " ".join(changes.how_it_was_made(verdict, results)):
        in_record += f"\n{method}"
    return (
        Finding("What has changed in the record?", in_record, "outbreak"),
        Finding(
            "What has changed in the answers?",
            _paragraphs(changes.in_the_answers(verdict, results)),
            "forecast",
        ),
    )


def news(changed: Iterable[Finding]) -> str:
    """The verdicts of `what_changed` as one line."""
    in_record, in_answers = (finding.answer.partition("\n")[0] for finding in changed)
    return f"{in_record}. {in_answers}."


def _paragraphs(answer: Iterable[str]) -> str:
    headline, *grounds = answer
    return f"{headline}\n{' '.join(grounds)}".strip()
