"""In words: what a search tried and why the winner won, how the pace changed, and how earlier forecasts did."""

import math
from collections.abc import Iterator

import numpy as np

from cilm.attribution.pace import log_levels
from cilm.evaluation.growth import Growth
from cilm.evaluation.search.candidates import usable_columns
from cilm.evaluation.search.structure import NO, YES
from cilm.inference.choice import CLUSTERS, DRIFT, FOR_DRIFT, KERNEL, SPARK, Choice, Trial
from cilm.inference.result import Fit
from cilm.model.sparks import SPARKS
from cilm.reporting import wording
from cilm.reporting.quantities import Band, bound_model
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.shell import option
from cilm.text.wording import counted, interval, roughly, some

_CLEAR, _CLOSE = math.log(20), math.log(3)
_HAIR = "a hair"
_RECENT = 14  # steps
_TRIED = {
    DRIFT: "whether transmission drifts over time",
    SPARK: "whether infection also comes from outside",
    CLUSTERS: "whether to keep the clusters",
}


def odds(log_odds: float) -> str:
    """Such as '12 to 1', for the side that is ahead."""
    size = abs(log_odds)
    if size < math.log(1.05):
        return _HAIR
    return "over 1,000 to 1" if size > math.log(1000) else f"{float(f'{math.exp(size):.2g}'):g} to 1"


def option_in_words(trial: Trial) -> str:
    if trial.column:
        return f"{trial.option} on {wording.ROLES[trial.part]}"
    if trial.part == KERNEL:
        return f"the {trial.option} kernel"
    if trial.part == SPARK:
        spark = SPARKS[trial.option]
        return (
            "a constant risk from outside"
            if spark.outside
            else f"spark {trial.option}"
            if spark.between
            else "no risk from outside"
        )
    return {
        (DRIFT, YES): "drifting transmission",
        (DRIFT, NO): "no drift",
        (CLUSTERS, YES): "the clusters",
        (CLUSTERS, NO): "no clusters",
    }[trial.part, trial.option]


def why_chosen(name: str, fit: Fit) -> Iterator[str]:
    if (choice := fit.choice) is None:
        return
    parts = list(dict.fromkeys(trial.part for trial in choice.trials if not trial.column))
    columns = list(dict.fromkeys(trial.column for trial in choice.trials if trial.column))
    tried = [
        _TRIED.get(part) or counted(sum(t.part == KERNEL for t in choice.trials), "kernel") for part in parts
    ]
    tried += [f"the covariate{'s' * (len(columns) > 1)} {_named(columns)}"] * bool(columns)
    opening = [f"Model {name!r} comes from a search, which tried {listing(tried)}."] * bool(tried)
    verdicts = [line for part in parts for line in _verdict([t for t in choice.trials if t.part == part])]
    yield from filter(
        None, (" ".join(opening + verdicts), " ".join([*_covariates(choice, columns), *choice.notes]))
    )
    if choice.rivals:
        shares = [f"{share:.0%} with {_difference(fit, rival)}" for share, rival in choice.rivals]
        yield f"Models that come close share the forecast: its epidemics are {listing(shares)}."


def _named(columns: list[str]) -> str:
    return some([f"“{column}”" for column in columns])


def _favour(log_odds: float) -> str:
    return (
        f"The odds {'clearly ' if log_odds > _CLEAR else '' if log_odds > _CLOSE else 'only narrowly '}favour"
    )


def _verdict(trials: list[Trial]) -> Iterator[str]:
    winner = next(trial for trial in trials if trial.chosen)
    others = sorted(
        (t for t in trials if not t.chosen and t.log_odds == t.log_odds), key=lambda t: -t.log_odds
    )
    if others:
        gap, won, second = -others[0].log_odds, option_in_words(winner), option_in_words(others[0])
        second += ", the next best," * (len(others) > 1)
        if odds(gap) == _HAIR:
            yield f"The odds are about even between {won} and {second.rstrip(',')}."
        else:
            yield f"{_favour(gap)} {won} over {second} by {odds(gap)}."
        if (winner.part, winner.option) == (DRIFT, YES) and gap < FOR_DRIFT + _CLOSE:
            yield f"But drift starts ahead by {odds(FOR_DRIFT)}, so the data themselves show little sign of it."
    if failed := [option_in_words(t) for t in trials if not t.chosen and t.log_odds != t.log_odds]:
        yield f"No comparable fit could be made with {listing(failed)}."


def _covariates(choice: Choice, columns: list[str]) -> Iterator[str]:
    for trial in choice.trials:
        if trial.column and trial.chosen:
            term, by = option_in_words(trial), odds(trial.log_odds)
            even = f"The odds are about even on adding {term}, which is in."
            yield even if by == _HAIR else f"{_favour(trial.log_odds)} adding {term}, by {by}."
    if idle := [own for own in columns if not any(t.chosen and t.column == own for t in choice.trials)]:
        yield f"{_named(idle)} did not help enough to be told from chance."
    if skipped := [own for own in choice.scope.candidates if own not in columns]:
        yield (
            f"Not tried: {_named(skipped)}. A candidate must vary within the window, and needs a log-linear formula "
            "that lacks it."
        )


def _difference(fit: Fit, rival: Fit) -> str:
    ours, theirs, parts = fit.model, rival.model, []
    for part, own, other in (
        (DRIFT, ours.drift, theirs.drift),
        (CLUSTERS, ours.clusters is not None, theirs.clusters is not None),
    ):
        parts += [Trial(part, YES if other else NO, "", 0, False)] * (own != other)
    if SPARKS[ours.spark].outside != SPARKS[theirs.spark].outside:
        parts.append(Trial(SPARK, theirs.spark, "", 0, False))
    if ours.kernel != theirs.kernel:
        parts.append(Trial(KERNEL, theirs.kernel.name, "", 0, False))
    words = list(map(option_in_words, parts)) + ["other time covariates"] * (ours.formulas != theirs.formulas)
    return " plus ".join(words)


def untried_columns(results: Results) -> Iterator[str]:
    fit = results.fit
    taken = set(bound_model(fit).covariate_names)
    taken |= {fit.outbreak.populations.column} if fit.outbreak.populations else set()
    for own in results.fits.values():
        taken |= {*(own.choice.scope.candidates if own.choice else ()), str(own.model.regions)}
        taken |= (
            {own.model.clusters.removeprefix("column:")} if isinstance(own.model.clusters, str) else set()
        )
    names = [name for name in usable_columns(fit.outbreak) if name.casefold() not in map(str.casefold, taken)]
    if names and any(own.choice for own in results.fits.values()):
        yield (
            f"No column is tried unasked, since many hold the outcome. {_named(names)} "
            f"look{'s' * (len(names) == 1)} usable. Name any that {'was' if len(names) == 1 else 'were'} known "
            f"before the outbreak, as in {option('candidates', ','.join(names[:2]))}."
        )


def pace(results: Results) -> Iterator[str]:
    if (table := results.pace) is None or len(table) < 2:
        return
    if results._growth in (Growth.TOO_EARLY, Growth.RECORD_MISLEADS):
        yield "This record cannot show that, for the reason given under “Is it growing?”."
        return
    fit = results.fit
    back, logs = min(_RECENT, len(table) - 1), log_levels(fit)
    median, low, high = map(float, Band.of(np.exp(logs[:, -1] - logs[:, -1 - back])))
    verdict = "has fallen" if high < 1 else "has risen" if low > 1 else "shows no clear change"
    yield (
        f"Over the window's last {wording.steps(back, results.outbreak)}, the level of transmission "
        f"{verdict}: it ended at "
        f"{interval(median, low, high, roughly)} times what it was."
    )
    last = table.iloc[-1]
    if last["r_median"] == last["r_median"]:
        r = interval(last["r_median"], last["r_low"], last["r_high"], roughly)
        side = "shrinks" if last["r_high"] < 1 else "grows" if last["r_low"] > 1 else "could grow or shrink"
        outside = ", leaving aside infection from outside" * SPARKS[fit.model.spark].outside
        yield f"At the end, the reproduction number was {r}. At that pace the outbreak {side}{outside}."
    if results.has_hidden_times:
        yield "The latest infections have not shown yet, so the last steps mostly carry earlier ones on."


def track_record(results: Results) -> Iterator[str]:
    if results.backtest is not None:
        yield from results.backtest._verdict()
