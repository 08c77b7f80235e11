"""The warnings as the first screen gives them: a line in plain words, with the full text and its remedy folded away."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cilm.runtime.notices import Notice

TECHNICAL = re.compile(
    r"--[a-z]+|\bmodel '|'(full|composite|selected)'|\b(r-hat|posterior|prior|waic|crps|auc\b|diverg|converg|median|"
    r"interval|quantile|percentile|credible|likelihood|parameter|covariate|kernel|spark|drift|alpha\b|beta\b|latent|"
    r"sampler|sampled|simulat|baseline|window|fit\b|fitted|draws|ties\b|cluster|backtest|escapes)",
    re.IGNORECASE,
)
"""Flags, models' names and statistical terms, none of which belongs on the first screen."""

_CODES_BY_MEANING = {
    "The calculation has not settled.": "not-converged",
    "The calculation may have missed some possibilities.": "divergences",
    "The calculation was too short for steady figures.": "few-draws too-few-draws too-few-simulations",
    "The calculation was stopped before it had finished.": "stopped-early stopped-before-retry",
    "The calculation was stopped too soon for its answers to be used.": "stopped-in-warm-up stopped-before-accurate",
    "Part of the analysis was left out, for lack of time.": "work-left-out",
    "The outbreaks that the model produces do not look like this one.": "misfit",
    "The model takes times when nothing was recorded for times when nothing happened.": (
        "misfit-from-gaps steps-between-surveys window-past-last-survey"
    ),
    "Cases are hardly ever recorded on some days, and the model does not allow for that.": "closed-days",
    "The latest infections cannot have shown yet, so the model sees too few.": "infections-not-yet-shown",
    "The report stops at the file's last record, which may not be today.": (
        "window-ends-at-last-case window-ends-at-last-record"
    ),
    "The report runs on past the last case to the last cull. Check that the record is complete until then.": (
        "window-ends-at-a-cull"
    ),
    "No new case falls in the period that was analysed.": "no-cases-in-window no-infection-scored",
    "Some estimates rest on assumptions alone, since the record says nothing of them.": "prior-only",
    "Some estimates are held back by assumptions that the record disagrees with.": "prior-pulls",
    "The answers depend on the unit in which distances are given.": "unit-matters",
    "A delay or a period comes out far from the guess that was given for it.": "duration-far-from-guess",
    "Some have never been tested, so nothing is known of them.": "never-tested",
    "Some cases have no possible source in the record, and are left unexplained.": (
        "infections-given infections-taken-as-given first-cases-given"
    ),
    "Some cases have no possible source in the record, so infection from outside is allowed for.": "spark-added",
    "Some share one position, so the rule for how risk falls with distance was changed.": "kernel-replaced",
    "Earlier in this outbreak, simply carrying on recent counts gave better forecasts.": "baseline-won",
    "The model expects far more than recent counts suggest. Plan for both.": "model-and-counts-disagree",
    "The tests of earlier forecasts are rough.": "backtest-not-converged record-ends-early",
    "The tests of earlier forecasts knew more than anyone did at the time.": "backtest-saw-late-reports",
    "The forecast knew some of what came later, so it looks better than a real one would.": (
        "fit-saw-later-steps clusters-saw-later-steps later-culls-replayed old-fit-used-hindsight"
    ),
    "In the forecast, some cases are never removed, because some in the record never were.": "cases-never-removed",
    "In the forecast, some cases never become infectious, because some in the record never did.": (
        "cases-never-infectious"
    ),
    "The forecast has no source for any new case.": "nobody-infectious",
    "The forecast assumes no more surveys or tests, so it finds no more cases.": "no-surveys-ahead",
    "The measures are taken to find cases sooner than real surveys would.": "controls-ahead-of-surveys",
    "The forecast is too short to compare the measures fairly.": "horizon-too-short",
    "A measure's dates lie partly or wholly outside the forecast.": "control-outside-window control-starts-early",
    "The culls in the record are not those of the response that was described.": (
        "culls-not-recorded ring-culls-not-recorded response-contradicts-record"
    ),
    "The record shows culling around cases, but the forecast assumes that it stops.": "rings-not-carried-on",
    "The vaccine's effect may be counted twice, so the forecast may run low.": (
        "vaccination-not-recorded vaccination-not-fitted vaccination-counted-twice"
    ),
    "The record cannot show what the zones have done.": "nobody-in-zone everyone-in-zone",
    "The record cannot show what isolation has done.": "isolation-from-onset nobody-isolated",
    "The figures for what the response has averted are unreliable.": "reruns-unlike-record few-reruns-like-record",
    "The map of hosts is too coarse to show spread over so short a distance.": "cells-too-coarse",
    "The estimates depend on just where the hosts are, which the map does not say.": "placing-matters too-few-placed",
    "The cases have no exact positions, so who infected whom nearby cannot be told.": "sources-of-placed-cases",
    "The forecast runs low where it moves far from the cases so far.": "too-few-placed-to-simulate",
    "The population was divided into groups to speed the calculation, and that division is doubtful.": (
        "clustering-not-converged cluster-limit-binds prior-narrows-clusters clusters-overlap "
        "clustered-by-position-alone contacts-cross-clusters"
    ),
}
"""What the warnings mean whose own words are for a statistician."""
_MEANINGS = {code: meaning for meaning, codes in _CODES_BY_MEANING.items() for code in codes.split()}
_UNNAMED = "Something in the data or the settings needs checking."


class Caution(NamedTuple):
    """One line of the page's warnings, with all the warnings that it stands for."""

    meaning: str
    notices: list[Notice]


def in_plain_words(notice: Notice) -> str:
    """What a warning means for someone who is no statistician. For most about a file, that is their first sentence."""
    if notice.code in _MEANINGS:
        return _MEANINGS[notice.code]
    opening, *_ = re.split(r"(?<=\.) (?=[A-Z])", notice.cause, maxsplit=1)
    return _UNNAMED if TECHNICAL.search(opening) else opening


def cautions(notices: Iterable[Notice]) -> list[Caution]:
    """Some warnings in their order, with those that mean the same together."""
    by_meaning: dict[str, list[Notice]] = {}
    for notice in notices:
        by_meaning.setdefault(in_plain_words(notice), []).append(notice)
    return [Caution(*each) for each in by_meaning.items()]
