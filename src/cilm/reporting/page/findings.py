"""The answers that a report leads with, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.evaluation.comparable import ranked_fits
from cilm.evaluation.misfit import empty_steps, misfit, share_outside
from cilm.inference.result import Fit
from cilm.reporting import quantities, wording
from cilm.reporting.page.choice_findings import pace, track_record, untried_columns, why_chosen
from cilm.reporting.page.control_findings import more_control
from cilm.reporting.page.hidden_findings import assumptions, undetected_now, why_hidden
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE, Prediction
from cilm.text.wording import counted, interval, number, percent


class Finding(NamedTuple):
    question: str
    answer: str
    section: str
    """The anchor of the part of the page that holds the evidence."""


def findings(results: Results) -> tuple[Finding, ...]:
    asked = [
        ("Who is infected now that we have not found?", undetected_now, "undetected"),
        ("What was learned, and what was assumed?", assumptions, "durations"),
        ("How far does it spread?", _spread, "spread"),
        ("What happens next?", _forecast, "forecast"),
        ("How have its forecasts done so far?", track_record, "track"),
        ("Has the pace changed?", pace, "pace"),
        ("What changes the risk?", _effects, "effects"),
        ("What would more control do?", more_control, "control"),
        ("Who is most at risk?", _risk, "risk"),
        ("Where did the cases come from?", _sources, "sources"),
        ("Does the model match the outbreak?", _check, "check"),
        ("Which model should I trust?", _models, "comparison"),
    ]
    in_lines = (undetected_now, assumptions, _effects, more_control, _models)
    about_today = (undetected_now, _forecast, more_control, _risk)
    found = []
    for question, answer, section in asked:
        if not (text := ("\n" if answer in in_lines else " ").join(answer(results))):
            continue
        if results._bending and answer in about_today:
            text = f"Do not rely on this, for the reason given under “Is it growing?”.\n{text}"
        found.append(Finding(question, text, section))
    return tuple(found)


def _spread(results: Results) -> Iterator[str]:
    fit, outbreak = results.fit, results.outbreak
    if quantities.has_curve(fit):
        yield from _spread_by_distance(fit, outbreak)
    for name in fit.model.networks:
        if f"network.{name}" in fit.unlearned:
            yield f"The data say almost nothing about spread through “{name}”: its estimate is only its prior."
        elif len(quantities.bound_model(fit).edges[f"network.{name}"].weight):
            median, low, high = map(float, quantities.contact_chance(fit, name))
            yield (
                f"An average contact in “{name}”{' within a cluster' * bool(fit.partition)} by itself passes "
                f"infection on with a chance of {interval(median, low, high, percent)} in one "
                f"{outbreak.calendar.unit}."
            )


def _spread_by_distance(fit: Fit, outbreak: Outbreak) -> Iterator[str]:
    estimated = set(fit.model.kernel.priors) - set(fit.fixed)
    if estimated and estimated <= set(fit.unlearned):
        yield "The data say almost nothing about how risk falls with distance: the curve's shape is only its prior."
        return
    if not estimated and "alpha" in fit.unlearned:
        yield "The data say almost nothing about the rate of spread by distance: it is only its prior."
        return
    _, typical, longest = quantities.distance_range(fit)
    near = float(f"{typical:.1g}")
    far = float(f"{min(10 * near, longest):.1g}")
    close, distant = zip(*quantities.pair_chance(fit, np.array([near, far])), strict=True)
    bound = quantities.bound_model(fit)
    neighbour = "a given neighbour" + f" in its own {bound.cluster_word}" * bool(bound.cluster_names)
    yield (
        f"In one {outbreak.calendar.unit}, an infectious {outbreak.words.one} infects {neighbour} "
        f"{wording.distance(near, outbreak)} away with a chance of "
        f"{interval(*close, show=percent, named=True)}."
    )
    if far > near:
        yield f"At {wording.distance(far, outbreak)} the chance is {interval(*distant, show=percent)}."
    if aside := wording.set_aside([fit]):
        yield f"This is {aside}."
    if fit.model.vary:
        yield f"These are for a typical {bound.cluster_word}."


def _effects(results: Results) -> Iterator[str]:
    for name, table in results._covariates.items():
        yield from (_in_model(results, name) + line for line in _covariate_lines(table))
    for (name, parameter), table in results._groups.items():
        yield _in_model(results, name) + standing_out(table, parameter, results.fits[name])
    if (alarmed := results._alarmed) is not None:
        yield _in_model(results, alarmed) + _alarm(results.fits[alarmed])


def _covariate_lines(table: pd.DataFrame) -> Iterator[str]:
    learned = table[~table["prior_only"]]
    told = ~learned["signed"] | (learned["low"] > 1) | (learned["high"] < 1)
    for row in learned[told].itertuples():
        yield (
            f"“{row.term}” {_change(row)} multiplies {wording.ROLES[row.role]} by "
            f"{interval(row.ratio, row.low, row.high)}."
        )
    unlearned = "The data say almost nothing about the effect of {} on {}: the estimate is only its prior."
    verdicts = {
        "The data show no clear effect of {} on {}.": learned[~told],
        unlearned: table[table["prior_only"]],
    }
    for verdict, rest in verdicts.items():
        for role, rows in rest.groupby("role", sort=False):
            # Of a curve, or of one level among several, only that change was looked at.
            several = table.loc[table["role"] == role, "term"].value_counts() > 1
            terms = (
                f"“{row.term}”" + f" {_change(row)}" * bool(several[row.term] or not np.isnan(row.start))
                for row in rows.itertuples()
            )
            yield verdict.format(listing(terms), wording.ROLES[str(role)])
    if not learned["signed"].all():
        yield "A sum of covariates allows no decrease, so a ratio above 1 does not itself show an effect."


def _change(row: Any) -> str:
    if " to " in row.change:
        return f"going from {row.change}"
    return f"rising by {row.change[1:]}" + f" from its mean of {number(row.start)}" * (
        not np.isnan(row.start)
    )


def _alarm(fit: Fit) -> str:
    estimated = {parameter.name for parameter in quantities.alarm_of(fit).parameters} - set(fit.fixed)
    if estimated and estimated <= set(fit.unlearned):
        return "The data say almost nothing about the alarm: its estimate is only its prior."
    band = quantities.alarm_levels(fit)
    peak = int(band.median.argmax())
    height = interval(band.median[peak], band.low[peak], band.high[peak], percent)
    return f"At its height, the alarm {quantities.alarm_of(fit).does} {height}."


def _in_model(results: Results, name: str) -> str:
    exact = ", which takes the record as exact" * (
        results.has_hidden_times and not results.fits[name].has_hidden_times
    )
    return "" if name == results.used else f"Model {name!r}{exact}: "


def standing_out(table: pd.DataFrame, parameter: str, fit: Fit) -> str:
    kind, what = (
        ("region", "susceptibility")
        if parameter == "region"
        else (quantities.bound_model(fit).cluster_word, parameter)
    )
    parts = [
        f"{side} than is typical in {kind}{'s' * (len(names) > 1)} {listing(names)}"
        for side in ("higher", "lower")
        if len(names := table["name"][table["stands_out"] == side])
    ]
    if not parts and f"{parameter}.sd" in fit.unlearned:
        return f"The data say almost nothing about how the {kind}s differ in {what}: that is only its prior."
    if not parts:
        return f"No {kind} stands out from the others in {what}."
    return f"Among {counted(len(table), kind)}, {what} is clearly {', and '.join(parts)}."


def _forecast(results: Results) -> Iterator[str]:
    forecast, unit = results.forecast, results.outbreak.calendar.unit
    if not forecast.risk["at_risk"].any():
        yield (
            f"No more {forecast.case_noun}s among those in the file: by the end of the window, all have been infected "
            "or removed. That says nothing of anyone who is not listed."
        )
        return
    new = wording.many(total(forecast, BASELINE, "cases", named=True), f"new {forecast.case_noun}")
    drifts = any(own.model.drift for own in results.fit.forecasters)
    assuming = "Allowing for the pace to change" if drifts else "If transmission stays as fitted"
    yield (
        f"{assuming}, expect {new} in the {counted(len(forecast.curve), unit)} after the window, "
        f"{wording.span(forecast.window, results.outbreak)}{', whether found or not' * forecast.has_hidden_times}."
    )
    if forecast.foresees_records:
        when = "in that time" if forecast.surveyed_steps is None else "at the file's surveys in that time"
        yield f"Expect {_recorded(forecast)} {when}, counting those who are infected already."
    yield from forecast.assumptions
    cases, steps, _ = forecast.coverage()
    if steps > forecast.count_untested_steps():
        when = "that time" if steps == len(forecast.curve) else f"the first {counted(steps, unit)}"
        seen = (
            counted(cases, forecast.recorded.removesuffix("s")) if forecast.has_hidden_times else f"{cases:,}"
        )
        yield f"The record, which the fit did not see, has {seen} in {when}."


def _recorded(prediction: Prediction) -> str:
    """The baseline's total of what can be held against the record."""
    return wording.many(
        total(prediction, BASELINE, prediction.recorded_total), prediction.recorded.removesuffix("s")
    )


def _risk(results: Results) -> Iterator[str]:
    forecast, risk = results.forecast, results.forecast.risk
    if not (at_risk := int(risk["at_risk"].sum())):
        return
    words = results.outbreak.words
    uninfected = "that may still be uninfected" if forecast.has_hidden_times else "still uninfected"
    if not (risk["risk"] > 0).any():
        yield (
            f"None of the {words.counted(at_risk)} {uninfected} was "
            f"{'newly ' * forecast.has_hidden_times}infected in any of the "
            f"{counted(forecast.n_simulations, 'simulated forecast')}."
        )
        return
    likely = int((risk["risk"] >= 0.1).sum())
    who = {0: "none was", 1: "1 was"}.get(likely, "all were" if likely == at_risk else f"{likely:,} were")
    yield (
        f"Of the {words.counted(at_risk)} {uninfected}, {who} {'newly ' * forecast.has_hidden_times}infected in "
        "10% or more of the "
        f"{counted(forecast.n_simulations, 'simulated forecast')}. {forecast.name_highest_risks(3)}"
    )
    if forecast.has_hidden_times and risk["infected_already"][risk["at_risk"]].any():
        yield "This is on top of any chance that they are infected already."


def _sources(results: Results) -> Iterator[str]:
    attribution = results.attribution
    if not attribution.n_cases:
        return
    hidden = attribution.has_hidden_times
    cases = counted(attribution.n_cases, "recorded case" if hidden else "case")
    yield (
        f"For {len(attribution.likely_links):,} of {cases}{' that may have been infected in the window' * hidden}, "
        f"one earlier case{', found or not,' * hidden} is more likely than not to be the source."
    )
    yield from attribution.describe_unfound_sources()
    whole = " of the window's infections" * hidden
    for share, origin in ((attribution.crossed, "another cluster"), (attribution.outside, "outside")):
        if share is not None:
            yield f"On average {interval(*share, show=percent)}{whole} came from {origin}."
    yield from attribution.describe_secondary_cases()


def _check(results: Results) -> Iterator[str]:
    check, outbreak = results.check, results.outbreak
    cases, steps, inside = check.coverage()
    if cause := outbreak.unobserved(check.window, hidden=check.has_hidden_times):
        yield f"This check cannot say, because {cause}, and the model takes those for {empty_steps(check)}."
        return
    if steps == (untested := check.count_untested_steps()):
        lack = "no test was made in the window" if steps else "some cases are known only by their bounds"
        yield f"This check cannot say, because {lack}."
        return
    if fault := misfit(check):
        yield f"No: {fault}."
    elif fault := misfit(results.forecast):
        yield f"Only within the window. Its forecast misses what was recorded afterwards: {fault}."
    else:
        yield "Only roughly." if share_outside(check) > 0.1 else "This check finds no conflict."
    yield (
        f"Rerun from the window's start, the model gives {_recorded(check)}, against {cases:,} recorded. The record "
        f"lies within its 95% band in {inside - untested:,} of {counted(steps - untested, outbreak.calendar.unit)}"
        f"{' with tests' * bool(untested)}."
    )
    if not check.has_hidden_times:
        if cases == check.risk["at_risk"].sum():
            yield "All those at risk were infected, so the total can go no higher, and is a weak test."
    elif (outbreak.found <= check.window.last).all():
        yield "All were found to be cases, so the total can go no higher, and is a weak test."
    elif not fault and check.totals.at[BASELINE, "detected_low"] < cases / 4:
        yield "So wide an interval is a weak test."


def _models(results: Results) -> Iterator[str]:
    for name, fit in results.fits.items():
        yield from why_chosen(name, fit)
    yield from untried_columns(results)
    if len(results.fits) < 2:
        return
    lines = results._about_twins
    if results._needs_why_hidden:
        lines += why_hidden(results)
    elif results.comparison and results.used not in results._compared:
        lines.append(f"The scores of {listing(map(repr, results._compared))} are under “Which model”.")
    elif comparison := results.comparison:
        names = list(map(repr, results._compared))
        lines.append(
            f"Between {listing(names)} alone: " * (len(names) < len(results.fits)) + comparison.recommendation
        )
    elif len(ranked_fits(results.fits)) > 1:
        lines.append("These fits cannot be ranked.")
    yield " ".join([*lines, f"The findings come from {results.used!r}, unless they name another."])
