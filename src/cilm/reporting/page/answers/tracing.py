"""In words: how the model's sources compare with those that were traced."""

from collections.abc import Iterator

from cilm.attribution import tracing as statuses
from cilm.attribution.tracing import Span, Tracing
from cilm.evaluation.verdicts.tracing import AgainstRule, Chances, TracingVerdict
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted

_AGAINST_RULE = {
    AgainstRule.BETTER: "The model does better than that rule.",
    AgainstRule.NO_CLEAR_DIFFERENCE: "Any difference between the two could be chance.",
    AgainstRule.WORSE: "That rule does better than the model.",
    AgainstRule.TOO_FEW: "So few links cannot show which is better.",
}
_CHANCES = {
    Chances.HELD: "Its stated chances came true.",
    Chances.TOO_SURE: "It is too sure of its sources.",
    Chances.TOO_MODEST: "It is right more often than it claims.",
    Chances.UNEVEN: "Its stated chances came true on average, but not at every level.",
    Chances.TOO_FEW: "There are too few links to test its stated chances.",
}
IMPOSSIBLE = {
    statuses.TOO_SOON: "the source was not yet infectious",
    statuses.TOO_LATE: "the source was no longer infectious",
    statuses.ACROSS_CLUSTERS: "the source is in another cluster",
    statuses.NO_CHANCE: "no draw of the model lets the source reach the case",
}
"""Why the model gives a traced source no chance, by the link's status."""
UNJUDGED = {
    statuses.UNKNOWN_ID: "the source's id is not in the outbreak",
    statuses.ITSELF: "the case is given as its own source",
    statuses.NOT_A_CASE: "the source was not a case by the window's end",
    statuses.NOT_SCORED: "the infection is not one that the fit explains",
}
"""Why a link cannot be judged, by its status."""


def against_traced(results: Results) -> Iterator[str]:
    """A paragraph each on the share that is right, the stated chances, the intervals and the links that do not fit."""
    tracing, verdict = results.attribution.tracing, results.verdicts.tracing
    if tracing is None or verdict is None:
        return
    if len(tracing.judged):
        yield " ".join(_share_right(tracing, verdict, results))
        yield " ".join(_stated_chances(verdict))
        yield " ".join(_intervals(tracing, verdict, results))
    else:
        yield tracing.describe()
    if odd_links := " ".join(_odd_links(verdict)):
        yield odd_links


def _share_right(tracing: Tracing, verdict: TracingVerdict, results: Results) -> Iterator[str]:
    outbreak = results.outbreak
    rule = "latest case" if outbreak.positions is None else "nearest case"
    yield (
        f"The model's likeliest case is the traced source in {tracing.share_right:.0%} of "
        f"{counted(len(tracing.judged), 'link')}, which the fit did not use."
    )
    yield (
        f"Simply taking the {rule} of the {wording.steps(tracing.recent, outbreak)} before is right in "
        f"{tracing.share_right_by_nearest:.0%}."
    )
    yield _AGAINST_RULE[verdict.against_rule]


def _stated_chances(verdict: TracingVerdict) -> Iterator[str]:
    yield _CHANCES[verdict.chances]
    if verdict.chances is Chances.TOO_FEW:
        return
    stated, expected = f"{verdict.stated:.0%}", f"{verdict.expected:.0%}"
    given = "" if stated == expected else f", or {expected} given that the source is a recorded case"
    yield (
        f"Where it names a likeliest case, it gives that one {stated} on average{given}, and "
        f"{verdict.right:.0%} were right."
    )


def _intervals(tracing: Tracing, verdict: TracingVerdict, results: Results) -> Iterator[str]:
    def in_words(span: Span) -> str:
        median = counted(round(span.median), results.outbreak.calendar.unit)
        return f"a median of {median}, and one in twenty is over {span.long:,.0f}"

    if tracing.traced_interval is None:
        return
    yield f"The traced interval between {tracing.events} has {in_words(tracing.traced_interval)}."
    if tracing.modelled_interval is not None:
        yield f"The model's, for the same cases, has {in_words(tracing.modelled_interval)}."
    if verdict.intervals_agree is False and not verdict.periods_too_rigid:
        yield "So the model's periods do not suit this record, unless tracing favours some links over others."


def _odd_links(verdict: TracingVerdict) -> Iterator[str]:
    def reasons(by_status: dict[str, str]) -> tuple[int, str]:
        found = {
            why: verdict.n_by_status[each] for each, why in by_status.items() if each in verdict.n_by_status
        }
        if len(found) == 1:
            return sum(found.values()), next(iter(found))
        return sum(found.values()), listing(f"in {n:,} {why}" for why, n in found.items())

    n_impossible, why = reasons(IMPOSSIBLE)
    if n_impossible:
        yield f"The model gives no chance to {counted(n_impossible, 'traced link')}, counted as wrong: {why}."
    if verdict.periods_too_rigid:
        yield "Its periods are too rigid for these links. To let the latent period vary, give --uncertain latent."
    n_unjudged, why = reasons(UNJUDGED)
    if n_unjudged:
        yield f"{counted(n_unjudged, 'traced link')} cannot be judged: {why}."
