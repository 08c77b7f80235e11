"""In words: what a search tried, and why its winner won."""

import math
from collections.abc import Iterator, Sequence

from cilm.evaluation.search.structure import YES
from cilm.evaluation.verdicts.search import Margin, PartVerdict, RivalVerdict, SearchVerdict
from cilm.inference.choice import (
    ALARM,
    CLUSTERS,
    CROWDING,
    DRIFT,
    FOR_DRIFT,
    KERNEL,
    SPARK,
    SPARK_DRIFT,
    Trial,
)
from cilm.model.crowding import DENSITY, FREQUENCY, SQUARE_ROOT, parse_crowding
from cilm.model.sparks import SPARKS
from cilm.reporting import wording
from cilm.runtime.errors import listing
from cilm.text.shell import option
from cilm.text.wording import counted, some

_QUESTIONS = {
    DRIFT: "whether transmission drifts over time",
    SPARK: "whether infection also comes from outside",
    SPARK_DRIFT: "whether any risk from outside changes over time",
    CLUSTERS: "whether to keep the clusters",
    CROWDING: "whether a case infects more where hosts are crowded",
}
_CROWDINGS = {
    DENSITY: "spread in proportion to crowding",
    SQUARE_ROOT: "spread that grows with the square root of crowding",
    FREQUENCY: "spread that does not grow with crowding",
}
_FAVOUR = {
    Margin.CLEAR: "The odds clearly favour",
    Margin.MODERATE: "The odds favour",
    Margin.NARROW: "The odds only narrowly favour",
}


def odds(log_odds: float) -> str:
    """The odds for the side that is ahead, such as "12 to 1"."""
    if Margin.of(log_odds) is Margin.EVEN:
        return "a hair"
    if abs(log_odds) > math.log(1000):
        return "over 1,000 to 1"
    rounded = float(f"{math.exp(abs(log_odds)):.2g}")
    return f"{rounded:g} to 1"


def describe_trial(trial: Trial) -> str:
    """What was tried, such as "the cauchy kernel" or "log(herd) on the rate of being infected"."""
    if trial.column:
        return f"{trial.option} on {wording.ROLES[trial.part]}"
    return _describe_option(trial.part, trial.option)


def _describe_option(part: str, name: str) -> str:
    if part == KERNEL:
        return f"the {name} kernel"
    if part == DRIFT:
        return "drifting transmission" if name == YES else "no drift"
    if part == SPARK_DRIFT:
        return "a changing risk from outside" if name == YES else "no change in the risk from outside"
    if part == CROWDING:
        return _CROWDINGS[parse_crowding(name).form]
    if part == ALARM:
        return "spread that slows as the number infectious grows"
    if part == CLUSTERS:
        return "the clusters" if name == YES else "no clusters"
    if SPARKS[name].outside:
        return "a constant risk from outside"
    return f"spark {name}" if SPARKS[name].between else "no risk from outside"


def _quoted(columns: Sequence[str]) -> str:
    return some([f"“{column}”" for column in columns])


def why_chosen(name: str, verdict: SearchVerdict) -> Iterator[str]:
    """Up to three paragraphs: on the model's structure, on its covariates, and on its rivals."""
    if structure := " ".join(_structure(name, verdict)):
        yield structure
    if covariates := " ".join([*_covariates(verdict), *verdict.notes]):
        yield covariates
    if verdict.rivals:
        shares = [f"{rival.share:.0%} with {_differences(rival)}" for rival in verdict.rivals]
        yield f"Other models that suit the data share the model's own forecast: its epidemics are {listing(shares)}."


def _structure(name: str, verdict: SearchVerdict) -> Iterator[str]:
    tried = [
        counted(part.n_options, "kernel") if part.winner.part == KERNEL else _QUESTIONS[part.winner.part]
        for part in verdict.parts
    ]
    if verdict.columns:
        tried.append(f"the {wording.plural('covariate', verdict.columns)} {_quoted(verdict.columns)}")
    if tried:
        yield f"Model {name!r} comes from a search, which tried {listing(tried)}."
    for part in verdict.parts:
        yield from _outcome_of_part(part)


def _outcome_of_part(part: PartVerdict) -> Iterator[str]:
    if part.losers:
        winner, second = describe_trial(part.winner), describe_trial(part.losers[0])
        margin = Margin.of(part.lead)
        if len(part.losers) > 1:
            second += ", the next best,"
        if margin is Margin.EVEN:
            yield f"The odds are about even between {winner} and {second.removesuffix(',')}."
        else:
            yield f"{_FAVOUR[margin]} {winner} over {second} by {odds(part.lead)}."
    if part.won_by_head_start:
        yield f"But drift starts ahead by {odds(FOR_DRIFT)}, so the data themselves show little sign of it."
    if part.failed:
        yield f"No comparable fit could be made with {listing(map(describe_trial, part.failed))}."


def _covariates(verdict: SearchVerdict) -> Iterator[str]:
    for trial in verdict.added:
        margin = Margin.of(trial.log_odds)
        if margin is Margin.EVEN:
            yield f"The odds are about even on adding {describe_trial(trial)}, which is in."
        else:
            yield f"{_FAVOUR[margin]} adding {describe_trial(trial)}, by {odds(trial.log_odds)}."
    if verdict.unhelpful:
        yield f"{_quoted(verdict.unhelpful)} did not help enough to be told from chance."
    if verdict.skipped:
        yield (
            f"Not tried: {_quoted(verdict.skipped)}. A candidate must vary within the window, and needs a log-linear "
            "formula that lacks it."
        )


def _differences(rival: RivalVerdict) -> str:
    parts = [_describe_option(part, name) for part, name in rival.differences.items()]
    if rival.has_other_covariates:
        parts.append("other time covariates")
    return " plus ".join(parts)


def suggest_candidates(columns: Sequence[str]) -> str:
    """Invite the user to name some columns that a search could have tried."""
    look, were = ("looks", "was") if len(columns) == 1 else ("look", "were")
    return (
        f"No column is tried unasked, since many hold the outcome. {_quoted(columns)} {look} usable. Name any that "
        f"{were} known before the outbreak, as in {option('candidates', ','.join(columns[:2]))}."
    )
