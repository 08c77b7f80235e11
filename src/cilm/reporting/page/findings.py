"""The fuller questions and answers, which the page folds away beneath those of its first screen."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from cilm.reporting.page.answers import (
    durations,
    effects,
    ending,
    forecast,
    groups,
    growth,
    hosts,
    models,
    record,
    response,
    scenarios,
    spread,
    teams,
    tracing,
    trust,
    undetected,
)
from cilm.reporting.page.answers.placement import Restated
from cilm.reporting.results import Results


class Finding(NamedTuple):
    """A question with its answer. The answer's paragraphs are on separate lines."""

    question: str
    answer: str
    section: str
    """The anchor of the part of the page that holds the evidence."""


class _Question(NamedTuple):
    text: str
    answer: Callable[[Results], Iterable[str]]
    """It yields nothing where the question does not arise."""
    section: str
    in_paragraphs: bool = False
    """Whether the answer yields paragraphs, and not the sentences of one."""
    about_today: bool = False
    """Whether a distorted record would bend the answer."""


_QUESTIONS = (
    _Question(
        "Who is infected now that we have not found?",
        undetected.who_is_undetected,
        "undetected",
        in_paragraphs=True,
        about_today=True,
    ),
    _Question("What has the response done?", response.what_response_did, "response", in_paragraphs=True),
    _Question("Has spillover ended?", response.has_spillover_ended, "spillover"),
    _Question("How do the groups differ?", groups.by_group, "groups", in_paragraphs=True, about_today=True),
    _Question(
        "What was learned, and what was assumed?", durations.what_was_learned, "durations", in_paragraphs=True
    ),
    _Question(
        "What does the model make of the record?", record.how_record_was_read, "outbreak", in_paragraphs=True
    ),
    _Question(
        "What does the map of hosts leave unknown?",
        hosts.what_map_leaves_unknown,
        "hosts",
        in_paragraphs=True,
    ),
    _Question("How far does it spread?", spread.how_far, "spread"),
    _Question("What happens next?", forecast.what_happens_next, "forecast", about_today=True),
    _Question("How have its forecasts done so far?", trust.track_record, "track"),
    _Question("Has the pace changed?", growth.has_pace_changed, "pace"),
    _Question("What changes the risk?", effects.what_changes_risk, "effects", in_paragraphs=True),
    _Question(
        "What would more control do?", scenarios.more_control, "control", in_paragraphs=True, about_today=True
    ),
    _Question(
        "Should the teams go to the cases sooner, or to the rings?",
        teams.cases_or_rings,
        "control",
        about_today=True,
    ),
    _Question("When is it over?", ending.when_is_it_over, "over", in_paragraphs=True, about_today=True),
    _Question("Who is most at risk?", forecast.who_is_at_risk, "risk", about_today=True),
    _Question("Where did the cases come from?", spread.where_from, "sources"),
    _Question("Does it find the traced sources?", tracing.against_traced, "tracing", in_paragraphs=True),
    _Question("Does the model match the outbreak?", trust.does_it_match, "check"),
    _Question("Which model should I trust?", models.which_model, "comparison", in_paragraphs=True),
)


def findings(results: Results, *, for_page: bool = False) -> tuple[Finding, ...]:
    """The answer to each question that these results bear on.

    `for_page` leaves out the sentences that the page says elsewhere, which can leave an answer empty.
    """
    found = []
    for question in _QUESTIONS:
        if not (parts := list(filter(None, question.answer(results)))):
            continue
        if for_page:
            parts = [part for part in parts if not isinstance(part, Restated)]
        answer = ("\n" if question.in_paragraphs else " ").join(parts)
        if question.about_today and results.verdicts.distortions:
            answer = f"Do not rely on this, for the reason given under “Is it growing?”.\n{answer}"
        found.append(Finding(question.text, answer, question.section))
    return tuple(found)
